"""The "accuracy" of Lekah et al. (section 3.4)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.scoring import agreement
from preprocessing.stages import STAGES

if TYPE_CHECKING:
    from experiments.harness.running.run_folder import Run


def stage_accuracy(confusion: np.ndarray) -> np.ndarray:
    """Each stage's accuracy against all the others taken as one."""
    mistakes = confusion.sum(axis=0) + confusion.sum(axis=1) - 2 * np.diagonal(confusion)
    return 1 - mistakes / (confusion.sum() or np.nan)


def summarise(run: Run) -> dict[str, Any]:
    variants = {}
    for variant in run.variants:
        accuracies = stage_accuracy(np.sum(list(run.confusions(variant).values()), axis=0))
        variants[variant] = {
            "one_vs_rest_accuracy": agreement.defined(accuracies.mean()),
            "stage_accuracy": dict(zip(STAGES, map(agreement.defined, accuracies), strict=True)),
        }
    return {"variants": variants}
