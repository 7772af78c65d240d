"""Two stacks of GRUs, one for each direction."""

import math
from typing import Any, Literal

import keras
from keras import layers, ops


@keras.saving.register_keras_serializable(package="hypnolab")
class DeepBidirectionalGRU(keras.layers.Layer):
    """A forward and a backward stack of GRUs, joined by o_t = W_ho [h_b, h_f] + b_o.

    These are equations 3 to 10 of Phan's RNN paper. The reset gate acts before the recurrent product (5).
    The two stacks never see each other (8, 9), and meet only at the top (10). Stacked `Bidirectional` layers
    would mix them after every layer. Masked frames are skipped, and the mask goes on.

    Args:
        units: The size of each hidden state, and of o_t; 256 in the paper.
        depth: L, the layers of each stack; 2 in the paper.
        dropout: The rate on each cell's input and output; 0.2 in the paper.
        dropout_between_layers: If false, only a whole stack's input and output have dropout.
        project: If false, the output is [h_b, h_f] itself, of size 2 × `units`.
        initial_weights: `"keras"` for Keras's defaults. `"tensorflow-1"` for those of the author's
            library: Glorot's uniform weights throughout, and biases of 1 in the gates.
        regularizer: A penalty on every weight and bias.

    Input shape:
        `[n, frames, features]`

    Output shape:
        `[n, frames, units]`

    Example:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=(2, 5, 20)).astype("float32")
        >>> layer = DeepBidirectionalGRU(8, depth=1)
        >>> tuple(layer(x).shape)
        (2, 5, 8)
    """

    def __init__(
        self,
        units: int = 256,
        *,
        depth: int = 2,
        dropout: float = 0.2,
        dropout_between_layers: bool = True,
        project: bool = True,
        initial_weights: Literal["keras", "tensorflow-1"] = "keras",
        regularizer: Any = None,
        **kwargs: Any,
    ) -> None:
        if units < 1 or depth < 1:
            raise ValueError(f"units and depth must be at least 1, not {units} and {depth}.")
        if initial_weights not in ("keras", "tensorflow-1"):
            raise ValueError(f'initial_weights must be "keras" or "tensorflow-1", not "{initial_weights}".')
        super().__init__(**kwargs)
        self.units = units
        self.depth = depth
        self.dropout_between_layers = dropout_between_layers
        self.project = project
        self.initial_weights = initial_weights
        self.regularizer = keras.regularizers.get(regularizer)
        self.supports_masking = True
        self.input_spec = keras.InputSpec(ndim=3)
        shared = {
            "kernel_regularizer": self.regularizer,
            "bias_regularizer": self.regularizer,
            "dtype": self.dtype_policy,
        }
        options = {"reset_after": False, "return_sequences": True, "recurrent_regularizer": self.regularizer}
        self.forward_stack = [layers.GRU(units, **options, **shared) for _ in range(depth)]
        self.backward_stack = [layers.GRU(units, **options, **shared) for _ in range(depth)]
        for gru in self.forward_stack + self.backward_stack:
            gru.supports_masking = True  # Keras 3.16's GRU obeys a mask, but warns that it does not
        self.dropout = layers.Dropout(dropout, dtype=self.dtype_policy)
        self.projection = layers.Dense(units, **shared) if project else None

    def build(self, input_shape: tuple[int, int, int]) -> None:
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: input_shape[-1]})
        for stack in (self.forward_stack, self.backward_stack):
            for level, gru in enumerate(stack):
                features = self.units if level else input_shape[-1]
                if self.initial_weights == "tensorflow-1":
                    _initialise_as_tensorflow_1(gru.cell, features)
                gru.build((*input_shape[:-1], features))
        if self.projection is not None:
            self.projection.build((*input_shape[:-1], 2 * self.units))

    def call(self, frames: keras.KerasTensor, training: bool = False, mask: Any = None) -> keras.KerasTensor:
        def climb(stack: list[layers.GRU], states: keras.KerasTensor, mask: Any) -> keras.KerasTensor:
            for level, gru in enumerate(stack):
                if level == 0 or self.dropout_between_layers:
                    states = self.dropout(states, training=training)
                states = gru(states, mask=mask)
            return self.dropout(states, training=training)

        forward = climb(self.forward_stack, frames, mask)
        reversed_mask = None if mask is None else ops.flip(mask, axis=1)
        backward = climb(self.backward_stack, ops.flip(frames, axis=1), reversed_mask)
        both = ops.concatenate([ops.flip(backward, axis=1), forward], axis=-1)
        if self.projection is None:
            return both
        return self.projection(both)

    def compute_output_shape(self, input_shape: tuple[int, int, int]) -> tuple[int, int, int]:
        return input_shape[0], input_shape[1], self.units if self.project else 2 * self.units

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "units": self.units,
            "depth": self.depth,
            "dropout": self.dropout.rate,
            "dropout_between_layers": self.dropout_between_layers,
            "project": self.project,
            "initial_weights": self.initial_weights,
            "regularizer": keras.regularizers.serialize(self.regularizer),
        }


def _initialise_as_tensorflow_1(cell: layers.GRUCell, features: int) -> None:
    """Its cell has one matrix for the gates and one for the candidate, each over input and state together."""
    units = cell.units
    gates = math.sqrt(6 / (features + 3 * units))
    candidate = math.sqrt(6 / (features + 2 * units))

    def kernel(shape: tuple[int, int], dtype: str) -> Any:
        limits = ops.convert_to_tensor([gates] * 2 * units + [candidate] * units, dtype)
        return keras.initializers.RandomUniform(-1, 1)(shape, dtype) * limits

    def bias(shape: tuple[int], dtype: str) -> Any:
        return ops.convert_to_tensor([1.0] * 2 * units + [0.0] * units, dtype)

    cell.kernel_initializer = kernel
    cell.recurrent_initializer = kernel
    cell.bias_initializer = bias
