"""Text files and tables as people really save them: any encoding, separator and line end."""

import codecs
import csv
import gzip
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError

MAX_BYTES = 32_000_000
MAX_TABLE_BYTES = 128_000_000
MAX_TABLE_LINES = 2_000_000
MAX_TABLE_CELLS = 20_000_000
MAX_TABLE_COLUMNS = 1000
TITLE_LINES = 30

Row = tuple[int, list[str]]  # the line's number from 1, and its cells

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "utf-8", "mac_roman", "cp850")  # UTF-8 again, for a file with one stray byte
_COMMON_LETTERS = "äöüßÄÖÜéèêàçÉñµ"
OTHER_FILES = {
    b"%PDF": "a PDF document",
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"{\\rtf": "a rich-text document",
}
_MAX_CELL_LINES = 20
_BLOCK_ROWS = 5000
_SEPARATORS = "\t;|,"  # the comma is last because it is also a decimal mark
_TRIMMED = '" \t\r\v\f\x1c\x1d\x1e\x1f'  # the quotation mark, and ASCII's spaces within a line
_QUOTED = re.compile(r'"[^"]*"')
_CONTROLS = [chr(code) for code in range(9)]  # no text has them
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True)
class Columns:
    """A table with a header. Every column has a cell for every row."""

    path: Path
    header: list[str]
    columns: list[list[str]]
    lines: list[int]  # each row's line in the file
    titles: list[Row]  # what stands above the header, and the comments below it
    warnings: list[str]  # about comments that look like rows

    @property
    def rows(self) -> list[Row]:
        cells = map(list, zip(*self.columns, strict=True))
        return list(zip(self.lines, cells, strict=True))

    def cells(self, column: int) -> list[str]:
        return self.columns[column]

    def numbers(self, column: int, *, blank: float | None = None) -> np.ndarray:
        """Finite numbers, with a decimal point or comma. An empty cell is `blank`, if that is given."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.columns[column]):
            if not cell and blank is not None:
                values[row] = blank
                continue
            try:
                values[row] = float(cell.replace(",", "."))
            except ValueError:
                raise self.fault(row, column, "is not a number. Correct it") from None
            if not math.isfinite(values[row]):
                raise self.fault(row, column, "is not a finite number. Correct it")
        return values

    def fault(self, row: int, column: int, cause: str) -> InputError:
        """An error that names the line, the cell and its column. `cause` goes on from there."""
        cell = self.columns[column][row][:40]
        heading = self.header[column][:40]
        return InputError(f'{self.path}, line {self.lines[row]}: "{cell}" under "{heading}" {cause}.')


def read_columns(path: Path, is_header: Callable[[list[str]], object], *, expected: str) -> Columns:
    """Read a table with a header. No row is dropped in silence.

    Args:
        path: A text file, which may be packed with gzip.
        is_header: Whether a row's cells could be the header. Of the first rows that could, the fullest is
            taken, since a title may hold the same words.
        expected: What the header should have, for the message, such as "the columns night and epoch".
    """
    text = decode_text(read_bytes(path, limit=MAX_TABLE_BYTES), path)
    return split_columns(text, path, is_header, expected=expected)


def split_columns(
    text: str, path: Path, is_header: Callable[[list[str]], object], *, expected: str
) -> Columns:
    """As `read_columns`, for the text of `path`."""
    if text.count("\n") > MAX_TABLE_LINES or max(map(text.count, _SEPARATORS)) > MAX_TABLE_CELLS:
        raise _refuse_size(path)
    rows = _iterate_rows(text)
    head = list(islice(rows, TITLE_LINES))
    candidates = [at for at, (_, cells) in enumerate(head) if is_header(cells[:MAX_TABLE_COLUMNS])]
    if not candidates:
        raise InputError(f"{path} has no header row with {expected}. Add one.")
    at = max(candidates, key=lambda candidate: sum(map(bool, head[candidate][1])))
    header = head[at][1]
    width = 1 + max(place for place, name in enumerate(header) if name)
    if width > MAX_TABLE_COLUMNS or width * text.count("\n") > 2 * MAX_TABLE_CELLS:
        raise _refuse_size(path)
    table = Columns(path, header[:width], [[] for _ in range(width)], [], head[:at], [])
    block: list[list[str]] = []
    for line, cells in chain(head[at + 1 :], rows):
        if cells == header:  # tables that were joined end to end
            continue
        if cells[0].startswith("#") and _is_comment(cells, width):
            table.titles.append((line, cells))
            continue
        if len(cells) > len(header) and any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells, but the header has {len(header)}. Correct the "
                "line; a cell that holds the separator needs quotation marks around it."
            )
        if len(cells) != width:
            cells = cells[:width] + [""] * (width - len(cells))
        block.append(cells)
        table.lines.append(line)
        if len(block) == _BLOCK_ROWS:
            _move_into_columns(block, table)
    _move_into_columns(block, table)
    if not table.lines:
        raise InputError(f"{path} has a header, but no rows below it. Add them, or export it again.")
    skipped = [line for line, cells in table.titles[at:] if width > 1 and sum(map(bool, cells)) == width]
    if skipped:
        table.warnings.append(
            f"{len(skipped)} row(s) of {Path(path).name}, the first on line {skipped[0]}, begin with "
            '"# " and were left out as comments.'
        )
    return table


def _move_into_columns(block: list[list[str]], table: Columns) -> None:
    is_long = len(table.lines) >= _BLOCK_ROWS
    shared: dict[str, str] = {}  # one string for all equal cells, which keeps a long table small
    for column, cells in zip(table.columns, zip(*block, strict=True), strict=False):
        column.extend(map(shared.setdefault, cells, cells) if is_long else cells)
    block.clear()


def _is_comment(cells: list[str], width: int) -> bool:
    """`# a remark` is one. `#3` at the start of a row is a name."""
    if re.match(r"#+\s", cells[0]) or not cells[0].strip("#"):
        return True
    return not any(cells[1:]) and (width > 1 or " " in cells[0])


def _refuse_size(path: Path) -> InputError:
    return InputError(
        f"{path} has over {MAX_TABLE_LINES:,} lines, {MAX_TABLE_COLUMNS:,} columns or {MAX_TABLE_CELLS:,} "
        "cells, the limit for a table. Split it, or leave columns out."
    )


def read_bytes(path: Path, *, limit: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip. No more than `limit` bytes are unpacked."""
    try:
        with Path(path).open("rb") as file:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            content = stream.read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Fetch or pack it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    if len(content) > limit:
        raise InputError(
            f"{path} holds more than {limit // 10**6} MB, the limit for such a file. Is it the right one?"
        )
    return content


def read_text(path: Path) -> str:
    """A file's text with `\\n` line ends, whatever its encoding."""
    return decode_text(read_bytes(path), path)


def decode_text(content: bytes, path: Path) -> str:
    """Decode what was read from `path`, or say what it is instead of text."""
    for signature, kind in OTHER_FILES.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}, not a text file. Save or export it as CSV.")
    text = _decode(content).rstrip("\x00").translate(_INVISIBLE)
    if "\x00" in text:  # the padding of fixed-width exports
        text = re.sub(r"(?<!\x00)\x00{1,64}(?=[\t;|,\r\n\"])", "", text)
    if any(control in text for control in _CONTROLS):
        raise InputError(f"{path} holds binary data, not text. Export it as CSV or plain text.")
    if not text.strip():
        raise InputError(f"{path} is empty. Copy or export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def number_rows(text: str) -> list[Row]:
    """Each row that is not empty, with its cells trimmed. The separator is found."""
    return list(_iterate_rows(text))


def _iterate_rows(text: str) -> Iterator[Row]:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    separator = declared[1] if declared else _find_separator(lines)
    if separator and '"' in text:
        _join_broken_cells(lines, separator)
    needs_trimming = not text.isascii() or any(mark in text for mark in _TRIMMED if mark != separator)
    for number, line in enumerate(lines, 1):
        if separator and not needs_trimming:  # as programs write tables; far quicker
            cells = line.split(separator)
        else:
            cells = _split_line(line, separator)
        if any(cells):
            yield number, cells


def fold(text: str) -> str:
    """Text without case and accents, for comparing names."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Nothing in the file names its code page, so take the one that gives real letters.
        readings = (content.decode(page, errors="replace") for page in _CODE_PAGES)
        return max(readings, key=lambda text: sum(map(text.count, _COMMON_LETTERS)))


def _find_separator(lines: list[str]) -> str | None:
    """Judge by the last lines, since titles come first."""
    filled = [line for line in lines[-2000:] if line.strip()]
    sample = [line for line in filled if not line.startswith("#")][-200:] or filled[-200:]
    sample = [_QUOTED.sub("q", line) for line in sample]
    counts = {separator: sum(separator in line for line in sample) for separator in _SEPARATORS}
    most = max(counts.values())
    if most * 4 < len(sample) and not all(re.search("[\t;|,]", line) for line in sample[-2:]):
        return None
    return next((separator for separator, count in counts.items() if count > most / 2), None)


def _join_broken_cells(lines: list[str], separator: str) -> None:
    """Put a quoted cell with line breaks, such as a spreadsheet's remark, back on its row's first line."""
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    mark = re.escape(separator)
    opens = re.compile(rf'(?:^|{mark}) ?"(?:[^"]|"")*+$')
    closes = re.compile(rf'(?:[^"]|"")*+"(?:{mark}|$)')
    for first, last in pairwise(unpaired):
        if last - first <= _MAX_CELL_LINES and opens.search(lines[first]) and closes.match(lines[last]):
            joined = " ".join(lines[first : last + 1])
            # Two whole rows, each with a stray quotation mark, are not one row.
            narrower = min(lines[first].count(separator), lines[last].count(separator)) + 1
            if narrower < len(_split_line(joined, separator)):
                lines[first : last + 1] = [joined] + [""] * (last - first)


def _split_line(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        # Line by line, so that one stray quotation mark cannot swallow the rest of the file.
        try:
            cells = next(csv.reader([line], delimiter=separator or "\x00", skipinitialspace=True))
        except (csv.Error, ValueError):
            cells = [line]
    else:
        cells = line.split(separator) if separator else [line]
    return list(map(str.strip, cells))


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")):
        return f"'{cell}"
    return cell
