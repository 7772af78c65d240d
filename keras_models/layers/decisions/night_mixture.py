"""A second opinion from the night itself: which of its own stages does an epoch look like?"""

from typing import Any

import keras
import tensorflow as tf

from keras_models.layers.sequences.night_layer import NightLayer

DEGREES_OF_FREEDOM = 8.0  # heavy tails, so that an artefact does not decide
POOLED_EPOCHS = 50.0  # a rare stage borrows this many epochs' worth of the others' spread
RIDGE = 1e-3
HALF_TRUST_EPOCHS = 100.0  # a nap says little about its sleeper


@keras.saving.register_keras_serializable(package="hypnolab")
class NightMixture(NightLayer):
    """Add to each epoch's logits how well it fits each stage's cluster in its own night.

    With softmax(logits) for labels, each stage k gets a count c, a mean and a covariance in this night. The
    output is logits + weight · n / (n + 100) · (log t_k(features) + ½ log(c + 1)), where t_k is Student's
    density with those moments, up to a constant. So a sleeper's clear epochs settle the doubtful ones. The
    layer has no weights to train. Its rows are one night, so it belongs in a `NightModel`.

    Args:
        weight: How much the clusters count. 0 leaves the logits as they are.

    Input shape:
        One night's features `[n, f]` and logits `[n, stages]`.

    Output shape:
        `[n, stages]`.

    Example:
        >>> import numpy as np
        >>> layer = NightMixture(weight=0.5)
        >>> x = np.split(np.random.default_rng(0).normal(size=(60, 8)), [3], axis=1)
        >>> layer(*x).shape
        TensorShape([60, 5])
    """

    def __init__(self, *, weight: float, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if weight < 0:
            raise ValueError(f"weight must be at least 0, not {weight}.")
        self.weight = weight
        self.input_spec = keras.InputSpec(ndim=2)

    def call(self, features: Any, logits: Any) -> Any:
        size = features.shape[-1]
        epochs = tf.cast(tf.shape(features)[0], tf.float64)
        features = tf.cast(features, tf.float64)  # a short night's covariance is nearly singular

        # Each stage's cluster. The first axis is now the stage.
        labels = tf.transpose(tf.nn.softmax(tf.cast(logits, tf.float64)))[..., None]
        counts = tf.reduce_sum(labels, axis=1, keepdims=True)
        means = tf.reduce_sum(labels * features, axis=1, keepdims=True) / (counts + 1e-9)
        deviations = features - means
        scatter = tf.matmul(labels * deviations, deviations, transpose_a=True)
        pooled = tf.reduce_sum(scatter, axis=0) / epochs
        covariance = (scatter + POOLED_EPOCHS * pooled) / (counts + POOLED_EPOCHS)
        covariance += RIDGE * tf.eye(size, dtype=tf.float64)

        # How well each epoch fits each cluster.
        distances = tf.reduce_sum(deviations @ tf.linalg.inv(covariance) * deviations, axis=2)
        twice_log_density = -(DEGREES_OF_FREEDOM + size) * tf.math.log1p(distances / DEGREES_OF_FREEDOM)
        twice_log_density -= tf.linalg.logdet(covariance)[:, None]
        evidence = tf.transpose(twice_log_density + tf.math.log1p(counts[..., 0])) / 2
        trust = self.weight * epochs / (epochs + HALF_TRUST_EPOCHS)
        return logits + tf.cast(trust * evidence, logits.dtype)

    def compute_output_shape(self, features_shape: tuple, logits_shape: tuple) -> tuple:
        return logits_shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"weight": self.weight}
