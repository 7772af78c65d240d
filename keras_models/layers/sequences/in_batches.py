"""A network run over any number of rows, a few at a time."""

from typing import Any, Self

import keras
import tensorflow as tf


@keras.saving.register_keras_serializable(package="hypnolab")
class InBatches(keras.layers.Layer):
    """Runs a network over any number of rows, on batches of exactly `batch_size`: y[i] = network(x[i]).

    A night of images would otherwise hold gigabytes of activations. The last batch is filled up, so the
    arithmetic, and with it every bit of a row's result, is the same for any n.

    Args:
        network: A model with one input and one output, which treats each row by itself.
        batch_size: The rows in memory at once.

    Input shape:
        `[n, ...]`, as the network takes it.

    Output shape:
        `[n, ...]`, as the network gives it.

    Example:
        >>> import keras, numpy as np
        >>> layer = InBatches(keras.Sequential([keras.Input((3,)), keras.layers.Dense(5)]), batch_size=4)
        >>> x = np.random.default_rng(0).normal(size=(6, 3))
        >>> layer(x).shape
        TensorShape([6, 5])
    """

    def __init__(self, network: keras.Model, *, batch_size: int = 16, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"autocast": False})  # the network rounds its own input
        if batch_size < 1:
            raise ValueError(f"batch_size must be at least 1, not {batch_size}.")
        self.network = network
        self.batch_size = batch_size

    def build(self, input_shape: tuple) -> None:
        if not self.network.built:
            self.network.build((None, *input_shape[1:]))
        self.input_spec = keras.InputSpec(shape=(None, *self.network.input_shape[1:]))

    def call(self, rows: tf.Tensor) -> tf.Tensor:
        count = tf.shape(rows)[0]

        def run(start: tf.Tensor) -> tf.Tensor:
            batch = tf.gather(rows, tf.minimum(start + tf.range(self.batch_size), count - 1))
            return tf.cast(self.network(batch), self.compute_dtype)

        starts = tf.range(0, count, self.batch_size)
        batches = tf.map_fn(run, starts, fn_output_signature=self.compute_dtype, parallel_iterations=1)
        return tf.reshape(batches, [-1, *self.network.output_shape[1:]])[:count]

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (input_shape[0], *self.network.output_shape[1:])

    def get_config(self) -> dict[str, Any]:
        own = {"network": keras.saving.serialize_keras_object(self.network), "batch_size": self.batch_size}
        return super().get_config() | own

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config | {"network": keras.saving.deserialize_keras_object(config["network"])})
