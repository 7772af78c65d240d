"""One step of context, from the epochs a fixed distance before and after."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class DilatedResidual(keras.layers.Layer):
    """A dilated convolution with a residual connection, on sequences in which epochs may be missing.

    y[t] = gate[t] · (x[t] + relu(b + Σ_k x[t + k · dilation] · K[k])), for k in −1, 0, 1.

    The convolution is that of Keras's `Conv1D`. Beyond the ends of a sequence x is 0, and the gate makes a
    missing epoch look the same to the next layer.

    Args:
        dilation: The distance to the two neighbours, in epochs.
        dropout: The share of the convolution's channels that training drops, for a whole sequence.

    Input shape:
        The sequence `[batch, time, width]`, and the gate `[batch, time, 1]`: 1 for an epoch, 0 for none.

    Output shape:
        `[batch, time, width]`.

    Example:
        >>> import numpy as np
        >>> layer = DilatedResidual(dilation=2)
        >>> x = [np.random.default_rng(0).normal(size=(2, 9, 4)), np.ones((2, 9, 1))]
        >>> layer(*x).shape
        TensorShape([2, 9, 4])
    """

    def __init__(self, *, dilation: int, dropout: float = 0.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if dilation < 1:
            raise ValueError(f"dilation must be at least 1, not {dilation}.")
        if not 0 <= dropout < 1:
            raise ValueError(f"dropout must be at least 0 and below 1, not {dropout}.")
        self.dilation = dilation
        self.dropout = dropout
        self.drop = keras.layers.SpatialDropout1D(dropout, dtype=self.dtype_policy)
        self.input_spec = keras.InputSpec(ndim=3)

    def build(self, sequence_shape: tuple, gate_shape: tuple) -> None:
        width = sequence_shape[-1]
        small = keras.initializers.VarianceScaling(0.25)  # so that a deep stack starts near the identity
        self.kernel = self.add_weight(name="kernel", shape=(3, width, width), initializer=small)
        self.bias = self.add_weight(name="bias", shape=(width,), initializer="zeros")
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: width})

    def call(self, sequence: Any, gate: Any, training: bool = False) -> Any:
        summed = ops.conv(sequence, self.kernel, padding="same", dilation_rate=self.dilation) + self.bias
        context = self.drop(ops.relu(summed), training=training)
        return (sequence + context) * gate

    def compute_output_shape(self, sequence_shape: tuple, gate_shape: tuple) -> tuple:
        return sequence_shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"dilation": self.dilation, "dropout": self.dropout}
