"""What a run measures beyond the usual scores: short recordings, and the confidence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from experiments.context_net.calibration import calibration_error, reliability
from experiments.scoring.agreement import confusion_matrix, overall_scores
from preprocessing.stages import UNSCORED

if TYPE_CHECKING:
    from experiments.harness.running.run_folder import Run


class ConfidenceCurves(NamedTuple):
    confidence: np.ndarray  # the mean of each tenth of the scale
    accuracy: np.ndarray  # of those epochs
    errors_found: np.ndarray  # the share of all errors up to each epoch, least confident first


def summarise(run: Run) -> dict[str, Any]:
    naps = np.concatenate([fold.details["context"]["nap_stages"] for fold in run.folds])
    scores = {
        "naps": overall_scores(confusion_matrix(run.pooled("expert"), naps)),
        "calibration_error": calibration_error(run.probabilities("context"), run.pooled("expert")),
        "temperatures": [float(fold.details["context"]["temperature"]) for fold in run.folds],
    }
    return {"variants": {"context": scores}}


def score_whole_nights(run: Run) -> dict[str, float | None]:
    return overall_scores(confusion_matrix(run.pooled("expert"), run.probabilities("context").argmax(axis=1)))


def confidence_curves(run: Run) -> ConfidenceCurves:
    scored = run.pooled("expert") != UNSCORED
    probabilities, expert = run.probabilities("context")[scored], run.pooled("expert")[scored]
    wrong = (probabilities.argmax(axis=1) != expert)[np.argsort(probabilities.max(axis=1))]
    return ConfidenceCurves(*reliability(probabilities, expert)[1:], wrong.cumsum() / max(wrong.sum(), 1))
