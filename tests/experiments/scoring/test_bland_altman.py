import json

import numpy as np
import pytest
import scipy.stats

from experiments.scoring.bland_altman import bland_altman, expected_differences

REFERENCE = np.linspace(100, 500, 60)
NOISE = np.random.default_rng(3).normal(size=60)


def test_a_constant_bias_has_the_t_interval_and_limits_of_196_sd():
    differences = 5 + 10 * NOISE
    figures = bland_altman(REFERENCE, REFERENCE + differences)
    assert (figures["proportional"], figures["heteroscedastic"]) == (None, None)
    assert figures["upper"] == pytest.approx(differences.mean() + 1.96 * differences.std(ddof=1))
    expected = scipy.stats.ttest_1samp(differences, 0).confidence_interval()
    assert figures["intervals"]["bias"] == pytest.approx(list(expected))


def test_a_proportional_bias_is_scipys_line():
    differences = 40 - 0.2 * REFERENCE + 10 * NOISE
    trend = bland_altman(REFERENCE, REFERENCE + differences)["proportional"]
    line = scipy.stats.linregress(REFERENCE, differences)
    residuals = differences - line.intercept - line.slope * REFERENCE
    assert [trend["intercept"], trend["slope"]] == pytest.approx([line.intercept, line.slope])
    assert trend["slope_interval"][1] == pytest.approx(
        line.slope + scipy.stats.t.ppf(0.975, 58) * line.stderr
    )
    assert trend["margin"] == pytest.approx(1.96 * residuals.std(ddof=1))
    expected = scipy.stats.bootstrap(
        (residuals,), lambda sample, axis: 1.96 * sample.std(axis=axis, ddof=1), method="basic", rng=0
    )
    assert trend["margin_interval"] == pytest.approx(list(expected.confidence_interval), rel=0.03)


def test_limits_that_widen_hold_95_percent_at_both_ends():
    reference = np.linspace(10, 500, 4000)
    differences = 0.1 * reference * np.random.default_rng(0).normal(size=4000)
    bias, margin = expected_differences(bland_altman(reference, reference + differences), reference)
    inside = np.abs(differences - bias) < margin
    assert [inside[:1000].mean(), inside[-1000:].mean()] == pytest.approx([0.95, 0.95], abs=0.025)


def test_skewed_differences_get_limits_from_logarithms():
    other = REFERENCE + np.exp(2 * NOISE)
    ratio = np.exp(1.96 * np.std(np.log(other / REFERENCE), ddof=1))
    figures = bland_altman(REFERENCE, other)["not_normal"]
    assert figures["margin_per_reference"] == pytest.approx(2 * (ratio - 1) / (ratio + 1), rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("reference", "other", "bias", "sd"),
    [
        ([np.nan, 1], [1, np.nan], None, None),
        ([1, np.nan], [3, 1], 2, None),
        ([4] * 6, [5] * 6, 1, 0),
        ([0] * 6, [0, 0, 0, 2, 2, 2], 1, 1.2**0.5),
    ],
)
def test_missing_and_constant_values_give_what_can_be_said(reference, other, bias, sd):
    figures = bland_altman(np.array(reference, float), np.array(other, float))
    assert json.loads(json.dumps(figures, allow_nan=False)) == figures
    assert [figures["bias"], figures["sd"]] == pytest.approx([bias, sd])
