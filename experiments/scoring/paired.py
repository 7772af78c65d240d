"""Is one method better than another on the same subjects?"""

import numpy as np
import scipy

_DECIMALS = 12  # equal differences must tie, whatever the rounding
_LARGEST_EXACT = 50


def signed_rank_test(differences: np.ndarray) -> float:
    """Wilcoxon's two-sided p, from each subject's difference. Zero and undefined ones do not count.

    Up to 50 subjects it is exact, with ties too. There SciPy would try every pattern of signs or approximate.
    """
    differences = _counted(differences)
    if not len(differences):
        return 1.0
    if len(differences) > _LARGEST_EXACT:
        return float(scipy.stats.wilcoxon(differences).pvalue)

    ranks = (2 * scipy.stats.rankdata(np.abs(differences))).astype(int)  # doubled, as ties give halves
    # The chance of each sum of the positive ranks, if every sign is the toss of a coin.
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller_sum = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return min(1.0, float(2 * chances[: smaller_sum + 1].sum()))


def count_wins(differences: np.ndarray) -> tuple[int, int]:
    """The subjects whose difference is above zero, and those below."""
    differences = _counted(differences)
    return int(np.sum(differences > 0)), int(np.sum(differences < 0))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's correction for a family of tests."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _counted(differences: np.ndarray) -> np.ndarray:
    rounded = np.round(differences[np.isfinite(differences)], _DECIMALS)
    return rounded[rounded != 0]
