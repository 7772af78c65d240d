"""SleepTransformer's attention of a sequence to itself."""

import math
from typing import Any

import keras
from keras import ops

MASKED_SCORE = -3e4  # finite in 16 bits


@keras.saving.register_keras_serializable(package="hypnolab")
class SelfAttention(keras.layers.Layer):
    """Each head gives softmax(Q Kᵀ / √(d / heads)) V, and the heads' results are concatenated.

    Q, K and V are the head's share of three dense layers of the input. As in SleepTransformer's code, no
    dense layer follows; `keras.layers.MultiHeadAttention` always has one. Masked positions get no weight.

    Args:
        heads: The number of heads, which must divide d.
        dropout: The dropout rate on the attention weights.
        regularizer: A penalty on all kernels and biases.

    Input shape:
        `[batch, positions, d]`

    Output shape:
        The same. The method `attention_weights` gives the softmax, `[batch, heads, positions, positions]`.

    Example:
        >>> import numpy as np
        >>> layer = SelfAttention(heads=2)
        >>> x = np.random.default_rng(0).normal(size=(3, 29, 8)).astype("float32")
        >>> tuple(layer(x).shape), tuple(layer.attention_weights(x).shape)
        ((3, 29, 8), (3, 2, 29, 29))
    """

    def __init__(
        self, heads: int = 8, *, dropout: float = 0.0, regularizer: Any = None, **kwargs: Any
    ) -> None:
        if heads < 1:
            raise ValueError(f"heads must be at least 1, not {heads}.")
        super().__init__(**kwargs)
        self.heads = heads
        self.dropout = keras.layers.Dropout(dropout, dtype=self.dtype_policy)
        self.regularizer = keras.regularizers.get(regularizer)
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def build(self, input_shape: tuple) -> None:
        features = input_shape[-1]
        if features % self.heads:
            raise ValueError(f"Expected features that {self.heads} heads can share equally, not {features}.")
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: features})
        self.query = self._build_dense("query", input_shape)
        self.key = self._build_dense("key", input_shape)
        self.value = self._build_dense("value", input_shape)

    def call(self, sequences: Any, mask: Any = None, training: bool = False) -> Any:
        weights = self.dropout(self.attention_weights(sequences, mask), training=training)
        attended = ops.matmul(weights, self._split_heads(self.value(sequences)))
        return ops.reshape(ops.transpose(attended, (0, 2, 1, 3)), ops.shape(sequences))

    def attention_weights(self, sequences: Any, mask: Any = None) -> Any:
        """`[batch, heads, positions, positions]`. Row i is what position i attends to, and sums to 1."""
        queries = self._split_heads(self.query(sequences))
        keys = self._split_heads(self.key(sequences))
        scores = ops.matmul(queries / math.sqrt(keys.shape[-1]), ops.swapaxes(keys, -1, -2))
        if mask is not None:
            scores = ops.where(mask[:, None, None, :], scores, MASKED_SCORE)
        return ops.softmax(scores)

    def _build_dense(self, name: str, input_shape: tuple) -> keras.layers.Dense:
        dense = keras.layers.Dense(
            input_shape[-1],
            kernel_regularizer=self.regularizer,
            bias_regularizer=self.regularizer,
            dtype=self.dtype_policy,
            name=name,
        )
        dense.build(input_shape)
        return dense

    def _split_heads(self, sequences: Any) -> Any:
        """From `[batch, positions, d]` to `[batch, heads, positions, d / heads]`."""
        batch, positions, features = ops.shape(sequences)
        split = ops.reshape(sequences, (batch, positions, self.heads, features // self.heads))
        return ops.transpose(split, (0, 2, 1, 3))

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "heads": self.heads,
            "dropout": self.dropout.rate,
            "regularizer": keras.regularizers.serialize(self.regularizer),
        }
