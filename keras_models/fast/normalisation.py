"""Batch normalisation in training, in few passes over its input. Keras's takes some twenty."""

import math
from typing import Any

import keras
import tensorflow as tf

FEW_CHANNELS = 32
SAMPLES_IN_A_ROW = 64


class WideRows:
    """Few channels leave the processor's vectors half empty, so a row holds many samples of these signals."""

    def __init__(self, signals: tf.Tensor) -> None:
        _, self._samples, self._channels = signals.shape
        self._together = math.gcd(self._samples, SAMPLES_IN_A_ROW)
        self.count = _count_values(signals)

    def rows(self, signals: tf.Tensor) -> tf.Tensor:
        return tf.reshape(signals, (-1, self._together * self._channels))

    def signals(self, rows: tf.Tensor) -> tf.Tensor:
        return tf.reshape(rows, (-1, self._samples, self._channels))

    def total(self, rows: tf.Tensor) -> tf.Tensor:
        """Of each channel."""
        columns = tf.reduce_sum(rows, axis=0)
        return tf.reduce_sum(tf.reshape(columns, (self._together, self._channels)), axis=0)

    def widen(self, by_channel: tf.Tensor) -> tf.Tensor:
        return tf.tile(by_channel, [self._together])


def normalise(layer: keras.Layer, inputs: tf.Tensor, training: bool | None = None, mask: Any = None) -> Any:
    """The `call` of a BatchNormalization over the last axis."""
    if not training or mask is not None or inputs.shape.rank != 3:
        return type(layer).call(layer, inputs, training=training, mask=mask)
    _, samples, channels = inputs.shape
    gamma = tf.convert_to_tensor(layer.gamma)
    beta = tf.convert_to_tensor(layer.beta)
    if channels < FEW_CHANNELS and samples is not None:
        outputs, mean, variance = _normalise_in_wide_rows(inputs, gamma, beta, layer.epsilon)
    else:
        outputs, mean, variance = _normalise_fused(inputs, gamma, beta, layer.epsilon)
    move_statistics(layer, mean, variance)
    return outputs


def move_statistics(layer: keras.Layer, mean: Any, variance: Any) -> None:
    """Move the statistics that the layer uses after training towards those of a batch."""
    for moving, now in ((layer.moving_mean, mean), (layer.moving_variance, variance)):
        moving.assign(moving * layer.momentum + now * (1 - layer.momentum))


def _normalise_fused(inputs: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor, epsilon: float) -> Any:
    images = tf.expand_dims(inputs, 1)
    outputs, mean, unbiased, *_ = tf.raw_ops.FusedBatchNormV3(
        x=images, scale=gamma, offset=beta, mean=[], variance=[], epsilon=epsilon
    )
    count = _count_values(inputs)
    return tf.squeeze(outputs, axis=1), mean, unbiased * (count - 1) / count


def _normalise_in_wide_rows(inputs: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor, epsilon: float) -> Any:
    wide = WideRows(inputs)

    @tf.custom_gradient
    def operation(rows: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor) -> Any:
        mean = wide.total(rows) / wide.count
        centred = rows - wide.widen(mean)
        variance = wide.total(tf.square(centred)) / wide.count
        inverse_deviation = tf.math.rsqrt(variance + epsilon)
        scale = gamma * inverse_deviation

        def gradients(upstream: tf.Tensor, *_: Any) -> tuple[tf.Tensor, ...]:
            d_beta = wide.total(upstream)
            d_gamma = wide.total(upstream * centred) * inverse_deviation
            through_variance = centred * wide.widen(d_gamma * inverse_deviation / wide.count)
            d_rows = (upstream - through_variance - wide.widen(d_beta / wide.count)) * wide.widen(scale)
            return d_rows, d_gamma, d_beta

        return (centred * wide.widen(scale) + wide.widen(beta), mean, variance), gradients

    rows, mean, variance = operation(wide.rows(inputs), gamma, beta)
    return wide.signals(rows), mean, variance


def _count_values(inputs: tf.Tensor) -> tf.Tensor:
    """Of each channel."""
    return tf.cast(tf.size(inputs) // inputs.shape[-1], tf.float32)
