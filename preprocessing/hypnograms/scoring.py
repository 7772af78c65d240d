"""A file's labels and events as written, and the hypnogram that they become on a grid."""

from dataclasses import dataclass, field
from datetime import date, time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from preprocessing._support.text_table import decode_text, read_bytes
from preprocessing.hypnograms.labels import Switch
from preprocessing.options import ReadOptions

MAX_DAYS = 14
MAX_MARKS = 300_000
MAX_CELLS = 4_000_000
MAX_DEPTH = 32
DAY_S = 86_400


class Unreadable(Exception):
    """Why a file cannot be used, as a sentence that follows the file's name."""


class Mark(NamedTuple):
    onset_s: float
    duration_s: float  # 0 where the file gives none
    text: str


class ClockChange(NamedTuple):
    """The start or the end of daylight-saving time."""

    onset_s: float  # from time zero
    step_s: float  # 3600 where the clock goes forward, and -3600 where it goes back


@dataclass(frozen=True)
class Source:
    """A file, and all that is known of it from outside."""

    path: Path
    options: ReadOptions
    recording_s: float | None = None  # the length of the recording that it scores

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        return decode_text(self.content, self.path)


@dataclass
class Scoring:
    source: Source
    format: str
    place: str = ""  # where in the file the stages are, for the notes
    marks: list[Mark] = field(default_factory=list)
    legend: dict[str, int] = field(default_factory=dict)  # the file's own meaning of its codes
    legend_source: str = ""
    assumed_coding: str | None = None  # where nothing says what the numbers mean
    epoch_length_s: float | None = None  # as --epoch-length or else the file says
    epoch_length_source: str = "--epoch-length"  # empty once 30 s has been assumed
    counts_epochs: bool = False  # its times are counts of epochs, so they rest on the epoch length
    changes_only: bool = False  # the format is known to mark only changes of stage
    end_s: float | None = None  # where the recording ends, if the file says
    clock_only: bool = False  # the file has no time zero of its own, so its first epoch will be that
    start_time: time | None = None
    start_date: date | None = None
    is_in_utc: bool = False
    clock_change: ClockChange | None = None
    choices: set[str] = field(default_factory=set)  # which of --column, --times and --scorer apply to it
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.epoch_length_s = self.epoch_length_s or self.source.options.epoch_length_s

    def declare_epoch_length(self, length_s: float, source: str = "the file's header") -> None:
        """Take the file's word for its epoch length, unless the user or a description has spoken first."""
        if not 0 < length_s <= 3600:
            raise Unreadable(f"has epochs of {length_s:g} s by {source}. Correct that line.")
        if self.epoch_length_s is None:
            self.epoch_length_s, self.epoch_length_source = length_s, source
        elif self.epoch_length_s != length_s:
            self.warnings.append(
                f"Epochs last {length_s:g} s by {source}, but {self.epoch_length_s:g} s by "
                f"{self.epoch_length_source}, which is followed."
            )

    def declare_codes(self, legend: dict[str, int], source: str) -> None:
        """Take the first word on what the codes mean."""
        if not self.legend:
            self.legend, self.legend_source = legend, source


def quote(text: str) -> str:
    """A short, printable form of a file's text, for a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'


@dataclass(frozen=True, kw_only=True)
class Hypnogram:
    """Stages on an unbroken 30 s grid. Holes, movement and artefacts are UNSCORED."""

    stages: np.ndarray  # int8 [n]
    stage_4: np.ndarray  # bool [n]: N3 epochs that were scored as R&K stage 4
    format: str
    onset_s: float = 0.0  # start of the first epoch, from the file's time zero
    start_time: time | None = None  # the clock at time zero, where the file has one
    start_date: date | None = None
    lights_off_s: float | None = None  # from time zero
    lights_on_s: float | None = None
    switches: tuple[Switch, ...] = ()  # every mark of the lights
    clock_change: ClockChange | None = None
    is_in_utc: bool = False  # its clock is not the local one
    is_epoch_length_assumed: bool = False  # nothing said that each label lasts 30 s
    notes: tuple[str, ...] = ()  # how the file was understood: its column, its codes and its step
    warnings: tuple[str, ...] = ()  # what was repaired, lost or looks wrong
