"""The LSTM with peepholes, which TensorFlow 1 had and Keras 3 lacks."""

import math
from typing import Any, Self

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class PeepholeLSTM(keras.layers.RNN):
    """An LSTM whose gates also see the cell state, as in DeepSleepNet and TinySleepNet.

        i = σ(W_i x + U_i h + b_i + p_i ⊙ c)
        f = σ(W_f x + U_f h + b_f + p_f ⊙ c + 1)
        c' = f ⊙ c + i ⊙ tanh(W_g x + U_g h + b_g)
        h' = σ(W_o x + U_o h + b_o + p_o ⊙ c') ⊙ tanh(c')

    The weights are in Keras's order (i, f, g, o). They start as in TensorFlow 1, where W and U are one
    Glorot-uniform matrix.

    Args:
        units: The size of h and of c.
        **kwargs: `return_sequences`, `return_state`, `go_backwards`, `stateful` and the other arguments of
            `keras.layers.RNN`.

    Input shape:
        `[batch, time, features]`

    Output shape:
        `[batch, units]`, or `[batch, time, units]` with `return_sequences`.

    Example:
        >>> import numpy as np
        >>> layer = PeepholeLSTM(8, return_sequences=True)
        >>> x = np.random.default_rng(0).normal(size=(4, 6, 3)).astype("float32")
        >>> layer(x).shape
        TensorShape([4, 6, 8])
    """

    def __init__(self, units: int, **kwargs: Any) -> None:
        if units < 1:
            raise ValueError(f"units must be at least 1, not {units}.")
        super().__init__(_Cell(units, dtype=kwargs.get("dtype"), name="cell"), **kwargs)
        self.units = units
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def build(self, sequences_shape: tuple, initial_state_shape: Any = None) -> None:
        features = sequences_shape[-1]
        units = self.units
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: features})

        def uniform(limit: float) -> keras.initializers.Initializer:
            return keras.initializers.RandomUniform(-limit, limit)

        limit = math.sqrt(6 / (features + 5 * units))
        self.kernel = self.add_weight((features, 4 * units), uniform(limit), name="kernel")
        self.bias = self.add_weight((4 * units,), "zeros", name="bias")
        cell = self.cell
        cell.recurrent_kernel = cell.add_weight((units, 4 * units), uniform(limit), name="recurrent_kernel")
        cell.peepholes = cell.add_weight((3, units), uniform(math.sqrt(3 / units)), name="peepholes")
        super().build(sequences_shape, initial_state_shape)

    def call(
        self, sequences: Any, initial_state: Any = None, mask: Any = None, training: bool = False
    ) -> Any:
        # W x + b for all time steps in one product, outside the loop.
        projected = ops.matmul(sequences, self.kernel) + self.bias
        return super().call(projected, initial_state, mask, training)

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        del config["cell"]
        return {**config, "units": self.units}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)


class _Cell(keras.layers.Layer):
    """One time step, from W x + b. The layer makes its weights, whose spread depends on the size of x."""

    def __init__(self, units: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.state_size = [units, units]
        self.output_size = units

    def build(self, input_shape: tuple) -> None:
        pass

    def call(self, projected: Any, states: Any) -> tuple[Any, list[Any]]:
        h, c = states
        i, f, g, o = ops.split(projected + ops.matmul(h, self.recurrent_kernel), 4, axis=-1)
        p_i, p_f, p_o = ops.unstack(self.peepholes)
        c = ops.sigmoid(f + p_f * c + 1) * c + ops.sigmoid(i + p_i * c) * ops.tanh(g)
        h = ops.sigmoid(o + p_o * c) * ops.tanh(c)
        return h, [h, c]
