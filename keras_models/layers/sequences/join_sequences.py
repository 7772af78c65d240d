"""Put sequences back into one row an epoch."""

from typing import Any

import keras
from keras import ops

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class JoinSequences(NightLayer):
    """Undoes `SplitIntoSequences`: epoch i takes the row y[i] = sequences[i // length, i % length].

    The epochs after the last whole sequence take their rows from the end of the last sequence.

    Args:
        **kwargs: `name`, `dtype` and the other arguments of every layer.

    Input shape:
        Sequences `[ceil(n / length), length, k]`, and the epochs `[n, ...]` that they were cut from.

    Output shape:
        `[n, k]`.

    Example:
        >>> import numpy as np
        >>> layer = JoinSequences()
        >>> x = [np.array([[[0.0], [1.0], [2.0]], [[1.0], [2.0], [3.0]]]), np.zeros((4, 1))]
        >>> layer(*x).numpy().ravel().tolist()
        [0.0, 1.0, 2.0, 3.0]
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.input_spec = keras.InputSpec(ndim=3)

    def call(self, sequences: Any, epochs: Any) -> Any:
        count = ops.shape(epochs)[0]
        _, length, width = sequences.shape
        rows = ops.arange(count, dtype="int32")
        overlap = ops.where(count > length, ops.mod(-count, length), 0)
        in_whole_sequences = count - ops.mod(count, length)
        rows = ops.where(rows < in_whole_sequences, rows, rows + overlap)
        return ops.take(ops.reshape(sequences, (-1, width)), rows, axis=0)

    def compute_output_shape(self, sequences_shape: tuple, epochs_shape: tuple) -> tuple:
        return (epochs_shape[0], sequences_shape[-1])
