"""Dropout from a hash of each element's place, which vectorises. TensorFlow's generator does not."""

from collections.abc import Callable

import keras
import numba
import numpy as np
import tensorflow as tf

Drop = Callable[[keras.layers.Dropout, tf.Tensor], tf.Tensor]


def drop_nothing(layer: keras.layers.Dropout, inputs: tf.Tensor) -> tf.Tensor:
    """As `layer` does outside training."""
    return inputs


def drop_as_layer(layer: keras.layers.Dropout, inputs: tf.Tensor) -> tf.Tensor:
    """For the check of a fast path. A layer with masks of another kind fails it."""
    if type(layer) is not keras.layers.Dropout or layer.noise_shape is not None:
        raise TypeError(f"{layer.name} is not a plain Dropout layer")
    return layer(inputs, training=True)


def drop_by_hash(layer: keras.layers.Dropout, inputs: tf.Tensor) -> tf.Tensor:
    """As `layer` would, from its rate and its random state, but with other random numbers."""
    if layer.rate == 0:
        return inputs
    shape = tuple(inputs.shape)
    rate = float(layer.rate)
    mask = tf.numpy_function(
        lambda seed: hashed_mask(shape, rate, *map(int, seed)), [layer.seed_generator.next()], tf.float32
    )
    return inputs * tf.ensure_shape(mask, shape)


def hashed_mask(shape: tuple[int, ...], rate: float, *seed: int) -> np.ndarray:
    """Zeros at this rate, and 1 / (1 - rate) elsewhere."""
    mask = np.empty(shape, np.float32)
    _fill(mask.reshape(-1), np.array(seed, np.int64), np.uint32(rate * 2**32), np.float32(1 / (1 - rate)))
    return mask


@numba.njit(nogil=True)
def _fill(mask: np.ndarray, seed: np.ndarray, threshold: np.uint32, kept: np.float32) -> None:
    key = np.uint32(0)
    for part in seed:
        key = _scramble(np.uint32(key + np.uint32(part)))
    for place in range(len(mask)):
        bits = _scramble(np.uint32(_scramble(np.uint32(np.uint32(place) + key)) ^ key))
        mask[place] = kept if bits >= threshold else np.float32(0)


@numba.njit(nogil=True)
def _scramble(bits: np.uint32) -> np.uint32:
    """MurmurHash3's finaliser: each bit in changes each bit out with even odds."""
    bits = np.uint32((bits ^ (bits >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    bits = np.uint32((bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.uint32(bits ^ (bits >> np.uint32(16)))
