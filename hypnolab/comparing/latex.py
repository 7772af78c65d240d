"""Tables as LaTeX that fits a page of `article`. It needs the booktabs package and no other.

Numbers are never wrapped. Names wrap in the width that is left, and a table that is still too wide or too
long goes on in a further one.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from experiments.harness.reporting import Table

# In points. The characters' widths are those of \footnotesize in a 10-point document, rounded up.
LINE_WIDTH = 345
COLUMN_GAP = 6
NARROWEST_TEXT = 50
MOST_LINES = 44
_USUAL_WIDTH = 4.5
_WIDTHS = {
    **dict.fromkeys("ABCDEFGHKLNOPQRTUVXYZ%&+=<>±w", 6.8),
    **dict.fromkeys("MWm@", 8.8),
    **dict.fromkeys(" .,:;'ilj[]", 2.9),
    "-": 6.8,  # before a number, it is set as a minus
}
_BOLD = 1.16

_GREEK = (
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
)
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{chr(ord("α") + place): f"$\\{name}$" for place, name in enumerate(_GREEK)},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "’": "'",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "→": r"$\to$",
    "µ": r"$\mu$",
    "σ": r"$\sigma$",
}
# The accents and further letters that the default fonts of pdfLaTeX have.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LETTERS = "ßæÆøØłŁœŒ°"


def to_latex(table: Table) -> str:
    floats: list[str] = []
    for columns in _split_columns(table):
        widths = _fit_text_columns(table, columns)
        for rows in _split_rows(table, widths):
            caption = table.caption + (" Continued." if floats else "")
            floats.append(_write_float(table, caption, rows, columns, widths))
    return "\n".join(floats)


def escape_latex(text: str) -> str:
    return "".join(map(_escape_character, unicodedata.normalize("NFC", text)))


def _escape_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace():
        return " "
    parts = unicodedata.normalize("NFD", character)
    is_latin = ord(character) < 0x180 and parts[0].isascii() and set(parts[1:]) <= set(_ACCENTS)
    if character.isprintable() and (is_latin or character in _LETTERS):
        return character
    return f"(U+{ord(character):04X})"  # pdfLaTeX would stop at the character itself


def _split_columns(table: Table) -> Iterator[list[int]]:
    """The columns of each part. Every part repeats the columns of text."""
    texts = list(range(table.text_columns))
    room = LINE_WIDTH - sum(min(_text_width(table, column), NARROWEST_TEXT) + COLUMN_GAP for column in texts)
    part: list[int] = []
    for column in range(table.text_columns, len(table.columns)):
        if part and _numbers_width(table, [*part, column]) > room:
            yield texts + part
            part = []
        part.append(column)
    yield texts + part


def _fit_text_columns(table: Table, columns: Sequence[int]) -> dict[int, float]:
    """The width of each column of text that must wrap. The narrower ones are served first."""
    texts = sorted(columns[: table.text_columns], key=lambda column: _text_width(table, column))
    room = LINE_WIDTH - _numbers_width(table, columns[table.text_columns :]) - COLUMN_GAP * len(texts)
    widths = {}
    for place, column in enumerate(texts):
        share = room / (len(texts) - place)
        if _text_width(table, column) > share:
            widths[column] = share
        room -= min(share, _text_width(table, column))
    return widths


def _split_rows(table: Table, widths: dict[int, float]) -> Iterator[list[int]]:
    """The rows of each part. A row whose first cell is empty stays with the one above."""
    lines_of_notes = sum(math.ceil(_measure(note) / LINE_WIDTH) for note in table.notes)
    room = max(MOST_LINES - lines_of_notes, 6)
    part: list[int] = []
    lines = 0
    for place, row in enumerate(table.rows):
        height = max((math.ceil(1.15 * _measure(row[at]) / width) for at, width in widths.items()), default=1)
        if part and lines + height > (room - 3 if row[0] else room):
            yield part
            part = []
            lines = 0
        part.append(place)
        lines += max(height, 1)
    yield part


def _write_float(
    table: Table, caption: str, rows: Sequence[int], columns: Sequence[int], widths: dict[int, float]
) -> str:
    alignments = []
    for column in columns:
        if column in widths:
            alignments.append(rf"p{{{widths[column] / LINE_WIDTH:.3f}\linewidth}}")
        else:
            alignments.append("l" if column < table.text_columns else "r")
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_breakable(caption, LINE_WIDTH / 3)}}}",
        rf"\smallskip\centering\footnotesize\setlength{{\tabcolsep}}{{{COLUMN_GAP / 2:g}pt}}",
        rf"\begin{{tabular}}{{{''.join(alignments)}}}",
        r"\toprule",
        _write_row([_write_heading(table, column) for column in columns]),
        r"\midrule",
        *(_write_row([_write_cell(table, row, column, widths) for column in columns]) for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip{{\raggedright {_breakable(note, LINE_WIDTH / 3)}\par}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _write_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _write_heading(table: Table, column: int) -> str:
    if column < table.text_columns:
        return escape_latex(table.columns[column])
    lines = [escape_latex(line) for line in _wrap_heading(table, column)]
    if len(lines) == 1:
        return lines[0]
    stacked = r" \\ ".join(lines)
    return rf"\shortstack[r]{{{stacked}}}"


def _write_cell(table: Table, row: int, column: int, widths: dict[int, float]) -> str:
    text, marks = _split_marks(table.rows[row][column], table.notes)
    if column in widths:
        return rf"\raggedright {_breakable(text, widths[column])}{marks}"
    cell = escape_latex(text)
    if column >= table.text_columns:
        cell = re.sub(r"-(?=\d)", "$-$", cell).replace(r" $\pm$ ", r"$\pm$")
    if (row, column) in table.best:
        cell = rf"\textbf{{{cell}}}"
    return cell + marks


def _split_marks(cell: str, notes: Sequence[str]) -> tuple[str, str]:
    """A cell's text, and the letters of its footnotes as a superscript."""
    found = re.fullmatch(r"(.*) \[(([a-z]+)[a-z,]*)\]", cell)
    if found and any(note.startswith(f"[{found[3]}] ") for note in notes):
        return found[1], rf"\textsuperscript{{[{found[2]}]}}"
    return cell, ""


def _breakable(text: str, width: float) -> str:
    """Escaped, with places to break inside each word that is wider than `width`."""
    words = []
    for word in text.split(" "):
        pieces = [word]
        if _measure(word) > width:
            pieces = re.findall(r"[_=,/+.-]*[^_=,/+.-]+[_=,/+.-]?|.", word)
        parts = [part for piece in pieces for part in ([piece] if _measure(piece) <= width else piece)]
        words.append(r"\allowbreak{}".join(map(escape_latex, parts)))
    return " ".join(words)


def _wrap_heading(table: Table, column: int) -> list[str]:
    longest = max((len(row[column]) for row in table.rows), default=0)
    heading = table.columns[column]
    longest_word = max(map(len, heading.split()), default=0)
    return textwrap.wrap(heading, max(longest, min(longest_word, 14), 1)) or [""]


def _numbers_width(table: Table, columns: Sequence[int]) -> float:
    total = 0.0
    for column in columns:
        widths = [_measure(line) for line in _wrap_heading(table, column)]
        for place, row in enumerate(table.rows):
            widths.append(_measure(row[column]) * (_BOLD if (place, column) in table.best else 1))
        total += max(widths) + COLUMN_GAP
    return total


def _text_width(table: Table, column: int) -> float:
    return max(_measure(row[column]) for row in (table.columns, *table.rows))


def _measure(text: str) -> float:
    text = text.replace(" ± ", "±")
    shown = "".join(each if each in _ESCAPES else _escape_character(each) for each in text)
    return sum(_WIDTHS.get(character, _USUAL_WIDTH) for character in shown)
