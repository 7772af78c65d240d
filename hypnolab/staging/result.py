"""The result of staging one recording."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.scoring import Caveat
from hypnolab.staging.review import SpanToReview
from preprocessing.nights.lights import TimeInBed
from preprocessing.nights.night import Night
from preprocessing.nights.quality import Spectrum
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording
from preprocessing.stages import EPOCH_S, UNSCORED, stage_names


class ModelInfo(NamedTuple):
    """What the outputs say of a model."""

    name: str
    version: str | None = None  # of another tool
    credit: str | None = None  # whom to cite for it


@dataclass(frozen=True, kw_only=True, eq=False)
class Member:
    """What one model made of one EEG channel."""

    model: str
    channels: tuple[str, ...]  # all that it read, the EEG first
    probabilities: np.ndarray = field(repr=False)  # [n, 5]; zero where it staged nothing
    counted: np.ndarray = field(repr=False)  # bool [n]: the epochs in which it is part of the mean

    @property
    def name(self) -> str:
        return f"{self.model} on {self.channels[0]}"

    @property
    def stages(self) -> list[str]:
        return stage_names(most_likely_stages(self.probabilities))


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """What the files and the report need besides the result. Arrays of `[n]` have a row for every epoch."""

    recording: Recording
    options: ReadOptions  # their `channel` names the EEG of `night`
    request: dict[str, Any]  # what was asked for, as JSON; an equal request gives an equal result
    night: Night  # the first EEG, without the epochs in which that one is flat
    spectrum: Spectrum  # of the epochs of `night`
    in_bed: TimeInBed
    faults: dict[str, np.ndarray]  # bool [n] for each kind, where no channel was sound
    disputed: np.ndarray  # bool [n]: the models give different stages
    hypnogram: Path | None
    scoring: np.ndarray | None  # the hypnogram's stages [n]


@dataclass(frozen=True, kw_only=True, eq=False)
class StagingResult:
    """What the report and the files are made from. Users get its subclass, `StagedNight`."""

    name: str
    model: str
    model_info: tuple[ModelInfo, ...] = field(repr=False)
    channels: tuple[str, ...]
    probabilities: np.ndarray = field(repr=False)  # [n, 5]: W, N1, N2, N3, REM
    members: tuple[Member, ...] = field(repr=False)
    statistics: dict[str, Any] = field(repr=False)
    agreement: dict[str, Any] | None = field(repr=False)  # with the hypnogram, if one was given
    review: tuple[SpanToReview, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]
    caveats: tuple[Caveat, ...] = field(repr=False)  # the warnings that limit the figures, with their kinds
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


def most_likely_stages(probabilities: np.ndarray) -> np.ndarray:
    return np.where(probabilities.any(axis=1), probabilities.argmax(axis=1), UNSCORED)
