"""Which rows of a text file are its table, and which columns hold the stages and their times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import takewhile

import numpy as np

from preprocessing._support.text_table import Row, fold
from preprocessing.hypnograms.cells import is_number, parse_stamp
from preprocessing.hypnograms.labels import names_stage, parse_code, parse_stage
from preprocessing.hypnograms.scoring import MAX_CELLS, SeveralScorers, Unreadable, is_automatic, quote

_UNITS = {
    "ms|msec|millis(?:econds)?": 0.001,
    "s|secs?|seconds?|sekunden|secondes": 1,
    "min(?:ute[sn]?|s)?": 60,
}
_UNITS |= {"h|hrs?|hours?": 3600}
_TIME = "(?:time|zeit|heure|temps|clock|clocktime|date|datetime|timestamp)"
_ROLES = {
    "epoch": (
        "#|n[or]|index|idx|e|(?:start|first|from)epoch"
        "|(?:sleep)?(?:epoch|epoche|epoque|page)s?(?:#|n[or]?|num|number|nummer|index|idx|id)?"
    ),
    "duration": (
        "(?:epoch|event|stage|bout|run)?(?:duration|dur|dauer|duree|length|lange)(?:epochs)?"
        "|(?:n[bor]?|num|number|anzahl)(?:of)?epoch(?:s|en)|epochs?count"
    ),
    "end": (
        f"(?:epoch|event|{_TIME}(?:de)?)?(?:end|ende|stop|fin|to|until|bis|offset){_TIME}?"
        "|(?:end|stop|last|to)epoch"
    ),
    "night": "(?:subject|participant|patient|night|recording|session|file)(?:id|name)?",
    "date": "(?:start)?(?:date|datum|day)",
    "onset": (
        f"(?:recording|epoch|event|elapsed|relative|{_TIME}(?:de)?)?"
        f"(?:onset|start|begin|beginn|anfangs?|debut|latency|from|von|elapsed|{_TIME}|uhrzeit|t|hms){_TIME}?"
        "(?:fromstart|sincestart|elapsed)?|seconds?|secs?|minutes"
    ),
    "stage": r".*(?:stage|staging|stadium|stadien|stade|hypno|scor(?:e|ing)).*|sleep|schlaf|sommeil|state|ss",
    "event": (
        "(?:event|trial|annotation)s?(?:type|name|label)?|type|class|description|label|value|name|code|text"
        "|ereignis|evenement|marker|comment"
    ),
}
_ENDS_TABLE = re.compile(r"(?:totals?|sum|summe|gesamt)?:?", re.IGNORECASE)
MAX_COLUMNS = 1000
_LONGEST_PREAMBLE = 1000


@dataclass(frozen=True)
class Column:
    name: str  # as the header has it; empty where there is none
    number: int  # from 1
    cells: list[str]
    found_role: str | None = None  # where the numbers show what the header does not

    @property
    def role(self) -> str | None:
        return self.found_role or read_heading(self.name)[0]

    @property
    def title(self) -> str:
        return quote(self.name) if self.name else str(self.number)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(self.cells)

    def is_called(self, name: str) -> bool:
        return fold(name).strip() in (fold(self.name), str(self.number))

    @cached_property
    def named(self) -> int:
        """How many cells name a stage."""
        return sum(count for cell, count in self.counts.items() if names_stage(cell))

    @property
    def is_summary(self) -> bool:
        """Whether it names stages, each only once."""
        return 0 < self.named == sum(map(names_stage, self.counts))

    @cached_property
    def is_coded(self) -> bool:
        """Whether it is mostly a few whole numbers, as stage codes are."""
        codes = {cell: count for cell, count in self.counts.items() if parse_code(cell) is not None}
        filled = sum(count for cell, count in self.counts.items() if parse_stage(cell) is None)
        return 0 < len(codes) <= 16 and sum(codes.values()) > filled / 2


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: list[int]  # each row's line number
    preamble: list[Row]
    is_whole: bool = True  # no rows were taken out, so a line that is missing was empty
    probabilities: np.ndarray | None = None  # [rows, 5], where they have been read from its columns

    def select(self, rows: Sequence[int]) -> "Table":
        columns = [replace(column, cells=[column.cells[row] for row in rows]) for column in self.columns]
        lines = [self.lines[row] for row in rows]
        probabilities = None if self.probabilities is None else self.probabilities[list(rows)]
        return Table(columns, lines, self.preamble, probabilities=probabilities)


@lru_cache(maxsize=4096)
def read_heading(heading: str) -> tuple[str | None, float | None]:
    """What a column of this name holds, and the seconds in its unit if it names one."""
    words = re.findall("[a-z0-9#]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:80])))
    unit = next((size for word in words for names, size in _UNITS.items() if re.fullmatch(names, word)), None)
    bare = re.findall("[a-z0-9#]+", fold(re.sub(r"[\[(].*", "", heading[:80]).lstrip("# ") or heading[:1]))
    without_unit = [word for word in words if not re.fullmatch("|".join([*_UNITS, "in", "#"]), word)]
    for name in ("".join(bare), "".join(without_unit)):
        for role, names in _ROLES.items():
            if re.fullmatch(names, name):
                return role, None if ":" in heading else unit
    return None, None


def find_table(rows: list[Row], column: str | None) -> Table:
    """Split off titles, comments and the header. A header is known by its names, or else by its place."""
    rows = _stand_upright(rows)
    roles = [_count_roles(cells) for _, cells in rows[:_LONGEST_PREAMBLE]]
    if max(roles) >= 2:
        start = roles.index(max(roles)) + 1
        headed = True
    else:
        start = _find_first_values(rows)
        headed = start > 0 and _is_header(rows[start - 1][1], rows[start][1], column)
    header = rows[start - 1][1] if headed else []
    body = [row for row in rows[start:] if row[1] != header and not is_comment(row[1])]
    if not body:
        raise Unreadable("has a header but no rows. Export it again.")
    if header and _has_row_names(header, body):
        header = ["", *header]
    width = max(len(cells) for _, cells in body)
    if width > MAX_COLUMNS or width * len(body) > MAX_CELLS:
        raise Unreadable(
            f"has over {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells, the limit. Export the stages alone."
        )
    columns = []
    for at in range(width):
        name = header[at] if at < len(header) else ""
        columns.append(Column(name, at + 1, [cells[at] if at < len(cells) else "" for _, cells in body]))
    comments = [row for row in rows[start:] if is_comment(row[1])]
    filled = [column for column in columns if any(column.cells)]
    return Table(filled, [line for line, _ in body], rows[: start - headed] + comments)


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R numbers the rows of a table, and gives that column no heading."""
    if read_heading(header[0])[0] == "onset" and body[0][1][0] != "1":
        return False
    return all(len(cells) == len(header) + 1 and cells[-1] and cells[0].isdigit() for _, cells in body)


def choose_stage_column(table: Table, wanted: str | None) -> tuple[Column, list[Column]]:
    """The column of stages, and the others that might have been it."""
    titles = ", ".join(column.title for column in table.columns[:20])
    if wanted is not None:
        for column in table.columns:
            if column.is_called(wanted):
                return column, []
        raise Unreadable(f"has no column {quote(wanted)}. It has: {titles}. Choose one with --column.")
    if len(table.columns) == 1:
        return table.columns[0], []
    found = _find_named_columns(table) or _find_coded_columns(table)
    if not found:
        raise Unreadable(f"has no column of sleep stages. It has: {titles}. Choose one with --column.")
    varied = [column for column in found if not _is_flag(column)] or found
    manual = [column for column in varied if not is_automatic(column.name)] or varied
    if not all(_agree(manual[0], other) for other in manual[1:]):
        listed = ", ".join(column.title for column in manual[:20])
        message = f"has several columns that could be the stages: {listed}. Choose one with --column."
        raise SeveralScorers(message, "column", [column.name or str(column.number) for column in manual])
    # RemLogic repeats the current stage beside every event; only its column of events tells them apart.
    chosen = max(manual, key=lambda column: (column.role == "event", column.named))
    return chosen, [column for column in found if column is not chosen]


def drop_side_notes(table: Table, stages: Column) -> Table:
    """Without the remarks that people type beside a table, which fill few of its rows, and its totals."""
    rows = sum(map(bool, stages.cells))
    numbers = {column.number for column in table.columns}

    def is_note(column: Column) -> bool:
        is_apart = not numbers >= set(range(stages.number, column.number))
        is_sparse = len(column.cells) - column.counts[""] <= rows / 2
        is_unnamed = column.role is None or column.name.endswith(":")
        return column is not stages and is_sparse and (is_unnamed or is_apart)

    kept = replace(table, columns=[column for column in table.columns if not is_note(column)])
    last = len(table.lines)
    while last > 1:
        filled = [column.cells[last - 1] for column in kept.columns if column.cells[last - 1]]
        if filled and not _ENDS_TABLE.fullmatch(filled[0]):
            break
        last -= 1
    return kept if last == len(table.lines) else kept.select(range(last))


def _is_flag(column: Column) -> bool:
    """Whether it holds only 0 and 1, as SleepTrip's exclusions do, or R among body positions."""
    if column.role in ("stage", "event"):
        return False
    if column.named:
        return {cell for cell in column.counts if names_stage(cell)} == {"R"}
    return {parse_code(cell) for cell in column.counts} <= {0, 1, None}


def _stand_upright(rows: list[Row]) -> list[Row]:
    """A whole night in the last row becomes a row for each label."""
    line, last = rows[-1]
    labels = [c for c in last if names_stage(c) or len(c) < 3 or abs(parse_code(c) or 0) in range(1, 10)]
    is_night = len(last) > 4 and len(labels) > 0.8 * len(last)
    if is_night and all(len(cells) < len(last) / 2 for _, cells in rows[:-1]):
        if not last[-1]:  # after a closing separator
            last = last[:-1]
        return rows[:-1] + [(line, [cell]) for cell in last]
    return rows


def _find_named_columns(table: Table) -> list[Column]:
    most = max(column.named for column in table.columns)
    found = [column for column in table.columns if column.named > most / 4]
    found = [column for column in found if not column.is_summary or not column.counts[""]] or found
    # A column of body positions or sides may hold R, and a column of remarks an odd stage name.
    headed = [column for column in found if column.role in ("stage", "event")]
    coded = [column for column in table.columns if column.role == "stage" and column.is_coded]
    is_weak = not headed or most < len(table.lines) / 2
    if coded and is_weak and not any(column.role == "stage" for column in found):
        return []
    return headed or found


def _find_coded_columns(table: Table) -> list[Column]:
    coded = [column for column in table.columns if column.is_coded]
    for role in ("stage", "event"):
        headed = [column for column in coded if column.role == role]
        if headed:
            return headed
    small = [
        column
        for column in coded
        if column.role is None and all(abs(parse_code(cell) or 0) < 10 for cell in column.counts)
    ]
    varied = [column for column in small if len(column.counts) > 1] or small
    repeating = [column for column in varied if len(column.counts) < len(column.cells)] or varied[-1:]
    return repeating or [column for column in table.columns if column.role in ("stage", "event")][:1]


def _agree(first: Column, second: Column) -> bool:
    pairs = set(zip(first.cells, second.cells, strict=True))
    if not first.named:
        return all(one == other for one, other in pairs)
    return all(parse_stage(a) == parse_stage(b) for a, b in pairs if names_stage(a) and names_stage(b))


def is_comment(cells: list[str]) -> bool:
    if re.match(r"\*[^\W\d]", cells[0]) and not names_stage(cells[0]):  # Visbrain's
        return True
    return cells[0].startswith(("#", "%", "//")) and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]|#\d+", cells[0])


def _count_roles(cells: list[str]) -> int:
    cells = cells[:256]
    if any(cell.endswith(":") or is_number(cell) or parse_stamp(cell) for cell in cells):
        # Notes may stand to the right of a header.
        cells = list(takewhile(lambda cell: cell and not cell.endswith(":"), cells))
        if any(is_number(cell) or parse_stamp(cell) or names_stage(cell) for cell in cells):
            return 0
    return len({read_heading(cell)[0] for cell in cells} - {None})


def _find_first_values(rows: list[Row]) -> int:
    """The first row that has the kind of value that most rows have, in the same column."""
    values: list[list[tuple[int, str | None]]] = []  # for each row, each cell's place and kind
    for _, cells in rows[:_LONGEST_PREAMBLE]:
        if is_comment(cells) or cells[0].endswith(":"):
            values.append([])
        else:
            values.append(list(enumerate(map(_classify, cells[:64]))))
    for at, (_, cells) in enumerate(rows[:10]):
        firsts = {row[0] for _, row in rows[at + 1 : at + 6] if row[0].isdigit()}
        if cells[:2] == ["", "0"] and len(firsts) == len(rows[at + 1 : at + 6]) > 0:
            values[at] = []  # pandas heads unnamed columns 0, 1, 2, and numbers the rows
    counts = Counter((place, kind) for found in values for place, kind in found if kind)
    if not counts:
        return 0
    key = min(value for value, count in counts.items() if count > 0.8 * max(counts.values()))
    start = next(at for at, found in enumerate(values) if key in found)
    # Rows above that differ only by an empty cell in that column are epochs that were not scored.
    blank = [(place, None if place == key[0] else kind) for place, kind in values[start]]
    while (
        start
        and any(kind for _, kind in blank)
        and values[start - 1] == blank
        and not rows[start - 1][1][key[0]]
    ):
        start -= 1
    return start


def _classify(cell: str) -> str | None:
    if is_number(cell) or (cell and parse_stage(cell) is not None):
        return "number or label"
    return "time" if parse_stamp(cell) else None


def _is_header(cells: list[str], first_row: list[str], column: str | None) -> bool:
    if column is not None and fold(column) in map(fold, cells):
        return True
    filled = sum(map(bool, cells))
    width = sum(map(bool, first_row))
    if cells[0].startswith("*") or (filled > width and any(map(is_number, cells))):
        return False
    if width == 1:
        return (
            filled == 1
            and len(cells[0]) < 30
            and _count_roles(cells) == 1
            and not re.search("[:=]", cells[0])
        )
    return filled >= width - 1 and (filled > 1 or not cells[0]) and not re.search(r"^#|:\s|=", cells[0])
