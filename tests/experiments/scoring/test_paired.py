import itertools

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from experiments.scoring.paired import count_wins, holm, signed_rank_test


@pytest.mark.parametrize("subjects", [2, 6, 20, 50, 80])
def test_without_ties_the_test_is_scipys(subjects):
    differences = np.random.default_rng(subjects).normal(0.3, size=subjects)
    assert signed_rank_test(differences) == pytest.approx(scipy.stats.wilcoxon(differences).pvalue)


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=9))
def test_with_ties_and_zeros_it_counts_every_pattern_of_signs(values):
    differences = np.array([value for value in values if value])
    ranks = scipy.stats.rankdata(np.abs(differences))
    sums = [np.dot(signs, ranks) for signs in itertools.product((-1, 1), repeat=len(ranks))]
    expected = np.mean(np.abs(sums) >= abs(np.sign(differences) @ ranks))
    assert signed_rank_test(np.array(values) / 10) == pytest.approx(expected)


def test_rounding_and_undefined_differences_neither_win_nor_lose():
    assert count_wins(np.array([0.1 + 0.2 - 0.3, np.nan, 0.1, -0.1, -0.2])) == (1, 2)


def test_holms_correction():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])
