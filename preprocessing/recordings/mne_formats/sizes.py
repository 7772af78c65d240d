"""Checks made before MNE opens a file, since it believes whatever sizes and links the file states.

Each returns the further files that belong to the recording.
"""

import gzip
import re
import struct
from pathlib import Path
from typing import BinaryIO

from preprocessing.errors import InputError
from preprocessing.recordings.recording import MAX_CHANNELS, beyond_limit

MAX_UNPACKED_BYTES = 8 << 30
MAX_PACKING_RATIO = 100  # EEG packs to between a half and a tenth
MAX_TEXT_BYTES = 32 << 20
MAX_NESTING = 32
MAX_PARTS = 2_000_000  # tags of a FIF file, or values of a MATLAB file

_ALWAYS_UNPACKED_BYTES = 128 << 20
_FIF_BLOCK_START, _FIF_BLOCK_END, _FIF_ROLE, _FIF_FILE_NAME, _FIF_NEXT_FILE = 104, 105, 115, 118, 2


def check_brainvision(path: Path) -> list[Path]:
    _check_text(path)
    header = path.read_bytes().decode("utf-8", "replace")
    for count in re.findall(r"(?im)^\s*NumberOfChannels\s*[=:]\s*\+?([\d_]+)", header):
        if len(count) > 9 or int(count) > MAX_CHANNELS:
            raise beyond_limit(path, f"{MAX_CHANNELS:,} channels")
    parts = []
    for key, name in re.findall(r"(?im)^\s*(Data|Marker)File\s*[=:][ \t]*(.*\S)", header):
        part = path.parent / name
        if part.exists() and not part.is_file():
            raise InputError(f"{path} names {name}, which is not a file. Correct its {key}File line.")
        if part.exists() and key.lower() == "marker":
            _check_text(part)
            parts.append(part)
    return parts


def check_fif(path: Path) -> list[Path]:
    parts = [path]
    for part in parts:
        opener = gzip.open if part.suffix.lower() == ".gz" else open
        with opener(part, "rb") as file:
            name = _walk_fif(file, part)  # type: ignore[arg-type]
        if name and (following := part.parent / name).is_file():
            if any(following.samefile(earlier) for earlier in parts):
                raise damaged(path, "its parts follow each other in a circle")
            parts.append(following)
    return parts[1:]


def _check_text(path: Path) -> None:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise beyond_limit(path, f"{MAX_TEXT_BYTES >> 20} MiB for a file of headers or markers")


def check_unpacked(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise beyond_limit(path, f"{MAX_UNPACKED_BYTES >> 30} GiB when unpacked")
    if unpacked_bytes > max(_ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise beyond_limit(path, f"{MAX_PACKING_RATIO} times its own size when unpacked")


def _walk_fif(file: BinaryIO, path: Path) -> str | None:
    """Pass every tag, and return the name of the file in which the recording goes on."""
    position, depth, role, following, size = 0, 0, 0, None, path.stat().st_size
    for _ in range(MAX_PARTS):
        file.seek(position)
        if len(tag := file.read(16)) < 16:
            return following
        kind, _, length, link = struct.unpack(">iiii", tag)
        if (position == 0 and kind != 100) or length < 0 or 0 < link <= position:
            raise damaged(path, f"byte {position:,} does not begin a tag of the FIF format")
        depth += (kind == _FIF_BLOCK_START) - (kind == _FIF_BLOCK_END)
        if depth > MAX_NESTING:
            raise beyond_limit(path, f"{MAX_NESTING} levels of nesting")
        if kind == _FIF_ROLE:
            role = int.from_bytes(file.read(4))
        elif kind == _FIF_FILE_NAME and role == _FIF_NEXT_FILE:
            following = file.read(min(length, 1024)).decode("latin-1")
        position = link if link > 0 else position + 16 + length
        if isinstance(file, gzip.GzipFile):
            check_unpacked(path, position, size)
        if link < 0:
            return following
    raise beyond_limit(path, f"{MAX_PARTS:,} tags")


def damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path} is damaged: {fault}. Export or copy it again.")
