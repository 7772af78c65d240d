"""A trained linear SVM as a layer."""

from typing import Any

import keras
import tensorflow as tf

from keras_models.conventions import STAGE_COUNT


@keras.saving.register_keras_serializable(package="hypnolab")
class LinearDecision(keras.layers.Layer):
    """The decision of a trained linear SVM: softmax((x · scale + offset) W + absent).

    This is section II-D of Phan's RNN paper. The four weights are set, not trained. The layer works in
    float64 under any dtype policy, so it decides as LIBLINEAR does. `absent` is minus infinity for a stage
    that was not in the training set. The softmax keeps the order of the decision values and makes them sum
    to one. It does not make them calibrated probabilities.

    Args:
        **kwargs: The usual arguments of a layer, such as `name`.

    Input shape:
        `[..., features]`

    Output shape:
        `[..., 5]`, in float32.

    Example:
        >>> import numpy as np
        >>> x = np.eye(5, dtype="float32")[[3, 1]]
        >>> layer = LinearDecision()
        >>> layer.build(x.shape)
        >>> layer.set_weights([np.ones(5), np.zeros(5), np.eye(5), np.zeros(5)])
        >>> layer(x).numpy().argmax(axis=1).tolist()
        [3, 1]
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float64", "trainable": False})
        self.supports_masking = True

    def build(self, input_shape: tuple[int, int]) -> None:
        size = input_shape[-1]
        self.input_spec = keras.InputSpec(min_ndim=2, axes={-1: size})
        self.scale = self.add_weight((size,), "ones", name="scale")
        self.offset = self.add_weight((size,), "zeros", name="offset")
        self.kernel = self.add_weight((size, STAGE_COUNT), "zeros", name="kernel")
        self.absent = self.add_weight((STAGE_COUNT,), "zeros", name="absent")

    def call(self, vectors: keras.KerasTensor) -> keras.KerasTensor:
        decisions = tf.matmul(vectors * self.scale.value + self.offset.value, self.kernel.value)
        return tf.cast(tf.nn.softmax(decisions + self.absent.value), tf.float32)

    def compute_output_spec(self, vectors: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor((*vectors.shape[:-1], STAGE_COUNT), "float32")
