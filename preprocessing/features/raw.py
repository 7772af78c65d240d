"""The signals themselves, for models that do their own preprocessing."""

from dataclasses import dataclass

import numpy as np

from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night


@dataclass(frozen=True, kw_only=True)
class RawEpochs(Extractor):
    """EEG epochs `[n, 30 * rate_hz]` in uV."""

    name = "raw"

    def extract(self, night: Night) -> np.ndarray:
        return night.epochs[:, 0]


@dataclass(frozen=True, kw_only=True)
class RawEpochsWithEog(Extractor):
    """Epochs `[n, 2, 30 * rate_hz]` in uV: the EEG, then the EOG."""

    name = "raw-with-eog"
    signals = ("eeg", "eog")

    def extract(self, night: Night) -> np.ndarray:
        return night.epochs
