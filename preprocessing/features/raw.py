"""The signals themselves, for models that do their own preprocessing."""

from dataclasses import dataclass

import numpy as np

from preprocessing.features.extractor import Extractor, PerSignalExtractor
from preprocessing.nights.night import Night


@dataclass(frozen=True, kw_only=True)
class RawEpochs(PerSignalExtractor):
    """EEG epochs `[n, 30 * rate_hz]` in uV; with `signals`, `[n, 30 * rate_hz, signals]`."""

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
