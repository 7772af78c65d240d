"""Fitted kernel SVMs, one for each pair of classes, as a layer."""

from itertools import combinations
from typing import Any

import keras
import numpy as np
import tensorflow as tf

KERNELS = ("gaussian", "polynomial")


def pair_coding(classes: int) -> np.ndarray:
    """`[pairs, classes]`: +1 for a pair's first class and −1 for its second, in LIBSVM's order of pairs."""
    identity = np.eye(classes)
    rows = [identity[first] - identity[second] for first, second in combinations(range(classes), 2)]
    return np.array(rows).reshape(-1, classes)


# `xp` is NumPy or TensorFlow's copy of it: the grid scores its many SVMs without making a layer of each.


def similarities(rows: Any, vectors: Any, *, kernel: str, scale: float, xp: Any = np) -> Any:
    """The kernel `[rows, vectors]`: exp(−‖x − v‖² / scale²), or (1 + x·v / scale²)³."""
    rows = rows / scale
    vectors = vectors / scale
    products = rows @ xp.transpose(vectors)
    if kernel == "polynomial":
        return (1 + products) * (1 + products) ** 2
    exponents = 2 * products - xp.sum(rows**2, 1)[:, None] - xp.sum(vectors**2, 1)
    return xp.exp(xp.minimum(exponents, 0))  # rounding may leave a squared distance below zero


def decode(margins: Any, *, classes: int, xp: Any = np) -> Any:
    """From the pairs' margins to minus each class's mean hinge loss, as in `fitcecoc`."""
    coding = pair_coding(classes)
    losses = np.abs(coding) * xp.maximum(1 - margins[:, :, None] * coding, 0) / 2
    return -xp.sum(losses, 1) / (classes - 1)


@keras.saving.register_keras_serializable(package="hypnolab")
class OneVsOneSvm(keras.layers.Layer):
    """Fitted kernel SVMs, one for each pair of classes (Moradi et al., section 4.3).

        margin = Σ_v α_v K(x, v) + b          score of a class = −mean over its pairs of hinge(±margin) / 2

    The weights are the support vectors v, and each pair's coefficients α and intercept b. `fit` does not
    change them. The layer always computes in float64, because a cubic kernel's terms can be 10¹² times
    their total.

    Args:
        kernel: `gaussian`, exp(−‖x − v‖² / scale²), or `polynomial`, (1 + x·v / scale²)³.
        scale: The kernel scale, by which the features are divided.
        vectors: The number of support vectors.
        classes: The number of classes.

    Input shape:
        `[batch, features]`.

    Output shape:
        `[batch, classes]`. The likeliest class has the highest score.

    Example:
        >>> import numpy as np
        >>> layer = OneVsOneSvm(kernel="gaussian", scale=1.0, vectors=2, classes=2)
        >>> x = np.array([[0.0, 0.0], [3.0, 3.0]], "float32")
        >>> layer.build(x.shape)
        >>> layer.set_weights([x, np.array([[1.0], [-1.0]]), np.zeros(1)])
        >>> np.argmax(layer(x), axis=1).tolist()
        [0, 1]
    """

    def __init__(self, *, kernel: str, scale: float, vectors: int, classes: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float64"})
        if kernel not in KERNELS:
            raise ValueError(f"kernel must be one of {', '.join(KERNELS)}, not {kernel}.")
        if scale <= 0 or classes < 2:
            raise ValueError(f"An SVM needs a positive scale and two classes, not {scale} and {classes}.")
        self.kernel = kernel
        self.scale = scale
        self.vectors = vectors
        self.classes = classes
        self.input_spec = keras.InputSpec(ndim=2)

    def build(self, input_shape: tuple) -> None:
        self.input_spec = keras.InputSpec(ndim=2, axes={-1: input_shape[-1]})
        pairs = len(pair_coding(self.classes))
        fixed = {"initializer": "zeros", "trainable": False}
        self.support = self.add_weight(name="support", shape=(self.vectors, input_shape[-1]), **fixed)
        self.coefficients = self.add_weight(name="coefficients", shape=(self.vectors, pairs), **fixed)
        self.intercepts = self.add_weight(name="intercepts", shape=(pairs,), **fixed)

    def call(self, features: tf.Tensor) -> tf.Tensor:
        xp = tf.experimental.numpy
        kernel = similarities(features, self.support.value, kernel=self.kernel, scale=self.scale, xp=xp)
        margins = kernel @ self.coefficients.value + self.intercepts.value
        return decode(margins, classes=self.classes, xp=xp)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (input_shape[0], self.classes)

    def get_config(self) -> dict[str, Any]:
        own = {"kernel": self.kernel, "scale": self.scale, "vectors": self.vectors, "classes": self.classes}
        return super().get_config() | own
