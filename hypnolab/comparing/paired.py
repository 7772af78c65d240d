"""Is one variant better than another on the same subjects?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from experiments.scoring import agreement
from hypnolab.comparing.groups import Group


@dataclass(frozen=True, kw_only=True)
class Pair:
    """`first` minus `second`, with 95 % intervals from resampling the same subjects for both."""

    data: str
    first: str
    second: str
    subjects: int
    differences: Mapping[str, float | None]
    intervals: Mapping[str, Sequence[float] | None]
    p_value: float  # Wilcoxon's signed-rank test, two-sided, on each subject's accuracy
    p_holm: float  # corrected for all the pairs of its group


def pair_variants(group: Group) -> list[Pair]:
    """Every pair of the group's runs' variants. One subject allows no test."""
    tested = [(entry.method, entry.confusions) for entry in group.entries if entry.confusions is not None]
    if len(tested) < 2 or len(tested[0][1]) < 2:
        return []
    pairs = list(combinations(tested, 2))
    p_values = np.array([_signed_rank_test(first, second) for (_, first), (_, second) in pairs])
    resampled = {name: agreement.resample_subjects(confusions) for name, confusions in tested}
    return [
        Pair(
            data=group.data,
            first=name,
            second=other_name,
            subjects=len(first),
            differences={
                key: agreement.defined(metric(first.sum(axis=0)) - metric(second.sum(axis=0)))
                for key, metric in agreement.OVERALL.items()
            },
            intervals={
                key: agreement.interval(metric(resampled[name]) - metric(resampled[other_name]))
                for key, metric in agreement.OVERALL.items()
            },
            p_value=float(p_value),
            p_holm=float(corrected),
        )
        for ((name, first), (other_name, second)), p_value, corrected in zip(
            pairs, p_values, holm(p_values), strict=True
        )
    ]


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _signed_rank_test(first: np.ndarray, second: np.ndarray) -> float:
    from scipy.stats import wilcoxon

    # From counts, so that equal differences tie exactly.
    differences = np.trace(first - second, axis1=1, axis2=2) / np.maximum(first.sum(axis=(1, 2)), 1)
    return float(wilcoxon(differences).pvalue) if differences.any() else 1.0
