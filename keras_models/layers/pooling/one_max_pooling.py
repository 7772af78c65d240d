"""1-max pooling."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class OneMaxPooling(keras.layers.Layer):
    """Keeps the largest value of each feature map: a* = max_i a_i, Phan's CNN paper, equation 4.

    Masked frames never win. A row that is all masked gives zeros.

    Args:
        return_frames: Also return the frame at which each filter matches best.

    Input shape:
        `[n, frames, filters]`

    Output shape:
        `[n, filters]`, and with `return_frames` a second tensor of that shape.

    Example:
        >>> import numpy as np
        >>> x = np.array([[[1, 5], [3, 2]], [[4, 1], [2, 6]]], "float32")
        >>> layer = OneMaxPooling()
        >>> layer(x).numpy().tolist()
        [[3.0, 5.0], [4.0, 6.0]]
    """

    def __init__(self, *, return_frames: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.return_frames = return_frames
        self.input_spec = keras.InputSpec(ndim=3)

    def call(self, maps: keras.KerasTensor, mask: Any = None) -> Any:
        if mask is not None:
            maps = ops.where(mask[:, :, None], maps, float("-inf"))
            maps = ops.where(ops.any(mask, axis=1)[:, None, None], maps, 0.0)
        best = ops.max(maps, axis=1)
        if self.return_frames:
            return (best, ops.argmax(maps, axis=1))
        return best

    def compute_mask(self, maps: keras.KerasTensor, previous_mask: Any) -> Any:
        if self.return_frames:
            return (None, None)
        return None

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "return_frames": self.return_frames}
