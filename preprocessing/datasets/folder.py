"""A folder of one's own: its files, its nights and their subjects."""

import os
import re
from collections import defaultdict
from itertools import takewhile
from pathlib import Path

from preprocessing.datasets.file_night import FileNight
from preprocessing.datasets.pairing import Pairing, select_bids_sleep
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.recordings import recording_stem

MAX_DEPTH = 6
MAX_FILES = 200_000

_BIDS_COPIES = ("derivatives", "sourcedata", "code")
_SUBJECT_PATTERNS = (
    re.compile(r"(sub-[a-z0-9]+)(?:_.*)?", re.IGNORECASE),
    re.compile(r"(.+?)[ _.-]+(?:night|nacht|nuit|ses|session|visit|n)[ _-]?\d+(?:[ _.-].*)?", re.IGNORECASE),
)


def make_absolute(path: str, folder: Path | None = None) -> Path:
    """Links are not followed: an annexed file's target has neither its name nor its neighbours."""
    expanded = Path(path).expanduser() if path.startswith("~/") else Path(path)
    return Path(os.path.normpath((folder or Path.cwd()) / expanded))


def list_files(folder: Path) -> list[Path]:
    """Every visible file under `folder`, in natural order, without the copies that a BIDS tree keeps."""
    files: list[Path] = []
    seen = set()
    for root, folders, names in os.walk(folder, followlinks=True):
        here = Path(root)
        if here.resolve() in seen:  # a link has led back to it
            folders.clear()
            continue
        seen.add(here.resolve())
        if len(here.relative_to(folder).parts) >= MAX_DEPTH:
            folders.clear()
        skipped = _BIDS_COPIES if "dataset_description.json" in names else ()
        folders[:] = sorted(
            name for name in folders if not name.startswith((".", "__")) and name not in skipped
        )
        files += [here / name for name in names if not name.startswith((".", "~$"))]
        if len(files) + len(seen) > MAX_FILES:
            raise InputError(
                f"{folder} holds more than {MAX_FILES:,} files. Give the folder of the nights itself."
            )
    return sorted(files, key=lambda path: natural_order(str(path)))


def natural_order(text: str) -> list[str]:
    """Sorts night2 before night10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def find_nights(
    folder: Path, files: list[Path], trim: str, options: ReadOptions
) -> tuple[list[FileNight], list[str], list[str]]:
    """The nights, notes on how they were paired, and the faults that stop a pairing."""
    files, notes = select_bids_sleep(files)
    pairing = Pairing(files, options)
    recordings = pairing.recordings
    if not recordings:
        raise InputError(
            f"{folder} holds no recordings (.edf, .bdf, .rec, .fif, .vhdr, .set and the like), manifest or "
            "tables of band summaries. Check the path."
        )
    if pairing.left_out:
        notes += [
            f"{pairing.left_out} recording(s) of another format than EDF were left out, as they have an EDF "
            "of the same name or no hypnogram. A manifest can choose them."
        ]
    sessions = _find_sessions(folder, recordings)
    subjects: dict[Path, str] = {}
    nights = []
    faults = []
    for recording, name in zip(recordings, name_nights(recordings), strict=True):
        try:
            pair = pairing.find_hypnogram(recording)
        except InputError as error:
            faults.append(str(error))
            continue
        if pair.note and pair.note not in notes:
            notes.append(pair.note)
        # One scoring is of one person.
        subject = subjects.setdefault(pair.hypnogram, sessions.get(recording) or guess_subject(name))
        nights.append(
            FileNight(
                name=name,
                subject=subject,
                recording=recording,
                hypnogram=pair.hypnogram,
                trim=trim,
                options=pair.options,
                scorers=pair.scorers,
            )
        )
    if all(night.subject == night.name for night in nights):
        notes += ["Each night was taken to be its own subject. If some share one, list them in a manifest."]
    else:
        notes += ["Subjects were taken from the files' names. A manifest can set them."]
    return nights, notes, faults


def name_nights(recordings: list[Path]) -> list[str]:
    """Each file's stem or, where stems repeat, as much of its path as tells it apart."""
    stems = list(map(recording_stem, recordings))
    if len(set(stems)) == len(stems):
        return stems
    levels = zip(*(path.parent.parts for path in recordings), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    names = ["_".join((*path.parent.parts[shared:], recording_stem(path))) for path in recordings]
    if len(set(names)) == len(names):
        return names
    return [str(Path(*path.parts[shared:])) for path in recordings]


def _find_sessions(folder: Path, recordings: list[Path]) -> dict[Path, str]:
    """The subject of each night that lies as SUBJECT/1/1.rec and SUBJECT/2/2.rec, as in ISRUC's group 2."""
    by_subject = defaultdict(list)
    for path in recordings:
        if folder in path.parents[2:] and path.stem == path.parent.name and path.parents[1].name.isdigit():
            by_subject[path.parents[1]].append(path)
    sessions: dict[Path, str] = {}
    for subject, paths in by_subject.items():
        if {path.stem for path in paths} <= {"1", "2"}:
            sessions |= dict.fromkeys(paths, "_".join(subject.relative_to(folder).parts))
    return sessions


def guess_subject(name: str) -> str:
    for pattern in _SUBJECT_PATTERNS:
        found = pattern.fullmatch(name)
        if found:
            return found[1]
    return name
