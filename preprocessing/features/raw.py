"""The signals themselves, for models that do their own preprocessing."""

from dataclasses import dataclass

import numpy as np

from preprocessing.features.extractor import Extractor, PerSignalExtractor
from preprocessing.nights.night import Night


@dataclass(frozen=True, kw_only=True)
class RawEpochs(PerSignalExtractor):
    """The signals themselves, in uV: the EEG's epochs `[n, 30 * rate_hz]`, or those of chosen signals.

    Args:
        rate_hz: The rate to which the signals are resampled.
        signals: Roles or channels' names. With them, the features are `[n, 30 * rate_hz, signals]`.
        optional_signals: Further ones for the last axis. They are zeros for a night that lacks them.

    Example:
        >>> from preprocessing import load_arrays
        >>> load_arrays("simulated", RawEpochs(rate_hz=128, signals=("eeg", "eog")))[0].shape
        (1800, 3840, 2)
    """

    name = "raw"

    def extract_signal(self, night: Night, place: int) -> np.ndarray:
        return night.epochs[:, place]


@dataclass(frozen=True, kw_only=True)
class RawEpochsWithEog(Extractor):
    """Epochs `[n, 2, 30 * rate_hz]` in uV: the EEG, then the EOG."""

    name = "raw-with-eog"
    signals = ("eeg", "eog")

    def extract(self, night: Night) -> np.ndarray:
        return night.epochs
