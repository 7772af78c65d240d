"""Whom a model was trained on, and whether a night is of one of those people.

A subject's name alone proves nothing, since many cohorts have a `sub-01`. A person is known by a signal
file's checksum, by the marks of a scoring, by being a subject of a public dataset, or by having the same
name in the same cohort.
"""

import csv
import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import file_checksum, fingerprint
from preprocessing.datasets import sleep_edf
from preprocessing.datasets.dataset import Dataset, NightSource, list_some
from preprocessing.datasets.folder import guess_subject
from preprocessing.datasets.simulated import SimulatedNight
from preprocessing.recordings import recording_files, recording_stem
from preprocessing.stages import UNSCORED

KEPT_MARKS = 8  # of each night that a model is trained on
MIN_SHARED_MARKS = 3

_MARK_BOUTS = 6
_MARK_EPOCHS = 40  # shorter runs of bouts are too alike from night to night
_PUBLIC_SUBJECT = re.compile(
    r"(?<![a-z0-9])(?:(?P<sleep_edf>(?:sc4|st7)\d\d)(?:[12](?:[a-z]\w)?)?|(?P<ucddb>ucddb\d{3}))(?![a-z0-9])"
)


def mark_scoring(stages: np.ndarray) -> list[str]:
    """A short hash of every six bouts in a row, sorted. They survive a trim, a shift and another format.

    One that a night repeats comes from a pattern and not from a sleeper, and is left out.
    """
    scored = stages[stages != UNSCORED]
    starts = (
        np.flatnonzero(np.diff(scored)) + 1
    )  # so the first and last bout, which a trim cuts, do not count
    bouts = np.column_stack([scored[starts[:-1]], np.diff(starts)]).astype("<i4")
    marks: Counter[str] = Counter()
    for first in range(len(bouts) - _MARK_BOUTS + 1):
        run = bouts[first : first + _MARK_BOUTS]
        if run[:, 1].sum() >= _MARK_EPOCHS:
            marks[hashlib.sha256(run.tobytes()).hexdigest()[:10]] += 1
    return sorted(mark for mark, count in marks.items() if count == 1)


def name_public_subject(name: str) -> str | None:
    """The subject of Sleep-EDF or ucddb that a night's or a subject's name holds, such as SC400."""
    found = _PUBLIC_SUBJECT.search(name.lower())
    if found is None:
        return None
    return found["ucddb"] or found["sleep_edf"].upper()


def describe_training(dataset: Dataset, subjects: Collection[str] | None = None) -> list[dict[str, Any]]:
    """A model's `trained_on`, with an entry for each cohort. By default it saw all of the dataset."""
    entries = []
    for cohort in dataset.cohorts:
        nights = [night for night in cohort.nights if subjects is None or night.subject in subjects]
        if not nights:
            continue
        traces = list(map(_trace_night, nights))
        entries.append(
            {
                "data": cohort.name,
                "subjects": sorted({night.own_subject for night in nights}),
                "checksums": sorted(
                    {checksum for night in nights for checksum in night.checksums().values()}
                ),
                "scorings": sorted({" ".join(trace.marks[:KEPT_MARKS]) for trace in traces if trace.marks}),
                "public_subjects": sorted({trace.public for trace in traces if trace.public}),
                "places": sorted({trace.place for trace in traces}),
            }
        )
    return entries


def find_seen_subjects(
    description: Mapping[str, Any], dataset: Dataset, folder: object = None
) -> list[str] | None:
    """The dataset's subjects that a model was fitted to, or None if it does not record whom it saw.

    `description` is its model.json, and `folder` where it was opened from, if that is known.
    """
    history = _read_history(description, folder)
    if not history:
        return None
    seen = set()
    for cohort in dataset.cohorts:
        traces = list(map(_trace_night, cohort.nights))
        for training in history:
            found = training.recognise(traces)
            seen |= {night.subject for night, is_seen in zip(cohort.nights, found, strict=True) if is_seen}
    return sorted(seen)


def has_seen_night(
    description: Mapping[str, Any],
    recording: Path | None,
    stages: np.ndarray | None = None,
    folder: object = None,
) -> bool:
    """As `find_seen_subjects`, for one night outside a dataset: a recording, its scoring, or both."""
    name = recording_stem(recording) if recording else ""
    files = list(recording_files(recording)) if recording and recording.exists() else []
    trace = _trace(name, guess_subject(name), files, stages)
    return any(training.recognise([trace])[0] for training in _read_history(description, folder))


def describe_seen(seen: list[str] | None, dataset: Dataset) -> str | None:
    """What to say of the result of `find_seen_subjects`, if anything."""
    if seen is None:
        return "The model does not record its training subjects. Check that none of them is in these data."
    if not seen:
        return None
    subjects = len({night.subject for night in dataset.nights})
    return (
        f"{len(seen)} of the {subjects} subjects were in the model's training set ({list_some(seen)}), "
        "so its scores here are too high."
    )


@dataclass(frozen=True)
class _Trace:
    """All by which a night can be known again."""

    subject: str  # its name within the cohort, without case
    checksum: str | None  # of the file that holds the signal
    marks: list[str]
    public: str | None
    place: str  # a hash of the folder that the file lies in


def _trace_night(night: NightSource) -> _Trace:
    trace = _trace(night.own_name, night.own_subject, list(night.signal_files()), night.read_grid().stages)
    if isinstance(night, SimulatedNight):
        return replace(trace, place="simulated")
    return trace


def _trace(name: str, subject: str, files: list[Path], stages: np.ndarray | None) -> _Trace:
    checksum = None
    place = ""
    if files:
        signal = max(files, key=lambda path: path.stat().st_size)  # headers and markers may be alike
        checksum = file_checksum(signal)
        place = fingerprint(str(signal.absolute().parent.resolve()))[:12]
    marks = [] if stages is None else mark_scoring(stages)
    public = (
        _public_checksums().get(checksum or "")
        or name_public_subject(name)
        or name_public_subject(subject)
        or _public_scorings().find(marks)
    )
    return _Trace(subject.casefold(), checksum, marks, public, place)


class Scorings:
    """Nights by some of their marks."""

    def __init__(self, nights: Iterable[tuple[str, Iterable[str]]]) -> None:
        """Each night is a name, which need not be its own, and its marks."""
        self._names = []
        self._by_mark = defaultdict(list)
        for number, (name, marks) in enumerate(nights):
            self._names.append(name)
            for mark in marks:
                self._by_mark[mark].append(number)

    def find(self, marks: Iterable[str]) -> str | None:
        """The name of the night that has the same scoring, wholly or in part."""
        shared = Counter(number for mark in marks for number in self._by_mark.get(mark, ()))
        for number, count in shared.most_common(1):
            if count >= MIN_SHARED_MARKS:
                return self._names[number]
        return None


class _Training:
    """One entry of `trained_on`. Earlier releases wrote only `data`, `subjects` and perhaps `checksums`."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self.subjects = {subject.casefold() for subject in _list_texts(entry, "subjects")}
        self.checksums = set(_list_texts(entry, "checksums"))
        self.scorings = Scorings(("seen", marks.split()) for marks in _list_texts(entry, "scorings"))
        self.places = set(_list_texts(entry, "places"))
        if entry.get("data") == "simulated":
            self.places.add("simulated")
        public = {
            *_list_texts(entry, "public_subjects"),
            *map(name_public_subject, self.subjects),
            *map(_public_checksums().get, self.checksums),
        }
        self.public = public - {None}
        # Of the cohort's nights, those that it may not have been fitted to. They show that it is the cohort.
        self.cohort_checksums = self.checksums | set(_list_texts(entry, "cohort_checksums"))

    def recognise(self, cohort: list[_Trace]) -> list[bool]:
        """For each night of one cohort, whether its sleeper was trained on."""
        is_same_cohort = any(self._is_of_cohort(night) for night in cohort)
        found = []
        for night in cohort:
            is_namesake = night.subject in self.subjects and (is_same_cohort or night.place in self.places)
            found.append(is_namesake or night.public in self.public or self._has_night(night))
        return found

    def _has_night(self, night: _Trace) -> bool:
        return night.checksum in self.checksums or self.scorings.find(night.marks) is not None

    def _is_of_cohort(self, night: _Trace) -> bool:
        """A known night under a known name shows that the cohort's names are those of the training."""
        is_known = night.checksum in self.cohort_checksums or self._has_night(night)
        return is_known and night.subject in self.subjects


def _read_history(description: Mapping[str, Any], folder: object) -> list[_Training]:
    entries = description.get("trained_on")
    if not isinstance(entries, list) or not entries:
        entries = _ask_run(description, folder)
    return [_Training(entry) for entry in entries if isinstance(entry, dict)]


def _ask_run(description: Mapping[str, Any], folder: object) -> list[dict[str, Any]]:
    """A model folder of the first release has its subjects only in the run folder around it."""
    if not isinstance(folder, str | Path):
        return []
    try:
        run = json.loads((Path(folder).resolve().parent.parent / "run.json").read_text(encoding="utf-8-sig"))
        fold = description.get("fold")
        tested = () if fold is None else run["folds"][fold]["test"]
        subject_of = run["data"]["nights"]
        files = run["data"]["checksums"]
        trained = [night for night, subject in subject_of.items() if subject not in tested]
        checksums = [checksum for file, checksum in files.items() if _name_night(file) in trained]
        return [
            {
                "data": run["data"]["name"],
                "subjects": [subject_of[night] for night in trained],
                "checksums": checksums,
                "cohort_checksums": list(files.values()),
            }
        ]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


def _name_night(file: str) -> str:
    """From a key of run.json's checksums: NIGHT/FILE, or a file that is named after its night."""
    if "/" in file:
        return file.rpartition("/")[0]
    return recording_stem(Path(file.removesuffix(".gz")))


def _list_texts(entry: Mapping[str, Any], key: str) -> list[str]:
    values = entry.get(key)
    if not isinstance(values, list | tuple):
        return []
    return [value for value in values if isinstance(value, str)]


@cache
def _public_checksums() -> dict[str, str]:
    nights = sleep_edf.read_published_nights().items()
    return {row["recording_sha256"]: sleep_edf.subject_of(night) for night, row in nights}


@cache
def _public_scorings() -> Scorings:
    """The first marks of each public night whose hypnogram we have."""
    with Path(__file__).with_name("public_scorings.csv").open(encoding="ascii", newline="") as file:
        return Scorings((row["subject"], row["marks"].split()) for row in csv.DictReader(file))
