"""What SeqSleepNet and SleepTransformer share: the way from raw epochs to spectrograms, and the fusion."""

from collections.abc import Sequence

import keras
import numpy as np
import scipy.signal
from keras import ops

from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.layers.features.zero_phase_filter import ZeroPhaseFilter
from keras_models.layers.sequences.fuse_windows import FuseWindows
from keras_models.layers.sequences.sliding_windows import SlidingWindows

FRAMES = 29
BINS = 129
FILTER_ORDER = 100
BAND_HZ = (0.3, 40.0)


def compute_spectrograms(
    signals: Sequence[keras.KerasTensor], taps: Sequence[np.ndarray] | None
) -> list[keras.KerasTensor]:
    """Filter each signal `[n, samples]` forward and backward with its taps; spectrograms `[n, 29, 129]`."""
    if taps is None:
        band_pass = scipy.signal.firwin(FILTER_ORDER + 1, BAND_HZ, pass_zero=False, fs=100)
        taps = [band_pass] * len(signals)
    if len(taps) != len(signals):
        raise ValueError(
            f"Expected the taps of {len(signals)} filters, one for each signal, not {len(taps)}."
        )
    spectrogram = LogSpectrogram()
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
