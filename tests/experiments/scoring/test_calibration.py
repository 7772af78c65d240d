import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.calibration import calibration_curve
from sklearn.metrics import cohen_kappa_score

from experiments.scoring import calibration
from tests.experiments.harness.reporting.made_runs import blur, make_night


def make_case(seed, epochs=300):
    expert = make_night(seed, epochs)
    return blur(expert, 1.5, seed).astype(np.float64), expert


def test_reliability_is_scikit_learns_and_ece_its_weighted_gap():
    probabilities, expert = make_case(0)
    confidence = probabilities.max(axis=1)
    accuracy, mean = calibration_curve(probabilities.argmax(axis=1) == expert, confidence, n_bins=10)
    counts = np.histogram(confidence, np.linspace(0, 1, 11))[0]
    np.testing.assert_allclose(calibration.reliability(probabilities, expert).accuracy, accuracy)
    expected = np.sum(counts[counts > 0] * np.abs(accuracy - mean)) / len(expert)
    assert calibration.calibration_error(probabilities, expert) == pytest.approx(expected)


def test_brier_runs_from_0_to_2_and_skips_unscored_epochs():
    expert = np.array([0, 1, -1])
    assert calibration.brier_score(np.full((3, 5), 0.2), expert) == pytest.approx(0.8)
    assert calibration.brier_score(np.eye(5)[[0, 1, 2]], expert) == 0
    assert calibration.brier_score(np.eye(5)[[4, 4, 2]], expert) == 2


@given(st.integers(0, 1000), st.integers(40, 300))
def test_coverage_is_the_accuracy_of_the_most_confident_epochs(seed, epochs):
    probabilities, expert = make_case(seed, epochs)
    right = (probabilities.argmax(axis=1) == expert)[np.argsort(-probabilities.max(axis=1))]
    expected = [right[: -(-step * epochs // 20)].mean() for step in range(1, 21)]
    np.testing.assert_allclose(calibration.accuracy_by_coverage(probabilities, expert), expected)


def test_the_order_of_equally_confident_epochs_plays_no_part():
    probabilities = np.tile([0.6, 0.1, 0.1, 0.1, 0.1], (40, 1))
    expert = np.repeat([0, 1], 20)
    np.testing.assert_allclose(calibration.accuracy_by_coverage(probabilities, expert), 0.5)
    assert calibration.share_to_check(probabilities, expert) == pytest.approx(0.9)


@pytest.mark.parametrize("seed", range(3))
def test_checking_that_share_reaches_kappa_09_and_one_epoch_fewer_does_not(seed):
    probabilities, expert = make_case(seed)

    def kappa_after(checked):
        stages = probabilities.argmax(axis=1)
        doubtful = np.argsort(probabilities.max(axis=1))[:checked]
        stages[doubtful] = expert[doubtful]
        return cohen_kappa_score(expert, stages)

    checked = round(calibration.share_to_check(probabilities, expert) * len(expert))
    assert kappa_after(checked - 1) < 0.9 <= kappa_after(checked)


def test_bare_stages_have_no_calibration():
    assert calibration.score_confidence(np.eye(5)[[0, 1, 2]], np.array([0, 1, 1])) == {}
