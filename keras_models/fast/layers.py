"""Faster forms of single layers, for any network that has them."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.convolution import convolve, has_plain_options
from keras_models.fast.normalisation import normalise
from keras_models.fast.path import find_difference
from keras_models.fast.stand_in import StandIn
from keras_models.layers.recurrent.peephole_lstm import PeepholeLSTM
from keras_models.layers.segmentation.long_convolution import LongConvolution
from keras_models.training.sublayers import find_layers

WIDE_LSTM_UNITS = 128


def find_stand_ins(model: keras.Layer) -> list[StandIn]:
    """Keras's own layers must be of exactly their class. Ours may have been edited, so they are checked."""
    outermost = getattr(model, "layers", ())  # a deeper layer may run in a loop, which `numpy_op` cannot
    found = []
    for layer in find_layers(model):
        if _takes_fast_convolution(layer):
            found.append(StandIn(layer, "call", convolve))
        elif _is_plain_normalisation(layer):
            found.append(StandIn(layer, "call", normalise))
        elif type(layer) is keras.layers.UpSampling1D:
            found.append(StandIn(layer, "call", _repeat_samples))
        elif layer.name == "cnn" and model.name == "tinysleepnet":
            from keras_models.fast.first_block import find_block_stand_ins  # Numba is slow to load

            found += find_block_stand_ins(layer)
        elif type(layer) is PeepholeLSTM and layer.units >= WIDE_LSTM_UNITS and layer in outermost:
            from keras_models.fast.lstm import loop_over_time  # Numba is slow to load

            if _loops_agree(layer, loop_over_time):
                found.append(StandIn(layer, "inner_loop", loop_over_time))
    return found


def _takes_fast_convolution(layer: keras.Layer) -> bool:
    if type(layer) is keras.layers.Conv1D:
        return has_plain_options(layer)
    return type(layer) is LongConvolution and has_plain_options(layer) and _convolutions_agree(layer)


def _is_plain_normalisation(layer: keras.Layer) -> bool:
    if type(layer) is not keras.layers.BatchNormalization:
        return False
    has_options = layer.synchronized or layer.get_config().get("renorm")
    return layer.axis == -1 and layer.scale and layer.center and layer.trainable and not has_options


def _repeat_samples(layer: keras.layers.UpSampling1D, signals: tf.Tensor) -> tf.Tensor:
    """Copies side by side are the same numbers in memory, and their gradient is quicker than `repeat`'s."""
    _, samples, channels = signals.shape
    if samples is None:
        return type(layer).call(layer, signals)
    copies = tf.concat([signals] * layer.size, axis=-1)
    return tf.reshape(copies, (-1, samples * layer.size, channels))


def _convolutions_agree(layer: keras.layers.Conv1D) -> bool:
    shape = (2, 3, layer.kernel.shape[1])
    signals = tf.constant(np.random.default_rng(0).standard_normal(shape, np.float32))
    return np.allclose(convolve(layer, signals), layer.call(signals), atol=1e-4)


def _loops_agree(layer: PeepholeLSTM, fast_loop: Callable[..., Any]) -> bool:
    """Whether the two give the same outputs and gradients on three masked time steps."""
    rng = np.random.default_rng(0)
    projected = tf.constant(rng.standard_normal((2, 3, 4 * layer.units), np.float32))
    states = list(tf.constant(rng.standard_normal((2, 2, layer.units), np.float32)))
    mask = tf.constant([[True, False, True], [False, True, True]])
    sources = [projected, *(weight.value for weight in layer.cell.trainable_variables)]

    def differentiate(loop: Callable[..., Any]) -> list[Any]:
        with tf.GradientTape() as tape:
            tape.watch(projected)
            _, outputs, _ = loop(layer, projected, states, mask, training=True)
        return [outputs, *tape.gradient(outputs, sources, unconnected_gradients="zero")]

    plain = differentiate(type(layer).inner_loop)
    try:
        return find_difference(differentiate(fast_loop), plain) is None
    except Exception:  # an edited layer may lack anything that the fast loop reads
        return False
