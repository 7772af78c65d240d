"""A decoder's signal, cut to the length of its skip connection."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class CropToMatch(keras.layers.Layer):
    """y[t] = x[t + ceil(excess / 2)], for as many samples as a second signal has.

    The excess is how much longer x is. Unlike in `keras.layers.Cropping1D`, it need not be known in advance.

    Args:
        **kwargs: `name`, `dtype` and the other arguments of every layer.

    Input shape:
        `[batch, samples, channels]`, and `[batch, length, any]` with a length of at most `samples`.

    Output shape:
        `[batch, length, channels]`

    Example:
        >>> import numpy as np
        >>> layer = CropToMatch()
        >>> x = [np.arange(10, dtype="float32").reshape(2, 5, 1), np.zeros((2, 2, 3), "float32")]
        >>> layer(x)[0, :, 0].numpy().tolist()
        [2.0, 3.0]
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.input_spec = [keras.InputSpec(ndim=3), keras.InputSpec(ndim=3)]

    def build(self, input_shape: Any) -> None:
        samples = input_shape[0][1]
        length = input_shape[1][1]
        if None not in (samples, length) and samples < length:
            raise ValueError(f"Expected a first signal of at least {length} samples, not {samples}.")

    def call(self, inputs: Any) -> Any:
        signal, target = inputs
        if signal.shape[1] is not None and signal.shape[1] == target.shape[1]:
            return signal
        length = ops.shape(target)[1]
        excess = ops.shape(signal)[1] - length
        start = (excess + 1) // 2
        return signal[:, start : start + length]

    def compute_output_shape(self, input_shape: Any) -> tuple:
        batch, _, channels = input_shape[0]
        return batch, input_shape[1][1], channels
