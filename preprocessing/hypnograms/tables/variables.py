"""Files with several tables: the sheets of a workbook, and the variables of MATLAB, NumPy and JSON."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from preprocessing._support.text_table import fold
from preprocessing.hypnograms.codes import read_legend
from preprocessing.hypnograms.scoring import MAX_DEPTH, MAX_MARKS, Scoring, Unreadable, is_automatic, quote
from preprocessing.hypnograms.tables.columns import MAX_COLUMNS, Column, Table, find_table, read_heading
from preprocessing.hypnograms.tables.table import read_table
from preprocessing.stages import STAGES

_LEGEND = re.compile("legend|code|coding|key", re.IGNORECASE)
_LONGEST_CELL = 500
_MOST_LABELS = 1000  # a column with more different cells is a signal
MAX_TABLES = 1000
MAX_VALUES = 1_000_000

_LONGEST_NAME = 200
_WIDEST_ARRAY = 32  # columns; a wider one holds signals
_EPOCH_LENGTH = re.compile(
    r"epoch_?(?:length|len|duration|size|sec)(?:_?(?:s|sec|seconds))?|win", re.IGNORECASE
)


class Tables(NamedTuple):
    """A file's tables, from which the stages are still to be chosen."""

    parts: dict[str, Table]  # by name; that of a file's only table may be empty
    kind: str  # what a part is called: "sheet", "variable" or "table"
    scoring: Scoring  # what the file says beside them


def read_tables(tables: Tables) -> Scoring:
    """Read the one part with stages. --column takes PART, COLUMN or PART!COLUMN."""
    parts, kind, scoring = tables
    if kind == "table":
        return read_table(parts[""], scoring.source.options.column, scoring)
    names, wanted = find_parts(tables, scoring.source.options.column)
    read_legend_parts(tables)
    name = names[0] if len(names) == 1 else _choose_part(tables, names)
    if name and [name] != [column.name for column in parts[name].columns]:
        scoring.place = f"{kind} {quote(name)}"
    return read_table(parts[name], wanted, scoring)


def find_parts(tables: Tables, wanted: str | None) -> tuple[list[str], str | None]:
    """The parts that --column may mean, and what is left of it to name a column."""
    parts = tables.parts
    if wanted is None:
        return list(parts), None
    part, _, column = wanted.partition("!")
    for name in parts:
        if name and fold(name) == fold(part).strip():
            return [name], column or None
    names = [name for name in parts if any(column.is_called(wanted) for column in parts[name].columns)]
    if not names and len(parts) > 1:
        raise Unreadable(
            f"has no {tables.kind} or column {quote(wanted)}. It has: {_list_names(parts)}. "
            "Choose one with --column."
        )
    return names or list(parts), wanted


def read_legend_parts(tables: Tables) -> None:
    """Take the codes from a part that is called Legend or the like."""
    if len(tables.parts) > 1:
        for name in filter(_LEGEND.search, tables.parts):
            legend = _read_legend_part(tables.parts[name])
            tables.scoring.declare_codes(legend, f"the {tables.kind} {quote(name)}")


def _choose_part(tables: Tables, names: list[str]) -> str:
    parts, kind, scoring = tables
    weights = {name: max(_weigh(name, column) for column in parts[name].columns) for name in names}
    heaviest = max(weights.values())
    if not heaviest:
        raise Unreadable(
            f"has no {kind} of sleep stages. It has: {_list_names(parts)}. Choose one with --column."
        )
    best = [name for name in names if weights[name] == heaviest]
    best = [name for name in best if not is_automatic(name)] or best
    chosen = best[0]
    if any(_list_cells(parts[name]) != _list_cells(parts[chosen]) for name in best):
        raise Unreadable(
            f"has several {kind}s that could be the stages: {_list_names(best)}. Choose one with --column."
        )
    rivals = [name for name in names if name != chosen and weights[name] // 2 == heaviest // 2]
    if rivals:
        scoring.notes.append(
            f"The {kind} {quote(chosen)} is read, not {_list_names(rivals)}; --column changes that."
        )
    return chosen


def _list_names(names: Iterable[str]) -> str:
    return ", ".join(map(quote, list(names)[:20]))


def spell_cell(value: object) -> str:
    """A stored value as a text file would have it."""
    if isinstance(value, bytes):
        value = value[:_LONGEST_CELL].decode("utf-8", "replace")
    if isinstance(value, str):
        return value[:_LONGEST_CELL].strip()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day that has run past midnight
        value = value.time()
    if isinstance(value, int | date | time):
        return str(value)[:_LONGEST_CELL]
    return ""


def _weigh(part: str, column: Column) -> int:
    """How surely the column holds a night's stages, by its cells and by the names above it."""
    if len(column.counts) > _MOST_LABELS:
        return 0
    if column.is_summary:
        return 1
    if not column.named and (not column.is_coded or len(column.counts) in (1, len(column.cells))):
        return 0
    is_titled = read_heading(part.rpartition(".")[2])[0] == "stage"
    return 2 + 2 * bool(column.named or is_titled or column.role == "stage") + is_titled


def _read_legend_part(table: Table) -> dict[str, int]:
    if len(table.columns) < 2:
        return {}
    codes, names = table.columns[:2]
    return read_legend(zip(codes.cells[:99], names.cells[:99], strict=True))


def _list_cells(table: Table) -> list[list[str]]:
    return [column.cells for column in table.columns]


def find_tables(variables: Any, scoring: Scoring, *, remedy: str) -> Tables:
    """The tables among dictionaries, lists and arrays. `remedy` is said if there is none."""
    search = _Search(scoring)
    search.visit("", variables, 0)
    if not search.tables:
        raise Unreadable(f"holds no list of up to {MAX_MARKS:,} sleep stages. {remedy}")
    return Tables(search.tables, "variable", scoring)


class _Search:
    def __init__(self, scoring: Scoring) -> None:
        self.scoring = scoring
        self.cells = 0
        self.tables: dict[str, Table] = {}

    def visit(self, name: str, value: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise Unreadable(
                f"has variables nested over {MAX_DEPTH} levels, the limit. Save the stages alone."
            )
        name = name[-_LONGEST_NAME:]
        value = self._unpack(value)
        if _is_vector(value):
            self._add_columns(name, {name.rpartition(".")[2]: value})
        elif isinstance(value, dict):
            self._visit_fields(name, value, depth)
        elif not isinstance(value, list) or not value:
            return
        elif all(isinstance(item, dict) for item in value) and _are_records(value):
            fields = list(dict.fromkeys(field for record in value for field in record))[:MAX_COLUMNS]
            self._count(len(fields) * len(value))
            self._add_columns(name, {field: [record.get(field) for record in value] for field in fields})
        elif all(isinstance(row, list) and all(map(_is_scalar, row)) for row in value):
            self._add_rows(name, value)
        else:
            for number, item in enumerate(value, 1):
                self.visit(f"{name}[{number}]" if len(value) > 1 else name, item, depth + 1)

    def _visit_fields(self, name: str, fields: dict[str, Any], depth: int) -> None:
        """Vectors of one length are the columns of one table."""
        if 2 < len(fields) < 20 and all(map(_is_scalar, fields.values())):
            legend = read_legend((key, spell_cell(_scalar(value))) for key, value in fields.items())
            if len(set(legend.values())) > 2:
                self.scoring.declare_codes(legend, f"the variable {quote(name)}")
        by_length: dict[int, dict[str, list[Any]]] = defaultdict(dict)
        for field, value in fields.items():
            if _is_scalar(value):
                length = _scalar(value)
                if _EPOCH_LENGTH.fullmatch(field) and isinstance(length, int | float) and 1 <= length <= 120:
                    self.scoring.declare_epoch_length(length, f"the variable {quote(field)}")
                continue
            unpacked = self._unpack(value)
            if _is_vector(unpacked):
                by_length[len(unpacked)][field] = unpacked
            else:
                self.visit(f"{name}.{field}".lstrip("."), unpacked, depth + 1)
        for columns in by_length.values():
            is_all = len(by_length) == 1 and len(columns) > 1
            first_field = f"{name}.{next(iter(columns))}".lstrip(".")
            self._add_columns(name if is_all else first_field, columns)

    def _unpack(self, value: Any) -> Any:
        """An array as lists, a row or a column as a vector, and pandas' {"0": …, "1": …} as a list."""
        if isinstance(value, np.ndarray):
            value = np.atleast_1d(value.squeeze())
            if value.dtype.names:
                return {field: value[field] for field in value.dtype.names}
            if not value.size or value.ndim > 2 or max(value.shape) > MAX_MARKS:
                return None
            if value.shape[0] < value.shape[-1]:
                value = value.T
            has_column_for_each_stage = value.shape[1:] == (len(STAGES),) and value.dtype.kind == "f"
            if has_column_for_each_stage and self.scoring.source.is_predicted:
                self._count(value.size)
                # As text, so that NaN stays NaN and does not pass for an empty cell.
                return {
                    str(at): [f"{cell:.9g}" for cell in column] for at, column in enumerate(value.T.tolist())
                }
            if value.ndim == 2 and _holds_signals(value):
                return None
            self._count(value.size)
            if value.dtype.kind in "mM":
                value = value.astype(f"{value.dtype.kind}8[ms]")
            return value.tolist()
        if isinstance(value, dict) and len(value) > 8 and list(value) == list(map(str, range(len(value)))):
            return list(value.values())
        if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
            if len(value) == 1:
                return value[0]
            if all(len(row) == 1 for row in value):
                return [row[0] for row in value]
        return value

    def _add_columns(self, name: str, values: dict[str, list[Any]]) -> None:
        count = len(next(iter(values.values()), []))
        self._count(count * len(values))
        if count <= MAX_MARKS:
            columns = [
                Column(field, number, [spell_cell(_scalar(value)) for value in cells])
                for number, (field, cells) in enumerate(list(values.items())[:MAX_COLUMNS], 1)
            ]
            self._add(name, Table([c for c in columns if any(c.cells)], list(range(1, count + 1)), []))

    def _add_rows(self, name: str, values: list[list[Any]]) -> None:
        self._count(sum(map(len, values)))
        rows = [(line, [spell_cell(_scalar(value)) for value in row]) for line, row in enumerate(values, 1)]
        rows = [row for row in rows if any(row[1])]
        if 0 < len(rows) <= MAX_MARKS:
            with suppress(Unreadable):  # another variable may hold the stages
                self._add(name, find_table(rows, self.scoring.source.options.column))

    def _add(self, name: str, table: Table) -> None:
        if table.columns:
            self.tables[name] = table
        if len(self.tables) > MAX_TABLES:
            raise Unreadable(f"has over {MAX_TABLES:,} variables, the limit. Save the stages alone.")

    def _count(self, cells: int) -> None:
        self.cells += cells
        if self.cells > 2 * MAX_VALUES:  # an array's are counted when unpacked and when spelled
            raise Unreadable(f"has over {MAX_VALUES:,} values, the limit. Save the stages alone.")


def _holds_signals(matrix: np.ndarray) -> bool:
    """Whether it is too wide for a table, or has no column of a few different values."""
    return matrix.shape[1] > _WIDEST_ARRAY or all(len(np.unique(column)) > 32 for column in matrix[:1000].T)


def _is_scalar(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 1
    return not isinstance(value, list | dict)


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and all(map(_is_scalar, value))


def _are_records(items: list[dict[str, Any]]) -> bool:
    """Whether each is a row, and not a night or a scorer with its own list of stages."""
    return len(items) > 1 and not any(
        re.search("stag|hypno", field, re.IGNORECASE) and not _is_scalar(value)
        for field, value in items[0].items()
    )
