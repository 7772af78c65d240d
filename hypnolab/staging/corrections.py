"""What a person made of a staged night. review.json holds every edit, beside the model's own files."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.scoring import compute_statistics
from hypnolab.staging.saved import (
    STAGE_CODES,
    SavedNight,
    is_saved_night,
    list_saved_nights,
    mark_epochs,
    read_saved_night,
)
from hypnolab.staging.source import is_unchanged, list_places
from preprocessing._support.storage import atomic, read_versioned_json
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.stages import UNSCORED

FORMAT_VERSION = 1
REVIEW = "review.json"
MODEL_LABELLED = "model-labelled"
CONFIRMED = "confirmed"
CHANGED = "changed"

# An action on the epochs `[first, stop)`. Lights go off at `first`, and on at `stop`.
Edit = Mapping[str, Any]
_ACTIONS = ("stage", "confirm", "lights-off", "lights-on")
_ABOUT_STAGES = ("early-rem", "time-in-bed")  # kinds of caveats


@dataclass(frozen=True, kw_only=True, eq=False)
class Review:
    """A night after some edits. With none, it is the model's night."""

    night: SavedNight
    edits: tuple[Edit, ...] = ()
    revision: int = 0  # it rises with every change, an undo too
    source: Mapping[str, Any] | None = None  # the recording, if a person has named it

    @cached_property
    def stages(self) -> np.ndarray:
        stages = self.night.stages.copy()
        for edit in self.edits:
            if edit["action"] == "stage":
                stages[self._find_epochs(edit)] = STAGE_CODES[edit["stage"]]
        return stages

    @cached_property
    def seen(self) -> np.ndarray:
        """The epochs that a person confirmed or changed."""
        seen = np.zeros(len(self.night.stages), bool)
        for edit in self.edits:
            if edit["action"] in ("stage", "confirm"):
                seen[self._find_epochs(edit)] = True
        return seen

    @cached_property
    def periods(self) -> tuple[range, ...]:
        """Of the time in bed. Lights off moves the start of a period, and drops any nap before it."""
        periods = list(self.night.periods)
        for edit in self.edits:
            if edit["action"] == "lights-off":
                periods = [period for period in periods if period.stop > edit["first"]]
                periods[:1] = [range(edit["first"], period.stop) for period in periods[:1]]
            elif edit["action"] == "lights-on":
                periods = [period for period in periods if period.start < edit["stop"]]
                periods[-1:] = [range(period.start, edit["stop"]) for period in periods[-1:]]
        return tuple(periods)

    @cached_property
    def in_bed(self) -> np.ndarray:
        return mark_epochs(self.periods, len(self.night.stages))

    @cached_property
    def statuses(self) -> list[str]:
        of_seen = np.where(self.stages == self.night.stages, CONFIRMED, CHANGED)
        return np.where(self.seen, of_seen, MODEL_LABELLED).tolist()

    @cached_property
    def statistics(self) -> dict[str, Any]:
        return compute_statistics(self.stages[self.in_bed])

    @cached_property
    def warnings(self) -> list[str]:
        """The model's. Those that speak of stages or lights may no longer be true after an edit."""
        summary = self.night.summary
        outdated = [
            caveat["text"] for caveat in summary.get("caveats", ()) if caveat["kind"] in _ABOUT_STAGES
        ]
        if not self.edits:
            outdated = []
        return [f"Before the review: {text}" if text in outdated else text for text in summary["warnings"]]

    def count_epochs(self) -> dict[str, int]:
        """Whose the stages are, and how much is left to check."""
        doubtful = np.array([bool(doubt) for doubt in self.night.doubts])
        return {
            "epochs_confirmed": self.statuses.count(CONFIRMED),
            "epochs_changed": self.statuses.count(CHANGED),
            "epochs_model_labelled": self.statuses.count(MODEL_LABELLED),
            "epochs_doubtful": int(doubtful.sum()),
            "epochs_left_to_check": int(np.sum(doubtful & ~self.seen)),
        }

    def describe(self) -> str:
        """The caveat that goes with every figure of this night."""
        if not self.edits:
            return "Model-labelled."
        confirmed, changed, others = map(self.statuses.count, (CONFIRMED, CHANGED, MODEL_LABELLED))
        sentence = (
            f"Of {len(self.stages)} epochs, a person confirmed {confirmed} and changed {changed}; "
            f"{others} are model-labelled."
        )
        if self.periods != self.night.periods:
            sentence += " A person set the time in bed."
        return sentence

    def with_edits(self, edits: Sequence[Edit]) -> "Review":
        return Review(night=self.night, edits=tuple(edits), revision=self.revision + 1, source=self.source)

    def add(self, edit: Any) -> "Review":
        review = self.with_edits([*self.edits, _check_edit(edit, len(self.night.stages))])
        if not review.periods:
            raise InputError("Lights off must come before lights on. Move the other one first.")
        return review

    def list_sources(self) -> list[Mapping[str, Any]]:
        return [source for source in (self.source, self.night.summary.get("source")) if source]

    def find_recording(self) -> Path | None:
        """The recording, if it is where it was and has not changed."""
        for source in self.list_sources():
            for place in list_places(source, self.night.folder):
                if is_unchanged(source, place):
                    return place
        return None

    def _find_epochs(self, edit: Edit) -> np.ndarray:
        """A span passes over epochs without a usable signal. Such an epoch can be set by itself."""
        epochs = np.arange(edit["first"], edit["stop"])
        if len(epochs) == 1:
            return epochs
        return epochs[self.night.stages[epochs] != UNSCORED]


class CorrectedNight(NamedTuple):
    """What `adapt` may learn from."""

    name: str
    recording: Path
    options: ReadOptions  # they name the EEG that was staged
    onset_s: float  # of the first epoch, from the recording's start
    stages: np.ndarray  # UNSCORED where no person looked


def read_review(night: SavedNight) -> Review:
    path = night.folder / REVIEW
    if not path.exists():
        return Review(night=night)
    stored = read_versioned_json(
        path, newest=FORMAT_VERSION, required=("stages_checksum", "revision", "edits")
    )
    if stored["stages_checksum"] != night.checksum:
        raise InputError(
            f"{path} is the review of another stages.csv than the one beside it. Put that file back."
        )
    try:
        edits = tuple(_check_edit(edit, len(night.stages)) for edit in stored["edits"])
    except (InputError, TypeError) as error:
        raise InputError(f"{path} is damaged. Restore it from a backup, or move it away.") from error
    return Review(night=night, edits=edits, revision=stored["revision"], source=stored.get("source"))


def write_review(review: Review) -> None:
    """When this returns, the edits would survive a loss of power."""
    content = {
        "format_version": FORMAT_VERSION,
        "stages_checksum": review.night.checksum,
        "revision": review.revision,
        "source": review.source,
        "edits": review.edits,
    }
    with atomic(review.night.folder / REVIEW) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(json.dumps(content) + "\n")
        file.flush()
        os.fsync(file.fileno())
    if os.name == "posix":  # the new name is a part of the folder
        folder = os.open(review.night.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Let one command or tab at a time change the files of a night or of a study."""
    with ExitStack() as held:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)  # on the folder itself, which leaves no file behind
        except (ImportError, OSError):  # Windows and network disks lock only files
            from filelock import FileLock

            held.enter_context(FileLock(folder / ".lock", mode=0o666))
        yield


def list_night_folders(path: Path) -> list[Path]:
    """What `stage` wrote at `path`: one night's folder, or those of a study. It may be nothing."""
    if is_saved_night(path):
        return [path]
    if path.is_dir():
        return list_saved_nights(path)
    return []


def read_corrected_nights(path: Path) -> list[CorrectedNight]:
    """The nights of a staged study in which a person has confirmed or changed some stages."""
    nights = []
    for folder in list_night_folders(path):
        review = read_review(read_saved_night(folder))
        stages = np.where(review.seen, review.stages, UNSCORED).astype(np.int8)
        if np.all(stages == UNSCORED):
            continue
        recording = review.find_recording()
        if recording is None:
            raise InputError(
                f"The recording of {folder} has moved or changed. "
                "Name it once, with the option --recording of hypnolab review."
            )
        options = read_options(review.night)
        nights.append(CorrectedNight(folder.name, recording, options, review.night.onset_s, stages))
    return nights


def read_options(night: SavedNight) -> ReadOptions:
    """How the night's signals were read. Earlier releases kept the channel alone."""
    return ReadOptions(**night.summary.get("reading", {"channel": night.summary["channels"][0]}))


def _check_edit(edit: Any, epochs: int) -> Edit:
    """The edit with its known keys alone."""
    if not isinstance(edit, Mapping) or edit.get("action") not in _ACTIONS:
        raise InputError(f"An edit needs an action, which is one of: {', '.join(_ACTIONS)}.")
    first = edit.get("first")
    stop = edit.get("stop")
    if type(first) is not int or type(stop) is not int or not 0 <= first < stop <= epochs:
        raise InputError(f"An edit must name some of the night's {epochs} epochs.")
    checked = {"action": edit["action"], "first": first, "stop": stop}
    if edit["action"] != "stage":
        return checked
    if edit.get("stage") not in list(STAGE_CODES):
        raise InputError(f"A stage is one of: {', '.join(STAGE_CODES)}.")
    return {**checked, "stage": edit["stage"]}
