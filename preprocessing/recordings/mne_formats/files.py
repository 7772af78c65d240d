"""Opening a file with MNE, after some checks, since MNE believes the sizes and links that a file states.

Each check returns the further files that belong to the recording.
"""

import gzip
import re
import struct
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from preprocessing._support.matlab import (
    HEADER_BYTES,
    MAX_NESTING,
    DamagedMatlabFile,
    MatlabLimitPassed,
    check_matlab,
    is_matlab,
)
from preprocessing.errors import InputError
from preprocessing.recordings.file_names import (
    AMBIGUOUS_MNE_FORMATS,
    MNE_FORMATS,
    describe_other_file,
    find_suffix,
    is_annotation_file,
)
from preprocessing.recordings.mne_formats.raw import MneRecording, blame_file, list_annotations, wrap_raw
from preprocessing.recordings.recording import MAX_CHANNELS, Annotation, beyond_limit

_NO_RECORDING = (b"%PDF", b"version https://git-lfs", b"/annex/objects")
MAX_UNPACKED_BYTES = 8 << 30
MAX_PACKING_RATIO = 100  # EEG packs to between a half and a tenth
MAX_TEXT_BYTES = 32 << 20
MAX_MARKERS = 300_000  # of a BrainVision file; MNE takes a second for 30,000
MAX_PARTS = 2_000_000  # tags of a FIF file, or values of a MATLAB file

_ALWAYS_UNPACKED_BYTES = 128 << 20
_FIF_FILE_ID = 100
_FIF_BLOCK_START = 104
_FIF_BLOCK_END = 105
_FIF_ROLE = 115
_FIF_FILE_NAME = 118
_FIF_NEXT_FILE = 2
_BRAINVISION_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}


def import_mne(purpose: str) -> Any:
    try:
        import mne
    except ImportError as error:
        raise InputError(f"{purpose} needs MNE. Install it with: pip install mne") from error
    return mne


def open_mne_file(path: Path) -> MneRecording:
    kind = (MNE_FORMATS | AMBIGUOUS_MNE_FORMATS)[find_suffix(path)]
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(32)
        if not head or head.startswith(_NO_RECORDING):
            raise InputError(describe_other_file(path))
    if is_annotation_file(path):
        raise InputError(
            f"{path} holds MNE's annotations and no signals, so it is a hypnogram and not a recording. "
            "The two files may be swapped."
        )
    mne = import_mne(f"{path} is named as a {kind} recording, and reading it")
    with blame_file(path, kind):
        checks = {"FIF": _check_fif, "BrainVision": _check_brainvision, "EEGLAB": _check_eeglab}
        parts = checks[kind](path) if kind in checks else []
        raw = mne.io.read_raw(path, verbose="error")
        recording = wrap_raw(raw, path, kind, _find_stored_units(raw, kind))
        if kind == "BrainVision":
            recording = replace(recording, warnings=(*recording.warnings, *_doubt_length(path, parts, raw)))
    files = {file.resolve(): file for file in [*filter(None, raw.filenames), *parts, path]}
    return replace(
        recording,
        files=tuple(sorted(files.values(), key=lambda file: file != path)),
        whole_channels={} if path.suffix.lower() == ".gz" else None,
    )


def read_mne_annotations(path: Path) -> tuple[list[Annotation], datetime | None]:
    """The content of a FIF file of annotations alone, and the time from which they count."""
    mne = import_mne(f"{path} is named as a FIF file of annotations, and reading it")
    with blame_file(path, "FIF annotations"):
        _check_fif(path)
        with mne.use_log_level("error"):
            marks = mne.read_annotations(path)
    return list_annotations(marks, 0.0), marks.orig_time


def _doubt_length(path: Path, marker_files: list[Path], raw: Any) -> list[str]:
    """MNE reads a BrainVision file as far as its samples go, and drops the markers beyond them."""
    header = path.read_bytes().decode("utf-8", "replace")
    promised = [int(count) for count in re.findall(r"(?im)^\s*DataPoints\s*=\s*(\d{1,15})", header)]
    for file in marker_files:
        positions = re.findall(rb"(?im)^Mk\d+=[^,\n]*,[^,\n]*,(\d{1,15})", file.read_bytes())
        promised += map(int, positions)
    data_file = Path(raw.filenames[0])
    data_bytes = data_file.stat().st_size
    sample_bytes = _BRAINVISION_SAMPLE_BYTES.get(raw.orig_format, 1) * len(raw.ch_names)
    is_binary = re.search(r"(?im)^\s*DataFormat\s*=\s*BINARY", header) is not None
    rate_hz = raw.info["sfreq"]
    held = min(raw.n_times, data_bytes // sample_bytes) if is_binary else raw.n_times
    if max(promised, default=0) > held + rate_hz:
        return [
            f"{data_file.name} seems cut short: it holds {held / rate_hz:.0f} s, and its header or markers "
            f"reach to {max(promised) / rate_hz:.0f} s. Copy it again, if you can."
        ]
    if is_binary and path.suffix.lower() == ".vhdr" and data_bytes % sample_bytes:
        return [f"{data_file.name} seems cut short: it ends in the middle of a sample. Copy it again."]
    return []


def _find_stored_units(raw: Any, kind: str) -> dict[str, str]:
    if kind == "EEGLAB":  # it states no unit, and MNE takes it to be this one
        return dict.fromkeys(raw.ch_names, "uV")
    # MNE has no public name for these. A test holds that --unit means the same as it does for EDF.
    return getattr(raw, "_orig_units", {}) if kind == "BrainVision" else {}


def _check_brainvision(path: Path) -> list[Path]:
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
            if part.read_bytes().lower().count(b"\nmk") > MAX_MARKERS:
                raise beyond_limit(path, f"{MAX_MARKERS:,} markers")
            parts.append(part)
    return parts


def _check_fif(path: Path) -> list[Path]:
    parts = [path]
    for part in parts:
        opener = gzip.open if part.suffix.lower() == ".gz" else open
        with opener(part, "rb") as file:
            name = _walk_fif(file, part)  # type: ignore[arg-type]
        following = part.parent / (name or "")
        if name and following.is_file():
            if any(following.samefile(earlier) for earlier in parts):
                raise _damaged(path, "its parts follow each other in a circle")
            parts.append(following)
    return parts[1:]


def _check_eeglab(path: Path) -> list[Path]:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            _check_hdf5(path)
            return []
        if not is_matlab(header):
            raise _damaged(path, "it is no MATLAB file, as an EEGLAB dataset is")
        max_bytes = max(_ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * path.stat().st_size)
        try:
            check_matlab(file, max_bytes=min(max_bytes, MAX_UNPACKED_BYTES), max_values=MAX_PARTS)
        except MatlabLimitPassed as limit:
            raise beyond_limit(path, str(limit)) from None
        except DamagedMatlabFile as error:
            raise _damaged(path, "one of its MATLAB variables does not hold what it announces") from error
    return []


def _check_hdf5(path: Path) -> None:
    try:
        import h5py
        import pymatreader  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{path} was saved in MATLAB's format 7.3. To read it, run: pip install pymatreader"
        ) from error
    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    _check_unpacked(path, sum(sizes), path.stat().st_size)


def _check_text(path: Path) -> None:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise beyond_limit(path, f"{MAX_TEXT_BYTES >> 20} MiB for a file of headers or markers")


def _check_unpacked(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise beyond_limit(path, f"{MAX_UNPACKED_BYTES >> 30} GiB when unpacked")
    if unpacked_bytes > max(_ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise beyond_limit(path, f"{MAX_PACKING_RATIO} times its own size when unpacked")


def _walk_fif(file: BinaryIO, path: Path) -> str | None:
    """Pass every tag, and return the name of the file in which the recording goes on."""
    size = path.stat().st_size
    position = 0
    depth = 0
    role = 0
    following = None
    for _ in range(MAX_PARTS):
        file.seek(position)
        tag = file.read(16)
        if len(tag) < 16:
            return following
        kind, _, length, link = struct.unpack(">iiii", tag)
        if (position == 0 and kind != _FIF_FILE_ID) or length < 0 or 0 < link <= position:
            raise _damaged(path, f"byte {position:,} does not begin a tag of the FIF format")
        depth += (kind == _FIF_BLOCK_START) - (kind == _FIF_BLOCK_END)
        if depth > MAX_NESTING:
            raise beyond_limit(path, f"{MAX_NESTING} levels of nesting")
        if kind == _FIF_ROLE:
            role = int.from_bytes(file.read(4))
        elif kind == _FIF_FILE_NAME and role == _FIF_NEXT_FILE:
            following = file.read(min(length, 1024)).decode("latin-1")
        position = link if link > 0 else position + 16 + length
        if isinstance(file, gzip.GzipFile):
            _check_unpacked(path, position, size)
        if link < 0:
            return following
    raise beyond_limit(path, f"{MAX_PARTS:,} tags")


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path} is damaged: {fault}. Export or copy it again.")
