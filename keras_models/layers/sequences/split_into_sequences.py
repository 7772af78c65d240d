"""Cut consecutive epochs into sequences."""

import math
from typing import Any

import keras
from keras import ops

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class SplitIntoSequences(NightLayer):
    """Cuts a night into sequences: y[s, t] = x[s · length + t] (Lekah et al., section 3.2).

    Sequences do not overlap, but for the last: it ends on the last epoch, so that it holds real signal only.
    Fewer than `length` epochs are filled up by repeating the last. `JoinSequences` is the way back.

    Args:
        length: The epochs in a sequence. Lekah et al. use 10.

    Input shape:
        `[n, ...]`, for any n from 1. The first axis is time, not a batch.

    Output shape:
        `[ceil(n / length), length, ...]`.

    Example:
        >>> import numpy as np
        >>> layer = SplitIntoSequences(length=3)
        >>> x = np.arange(4.0)[:, None]
        >>> layer(x).numpy()[..., 0].tolist()
        [[0.0, 1.0, 2.0], [1.0, 2.0, 3.0]]
    """

    def __init__(self, *, length: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if length < 1:
            raise ValueError(f"length must be at least 1, not {length}.")
        self.length = length

    def call(self, epochs: Any) -> Any:
        count = ops.shape(epochs)[0]
        last_start = ops.maximum(count - self.length, 0)
        starts = ops.minimum(ops.arange(0, count, self.length, "int32"), last_start)
        rows = ops.minimum(starts[:, None] + ops.arange(self.length, dtype="int32"), count - 1)
        return ops.take(epochs, rows, axis=0)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        count, *rest = input_shape
        return (None if count is None else math.ceil(count / self.length), self.length, *rest)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "length": self.length}
