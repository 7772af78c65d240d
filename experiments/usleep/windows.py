"""U-Sleep's training examples: windows around a stage that is drawn uniformly, on random channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from experiments.harness.data.feature_store import release_features
from experiments.harness.epochs import Epochs
from keras_models.layers.segmentation.robust_scaling import RobustScaling
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset
from preprocessing.features.raw import RawEpochs
from preprocessing.recordings.montage import role_of
from preprocessing.stages import UNSCORED


def group_signals(dataset: Dataset, features: RawEpochs) -> list[list[int]]:
    """For each kind of signal (EEG, EOG, EMG), its places on the last axis of the features."""
    first_night = load_features(dataset.nights[0], features)  # only a recording says what a named channel is
    roles = [*first_night.roles[: len(features.signals)], *features.optional_signals]
    places: dict[str, list[int]] = {}
    for place, role in enumerate(roles):
        places.setdefault(role_of(role), []).append(place)
    return list(places.values())


@dataclass(frozen=True, kw_only=True)
class _Night:
    epochs: Epochs
    median: np.ndarray  # of each signal
    spread: np.ndarray  # each signal's interquartile range; 0 if the night lacks the signal


class RandomWindows:
    """Draws windows from the training nights.

    Args:
        epochs: The training epochs, with raw signals `[samples, signals]`.
        groups: For each of the network's channels, the places of the signals that may fill it.
        length: The epochs in a window.
    """

    def __init__(self, epochs: Epochs, groups: Sequence[Sequence[int]], *, length: int) -> None:
        self._groups = groups
        self._length = length
        self._scaling = RobustScaling(dtype="float32")
        self._cohorts: list[dict[int, list[_Night]]] = []  # in each, the nights that hold each stage
        night_counts = []
        for cohort in np.unique(epochs.scored().cohort):
            numbers = np.unique(epochs.night[epochs.cohort == cohort])
            nights = [self._measure(epochs.select(epochs.night == number)) for number in numbers]
            self._cohorts.append(_sort_by_stage(nights))
            night_counts.append(len(nights))
        # Half of a cohort's probability is the same for all, and half follows its number of nights.
        self._cohort_probabilities = (1 / len(night_counts) + np.divide(night_counts, sum(night_counts))) / 2

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Scaled signals `[length * samples, channels]`, and stages `[length]`."""
        cohort = self._cohorts[rng.choice(len(self._cohorts), p=self._cohort_probabilities)]
        stage = rng.choice(list(cohort))
        night = cohort[stage][rng.integers(len(cohort[stage]))]
        index = night.epochs.index
        chosen = rng.choice(index[night.epochs.stages == stage])

        # The chosen epoch may lie anywhere in the window, and the window stays inside the night.
        first = chosen - rng.integers(self._length)
        first = max(min(first, index[-1] + 1 - self._length), index[0])
        channels = [_choose_signal(rng, group, night) for group in self._groups]
        return self._read(night, first, channels)

    def _measure(self, epochs: Epochs) -> _Night:
        median, spread = self._scaling.measure(epochs.features)
        return _Night(epochs=epochs, median=median.numpy(), spread=spread.numpy())

    def _read(self, night: _Night, first: int, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Epochs that the night lacks, in a gap or after its end, are zeros and UNSCORED."""
        inside = slice(*np.searchsorted(night.epochs.index, [first, first + self._length]))
        places = night.epochs.index[inside] - first
        raw = night.epochs.take(inside)[..., channels]
        release_features(night.epochs.store)  # the network's own batch needs that memory
        signals = np.zeros((self._length, *raw.shape[1:]), np.float32)
        signals[places] = self._scale(raw, night.median[channels], night.spread[channels])
        stages = np.full(self._length, UNSCORED, night.epochs.stages.dtype)
        stages[places] = night.epochs.stages[inside]
        return signals.reshape(-1, len(channels)), stages

    def _scale(self, raw: np.ndarray, median: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """What `RobustScaling` makes of these epochs when it is given their whole night."""
        is_usable = (np.ptp(raw, axis=1, keepdims=True) > 0) & (spread > 0)
        scaled = np.divide(raw - median, spread, out=np.zeros_like(raw), where=is_usable)
        return scaled.clip(-self._scaling.clip, self._scaling.clip)


def _sort_by_stage(nights: list[_Night]) -> dict[int, list[_Night]]:
    holding: dict[int, list[_Night]] = {}
    for night in nights:
        for stage in np.unique(night.epochs.scored().stages):
            holding.setdefault(int(stage), []).append(night)
    return holding


def _choose_signal(rng: np.random.Generator, group: Sequence[int], night: _Night) -> int:
    present = [place for place in group if night.spread[place] > 0]
    return int(rng.choice(present or group))
