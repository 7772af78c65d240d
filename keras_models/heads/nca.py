"""Feature weighting by neighbourhood component analysis, with the objective and defaults of MATLAB's fscnca.

The n × n × features differences are never stored. Two compiled loops form them as they sum them, a
cache-sized block of rows at a time.
"""

import math
from typing import Self

import numba
import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

LBFGS_MAX_SAMPLES = 1000
_BLOCK_BYTES = 256 * 1024
_SGD_BATCH = 10
_SGD_PASSES = 5
_SGD_MAX_STEPS = 10_000
_TUNING_SAMPLES = 100
_TUNING_STEPS = 20
_TUNING_FIRST_RATE = 0.1

# Vectorised and on one thread, so a machine always gives the same sums.
_compile = numba.njit(fastmath={"reassoc", "contract", "nsz"}, nogil=True)


class NcaObjective:
    """f(w) and its gradient, in the precision of `features`. Given `rows`, the mean is over those only."""

    def __init__(
        self, features: np.ndarray, labels: np.ndarray, *, regularisation: float, length_scale: float = 1.0
    ) -> None:
        self.features = np.ascontiguousarray(features)
        self.labels = labels
        self.regularisation = regularisation
        self.length_scale = length_scale
        self._block_rows = max(1, _BLOCK_BYTES // self.features[0].nbytes)

    def __call__(self, weights: np.ndarray, rows: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        symmetric = rows is None  # then each pair is visited once, as i < j
        if rows is None:
            rows = np.arange(len(self.labels))

        # The value: how often a soft nearest neighbour has another class.
        distances = np.zeros((len(rows), len(self.labels)))
        factors = self._round(weights**2 / self.length_scale)
        _sum_over_features(self.features, rows, factors, self._block_rows, symmetric, distances)
        if symmetric:
            distances = np.triu(distances) + np.triu(distances).T
        distances[np.arange(len(rows)), rows] = np.inf
        neighbours = softmax(-distances, axis=1)
        wrong = self.labels[rows, None] != self.labels
        losses = (neighbours * wrong).sum(axis=1, keepdims=True)
        value = losses.mean() + self.regularisation * (weights @ weights)

        # The gradient: by each distance first, and then by each weight.
        by_distance = neighbours * (losses - wrong) / len(rows)
        if symmetric:
            by_distance = np.triu(by_distance + by_distance.T, 1)
        slope = np.zeros(len(weights))
        partial = np.zeros_like(self.features[0])
        _sum_over_pairs(self.features, rows, self._round(by_distance), self._block_rows, partial, slope)
        gradient = 2 * weights * (slope / self.length_scale + self.regularisation)
        return float(value), gradient

    def _round(self, factors: np.ndarray) -> np.ndarray:
        """Factors too small to change a sum become zero: denormals are slow, and zeros are skipped."""
        dtype = self.features.dtype
        return np.where(np.abs(factors) < np.finfo(dtype).eps ** 2, 0, factors).astype(dtype)


@_compile
def _sum_over_features(
    x: np.ndarray, rows: np.ndarray, factors: np.ndarray, block: int, symmetric: bool, out: np.ndarray
) -> None:
    """out_ij = Σ_r factors_r |x_ir − x_jr|. If symmetric, only the part above the diagonal is complete.

    Reading the rows costs more than the arithmetic, so two rows i (a and b) meet three rows j (u, v and w)
    in one pass.
    """
    for start in range(0, len(x), block):
        last = min(start + block, len(x)) - 1
        for i in range(0, len(rows), 2):
            i2 = min(i + 1, len(rows) - 1)
            a = x[rows[i]]
            b = x[rows[i2]]
            first = max(start, i + 1) if symmetric else start
            for j in range(first, last + 1, 3):
                j2 = min(j + 1, last)
                j3 = min(j + 2, last)
                u = x[j]
                v = x[j2]
                w = x[j3]
                au = av = aw = bu = bv = bw = x.dtype.type(0)
                for r in range(len(factors)):
                    au += factors[r] * abs(a[r] - u[r])
                    av += factors[r] * abs(a[r] - v[r])
                    aw += factors[r] * abs(a[r] - w[r])
                    bu += factors[r] * abs(b[r] - u[r])
                    bv += factors[r] * abs(b[r] - v[r])
                    bw += factors[r] * abs(b[r] - w[r])
                out[i, j] = au
                out[i, j2] = av
                out[i, j3] = aw
                out[i2, j] = bu
                out[i2, j2] = bv
                out[i2, j3] = bw


@_compile
def _sum_over_pairs(
    x: np.ndarray, rows: np.ndarray, factors: np.ndarray, block: int, partial: np.ndarray, out: np.ndarray
) -> None:
    """out_r = Σ_ij factors_ij |x_ir − x_jr|, with each block summed first in `partial`."""
    waiting = np.empty(4, np.int64)  # four rows j (t, u, v and w) are added in one pass
    for start in range(0, len(x), block):
        for i in range(len(rows)):
            a = x[rows[i]]
            count = 0
            for j in range(start, min(start + block, len(x))):
                if factors[i, j] != 0:
                    waiting[count] = j
                    count += 1
                if count == 4:
                    count = 0
                    t = x[waiting[0]]
                    u = x[waiting[1]]
                    v = x[waiting[2]]
                    w = x[waiting[3]]
                    factor_t = factors[i, waiting[0]]
                    factor_u = factors[i, waiting[1]]
                    factor_v = factors[i, waiting[2]]
                    factor_w = factors[i, waiting[3]]
                    for r in range(len(out)):
                        two = factor_t * abs(a[r] - t[r]) + factor_u * abs(a[r] - u[r])
                        partial[r] += two + factor_v * abs(a[r] - v[r]) + factor_w * abs(a[r] - w[r])
            for j in waiting[:count]:
                u = x[j]
                factor = factors[i, j]
                for r in range(len(out)):
                    partial[r] += factor * abs(a[r] - u[r])
        for r in range(len(out)):
            out[r] += partial[r]
            partial[r] = 0


class NcaSelector(SelectorMixin, BaseEstimator):
    """Selects features by neighbourhood component analysis (NCA), as MATLAB's `fscnca` does.

    NCA weighs the features so that each sample's nearest neighbours share its class:

        d_ij = Σ_r w_r² |x_ir − x_jr|          p_ij = exp(−d_ij / σ) / Σ_{k ≠ i} exp(−d_ik / σ)
        minimise mean_i Σ_j p_ij [y_i ≠ y_j] + λ Σ_r w_r²

    The weights start at 1. They are fitted by L-BFGS for up to 1,000 samples, and by five passes of
    stochastic gradient descent for more. This is a scikit-learn selector: `fit(X, y)` takes
    `[samples, features]` and the classes, and `transform(X)` gives `[samples, kept]`.

    Args:
        threshold: Keep the features whose weight exceeds this share of the largest (Moradi et al.,
            formula 1). It can be changed after fitting.
        regularisation: λ. By default it is 1 / samples.
        length_scale: σ.
        max_iter: The most iterations of L-BFGS.
        random_state: The seed of stochastic gradient descent.

    Attributes:
        weights_: `[features]`, the size of each fitted weight.
        n_iter_: The iterations or training steps that were taken.

    Example:
        >>> import numpy as np
        >>> y = np.arange(60) % 2
        >>> X = np.random.default_rng(0).normal(size=(60, 4))
        >>> X[:, 2] += 6 * y
        >>> NcaSelector(threshold=0.5).fit(X, y).get_support(indices=True).tolist()
        [2]
    """

    def __init__(
        self,
        *,
        threshold: float = 0.1,
        regularisation: float | None = None,
        length_scale: float = 1.0,
        max_iter: int = 1000,
        random_state: int = 0,
    ) -> None:
        self.threshold = threshold
        self.regularisation = regularisation
        self.length_scale = length_scale
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        X, y = validate_data(self, X, y, dtype=[np.float64, np.float32], ensure_min_samples=2)
        regularisation = self.regularisation
        if regularisation is None:
            regularisation = 1 / len(X)
        if regularisation < 0 or self.length_scale <= 0:
            raise ValueError("regularisation must not be negative, and length_scale must be positive.")
        objective = NcaObjective(X, y, regularisation=regularisation, length_scale=self.length_scale)
        start = np.ones(X.shape[1])
        if len(X) <= LBFGS_MAX_SAMPLES:
            options = {"maxcor": 15, "gtol": 1e-6, "maxiter": self.max_iter}
            result = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
            weights = result.x
            self.n_iter_ = result.nit
        else:
            weights, self.n_iter_ = _descend(objective, start, np.random.default_rng(self.random_state))
        self.weights_ = np.abs(weights)
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        if not 0 <= self.threshold < 1:
            raise ValueError(f"threshold is a share of the largest weight, below 1, not {self.threshold}.")
        largest = self.weights_.max()
        return (self.weights_ > self.threshold * largest) | (self.weights_ == largest)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _descend(
    objective: NcaObjective, weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Stochastic gradient descent, at the tuned rate divided by the number of the pass."""
    rate = _tune_rate(objective, weights, rng)
    steps = 0
    for number in range(1, _SGD_PASSES + 1):
        rows = rng.permutation(len(objective.labels))[: (_SGD_MAX_STEPS - steps) * _SGD_BATCH]
        weights = _one_pass(objective, weights, rows, rate / number)
        steps += math.ceil(len(rows) / _SGD_BATCH)
    return weights, steps


def _one_pass(objective: NcaObjective, weights: np.ndarray, rows: np.ndarray, rate: float) -> np.ndarray:
    for start in range(0, len(rows), _SGD_BATCH):
        _value, gradient = objective(weights, rows[start : start + _SGD_BATCH])
        weights = weights - rate * gradient
    return weights


def _tune_rate(objective: NcaObjective, weights: np.ndarray, rng: np.random.Generator) -> float:
    """Double or halve the rate for as long as a pass over 100 samples leaves 100 others better off."""
    trial_rows = rng.choice(len(objective.labels), _TUNING_SAMPLES, replace=False)
    check_rows = rng.choice(len(objective.labels), _TUNING_SAMPLES, replace=False)

    def value_after(rate: float) -> float:
        trained = _one_pass(objective, weights, trial_rows, rate)
        value, _gradient = objective(trained, check_rows)
        return value

    slow_value = value_after(_TUNING_FIRST_RATE)
    fast_value = value_after(2 * _TUNING_FIRST_RATE)
    if slow_value < fast_value:
        best_rate = _TUNING_FIRST_RATE
        best_value = slow_value
        factor = 0.5
    else:
        best_rate = 2 * _TUNING_FIRST_RATE
        best_value = fast_value
        factor = 2.0
    for _ in range(_TUNING_STEPS - 1):
        value = value_after(best_rate * factor)
        if not value < best_value:
            break
        best_value = value
        best_rate *= factor
    return best_rate
