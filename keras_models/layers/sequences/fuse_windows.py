"""One decision for each epoch from all the windows that hold it."""

from typing import Any

import keras
from keras import ops

from keras_models.layers.sequences.night_layer import NightLayer

SMALLEST_PROBABILITY = 1e-30  # keeps the logarithm finite


@keras.saving.register_keras_serializable(package="hypnolab")
class FuseWindows(NightLayer):
    """SeqSleepNet's multiplicative fusion: p(t) ∝ exp(mean of log p_w(t) over the windows w that hold t).

    The most probable stage is that of the paper's sum of logarithms. The mean keeps an epoch in the middle
    of the night from looking more certain than one at its end.

    Args:
        **kwargs: `name`, `dtype` and the other arguments of every layer.

    Input shape:
        Probabilities `[windows, length, stages]`, and the `[n, ...]` that `SlidingWindows` cut them from.

    Output shape:
        `[n, stages]`

    Example:
        >>> import numpy as np
        >>> layer = FuseWindows()
        >>> x = [np.full((2, 3, 5), 0.2, "float32"), np.zeros((4, 1), "float32")]
        >>> layer(x).shape
        TensorShape([4, 5])
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.input_spec = [keras.InputSpec(ndim=3), keras.InputSpec(min_ndim=1)]

    def call(self, inputs: Any) -> Any:
        probabilities, epochs = inputs
        windows = ops.shape(probabilities)[0]
        _, length, stages = probabilities.shape
        probabilities = ops.cast(probabilities, self.variable_dtype)
        logs = ops.log(ops.maximum(probabilities, SMALLEST_PROBABILITY))
        logs = ops.reshape(logs, (-1, stages))

        # Position k of window w is the epoch w + k.
        rows = ops.arange(windows, dtype="int32")[:, None] + ops.arange(length, dtype="int32")
        rows = ops.reshape(rows, (-1,))
        sums = ops.segment_sum(logs, rows, windows + length - 1)
        counts = ops.segment_sum(ops.ones_like(logs), rows, windows + length - 1)
        fused = ops.softmax(sums / counts)
        return ops.cast(fused[: ops.shape(epochs)[0]], self.compute_dtype)

    def compute_output_shape(self, input_shape: Any) -> tuple:
        return (input_shape[1][0], input_shape[0][-1])
