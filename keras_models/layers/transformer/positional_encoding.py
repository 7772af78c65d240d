"""Sines and cosines that tell a transformer the order of its inputs."""

import math
from typing import Any

import keras
import numpy as np
from keras import ops

LONGEST_PERIOD = 10_000


@keras.saving.register_keras_serializable(package="hypnolab")
class PositionalEncoding(keras.layers.Layer):
    """y[p] = √d · x[p] + P[p], where P[p, 2i] = sin(p / 10000^(2i/d)) and P[p, 2i+1] is the cosine.

    The positions p count from 0, and d is the number of features (Vaswani et al., 2017).

    Args:
        **kwargs: `name`, `dtype` and the other arguments of every layer.

    Input shape:
        `[batch, positions, d]`

    Output shape:
        The same.

    Example:
        >>> import numpy as np
        >>> layer = PositionalEncoding()
        >>> x = np.zeros((2, 3, 4), "float32")
        >>> layer(x)[0, 0].numpy().tolist()
        [0.0, 1.0, 0.0, 1.0]
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def call(self, sequences: Any) -> Any:
        features = sequences.shape[-1]
        columns = np.arange(features)
        is_sine = columns % 2 == 0
        frequencies = LONGEST_PERIOD ** (-2 * (columns // 2) / features)
        positions = ops.arange(ops.shape(sequences)[1], dtype=self.variable_dtype)
        angles = positions[:, None] * frequencies.astype(self.variable_dtype)
        encoding = ops.where(is_sine, ops.sin(angles), ops.cos(angles))
        return math.sqrt(features) * sequences + ops.cast(encoding, self.compute_dtype)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape
