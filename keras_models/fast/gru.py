"""The attention RNN with its back-propagation through time written out.

Only the recurrent products stay in the time loop. The input products and all weight gradients are large
products outside it, and each layer keeps its arrays from one training step to the next.
"""

import keras
import numba
import numpy as np
import tensorflow as tf

from keras_models.fast.call import Backward, FastCall, numpy_op
from keras_models.fast.dropout import Drop, drop_as_layer
from keras_models.fast.product import product


class AttentionRNNPath(FastCall):
    """Trains a model of `build_attention_rnn`."""

    def call(self, inputs: tf.Tensor, drop: Drop) -> tf.Tensor:
        gru = self.model.get_layer("gru")
        attention = self.model.get_layer("attention")
        count, frames = inputs.shape[:2]
        forward = _climb(gru, inputs, drop, backwards=False)
        backward = _climb(gru, inputs, drop, backwards=True)

        # The projection is linear, so it can join the attention's kernel, and wait until after the pooling.
        if gru.project:
            kernel, bias = gru.projection.weights
        else:
            kernel = tf.eye(2 * gru.units)
            bias = tf.zeros(2 * gru.units)
        backward_kernel, forward_kernel = tf.split(tf.convert_to_tensor(kernel), 2)
        bias = bias[None]

        hidden = backward @ (backward_kernel @ attention.kernel) + forward @ (
            forward_kernel @ attention.kernel
        )
        hidden = tf.tanh(hidden + (bias @ attention.kernel + attention.bias))
        scores = tf.reshape(hidden @ attention.context[:, None], (frames, count))
        weights = tf.nn.softmax(scores, axis=0)[:, :, None]
        pooled = _pool(weights, backward) @ backward_kernel + _pool(weights, forward) @ forward_kernel + bias
        return self.model.get_layer("softmax")(pooled)


def _climb(gru: keras.Layer, inputs: tf.Tensor, drop: Drop, *, backwards: bool) -> tf.Tensor:
    """The top states `[frames * n, units]` of one stack of a `DeepBidirectionalGRU`, in the order of time."""
    count, frames = inputs.shape[:2]

    def thin(states: tf.Tensor) -> tf.Tensor:
        if drop is not drop_as_layer:
            return drop(gru.dropout, states)
        # The check needs the layer's own mask, which is `[n, frames, …]` in the order of reading.
        mask = drop(gru.dropout, tf.ones((count, frames, states.shape[-1])))
        if backwards:
            mask = mask[:, ::-1]
        return states * tf.reshape(tf.transpose(mask, (1, 0, 2)), states.shape)

    shape = (frames * count, gru.units)
    states = tf.reshape(tf.transpose(inputs, (1, 0, 2)), (frames * count, -1))
    for level, layer in enumerate(gru.backward_stack if backwards else gru.forward_stack):
        if level == 0 or gru.dropout_between_layers:
            states = thin(states)
        recurrence = Recurrence(frames, count, gru.units, backwards=backwards, is_lowest=level == 0)
        weights = [layer.cell.kernel, layer.cell.recurrent_kernel, layer.cell.bias]
        if level == 0:  # the images need no gradient
            states = numpy_op(recurrence, weights, shape, constants=[states])
        else:
            states = numpy_op(recurrence, [*weights, states], shape)
    return thin(states)


@tf.function(jit_compile=True, autograph=False)
def _pool(weights: tf.Tensor, states: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(weights * tf.reshape(states, (*weights.shape[:2], -1)), axis=0)


class Recurrence:
    """One GRU layer with `reset_after=False`, over inputs `[frames * n, features]` in the order of time.

    Keras's weights hold the update gate z, the reset gate r, then the candidate c, and so does `gates`.
    """

    def __init__(self, frames: int, count: int, units: int, *, backwards: bool, is_lowest: bool) -> None:
        self.is_lowest = is_lowest
        padded = np.zeros((frames + 1, count, units), np.float32)
        if backwards:
            self.order = range(frames)[::-1]
            self.later = slice(None, -1)  # the frames whose state is not zero
            self.before = padded[1:]  # the state before each frame
            self.after = padded[:-1]
        else:
            self.order = range(frames)
            self.later = slice(1, None)
            self.before = padded[:-1]
            self.after = padded[1:]
        self.gates = np.empty((frames, count, 3 * units), np.float32)
        self.kept = np.empty((frames, count, units), np.float32)

    def __call__(
        self, kernel: np.ndarray, recurrent: np.ndarray, bias: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, Backward]:
        gates = self.gates
        kept = self.kept
        before = self.before
        first = self.order[0]
        zr = np.s_[..., : 2 * len(recurrent)]
        c = np.s_[..., 2 * len(recurrent) :]
        wide = np.zeros_like(gates[0][zr])
        narrow = np.zeros_like(kept[0])
        product(inputs, kernel, out=_rows(gates))
        for t in self.order:
            if t != first:
                product(before[t], recurrent[zr], out=wide)
            _open_gates(gates[t], wide, bias[zr], before[t], kept[t])
            if t != first:
                product(kept[t], recurrent[c], out=narrow)
            _advance(gates[t], narrow, bias[c], before[t], self.after[t])

        def backward(upstream: np.ndarray) -> list[np.ndarray]:
            """The gradients of the gates take their place in the same array."""
            from_above = upstream.reshape(before.shape)
            d_bias = np.zeros_like(bias)
            d_state, through_gates = np.zeros((2, *narrow.shape), np.float32)
            # A product is quicker with these copies than with transposed views.
            u_gates = recurrent[zr].T.copy()
            u_candidate = recurrent[c].T.copy()
            for t in reversed(self.order):
                _undo_advance(from_above[t], through_gates, d_state, gates[t], before[t])
                if t != first:
                    product(gates[t][c], u_candidate, out=narrow)
                _undo_reset(narrow, d_state, gates[t], before[t], d_bias)
                if t != first:
                    product(gates[t][zr], u_gates, out=through_gates)
            later = _rows(gates[self.later])
            d_u_gates = product(_rows(before[self.later]).T, later[zr])
            d_u_candidate = product(_rows(kept[self.later]).T, later[c])
            gradients = [product(inputs.T, _rows(gates)), np.hstack([d_u_gates, d_u_candidate]), d_bias]
            if self.is_lowest:
                return gradients
            return [*gradients, product(_rows(gates), kernel.T.copy())]

        return _rows(self.after), backward


def _rows(frames: np.ndarray) -> np.ndarray:
    return frames.reshape(-1, frames.shape[-1])


_HALF = np.float32(0.5)
_ONE = np.float32(1)
_loop = numba.njit(nogil=True, fastmath={"contract"}, error_model="numpy")


@_loop
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction at x / 4, doubled twice. The C library's does not vectorise."""
    y = min(max(x, np.float32(-9)), np.float32(9)) * np.float32(0.25)
    s = y * y
    p = y * (np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s)))
    q = np.float32(135135) + s * (np.float32(62370) + s * (np.float32(3150) + s * np.float32(28)))
    above = (p + p) * q  # tanh 2y = 2 tanh y / (1 + tanh² y)
    below = p * p + q * q
    return (above + above) * below / (above * above + below * below)


@_loop
def _open_gates(
    gates: np.ndarray, recurrent: np.ndarray, bias: np.ndarray, before: np.ndarray, kept: np.ndarray
) -> None:
    """Equations 3 and 4. `gates` comes with the input's share of the sums."""
    for i in range(len(before)):
        for j in range(len(bias)):
            total = gates[i, j] + recurrent[i, j] + bias[j]
            gates[i, j] = _HALF + _HALF * _tanh(_HALF * total)  # a sigmoid
        r = gates[i, before.shape[1] :]
        for j in range(before.shape[1]):
            kept[i, j] = r[j] * before[i, j]


@_loop
def _advance(
    gates: np.ndarray, recurrent: np.ndarray, bias: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    """Equations 5 and 6."""
    for i in range(len(gates)):
        z = gates[i]
        c = gates[i, 2 * len(bias) :]
        for j in range(len(bias)):
            c[j] = _tanh(c[j] + recurrent[i, j] + bias[j])
        for j in range(len(bias)):
            after[i, j] = z[j] * before[i, j] + (_ONE - z[j]) * c[j]


@_loop
def _undo_advance(
    above: np.ndarray, through_gates: np.ndarray, d_state: np.ndarray, gates: np.ndarray, before: np.ndarray
) -> None:
    for i in range(len(gates)):
        z = gates[i]
        c = gates[i, 2 * before.shape[1] :]
        for j in range(len(c)):
            d_state[i, j] += above[i, j] + through_gates[i, j]
        for j in range(len(c)):
            total = d_state[i, j]
            update = z[j]
            candidate = c[j]
            z[j] = total * (before[i, j] - candidate) * update * (_ONE - update)
            c[j] = total * (_ONE - update) * (_ONE - candidate * candidate)
            d_state[i, j] = total * update


@_loop
def _undo_reset(
    d_kept: np.ndarray, d_state: np.ndarray, gates: np.ndarray, before: np.ndarray, d_bias: np.ndarray
) -> None:
    for i in range(len(gates)):
        r = gates[i, before.shape[1] :]
        for j in range(before.shape[1]):
            d_state[i, j] += d_kept[i, j] * r[j]
            r[j] = d_kept[i, j] * before[i, j] * r[j] * (_ONE - r[j])
        for j in range(len(d_bias)):
            d_bias[j] += gates[i, j]
