"""From a recording and its hypnogram to a night."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.nights.alignment import Grid, align, make_unscored_grid
from preprocessing.nights.night import Night
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, open_recording, recording_stem
from preprocessing.recordings.cutting import find_whole_epochs, number_epochs, read_epochs
from preprocessing.recordings.montage import (
    MIN_EEG_RATE_HZ,
    choose_signals,
    doubt_signals,
    find_role,
    list_channels,
    list_signals,
)
from preprocessing.recordings.recording import Derivation, Segment
from preprocessing.recordings.units import choose_units, judge_amplitude, parse_unit, scale_units
from preprocessing.stages import EPOCH_S

_DEFAULTS = ReadOptions()
_AMPLITUDE_EPOCHS = 64
_ENVELOPE_HZ = 20  # an EMG at such a rate, as in Sleep-EDF, is a level that hardly varies within an epoch
_PROBE_EPOCHS = 8
_THINNED_EPOCHS = 10


def read_night(
    recording_path: Path | str,
    hypnogram_path: Path | str | None = None,
    *,
    rate_hz: float = 100.0,
    signals: Sequence[str] = ("eeg",),
    optional_signals: Sequence[str] = (),
    options: ReadOptions = _DEFAULTS,
) -> Night:
    """Read a recording as 30 s epochs in microvolts, with the stage of each.

    Args:
        recording_path: An EDF or BDF file, or any format that MNE reads.
        hypnogram_path: Its scoring. Without one, every epoch is unscored. If the stages are annotations
            inside the recording, give the recording's path again.
        rate_hz: The sampling rate of the result.
        signals: The signals to read. Each is a role, "eeg", "eog", "eog2" (the other eye) or "emg", or a
            channel's name, such as "Pz-Oz".
        optional_signals: Further signals, which are read if the recording has them.
        options: The channels, the unit and the hypnogram's codes, where the files do not make them clear.

    Returns:
        A night with `epochs` `[n, signals, 30 * rate_hz]`, `stages` `[n]` (0 to 4 for W, N1, N2, N3 and REM,
        and -1 if unscored), each epoch's number in `index`, and `channels`, `notes` and `warnings`.
        Flat epochs, and those that touch a gap, are left out.

    Raises:
        InputError: A file or an option cannot be used.

    Example:
        >>> read_night("night.edf", "night.txt").epochs.shape[1:]
        (1, 3000)
    """
    recording = open_recording(Path(recording_path))
    grid = read_grid(recording, None if hypnogram_path is None else Path(hypnogram_path), options)
    return cut_night(
        recording, grid, rate_hz=rate_hz, signals=signals, optional_signals=optional_signals, options=options
    )


def read_grid(
    recording: Recording, hypnogram_path: Path | None, options: ReadOptions, *, same_night: bool = False
) -> Grid:
    """The recording's epochs with their stages. No signal is read. `same_night` is as in `align`."""
    unscored = make_unscored_grid(recording)
    if hypnogram_path is None:
        return unscored
    scoring = read_hypnogram(hypnogram_path, options, recording_s=recording.duration_s)
    return align(recording, scoring, hypnogram_path, same_night=same_night)


def cut_night(
    recording: Recording,
    grid: Grid,
    *,
    window: range | None = None,
    thinning: int = 1,
    rate_hz: float,
    signals: Sequence[str],
    optional_signals: Sequence[str],
    options: ReadOptions,
) -> Night:
    """Read the grid's epochs, or those in `window`. The first signal decides which epochs are flat.

    With `thinning`, only one in so many blocks of five minutes is read.
    """
    samples = round(EPOCH_S * rate_hz)
    if samples < 1 or abs(samples - EPOCH_S * rate_hz) > 1e-6:
        raise InputError(f"{rate_hz:g} Hz gives no whole number of samples in {EPOCH_S} s. Use another rate.")
    required = list_signals(signals)
    chosen, notes = choose_signals(recording, required, optional_signals, options)
    roles = {signal: find_role(recording, signal, derivation) for signal, derivation in chosen.items()}
    for signal, derivation in chosen.items():
        _check_rate(recording, derivation, roles[signal])
    units = choose_units(list(chosen.values()), options.unit)
    scales = scale_units(units)
    pieces = _choose_pieces(recording, grid, window, thinning)
    index = number_epochs(pieces)
    if not len(index):
        raise InputError(
            f"{recording.path} has no signal where it is scored. Check its hypnogram and --trim."
        )

    epochs = np.empty((len(index), len(chosen), samples), np.float32)
    warnings = [*recording.warnings, *grid.warnings, *doubt_signals(recording, chosen)]
    usable: dict[str, np.ndarray] = {}
    for column, (signal, derivation) in enumerate(chosen.items()):
        out = epochs[:, column]
        flat, incomplete = read_epochs(
            recording, derivation, scales, pieces, grid_onset_s=grid.onset_s, out=out
        )
        title = f'"{derivation.label}" in {recording.path.name}'
        state = "flat or missing" if incomplete else "flat"
        if flat.all() and signal in required:
            labels = list_channels(recording)
            raise InputError(f"{title} is {state} throughout. Choose another channel; it has: {labels}.")
        if flat.all():
            warnings.append(f"{title} is {state} throughout, and was left out.")
            continue
        if flat.any():
            fate = "" if usable else ", which were left out"
            warnings.append(f"{title} is {state} in {flat.sum()} of {len(flat)} epochs{fate}.")
        if incomplete:
            warnings.append(
                f"{title} lacks samples (NaN) in {incomplete} epochs. Short holes were interpolated."
            )
        usable[signal] = ~flat
        if derivation.rate_hz != rate_hz:
            notes.append(f'"{derivation.label}" was resampled from {derivation.rate_hz:g} to {rate_hz:g} Hz.')
        amplitude_uv = _typical_amplitude(out, np.flatnonzero(~flat))
        for unit in dict.fromkeys(units[channel] for _, channel in derivation.terms):
            doubt = judge_amplitude(title, roles[signal], unit, amplitude_uv)
            is_envelope = roles[signal] == "emg" and derivation.rate_hz <= _ENVELOPE_HZ
            if doubt and not (is_envelope and parse_unit(unit) == 1):
                warnings.append(doubt)
    if recording.gaps:
        missing_s = sum(end - start for start, end in recording.gaps)
        notes.append(
            f"{len(recording.gaps)} gap(s) of {missing_s:g} s in all; epochs that touch one are left out."
        )

    if len(usable) < len(chosen):
        epochs = epochs[:, [signal in usable for signal in chosen]]
    kept = next(iter(usable.values()))
    if not kept.all():
        epochs = epochs[kept]
        index = index[kept]
    return Night(
        name=recording_stem(recording.path),
        subject=recording_stem(recording.path),
        epochs=epochs,
        rate_hz=rate_hz,
        signals=tuple(usable),
        roles=tuple(roles[signal] for signal in usable),
        channels=tuple(chosen[signal].label for signal in usable),
        source_rates_hz=tuple(chosen[signal].rate_hz for signal in usable),
        stages=grid.stages[index],
        stage_4=grid.stage_4[index],
        index=index,
        grid_onset_s=grid.onset_s,
        grid_epochs=len(grid.stages),
        start=recording.start,
        notes=(*grid.notes, *notes),
        warnings=tuple(warnings),
    )


def _choose_pieces(
    recording: Recording, grid: Grid, window: range | None, thinning: int
) -> list[tuple[Segment, range]]:
    """The epochs to read from each segment."""
    if window is None:
        window = range(len(grid.stages))
    pieces = [
        (segment, range(max(epochs.start, window.start), min(epochs.stop, window.stop)))
        for segment, epochs in find_whole_epochs(recording, grid.onset_s)
    ]
    if thinning == 1:
        return pieces
    blocks = []
    for segment, epochs in pieces:
        for first in range(0, len(epochs), _THINNED_EPOCHS):
            blocks.append((segment, epochs[first : first + _THINNED_EPOCHS]))
    return blocks[::thinning]


def probe_night(
    recording: Recording, grid: Grid, *, window: range, signals: Sequence[str], options: ReadOptions
) -> Night:
    """A few epochs from the middle of `window`, to find quickly what would stop it from being read."""
    cut = partial(
        cut_night, recording, grid, rate_hz=100.0, signals=signals, optional_signals=(), options=options
    )
    with suppress(InputError):
        night = cut(window=window[len(window) // 2 :][:_PROBE_EPOCHS])
        if night.warnings == (*recording.warnings, *grid.warnings):
            return night
    return cut(window=window)  # what is wrong with a few epochs may not be true of the night


def _check_rate(recording: Recording, derivation: Derivation, role: str) -> None:
    needed_hz = MIN_EEG_RATE_HZ if role == "eeg" else 1
    for _, channel in derivation.terms:
        if channel.rate_hz < needed_hz:
            kind = "a signal" if role == "other" else f"an {role[:3].upper()}"
            raise InputError(
                f'"{channel.label}" in {recording.path} is sampled at {channel.rate_hz:g} Hz, '
                f"and {kind} needs {needed_hz} Hz or more. Choose another channel."
            )


def _typical_amplitude(epochs: np.ndarray, rows: np.ndarray) -> float:
    """The median standard deviation of a few epochs spread over the night."""
    step = math.ceil(len(rows) / _AMPLITUDE_EPOCHS)
    sample = epochs[rows[::step]]
    return float(np.median(sample.std(axis=1, dtype=np.float64)))
