"""One decision for each epoch from every combination of a night's channels."""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import keras
import tensorflow as tf

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class ChannelVote(NightLayer):
    """p(t) ∝ Σ_c network(x[:, c])(t), over every combination c of one signal from each group.

    The first axis is time, not a batch: the network reads the whole night as one signal, for one combination
    after another. A signal that is zero throughout is absent from this night, and takes no part, unless its
    group has no other.

    Args:
        network: A model from `[batch, samples, len(groups)]` to probabilities `[batch, epochs, stages]`.
        groups: For each of the network's channels, the places of the signals that may fill it.
            `[[0, 1], [2]]` pairs two EEGs with one EOG.

    Input shape:
        `[n, samples, signals]`

    Output shape:
        `[n, stages]`

    Example:
        >>> import keras, numpy as np
        >>> pair = keras.Input((None, 2))
        >>> network = keras.Model(pair, keras.layers.Conv1D(5, 10, strides=10, activation="softmax")(pair))
        >>> layer = ChannelVote(network, groups=[[0, 1], [2]])
        >>> x = np.random.default_rng(0).normal(size=(4, 10, 3)).astype("float32")
        >>> layer(x).shape
        TensorShape([4, 5])
    """

    def __init__(self, network: keras.Model, *, groups: Sequence[Sequence[int]], **kwargs: Any) -> None:
        if not groups or not all(groups):
            raise ValueError(f"Expected a group of signals for each channel of the network, not {groups}.")
        super().__init__(**kwargs)
        self.network = network
        self.groups = tuple(tuple(group) for group in groups)
        signals = 1 + max(max(group) for group in groups)
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: signals})

    def build(self, input_shape: tuple) -> None:
        if not self.network.built:
            self.network.build((None, None, len(self.groups)))

    def call(self, epochs: Any) -> Any:
        night = tf.reshape(epochs, (1, -1, epochs.shape[-1]))

        def stage(combination: Any) -> Any:
            signals = tf.gather(night, combination, axis=-1)
            return tf.cast(self.network(signals, training=False)[0], self.compute_dtype)

        # One at a time, since the activations of a long night take gigabytes.
        votes = tf.map_fn(
            stage, self._combine_present(night), fn_output_signature=self.compute_dtype, parallel_iterations=1
        )
        return tf.reduce_mean(votes, axis=0)

    def _combine_present(self, night: Any) -> Any:
        """The combinations `[count, len(groups)]` that lack the fewest signals."""
        combinations = tf.constant(list(itertools.product(*self.groups)))
        is_present = tf.reduce_any(night != 0, axis=(0, 1))
        present = tf.math.count_nonzero(tf.gather(is_present, combinations), axis=1)
        return tf.boolean_mask(combinations, present == tf.reduce_max(present))

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape[0], self.network.output_shape[-1]

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "network": keras.saving.serialize_keras_object(self.network),
            "groups": [list(group) for group in self.groups],
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        network = keras.saving.deserialize_keras_object(config["network"])
        return cls(**{**config, "network": network})
