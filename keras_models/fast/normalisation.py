"""Batch normalisation in training, in few passes over its input. Keras's takes some twenty."""

import math
from typing import Any

import keras
import tensorflow as tf

FEW_CHANNELS = 32
SAMPLES_IN_A_ROW = 64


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
    for moving, now in ((layer.moving_mean, mean), (layer.moving_variance, variance)):
        moving.assign(moving * layer.momentum + now * (1 - layer.momentum))
    return outputs


def _normalise_fused(inputs: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor, epsilon: float) -> Any:
    images = tf.expand_dims(inputs, 1)
    outputs, mean, unbiased, *_ = tf.raw_ops.FusedBatchNormV3(
        x=images, scale=gamma, offset=beta, mean=[], variance=[], epsilon=epsilon
    )
    count = _count_values(inputs)
    return tf.squeeze(outputs, axis=1), mean, unbiased * (count - 1) / count


def _normalise_in_wide_rows(inputs: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor, epsilon: float) -> Any:
    """Few channels leave the processor's vectors half empty, so a row holds many samples."""
    _, samples, channels = inputs.shape
    together = math.gcd(samples, SAMPLES_IN_A_ROW)
    count = _count_values(inputs)

    def total(rows: tf.Tensor) -> tf.Tensor:
        columns = tf.reduce_sum(rows, axis=0)
        return tf.reduce_sum(tf.reshape(columns, (together, channels)), axis=0)

    def widen(by_channel: tf.Tensor) -> tf.Tensor:
        return tf.tile(by_channel, [together])

    @tf.custom_gradient
    def operation(rows: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor) -> Any:
        mean = total(rows) / count
        centred = rows - widen(mean)
        variance = total(tf.square(centred)) / count
        inverse_deviation = tf.math.rsqrt(variance + epsilon)
        scale = gamma * inverse_deviation

        def gradients(upstream: tf.Tensor, *_: Any) -> tuple[tf.Tensor, ...]:
            d_beta = total(upstream)
            d_gamma = total(upstream * centred) * inverse_deviation
            through_variance = centred * widen(d_gamma * inverse_deviation / count)
            d_rows = (upstream - through_variance - widen(d_beta / count)) * widen(scale)
            return d_rows, d_gamma, d_beta

        return (centred * widen(scale) + widen(beta), mean, variance), gradients

    rows, mean, variance = operation(tf.reshape(inputs, (-1, together * channels)), gamma, beta)
    return tf.reshape(rows, (-1, samples, channels)), mean, variance


def _count_values(inputs: tf.Tensor) -> tf.Tensor:
    """Of each channel."""
    return tf.cast(tf.size(inputs) // inputs.shape[-1], tf.float32)
