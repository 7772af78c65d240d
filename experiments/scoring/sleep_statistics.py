"""A night's sleep statistics. docs/statistics.md gives each definition and its source.

Every function takes the stages from lights off to lights on. What a night does not define is None.
"""

from typing import Any

import numpy as np

from experiments.scoring.agreement import confusion_matrix
from preprocessing.stages import EPOCH_S, N1, N2, N3, REM, STAGES, UNSCORED, W, count_stages

EPOCH_MIN = EPOCH_S / 60
SLEEP_ONSET_REM_MIN = 15
PERSISTENT_SLEEP_MIN = 10
SHORTEST_NREM_PERIOD_MIN = 15
SHORTEST_REM_PERIOD_MIN = 5


def compute_statistics(stages: np.ndarray) -> dict[str, Any]:
    """The totals, and the structure of the night: latencies, fragmentation, bouts and cycles."""
    totals = compute_totals(stages)
    period = _cut_sleep_period(stages)
    asleep = _count_minutes(stages > W)
    rem_latency_min = totals["rem_latency_min"]
    cycles = find_cycles(stages)

    sleep_onset_rem = None
    fragmentation_per_hour = None
    if asleep:
        sleep_onset_rem = rem_latency_min is not None and rem_latency_min <= SLEEP_ONSET_REM_MIN
        changes_to_wake = int(count_transitions(stages)[N1:, W].sum())
        fragmentation_per_hour = round(changes_to_wake / (asleep / 60), 4)

    return {
        **totals,
        "n1_latency_min": _find_latency(period == N1),
        "n2_latency_min": _find_latency(period == N2),
        "n3_latency_min": _find_latency(period == N3),
        "rem_latency_without_wake_min": _find_latency(period[period != W] == REM),
        "persistent_sleep_latency_min": _find_persistent_sleep(stages),
        "sleep_onset_rem": sleep_onset_rem,
        "sleep_maintenance_efficiency_percent": _percent(asleep, len(period) * EPOCH_MIN),
        "fragmentation_per_hour": fragmentation_per_hour,
        "sleep_cycles": len(cycles),
        "cycles": cycles,
        "bouts": _describe_bouts(stages),
        "transition_probabilities": _divide_rows(totals["transitions"]),
    }


def compute_totals(stages: np.ndarray) -> dict[str, Any]:
    """The statistics of the AASM scoring manual, and the counts of transitions."""
    period = _cut_sleep_period(stages)
    asleep = _count_minutes(stages > W)
    time_in_bed = len(stages) * EPOCH_MIN
    stage_min = {name: count * EPOCH_MIN for name, count in count_stages(stages).items()}
    transitions = count_transitions(stages)
    awakenings = count_transitions(period[period != UNSCORED])[N1:, W].sum()

    wake_after_onset = None
    wake_in_period = None
    if asleep:
        onset = np.argmax(stages > W)
        wake_after_onset = _count_minutes(stages[onset:] == W)
        wake_in_period = _count_minutes(period == W)

    return {
        "time_in_bed_min": time_in_bed,
        "total_sleep_time_min": asleep,
        "sleep_period_min": len(period) * EPOCH_MIN,
        "sleep_efficiency_percent": _percent(asleep, time_in_bed),
        "sleep_latency_min": _find_latency(stages > W),
        "rem_latency_min": _find_latency(period == REM),
        "wake_after_sleep_onset_min": wake_after_onset,
        "wake_in_sleep_period_min": wake_in_period,
        "awakenings": int(awakenings),
        "stage_changes": int(transitions.sum() - transitions.trace()),
        "unscored_min": _count_minutes(stages == UNSCORED),
        "stage_min": stage_min,
        "stage_percent_of_sleep": {name: _percent(stage_min[name], asleep) for name in STAGES[N1:]},
        "transitions": {
            name: dict(zip(STAGES, row, strict=True))
            for name, row in zip(STAGES, transitions.tolist(), strict=True)
        },
    }


def count_transitions(stages: np.ndarray) -> np.ndarray:
    """`[from, to]` over pairs of neighbouring scored epochs."""
    return confusion_matrix(stages[:-1], stages[1:])


def find_runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The `[first, stop)` of each run of equal values."""
    if not len(values):
        return []
    changes = (np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()
    return list(zip([0, *changes], [*changes, len(values)], strict=True))


def find_cycles(stages: np.ndarray) -> list[dict[str, float]]:
    """Each NREM period with the REM period that follows it, after Feinberg and Floyd (1979)."""
    is_nrem = (stages > W) & (stages != REM)
    cycles: list[dict[str, float]] = []
    last_end = 0
    for first, stop in _find_rem_periods(stages, is_nrem):
        nrem_epochs = _measure_nrem_period(is_nrem[last_end:first])
        is_short = _count_minutes(stages[first:stop] == REM) < SHORTEST_REM_PERIOD_MIN
        if last_end and is_short:  # only the night's first REM period may be short
            continue
        if nrem_epochs * EPOCH_MIN >= SHORTEST_NREM_PERIOD_MIN:
            cycles.append(
                {
                    "start_min": (first - nrem_epochs) * EPOCH_MIN,
                    "nrem_period_min": nrem_epochs * EPOCH_MIN,
                    "rem_period_min": (stop - first) * EPOCH_MIN,
                }
            )
        last_end = stop
    return cycles


def _find_rem_periods(stages: np.ndarray, is_nrem: np.ndarray) -> list[tuple[int, int]]:
    """Bouts of REM, joined where no NREM period of full length lies between them."""
    periods: list[tuple[int, int]] = []
    for first, stop in find_runs(stages):
        if stages[first] != REM:
            continue
        if periods:
            nrem_epochs = _measure_nrem_period(is_nrem[periods[-1][1] : first])
            if nrem_epochs * EPOCH_MIN < SHORTEST_NREM_PERIOD_MIN:
                first = periods.pop()[0]
        periods.append((first, stop))
    return periods


def _measure_nrem_period(is_nrem: np.ndarray) -> int:
    """The epochs from the first of NREM sleep to the end."""
    if not is_nrem.any():
        return 0
    return len(is_nrem) - int(is_nrem.argmax())


def _cut_sleep_period(stages: np.ndarray) -> np.ndarray:
    asleep = np.flatnonzero(stages > W)
    if not len(asleep):
        return stages[:0]
    return stages[asleep[0] : asleep[-1] + 1]


def _find_latency(is_wanted: np.ndarray) -> float | None:
    if not is_wanted.any():
        return None
    return int(is_wanted.argmax()) * EPOCH_MIN


def _find_persistent_sleep(stages: np.ndarray) -> float | None:
    is_asleep = stages > W
    for first, stop in find_runs(is_asleep):
        if is_asleep[first] and (stop - first) * EPOCH_MIN >= PERSISTENT_SLEEP_MIN:
            return first * EPOCH_MIN
    return None


def _describe_bouts(stages: np.ndarray) -> dict[str, dict[str, float | None]]:
    runs = np.array(find_runs(stages), int).reshape(-1, 2)
    minutes = (runs[:, 1] - runs[:, 0]) * EPOCH_MIN
    bouts: dict[str, dict[str, float | None]] = {}
    for stage, name in enumerate(STAGES):
        own = minutes[stages[runs[:, 0]] == stage]
        bouts[name] = {"count": len(own), "mean_min": None, "median_min": None, "longest_min": None}
        if len(own):
            bouts[name]["mean_min"] = round(float(own.mean()), 4)
            bouts[name]["median_min"] = float(np.median(own))
            bouts[name]["longest_min"] = float(own.max())
    return bouts


def _divide_rows(transitions: dict[str, dict[str, int]]) -> dict[str, dict[str, float | None]]:
    probabilities: dict[str, dict[str, float | None]] = {}
    for origin, row in transitions.items():
        total = sum(row.values())
        probabilities[origin] = dict.fromkeys(row)
        if total:
            probabilities[origin] = {target: round(count / total, 6) for target, count in row.items()}
    return probabilities


def _count_minutes(is_counted: np.ndarray) -> float:
    return int(np.count_nonzero(is_counted)) * EPOCH_MIN


def _percent(part: float, whole: float) -> float | None:
    if not whole:
        return None
    return round(100 * part / whole, 2)
