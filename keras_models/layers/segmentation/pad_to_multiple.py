"""Zeros that let a signal of any length be pooled without a remainder."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class PadToMultiple(keras.layers.Layer):
    """y = (0, …, 0, x), with the fewest zeros that make the length a multiple of `multiple`.

    Args:
        multiple: The size of the pooling that follows; 2 in U-Sleep.

    Input shape:
        `[batch, samples, channels]`

    Output shape:
        `[batch, multiple * ceil(samples / multiple), channels]`

    Example:
        >>> import numpy as np
        >>> layer = PadToMultiple(2)
        >>> x = np.ones((2, 3, 1), "float32")
        >>> layer(x)[0, :, 0].numpy().tolist()
        [0.0, 1.0, 1.0, 1.0]
    """

    def __init__(self, multiple: int = 2, **kwargs: Any) -> None:
        if multiple < 1:
            raise ValueError(f"multiple must be at least 1, not {multiple}.")
        super().__init__(**kwargs)
        self.multiple = multiple
        self.input_spec = keras.InputSpec(ndim=3)

    def call(self, signal: Any) -> Any:
        missing = -ops.shape(signal)[1] % self.multiple
        return ops.pad(signal, [(0, 0), (missing, 0), (0, 0)])

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        batch, samples, channels = input_shape
        if samples is not None:
            samples += -samples % self.multiple
        return batch, samples, channels

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "multiple": self.multiple}
