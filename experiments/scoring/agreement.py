"""Scores, all computed from confusion matrices with the expert in rows."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from preprocessing.stages import STAGES, UNSCORED

RESAMPLES = 2000
# Resampling fewer subjects gives an interval that is far too narrow: two give hardly any width at all.
FEWEST_SUBJECTS = 5


def confusion_matrix(expert: np.ndarray, predicted: np.ndarray, *, classes: int = len(STAGES)) -> np.ndarray:
    """Always `classes` by `classes`. Epochs that either side left unscored do not count."""
    labels = classes + 1  # to count the unscored too, and then drop them, is quicker than to pick them out
    cells = (expert.astype(np.int64) - UNSCORED) * labels + predicted - UNSCORED
    return np.bincount(cells, minlength=labels**2).reshape(labels, labels)[1:, 1:]


def confusions_by_group(expert: np.ndarray, predicted: np.ndarray, group: np.ndarray) -> np.ndarray:
    """`[groups, 5, 5]`, where `group` numbers each epoch's night or subject from 0."""
    both = (expert != UNSCORED) & (predicted != UNSCORED)
    shape = (int(group.max()) + 1, len(STAGES), len(STAGES))
    cells = np.ravel_multi_index((group[both], expert[both], predicted[both]), shape)
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


# Each of these takes any stack of matrices `[..., classes, classes]`, and gives NaN where it is undefined.


def accuracy(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion).sum(-1), confusion.sum((-2, -1)))


def recall(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion), confusion.sum(-1))


def precision(confusion: np.ndarray) -> np.ndarray:
    return _ratio(_hits(confusion), confusion.sum(-2))


def specificity(confusion: np.ndarray) -> np.ndarray:
    others = confusion.sum((-2, -1))[..., None] - confusion.sum(-1)
    false_alarms = confusion.sum(-2) - _hits(confusion)
    return 1 - _ratio(false_alarms, others)


def f1(confusion: np.ndarray) -> np.ndarray:
    return _ratio(2 * _hits(confusion), confusion.sum(-1) + confusion.sum(-2))


def macro_f1(confusion: np.ndarray) -> np.ndarray:
    """The mean over the stages that the expert or the model used, as in scikit-learn."""
    scores = f1(confusion)
    return _ratio(np.nansum(scores, axis=-1), np.isfinite(scores).sum(-1))


def weighted_f1(confusion: np.ndarray) -> np.ndarray:
    """The mean in which each stage counts by the expert's epochs of it."""
    support = confusion.sum(-1)
    return _ratio(np.nansum(support * f1(confusion), axis=-1), support.sum(-1))


def kappa(confusion: np.ndarray) -> np.ndarray:
    chance = _ratio((confusion.sum(-1) * confusion.sum(-2)).sum(-1), confusion.sum((-2, -1)) ** 2)
    return _ratio(accuracy(confusion) - chance, 1 - chance)


def row_shares(confusion: np.ndarray) -> np.ndarray:
    """Each count as a share of the expert's epochs of that stage."""
    return _ratio(confusion, confusion.sum(-1, keepdims=True))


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


def score(confusion: np.ndarray, names: tuple[str, ...] = STAGES) -> dict[str, Any]:
    """Every score of one matrix, as fractions for JSON. An undefined one is None."""
    scores: dict[str, Any] = overall_scores(confusion)
    for name, metric in PER_STAGE.items():
        scores[name] = dict(zip(names, map(defined, metric(confusion)), strict=True))
    scores["confusion"] = confusion.tolist()
    return scores


def confusion_in_percent(confusion: np.ndarray) -> list[list[float | None]]:
    """Each row sums to 100. That of a stage which the expert never used is None throughout."""
    percent = np.round(100 * row_shares(confusion), 2)
    return [[defined(value) for value in row] for row in percent]


@functools.lru_cache(maxsize=2)
def draw_subjects(count: int) -> np.ndarray:
    """`[RESAMPLES, count]`: how often each bootstrap sample holds each subject. It never changes."""
    generator = np.random.default_rng(0)
    return generator.multinomial(count, np.full(count, 1 / count), size=RESAMPLES).astype(np.float64)


def resample_subjects(confusions: np.ndarray) -> np.ndarray:
    """The pooled matrices of bootstrap samples of `[subjects, 5, 5]`. Too few subjects give no sample."""
    if len(confusions) < FEWEST_SUBJECTS:
        return confusions[:0]
    return np.tensordot(draw_subjects(len(confusions)), confusions, axes=1)


def interval(samples: np.ndarray) -> list[float] | None:
    """The central 95 % of bootstrap samples."""
    finite = samples[np.isfinite(samples)]
    if not len(finite):
        return None
    return np.percentile(finite, [2.5, 97.5]).tolist()


def overall_intervals(confusions: np.ndarray) -> dict[str, list[float] | None]:
    pooled = resample_subjects(confusions)
    return {name: interval(metric(pooled)) for name, metric in OVERALL.items()}


def bootstrap_intervals(confusions: np.ndarray) -> dict[str, Any]:
    """95 % intervals over subjects, whose epochs are far from independent. With too few, each is None."""
    pooled = resample_subjects(confusions)
    intervals: dict[str, Any] = {name: interval(metric(pooled)) for name, metric in OVERALL.items()}
    for name, metric in PER_STAGE.items():
        intervals[name] = dict(zip(STAGES, map(interval, metric(pooled).T), strict=True))
    return intervals


def defined(value: Any) -> float | None:
    """A number for JSON, which has no NaN."""
    return float(value) if math.isfinite(value) else None


def _hits(confusion: np.ndarray) -> np.ndarray:
    return np.diagonal(confusion, axis1=-2, axis2=-1)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator == 0, np.nan, denominator)
