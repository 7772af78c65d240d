"""Describe each epoch relative to its own recording."""

from typing import Any

import keras
from keras import ops

from keras_models.layers.features.spectral_shape import LIMIT

SHARPNESS = 4.0  # an epoch can outweigh another by e^8 at most
VARIANCE_FLOOR = 0.1


@keras.saving.register_keras_serializable(package="hypnolab")
class NightReference(keras.layers.Layer):
    """Compare each epoch with learned means of its own recording.

    A night's percentiles shift with its share of wake. Here each head learns which epochs to compare with:
    a = softmax over the recording of 4 tanh(MLP(shape)), and its mean is Σ a · recording. The output is the
    shape, then the epoch minus each head's mean; the first of these is divided by that head's deviation.
    The last input column is the level, which enters only as a difference, so the gain cancels.

    Args:
        heads: The number of means.
        units: The hidden units of the MLP.

    Input shape:
        The epochs `[batch, time, f]`, and any sample of their recording `[batch, m, f]`, both as
        `SpectralShape` gives them.

    Output shape:
        `[batch, time, f − 1 + heads · f]`.

    Example:
        >>> import numpy as np
        >>> layer = NightReference(heads=2, units=8)
        >>> night = np.random.default_rng(0).normal(size=(2, 20, 4))
        >>> x = [night[:, :5], night]
        >>> layer(*x).shape
        TensorShape([2, 5, 11])
    """

    def __init__(self, *, heads: int, units: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if min(heads, units) < 1:
            raise ValueError(f"heads and units must be at least 1, not {heads} and {units}.")
        self.heads = heads
        self.units = units
        self.hidden = keras.layers.Dense(units, activation="relu", name="hidden", dtype=self.dtype_policy)
        self.score = keras.layers.Dense(heads, activation="tanh", name="score", dtype=self.dtype_policy)
        self.input_spec = keras.InputSpec(ndim=3)

    def build(self, epochs_shape: tuple, recording_shape: tuple) -> None:
        self.hidden.build((*recording_shape[:-1], recording_shape[-1] - 1))
        self.score.build((*recording_shape[:-1], self.units))
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: recording_shape[-1]})

    def call(self, epochs: Any, recording: Any) -> Any:
        scores = SHARPNESS * self.score(self.hidden(recording[..., :-1]))
        attention = ops.softmax(ops.transpose(scores, (0, 2, 1)))
        means = ops.matmul(attention, recording)
        variance = ops.matmul(attention[:, :1], ops.square(recording - means[:, :1]))
        first, *others = (epochs - mean for mean in ops.split(means, self.heads, axis=1))
        parts = [epochs[..., :-1], first * ops.rsqrt(variance + VARIANCE_FLOOR), *others]
        return ops.clip(ops.concatenate(parts, axis=-1), -LIMIT, LIMIT)

    def compute_output_shape(self, epochs_shape: tuple, recording_shape: tuple) -> tuple:
        return (*epochs_shape[:-1], (self.heads + 1) * epochs_shape[-1] - 1)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"heads": self.heads, "units": self.units}
