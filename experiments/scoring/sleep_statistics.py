"""A night's sleep statistics, by the definitions of the AASM scoring manual."""

from typing import Any

import numpy as np

from experiments.scoring.agreement import confusion_matrix
from preprocessing.stages import EPOCH_S, REM, STAGES, UNSCORED, W, count_stages

EPOCH_MIN = EPOCH_S / 60


def compute_statistics(stages: np.ndarray) -> dict[str, Any]:
    """From the stages between lights off and lights on. What a night does not define is None."""
    asleep = np.flatnonzero(stages > W)
    onset, end = (asleep[0], asleep[-1] + 1) if len(asleep) else (0, 0)
    period = stages[onset:end]
    rem = np.flatnonzero(period == REM)
    counts = count_stages(stages)
    transitions = count_transitions(stages)

    def after_onset(epochs: Any) -> float | None:
        return float(epochs * EPOCH_MIN) if len(asleep) else None

    return {
        "time_in_bed_min": len(stages) * EPOCH_MIN,
        "total_sleep_time_min": len(asleep) * EPOCH_MIN,
        "sleep_period_min": len(period) * EPOCH_MIN,
        "sleep_efficiency_percent": _percent(len(asleep), len(stages)),
        "sleep_latency_min": after_onset(onset),
        "rem_latency_min": after_onset(rem[0]) if len(rem) else None,
        "wake_after_sleep_onset_min": after_onset(np.count_nonzero(stages[onset:] == W)),
        "wake_in_sleep_period_min": after_onset(np.count_nonzero(period == W)),
        "awakenings": int(count_transitions(period[period != UNSCORED])[W + 1 :, W].sum()),
        "stage_changes": int(transitions.sum() - transitions.trace()),
        "unscored_min": int(np.count_nonzero(stages == UNSCORED)) * EPOCH_MIN,
        "stage_min": {name: count * EPOCH_MIN for name, count in counts.items()},
        "stage_percent_of_sleep": {name: _percent(counts[name], len(asleep)) for name in STAGES[W + 1 :]},
        "transitions": {
            name: dict(zip(STAGES, row, strict=True))
            for name, row in zip(STAGES, transitions.tolist(), strict=True)
        },
    }


def count_transitions(stages: np.ndarray) -> np.ndarray:
    """`[from, to]` over pairs of neighbouring scored epochs."""
    return confusion_matrix(stages[:-1], stages[1:])


def _percent(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 2) if whole else None
