"""The steps that SeqSleepNet and SleepTransformer share: windows, z-score, filters and validation."""

from collections.abc import Callable

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from keras_models.trainer import compile_forward
from preprocessing.datasets.cache import load_features
from preprocessing.errors import InputError
from preprocessing.features.spectrogram import FilteredSpectrogram, band_pass_taps
from preprocessing.stages import UNSCORED

EPOCHS_AT_ONCE = 256


def cut_training_windows(epochs: Epochs, length: int) -> np.ndarray:
    """The positions `[windows, length]` of every run of `length` consecutive epochs."""
    windows = epochs.windows(length)
    if len(windows) < 2:
        raise InputError(
            f"The network trains on sequences of {length} consecutive epochs, and the training nights hold "
            f"{len(windows)}. Give it longer recordings, or lower the setting sequence_epochs."
        )
    return windows


def measure_frames(epochs: Epochs) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance `[bins, signals]` of all frames of spectrograms `[frames, bins, signals]`."""
    total = np.zeros(epochs.store.shape[2:])
    total_square = np.zeros_like(total)
    for first in range(0, len(epochs), EPOCHS_AT_ONCE):
        images = epochs.take(slice(first, first + EPOCHS_AT_ONCE))
        total += images.mean(axis=1, dtype=float).sum(axis=0)
        total_square += np.square(images).mean(axis=1, dtype=float).sum(axis=0)
    mean = total / len(epochs)
    return mean, total_square / len(epochs) - mean**2


def find_filters(fold: Fold, features: FilteredSpectrogram) -> list[np.ndarray]:
    """The taps with which each signal was filtered. Only a recording says what a named channel is."""
    first_night = load_features(fold.dataset.nights[0], features)
    return [band_pass_taps(role) for role in first_night.roles]


def compile_windows(night_model: keras.Model) -> Callable[[np.ndarray], np.ndarray]:
    """From a night's input to the probabilities `[windows, L, 5]` that the model would go on to fuse."""
    decisions, _ = night_model.get_layer("fusion").input
    return compile_forward(keras.Model(night_model.input, decisions))


def window_accuracy(
    epochs: Epochs, stage_windows: Callable[[np.ndarray], np.ndarray], *, step: int = 1
) -> float:
    """The accuracy at all positions of every `step`-th window, before fusion."""
    hits = []
    for stretch in epochs.stretches():
        stages = epochs.stages[stretch]
        predicted = stage_windows(epochs.take(stretch)).argmax(axis=-1)
        predicted = predicted[::step, : len(stages)]  # a stretch may be shorter than a window
        expert = np.lib.stride_tricks.sliding_window_view(stages, predicted.shape[1])[::step]
        hits.append((predicted == expert)[expert != UNSCORED])
    return float(np.concatenate(hits).mean())
