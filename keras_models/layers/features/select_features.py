"""The columns that feature selection kept."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class SelectFeatures(keras.layers.Layer):
    """Keeps the chosen features and standardises them (Moradi et al., section 4.2).

        y = (x[..., columns] − mean) / deviation

    The weights are the mean and the deviation. They start at 0 and 1, and `fit` does not change them.

    Args:
        columns: The features to keep, such as those of `NcaSelector.get_support(indices=True)`.

    Input shape:
        `[batch, ..., features]`.

    Output shape:
        `[batch, ..., len(columns)]`.

    Example:
        >>> import numpy as np
        >>> layer = SelectFeatures(columns=[3, 1])
        >>> x = np.arange(8, dtype="float32").reshape(2, 4)
        >>> layer(x).numpy().tolist()
        [[3.0, 1.0], [7.0, 5.0]]
    """

    def __init__(self, *, columns: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if len(columns) == 0 or min(columns) < 0:
            raise ValueError("columns must hold at least one column number, and none may be negative.")
        self.columns = tuple(int(column) for column in columns)
        self.input_spec = keras.InputSpec(min_ndim=2)
        self.supports_masking = True

    def build(self, input_shape: tuple) -> None:
        shape = (len(self.columns),)
        self.mean = self.add_weight(name="mean", shape=shape, initializer="zeros", trainable=False)
        self.deviation = self.add_weight(name="deviation", shape=shape, initializer="ones", trainable=False)

    def call(self, features: Any) -> Any:
        if max(self.columns) >= features.shape[-1]:
            raise ValueError(f"Expected more than {max(self.columns)} features, found {features.shape[-1]}.")
        kept = ops.take(features, ops.array(self.columns), axis=-1)
        return (kept - self.mean) / self.deviation

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:-1], len(self.columns))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"columns": list(self.columns)}
