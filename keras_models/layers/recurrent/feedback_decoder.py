"""The step-by-step GRU decoder of Lekah et al."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from keras_models.conventions import STAGE_COUNT


@keras.saving.register_keras_serializable(package="hypnolab")
class FeedbackDecoder(keras.layers.Layer):
    """Decodes one epoch at a time, each from the output before it (Lekah et al., section 3.3.3).

        h_t = GRU([e_t, y_(t−1)], h_(t−1))        y_t = dense layers(h_t)        h_0 = 0, y_0 = 0

    It feeds back its own output, never a label. A masked epoch is skipped, and the mask is passed on.

    Args:
        units: The GRU's width.
        dense_units: The widths of the dense layers with ReLU that come before the logits.

    Input shape:
        Encoded epochs e, `[batch, time, features]`.

    Output shape:
        Logits y, `[batch, time, 5]`.

    Example:
        >>> import numpy as np
        >>> layer = FeedbackDecoder(units=8, dense_units=[8])
        >>> x = np.random.default_rng(0).normal(size=(2, 10, 6))
        >>> layer(x).shape
        TensorShape([2, 10, 5])
    """

    def __init__(self, *, units: int, dense_units: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if min([units, *dense_units]) < 1:
            raise ValueError(f"units and dense_units must be at least 1, not {units} and {dense_units}.")
        self.units = units
        self.dense_units = tuple(dense_units)
        policy = self.dtype_policy
        self.cell = keras.layers.GRUCell(units, dtype=policy)
        self.dense = [keras.layers.Dense(width, activation="relu", dtype=policy) for width in dense_units]
        self.dense.append(keras.layers.Dense(STAGE_COUNT, dtype=policy))
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def build(self, input_shape: tuple) -> None:
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: input_shape[-1]})
        self.cell.build((None, input_shape[-1] + STAGE_COUNT))
        for layer, width in zip(self.dense, (self.units, *self.dense_units), strict=True):
            layer.build((None, width))

    def call(self, encoded: Any, mask: Any = None) -> Any:
        def decode(previous: tuple, epoch: Any) -> tuple:
            logits, state = previous
            state, _ = self.cell(tf.concat([encoded[:, epoch], logits], axis=-1), [state])
            logits = state
            for layer in self.dense:
                logits = layer(logits)
            return skip_masked(mask, epoch, (logits, state), previous)

        batch = tf.shape(encoded)[0]
        length = tf.shape(encoded)[1]
        start = tuple(tf.zeros((batch, width), encoded.dtype) for width in (STAGE_COUNT, self.units))
        logits, _ = tf.scan(decode, tf.range(length), start)
        return tf.transpose(logits, (1, 0, 2))

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:2], STAGE_COUNT)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "units": self.units, "dense_units": self.dense_units}


def skip_masked(mask: Any, epoch: Any, new: Any, old: Any) -> Any:
    """The `new` states `[batch, k]`, but the `old` ones in the sequences where this epoch is masked."""
    if mask is None:
        return new
    return tf.nest.map_structure(lambda now, before: tf.where(mask[:, epoch, None], now, before), new, old)
