"""Attention over the frames of an epoch."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class AttentionPooling(keras.layers.Layer):
    """A weighted mean over time: o_att = Σ α_t o_t, α = softmax(f(o)). Phan's RNN paper, equations 11 to 13.

    The score is f(o) = u · tanh(W o + b), as in the author's later code. Equation 12, f(o) = oᵀ W_att, has no
    place for the paper's attention size of 96. Masked frames get no weight.

    Args:
        size: The length of u; 96 in the paper.
        return_weights: Also return α.
        regularizer: A penalty on W, b and u.

    Input shape:
        `[n, frames, features]`

    Output shape:
        `[n, features]`, and with `return_weights` also `[n, frames]`.

    Example:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=(2, 29, 8)).astype("float32")
        >>> layer = AttentionPooling(4)
        >>> tuple(layer(x).shape)
        (2, 8)
    """

    def __init__(
        self, size: int = 96, *, return_weights: bool = False, regularizer: Any = None, **kwargs: Any
    ) -> None:
        if size < 1:
            raise ValueError(f"size must be at least 1, not {size}.")
        super().__init__(**kwargs)
        self.size = size
        self.return_weights = return_weights
        self.regularizer = keras.regularizers.get(regularizer)
        self.input_spec = keras.InputSpec(ndim=3)

    def build(self, input_shape: tuple[int, int, int]) -> None:
        def weight(name: str, *shape: int) -> keras.Variable:
            normal = keras.initializers.RandomNormal(stddev=0.1)
            return self.add_weight(shape, normal, regularizer=self.regularizer, name=name)

        self.input_spec = keras.InputSpec(ndim=3, axes={-1: input_shape[-1]})
        self.kernel = weight("kernel", input_shape[-1], self.size)
        self.bias = weight("bias", self.size)
        self.context = weight("context", self.size)

    def call(self, outputs: keras.KerasTensor, mask: Any = None) -> Any:
        hidden = ops.tanh(ops.matmul(outputs, self.kernel) + self.bias)
        scores = ops.sum(hidden * self.context, axis=-1)
        if mask is None:
            weights = ops.softmax(scores, axis=1)
        else:  # -3e4 is finite in 16 bits, so a row that is all masked gives zeros
            weights = ops.softmax(ops.where(mask, scores, -3e4), axis=1) * ops.cast(mask, scores.dtype)
        pooled = ops.sum(weights[:, :, None] * outputs, axis=1)
        if self.return_weights:
            return (pooled, weights)
        return pooled

    def compute_mask(self, outputs: keras.KerasTensor, previous_mask: Any) -> Any:
        if self.return_weights:
            return (None, None)
        return None

    def compute_output_shape(self, input_shape: tuple[int, int, int]) -> Any:
        pooled = input_shape[0], input_shape[2]
        if self.return_weights:
            return (pooled, tuple(input_shape[:2]))
        return pooled

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "size": self.size,
            "return_weights": self.return_weights,
            "regularizer": keras.regularizers.serialize(self.regularizer),
        }
