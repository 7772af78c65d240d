"""Scores, all computed from confusion matrices with the expert in rows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from preprocessing.stages import STAGES, UNSCORED

RESAMPLES = 2000


def confusion_matrix(expert: np.ndarray, predicted: np.ndarray, *, classes: int = len(STAGES)) -> np.ndarray:
    """Always `classes` by `classes`. Epochs that either side left unscored do not count."""
    both = (expert != UNSCORED) & (predicted != UNSCORED)
    cells = expert[both].astype(np.int64) * classes + predicted[both]
    return np.bincount(cells, minlength=classes**2).reshape(classes, classes)


# Each of these takes any stack of matrices `[..., classes, classes]`, and gives NaN where it is undefined.


def accuracy(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion).sum(-1), confusion.sum((-2, -1)))


def recall(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion), confusion.sum(-1))


def precision(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion), confusion.sum(-2))


def specificity(confusion: np.ndarray) -> np.ndarray:
    others = confusion.sum((-2, -1))[..., None] - confusion.sum(-1)
    return 1 - _ratio(confusion.sum(-2) - _hits(confusion), others)


def f1(confusion: np.ndarray) -> np.ndarray:
    return _ratio(2 * _hits(confusion), confusion.sum(-1) + confusion.sum(-2))


def macro_f1(confusion: np.ndarray) -> np.ndarray:
    """The mean over the stages that the expert or the model used, as in scikit-learn."""
    scores = f1(confusion)
    return _ratio(np.nansum(scores, axis=-1), np.isfinite(scores).sum(-1))


def kappa(confusion: np.ndarray) -> np.ndarray:
    chance = _ratio((confusion.sum(-1) * confusion.sum(-2)).sum(-1), confusion.sum((-2, -1)) ** 2)
    return _ratio(accuracy(confusion) - chance, 1 - chance)


Metric = Callable[[np.ndarray], np.ndarray]
OVERALL: dict[str, Metric] = {"accuracy": accuracy, "macro_f1": macro_f1, "kappa": kappa}
PER_STAGE: dict[str, Metric] = {
    "f1": f1,
    "precision": precision,
    "recall": recall,
    "specificity": specificity,
}


def overall_scores(confusion: np.ndarray) -> dict[str, float | None]:
    return {name: defined(metric(confusion)) for name, metric in OVERALL.items()}


def score(confusion: np.ndarray) -> dict[str, Any]:
    """Every score of one 5 by 5 matrix, as fractions for JSON. An undefined one is None."""
    per_stage = {
        name: dict(zip(STAGES, map(defined, metric(confusion)), strict=True))
        for name, metric in PER_STAGE.items()
    }
    return {**overall_scores(confusion), **per_stage, "confusion": confusion.tolist()}


def resample_subjects(confusions: np.ndarray) -> np.ndarray:
    """Pooled matrices of bootstrap samples of `[subjects, 5, 5]`. The draws are the same at every call."""
    count = len(confusions)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), size=RESAMPLES)
    return np.tensordot(draws, confusions, axes=1)


def interval(samples: np.ndarray) -> list[float] | None:
    """The central 95 % of bootstrap samples."""
    finite = samples[np.isfinite(samples)]
    return np.percentile(finite, [2.5, 97.5]).tolist() if len(finite) else None


def bootstrap_intervals(confusions: np.ndarray) -> dict[str, Any]:
    """95 % intervals over subjects, whose epochs are far from independent. One subject gives none."""
    if len(confusions) < 2:
        return {}
    pooled = resample_subjects(confusions)
    return {
        **{name: interval(metric(pooled)) for name, metric in OVERALL.items()},
        **{
            name: dict(zip(STAGES, map(interval, metric(pooled).T), strict=True))
            for name, metric in PER_STAGE.items()
        },
    }


def defined(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _hits(confusion: np.ndarray) -> np.ndarray:
    return np.diagonal(confusion, axis1=-2, axis2=-1)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator == 0, np.nan, denominator)
