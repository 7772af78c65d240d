"""Stages as text: tables of any kind, and the lists of codes of DREAMS, Elan and the Zurich lab."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from preprocessing._support.text_table import decode_text, number_rows
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import is_number, parse_number, parse_stamp
from preprocessing.hypnograms.codes import list_explained_labels, named_coding, read_description
from preprocessing.hypnograms.labels import label_key, parse_code, parse_stage
from preprocessing.hypnograms.plausibility import count_bouts, mark_in_order, settle_epoch_length
from preprocessing.hypnograms.scoring import MAX_CELLS, MAX_MARKS, Mark, Scoring, Source, Unreadable
from preprocessing.hypnograms.tables.columns import Row, find_table
from preprocessing.hypnograms.tables.variables import Tables
from preprocessing.recordings.file_names import holds_samples
from preprocessing.stages import UNSCORED

LONGEST_LINE = 100_000
_DREAMS_TITLE = re.compile(r"^\W{0,9}\[hypnogram[ _]?(aasm|r&?k)?\][^\w\n]*$", re.IGNORECASE | re.MULTILINE)
_ZURICH_OFFSET = re.compile(r"\s{0,99}(-?\d{1,9})[ \t]*\n")
_ZURICH_ROW = re.compile(r"\s*(\d{1,6})[ \t]+([0-9a-z])(?:\s.*)?", re.IGNORECASE)
_ZURICH_END_OR_REM = re.compile(r"^[ \t]{0,9}\d{1,6}[ \t]{1,9}[eEr]\b", re.MULTILINE)
_ZURICH_LENGTHS_S = (20, 30)


def read_text_table(source: Source) -> Tables:
    """A label a line, CSV, BIDS events, RemLogic, Domino, Visbrain and the like."""
    name = source.path.name
    if name.endswith("_description.txt") and source.text.lower().startswith("time"):
        raise Unreadable(
            f"describes a hypnogram. Give that file, {name.removesuffix('_description.txt')}.txt."
        )
    _check_size(source.text)
    table = find_table(_split(source.text, list_explained_labels(source)), source.options.column)
    scoring = Scoring(source, "one label a line" if len(table.columns) == 1 else "table")
    return Tables({"": table}, "table", scoring)


def is_table_of_samples(path: Path) -> bool:
    """Whether the file begins with a signal's samples, and has no column that could be stage codes."""
    with suppress(OSError, InputError, Unreadable):
        if path.is_file():
            with path.open("rb") as file:
                text = decode_text(file.read(2**16), path)
            rows = number_rows(text) if holds_samples(text) else []
            columns = find_table(rows, None).columns if rows else []
            return bool(columns) and not any(column.is_coded and len(column.counts) > 3 for column in columns)
    return False


def _check_size(text: str) -> None:
    if text.count("\n") > MAX_MARKS or sum(map(text.count, "\t;|, ")) > MAX_CELLS:
        raise Unreadable(
            f"has over {MAX_MARKS:,} lines or {MAX_CELLS:,} cells, the limit. Export the stages alone."
        )
    if max(map(len, text.split("\n"))) > LONGEST_LINE:
        raise Unreadable(f"has a line of over {LONGEST_LINE:,} characters, the limit. Is it the right file?")


def _split(text: str, explained: dict[str, int]) -> list[Row]:
    """Rows of cells, also where spaces separate them."""
    if re.fullmatch(r"\s*\[[^\[\]]*\]\s*", text):  # a JSON or Python list
        text = re.sub(r"[\[\]\s'\"]+", " ", text)
    text = unicodedata.normalize("NFKC", text)
    if re.search(r"(?im)^\W?wake\|0", text[:5000]):  # in NSRR's labels the bar is no separator
        rows = number_rows(text.replace("|", "¦"))
        rows = [(line, [cell.replace("¦", "|") for cell in cells]) for line, cells in rows]
    else:
        rows = number_rows(text)
    if not rows:
        raise Unreadable("has only empty rows. Export it again.")
    tail = [cells for _, cells in rows[-200:]]
    spaced = sum(_is_spaced(cells, explained) for cells in tail)
    if spaced <= len(tail) / 2:
        return rows
    return [(line, cells if any(cells[1:]) else _split_at_spaces(cells[0])) for line, cells in rows]


def _is_spaced(cells: list[str], explained: dict[str, int]) -> bool:
    """Whether the row is one cell of several words, which are no label and no comment."""
    text = cells[0]
    if any(cells[1:]) or " " not in text or text.startswith("#"):
        return False
    return parse_stage(text) is None and label_key(text) not in explained


@lru_cache(maxsize=256)
def _split_at_spaces(line: str) -> list[str]:
    """Words are cells, but for those that belong together: `Sleep stage 2`, `Lights off`, `11:58:00 PM`."""
    words = line.split()
    if line.startswith("#") or not words or re.match(r"[^\d:]+: ", line):
        return [line]
    if not any(is_number(word) or parse_stamp(word) for word in words[:8]):
        if "  " in line:
            return re.split(r"\s{2,}", line)
        return re.split(r"\s+(?![(\[])", line)
    cells = []
    while words:
        size = _count_words_of_cell(words[:8])
        cells.append(" ".join(words[:size]))
        del words[:size]
    return cells


def _count_words_of_cell(words: list[str]) -> int:
    """How many of these words belong to the cell that begins with the first."""
    if parse_stamp(words[0]):
        return 2 if words[1:2] in (["AM"], ["PM"], ["am"], ["pm"]) else 1
    if not words[0][0].isalpha():
        return 1
    stage_sizes = [size for size in (4, 3, 2, 1) if parse_stage(" ".join(words[:size])) is not None]
    for size in stage_sizes:
        if size > 1 and all(map(str.isalnum, words[:size])):
            return size
    if stage_sizes:
        return stage_sizes[-1]
    return next((at for at, word in enumerate(words) if not word[0].isalpha()), len(words))


def read_dreams(source: Source) -> Scoring | None:
    """The DREAMS databases: a title in brackets, then a code for every 5 s."""
    title = _DREAMS_TITLE.search(source.text[:1000])
    codes = list_codes(source.text[title.end() :]) if title else []
    if not title or not codes:
        return None
    # Its epochs of 20 or 30 s take at least four values, unlike those of another file with this title.
    bouts = count_bouts(codes)
    if sum(size < 4 for size in bouts) > len(bouts) / 10:
        return None
    scoring = Scoring(source, "DREAMS", "the codes below the title")
    read_description(scoring)
    scoring.declare_epoch_length(5, "the DREAMS format")
    without_stage_4 = {"0": UNSCORED} if (title[1] or "").lower() == "aasm" else {}
    scoring.declare_codes(named_coding("dreams") | without_stage_4, "the DREAMS format")
    scoring.marks = mark_in_order(scoring, codes)
    return scoring


def read_elan(source: Source) -> Scoring | None:
    """Elan's .hyp files: a header that gives the seconds a value, then one code a line."""
    head = source.text[:1000].lower()
    step = re.search(r"\btime_base\W{1,9}?([\d.,]*\d)", head)
    title = re.search(r"\bepoch_list\b", head)
    if not step or not title:
        return None
    codes = list_codes(source.text[title.end() :])
    if not codes:
        raise Unreadable(
            "is an Elan hypnogram, but not one whole number a line follows epoch_list. Correct it."
        )
    scoring = Scoring(source, "Elan", "the codes below epoch_list")
    scoring.declare_epoch_length(parse_number(step[1]) or 0, "the file's time_base")
    scoring.declare_codes(named_coding("rk"), "the Elan format")
    count = re.search(r"\bepoch_nb\W{1,9}(\d{1,9})", head)
    if count and abs(int(count[1]) - len(codes)) > 1:
        scoring.warnings.append(f"The header promises {count[1]} values, but the file has {len(codes)}.")
    scoring.marks = mark_in_order(scoring, codes)
    return scoring


def list_codes(text: str) -> list[str]:
    """The whole number on each line; empty if a line holds anything else."""
    lines = [line.strip(' \t\xa0",;') for line in text.split("\n", 2 * MAX_MARKS + 2)[: 2 * MAX_MARKS + 2]]
    codes = [line for line in lines if line]
    if len(lines) == 2 * MAX_MARKS + 2:
        raise Unreadable(f"has over {MAX_MARKS:,} lines, the limit. Save one label for each epoch.")
    if any(parse_code(code) is None for code in set(codes)):
        return []
    return codes


def read_zurich(source: Source) -> Scoring | None:
    """The .vis files of Zurich: an offset, changes of stage by epoch number, an end mark and a summary."""
    offset = _ZURICH_OFFSET.match(source.text)
    if not offset or not (_ZURICH_END_OR_REM.search(source.text) or ".vis" in source.path.name.lower()):
        return None
    if source.text.count("\n") > MAX_MARKS:
        return None
    rows: list[tuple[int, str]] = []
    for line in filter(str.strip, source.text[offset.end() :].split("\n")):
        row = _ZURICH_ROW.fullmatch(line)
        if not rows and not (row and row[2] in "0123456789rmRM"):
            return None
        previous = rows[-1][0] if rows else 0
        # The end mark may have the number of the last change.
        if not row or int(row[1]) + (row[2] in "eE") <= previous:
            raise Unreadable(
                f"is a Zurich scoring with a damaged row after {len(rows)} good ones. Correct it."
            )
        rows.append((int(row[1]), row[2].lower()))
        if rows[-1][1] == "e":
            break
    if not rows:
        return None
    scoring = Scoring(source, "Zurich VIS", "the second column, by the epoch numbers of the first")
    scoring.declare_codes(named_coding("rk"), "the Zurich format")
    if int(offset[1]):
        scoring.warnings.append(f"The first line gives an offset of {offset[1]}, which is not applied.")
    last = rows[-1][0]
    _find_epoch_length(scoring, last)
    epoch_s = settle_epoch_length(scoring)
    changes = [row for row in rows if row[1] != "e"]  # the end mark's epoch is still of the last stage
    stops = [epoch for epoch, _ in changes[1:]] + [last + 1]
    scoring.marks = [
        Mark((epoch - 1) * epoch_s, (stop - epoch) * epoch_s, label)
        for (epoch, label), stop in zip(changes, stops, strict=False)
    ]
    return scoring


def _find_epoch_length(scoring: Scoring, epochs: int) -> None:
    recording_s = scoring.source.recording_s or 0
    fitting = [
        length for length in _ZURICH_LENGTHS_S if abs(epochs * length - recording_s) < 0.1 * recording_s
    ]
    said = re.search(r"\b(\d\d?)-s-epochs", scoring.source.text[-2000:])
    if said:
        scoring.declare_epoch_length(int(said[1]), "the file's summary")
    elif scoring.epoch_length_s is None and fitting:
        scoring.declare_epoch_length(fitting[0], "the length of the recording")
    elif scoring.epoch_length_s is None:
        raise Unreadable(
            "is a Zurich scoring that does not say how long its epochs are. They usually last 20 s, and "
            "sometimes 30 s. Choose with --epoch-length 20 or --epoch-length 30."
        )
