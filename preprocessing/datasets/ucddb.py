"""The St. Vincent's University Hospital / University College Dublin Sleep Apnea Database (PhysioNet)."""

import re
from dataclasses import replace
from pathlib import Path

from preprocessing._support.downloads import fetch_listed, read_checksum_list
from preprocessing.datasets.dataset import Dataset
from preprocessing.datasets.file_night import UnclockedPublicNight
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from preprocessing.recordings.units import parse_unit

_NIGHTS = {
    "ucddb": (2, 3, 5, 6, 7),  # Längkvist's benchmark
    "ucddb-25": (2, 3, *range(5, 16), *range(17, 29)),
}
NAMES = tuple(_NIGHTS)
# The files are not calibrated, and their unit, "NV", is not nanovolts. This gives the EEG a usual amplitude.
UV_PER_UNIT = 100.0
_UNCALIBRATED = f"ucddb's signals are not calibrated. One unit of its files was read as {UV_PER_UNIT:g} uV."


def download(name: str) -> Path:
    return fetch_listed("ucddb/1.0.0", _file_names(name), dataset=name)


def recognise(
    folder: Path, files: list[Path], subset: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    """The dataset, if the folder holds ucddbNNN.rec files."""
    paths = {path.name.lower(): path for path in files}
    found = [int(name[5:8]) for name in paths if re.fullmatch(r"ucddb\d{3}\.rec", name)]
    numbers = [number for number in found if subset is None or number in _NIGHTS[subset]]
    if not numbers or not any(name.endswith("_stage.txt") for name in paths):
        return None
    name = subset or ("ucddb" if set(numbers) <= set(_NIGHTS["ucddb"]) else "ucddb-25")
    options = replace(options, channel=options.channel or "C3A2", codes=options.codes or "ucddb")
    notes = []
    if options.unit is None and any(_is_uncalibrated(paths[f"ucddb{number:03}.rec"]) for number in numbers):
        options = replace(options, unit=f"{UV_PER_UNIT:g} uV")
        notes.append(_UNCALIBRATED)
    nights = tuple(_make_night(f"ucddb{number:03}", paths, trim or "none", options) for number in numbers)
    missing = len(set(_NIGHTS[name]) - set(numbers))
    if missing:
        notes.append(f"{missing} of the {len(_NIGHTS[name])} nights of {name} are missing.")
    return Dataset(
        name=name,
        trim=trim or "none",
        nights=nights,
        notes=tuple(notes),
        published_checksums=read_checksum_list(nights[0].recording.parent, _file_names(name)),
    )


def _make_night(name: str, paths: dict[str, Path], trim: str, options: ReadOptions) -> UnclockedPublicNight:
    recording = paths[f"{name}.rec"]
    hypnogram = paths.get(f"{name}_stage.txt", recording.with_name(f"{name}_stage.txt"))
    return UnclockedPublicNight(
        name=name, subject=name, recording=recording, hypnogram=hypnogram, trim=trim, options=options
    )


def _is_uncalibrated(path: Path) -> bool:
    """False for a copy that someone has converted to microvolts."""
    try:
        channels = open_recording(path).channels
    except InputError:
        return False  # it is reported with the other unreadable nights
    return any(channel.label.upper() == "C3A2" and parse_unit(channel.unit) != 1 for channel in channels)


def _file_names(name: str) -> list[str]:
    return [f"ucddb{number:03}{ending}" for number in _NIGHTS[name] for ending in ("_stage.txt", ".rec")]
