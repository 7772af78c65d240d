"""What SeqSleepNet and SleepTransformer share: the way from raw epochs to spectrograms, and the fusion."""

from collections.abc import Sequence

import keras
import numpy as np
import scipy.signal
from keras import ops

from keras_models.conventions import EPOCH_S
from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.layers.features.zero_phase_filter import ZeroPhaseFilter
from keras_models.layers.sequences.fuse_windows import FuseWindows
from keras_models.layers.sequences.sliding_windows import SlidingWindows

BAND_HZ = (0.3, 40.0)


def find_spectrogram_shape(rate_hz: float) -> tuple[int, int]:
    """The frames and the frequency bins of one epoch: 29 and 129 at 100 Hz."""
    epochs = keras.Input((round(EPOCH_S * rate_hz),))
    _, frames, bins = LogSpectrogram(rate_hz=rate_hz)(epochs).shape
    return frames, bins


def compute_spectrograms(
    signals: Sequence[keras.KerasTensor], taps: Sequence[np.ndarray] | None, rate_hz: float
) -> list[keras.KerasTensor]:
    """Filter each signal `[n, samples]` forward and backward with its taps; then `[n, frames, bins]`."""
    if taps is None:
        order = round(rate_hz)  # one second
        band_pass = scipy.signal.firwin(order + 1, BAND_HZ, pass_zero=False, fs=rate_hz)
        taps = [band_pass] * len(signals)
    if len(taps) != len(signals):
        raise ValueError(
            f"Expected the taps of {len(signals)} filters, one for each signal, not {len(taps)}."
        )
    spectrogram = LogSpectrogram(rate_hz=rate_hz)
    filters = [ZeroPhaseFilter(np.asarray(each).tolist()) for each in taps]
    return [spectrogram(apply(signal)) for apply, signal in zip(filters, signals, strict=True)]


def stage_every_window(network: keras.Model, images: keras.KerasTensor) -> keras.KerasTensor:
    """Probabilities `[n, 5]` for a night's images: the network reads every window, and those are fused.

    Each epoch is encoded once, however many windows hold it.
    """
    length = network.input_shape[1]
    vectors = ops.squeeze(network.get_layer("epoch")(ops.expand_dims(images, 0)), 0)
    windows = SlidingWindows(length, name="windows")(vectors)
    decisions = network.get_layer("sequence")(windows)
    return FuseWindows(name="fusion")([decisions, vectors])
