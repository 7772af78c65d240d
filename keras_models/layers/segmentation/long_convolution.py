"""A convolution that stays quick on one very long signal."""

from typing import Any

import keras
import tensorflow as tf
from keras import ops

PIECE_SAMPLES = 4096


@keras.saving.register_keras_serializable(package="hypnolab")
class LongConvolution(keras.layers.Conv1D):
    """A Conv1D with "same" padding and no stride: y[t] = g(Σ_k x[t + k − (K − 1) // 2] · w[k] + b).

    TensorFlow's oneDNN suits neither a whole night nor a batch of one. It keeps tables for every length that
    it has seen, of gigabytes for a cohort, and with AVX2 a batch of one takes over 100 times as long. So
    where the batch may be one, the signal is convolved as a batch of short pieces that overlap. The weights
    and the values are those of Conv1D.

    Args:
        filters: The number of filters.
        kernel_size: K, a filter's length in samples.
        **kwargs: `activation` and the other arguments of Conv1D, but for padding, strides and dilation.

    Input shape:
        `[batch, samples, channels]`

    Output shape:
        `[batch, samples, filters]`

    Example:
        >>> import numpy as np
        >>> layer = LongConvolution(4, 9, activation="elu")
        >>> x = np.random.default_rng(0).normal(size=(2, 101, 2)).astype("float32")
        >>> layer(x).shape
        TensorShape([2, 101, 4])
    """

    def __init__(self, filters: int, kernel_size: int, **kwargs: Any) -> None:
        super().__init__(
            filters, kernel_size, **{"padding": "same", "data_format": "channels_last", **kwargs}
        )
        if (self.padding, self.strides, self.dilation_rate) != ("same", (1,), (1,)):
            raise ValueError('Expected "same" padding, with no stride and no dilation. Use Conv1D for those.')

    def build(self, input_shape: tuple) -> None:
        if len(input_shape) != 3:
            raise ValueError(f"Expected signals [batch, samples, channels], not the shape {input_shape}.")
        super().build(input_shape)
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: input_shape[-1]})

    def call(self, inputs: Any) -> Any:
        if inputs.shape[0] not in (None, 1):
            return super().call(inputs)
        samples = tf.shape(inputs)[1]
        channels = inputs.shape[-1]
        (width,) = self.kernel_size
        before = (width - 1) // 2
        piece = ops.clip(samples // 2, 1, PIECE_SAMPLES)
        count = ops.maximum(-(-samples // piece), 2)

        # Each piece goes on into the next, as far as the kernel reaches.
        length = piece + width - 1
        padded = ops.pad(inputs, [(0, 0), (before, count * piece - samples + width - 1 - before), (0, 0)])
        places = piece * ops.arange(count, dtype="int32")[:, None] + ops.arange(length, dtype="int32")
        pieces = ops.reshape(tf.gather(padded, places, axis=1), (-1, length, channels))
        outputs = super().call(pieces)
        joined = ops.reshape(outputs[:, before : before + piece], (-1, count * piece, self.filters))
        return tf.ensure_shape(joined[:, :samples], (*inputs.shape[:2], self.filters))
