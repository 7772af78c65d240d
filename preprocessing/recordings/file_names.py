"""Which files are recordings, what a recording is called, and what a file is that is none."""

import os
import re
import struct
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from preprocessing._support.text_table import OTHER_FILES
from preprocessing.recordings.edf.header import is_edf

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
MNE_FORMATS = {
    ".fif": "FIF",
    ".fif.gz": "FIF",
    ".vhdr": "BrainVision",
    ".ahdr": "BrainVision",
    ".set": "EEGLAB",
    ".gdf": "GDF",
    ".cnt": "Neuroscan or ANT",
    ".mff": "EGI",
    ".eeg": "Nihon Kohden",
    ".lay": "Persyst",
    ".cdt": "Curry",
    ".nedf": "Neuroelectrics",
    ".nxe": "eXimia",
    ".ns3": "Blackrock",
    ".mefd": "MEF",
    ".ds": "CTF",
    ".sqd": "KIT",
    ".con": "KIT",
}
# MNE reads these too, but so many other files have such names that a folder is not searched for them.
AMBIGUOUS_MNE_FORMATS = {".data": "Nicolet", ".dat": "Curry or BCI2000", ".dap": "Curry", ".bin": "MEG"}
_FOLDER_SUFFIXES = (".mff", ".mefd", ".ds")
_HEADER_SUFFIXES = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".dat": (".vhdr", ".lay"),
}
SAMPLES_ADVICE = (
    "Export it as EDF, or load one channel as an array in Python and call "
    'hypnolab.stage(samples, rate_hz=256, unit="uV") with its true rate and unit.'
)
_NOT_FETCHED = {b"version https://git-lfs": "Git LFS", b"/annex/objects": "git-annex"}
_RENAMED = {b"GDF ": ".gdf", b"Brain Vision": ".vhdr", b"BrainVision": ".vhdr", b"\0\0\0\x64\0\0\0": ".fif"}
_FIF_BLOCK_START = struct.pack(">4i", 104, 3, 4, 0)
_FIF_ANNOTATIONS = _FIF_BLOCK_START + struct.pack(">i", 3810)
_ARRAY_FILES = (b"MATLAB ", b"\x89HDF", b"\x93NUMPY")
_HEAD_BYTES = 1 << 16
_FEWEST_ROWS = 16
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?", re.IGNORECASE)


def find_suffix(path: Path) -> str:
    """In lower case; `.fif.gz` is one suffix."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def recording_stem(path: Path) -> str:
    return path.name[: len(path.name) - len(find_suffix(path))]


def is_recording(path: Path) -> bool:
    """Whether it is EDF or BDF by its content, or another format of recordings by its name."""
    if is_annotation_file(path):
        return False
    return is_edf(path) or find_suffix(path) in MNE_FORMATS or find_header_file(path) != path


def is_annotation_file(path: Path) -> bool:
    """Whether it is a FIF file of annotations alone: by MNE's ending, or by its first block."""
    if MNE_FORMATS.get(find_suffix(path)) != "FIF":
        return False
    if recording_stem(path).lower().endswith(("-annot", "_annot")):
        return True
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        head = file.read(128)
    return head.find(_FIF_ANNOTATIONS) == head.find(_FIF_BLOCK_START) > 0


def find_header_file(path: Path) -> Path:
    """The file to open for a recording of several files, such as night.vhdr for night.eeg."""
    headers = (path.with_suffix(suffix) for suffix in _HEADER_SUFFIXES.get(find_suffix(path), ()))
    return next((header for header in headers if header.is_file()), path)


def select_recordings(files: Iterable[Path]) -> list[Path]:
    """The recordings among a folder's files, by name: one path for each, however many files it has."""
    found: dict[Path, None] = {}
    for file in files:
        if find_suffix(file.parent) in _FOLDER_SUFFIXES:
            found[file.parent] = None
        elif find_suffix(file) in (*EDF_SUFFIXES, *MNE_FORMATS) and not _is_part_of_another(file):
            found[file] = None
    return list(found)


def _is_part_of_another(file: Path) -> bool:
    suffix = find_suffix(file)
    if MNE_FORMATS.get(suffix) != "FIF":
        return find_header_file(file) != file
    # MNE goes on from night_raw.fif in night_raw-1.fif, and has these endings for what is no recording.
    first, _, ending = recording_stem(file).rpartition("-")
    is_next_part = ending.isdigit() and file.with_name(first + suffix).exists() and first.endswith("raw")
    if is_next_part or is_annotation_file(file):
        return True
    return ending in ("epo", "ave", "ica", "eve", "trans", "cov", "fwd", "inv")


def describe_other_file(path: Path) -> str:
    """One message: what the file is, and what to do."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        return f"{path} is empty. Copy or export the recording again."
    if head.startswith(b"\x1f\x8b"):
        return f"{path} is a gzip archive, not a recording. Unpack it first."
    for signature, tool in _NOT_FETCHED.items():
        if head.startswith(signature):
            return f"{path} is a {tool} pointer whose content was never fetched. Fetch it first."
    for signature, suffix in _RENAMED.items():
        if head.startswith(signature):
            return f"{path} is not EDF or BDF, but looks like a {suffix} file. End its name in {suffix}."
    for signature, kind in OTHER_FILES.items():
        if head.startswith(signature):
            advice = SAMPLES_ADVICE if head.startswith(_ARRAY_FILES) else "Give the recording itself."
            return f"{path} is {kind}, not a recording in a format that hypnolab reads. {advice}"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or not re.search(rb"[\x00-\x08]", head[:256]):
        if holds_samples(head.replace(b"\0", b"").decode("latin-1")):
            return f"{path} is a table of raw samples, which states no rate or unit. {SAMPLES_ADVICE}"
        kind = "an XML or HTML file" if b"<" in head[:8] else "a text file"
        return f"{path} is {kind}, not a recording. If it is the hypnogram, the two files may be swapped."
    return f"{path} holds binary data in no format that hypnolab reads. Export the recording as EDF or BDF."


def holds_samples(text: str) -> bool:
    """Whether a column of this table rises and falls as a signal does, and no column holds stages."""
    lines = [line.strip().replace('"', "") for line in text[:_HEAD_BYTES].splitlines()[:-1] if line.strip()]
    for separators in (";\t", ",", " "):
        rows = [re.split(f"[{separators}]", line) for line in lines]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if width > 1 or separators == " ":
            columns = list(zip(*(map(str.strip, row) for row in rows if len(row) == width), strict=True))
            return any(map(_is_signal, columns)) and not any(map(_holds_labels, columns))
    return False


def _is_signal(cells: tuple[str, ...]) -> bool:
    values = [float(cell.replace(",", ".")) for cell in cells if _NUMBER.fullmatch(cell)]
    if all(0 <= value <= 1 for value in values) or all(value % 5 == 0 for value in values):
        return False  # probabilities, or the lengths of bouts
    falls = sum(later < earlier for earlier, later in pairwise(values))
    return len(set(values)) >= _FEWEST_ROWS and 0.1 * len(cells) < falls < 0.9 * len(cells)


def _holds_labels(cells: tuple[str, ...]) -> bool:
    words = [cell for cell in cells[1:] if cell[:1].isalpha() and cell.lower() != "nan"]
    is_one_name = len(set(words)) == 1 and len(words[0]) > len("wake")  # of a device or a subject
    return (len(words) > len(cells) / 2 and not is_one_name) or re.search(
        "stag|hypno", cells[0], re.IGNORECASE
    ) is not None
