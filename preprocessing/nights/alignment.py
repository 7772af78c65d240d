"""The one way to put stages on a night's clock: experts' scorings, predictions and corrections alike."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import move_clock
from preprocessing.hypnograms.labels import Switch
from preprocessing.hypnograms.scoring import DAY_S, ClockChange, Hypnogram
from preprocessing.recordings import Recording
from preprocessing.recordings.cutting import find_whole_epochs
from preprocessing.recordings.recording import UNKNOWN_DATE
from preprocessing.stages import EPOCH_S, UNSCORED, W

OTHER_EPOCH_LENGTHS_S = (1, 2, 4, 5, 10, 15, 20, 60)

_TOLERATED_EPOCHS = 2
_TOLERATED_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Unbroken 30 s epochs over a recording, in step with its scoring. Seconds count from its start."""

    onset_s: float  # of epoch 0; under 30
    stages: np.ndarray  # int8 [n]
    stage_4: np.ndarray  # bool [n]
    name: str = "The night"  # of the recording, for messages
    start_time: time | None = None
    start_date: date | None = None
    in_bed: tuple[int, int] | None = None  # the epochs `[first, stop)` between the hypnogram's lights
    switches: tuple[Switch, ...] = ()  # every mark of the lights in the hypnogram
    clock_change: ClockChange | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.onset_s + EPOCH_S * len(self.stages)


class Placement(NamedTuple):
    """Where a hypnogram lies on a grid that it did not set."""

    first_epoch: int  # the grid's epoch that the hypnogram's first one covers most of
    offset_s: float  # by how much its epochs start after those of the grid; within half an epoch
    is_by_clock: bool
    warnings: tuple[str, ...]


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
    return Grid(
        onset_s=onset_s,
        stages=np.full(count, UNSCORED, np.int8),
        stage_4=np.zeros(count, bool),
        name=str(recording.path),
        start_time=recording.start_time,
        start_date=recording.start_date,
    )


def make_grid(hypnogram: Hypnogram, name: str = "The hypnogram") -> Grid:
    """The grid of a hypnogram that has no recording. It starts with the hypnogram's first epoch."""
    start_time = hypnogram.start_time
    start_date = hypnogram.start_date
    if start_time is not None:
        start_time, start_date = move_clock(start_time, start_date, hypnogram.onset_s)
    grid = Grid(
        onset_s=0.0,
        stages=hypnogram.stages,
        stage_4=hypnogram.stage_4,
        name=name,
        start_time=start_time,
        start_date=start_date,
        notes=hypnogram.notes,
        warnings=hypnogram.warnings,
    )
    return _add_marks(grid, hypnogram, -hypnogram.onset_s)


def align(
    recording: Recording, hypnogram: Hypnogram, hypnogram_path: Path, *, same_night: bool = False
) -> Grid:
    """Place the stages by the clock where both files have one, and else from the recording's start.

    `same_night` says that the files are known to belong together. Then their lengths and dates are not
    questioned, and what differs is a note.
    """
    fit = _Fit(recording, hypnogram, hypnogram_path, same_night)
    if recording.start is None or hypnogram.start_time is None:
        grid = fit.place(0.0, is_by_clock=False)
        note = "The recording and its hypnogram share no clock, so they were taken to start together."
        return replace(grid, notes=(*grid.notes, note))

    zero_s, doubts = _find_time_zero(make_unscored_grid(recording), hypnogram, hypnogram_path.name)
    has_placeholder = _has_placeholder(recording) or _has_placeholder(hypnogram)
    # Two nights seldom start within the same minute, unless a program has blanked their clocks.
    clocks_agree = abs(zero_s) <= 2 * EPOCH_S and not doubts and not has_placeholder
    try:
        grid = fit.place(zero_s, is_by_clock=True, clocks_agree=clocks_agree)
    except InputError as clock_error:
        if not has_placeholder:
            raise
        try:
            grid = fit.place(0.0, is_by_clock=False)
        except InputError:
            raise clock_error from None
        warning = _explain_placeholder(hypnogram_path.name, recording.path.name)
        return replace(grid, warnings=(*grid.warnings, warning))
    first_s = zero_s + hypnogram.onset_s
    when = "with"
    if first_s:
        when = f"{abs(first_s):g} s {'after' if first_s > 0 else 'before'}"
    grid = replace(
        grid, notes=(*grid.notes, f"Aligned by the clock: the scoring starts {when} the recording.")
    )
    return _remark(grid, doubts, is_harmless=same_night)


def find_placement(hypnogram: Hypnogram, grid: Grid, name: str = "The hypnogram") -> Placement:
    """As `align` does it, but on a grid that another scoring has set."""
    zero_s = 0.0
    warnings: tuple[str, ...] = ()
    is_by_clock = grid.start_time is not None and hypnogram.start_time is not None
    if is_by_clock:
        zero_s, warnings = _find_time_zero(grid, hypnogram, name)
        shorter_s = min(grid.duration_s, EPOCH_S * len(hypnogram.stages))
        misses = _measure_overlap(grid, hypnogram, zero_s) < (1 - _TOLERATED_SHARE) * shorter_s
        if zero_s and misses and (_has_placeholder(grid) or _has_placeholder(hypnogram)):
            zero_s = 0.0
            is_by_clock = False
            warnings = (_explain_placeholder(name, Path(grid.name).name),)
    start_s = round(zero_s + hypnogram.onset_s - grid.onset_s, 6)
    first_epoch = math.floor(start_s / EPOCH_S + 0.5)
    return Placement(first_epoch, start_s - first_epoch * EPOCH_S, is_by_clock, warnings)


def lay_on_grid(hypnogram: Hypnogram, grid: Grid) -> np.ndarray:
    """For each of the grid's epochs, the hypnogram's stage that covers most of it."""
    epochs = find_placement(hypnogram, grid).first_epoch + np.arange(len(hypnogram.stages))
    inside = (epochs >= 0) & (epochs < len(grid.stages))
    stages = np.full(len(grid.stages), UNSCORED, np.int8)
    stages[epochs[inside]] = hypnogram.stages[inside]
    return stages


def find_in_bed(hypnogram: Hypnogram, zero_s: float, epochs: int) -> tuple[int, int] | None:
    """The whole epochs between lights off and on, on a grid where the hypnogram's time zero is `zero_s`.

    An end of the grid stands for a missing mark.
    """
    if hypnogram.lights_off_s is None and hypnogram.lights_on_s is None:
        return None
    first = 0
    stop = epochs
    if hypnogram.lights_off_s is not None:
        first = math.ceil(round((zero_s + hypnogram.lights_off_s) / EPOCH_S, 3))
    if hypnogram.lights_on_s is not None:
        stop = math.floor(round((zero_s + hypnogram.lights_on_s) / EPOCH_S, 3))
    return first, stop


def find_fitting_epoch_length(labels: int, signal_epochs: int) -> int | None:
    """Another length than 30 s at which so many labels would fill the signal."""
    for length_s in OTHER_EPOCH_LENGTHS_S:
        if math.isclose(labels * length_s, signal_epochs * EPOCH_S, rel_tol=_TOLERATED_SHARE):
            return length_s
    return None


@dataclass(frozen=True)
class _Fit:
    """A hypnogram that sets the grid of its recording, if their lengths allow that they are one night."""

    recording: Recording
    hypnogram: Hypnogram
    path: Path
    same_night: bool

    def place(self, zero_s: float, *, is_by_clock: bool, clocks_agree: bool = False) -> Grid:
        hypnogram = self.hypnogram
        first_s = zero_s + hypnogram.onset_s
        first_epoch, onset_s = divmod(round(first_s, 6), EPOCH_S)
        if onset_s > EPOCH_S - 1:  # a clock written in whole seconds must not cost the first epoch
            first_epoch += 1
            onset_s = 0.0
        grid = make_unscored_grid(self.recording, onset_s)
        grid = replace(grid, notes=hypnogram.notes, warnings=hypnogram.warnings)
        signal_epochs = len(grid.stages)
        labels = len(hypnogram.stages)
        epochs = np.arange(labels) + int(first_epoch)
        inside = (epochs >= 0) & (epochs < signal_epochs)
        grid.stages[epochs[inside]] = hypnogram.stages[inside]
        grid.stage_4[epochs[inside]] = hypnogram.stage_4[inside]
        grid = _add_marks(grid, hypnogram, zero_s)

        scored = hypnogram.stages != UNSCORED
        without_signal = scored & ~inside
        without_label = signal_epochs - np.count_nonzero(inside)
        if not without_signal.any() and not without_label:
            return grid
        lengths = (
            f"{self.recording.path.name} has {signal_epochs} epochs of signal and {self.path.name} has "
            f"{labels} epochs"
        )
        if first_epoch:
            lengths += f", starting {first_s:g} s into the recording"
        # A recorder may stop before the scorer does, while the sleeper is up.
        wake_after_end = (epochs >= signal_epochs) & (hypnogram.stages == W)
        is_harmless = self.same_night or (clocks_agree and not (without_signal & ~wake_after_end).any())
        tolerated = max(_TOLERATED_EPOCHS, _TOLERATED_SHARE * min(signal_epochs, labels))
        # A scoring that says where it starts may cover just the night of a longer recording.
        is_placed = is_by_clock or hypnogram.onset_s > 0 or self.path == self.recording.path
        differs = without_signal.sum() > tolerated or (without_label > tolerated and not is_placed)
        overlaps = (scored & inside).any()
        if (without_signal.any() and not overlaps) or (differs and not is_harmless):
            raise self._refuse(lengths, signal_epochs, is_by_clock=is_by_clock)
        remark = f"{lengths}; the {np.count_nonzero(inside)} that overlap were used."
        if is_harmless and without_signal.any() and (without_signal == wake_after_end).all():
            remark += f" The {without_signal.sum()} scored beyond the end of the signal are all wake."
        return _remark(grid, (remark,), is_harmless=is_harmless)

    def _refuse(self, lengths: str, signal_epochs: int, *, is_by_clock: bool) -> InputError:
        clocks = ""
        if is_by_clock:
            clocks = f" and their clocks ({self.recording.start_time} and {self.hypnogram.start_time})"
        message = (
            f"{self.path} does not fit its recording: {lengths}. Check that they are the same night{clocks}; "
            'if a part was not scored, label it "?".'
        )
        if self.hypnogram.is_in_utc and is_by_clock:
            message += " Its times are in UTC, and a recording's are local: write them in local time."
        if self.hypnogram.is_epoch_length_assumed:
            length_s = find_fitting_epoch_length(len(self.hypnogram.stages), signal_epochs)
            if length_s:
                message += f" They fit if each label lasts {length_s} s; then give --epoch-length {length_s}."
            else:
                message += f" If its labels are not {EPOCH_S} s long, set --epoch-length."
        return InputError(message)


def _remark(grid: Grid, remarks: tuple[str, ...], *, is_harmless: bool) -> Grid:
    if is_harmless:
        return replace(grid, notes=(*grid.notes, *remarks))
    return replace(grid, warnings=(*grid.warnings, *remarks))


def _add_marks(grid: Grid, hypnogram: Hypnogram, zero_s: float) -> Grid:
    """The grid with the lights and the clock change of a hypnogram whose time zero is at `zero_s`."""
    change = hypnogram.clock_change
    if change is not None:
        change = change._replace(onset_s=zero_s + change.onset_s)
    return replace(
        grid,
        in_bed=find_in_bed(hypnogram, zero_s - grid.onset_s, len(grid.stages)),
        switches=tuple(Switch(zero_s + switch.onset_s, switch.state) for switch in hypnogram.switches),
        clock_change=change,
    )


def _has_placeholder(file: Recording | Hypnogram | Grid) -> bool:
    """Writers and anonymisers that know no start put midnight, without a date."""
    return file.start_date is None and file.start_time == time()


def _explain_placeholder(name: str, recording_name: str) -> str:
    return (
        f"{name} does not fit {recording_name} by the clock, and one of them starts at 00:00:00 with no "
        "date, which looks like a placeholder. They were taken to start together."
    )


def _measure_overlap(grid: Grid, hypnogram: Hypnogram, zero_s: float) -> float:
    first_s = zero_s + hypnogram.onset_s
    last_s = first_s + EPOCH_S * len(hypnogram.stages)
    return round(min(grid.duration_s, last_s) - max(0.0, first_s))


def _find_time_zero(grid: Grid, hypnogram: Hypnogram, name: str) -> tuple[float, tuple[str, ...]]:
    """Seconds from the recording's start to the hypnogram's time zero, and any doubt about the day.

    Both have a clock.
    """
    start = datetime.combine(grid.start_date or UNKNOWN_DATE, grid.start_time or time())
    clock = hypnogram.start_time or time()
    same_day_s = (datetime.combine(start.date(), clock) - start).total_seconds()
    days = range(-1 - int(max(0, hypnogram.onset_s) // DAY_S), 2 + int(grid.duration_s // DAY_S))
    candidates = [same_day_s + day * DAY_S for day in days]
    overlaps = {zero_s: _measure_overlap(grid, hypnogram, zero_s) for zero_s in candidates}
    best_s = max(candidates, key=lambda zero_s: (overlaps[zero_s], -abs(zero_s)))
    if grid.start_date is None or hypnogram.start_date is None or hypnogram.start_date == UNKNOWN_DATE:
        fitting = list(overlaps.values()).count(overlaps[best_s])
        if fitting > 1:
            return best_s, (
                f"{name} has no date and fits {fitting} days of the recording; the nearest was taken.",
            )
        return best_s, ()
    dated_s = (datetime.combine(hypnogram.start_date, clock) - start).total_seconds()
    if _measure_overlap(grid, hypnogram, dated_s) > 0 or abs(dated_s - best_s) < 1:
        return dated_s, ()
    return best_s, (
        f"{name} and {Path(grid.name).name} are dated {abs(dated_s - best_s) / DAY_S:.0f} day(s) apart, "
        "so they were aligned by the time of day alone. Check that they are the same night.",
    )
