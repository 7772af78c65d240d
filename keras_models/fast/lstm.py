"""The peephole LSTM's loop over time, with its back-propagation written out.

TensorFlow's loop adds a gradient of the whole recurrent kernel at every time step, and its products repack
that kernel for a handful of rows. Here the kernel's gradient is one product after the loop.
"""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy.special import expit

from keras_models.fast.call import Backward, numpy_op
from keras_models.fast.product import multiplier, product
from keras_models.layers.recurrent.peephole_lstm import PeepholeLSTM


def loop_over_time(
    layer: PeepholeLSTM, sequences: tf.Tensor, initial_state: list[Any], mask: Any, training: bool = False
) -> tuple[tf.Tensor, tf.Tensor, list[tf.Tensor]]:
    """As the layer's `inner_loop`: from W x + b, the last output, all outputs and the last states."""
    batch, length, _ = sequences.shape
    present = tf.ones_like(sequences[..., 0]) if mask is None else tf.cast(mask, tf.float32)
    present = tf.transpose(present)[..., None]
    inputs = [
        tf.transpose(sequences, (1, 0, 2)),
        *initial_state,
        layer.cell.recurrent_kernel,
        layer.cell.peepholes,
    ]
    states = numpy_op(_recur, inputs, (2, length, batch, layer.units), constants=[present])
    hidden, cells = tf.unstack(states)
    has_begun = tf.sign(tf.cumsum(present))  # a masked step repeats the last output, which is zero at first
    outputs = tf.transpose(hidden * has_begun, (1, 0, 2))
    return outputs[:, -1], outputs, [hidden[-1], cells[-1]]


def _recur(
    projected: np.ndarray,
    first_h: np.ndarray,
    first_c: np.ndarray,
    kernel: np.ndarray,
    peepholes: np.ndarray,
    present: np.ndarray,
) -> tuple[np.ndarray, Backward]:
    """h and c after each step. Time is the first axis, and the names are those of the layer's equations."""
    length, batch, _ = projected.shape
    p_i, p_f, p_o = peepholes
    h, c = states = np.empty((2, length + 1, *first_h.shape), np.float32)
    h[0] = first_h
    c[0] = first_c
    gates = []
    times_kernel = multiplier(kernel)
    for t in range(length):
        sum_i, sum_f, sum_g, sum_o = np.hsplit(projected[t] + times_kernel(h[t]), 4)
        i = expit(sum_i + p_i * c[t])
        f = expit(sum_f + p_f * c[t] + 1)
        g = np.tanh(sum_g)
        new_c = f * c[t] + i * g
        o = expit(sum_o + p_o * new_c)
        squashed = np.tanh(new_c)
        h[t + 1] = np.where(present[t], o * squashed, h[t])
        c[t + 1] = np.where(present[t], new_c, c[t])
        gates.append((i, f, g, o, squashed))

    def backward(upstream: np.ndarray) -> list[np.ndarray]:
        times_transposed = multiplier(kernel.T)
        d_projected = np.empty_like(projected)
        d_h = np.zeros_like(first_h)
        d_c = np.zeros_like(first_c)
        for t in reversed(range(length)):
            i, f, g, o, squashed = gates[t]
            d_h = d_h + upstream[0, t]
            d_c = d_c + upstream[1, t]
            d_o = present[t] * d_h * squashed * o * (1 - o)
            d_new_c = present[t] * (d_c + d_h * o * (1 - squashed**2)) + d_o * p_o
            d_i = d_new_c * g * i * (1 - i)
            d_f = d_new_c * c[t] * f * (1 - f)
            d_g = d_new_c * i * (1 - g**2)
            d_projected[t] = np.hstack([d_i, d_f, d_g, d_o])
            skipped = 1 - present[t]
            d_h = skipped * d_h + times_transposed(d_projected[t])
            d_c = skipped * d_c + d_new_c * f + d_i * p_i + d_f * p_f

        d_kernel = product(h[:-1].reshape(length * batch, -1).T, d_projected.reshape(length * batch, -1))
        d_i, d_f, _, d_o = np.split(d_projected, 4, axis=2)
        d_peepholes = np.sum([d_i * c[:-1], d_f * c[:-1], d_o * c[1:]], axis=(1, 2))
        return [d_projected, d_h, d_c, d_kernel, d_peepholes]

    return states[:, 1:], backward
