"""A table that lists nights: their recordings, hypnograms, subjects, scorers, lights and anything else."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from preprocessing._support.text_table import (
    TITLE_LINES,
    Columns,
    fold,
    number_rows,
    read_bytes,
    read_columns,
    read_text,
)
from preprocessing.datasets.dataset import refuse_nights
from preprocessing.datasets.file_night import FileNight, Scorer, choose_scorer
from preprocessing.datasets.folder import make_absolute, name_nights
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import parse_number, parse_stamp
from preprocessing.hypnograms.scoring import DAY_S
from preprocessing.options import LIGHTS_TRIMS, ReadOptions
from preprocessing.recordings.file_names import EDF_SUFFIXES, MNE_FORMATS

MAX_ROWS = 100_000

_BOTH = ("recording", "hypnogram")
# Each may end in "s", "file", "path", "name" or "id".
_COLUMNS = {
    "recording": ("recording", "edf", "psg", "signal"),
    "hypnogram": ("hypnogram", "scoring", "annotation", "stage", "label"),
    "subject": ("subject", "participant", "patient"),
    "scorer": ("scorer", "rater"),
}
_LIGHTS = re.compile(r"lights?(?P<switch>off|out|on)(?:time|at|clock)?(?P<seconds>s|secs?|seconds)?")
_RECORDING_NAME = re.compile(
    rf"(?:{'|'.join(map(re.escape, (*EDF_SUFFIXES, *MNE_FORMATS)))})\b", re.IGNORECASE
)
_FILE_NAME = re.compile(r"\.[a-z]\w{1,5}$", re.IGNORECASE)
_NO_VALUE = re.compile(r"|-|\?|n/?a|nan|null|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_UNICODE_FORMS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_MAX_SEARCHED_BYTES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class ListedNight:
    """What a manifest says of one night. Its rows are joined, if several scorers have one each."""

    line: int
    name: str = ""
    subject: str
    recording: Path | None
    scorers: dict[str, Path]  # each one's hypnogram; the name may be empty where there is one
    lights_off: str | float | None  # a clock time, or seconds from the start
    lights_on: str | float | None
    attributes: dict[str, str]  # the further columns, without empty cells

    @property
    def hypnogram(self) -> Path | None:
        """The first scorer's. With None, the stages can only be inside the recording."""
        return next(iter(self.scorers.values()), None)


@dataclass
class Manifest:
    path: Path
    nights: list[ListedNight] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # of single rows, which are not among `nights`

    def check(self) -> None:
        refuse_nights(self.faults, len(self.nights) + len(self.faults), str(self.path))


def find_manifest(folder: Path, files: list[Path], needs: Sequence[str] = _BOTH) -> Path | None:
    """The table at the top of `folder` that is called manifest, or has a manifest's columns."""
    tables = [path for path in files if path.parent == folder and path.suffix.lower() in (".csv", ".tsv")]
    found = [path for path in tables if path.stem.lower() == "manifest"]
    found = found or [path for path in tables if is_manifest(path, needs)]
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"{folder} holds several manifests: {names}. Give the path of one of them.")
    return found[0] if found else None


def is_manifest(path: Path, needs: Sequence[str] = _BOTH) -> bool:
    """Whether it has the columns that are needed, and names files in them."""
    try:
        if path.stat().st_size >= _MAX_SEARCHED_BYTES:
            return False
        rows = number_rows(read_text(path))
    except (InputError, OSError):
        return False
    pattern = _RECORDING_NAME if "recording" in needs else _FILE_NAME
    for place, (_, header) in enumerate(rows[:TITLE_LINES]):
        if _has_columns(header, needs):
            column = _find_columns(header)[needs[0]]
            if any(pattern.search(cells[column]) for _, cells in rows[place + 1 :] if len(cells) > column):
                return True
    return False


def read_manifest(path: Path, needs: Sequence[str] = _BOTH) -> Manifest:
    """`needs` are the columns that it must have: "recording", "hypnogram" or both.

    Paths count from the manifest's folder. The files are not opened.
    """
    expected = f"the columns {', '.join(needs)} and subject, as a manifest has"
    table = read_columns(path, lambda cells: _has_columns(cells, needs), expected=expected)
    if len(table.lines) > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows, the limit for a manifest. Split it.")
    _refuse_twin_columns(table)
    columns = _find_columns(table.header)
    manifest = Manifest(path, notes=list(table.warnings))

    nights: dict[Path, ListedNight] = {}
    spellings: dict[tuple[str, str], str] = {}
    for line, cells in table.rows:
        if _has_columns(cells, needs):  # the header of another table, which was pasted below
            if _find_columns(cells) != columns:
                raise InputError(
                    f"{path}, line {line}, is a header of other columns. Put all rows under one."
                )
            continue
        try:
            night = _unify_spellings(_read_row(table, columns, line, cells, needs[0]), spellings)
            file = night.recording or night.hypnogram or path
            nights[file] = _add_scorer(nights[file], night) if file in nights else night
        except _RowError as error:
            manifest.faults.append(f"{path}, line {line}, {error}")

    for name, night in zip(name_nights(list(nights)), nights.values(), strict=True):
        manifest.nights.append(_name_scorers(replace(night, name=name, subject=night.subject or name)))
    if "subject" not in columns:
        manifest.notes.append("The manifest has no subject column, so each night is its own subject.")
    manifest.notes += _note_guessed_letters(path, list(spellings.values()))
    manifest.notes += _note_unused_dates(table, columns)
    return manifest


def open_manifest(
    path: Path, trim: str, options: ReadOptions
) -> tuple[list[FileNight], list[str], list[str]]:
    """A dataset's nights, the notes, and the faults of single rows."""
    manifest = read_manifest(path)
    has_scorers = any(len(listed.scorers) > 1 for listed in manifest.nights)
    notes = manifest.notes
    nights = []
    for listed in manifest.nights:
        recording = listed.recording or path
        night = FileNight(
            name=listed.name,
            subject=listed.subject,
            attributes=listed.attributes,
            recording=recording,
            hypnogram=listed.hypnogram or recording,
            lights_off=listed.lights_off,
            lights_on=listed.lights_on,
            trim=trim,
            options=options,
        )
        if has_scorers and listed.scorers:
            scorers = _list_scorers(listed, options)
            try:
                chosen, note = choose_scorer(recording, scorers, options.scorer, "the manifest")
            except InputError as error:
                manifest.faults.append(str(error))
                continue
            notes.append(note)
            night = replace(night, hypnogram=chosen.hypnogram, options=chosen.options, scorers=tuple(scorers))
        nights.append(night)
    has_lights = any(night.lights_off is not None or night.lights_on is not None for night in nights)
    if has_lights and trim not in LIGHTS_TRIMS:
        notes.append("The manifest gives lights off or on. --trim in-bed keeps only the time between them.")
    return nights, list(dict.fromkeys(notes)), manifest.faults


class _RowError(Exception):
    """Why a row cannot be used, as a sentence that follows its line number."""


def _read_row(
    table: Columns, columns: dict[str, int], line: int, cells: list[str], needed: str
) -> ListedNight:
    row = {name: cells[place] for name, place in columns.items()}
    if needed == "hypnogram":
        row["hypnogram"] = row["hypnogram"] or row.get("recording", "")
    for name in (needed, "subject"):
        if row.get(name) == "":
            raise _RowError(f"has no {name}. Fill it in, or delete the line.")
    if "\ufffd" in row.get("subject", ""):  # the same person's other night could land in another fold
        raise _RowError("has a damaged letter in its subject. Retype it; save as UTF-8.")

    files = {name: _locate(table.path.parent, row[name]) for name in _BOTH if row.get(name)}
    scorers = {}
    if "hypnogram" in files or row.get("scorer"):
        scorers[row.get("scorer", "")] = files.get("hypnogram") or files["recording"]
    attributes = {}
    for place, (heading, cell) in enumerate(zip(table.header, cells, strict=True)):
        value = _tidy(cell)
        if heading and place not in columns.values() and not _NO_VALUE.fullmatch(value):
            attributes[_name_attribute(heading)] = _spell_number(value)
    if row.get("scorer"):
        attributes["scorer"] = _tidy(row["scorer"])
    return ListedNight(
        line=line,
        subject=_tidy(row.get("subject", "")),
        recording=files.get("recording"),
        scorers=scorers,
        lights_off=_read_lights(row, "lights_off"),
        lights_on=_read_lights(row, "lights_on"),
        attributes=attributes,
    )


def _read_lights(row: dict[str, str], name: str) -> str | float | None:
    clock = row.get(name)
    elapsed = row.get(f"{name}_s")
    if clock and elapsed:
        raise _RowError(f"has both {name} and {name}_s. Keep one of them.")
    if elapsed:
        seconds = parse_number(elapsed)
        if seconds is None or seconds < 0 or seconds != parse_number(elapsed, grouped=True):
            raise _RowError(f'has "{elapsed[:40]}" as its {name}_s. Give plain seconds, such as 1200.')
        return seconds
    if not clock:
        return None
    stamp = parse_stamp(clock)
    if stamp is None or stamp.seconds > DAY_S or stamp.day == clock:
        raise _RowError(
            f'has "{clock[:40]}" as its {name}. Give a clock time, such as 23:15. '
            f"For seconds from the start, call the column {name}_s."
        )
    minutes, seconds = divmod(round(stamp.seconds) % DAY_S, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _add_scorer(night: ListedNight, row: ListedNight) -> ListedNight:
    """A recording's further row brings another scorer, and must not differ in anything else."""
    file = (night.recording or night.hypnogram or Path()).name
    if not row.scorers or not night.scorers:
        raise _RowError(f"repeats {file}. List each night once, or once for each scorer's hypnogram.")
    ((scorer, hypnogram),) = row.scorers.items()
    names = [name.casefold() for name in night.scorers]
    if scorer.casefold() in names if scorer else hypnogram in night.scorers.values():
        raise _RowError(f"repeats {file}. List each night once, or once for each scorer's hypnogram.")

    said = _list_facts(night)
    for column, value in _list_facts(row).items():
        if said.setdefault(column, value) != value:
            raise _RowError(
                f'gives {file} the {column} "{value}", but line {night.line} gives it "{said[column]}". '
                "Make them the same."
            )
    attributes = row.attributes | night.attributes
    attributes.pop("scorer", None)
    return replace(
        night,
        scorers=night.scorers | {scorer or f"#{row.line}": hypnogram},
        lights_off=said.get("lights_off"),
        lights_on=said.get("lights_on"),
        attributes=attributes,
    )


def _list_facts(night: ListedNight) -> dict[str, str | float]:
    facts = {"subject": night.subject, "lights_off": night.lights_off, "lights_on": night.lights_on}
    facts |= night.attributes
    return {column: value for column, value in facts.items() if value is not None and column != "scorer"}


def _name_scorers(night: ListedNight) -> ListedNight:
    """Several scorers who are not all named go by their folders, or else by their order."""
    if len(night.scorers) < 2 or not any(name == "" or name.startswith("#") for name in night.scorers):
        return night
    hypnograms = list(night.scorers.values())
    names = [hypnogram.parent.name for hypnogram in hypnograms]
    if len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(hypnograms) + 1)]
    return replace(night, scorers=dict(zip(names, hypnograms, strict=True)))


def _list_scorers(night: ListedNight, options: ReadOptions) -> list[Scorer]:
    """Where scorers share a file, each name says whose stages to take from it."""
    hypnograms = list(night.scorers.values())
    scorers = []
    for name, hypnogram in night.scorers.items():
        in_file = name if hypnograms.count(hypnogram) > 1 else None
        scorers.append(Scorer(name or "1", hypnogram, replace(options, scorer=in_file)))
    return scorers


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _spell_number(value: str) -> str:
    """61, 61.0 and 61,0 are one value. 1,234 may be a thousand, so it stays as it is."""
    number = re.fullmatch(r"(-?\d+)[.,](\d{1,2})", value)
    if number is None:
        return value
    return f"{number[1]}.{number[2]}".rstrip("0").removesuffix(".")


def _unify_spellings(night: ListedNight, spellings: dict[tuple[str, str], str]) -> ListedNight:
    """S01 and s01 are one person, who must not land on both sides of a fold; F and f are one group."""

    def spell(column: str, value: str) -> str:
        return spellings.setdefault((column, value.casefold()), value)

    attributes = {column: spell(column, value) for column, value in night.attributes.items()}
    return replace(night, subject=spell("subject", night.subject), attributes=attributes)


def _name_attribute(heading: str) -> str:
    return " ".join(heading.lower().split())


def _name_column(heading: str) -> tuple[str, int] | None:
    """Which of our columns a heading stands for, and how far down our spellings of it it is."""
    letters = re.sub(r"[\W_]", "", fold(heading[:100]))
    lights = _LIGHTS.fullmatch(letters)
    if lights:
        name = "lights_on" if lights["switch"] == "on" else "lights_off"
        return (f"{name}_s" if lights["seconds"] else name), 0
    word = re.sub(r"s?(?:file|path|name|id)*$", "", letters)
    for name, spellings in _COLUMNS.items():
        if word in spellings:
            return name, spellings.index(word)
    return None


def _find_columns(header: list[str]) -> dict[str, int]:
    """Where each of our columns is. Of two headings that could be one, the better spelling wins."""
    candidates = []
    for place, heading in enumerate(header):
        found = _name_column(heading)
        if found:
            name, rank = found
            candidates.append((rank, place, name))
    columns: dict[str, int] = {}
    for _, place, name in sorted(candidates):
        columns.setdefault(name, place)
    return columns


def _has_columns(header: list[str], needs: Sequence[str]) -> bool:
    return set(needs) <= set(_find_columns(header))


def _refuse_twin_columns(table: Columns) -> None:
    seen: dict[str, list[str]] = {}
    for heading, cells in zip(table.header, table.columns, strict=True):
        if heading and seen.setdefault(_name_attribute(heading), cells) != cells:
            raise InputError(
                f'{table.path} has two columns called "{heading[:40]}" that differ. Rename or delete one. '
                "For several scorers, give each a row."
            )


def _note_guessed_letters(path: Path, subjects: list[str]) -> list[str]:
    content = read_bytes(path)
    for word in " ".join(subjects).split():
        if not word.isascii() and not any(word.encode(form) in content for form in _UNICODE_FORMS):
            return [f'{path.name} does not name its encoding. If "{word}" is misspelt, save it as UTF-8.']
    return []


def _note_unused_dates(table: Columns, columns: dict[str, int]) -> list[str]:
    for name in ("lights_off", "lights_on"):
        stamps = map(parse_stamp, table.cells(columns[name])) if name in columns else ()
        if any(stamp and stamp.day for stamp in stamps):
            return [
                "The dates of lights off and on are not used: each time is taken when it first comes. "
                "For a later day of a long recording, give lights_off_s and lights_on_s."
            ]
    return []


def _locate(folder: Path, cell: str) -> Path:
    """A path as typed on any system: backslashes and the wrong letter case are forgiven."""
    path = make_absolute(cell.replace("\\", "/"), folder)
    with suppress(OSError, ValueError):
        if path.exists():
            return path
        found = Path(path.anchor)
        for part in path.parts[1:]:
            if not (found / part).exists():
                (part,) = (other.name for other in found.iterdir() if fold(other.name) == fold(part))
            found /= part
        return found
    return path
