"""Does a model's confidence mean anything? Confidence is the largest of an epoch's probabilities.

Each function takes probabilities `[epochs, 5]` and the expert's stages. Unscored epochs do not count.
"""

from typing import Any, NamedTuple

import numpy as np

from preprocessing.stages import STAGES, UNSCORED

BINS = 10
TARGET_KAPPA = 0.9
COVERAGE_STEPS = 20
_SUM_TOLERANCE = 0.02  # tables hold rounded probabilities


class Reliability(NamedTuple):
    """An entry for each tenth of the confidence scale that holds epochs."""

    epochs: np.ndarray
    confidence: np.ndarray  # their mean
    accuracy: np.ndarray


def has_confidence(probabilities: np.ndarray) -> bool:
    """False for bare stages, which are stored as zeros and ones, and for values that are no probabilities."""
    sum_to_one = np.allclose(probabilities.sum(axis=1), 1, atol=_SUM_TOLERANCE)
    return bool(sum_to_one and probabilities.min() >= 0 and probabilities.max(axis=1).min() < 1)


def reliability(probabilities: np.ndarray, expert: np.ndarray) -> Reliability:
    confidence, right = _judge(probabilities, expert)
    bins = np.minimum((confidence * BINS).astype(int), BINS - 1)
    epochs = np.bincount(bins)
    held = epochs > 0
    return Reliability(
        epochs=epochs[held],
        confidence=np.bincount(bins, confidence)[held] / epochs[held],
        accuracy=np.bincount(bins, right)[held] / epochs[held],
    )


def calibration_error(probabilities: np.ndarray, expert: np.ndarray) -> float:
    """The expected calibration error (ECE): the mean distance between confidence and accuracy."""
    bins = reliability(probabilities, expert)
    return float(np.average(np.abs(bins.confidence - bins.accuracy), weights=bins.epochs))


def brier_score(probabilities: np.ndarray, expert: np.ndarray) -> float:
    """The mean of Σ(p − one-hot)², from 0 to 2. Equal probabilities for all five stages give 0.8."""
    scored = expert != UNSCORED
    errors = probabilities[scored] - np.eye(len(STAGES))[expert[scored]]
    return float(np.square(errors).sum(axis=1).mean())


def accuracy_by_coverage(probabilities: np.ndarray, expert: np.ndarray) -> np.ndarray:
    """`[COVERAGE_STEPS]`: the accuracy of the most confident 5 %, 10 %, … 100 % of the epochs."""
    confidence, right = _judge(probabilities, expert)
    hits = _running_sum(right, order_by=-confidence)
    steps = np.arange(1, COVERAGE_STEPS + 1)
    kept = np.ceil(steps * len(right) / COVERAGE_STEPS).astype(int)
    return hits[kept] / kept


def share_to_check(probabilities: np.ndarray, expert: np.ndarray) -> float:
    """The share of epochs that a person must check, the least confident first, to reach `TARGET_KAPPA`.

    A checked epoch is taken to get the expert's stage.
    """
    confidence, right = _judge(probabilities, expert)
    scored = expert != UNSCORED
    truth = expert[scored]
    predicted = probabilities[scored].argmax(axis=1)
    count = len(truth)

    # Kappa is (observed − chance) / (1 − chance). Both are sums over the epochs, so each check adds to them.
    prevalence = np.bincount(truth, minlength=len(STAGES)) / count
    observed = (right.sum() + _running_sum(~right, order_by=confidence)) / count
    chance_gained = _running_sum(prevalence[truth] - prevalence[predicted], order_by=confidence)
    chance = (prevalence[predicted].sum() + chance_gained) / count
    reached = observed - chance >= TARGET_KAPPA * (1 - chance) - 1e-12
    return float(reached.argmax() / count)


def score_confidence(probabilities: np.ndarray, expert: np.ndarray) -> dict[str, Any]:
    """`calibration` and `coverage`, for JSON. It is empty where there are no probabilities."""
    if not has_confidence(probabilities):
        return {}
    bins = reliability(probabilities, expert)
    return {
        "calibration": {
            "ece": calibration_error(probabilities, expert),
            "brier": brier_score(probabilities, expert),
            "reliability": {name: values.tolist() for name, values in bins._asdict().items()},
        },
        "coverage": {
            "share": [step / COVERAGE_STEPS for step in range(1, COVERAGE_STEPS + 1)],
            "accuracy": accuracy_by_coverage(probabilities, expert).tolist(),
            "target_kappa": TARGET_KAPPA,
            "share_to_check": share_to_check(probabilities, expert),
        },
    }


def _judge(probabilities: np.ndarray, expert: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each scored epoch's confidence, and whether its stage is right."""
    scored = expert != UNSCORED
    confidence = probabilities.max(axis=1)[scored]
    right = (probabilities.argmax(axis=1) == expert)[scored]
    return confidence, right


def _running_sum(values: np.ndarray, *, order_by: np.ndarray) -> np.ndarray:
    """Entry k is the sum of the first k values. Ties share their mean, so that their order plays no part."""
    _, tie, sizes = np.unique(order_by, return_inverse=True, return_counts=True)
    means = np.bincount(tie, values) / sizes
    return np.concatenate([[0], np.cumsum(np.repeat(means, sizes))])
