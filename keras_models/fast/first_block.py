"""TinySleepNet's first convolution, scale, ReLU and pooling as one step.

Their feature maps are 77 MB a batch, and going through them takes half of a training step. The scale joins
the kernel. The shift and the ReLU keep the order, so the maximum is taken before them, as in the 1-max CNN.
"""

import functools
import math
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.call import numpy_op
from keras_models.fast.one_max import best_matches
from keras_models.fast.path import find_difference, restoring
from keras_models.fast.stand_in import StandIn, call_with
from keras_models.layers.convolution.scale_and_shift import ScaleAndShift
from keras_models.layers.convolution.strided_convolution import StridedConvolution


class _Block(NamedTuple):
    convolution: StridedConvolution
    scaling: ScaleAndShift
    relu: keras.layers.ReLU
    pooling: keras.layers.MaxPooling1D


def find_block_stand_ins(cnn: keras.Model) -> list[StandIn]:
    """There are none unless the CNN begins with these four layers, and the one step gives what they give."""
    chain = [layer for layer in cnn.layers[1:] if type(layer) is not keras.layers.Rescaling][:4]
    kinds = [StridedConvolution, ScaleAndShift, keras.layers.ReLU, keras.layers.MaxPooling1D]
    if [type(layer) for layer in chain] != kinds:
        return []
    block = _Block(*chain)
    stand_ins = [StandIn(block.convolution, "call", lambda _, signal: _compute(block, signal))]
    stand_ins += [StandIn(layer, "call", lambda _, inputs: inputs) for layer in block[1:]]
    if _agree(stand_ins, cnn, block.scaling.beta):
        return stand_ins
    return []


def _compute(block: _Block, signal: tf.Tensor) -> tf.Tensor:
    """From the signal, which gets no gradient, to the pooled activations."""
    convolution = block.convolution
    stride = convolution.stride
    samples = signal.shape[1]
    _, channels, filters = convolution.kernel.shape
    steps = math.ceil(samples / stride)
    taps = math.ceil(convolution.kernel_size / stride)
    frames = steps + taps - 1

    # As in the layer, a frame is one stride of the signal, and the kernel reads some frames.
    before = ((steps - 1) * stride + convolution.kernel_size - samples) // 2
    signal = tf.reshape(signal, (-1, samples, channels))
    signal = tf.pad(signal, [(0, 0), (before, frames * stride - samples - before), (0, 0)])
    signal = tf.reshape(signal, (-1, frames, stride * channels))
    kernel = convolution.kernel * (block.scaling.gamma / math.sqrt(1.001))
    kernel = tf.pad(kernel, [(0, taps * stride - convolution.kernel_size), (0, 0), (0, 0)])
    kernel = tf.reshape(kernel, (taps, stride * channels, filters))

    # "Same" pooling has a shorter first and last pool.
    (size,) = block.pooling.pool_size
    pools = math.ceil(steps / size)
    edges = np.clip(np.arange(pools + 1) * size - (pools * size - steps) // 2, 0, steps)
    maxima = functools.partial(_find_maxima, kernel, signal)
    parts = [maxima(edges[:2]), maxima(edges[1:-1]), maxima(edges[-2:])]
    return tf.nn.relu(tf.nn.bias_add(tf.concat(parts, axis=1), block.scaling.beta))


def _find_maxima(kernel: tf.Tensor, signal: tf.Tensor, edges: np.ndarray) -> tf.Tensor:
    """`[epochs, pools, filters]`, for pools of equal length between these steps."""
    taps, bands, filters = kernel.shape
    frames = edges[:-1, None] + np.arange(edges[1] - edges[0] + taps - 1)
    images = tf.reshape(tf.gather(signal, frames, axis=1), (-1, frames.shape[1], bands))
    best = numpy_op(best_matches, [kernel], (None, filters), constants=[images])
    return tf.reshape(best, (-1, len(frames), filters))


def _agree(stand_ins: list[StandIn], cnn: keras.Model, shift: keras.Variable) -> bool:
    """Whether the CNN's output and gradients stay the same, on one random epoch."""
    signal = tf.constant(np.random.default_rng(0).standard_normal((1, *cnn.input_shape[1:]), np.float32))
    weights = [weight.value for weight in cnn.trainable_variables]

    def differentiate(stand_ins: list[StandIn]) -> list[tf.Tensor]:
        with restoring(cnn):
            shift.assign(np.linspace(-2, 1, shift.shape[0]))  # its zeros would hide an edit
            with tf.GradientTape() as tape:
                outputs = call_with(stand_ins, cnn, signal, training=True)
            return [outputs, *tape.gradient(outputs, weights, unconnected_gradients="zero")]

    plain = differentiate([])
    try:
        return find_difference(differentiate(stand_ins), plain) is None
    except Exception:  # an edited layer may lack anything that the one step reads
        return False
