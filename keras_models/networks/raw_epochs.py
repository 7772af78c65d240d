"""The input of the networks that read the signal itself, at any rate and with any number of channels."""

import keras
from keras import layers

from keras_models.conventions import EPOCH_S
from keras_models.layers.sequences.each_epoch import EachEpoch


def count_samples(seconds: float, rate_hz: float) -> int:
    """The nearest whole number of samples, and at least one."""
    return max(1, round(seconds * rate_hz))


def epoch_shape(rate_hz: float, channels: int) -> tuple[int, ...]:
    """`[samples]` for one channel, and `[samples, channels]` for several."""
    if rate_hz <= 0 or channels < 1:
        raise ValueError(f"Expected rate_hz > 0 and channels >= 1, not {rate_hz} and {channels}.")
    samples = count_samples(EPOCH_S, rate_hz)
    if channels == 1:
        return (samples,)
    return (samples, channels)


def represent_each_epoch(network: keras.Model, sequences: keras.KerasTensor) -> keras.KerasTensor:
    """Apply `network` to each epoch of `[batch, time, ...]`. An epoch of zeros is padding, and is masked."""
    shape = network.input_shape[1:]
    if len(shape) > 1:  # Masking looks along the last axis alone, so each epoch must be one row
        row = shape[0] * shape[1]
        sequences = layers.Reshape((-1, row))(sequences)
        network = keras.Sequential([keras.Input((row,)), layers.Reshape(shape), network])
    masked = layers.Masking()(sequences)
    return EachEpoch(network, name="representation")(masked)
