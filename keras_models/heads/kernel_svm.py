"""Kernel SVMs with the defaults of MATLAB's `fitcecoc`: one against one, box constraint 1."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from keras_models.layers.decisions.one_vs_one_svm import (
    KERNELS,
    OneVsOneSvm,
    decode,
    pair_coding,
    similarities,
)

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, kw_only=True)
class KernelSvm:
    kernel: str
    scale: float
    classes: int
    support: np.ndarray  # [vectors, features]
    coefficients: np.ndarray  # [vectors, pairs]
    intercepts: np.ndarray  # [pairs]
    converged: bool

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """A score for each class, the highest for the likeliest."""
        kernel = similarities(features.astype(np.float64), self.support, kernel=self.kernel, scale=self.scale)
        return decode(kernel @ self.coefficients + self.intercepts, classes=self.classes)

    def to_layer(self) -> OneVsOneSvm:
        layer = OneVsOneSvm(
            kernel=self.kernel, scale=self.scale, vectors=len(self.support), classes=self.classes
        )
        layer.build(self.support.shape)
        layer.set_weights([self.support, self.coefficients, self.intercepts])
        return layer


def fit_kernel_svm(
    features: np.ndarray,
    labels: np.ndarray,
    *,
    kernel: str,
    scale: float = 1.0,
    box_constraint: float = 1.0,
    max_iterations: int = 1_000_000,
) -> KernelSvm:
    """An SVM for each pair of `np.unique(labels)`, with a `gaussian` or a `polynomial` kernel.

    The kernel matrix is computed once for all pairs, so memory grows with the rows squared.
    """
    if kernel not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}, not {kernel}.")
    features = features.astype(np.float64)
    matrix = np.empty((len(features), len(features)))
    for first in range(0, len(features), _ROWS_AT_ONCE):  # whole, its intermediate results take 4 times this
        rows = slice(first, first + _ROWS_AT_ONCE)
        matrix[rows] = similarities(features[rows], features, kernel=kernel, scale=scale)
    machine = SVC(kernel="precomputed", C=box_constraint, tol=1e-3, max_iter=max_iterations)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # returned instead
        machine.fit(matrix, labels)

    # LIBSVM keeps, for each support vector, a coefficient against each other class in turn.
    classes = len(machine.classes_)
    coding = pair_coding(classes)
    owners = np.repeat(np.arange(classes), machine.n_support_)
    coefficients = np.zeros((len(owners), len(coding)))
    for owner in range(classes):
        own_vectors = owners == owner
        own_pairs = coding[:, owner] != 0
        coefficients[np.ix_(own_vectors, own_pairs)] = machine.dual_coef_[:, own_vectors].T
    sign = -1 if classes == 2 else 1  # scikit-learn turns a lone pair round
    return KernelSvm(
        kernel=kernel,
        scale=scale,
        classes=classes,
        support=features[machine.support_],
        coefficients=sign * coefficients,
        intercepts=sign * machine.intercept_,
        converged=bool(np.all(machine.n_iter_ < max_iterations)),
    )
