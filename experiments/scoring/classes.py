"""Fewer classes than the five stages, as wearables and older studies use.

A hypnogram of fewer classes keeps the usual codes: light sleep, NREM and sleep are all written as N2.
"""

from typing import Any

import numpy as np

from experiments.scoring import agreement
from preprocessing.stages import N1, N2, N3, REM, STAGES, UNSCORED, W

# By the number of classes: the name of each class, and the code that stands for it.
CLASSES = {
    5: dict(zip(STAGES, (W, N1, N2, N3, REM), strict=True)),
    4: {"W": W, "light": N2, "deep": N3, "REM": REM},
    3: {"W": W, "NREM": N2, "REM": REM},
    2: {"W": W, "sleep": N2},
}
# What becomes of W, N1, N2, N3 and REM.
_MERGED = {
    5: (W, N1, N2, N3, REM),
    4: (W, N2, N2, N3, REM),
    3: (W, N2, N2, N2, REM),
    2: (W, N2, N2, N2, N2),
}


def merge_stages(stages: np.ndarray, classes: int) -> np.ndarray:
    """The same hypnogram in so many classes."""
    if classes == len(STAGES):
        return stages
    table = np.array([*_MERGED[classes], UNSCORED], np.int8)  # the index −1 finds the last entry
    return table[stages]


def score_in_classes(confusion: np.ndarray, classes: int) -> dict[str, Any]:
    """Every score of a 5 by 5 matrix, once its stages are merged into so many classes."""
    names = tuple(CLASSES[classes])
    membership = np.equal.outer(list(CLASSES[classes].values()), _MERGED[classes]).astype(int)
    merged = membership @ confusion @ membership.T
    scores = agreement.score(merged, names)
    return {"classes": list(names), **scores, "confusion_percent": agreement.confusion_in_percent(merged)}
