"""Sleep-EDF Expanded 1.0.0: the cassette and telemetry studies (Kemp et al. 2000; PhysioNet; ODC-By 1.0).

sleep_edf_nights.csv pairs the files and holds PhysioNet's checksums. For the cassette study it also holds the
lights-off times, the number of epochs that SeqSleepNet's authors list for each night and, for subjects 0 to
19, the in-bed windows of Phan et al. as `[start, end)` in epochs.
"""

import csv
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from functools import cache
from pathlib import Path

import numpy as np

from preprocessing._support.downloads import fetch_physionet
from preprocessing.datasets.dataset import Dataset
from preprocessing.datasets.file_night import FileNight
from preprocessing.datasets.trims import MARGIN_EPOCHS, trim_night
from preprocessing.errors import InputError
from preprocessing.nights.alignment import Grid
from preprocessing.options import LIGHTS_TRIMS, ReadOptions
from preprocessing.recordings import Recording
from preprocessing.stages import EPOCH_S, UNSCORED, W

NAMES = ("sleep-edf-20", "sleep-edf-78", "sleep-edf-telemetry")
NIGHT_NAME = re.compile(r"(?:SC4|ST7)\d\d[12]")

_NIGHTS_OF = dict(zip(NAMES, map(re.compile, ("SC4[01]", "SC4", "ST7")), strict=True))
_FOLDERS = {"SC": "sleep-cassette", "ST": "sleep-telemetry"}
_FILE_NAME = re.compile(rf"({NIGHT_NAME.pattern})\w\w-(PSG|HYPNOGRAM)\.EDF")
_LIGHTS_ON_EPOCHS = 30  # Phan's windows end 15 minutes after the last sleep
# PhysioNet's signal of these nights goes on after the last score. A copy may end with the score.
_ENDING_UNSCORED = ("SC4012", "SC4121")


@dataclass(frozen=True, kw_only=True)
class SleepEdfNight(FileNight):
    """Its hypnogram marks no lights, so the time in bed comes from the study's records."""

    def find_window(self, recording: Recording, grid: Grid, index: np.ndarray) -> range:
        stages = grid.stages[index]
        if self.trim == "tinysleepnet" and self.name in _ENDING_UNSCORED:
            index, stages = np.append(index, index[-1] + 1), np.append(stages, UNSCORED)
        in_bed = published_in_bed(self.name) or self._estimate_in_bed(recording, grid)
        in_bed = widen_in_bed(self.name, self.trim, in_bed)
        length = _published_nights().get(self.name, {}).get("seqsleepnet_epochs")
        if self.trim == "seqsleepnet" and in_bed and length:
            kept = index[(stages != UNSCORED) & (index >= in_bed[0] - MARGIN_EPOCHS)][: int(length)]
            in_bed = (in_bed[0], int(kept[-1]) + 1 - MARGIN_EPOCHS) if len(kept) else in_bed
        return trim_night(str(self.hypnogram), index, stages, self.trim, in_bed)

    def _estimate_in_bed(self, recording: Recording, grid: Grid) -> tuple[int, int] | None:
        clock, asleep = _lights_off(self.name), np.flatnonzero(grid.stages > W)
        if clock is None or recording.start is None or not len(asleep):
            return None
        lights_off = datetime.combine(recording.start.date(), clock)
        lights_off_s = (lights_off - recording.start).total_seconds() % 86_400
        return math.ceil((lights_off_s - grid.onset_s) / EPOCH_S), int(asleep[-1]) + 1 + _LIGHTS_ON_EPOCHS


def published_in_bed(night: str) -> tuple[int, int] | None:
    row = _published_nights().get(night)
    return (int(row["in_bed_start"]), int(row["in_bed_end"])) if row and row["in_bed_start"] else None


def widen_in_bed(night: str, trim: str, in_bed: tuple[int, int] | None) -> tuple[int, int] | None:
    """Where lights off is just after midnight, Phan's code keeps the recording from its start."""
    if in_bed and trim in ("phan-setting-2", "seqsleepnet") and (clock := _lights_off(night)) is not None:
        return (0, in_bed[1]) if clock < time(0, 30) else in_bed
    return in_bed


def belongs_to(dataset: str | None, night: str) -> bool:
    """Whether the named dataset includes the night. With no name, every night counts."""
    return dataset is None or _NIGHTS_OF[dataset].match(night) is not None


def name_dataset(nights: Iterable[str]) -> str | None:
    """The smallest dataset that includes all these nights."""
    nights = list(nights)
    return next((name for name in NAMES if all(belongs_to(name, night) for night in nights)), None)


def subject_of(night: str) -> str:
    return night[:5]


def describe_missing(name: str | None, nights: Iterable[str]) -> tuple[str, ...]:
    expected = [night for night in _published_nights() if name and belongs_to(name, night)]
    missing = sorted(set(expected) - set(nights))
    listed = ", ".join(missing[:5]) + (", …" if len(missing) > 5 else "")
    return (
        (f"{len(missing)} of the {len(expected)} nights of {name} are missing: {listed}.",) if missing else ()
    )


def download(name: str) -> Path:
    checksums = {
        f"{_FOLDERS[night[:2]]}/{row[kind]}": row[f"{kind}_sha256"]
        for night, row in _published_nights().items()
        if belongs_to(name, night)
        for kind in ("hypnogram", "recording")
    }
    return fetch_physionet("sleep-edfx/1.0.0", checksums, dataset=name)


def recognise(
    folder: Path, files: list[Path], subset: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    """The dataset, if the files are named as Sleep-EDF's. The telemetry study counts only if alone."""
    paths: dict[tuple[str, str], Path] = {}
    for path in files:
        found = _FILE_NAME.fullmatch(path.name.upper())
        if found and belongs_to(subset, found[1]) and paths.setdefault((found[1], found[2]), path) != path:
            twin = paths[found[1], found[2]]
            raise InputError(
                f"{folder} holds one night twice: {twin} and {path}. Give the folder of one copy."
            )
    names = sorted(night for night, kind in paths if kind == "PSG")
    cassettes = [night for night in names if night.startswith("SC")]
    telemetry_left_out = len(names) - len(cassettes) if cassettes else 0
    names = cassettes or names
    if not names or all(kind == "PSG" for _, kind in paths):
        return None
    name = subset or name_dataset(names)
    trim = trim or ("in-bed" if name == "sleep-edf-20" else "sleep-30")
    nights = tuple(
        SleepEdfNight(
            name=night,
            subject=subject_of(night),
            recording=paths[night, "PSG"],
            hypnogram=paths.get(
                (night, "HYPNOGRAM"), paths[night, "PSG"].with_name(f"{night}*-Hypnogram.edf")
            ),
            trim=trim,
            options=options,
        )
        for night in names
    )
    notes = describe_missing(name, names)
    others = [p for p in files if p.suffix.lower() == ".edf" and not _FILE_NAME.fullmatch(p.name.upper())]
    if others and not subset:
        notes += (
            f"{len(others)} file(s) not named as Sleep-EDF's, such as {others[0].name}, were left out.",
        )
    if telemetry_left_out:
        notes += (
            f"{telemetry_left_out} night(s) of the telemetry study were left out. "
            "--data sleep-edf-telemetry:FOLDER reads them.",
        )
    if trim in LIGHTS_TRIMS and trim != "seqsleepnet" and not all(map(published_in_bed, names)):
        notes += ("Beyond subject 19, lights on was taken to be 15 minutes after the last sleep.",)
    return Dataset(
        name=name or folder.name,
        origin="real",
        official=False,
        summaries=False,
        trim=trim,
        nights=nights,
        notes=notes,
        published_checksums=frozenset(
            row[column]
            for night, row in _published_nights().items()
            if name and belongs_to(name, night)
            for column in ("recording_sha256", "hypnogram_sha256")
        ),
    )


def _lights_off(night: str) -> time | None:
    clock = _published_nights().get(night, {}).get("lights_off")
    return time.fromisoformat(clock) if clock else None


@cache
def _published_nights() -> dict[str, dict[str, str]]:
    with Path(__file__).with_name("sleep_edf_nights.csv").open(encoding="ascii", newline="") as file:
        return {row["recording"][:6]: row for row in csv.DictReader(file)}
