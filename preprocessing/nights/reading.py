"""From a recording and its hypnogram to a night."""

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
from preprocessing.recordings.montage import MIN_EEG_RATE_HZ, choose_signals, doubt_signals, list_channels
from preprocessing.recordings.recording import Derivation
from preprocessing.recordings.units import choose_units, judge_amplitude, scale_units
from preprocessing.stages import EPOCH_S

_DEFAULTS = ReadOptions()
_AMPLITUDE_EPOCHS = 64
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
        signals: The signals to read, from "eeg", "eog", "eog2" (the other eye) and "emg".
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


def read_grid(recording: Recording, hypnogram_path: Path | None, options: ReadOptions) -> Grid:
    """The recording's epochs with their stages. No signal is read."""
    unscored = make_unscored_grid(recording)
    if hypnogram_path is None:
        return unscored
    scoring = read_hypnogram(hypnogram_path, options, recording_s=recording.duration_s)
    return align(recording, scoring, hypnogram_path)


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
    chosen, notes = choose_signals(recording, signals, optional_signals, options)
    _check_rates(recording, chosen)
    units = choose_units(list(chosen.values()), options.unit)
    scales = scale_units(units)

    window = range(len(grid.stages)) if window is None else window
    pieces = [
        (segment, range(max(epochs.start, window.start), min(epochs.stop, window.stop)))
        for segment, epochs in find_whole_epochs(recording, grid.onset_s)
    ]
    if thinning > 1:
        blocks = [
            (s, e[at : at + _THINNED_EPOCHS]) for s, e in pieces for at in range(0, len(e), _THINNED_EPOCHS)
        ]
        pieces = blocks[::thinning]
    index = number_epochs(pieces)
    if not len(index):
        raise InputError(
            f"{recording.path} has no signal where it is scored. Check its hypnogram and --trim."
        )

    epochs = np.empty((len(index), len(chosen), samples), np.float32)
    warnings = [*recording.warnings, *grid.warnings, *doubt_signals(recording, chosen)]
    usable: dict[str, np.ndarray] = {}
    for column, (role, derivation) in enumerate(chosen.items()):
        out = epochs[:, column]
        flat, incomplete = read_epochs(
            recording, derivation, scales, pieces, grid_onset_s=grid.onset_s, out=out
        )
        signal = f'"{derivation.label}" in {recording.path.name}'
        state = "flat or missing" if incomplete else "flat"
        if flat.all():
            if role in signals:
                labels = list_channels(recording)
                raise InputError(f"{signal} is {state} throughout. Choose another channel; it has: {labels}.")
            warnings.append(f"{signal} is {state} throughout, and was left out.")
            continue
        if flat.any():
            fate = "" if usable else ", which were left out"
            warnings.append(f"{signal} is {state} in {flat.sum()} of {len(flat)} epochs{fate}.")
        if incomplete:
            warnings.append(
                f"{signal} lacks samples (NaN) in {incomplete} epochs. Short holes were interpolated."
            )
        usable[role] = ~flat
        if derivation.rate_hz != rate_hz:
            notes.append(f'"{derivation.label}" was resampled from {derivation.rate_hz:g} to {rate_hz:g} Hz.')
        amplitude_uv = _typical_amplitude(out, np.flatnonzero(~flat))
        for unit in dict.fromkeys(units[channel] for _, channel in derivation.terms):
            warnings += filter(None, [judge_amplitude(signal, role, unit, amplitude_uv)])
    if recording.gaps:
        missing_s = sum(end - start for start, end in recording.gaps)
        notes.append(
            f"{len(recording.gaps)} gap(s) of {missing_s:g} s in all; epochs that touch one are left out."
        )

    if len(usable) < len(chosen):
        epochs = epochs[:, [role in usable for role in chosen]]
    kept = next(iter(usable.values()))
    if not kept.all():
        epochs, index = epochs[kept], index[kept]
    return Night(
        name=recording_stem(recording.path),
        subject=recording_stem(recording.path),
        epochs=epochs,
        rate_hz=rate_hz,
        signals=tuple(usable),
        channels=tuple(chosen[role].label for role in usable),
        source_rates_hz=tuple(chosen[role].rate_hz for role in usable),
        stages=grid.stages[index],
        stage_4=grid.stage_4[index],
        index=index,
        grid_onset_s=grid.onset_s,
        grid_epochs=len(grid.stages),
        start=recording.start,
        notes=(*grid.notes, *notes),
        warnings=tuple(warnings),
    )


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


def _check_rates(recording: Recording, chosen: dict[str, Derivation]) -> None:
    for role, derivation in chosen.items():
        needed_hz = MIN_EEG_RATE_HZ if role == "eeg" else 1
        if derivation.rate_hz < needed_hz:
            raise InputError(
                f'"{derivation.label}" in {recording.path} is sampled at {derivation.rate_hz:g} Hz, '
                f"and an {role[:3].upper()} needs {needed_hz} Hz or more. Choose another channel."
            )


def _typical_amplitude(epochs: np.ndarray, rows: np.ndarray) -> float:
    """The median standard deviation of a few epochs spread over the night."""
    sample = epochs[rows[:: -(-len(rows) // _AMPLITUDE_EPOCHS)]]
    return float(np.median(sample.std(axis=1, dtype=np.float64)))
