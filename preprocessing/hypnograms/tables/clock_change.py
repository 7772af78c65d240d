"""The hour that a local clock skips or repeats when daylight-saving time begins or ends."""

import numpy as np

from preprocessing.hypnograms.cells import parse_days
from preprocessing.hypnograms.scoring import DAY_S, ClockChange, Scoring
from preprocessing.stages import EPOCH_S

_HOUR_S = 3600
_MONTHS = {3, 4, 9, 10, 11}  # in which clocks are changed, north or south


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
    usual = np.median(steps)
    if epochs is not None:
        counts = np.diff(epochs[rows])
        expected = counts * np.median(steps[counts > 0] / counts[counts > 0]) if np.any(counts > 0) else steps
    elif lengths is not None and np.any(lengths[rows] > 1):
        expected = lengths[rows[:-1]]
    else:
        expected = np.full(len(steps), usual) if np.mean(np.abs(steps - usual) <= 1) > 0.5 else steps
    surplus_s = (steps - expected + DAY_S / 2) % DAY_S - DAY_S / 2  # an hour back may look like 23 forward
    jumps = np.flatnonzero(np.abs(np.abs(surplus_s) - _HOUR_S) <= 1)
    if len(jumps) != 1:
        return None
    (at,) = jumps
    is_forward, shift_s = surplus_s[at] > 0, round((steps[at] - expected[at]) / _HOUR_S) * _HOUR_S
    before, after = rows[at], rows[at + 1]
    hour = (onsets[before] + expected[at]) // _HOUR_S  # in which the next row is due, on the old clock
    if epochs is None and (hour == onsets[before] // _HOUR_S or hour % (DAY_S // _HOUR_S) > 4):
        return None
    if epochs is None and is_forward:  # it may as well be an hour that was not scored
        span_s, recording_s = onsets[rows[-1]] - onsets[rows[0]], scoring.source.recording_s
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
