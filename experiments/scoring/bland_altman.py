"""How far one measurement is from another, after Menghini et al. (2021), Sleep 44(2), zsaa170.

For each night, d is the other measurement minus the reference, and x is the reference.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from experiments.scoring.agreement import FEWEST_SUBJECTS, RESAMPLES

Z_95 = 1.96
# The mean of |r| is √(2/π) of a normal r's SD, so limits from absolute residuals need 1.96 √(π/2).
Z_95_FROM_ABSOLUTE = 2.46
_LOG_OFFSET = 0.0001  # lets a value of zero have a logarithm
_ROUNDING = 1e-9


class _Line(NamedTuple):
    intercept: float
    slope: float


def bland_altman(reference: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """The figures of one statistic, for JSON. A night counts if it has both values; NaN marks a missing one.

    `bias`, `sd`, `lower` and `upper` are always the plain ones: mean(d), SD(d) and the mean ± 1.96 SD. Where
    the bias or the spread depends on x, `proportional` or `heteroscedastic` holds the line to use instead.
    What too few nights cannot give is None.
    """
    both = np.isfinite(reference) & np.isfinite(other)
    reference = reference[both]
    other = other[both]
    differences = other - reference
    figures: dict[str, Any] = dict.fromkeys(("bias", "sd", "lower", "upper", "reference_mean"))
    figures["nights"] = len(differences)
    figures |= dict.fromkeys(("intervals", "proportional", "heteroscedastic", "not_normal"))
    if len(differences) >= 1:
        figures["bias"] = float(differences.mean())
        figures["reference_mean"] = float(reference.mean())
    if len(differences) >= 2:
        figures["sd"] = float(differences.std(ddof=1))
        figures["lower"], figures["upper"] = _around(figures["bias"], Z_95 * figures["sd"])
    if len(differences) >= FEWEST_SUBJECTS and figures["sd"] > _ROUNDING:
        figures["intervals"] = _plain_intervals(figures)
        figures |= _test_for_trends(reference, differences)
        figures["not_normal"] = _test_normality(reference, other)
    return figures


def expected_differences(figures: dict[str, Any], reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bias, and its distance to each limit of agreement, at these values of the reference."""
    bias = np.full(len(reference), figures["bias"])
    margin = np.full(len(reference), Z_95 * (figures["sd"] or 0))
    trend = figures["proportional"]
    if trend:
        bias = trend["intercept"] + trend["slope"] * reference
        margin = np.full(len(reference), trend["margin"])
    spread = figures["heteroscedastic"]
    if spread:
        margin = Z_95_FROM_ABSOLUTE * np.maximum(spread["intercept"] + spread["slope"] * reference, 0)
    return bias, margin


def _plain_intervals(figures: dict[str, Any]) -> dict[str, list[float]]:
    nights = figures["nights"]
    margin = _critical_t(nights - 1) * figures["sd"] / np.sqrt(nights)
    return {
        "bias": _around(figures["bias"], margin),
        "lower": _around(figures["lower"], margin * np.sqrt(3)),
        "upper": _around(figures["upper"], margin * np.sqrt(3)),
    }


def _test_for_trends(reference: np.ndarray, differences: np.ndarray) -> dict[str, Any]:
    """Does the bias depend on the reference, and does the spread around it?"""
    if np.ptp(reference) < _ROUNDING:
        return {}
    trends: dict[str, Any] = {}
    line, slope_interval, residuals = _regress(differences, reference)
    if _excludes_zero(slope_interval):
        margin = Z_95 * residuals.std(ddof=1)
        trends["proportional"] = line._asdict() | {
            "slope_interval": slope_interval,
            "margin": float(margin),
            "margin_interval": _basic_interval(margin, Z_95 * _resampled_sd(residuals)),
        }
    line, slope_interval, _ = _regress(np.abs(residuals), reference)
    if _excludes_zero(slope_interval):
        trends["heteroscedastic"] = line._asdict() | {"slope_interval": slope_interval}
    return trends


def _test_normality(reference: np.ndarray, other: np.ndarray) -> dict[str, Any] | None:
    """If Shapiro-Wilk rejects normal differences: a bootstrap interval, and limits from logarithms."""
    differences = other - reference
    p_value = scipy.stats.shapiro(differences[:5000]).pvalue  # its p holds up to that size
    if p_value > 0.05:
        return None
    resampled_bias = _resample_mean(differences)
    log_ratios = np.log(other + _LOG_OFFSET) - np.log(reference + _LOG_OFFSET)
    return {
        "p_value": float(p_value),
        "bias_interval": _basic_interval(differences.mean(), resampled_bias),
        "margin_per_reference": float(2 * np.tanh(Z_95 / 2 * log_ratios.std(ddof=1))),
    }


def _regress(y: np.ndarray, x: np.ndarray) -> tuple[_Line, list[float], np.ndarray]:
    """Least squares: the line, the 95 % interval of its slope, and the residuals."""
    centred = x - x.mean()
    slope = centred @ y / (centred @ centred)
    intercept = y.mean() - slope * x.mean()
    residuals = y - intercept - slope * x
    freedom = len(x) - 2
    standard_error = np.sqrt(residuals @ residuals / freedom / (centred @ centred))
    slope_interval = _around(slope, _critical_t(freedom) * standard_error)
    return _Line(float(intercept), float(slope)), slope_interval, residuals


def _resampled_sd(values: np.ndarray) -> np.ndarray:
    count = len(values)
    variances = _resample_mean(values**2) - _resample_mean(values) ** 2
    return np.sqrt(np.maximum(variances, 0) * count / (count - 1))


def _resample_mean(values: np.ndarray) -> np.ndarray:
    """The mean of each bootstrap sample. Single precision is far finer than the sampling's own error."""
    sums = _draw_nights(len(values)) @ values.astype(np.float32)
    return sums.astype(np.float64) / len(values)


@functools.lru_cache(maxsize=4)
def _draw_nights(count: int) -> np.ndarray:
    """`[RESAMPLES, count]`: how often each sample holds each night.

    Statistics differ in their number of nights, so this is drawn too often for the slower `draw_subjects`.
    """
    drawn = np.random.default_rng(0).integers(count, size=(RESAMPLES, count), dtype=np.int32)
    return np.array([np.bincount(sample, minlength=count) for sample in drawn], np.float32)


def _basic_interval(estimate: float, resampled: np.ndarray) -> list[float]:
    """The basic bootstrap interval: the percentiles, mirrored at the estimate."""
    return (2 * estimate - np.percentile(resampled, [97.5, 2.5])).tolist()


def _critical_t(freedom: int) -> float:
    return float(scipy.special.stdtrit(freedom, 0.975))


def _around(centre: float, margin: float) -> list[float]:
    return [float(centre - margin), float(centre + margin)]


def _excludes_zero(bounds: list[float]) -> bool:
    return bounds[0] > _ROUNDING or bounds[1] < -_ROUNDING
