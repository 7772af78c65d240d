"""The folder of one staged night, read back. Folders of every release open."""

import csv
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from hypnolab.staging.review import SURE
from hypnolab.staging.source import is_unchanged
from preprocessing._support.storage import hash_file, read_versioned_json
from preprocessing.errors import InputError
from preprocessing.recordings.recording import UNKNOWN_DATE
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

FORMAT_VERSION = 1
STAGES_CSV = "stages.csv"
STAGES_EDF = "stages.edf"
SUMMARY = "statistics.json"
MEMBERS = "members.csv"
REPORT = "report.html"

STAGE_CODES = {name: code for code, name in enumerate(STAGES)} | {"?": UNSCORED}


@dataclass(frozen=True, kw_only=True, eq=False)
class SavedNight:
    """What the model made of a night. Arrays and lists have an entry for every epoch."""

    folder: Path
    summary: dict[str, Any]  # the content of statistics.json
    checksum: str  # of stages.csv
    start: datetime | None
    onset_s: float  # of the first epoch, from the recording's start
    stages: np.ndarray
    probabilities: np.ndarray
    periods: tuple[range, ...]  # of the epochs in bed: one for a night, and several for naps
    scoring: np.ndarray | None  # the stages of the hypnogram that was given
    members: dict[str, np.ndarray]  # each model's and channel's own stages, where there are several

    @property
    def day(self) -> date | None:
        if self.start is None or self.start.date() == UNKNOWN_DATE:
            return None
        return self.start.date()

    @property
    def clock_s(self) -> float:
        """The first epoch's time of day or, without a clock, its time from the recording's start."""
        if self.start is None:
            return self.onset_s
        midnight = datetime.combine(self.start, time())
        return (self.start - midnight).total_seconds() + self.onset_s

    @cached_property
    def doubts(self) -> list[str]:
        """Why each epoch should be checked. It is empty for most."""
        doubts = [""] * len(self.stages)
        for span in self.summary["review"]:
            first = span["first_epoch"]
            doubts[first : first + span["epochs"]] = [f"in a doubtful run: {span['reason']}"] * span["epochs"]

        reasons = defaultdict(list)
        for fault, epochs in self.summary.get("faults", {}).items():
            for epoch in epochs:
                reasons[epoch].append(fault)
        confidence = self.probabilities.max(axis=1)
        for epoch in np.flatnonzero((confidence > 0) & (confidence < SURE)).tolist():
            rivals = sorted(np.argsort(self.probabilities[epoch])[-2:])
            reasons[epoch].append(f"unsure between {STAGES[rivals[0]]} and {STAGES[rivals[1]]}")
        for epoch, own in reasons.items():
            doubts[epoch] = "; ".join(own)
        return doubts


def read_saved_night(folder: Path) -> SavedNight:
    summary = read_summary(folder)
    try:
        rows = _read_rows(folder / STAGES_CSV)
        onset_s = float(rows[0][1])
        stages = _parse_stages(row[2] for row in rows)
        probabilities = np.array([row[4:] for row in rows], float).reshape(len(rows), len(STAGES))
        scoring = summary.get("scoring")
        night = SavedNight(
            folder=folder,
            summary=summary,
            checksum=hash_file(folder / STAGES_CSV),
            start=_read_start(folder, summary),
            onset_s=onset_s,
            stages=stages,
            probabilities=probabilities,
            periods=_read_periods(summary, onset_s),
            scoring=_parse_stages(scoring.split()) if scoring else None,
            members=_read_members(folder, summary),
        )
        is_in_order = [int(row[0]) for row in rows] == list(range(len(rows)))
        is_whole = is_in_order and night.periods[-1].stop <= len(rows) == len(night.doubts)
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise _refuse_damaged(folder) from error

    # A stage that a person typed into stages.csv must not pass for the model's.
    staged = stages != UNSCORED
    chosen = probabilities[staged, stages[staged]]
    if not is_whole or probabilities[~staged].any() or np.any(chosen < probabilities[staged].max(axis=1)):
        raise _refuse_damaged(folder)
    return night


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of the night's statistics.json."""
    required = ("recording", "model", "channels", "in_bed_s", "agreement", "review", "notes", "warnings")
    return read_versioned_json(folder / SUMMARY, newest=FORMAT_VERSION, required=required)


def mark_epochs(periods: Iterable[range], epochs: int) -> np.ndarray:
    """Which of a night's epochs lie in these periods."""
    marked = np.zeros(epochs, bool)
    for period in periods:
        marked[period.start : period.stop] = True
    return marked


def is_saved_night(folder: Path) -> bool:
    return (folder / SUMMARY).is_file() and (folder / STAGES_CSV).is_file()


def list_saved_nights(study: Path) -> list[Path]:
    """The folders of a study's nights, by name. A link may lead out of the study, and is passed over."""
    with os.scandir(study) as entries:
        folders = [Path(entry.path) for entry in entries if entry.is_dir(follow_symlinks=False)]
    nights = [folder for folder in folders if not folder.name.startswith(".partial-")]
    return sorted(filter(is_saved_night, nights))


def is_finished(folder: Path, recording: Path, request: Mapping[str, Any]) -> bool:
    """Whether `folder` holds the whole result of this request for this recording."""
    if not all((folder / name).is_file() for name in (STAGES_CSV, STAGES_EDF, SUMMARY, REPORT)):
        return False
    try:
        summary = read_summary(folder)
    except InputError:
        return False
    return answers_request(summary, request) and is_unchanged(summary.get("source"), recording)


def answers_request(summary: Mapping[str, Any], request: Mapping[str, Any]) -> bool:
    """A night that was staged beside a hypnogram also answers the same request without one."""
    earlier = dict(summary.get("request") or {})
    if not earlier:
        return False
    if not request.get("hypnogram"):
        earlier["hypnogram"] = request.get("hypnogram")
    return earlier == {"hypnogram": None, **request}


def _read_rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def _parse_stages(names: Iterable[str]) -> np.ndarray:
    return np.array([STAGE_CODES[name] for name in names])


def _read_periods(summary: Mapping[str, Any], onset_s: float) -> tuple[range, ...]:
    periods_s = np.array(summary.get("in_bed_periods_s", [summary["in_bed_s"]]))
    edges = np.rint((periods_s - onset_s) / EPOCH_S).astype(int)
    return tuple(range(first, stop) for first, stop in edges.tolist())


def _read_members(folder: Path, summary: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not summary.get("members"):
        return {}
    _, _, *columns = zip(*_read_rows(folder / MEMBERS), strict=True)
    return dict(zip(summary["members"], map(_parse_stages, columns), strict=True))


def _read_start(folder: Path, summary: Mapping[str, Any]) -> datetime | None:
    if "start" in summary:
        return summary["start"] and datetime.fromisoformat(summary["start"])
    # Earlier releases have the start in stages.edf alone, where midnight without a date stands for none.
    edf = edfio.read_edf(folder / STAGES_EDF)
    try:
        return datetime.combine(edf.startdate, edf.starttime)
    except edfio.AnonymizedDateError:
        return None if edf.starttime == time() else datetime.combine(UNKNOWN_DATE, edf.starttime)


def _refuse_damaged(folder: Path) -> InputError:
    return InputError(
        f"The files in {folder} are not as hypnolab stage wrote them: one is missing, damaged or edited. "
        "Stage the recording again, into another folder."
    )
