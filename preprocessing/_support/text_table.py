"""Text files as people really save them: any encoding, separator and line end."""

import codecs
import csv
import gzip
import re
import unicodedata
import zlib
from itertools import pairwise
from pathlib import Path

from preprocessing.errors import InputError

MAX_BYTES = 32_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "utf-8", "mac_roman", "cp850")  # UTF-8 again, for a file with one stray byte
_COMMON_LETTERS = "äöüßÄÖÜéèêàçÉñµ"
_OTHER_FILES = {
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
_SEPARATORS = "\t;|,"  # the comma is last because it is also a decimal mark
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def read_bytes(path: Path) -> bytes:
    """A small file's content, unpacked if it is gzip."""
    try:
        with Path(path).open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Fetch or pack it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} holds more than {MAX_BYTES // 10**6} MB, the limit for a text file. Is it the right one?"
        )
    return content


def read_text(path: Path) -> str:
    """A file's text with `\\n` line ends, whatever its encoding."""
    return decode_text(read_bytes(path), path)


def decode_text(content: bytes, path: Path) -> str:
    """Decode what was read from `path`, or say what it is instead of text."""
    for signature, kind in _OTHER_FILES.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}, not a text file. Save or export it as CSV.")
    text = _decode(content).rstrip("\x00").translate(_INVISIBLE)
    text = re.sub(r"(?<!\x00)\x00{1,64}(?=[\t;|,\r\n\"])", "", text)  # the padding of fixed-width exports
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path} holds binary data, not text. Export it as CSV or plain text.")
    if not text.strip():
        raise InputError(f"{path} is empty. Copy or export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def number_rows(text: str) -> list[tuple[int, list[str]]]:
    """Each row that is not empty, as its line number from 1 and its trimmed cells. The separator is found."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines)
    if separator and '"' in text:
        _join_broken_cells(lines, separator)
    rows = ((number, _split_line(line, separator)) for number, line in enumerate(lines, 1) if line)
    return [(number, cells) for number, cells in rows if any(cells)]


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
    sample = [line for line in lines[-2000:] if line.strip() and not line.startswith("#")][-200:]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample]
    counts = {separator: sum(separator in line for line in sample) for separator in _SEPARATORS}
    most = max(counts.values())
    if most * 4 < len(sample) and not all(re.search("[\t;|,]", line) for line in sample[-2:]):
        return None
    return next((separator for separator, count in counts.items() if count > most / 2), None)


def _join_broken_cells(lines: list[str], separator: str) -> None:
    """Put a quoted cell with line breaks, such as a spreadsheet's remark, back on its row's first line."""
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    mark = re.escape(separator)
    opens, closes = re.compile(rf'(?:^|{mark}) ?"(?:[^"]|"")*+$'), re.compile(rf'(?:[^"]|"")*+"(?:{mark}|$)')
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
    return [cell.strip() for cell in cells]


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        else cell
    )
