"""Sleep-EDF Expanded 1.0.0: the cassette and telemetry studies (Kemp et al. 2000; PhysioNet; ODC-By 1.0).

sleep_edf_nights.csv pairs the files, and holds PhysioNet's checksums, each recording's length, and the age
and sex where we know them. For the cassette study it also holds the clock times of the start, of lights off
and of Phan's lights on, and the number of epochs that SeqSleepNet's authors list for each night.
"""

import csv
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.downloads import fetch_physionet
from preprocessing._support.storage import file_checksum
from preprocessing.datasets.dataset import Dataset, list_some
from preprocessing.datasets.file_night import FileNight
from preprocessing.datasets.trims import MARGIN_EPOCHS, trim_night
from preprocessing.errors import InputError
from preprocessing.hypnograms.scoring import DAY_S
from preprocessing.nights.alignment import Grid
from preprocessing.nights.reading import read_grid
from preprocessing.options import LIGHTS_TRIMS, ReadOptions
from preprocessing.recordings import Recording
from preprocessing.stages import EPOCH_S, UNSCORED

NAMES = ("sleep-edf-20", "sleep-edf-78", "sleep-edf-telemetry")
NIGHT_NAME = re.compile(r"(?:SC4|ST7)\d\d[12]")

_BEGINNINGS = {"sleep-edf-20": ("SC40", "SC41"), "sleep-edf-78": ("SC4",), "sleep-edf-telemetry": ("ST7",)}
_FOLDERS = {"SC": "sleep-cassette", "ST": "sleep-telemetry"}
_FILE_NAME = re.compile(rf"(?P<night>{NIGHT_NAME.pattern})\w\w-(?P<kind>PSG|HYPNOGRAM)\.EDF")
_SEX_AND_AGE = re.compile(rb"\b(Female|Male)_(\d{1,3})yr\b")
_PATIENT_FIELD = slice(8, 88)
# PhysioNet's signal of these nights goes on after the last score. A copy may end with the score.
_ENDING_UNSCORED = ("SC4012", "SC4121", "SC4412", "SC4431", "SC4661")


@dataclass(frozen=True, kw_only=True)
class SleepEdfNight(FileNight):
    """Its hypnogram marks no lights, so the time in bed comes from the study's records."""

    def identity(self) -> Any:
        identity = super().identity()
        # Earlier releases guessed lights on beyond subject 19, so their runs are of other epochs.
        if self.trim in LIGHTS_TRIMS and not belongs_to("sleep-edf-20", self.own_name):
            identity["lights_on"] = _look_up(self.own_name).get("lights_on")
        return identity

    def read_scoring(self, recording: Recording, hypnogram: Path, options: ReadOptions) -> Grid:
        scored_night = _find_scored_night(file_checksum(hypnogram))
        if scored_night not in (None, self.own_name):
            raise InputError(
                f"{hypnogram} is PhysioNet's scoring of {scored_night}, under the name of another night. "
                f"Fetch the hypnogram of {self.own_name} again."
            )
        has_its_length = f"{recording.duration_s:g}" == _look_up(self.own_name).get("seconds")
        return read_grid(recording, hypnogram, options, same_night=bool(scored_night) and has_its_length)

    def keep_epochs(self, recording: Recording, grid: Grid, index: np.ndarray) -> np.ndarray:
        # A copy may have been cut, so its own clock comes first, unless that has been blanked.
        start = recording.start_time if recording.start_date else None
        return trim_published(self.own_name, str(self.hypnogram), index, grid, self.trim, start)


def trim_published(
    night: str, file: str, index: np.ndarray, grid: Grid, trim: str, start: time | None = None
) -> np.ndarray:
    """As `trim_night`, with what the papers' authors did to this night."""
    stages = grid.stages[index]
    in_bed = find_in_bed(night, trim, start, grid.onset_s)
    listed_epochs = _look_up(night).get("seqsleepnet_epochs")
    if trim == "seqsleepnet" and in_bed and listed_epochs:
        listed = index[(stages != UNSCORED) & (index >= in_bed[0] - MARGIN_EPOCHS)][: int(listed_epochs)]
        if len(listed):
            in_bed = (in_bed[0], int(listed[-1]) + 1 - MARGIN_EPOCHS)
    if trim == "tinysleepnet" and night in _ENDING_UNSCORED:
        index = np.append(index, index[-1] + 1)
        stages = np.append(stages, UNSCORED)
    return trim_night(file, index, stages, trim, in_bed)


def find_in_bed(
    night: str, trim: str, start: time | None = None, onset_s: float = 0.0
) -> tuple[int, int] | None:
    """The epochs `[lights off, lights on)` of a cassette night. `start` is by default the published one."""
    published = _look_up(night)
    clock = start.isoformat() if start else published.get("start")
    if not clock or not published.get("lights_off"):
        return None
    zero_s = _count_seconds(clock) + onset_s
    on_s = (_count_seconds(published["lights_on"]) - zero_s) % DAY_S
    off_s = on_s - (_count_seconds(published["lights_on"]) - _count_seconds(published["lights_off"])) % DAY_S
    # Where lights off is just after midnight, Phan's code keeps the recording from its start.
    if trim in ("phan-setting-2", "seqsleepnet") and published["lights_off"] < "00:30":
        off_s = 0
    return math.ceil(off_s / EPOCH_S), math.floor(on_s / EPOCH_S)


def find_attributes(night: str, files: Iterable[Path] = ()) -> dict[str, str]:
    """Age and sex, from our table or else from a header, where PhysioNet has them as `Female_33yr`."""
    published = _look_up(night)
    if published.get("age"):
        return {"age": published["age"], "sex": published["sex"]}
    for path in files:
        with suppress(OSError), path.open("rb") as file:
            found = _SEX_AND_AGE.search(file.read(_PATIENT_FIELD.stop)[_PATIENT_FIELD])
            if found:
                return {"age": found[2].decode(), "sex": found[1].decode().lower()}
    return {}


def belongs_to(dataset: str | None, night: str) -> bool:
    """Whether the named dataset includes the night. With no name, every night counts."""
    return dataset is None or night.startswith(_BEGINNINGS[dataset])


def name_dataset(nights: Iterable[str]) -> str | None:
    """The smallest dataset that includes all these nights."""
    nights = list(nights)
    return next((name for name in NAMES if all(belongs_to(name, night) for night in nights)), None)


def subject_of(night: str) -> str:
    return night[:5]


def describe_missing(name: str | None, nights: Iterable[str]) -> tuple[str, ...]:
    if name is None:
        return ()
    expected = _list_nights(name)
    missing = sorted(set(expected) - set(nights))
    if not missing:
        return ()
    return (f"{len(missing)} of the {len(expected)} nights of {name} are missing: {list_some(missing)}.",)


def download(name: str) -> Path:
    checksums = {}
    for night, row in _list_nights(name).items():
        for kind in ("hypnogram", "recording"):
            checksums[f"{_FOLDERS[night[:2]]}/{row[kind]}"] = row[f"{kind}_sha256"]
    return fetch_physionet("sleep-edfx/1.0.0", checksums, dataset=name)


def recognise(
    folder: Path, files: list[Path], subset: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    """The dataset, if the files are named as Sleep-EDF's. The telemetry study counts only if alone."""
    recordings = _find_files(folder, files, subset, "PSG")
    hypnograms = _find_files(folder, files, subset, "HYPNOGRAM")
    if not recordings or not hypnograms:
        return None
    names = sorted(night for night in recordings if night.startswith("SC")) or sorted(recordings)
    name = str(subset or name_dataset(names))
    trim = trim or ("in-bed" if name == "sleep-edf-20" else "sleep-30")
    nights = []
    for night in names:
        recording = recordings[night]
        hypnogram = hypnograms.get(night, recording.with_name(f"{night}*-Hypnogram.edf"))
        nights.append(
            SleepEdfNight(
                name=night,
                subject=subject_of(night),
                attributes=find_attributes(night, (recording, hypnogram)),
                recording=recording,
                hypnogram=hypnogram,
                trim=trim,
                options=options,
            )
        )

    notes = list(describe_missing(name, names))
    others = [
        path
        for path in files
        if path.suffix.lower() == ".edf" and not _FILE_NAME.fullmatch(path.name.upper())
    ]
    if others and not subset:
        notes.append(
            f"{len(others)} file(s) not named as Sleep-EDF's, such as {others[0].name}, were left out."
        )
    if len(names) < len(recordings):
        notes.append(
            f"{len(recordings) - len(names)} night(s) of the telemetry study were left out. "
            "--data sleep-edf-telemetry:FOLDER reads them."
        )
    checksums = [
        row[f"{kind}_sha256"] for row in _list_nights(name).values() for kind in ("recording", "hypnogram")
    ]
    return Dataset(
        name=name,
        trim=trim,
        nights=tuple(nights),
        notes=tuple(notes),
        published_checksums=frozenset(checksums),
    )


@cache
def read_published_nights() -> dict[str, dict[str, str]]:
    with Path(__file__).with_name("sleep_edf_nights.csv").open(encoding="ascii", newline="") as file:
        return {row["recording"][:6]: row for row in csv.DictReader(file)}


def _look_up(night: str) -> dict[str, str]:
    return read_published_nights().get(night, {})


def _find_scored_night(checksum: str) -> str | None:
    nights = read_published_nights().items()
    return next((night for night, row in nights if row["hypnogram_sha256"] == checksum), None)


def _list_nights(dataset: str) -> dict[str, dict[str, str]]:
    return {night: row for night, row in read_published_nights().items() if belongs_to(dataset, night)}


def _find_files(folder: Path, files: list[Path], subset: str | None, kind: str) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for path in files:
        found = _FILE_NAME.fullmatch(path.name.upper())
        if not found or found["kind"] != kind or not belongs_to(subset, found["night"]):
            continue
        first = paths.setdefault(found["night"], path)
        if first != path:
            raise InputError(
                f"{folder} holds one night twice: {first} and {path}. Give the folder of one copy."
            )
    return paths


def _count_seconds(clock: str) -> int:
    moment = time.fromisoformat(clock)
    return 3600 * moment.hour + 60 * moment.minute + moment.second
