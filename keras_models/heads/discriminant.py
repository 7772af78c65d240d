"""Linear discriminant analysis, as a dense layer."""

import warnings

import keras
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis


def fit_discriminant(features: np.ndarray, labels: np.ndarray) -> keras.layers.Dense:
    """A layer that gives the log posterior, up to a constant, of each class of `np.unique(labels)`.

    There can be more features than rows, so the covariance is shrunk (Ledoit and Wolf).
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one sample")  # a rare stage adds nothing to the covariance
        fitted = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(features, labels)
    kernel = fitted.coef_.T
    bias = fitted.intercept_
    if len(bias) == 1:  # for two classes, scikit-learn keeps only the second's lead
        kernel = np.pad(kernel, ((0, 0), (1, 0)))
        bias = np.pad(bias, (1, 0))
    layer = keras.layers.Dense(len(bias))
    layer.build(features.shape)
    layer.set_weights([kernel, bias])
    return layer
