"""What is understood of a recording, a hypnogram or a dataset, and every assumption made."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np

from hypnolab.option_names import HYPNOGRAM_OPTIONS, SIGNAL_OPTIONS, spell_option
from preprocessing.datasets import sleep_edf
from preprocessing.datasets.checks import Track, check_nights
from preprocessing.datasets.manifest import is_manifest
from preprocessing.datasets.opening import split_data, survey_dataset
from preprocessing.datasets.pairing import holds_stages
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.hypnograms import Hypnogram, read_hypnogram
from preprocessing.nights.alignment import Grid, align, make_grid, make_unscored_grid
from preprocessing.nights.quality import judge_night
from preprocessing.nights.reading import cut_night
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, is_recording, open_recording
from preprocessing.recordings.cutting import find_whole_epochs, measure_deviation, number_epochs
from preprocessing.recordings.file_names import AMBIGUOUS_MNE_FORMATS, EDF_SUFFIXES, find_suffix
from preprocessing.recordings.montage import choose_signals
from preprocessing.recordings.recording import Derivation
from preprocessing.recordings.units import choose_units, judge_amplitude, scale_units
from preprocessing.stages import EPOCH_S, UNSCORED, count_stages, stage_names

_MOST_JUDGED_SAMPLES = 50_000_000  # a day at 512 Hz


def inspect(
    path: str | Path,
    *,
    hypnogram: str | Path | None = None,
    trim: str | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Describe a recording, a hypnogram or a dataset, with every assumption made in reading it.

    Args:
        path: A recording, a hypnogram, a folder of nights, a manifest or a dataset's name.
        hypnogram: The scoring of a recording, to show how the two align.
        trim: The part of each night whose stages are counted, as for `run`.
        **reading: The fields of `preprocessing.ReadOptions`, such as `channel` and `codes`.

    Returns:
        What `hypnolab inspect --json` prints. `kind` is "recording", "hypnogram" or "dataset". `notes` lists
        the assumptions, and `warnings` what looks wrong. No name or date of birth from a header is included.

    Raises:
        InputError: A file or an option cannot be used.

    Example:
        >>> import hypnolab
        >>> hypnolab.inspect("night.txt")["kind"]
        'hypnogram'
    """
    return describe(path, hypnogram, trim, ReadOptions(**reading), track=iter)


def describe(
    path: str | Path, hypnogram: str | Path | None, trim: str | None, options: ReadOptions, *, track: Track
) -> dict[str, Any]:
    """`inspect`, with a way to show the progress through a dataset's nights."""
    name, file = split_data(path)
    if not name and file and _is_one_night(file):
        return _describe_file(Path(path).expanduser(), Path(hypnogram) if hypnogram else None, trim, options)
    if not name and file and file.suffix and not file.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    _refuse("a dataset", hypnogram=hypnogram)
    return _describe_dataset(path, trim, options, track)


def _is_one_night(path: Path) -> bool:
    return is_recording(path) or (path.is_file() and not is_manifest(path))


def _describe_file(
    path: Path, hypnogram: Path | None, trim: str | None, options: ReadOptions
) -> dict[str, Any]:
    if is_recording(path) or find_suffix(path) in EDF_SUFFIXES or hypnogram:
        recording = open_recording(path)
        if recording.channels or hypnogram:
            return _describe_recording(recording, hypnogram, trim, options)
    try:
        scoring = read_hypnogram(path, options)
    except InputError:
        with suppress(InputError):
            if find_suffix(path) in AMBIGUOUS_MNE_FORMATS:
                return _describe_recording(open_recording(path), None, trim, options)
        if is_manifest(path, ["recording"]) or is_manifest(path, ["hypnogram"]):
            raise InputError(
                f"{path} lists files, but a dataset's manifest needs a recording and a hypnogram column. "
                "Add the other; leave its cells empty where a recording holds its own stages."
            ) from None
        raise
    return _describe_hypnogram(path, scoring, trim, options)


def _refuse(subject: str, **given: Any) -> None:
    for name, value in given.items():
        if value not in (None, ()):
            raise InputError(f"{spell_option(name)} does nothing for {subject}. Leave it out.")


def _describe_dataset(
    data: str | Path, trim: str | None, options: ReadOptions, track: Track
) -> dict[str, Any]:
    signals = ["eeg", *("eog", "eog2")[: len(options.eog)]]
    if options.emg:
        signals.append("emg")
    dataset, outlines = survey_dataset(data, trim=trim, options=options, signals=signals)
    notes = defaultdict(list)
    warnings = defaultdict(list)
    by_night = []
    for night, outline in zip(dataset.nights, outlines, strict=True):
        for note in outline.notes:
            notes[note].append(night.name)
        for warning in outline.warnings:
            warnings[warning].append(night.name)
        by_night.append(
            {
                "night": night.name,
                "subject": night.subject,
                "channels": list(outline.channels),
                "attributes": dict(night.attributes),
                **_count(outline.stages),
            }
        )
    all_warnings = [*_name_nights(warnings, len(outlines)), *check_nights(dataset, track)]
    return {
        "kind": "dataset",
        "name": dataset.name,
        "origin": dataset.origin,
        "trim": dataset.trim,
        "nights": len(dataset.nights),
        "subjects": len({night.subject for night in dataset.nights}),
        **_count(np.concatenate([outline.stages for outline in outlines])),
        "by_night": by_night,
        "notes": [*dataset.notes, *_name_nights(notes, len(outlines))],
        "warnings": list(dict.fromkeys(all_warnings)),
    }


def _name_nights(nights_of: dict[str, list[str]], nights: int) -> list[str]:
    """Each remark once, after the nights that it is about, unless that is all of them."""
    return [
        remark if len(names) == nights else f"{', '.join(names)}: {remark}"
        for remark, names in nights_of.items()
    ]


def _describe_hypnogram(
    path: Path, scoring: Hypnogram, trim: str | None, options: ReadOptions
) -> dict[str, Any]:
    _refuse("a hypnogram", **{name: getattr(options, name) for name in SIGNAL_OPTIONS})
    return {
        "kind": "hypnogram",
        "format": scoring.format,
        "start_time": _spell_clock(scoring.start_time),
        "lights_off_s": scoring.lights_off_s,
        "lights_on_s": scoring.lights_on_s,
        **_describe_stages(path, make_grid(scoring), trim, scoring.onset_s),
        "notes": list(scoring.notes),
        "warnings": list(scoring.warnings),
    }


def _describe_recording(
    recording: Recording, hypnogram: Path | None, trim: str | None, options: ReadOptions
) -> dict[str, Any]:
    """What the user asked about must work. Other faults are warnings, so the channels are still shown."""
    scoring_path = hypnogram or recording.path
    asks_stages = hypnogram or trim or any(getattr(options, name) is not None for name in HYPNOGRAM_OPTIONS)
    asks_signals = any(getattr(options, name) not in (None, ()) for name in SIGNAL_OPTIONS)
    notes: list[str] = []
    warnings = list(recording.warnings)
    description = _describe_header(recording)
    if not description["whole_epochs"]:
        warnings.append(f"It holds no unbroken {EPOCH_S} s of signal, so it cannot be staged.")
    with _tolerated(warnings, unless=asks_signals):
        chosen, notes = choose_signals(recording, ("eeg",), ("eog", "eog2", "emg"), options)
        description["selected"] = _describe_signal(recording, chosen["eeg"], options, notes, warnings)
    with _tolerated(warnings, unless=bool(asks_stages)):
        if asks_stages or holds_stages(recording):
            scoring = read_hypnogram(scoring_path, options, recording_s=recording.duration_s)
            if "selected" not in description and not hypnogram:  # a scorer's file with a trend, such as SaO2
                return _describe_hypnogram(scoring_path, scoring, trim, options)
            grid = align(recording, scoring, scoring_path)
            description |= _describe_stages(scoring_path, grid, trim, grid.onset_s)
            notes += [f"The stages come from {scoring_path.name} ({scoring.format}).", *grid.notes]
            warnings += grid.warnings
    return description | {"notes": notes, "warnings": list(dict.fromkeys(warnings))}


@contextmanager
def _tolerated(warnings: list[str], *, unless: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if unless:
            raise
        warnings.append(str(error))


def _describe_header(recording: Recording) -> dict[str, Any]:
    return {
        "kind": "recording",
        "format": recording.format,
        "start_time": _spell_clock(recording.start_time),
        "duration_s": recording.duration_s,
        "whole_epochs": len(number_epochs(find_whole_epochs(recording, 0.0))),
        "gaps": [{"onset_s": start, "duration_s": round(end - start, 6)} for start, end in recording.gaps],
        "channels": [{"label": c.label, "rate_hz": c.rate_hz, "unit": c.unit} for c in recording.channels],
    }


def _describe_stages(path: Path, grid: Grid, trim: str | None, onset_s: float) -> dict[str, Any]:
    """`onset_s` is the time of the grid's first epoch."""
    kept = np.arange(len(grid.stages))
    if trim and sleep_edf.find_in_bed(path.name[:6], trim):
        kept = sleep_edf.trim_published(path.name[:6], str(path), kept, grid, trim)
    elif trim:
        kept = trim_night(str(path), kept, grid.stages, trim, grid.in_bed)
    stages = grid.stages[kept[0] : kept[-1] + 1]
    return {"onset_s": onset_s + EPOCH_S * int(kept[0]), "stages": stage_names(stages), **_count(stages)}


def _describe_signal(
    recording: Recording, derivation: Derivation, options: ReadOptions, notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    units = choose_units([derivation], options.unit)
    deviation_uv, share = measure_deviation(recording, derivation, scale_units(units))
    if share < 1:
        notes.append(f"The amplitude was measured on {share:.0%} of the recording, spread evenly over it.")
    signal = f'"{derivation.label}"'
    if find_whole_epochs(recording, 0.0):
        with _tolerated(warnings, unless=False):
            warnings += _judge_signal(recording, derivation, options, notes)
    elif deviation_uv:
        doubts = [judge_amplitude(signal, "eeg", unit, deviation_uv) for unit in units.values()]
        warnings += filter(None, doubts)
    else:
        warnings.append(f"{signal} is flat throughout.")
    return {"label": derivation.label, "rate_hz": derivation.rate_hz, "std_uv": deviation_uv}


def _judge_signal(
    recording: Recording, derivation: Derivation, options: ReadOptions, notes: list[str]
) -> list[str]:
    """The warnings that `stage` would give about the EEG."""
    thinning = math.ceil(recording.records * derivation.terms[0][1].record_samples / _MOST_JUDGED_SAMPLES)
    if thinning > 1:
        notes.insert(0, f"Signal quality was checked in 5 of every {5 * thinning} minutes.")
    night = cut_night(
        recording,
        make_unscored_grid(recording),
        thinning=thinning,
        rate_hz=100.0,
        signals=("eeg",),
        optional_signals=(),
        options=options,
    )
    return [*night.warnings, *judge_night(night).warnings]


def _spell_clock(clock: time | None) -> str | None:
    return None if clock is None else clock.isoformat()


def _count(stages: np.ndarray) -> dict[str, Any]:
    return {"epochs": count_stages(stages), "unscored": int(np.count_nonzero(stages == UNSCORED))}
