"""The result of staging one recording."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from hypnolab.staging.review import SpanToReview
from preprocessing.nights.night import Night
from preprocessing.nights.quality import Spectrum
from preprocessing.stages import EPOCH_S, UNSCORED, stage_names


class Evidence(NamedTuple):
    """What the report draws besides the result."""

    night: Night
    spectrum: Spectrum
    in_bed: range
    scoring: np.ndarray | None  # the hypnogram's stages, on the same grid


@dataclass(frozen=True, kw_only=True, eq=False)
class StagingResult:
    """What the report and the files are made from. Users get its subclass, `StagedNight`."""

    name: str
    model: str
    channels: tuple[str, ...]
    probabilities: np.ndarray = field(repr=False)  # [n, 5]: W, N1, N2, N3, REM
    statistics: dict[str, Any] = field(repr=False)
    agreement: dict[str, Any] | None = field(repr=False)  # with the hypnogram, if one was given
    review: tuple[SpanToReview, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]
    _evidence: Evidence = field(repr=False)

    @property
    def stages(self) -> list[str]:
        return stage_names(most_likely_stages(self.probabilities))

    @property
    def confidence(self) -> np.ndarray:
        """The probability of each epoch's stage."""
        return self.probabilities.max(axis=1)

    @property
    def onsets_s(self) -> np.ndarray:
        """Each epoch's start, from the recording's start."""
        return self._evidence.night.grid_onset_s + EPOCH_S * np.arange(len(self.probabilities))

    @property
    def start(self) -> datetime | None:
        return self._evidence.night.start

    @property
    def _annotation_texts(self) -> list[str]:
        """EDF+'s standard texts."""
        return [f"Sleep stage {'R' if stage == 'REM' else stage}" for stage in self.stages]


def most_likely_stages(probabilities: np.ndarray) -> np.ndarray:
    return np.where(probabilities.any(axis=1), probabilities.argmax(axis=1), UNSCORED)
