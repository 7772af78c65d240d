"""Quicker ways to a Conv1D with "same" padding and a stride of 1.

Each takes signals `[batch, samples, channels]` of a known length, and a kernel `[width, channels, filters]`.
"""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.normalisation import FEW_CHANNELS, WideRows
from keras_models.fast.stand_in import StandIn
from keras_models.training.sublayers import find_layers

FOLD = 4  # samples that become one step
PIECE = 16  # samples of the result from one transform of a long signal
SHORT_SAMPLES = 80  # up to here, a signal is transformed whole
MANY_PAIRS = 3000  # of a channel and a filter; below this, the transforms cost more than they save
FEW_PAIRS = 1000
SHORTEST_KERNEL = 5


def has_plain_options(layer: keras.layers.Conv1D) -> bool:
    """Whether `convolve` can stand in for this layer."""
    options = (layer.padding, layer.data_format, layer.strides, layer.dilation_rate, layer.groups)
    return layer.built and options == ("same", "channels_last", (1,), (1,), 1)


def find_inference_stand_ins(model: keras.Layer) -> list[StandIn]:
    """Stand-ins for the wide convolutions, which gain without a backward pass too."""
    if tf.config.get_visible_devices("GPU"):
        return []
    found = []
    for layer in find_layers(model):
        if type(layer) is keras.layers.Conv1D and has_plain_options(layer):
            _, channels, filters = layer.kernel.shape
            if channels * filters >= MANY_PAIRS and layer.compute_dtype == "float32":
                found.append(StandIn(layer, "call", convolve))
    return found


def convolve(layer: keras.layers.Conv1D, signals: tf.Tensor) -> tf.Tensor:
    """The layer's `call`."""
    sums = convolution_sums(layer, signals)
    if layer.activation is keras.activations.elu:
        return _elu(sums)
    return layer.activation(sums)


def convolution_sums(layer: keras.layers.Conv1D, signals: tf.Tensor) -> tf.Tensor:
    """What goes into the layer's activation, in the way that is quickest for these sizes."""
    kernel = tf.convert_to_tensor(layer.kernel)
    samples = signals.shape[1] or 0
    width, channels, filters = kernel.shape
    is_long = samples > SHORT_SAMPLES
    if SHORTEST_KERNEL <= width <= min(samples, PIECE) and channels * filters >= MANY_PAIRS:
        sums = convolve_by_spectra(signals, kernel, piece=PIECE if is_long else None)
    elif is_long and width <= PIECE and channels * filters <= FEW_PAIRS and samples % FOLD == 0:
        sums = convolve_folded(signals, kernel, fold=FOLD if width >= SHORTEST_KERNEL else 2)
    elif is_long and width <= PIECE:
        sums = _convolve_long(signals, kernel)
    else:
        sums = tf.nn.conv1d(signals, kernel, 1, "SAME")
    if layer.use_bias:
        sums = _add_bias(sums, layer.bias)
    return sums


def _add_bias(sums: tf.Tensor, bias: keras.Variable) -> tf.Tensor:
    if sums.shape[1] is None or bias.shape[0] >= FEW_CHANNELS:
        return tf.nn.bias_add(sums, bias)
    wide = WideRows(sums)
    return wide.signals(tf.nn.bias_add(wide.rows(sums), wide.widen(bias)))


def convolve_folded(signals: tf.Tensor, kernel: tf.Tensor, *, fold: int) -> tf.Tensor:
    """For few channels, which leave the processor's vectors half empty: `fold` samples become one step."""
    _, samples, channels = signals.shape
    width, _, filters = kernel.shape
    before = (width - 1) // 2
    steps_before = math.ceil(before / fold)
    steps_after = math.ceil((width - 1 - before) / fold)

    # Which tap of the kernel leads from which input sample to which output sample of a step.
    inputs = np.arange(-steps_before * fold, (steps_after + 1) * fold)
    taps = inputs[:, None] - np.arange(fold) + before
    chosen = (taps[..., None] == np.arange(width)).astype(np.float32)
    banded = tf.einsum("iow,wcf->icof", chosen, kernel)
    banded = tf.reshape(banded, (-1, fold * channels, fold * filters))

    steps = tf.reshape(signals, (-1, samples // fold, fold * channels))
    sums = _convolve_long(steps, banded)
    return tf.reshape(sums, (-1, samples, filters))


def convolve_by_spectra(signals: tf.Tensor, kernel: tf.Tensor, *, piece: int | None = None) -> tf.Tensor:
    """For many channels: a convolution is a product of spectra, which needs a fraction of the arithmetic.

    The signal is transformed whole, or in overlapping pieces that each give `piece` samples of the result.
    """
    _, samples, channels = signals.shape
    width, _, filters = kernel.shape
    before = (width - 1) // 2
    if piece is None:
        # What wraps around falls into the padding, so the transform need be only half a kernel longer.
        to_spectrum, to_gains, to_signal = _transforms(samples, samples, width, before, samples + width // 2)
        pieces = signals
    else:
        length = piece + width - 1
        to_spectrum, to_gains, to_signal = _transforms(length, piece, width, 0, length)
        pieces = _cut(signals, piece, before=before, after=width - 1 - before)

    count = len(to_spectrum)
    time_first = tf.reshape(tf.transpose(pieces, (1, 0, 2)), (pieces.shape[1], -1))
    spectra = tf.reshape(tf.matmul(to_spectrum, time_first), (count, -1, channels))
    gains = tf.reshape(tf.matmul(to_gains, tf.reshape(kernel, (width, -1))), (count, channels, filters))
    products = tf.reshape(tf.matmul(spectra, gains), (count, -1))
    sums = tf.reshape(tf.matmul(to_signal, products), (len(to_signal), -1, filters))
    sums = tf.transpose(sums, (1, 0, 2))
    if piece is None:
        return sums
    sums = tf.reshape(sums, (-1, piece * math.ceil(samples / piece), filters))
    return tf.slice(sums, (0, 0, 0), (-1, samples, -1))


@tf.custom_gradient
def _convolve_long(signals: tf.Tensor, kernel: tf.Tensor) -> Any:
    """TensorFlow's convolution, but with the kernel's gradient as plain products, which are faster."""
    width = kernel.shape[0]

    def gradients(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        d_signals = tf.nn.conv1d_transpose(upstream, kernel, tf.shape(signals), 1, "SAME")
        lags = np.arange(width) - (width - 1) // 2
        return d_signals, tf.stack([_correlate(signals, upstream, int(lag)) for lag in lags])

    return tf.nn.conv1d(signals, kernel, 1, "SAME"), gradients


def _correlate(first: tf.Tensor, second: tf.Tensor, lag: int) -> tf.Tensor:
    """The sum of the outer products of first[t + lag] and second[t], within each signal of the batch."""
    if lag < 0:
        return tf.transpose(_correlate(second, first, -lag))
    if lag == 0:
        return tf.matmul(_rows(first), _rows(second), transpose_a=True)
    # Reading the batch as one signal copies nothing. The few pairs that span two signals are taken off.
    all_pairs = tf.matmul(_rows(first)[lag:], _rows(second)[:-lag], transpose_a=True)
    spanning = tf.matmul(_rows(first[1:, :lag]), _rows(second[:-1, -lag:]), transpose_a=True)
    return all_pairs - spanning


def _rows(signals: tf.Tensor) -> tf.Tensor:
    return tf.reshape(signals, (-1, signals.shape[-1]))


@tf.custom_gradient
def _elu(sums: tf.Tensor) -> Any:
    """Its gradient follows from its output, so the sums need not be kept."""
    outputs = tf.nn.elu(sums)
    return outputs, lambda upstream: tf.raw_ops.EluGrad(gradients=upstream, outputs=outputs)


def _cut(signals: tf.Tensor, piece: int, *, before: int, after: int) -> tf.Tensor:
    """`[pieces of all signals, before + piece + after, channels]`."""
    _, samples, channels = signals.shape
    count = math.ceil(samples / piece)
    padded = tf.pad(signals, [(0, 0), (before, (count + 1) * piece - samples - before), (0, 0)])
    rows = tf.reshape(padded, (-1, count + 1, piece, channels))
    own = tf.slice(rows, (0, 0, 0, 0), (-1, count, -1, -1))  # its gradient is quicker than that of `[:, :-1]`
    following = tf.slice(rows, (0, 1, 0, 0), (-1, count, before + after, -1))
    pieces = tf.concat([own, following], axis=2)
    return tf.reshape(pieces, (-1, before + piece + after, channels))


def _transforms(inputs: int, outputs: int, width: int, before: int, points: int) -> list[np.ndarray]:
    """Real matrices A, G and B, such that B (A x ⊙ G w) is y[t] = Σ_k w[k] x[t + k - before].

    They hold a discrete Fourier transform of so many points. Gauss's trick multiplies two complex numbers
    by three real products. With s = a + ib and g = c + id:

        s g = (c (a + b) - b (c + d)) + i (c (a + b) + a (d - c))
    """
    to_spectrum = []
    to_gains = []
    to_signal = []
    for frequency in range(points // 2 + 1):
        turn = 2j * np.pi * frequency / points
        s = np.exp(-turn * np.arange(inputs))
        g = np.exp(turn * (np.arange(width) - before))
        wave = np.exp(turn * np.arange(outputs)) / points
        if 2 * frequency in (0, points):  # these two are real
            to_spectrum += [s.real]
            to_gains += [g.real]
            to_signal += [wave.real]
        else:  # each stands for its mirror image too
            to_spectrum += [s.real + s.imag, s.imag, s.real]
            to_gains += [g.real, g.real + g.imag, g.imag - g.real]
            to_signal += [2 * (wave.real - wave.imag), -2 * wave.real, -2 * wave.imag]
    return [np.array(rows, np.float32) for rows in (to_spectrum, to_gains, np.transpose(to_signal))]
