"""Laying a hypnogram over a recording."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms.scoring import Hypnogram
from preprocessing.recordings import Recording
from preprocessing.recordings.cutting import find_whole_epochs
from preprocessing.recordings.recording import UNKNOWN_DATE
from preprocessing.stages import EPOCH_S, UNSCORED

_DAY_S = 86_400
_TOLERATED_EPOCHS = 2
_TOLERATED_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Unbroken 30 s epochs over a recording, in step with its scoring."""

    onset_s: float  # of epoch 0, from the recording's start; under 30
    stages: np.ndarray  # int8 [n]
    stage_4: np.ndarray  # bool [n]
    in_bed: tuple[int, int] | None = None  # the epochs `[first, stop)` between lights off and on
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def make_unscored_grid(recording: Recording, onset_s: float = 0.0) -> Grid:
    if not recording.channels:
        raise InputError(
            f"{recording.path} holds annotations but no signals, so it is a hypnogram and not a recording. "
            "The two files may be swapped."
        )
    pieces = find_whole_epochs(recording, onset_s)
    if not pieces:
        longest_s = max(segment.records for segment in recording.segments) * recording.record_s
        raise InputError(
            f"{recording.path} holds no whole epoch of {EPOCH_S} s: its longest unbroken signal lasts "
            f"{longest_s:g} s. Give a longer recording."
        )
    count = pieces[-1][1].stop
    return Grid(onset_s=onset_s, stages=np.full(count, UNSCORED, np.int8), stage_4=np.zeros(count, bool))


def align(recording: Recording, hypnogram: Hypnogram, hypnogram_path: Path) -> Grid:
    """Place the stages by the clock where both files have one, and else from the recording's start."""
    name, alone = hypnogram_path.name, recording.path.name
    if recording.start is None or hypnogram.start_time is None:
        note = "The recording and its hypnogram share no clock, so they were taken to start together."
        grid = _place(recording, hypnogram, hypnogram_path, 0.0, clocked=False)
        return replace(grid, notes=(*grid.notes, note))

    zero_s, date_warnings = _find_time_zero(recording, recording.start, hypnogram, hypnogram.start_time, name)
    try:
        grid = _place(recording, hypnogram, hypnogram_path, zero_s, clocked=True)
    except InputError as clock_error:
        # Writers and anonymisers that know no start put midnight, without a date.
        if not any(f.start_date is None and f.start_time == time() for f in (recording, hypnogram)):
            raise
        try:
            grid = _place(recording, hypnogram, hypnogram_path, 0.0, clocked=False)
        except InputError:
            raise clock_error from None
        warning = (
            f"{name} does not fit {alone} by the clock, and one of them starts at 00:00:00 with no date, "
            "which looks like a placeholder. They were taken to start together."
        )
        return replace(grid, warnings=(*grid.warnings, warning))
    first_s = zero_s + hypnogram.onset_s
    when = f"{abs(first_s):g} s {'after' if first_s > 0 else 'before'}" if first_s else "with"
    note = f"Aligned by the clock: the scoring starts {when} the recording."
    return replace(grid, notes=(*grid.notes, note), warnings=(*grid.warnings, *date_warnings))


def find_in_bed(hypnogram: Hypnogram, zero_s: float, epochs: int) -> tuple[int, int] | None:
    """The whole epochs between lights off and on, on a grid where the hypnogram's time zero is `zero_s`.

    An end of the grid stands for a missing mark.
    """
    off_s, on_s = hypnogram.lights_off_s, hypnogram.lights_on_s
    if off_s is None and on_s is None:
        return None
    first = 0 if off_s is None else math.ceil(round((zero_s + off_s) / EPOCH_S, 3))
    return first, epochs if on_s is None else math.floor(round((zero_s + on_s) / EPOCH_S, 3))


def _find_time_zero(
    recording: Recording, start: datetime, hypnogram: Hypnogram, clock: time, name: str
) -> tuple[float, tuple[str, ...]]:
    """Seconds from the recording's start to the hypnogram's time zero, and any doubt about the day."""

    def overlap_s(zero_s: float) -> float:
        first_s = zero_s + hypnogram.onset_s
        return min(recording.duration_s, first_s + EPOCH_S * len(hypnogram.stages)) - max(0.0, first_s)

    same_day_s = (datetime.combine(start.date(), clock) - start).total_seconds()
    days = range(-1 - int(max(0, hypnogram.onset_s) // _DAY_S), 2 + int(recording.duration_s // _DAY_S))
    candidates = [same_day_s + day * _DAY_S for day in days]
    best_s = max(candidates, key=lambda zero_s: (round(overlap_s(zero_s)), -abs(zero_s)))
    if recording.start_date is None or hypnogram.start_date in (None, UNKNOWN_DATE):
        fitting = sum(round(overlap_s(zero_s)) == round(overlap_s(best_s)) for zero_s in candidates)
        doubt = f"{name} has no date and fits {fitting} days of the recording; the nearest was taken."
        return best_s, (doubt,) if fitting > 1 else ()
    dated_s = (datetime.combine(hypnogram.start_date or UNKNOWN_DATE, clock) - start).total_seconds()
    if overlap_s(dated_s) > 0 or abs(dated_s - best_s) < 1:
        return dated_s, ()
    return best_s, (
        f"{name} and {recording.path.name} are dated {abs(dated_s - best_s) / _DAY_S:.0f} day(s) apart, "
        "so they were aligned by the time of day alone. Check that they are the same night.",
    )


def _advise_epoch_length(hypnogram: Hypnogram, signal_epochs: int) -> str:
    if not hypnogram.is_epoch_length_assumed:
        return ""
    for length_s in (1, 2, 4, 5, 10, 15, 20, 60):
        if math.isclose(len(hypnogram.stages) * length_s, signal_epochs * EPOCH_S, rel_tol=_TOLERATED_SHARE):
            return f" They fit if each label lasts {length_s} s; then give --epoch-length {length_s}."
    return f" If its labels are not {EPOCH_S} s long, set --epoch-length."


def _place(recording: Recording, hypnogram: Hypnogram, path: Path, zero_s: float, *, clocked: bool) -> Grid:
    shift, onset_s = divmod(round(zero_s + hypnogram.onset_s, 6), EPOCH_S)
    if onset_s > EPOCH_S - 1:  # a clock written in whole seconds must not cost the first epoch
        shift, onset_s = shift + 1, 0.0
    grid = make_unscored_grid(recording, onset_s)
    signal_epochs, labels = len(grid.stages), len(hypnogram.stages)
    epochs = np.arange(labels) + int(shift)
    inside = (epochs >= 0) & (epochs < signal_epochs)
    grid.stages[epochs[inside]] = hypnogram.stages[inside]
    grid.stage_4[epochs[inside]] = hypnogram.stage_4[inside]

    scored = hypnogram.stages != UNSCORED
    without_signal = int(np.count_nonzero(scored & ~inside))
    without_label = signal_epochs - int(np.count_nonzero(inside))
    tolerated = max(_TOLERATED_EPOCHS, _TOLERATED_SHARE * min(signal_epochs, labels))
    # A scoring that says where it starts may cover just the night of a longer recording.
    is_placed = clocked or hypnogram.onset_s > 0 or path == recording.path
    lengths = (
        f"{recording.path.name} has {signal_epochs} epochs of signal and {path.name} has {labels} epochs"
        + (f", starting {zero_s + hypnogram.onset_s:g} s into the recording" if shift else "")
    )
    no_overlap = without_signal and not (scored & inside).any()
    if no_overlap or without_signal > tolerated or (without_label > tolerated and not is_placed):
        clocks = f" and their clocks ({recording.start_time} and {hypnogram.start_time})" if clocked else ""
        raise InputError(
            f"{path} does not fit its recording: {lengths}. Check that they are the same night{clocks}; "
            f'if a part was not scored, label it "?".{_advise_epoch_length(hypnogram, signal_epochs)}'
        )
    warnings = hypnogram.warnings
    if without_signal or without_label:
        warnings += (f"{lengths}; the {np.count_nonzero(inside)} that overlap were used.",)
    return replace(
        grid,
        in_bed=find_in_bed(hypnogram, zero_s - onset_s, signal_epochs),
        notes=hypnogram.notes,
        warnings=warnings,
    )
