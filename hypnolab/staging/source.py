"""Where a staged night's recording is, and whether it is still the one that was staged."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from preprocessing._support.storage import file_checksum
from preprocessing.errors import InputError
from preprocessing.recordings import recording_files

Source = Mapping[str, Any]


def describe_source(recording: Path, folder: Path) -> dict[str, Any]:
    """What the night's `folder` keeps of its recording.

    The relative path still holds when the results and the recordings are moved together.
    """
    path = Path(os.path.abspath(recording))  # noqa: PTH100, because a link keeps its own name
    relative = None
    with suppress(ValueError):  # on Windows, there is none to another drive
        relative = os.path.relpath(path, folder.resolve())
    files = recording_files(path)
    return {
        "path": str(path),
        "relative_path": relative,
        "checksums": [file_checksum(file) for file in files],
        "stamps": [_stamp(file) for file in files],
    }


def list_places(source: Source | None, folder: Path) -> list[Path]:
    """The files that exist where the recording was."""
    if not source:
        return []
    places = [folder.resolve() / source[key] for key in ("path", "relative_path") if source[key]]
    return [place for place in places if place.exists()]


def is_unchanged(source: Source | None, recording: Path) -> bool:
    """Gigabytes are hashed only if the file's place, size or time is new."""
    if not source:
        return False
    try:
        files = recording_files(recording)
        is_in_place = os.path.abspath(recording) == source["path"]  # noqa: PTH100
        if is_in_place and [_stamp(file) for file in files] == source["stamps"]:
            return True
        return [file_checksum(file) for file in files] == source["checksums"]
    except (InputError, OSError):
        return False


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
