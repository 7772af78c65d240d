"""One network applied to every epoch of a batch of sequences."""

from typing import Any, Self

import keras
import tensorflow as tf

EPOCHS_AT_ONCE = 64


@keras.saving.register_keras_serializable(package="hypnolab")
class EachEpoch(keras.layers.Layer):
    """y[b, t] = network(x[b, t]), or zero where the epoch is masked.

    In training, all epochs that are not masked form one batch, so batch normalisation sees them together.
    (`keras.layers.TimeDistributed` would normalise each time step apart.) Otherwise the network reads 64
    epochs at a time, so that a whole night needs little memory.

    Args:
        network: A model from `[n, ...]` to `[n, ...]`.

    Input shape:
        `[batch, time, *network.input_shape[1:]]`

    Output shape:
        `[batch, time, *network.output_shape[1:]]`

    Example:
        >>> import keras, numpy as np
        >>> layer = EachEpoch(keras.Sequential([keras.Input((3,)), keras.layers.Dense(8)]))
        >>> x = np.random.default_rng(0).normal(size=(4, 6, 3)).astype("float32")
        >>> layer(x).shape
        TensorShape([4, 6, 8])
    """

    def __init__(self, network: keras.Model, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network = network
        self.supports_masking = True
        self.supports_jit = False  # the number of epochs depends on the mask

    def build(self, input_shape: tuple) -> None:
        if not self.network.built:
            self.network.build((None, *input_shape[2:]))
        self.input_spec = keras.InputSpec(shape=(None, None, *self.network.input_shape[1:]))

    def call(self, sequences: Any, mask: Any = None, training: bool = False) -> Any:
        row_shape = self.network.output_shape[1:]
        full_shape = tf.concat([tf.shape(sequences)[:2], row_shape], axis=0)
        if mask is None:
            epochs = tf.reshape(sequences, (-1, *self.network.input_shape[1:]))
            outputs = tf.reshape(self._read(epochs, training), full_shape)
        else:
            places = tf.cast(tf.where(mask), tf.int32)
            epochs = tf.gather_nd(sequences, places)
            outputs = tf.scatter_nd(places, self._read(epochs, training), full_shape)
        outputs = tf.cast(outputs, self.compute_dtype)
        return tf.ensure_shape(outputs, (*sequences.shape[:2], *row_shape))

    def _read(self, epochs: Any, training: bool) -> Any:
        if training:
            return self.network(epochs, training=True)
        return self._infer(epochs)

    def _infer(self, epochs: Any) -> Any:
        count = tf.shape(epochs)[0]
        at_once = tf.clip_by_value(count, 1, EPOCHS_AT_ONCE)
        parts = tf.maximum((count + at_once - 1) // at_once, 1)
        shape = self.network.input_shape[1:]
        padded = tf.pad(epochs, [(0, parts * at_once - count), *[(0, 0)] * len(shape)])
        rows = tf.map_fn(
            lambda part: tf.cast(self.network(part, training=False), self.compute_dtype),
            tf.reshape(padded, (parts, at_once, *shape)),
            parallel_iterations=1,
        )
        return tf.reshape(rows, (-1, *self.network.output_shape[1:]))[:count]

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:2], *self.network.output_shape[1:])

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "network": keras.saving.serialize_keras_object(self.network)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config | {"network": keras.saving.deserialize_keras_object(config["network"])})
