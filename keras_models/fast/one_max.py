"""The 1-max CNN without its feature maps.

At the paper's size they are 60 MB a batch, and all but one frame of each is thrown away. Bias and ReLU
keep the order, so the maximum is taken before them, block by block while the block is in the cache.
Only the winning frame has a gradient, so the kernel's gradient is a sum of one window an image.
"""

import keras
import numba
import numpy as np
import tensorflow as tf

from keras_models.fast.call import Backward, FastCall, numpy_op
from keras_models.fast.dropout import Drop
from keras_models.fast.product import product
from keras_models.fast.vectors import LANES, load, multiply_add, store

BLOCK_ROWS = 480  # of feature maps


class OneMaxPath(FastCall):
    """Trains a model of `build_one_max_cnn`."""

    def call(self, inputs: tf.Tensor, drop: Drop) -> tf.Tensor:
        matches = [
            numpy_op(best_matches, [layer.kernel], (inputs.shape[0], layer.filters), constants=[inputs])
            + layer.bias
            for layer in self.model.layers
            if isinstance(layer, keras.layers.Conv1D)
        ]
        hidden = drop(self.model.get_layer("dropout"), tf.nn.relu(tf.concat(matches, axis=1)))
        return self.model.get_layer("softmax")(hidden)


def best_matches(kernel: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, Backward]:
    """Convolve `[n, frames, bands]` with `[width, bands, filters]`, and keep the maxima `[n, filters]`."""
    count, frames, bands = images.shape
    width, _, filters = kernel.shape
    size = width * bands
    places = frames - width + 1
    flat = images.reshape(count, frames * bands)
    windows = np.lib.stride_tricks.sliding_window_view(flat, size, axis=1)[:, ::bands]
    best = np.empty((count, filters), np.float32)
    winners = np.empty((count, filters), np.int32)
    block_images = max(1, BLOCK_ROWS // places)
    maps = np.empty((block_images * places, filters), np.float32)
    for first in range(0, count, block_images):
        part = slice(first, first + block_images)
        rows = np.ascontiguousarray(windows[part]).reshape(-1, size)
        block = product(rows, kernel.reshape(size, filters), out=maps[: len(rows)])
        _find_maxima(block.reshape(-1, places, filters), best[part], winners[part])

    def backward(upstream: np.ndarray) -> list[np.ndarray]:
        starts = (winners + frames * np.arange(count, dtype=np.int32)[:, None]) * bands
        sums = _sum_windows(np.pad(images.ravel(), (0, LANES)), starts.T.copy(), upstream.T.copy(), size)
        return [sums[:, :size].T.reshape(kernel.shape)]

    return best, backward


@numba.njit(nogil=True)
def _find_maxima(maps: np.ndarray, best: np.ndarray, winners: np.ndarray) -> None:
    for image in range(len(maps)):
        highest = best[image]
        winner = winners[image]
        for column in range(len(highest)):
            highest[column] = maps[image, 0, column]
            winner[column] = 0
        for place in range(1, maps.shape[1]):
            values = maps[image, place]
            for column in range(len(highest)):
                value = values[column]
                before = highest[column]
                winner[column] = max(winner[column], np.int32(np.int32(value > before) * np.int32(place)))
                highest[column] = max(before, value)


@numba.njit(nogil=True)
def _sum_windows(flat: np.ndarray, starts: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """For each filter, the weighted sum of the windows that won. A window is a run of memory in its image."""
    filters, count = starts.shape
    width = -(-size // LANES) * LANES
    sums = np.zeros(filters * width, np.float32)
    for column in range(filters):
        for side in range(0, size, LANES):
            total = load(sums, column * width + side)
            for image in range(count):
                total = multiply_add(weights[column, image], load(flat, starts[column, image] + side), total)
            store(sums, column * width + side, total)
    return sums.reshape(filters, width)
