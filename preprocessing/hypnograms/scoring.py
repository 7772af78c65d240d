"""A file's labels and events as written, whose they are, and the hypnogram that they become."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from preprocessing._support.text_table import decode_text, fold, read_bytes
from preprocessing.hypnograms.labels import Switch, names_stage, split_scorer
from preprocessing.options import ReadOptions

MAX_DAYS = 14
MAX_MARKS = 300_000
MAX_CELLS = 4_000_000
MAX_DEPTH = 32
DAY_S = 86_400
_AUTOMATIC = re.compile(r"(?<![a-z])ai(?![a-z])|auto|pred|algo|model|machine|cast|yasa|gssc|u.?sleep")
_MANUAL = re.compile("manual|human|expert|visual|consensus")
_UNNAMED = "unnamed"


class Unreadable(Exception):
    """Why a file cannot be used, as a sentence that follows the file's name."""


class SeveralScorers(Unreadable):
    """The file holds several people's stages. `option` chooses among `names`."""

    def __init__(self, message: str, option: str, names: list[str]) -> None:
        super().__init__(message)
        self.option = option
        self.names = names


class Mark(NamedTuple):
    onset_s: float
    duration_s: float  # 0 where the file gives none
    text: str


class ClockChange(NamedTuple):
    """The start or the end of daylight-saving time."""

    onset_s: float  # from time zero
    step_s: float  # 3600 where the clock goes forward, and -3600 where it goes back


class RowProbabilities(NamedTuple):
    onsets_s: np.ndarray  # [rows]
    durations_s: np.ndarray  # [rows]; 0 where the file gives none
    probabilities: np.ndarray  # [rows, 5]


@dataclass(frozen=True)
class Source:
    """A file, and all that is known of it from outside."""

    path: Path
    options: ReadOptions
    recording_s: float | None = None  # the length of the recording that it scores
    is_predicted: bool = False  # a program's stages are wanted, which need not look like a night
    first_epoch: int | None = None  # the number of the first epoch; by default, 0 if there is a 0
    allows_fewer_classes: bool = False  # labels such as "light" and "NREM" are read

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
    timing: str = "times"  # what places its labels: "times", "numbers" of epochs, or their "order"
    first_epoch: int | None = None  # the number that was taken for the recording's first epoch
    row_probabilities: RowProbabilities | None = None
    classes: int = 5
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
            self.epoch_length_s = length_s
            self.epoch_length_source = source
        elif self.epoch_length_s != length_s:
            self.warnings.append(
                f"Epochs last {length_s:g} s by {source}, but {self.epoch_length_s:g} s by "
                f"{self.epoch_length_source}, which is followed."
            )

    def declare_codes(self, legend: dict[str, int], source: str) -> None:
        """Take the first word on what the codes mean."""
        if not self.legend:
            self.legend = legend
            self.legend_source = source

    def copy(self) -> "Scoring":
        """One that can be filled in without changing this one."""
        return replace(self, choices=set(self.choices), notes=list(self.notes), warnings=list(self.warnings))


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
    probabilities: np.ndarray | None = None  # [n, 5], where a program gave them
    classes: int = 5  # with 4, 3 or 2, N2 stands for light sleep, for NREM or for all sleep
    meanings: dict[str, int] = field(default_factory=dict)  # the stage of each of the file's labels
    timing: str = "times"  # as in Scoring
    first_epoch: int | None = None  # as in Scoring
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


def is_automatic(name: str) -> bool:
    """Whether the name of a scorer or a column is that of a program."""
    return _AUTOMATIC.search(fold(name[:200])) is not None


def choose_scorer(names: list[str], scoring: Scoring) -> str:
    """The one that --scorer names, else the only person among programs, or for predictions the reverse."""
    scoring.choices.add("scorer")
    titles = {name: quote(name or _UNNAMED) for name in names}
    listed = ", ".join(list(titles.values())[:20])
    wanted = scoring.source.options.scorer
    if wanted is not None:
        found = [name for name in names if fold(name or _UNNAMED) == fold(wanted).strip()][:1]
        if not found:
            raise Unreadable(f"has no scorer {quote(wanted)}. It has: {listed}. Choose one with --scorer.")
    elif scoring.source.is_predicted:
        found = [name for name in names if is_automatic(name)] or names
    else:
        found = [name for name in names if not is_automatic(name)] or names
        found = [name for name in found if _MANUAL.search(fold(name))] or found
    if len(found) > 1:
        message = f"holds the stages of several scorers: {listed}. Choose one with --scorer."
        raise SeveralScorers(message, "scorer", [name or _UNNAMED for name in found])
    others = [title for name, title in titles.items() if name != found[0]]
    if others:
        scoring.notes.append(
            f"The stages of scorer {titles[found[0]]} are read, not those of {', '.join(others[:20])}; "
            "--scorer changes that."
        )
    return found[0]


def keep_one_scorer(scoring: Scoring) -> None:
    """Where labels begin with their scorer, as in `tech1: Sleep stage W`, drop those of the others."""
    scorers = {text: split_scorer(text)[0] for text in {mark.text for mark in scoring.marks}}
    if not any(scorer and names_stage(text) for text, scorer in scorers.items()):
        return
    starts = {(mark.onset_s, scorers[mark.text]) for mark in scoring.marks if names_stage(mark.text)}
    counts = Counter(scorer for _, scorer in sorted(starts))
    # A few events may name the stage that they lie in, as in "Arousal: stage 2".
    most = max(counts.values(), default=0)
    names = [name for name, count in counts.items() if count > most / 10]
    is_wanted = scoring.source.options.scorer is not None and "scorer" not in scoring.choices
    if is_wanted and counts:
        names = [choose_scorer(list(counts), scoring)]
    elif "" in names and not (scoring.source.is_predicted and any(map(is_automatic, names))):
        names = [""]
        scoring.notes.append(
            "Stages with a name before them are left out; --scorer NAME reads those instead."
        )
    elif len(names) > 1 and len(dict(starts)) < len(starts):
        names = [choose_scorer(names, scoring)]
    others = set(counts) - set(names)
    scoring.marks = [
        mark
        for mark in scoring.marks
        if scorers[mark.text] not in others or not (scorers[mark.text] or names_stage(mark.text))
    ]
