"""A dataset is a list of nights that have not been read yet, from one cohort or several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.alignment import Grid
from preprocessing.nights.night import Night
from preprocessing.options import ReadOptions

ORIGINS = ("simulated", "surrogate", "real")  # a mixture counts as the first of them that it holds


@dataclass(frozen=True, kw_only=True)
class NightFeatures:
    """One trimmed night as a model reads it. The per-epoch fields are those of `Night`."""

    name: str
    subject: str
    features: np.ndarray  # [n, ...]; memory-mapped when it comes from the cache
    stages: np.ndarray
    stage_4: np.ndarray
    index: np.ndarray
    channels: tuple[str, ...]
    signals: tuple[str, ...] = ("eeg",)  # as they were asked for, one for each channel
    roles: tuple[str, ...] = ("eeg",)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # those of the warnings that come from the extractor

    @classmethod
    def from_night(cls, night: Night, extractor: Extractor) -> "NightFeatures":
        features = check_features(extractor.extract(night), len(night.index), extractor)
        remarks = tuple(extractor.remarks(night))
        if not np.isfinite(features).all():
            remarks += (f"{type(extractor).__name__} gave features that are NaN or infinite.",)
        return cls(
            name=night.name,
            subject=night.subject,
            features=features,
            stages=night.stages,
            stage_4=night.stage_4,
            index=night.index,
            channels=night.channels,
            signals=night.signals,
            roles=night.roles,
            notes=night.notes,
            warnings=(*night.warnings, *remarks),
            remarks=remarks,
        )


def check_features(features: Any, epochs: int, extractor: Extractor) -> np.ndarray:
    """What an extractor returned, as an array with a row of numbers for each epoch."""
    array = np.asarray(features)
    if array.dtype.kind not in "biufc" or array.shape[:1] != (epochs,) or not array.size:
        raise InputError(
            f"{type(extractor).__name__} must give an array of numbers with a row for each of a night's "
            f"{epochs} epochs. It gave {array.dtype} of shape {list(array.shape)}."
        )
    return array


@dataclass(frozen=True, kw_only=True)
class NightOutline:
    """What is known of one trimmed night before its signal is read."""

    stages: np.ndarray
    channels: tuple[str, ...]
    origin: str = "real"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


# Gives a night's features from what they depend on, as JSON, and a function that computes them.
Cache = Callable[[Any, Callable[[], NightFeatures]], NightFeatures]


def skip_cache(key: Any, compute: Callable[[], NightFeatures]) -> NightFeatures:
    return compute()


@dataclass(frozen=True, kw_only=True)
class NightSource(ABC):
    """Where one night comes from, with its trim and reading options. Small enough to send to a worker."""

    name: str
    subject: str
    trim: str
    cohort: str = ""
    prefix: str = ""  # "cohort/" before the name and the subject, where cohorts are pooled
    attributes: Mapping[str, str] = field(default_factory=dict, hash=False)  # such as age and sex

    @property
    def own_name(self) -> str:
        """The name within its cohort."""
        return self.name.removeprefix(self.prefix)

    @property
    def own_subject(self) -> str:
        return self.subject.removeprefix(self.prefix)

    def with_trim(self, trim: str) -> Self:
        return replace(self, trim=trim)

    def signal_files(self) -> tuple[Path, ...]:
        """The files that hold its signals, or its summaries."""
        return ()

    @abstractmethod
    def checksums(self) -> dict[str, str]:
        """SHA-256 of each file that the night is read from, by file name."""

    @abstractmethod
    def identity(self) -> Any:
        """Everything that decides the night's content (checksums, trim, options), as JSON, without paths."""

    @abstractmethod
    def read_grid(self) -> Grid:
        """The stages of the whole night, untrimmed, by epoch number. No signal is read."""

    def read_scorers(self) -> dict[str, np.ndarray]:
        """Each scorer's stages, by the epoch numbers of `read_grid`. A lone scorer has no name."""
        return {"": self.read_grid().stages}

    @abstractmethod
    def has_signal(self, signal: str) -> bool:
        """Whether it has this role or channel, by its header alone."""

    @abstractmethod
    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        """Check quickly that the night can be read, and describe it."""

    @abstractmethod
    def extract(self, extractor: Extractor, cache: Cache = skip_cache) -> NightFeatures:
        """Read the night and compute its features, unless `cache` has them."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """Of pooled cohorts, the fields sum up those of `cohorts`."""

    name: str  # what was recognised: "sleep-edf-20", "ucddb", "simulated"…, or else the folder's name
    trim: str
    nights: tuple[NightSource, ...]
    origin: str = "real"
    official: bool = False  # it is all of the named public dataset, and the checksums prove it
    summaries: bool = False  # it has tables of band summaries, without signals
    notes: tuple[str, ...] = ()
    published_checksums: frozenset[str] = frozenset()  # of every file of the named public dataset
    source: str = ""  # with `trim` and `options`, it opens a cohort again from any working folder
    options: ReadOptions = field(default_factory=ReadOptions)
    signals: tuple[str, ...] = ("eeg",)  # what every night was found to have
    pooled: tuple["Dataset", ...] = ()  # the cohorts without their nights, where there are several

    @property
    def cohorts(self) -> tuple["Dataset", ...]:
        """Each cohort that has nights, as a dataset. The nights keep the names that they have here."""
        if not self.pooled:
            return (self,)
        cohorts = []
        for cohort in self.pooled:
            nights = tuple(night for night in self.nights if night.cohort == cohort.name)
            if nights:
                cohorts.append(replace(cohort, nights=nights))
        return tuple(cohorts)


def refuse_nights(faults: Sequence[str], nights: int, place: str = "") -> None:
    """Raise one error for all the nights that cannot be used, if there are any."""
    distinct = list(dict.fromkeys(faults))
    if len(distinct) == 1:
        raise InputError(distinct[0])
    if distinct:
        where = f" in {place}" if place else ""
        heading = f"{len(faults)} of the {nights} nights{where} cannot be used:"
        raise InputError("\n- ".join([heading, *distinct]))


def list_some(names: Sequence[str], most: int = 5) -> str:
    listed = ", ".join(names[:most])
    if len(names) > most:
        return f"{listed} and {len(names) - most} more"
    return listed
