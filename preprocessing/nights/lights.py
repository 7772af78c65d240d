"""The part of a night that was spent in bed, by the marks of its lights and by the user's clock times."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import parse_stamp
from preprocessing.hypnograms.labels import Switch, find_lights, list_switches
from preprocessing.hypnograms.scoring import DAY_S
from preprocessing.nights.alignment import Grid
from preprocessing.recordings import Recording, read_annotations
from preprocessing.stages import EPOCH_S

# A break of up to this share of the time in the dark is a visit to the bathroom, and belongs to the night.
_SHORT_BREAK_SHARE = 0.1
_HOUR_S = 3600


@dataclass(frozen=True)
class TimeInBed:
    periods: tuple[range, ...]  # of whole epochs: one for a night, and several for naps
    note: str  # where the limits came from
    warnings: tuple[str, ...] = ()

    @property
    def span(self) -> range:
        """From the first lights off to the last lights on."""
        return range(self.periods[0].start, self.periods[-1].stop)

    @property
    def epochs(self) -> np.ndarray:
        """The numbers of the epochs in bed."""
        return np.concatenate([np.arange(period.start, period.stop) for period in self.periods])


def find_time_in_bed(
    grid: Grid,
    recording: Recording | None = None,
    *,
    lights_off: str | float | None = None,
    lights_on: str | float | None = None,
) -> TimeInBed:
    """Each limit is the time given, else the hypnogram's mark, else the recording's, else the edge.

    A time is given by the clock, as text, or as a number of seconds from the start.
    """
    marks = {"the hypnogram's": grid.switches}
    if recording is not None:
        annotations = read_annotations(recording)
        marks["the recording's"] = list_switches((mark.onset_s, mark.text) for mark in annotations)
    length = len(grid.stages)
    first = 0
    stop = length
    since = until = ""
    for whose, switches in reversed(marks.items()):
        off_s, on_s = find_lights(switches, end_s=length * EPOCH_S)
        if off_s is not None:
            first = math.ceil(_to_epochs(grid, off_s))
            since = f"{whose} lights off"
        if on_s is not None:
            stop = math.floor(_to_epochs(grid, on_s))
            until = f"{whose} lights on"
    warnings: list[str] = []
    if lights_off is not None:
        off_s = _find_clock_time(grid, lights_off, "--lights-off", after_s=0, warnings=warnings)
        is_just_before_start = off_s >= max(length * EPOCH_S, DAY_S - 2 * _HOUR_S)
        first = 0 if is_just_before_start else math.ceil(_to_epochs(grid, off_s))
        since = f"lights off at {_spell_time(lights_off)}"
    if lights_on is not None:
        on_s = _find_clock_time(grid, lights_on, "--lights-on", after_s=first * EPOCH_S, warnings=warnings)
        stop = math.floor(_to_epochs(grid, on_s))
        until = f"lights on at {_spell_time(lights_on)}"
    whole = "hypnogram" if recording is None else "recording"
    if first == 0:
        since = f"the {whole}'s start"
    if stop == length:
        until = f"the {whole}'s end"

    if first >= stop and lights_off is None and lights_on is None:
        note = f"The marked lights leave no epoch in bed, so time in bed is the whole {whole}."
        return TimeInBed((range(length),), note)
    if first >= stop:
        raise InputError(
            f"{grid.name} has no epoch from {since} to {until}: it starts at {grid.start_time} and "
            f"lasts {length * EPOCH_S / _HOUR_S:.1f} h. Correct --lights-off or --lights-on."
        )
    periods = [range(first, stop)]
    if lights_off is None or lights_on is None:
        periods = _split_into_naps(grid, max(marks.values(), key=len), periods[0])
    if len(periods) > 1:
        between_min = (stop - first - sum(map(len, periods))) * EPOCH_S / 60
        warnings.append(
            f"The lights go off {len(periods)} times, as for naps. The {between_min:g} min between them are "
            "not time in bed, and the latencies are those from the first. For one nap, or to count all the "
            "time, give --lights-off and --lights-on."
        )
    return TimeInBed(tuple(periods), f"Time in bed runs from {since} to {until}.", tuple(warnings))


def _to_epochs(grid: Grid, seconds: float) -> float:
    """A second of the recording as a place on the grid."""
    epochs = round((seconds - grid.onset_s) / EPOCH_S, 3)
    return min(max(epochs, 0), len(grid.stages))


def _split_into_naps(grid: Grid, switches: tuple[Switch, ...], span: range) -> list[range]:
    breaks = []
    for switch, following in pairwise(switches):
        start = math.floor(_to_epochs(grid, switch.onset_s))
        stop = math.ceil(_to_epochs(grid, following.onset_s))
        is_break = switch.state == "on" and following.state == "off"
        if is_break and span.start < start < stop < span.stop:
            breaks.append(range(start, stop))
    dark_epochs = len(span) - sum(map(len, breaks))
    periods = []
    start = span.start
    for pause in breaks:
        if len(pause) > max(2, _SHORT_BREAK_SHARE * dark_epochs):
            periods.append(range(start, pause.start))
            start = pause.stop
    periods.append(range(start, span.stop))
    return [period for period in periods if period]


def _spell_time(given: str | float) -> str:
    return given if isinstance(given, str) else f"{given:g} s"


def _find_clock_time(
    grid: Grid, text: str | float, option: str, *, after_s: float, warnings: list[str]
) -> float:
    """Seconds into the recording at which the clock first shows this time, from `after_s` on."""
    if not isinstance(text, str):
        return text
    stamp = parse_stamp(text.strip())
    if stamp is None or stamp.day or stamp.seconds > DAY_S:
        raise InputError(f'{option} is "{text}". Give a clock time, such as 23:15 or 06:45:30.')
    start = grid.start_time
    if start is None:
        raise InputError(f"{grid.name} has no valid start time, so {option} cannot be placed. Leave it out.")
    start_s = start.hour * _HOUR_S + start.minute * 60 + start.second + start.microsecond / 1e6

    def first_shown_s(from_s: float, ahead_s: float) -> float:
        return from_s + (stamp.seconds - ahead_s - start_s - from_s) % DAY_S

    on_old_clock_s = first_shown_s(after_s, 0)
    change = grid.clock_change
    if change is None:
        return on_old_clock_s
    on_new_clock_s = first_shown_s(max(after_s, change.onset_s), change.step_s)
    if on_old_clock_s >= change.onset_s:
        return on_new_clock_s
    if on_new_clock_s < change.onset_s + _HOUR_S:
        warnings.append(f"The clock goes back and shows {text} twice. {option} is taken as the first time.")
    return on_old_clock_s
