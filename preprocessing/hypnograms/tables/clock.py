"""Clock times in a table: counts of days, times in UTC, and the change of daylight-saving time."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from preprocessing.hypnograms.cells import Stamp, parse_days, parse_number
from preprocessing.hypnograms.scoring import DAY_S, MAX_DAYS, ClockChange, Scoring
from preprocessing.hypnograms.tables.columns import Column, read_heading
from preprocessing.stages import EPOCH_S

_DAY_ZERO = datetime(1899, 12, 30)
_MATLAB_DAY_ZERO = 693_960
_DAYS = (25_000, 75_000)  # 1968 to 2105
_HOUR_S = 3600
_MONTHS = {3, 4, 9, 10, 11}  # in which clocks are changed, north or south


def spell_serials(column: Column, staged: np.ndarray, scoring: Scoring) -> Column:
    """The column with its serials written as dates and times; unchanged if it holds anything else."""
    role, unit = read_heading(column.name)
    if unit or role not in ("onset", "end", "date", "duration", None):
        return column
    first = parse_number(column.cells[staged.argmax()]) or 0.0
    if 2 <= first < _DAYS[0]:
        return column
    days = np.array([parse_number(cell) for cell in column.cells], dtype=float)
    if first > _MATLAB_DAY_ZERO:
        days -= _MATLAB_DAY_ZERO
    values = days[staged]
    if len(values) < 2 or np.isnan(values).any() or values.min() < 0:
        return column
    dated = _DAYS[0] < values.min() and values.max() < min(_DAYS[1], values.min() + MAX_DAYS)
    if dated and role == "date" and not np.any(values % 1):
        spelling = "%Y-%m-%d"
    else:
        sizes_s = DAY_S * (values if role == "duration" else np.diff(values) % 1)
        # Epochs are whole multiples of 10 s. Hours, at 720 "seconds" an epoch, make too long a night.
        are_epochs = np.mean((sizes_s > 9) & (np.abs((sizes_s + 5) % 10 - 5) < 1.1)) > 0.8
        is_short = values.max() < 2 and np.quantile(sizes_s, 0.25) < 600
        if not are_epochs or not (dated or is_short):
            return column
        spelling = "%Y-%m-%d %H:%M:%S" if dated else "%H:%M:%S"
    scoring.notes.append(f"Column {column.title} is taken to count days, as a spreadsheet stores its times.")
    cells = list(column.cells)
    for row in np.flatnonzero((days >= 0) & (days < _DAYS[1])):
        moment = _DAY_ZERO + timedelta(seconds=round(days[row] * DAY_S))
        cells[row] = moment.strftime(spelling)
    return replace(column, cells=cells)


def undo_clock_change(
    onsets: np.ndarray,
    rows: np.ndarray,
    scoring: Scoring,
    *,
    lengths: np.ndarray | None,
    epochs: np.ndarray | None,
    day: str,
) -> int | None:
    """Make `onsets`, in seconds since midnight, run on through a change. Gives the row during which it fell.

    Only `rows` hold stages. The table's `lengths` or `epochs` say how far apart they should be.
    """
    steps = np.diff(onsets[rows])
    if len(steps) < 2:
        return None
    expected = _expect_steps(steps, rows, lengths, epochs)
    surplus_s = (steps - expected + DAY_S / 2) % DAY_S - DAY_S / 2  # an hour back may look like 23 forward
    jumps = np.flatnonzero(np.abs(np.abs(surplus_s) - _HOUR_S) <= 1)
    if len(jumps) != 1:
        return None
    (at,) = jumps
    is_forward = surplus_s[at] > 0
    shift_s = round((steps[at] - expected[at]) / _HOUR_S) * _HOUR_S
    before = rows[at]
    after = rows[at + 1]
    hour = (onsets[before] + expected[at]) // _HOUR_S  # in which the next row is due, on the old clock
    if epochs is None and (hour == onsets[before] // _HOUR_S or hour % (DAY_S // _HOUR_S) > 4):
        return None
    if epochs is None and is_forward:  # it may as well be an hour that was not scored
        span_s = onsets[rows[-1]] - onsets[rows[0]]
        recording_s = scoring.source.recording_s
        months = {found.month for found in parse_days(day).values()}
        if (months and not months & _MONTHS) or (recording_s and 0 < recording_s - span_s < 10 * EPOCH_S):
            return None
    onsets[after:] -= np.where(onsets[after:] >= onsets[after], shift_s, 0)
    scoring.clock_change = ClockChange(float(onsets[after]), _HOUR_S if is_forward else -_HOUR_S)
    remark = (
        f"The clock goes {'forward' if is_forward else 'back'} by an hour during the night. This is taken "
        "as a change of daylight-saving time, so the stages run on without a break."
    )
    if epochs is None and is_forward:
        scoring.warnings.append(f"{remark} If that hour was recorded but not scored, add a row with ? in it.")
    else:
        scoring.notes.append(remark)
    return int(before)


def _expect_steps(
    steps: np.ndarray, rows: np.ndarray, lengths: np.ndarray | None, epochs: np.ndarray | None
) -> np.ndarray:
    """The seconds from each row to the next if the clock never changed; `steps` where nothing says."""
    if epochs is not None:
        counts = np.diff(epochs[rows])
        if not np.any(counts > 0):
            return steps
        return counts * np.median(steps[counts > 0] / counts[counts > 0])
    if lengths is not None and np.any(lengths[rows] > 1):
        return lengths[rows[:-1]]
    usual = np.median(steps)
    if np.mean(np.abs(steps - usual) <= 1) > 0.5:
        return np.full(len(steps), usual)
    return steps


def doubt_time_zone(stamps: list[Stamp], scoring: Scoring, *, heading: str = "") -> None:
    """A recording's clock is local, and names no zone. Times with an offset are local too, but UTC is not."""
    is_headed_utc = re.search(r"(?:utc|gmt)(?![a-z]| ?[-+] ?\d)", heading.lower()) is not None
    is_utc = is_headed_utc or any(stamp.is_utc for stamp in stamps)
    if is_utc and not scoring.is_in_utc:
        scoring.is_in_utc = True
        scoring.warnings.append(
            "The times are in UTC, and are compared with the recording's local clock as they stand. Unless "
            "that clock is UTC too, write them in local time."
        )
