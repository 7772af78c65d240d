"""Files that hold several nights, or several scorers side by side."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from preprocessing._support.text_table import (
    MAX_TABLE_BYTES,
    TITLE_LINES,
    decode_text,
    fold,
    number_rows,
    read_bytes,
    split_columns,
)
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import parse_numbers
from preprocessing.hypnograms.codes import interpret_labels
from preprocessing.hypnograms.formats import read_format
from preprocessing.hypnograms.grid import describe_grid
from preprocessing.hypnograms.labels import label_key, parse_code, parse_stage
from preprocessing.hypnograms.plausibility import settle_epoch_length
from preprocessing.hypnograms.reading import blame_source, make_hypnogram
from preprocessing.hypnograms.scoring import (
    DAY_S,
    MAX_DAYS,
    Hypnogram,
    Mark,
    Scoring,
    Source,
    Unreadable,
    quote,
)
from preprocessing.hypnograms.tables.columns import Column, Table, choose_stage_column
from preprocessing.hypnograms.tables.table import SCORER_HEADING, read_legend_of, read_table
from preprocessing.hypnograms.tables.times import TIME_ROLES, find_first_epoch
from preprocessing.hypnograms.tables.variables import Tables, find_parts, read_legend_parts
from preprocessing.options import ReadOptions
from preprocessing.recordings import is_recording
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED, W

_DEFAULTS = ReadOptions()
_HEAD_LETTERS = 8000
_MOST_CODES = 16
# The headings of a column that tells nights apart, the surest first.
_NIGHT_HEADINGS = (
    "(night|recording|record|rec|file|psg|edf|study)(name|id)?",
    "(session|ses|visit)(name|id)?",
    "(subject|sub|subj|participant|patient)(name|id)?",
    "name|id",
    "cohort|dataset",
)


def read_hypnograms(
    path: str | Path,
    options: ReadOptions = _DEFAULTS,
    *,
    columns: Sequence[str] = (),
    fewer_classes: bool = False,
) -> dict[str, dict[str, Hypnogram]]:
    """Read a file that may hold several nights, each with several scorers.

    Args:
        path: The file.
        options: As in `read_hypnogram`.
        columns: The columns, or the scorers, to read. By default, the one that `read_hypnogram` would
            read, whose name is then empty.
        fewer_classes: Read labels such as "light" and "NREM" too, also in `codes`. See `Hypnogram.classes`.

    Returns:
        By night and by column, the hypnograms. The night's name is empty if no column gives it. A column
        that the file lacks, or that has no stage in a night, is left out.
    """
    source = Source(Path(path), options, allows_fewer_classes=fewer_classes)

    def is_header(cells: list[str]) -> bool:
        has_names = len(columns) > 1 and not set(columns).isdisjoint(cells) and not columns[0].isdecimal()
        return has_names or any(map(is_night_heading, cells))

    with blame_source(source):
        found = open_tables(source, is_header)
        nights: dict[str, dict[str, Hypnogram]] = {}
        if isinstance(found, Scoring):
            return {"": _read_named_scorers(found, columns)}
        tables = [table for table in found.parts.values() if find_night_columns(table)]
        has_one_night = all(
            len(column.counts) == 1 for table in tables for column in find_night_columns(table)
        )
        if not columns and has_one_night:
            night = find_night_columns(tables[0])[0].cells[0] if tables else ""
            return {night: {"": make_hypnogram(read_format(source))}}
        read_legend_parts(found)
        for table, chosen in _find_columns(found, columns):
            _read_nights(table, chosen, found.scoring, nights)
        if not nights:
            titles = [column.title for table in found.parts.values() for column in table.columns]
            raise Unreadable(
                f"has no stages under {', '.join(map(quote, columns))}. Its columns are: "
                f"{', '.join(titles[:20])}."
            )
        return nights


def open_tables(source: Source, is_header: Callable[[list[str]], object]) -> Scoring | Tables:
    """As `read_format`, but a text whose header passes the test may be a long table, of many nights."""
    text = ""
    if source.path.is_file() and not is_recording(source.path):
        content = read_bytes(source.path, limit=MAX_TABLE_BYTES)
        with suppress(InputError):  # not text
            text = decode_text(content, source.path)
    if not text or text.lstrip().startswith(("[", "{", "<")):
        return read_format(source)
    head = number_rows(text[:_HEAD_LETTERS])
    # A title such as "Patient: 7" is no header, since the rows below it are wider.
    widths = [len(cells) for _, cells in head[-3:-1] or head[-1:]]
    headers = (cells for _, cells in head[:TITLE_LINES] if len(cells) in widths and is_header(cells))
    header = next(headers, None)
    if header is None:
        return read_format(source)
    try:
        found = split_columns(text, source.path, is_header, expected="the names of its columns")
    except InputError:
        if len(head) == 1 or any(is_night_heading(cell) and not cell.endswith(":") for cell in header):
            raise
        return read_format(source)  # which allows notes beside a table
    columns = [Column(name, at + 1, found.cells(at)) for at, name in enumerate(found.header)]
    table = Table(columns, found.lines, found.titles)
    return Tables({"": table}, "table", Scoring(source, "table", warnings=list(found.warnings)))


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """One spelling for "Night ID", "night_id" and "NightId"."""
    return re.sub(r"[^a-z0-9]", "", fold(heading))


@lru_cache(maxsize=4096)
def is_night_heading(heading: str) -> bool:
    return any(re.fullmatch(pattern, heading_key(heading)) for pattern in _NIGHT_HEADINGS)


def find_night_columns(table: Table) -> list[Column]:
    """The columns that may tell nights apart, the surest first. One that numbers the rows does not."""
    found = []
    for pattern in _NIGHT_HEADINGS:
        found += [column for column in table.columns if re.fullmatch(pattern, heading_key(column.name))]
    return list(filter(_may_name_nights, found))


def _may_name_nights(column: Column) -> bool:
    numbers_rows = len(column.counts) == len(column.cells) > 3
    is_side_note = column.name.endswith(":") or column.counts[""] > len(column.cells) / 2
    # Studies of wearables put the experts' stages under "PSG". N1 and S2 could be names, but wake is none.
    holds_stages = heading_key(column.name) == "psg" and W in map(parse_stage, column.counts)
    return not (numbers_rows or is_side_note or holds_stages)


def group_rows(table: Table, columns: Sequence[Column]) -> dict[tuple[str, ...], list[int]]:
    """The rows of each night, by its cells in these columns."""
    if not columns:
        return {(): list(range(len(table.lines)))}
    if "" in columns[0].counts:
        line = table.lines[columns[0].cells.index("")]
        raise Unreadable(f"names no night on line {line}, in column {columns[0].title}. Fill it in.")
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        groups.setdefault(cells, []).append(row)
    # An apostrophe keeps a spreadsheet from taking a name for a formula.
    return {tuple(cell.removeprefix("'") for cell in cells): rows for cells, rows in groups.items()}


def keep_times(table: Table, *, has_several_nights: bool) -> Table:
    """The table with only the columns that say when a row is, or who scored it."""
    has_times = any(column.role in TIME_ROLES for column in table.columns)

    def is_kept(column: Column) -> bool:
        if column.role in (*TIME_ROLES, "date"):
            return True
        if not column.name and not has_several_nights:
            return True
        if SCORER_HEADING.search(fold(column.name)):
            return not (column.named or column.is_coded)
        # A counter by another name, such as "window". One that runs on through all nights says nothing.
        if has_times or not all(map(str.isdecimal, column.counts)):
            return False
        is_distinct = len(column.counts) == len(column.cells)
        if has_several_nights:
            return not is_distinct and len(column.counts) > _MOST_CODES and not is_night_heading(column.name)
        return is_distinct and len(column.cells) > len(STAGES)

    return replace(table, columns=list(filter(is_kept, table.columns)))


class ColumnReader:
    """Reads one column of a long table, night by night. Its labels mean the same in all of them."""

    def __init__(self, column: Column, scoring: Scoring) -> None:
        self.column = column
        self.scoring = scoring
        self._labelled = scoring.copy()
        self._labelled.notes.insert(0, f"The stages are read from column {column.title}.")
        # Each label once, and the last at its time, which shows how long the column is.
        self._labelled.marks = [Mark(0, 0, label) for label in column.counts]
        self._labelled.marks.append(Mark(EPOCH_S * (len(column.cells) - 1), 0, column.cells[-1]))
        if any(parse_stage(label) is None for label in column.counts):
            read_legend_of(column, self._labelled)
        self._meanings: dict[str, int] = {}
        with suppress(Unreadable):  # the general reader will say why
            self._meanings = interpret_labels(self._labelled, scoring.source.options.codes)

    def read(self, times: "NightTimes") -> Hypnogram | None:
        """None if the column has no stage in this night."""
        cells = [self.column.cells[row] for row in times.rows]
        labels = set(cells)
        if all(self._meanings.get(label, parse_stage(label)) == UNSCORED for label in labels):
            return None
        is_plain = labels <= set(self._meanings) and not any(label.upper() == "L" for label in labels)
        if is_plain and times.numbers is not None:
            return self._read_numbered_rows(cells, times.table, times.numbers)
        others = [column for column in times.table.columns if column.number != self.column.number]
        columns = sorted([*others, replace(self.column, cells=cells)], key=lambda column: column.number)
        scoring = self.scoring.copy()
        if self._meanings and any(parse_code(label) is not None for label in labels):
            legend = {label_key(label): stage for label, stage in self._meanings.items()}
            scoring.declare_codes(legend, "the whole column")
            scoring.warnings = list(self._labelled.warnings)
        wanted = str(self.column.number)
        return make_hypnogram(read_table(replace(times.table, columns=columns), wanted, scoring))

    def _read_numbered_rows(self, cells: list[str], table: Table, numbers: np.ndarray) -> Hypnogram:
        """The usual case, a row for each epoch of 30 s, needs no search for times and is far quicker."""
        scoring = self._labelled.copy()
        first = find_first_epoch(table.columns[0], numbers[0], scoring)
        settle_epoch_length(scoring)
        epochs = numbers - numbers[0]
        grid = np.full(epochs[-1] + 1, UNSCORED, np.int8)
        grid[epochs] = [self._meanings[cell] for cell in cells]
        holes = len(grid) - len(cells)
        if holes and not scoring.source.is_predicted:
            scoring.warnings.append(
                f"The file has no label for {holes} of {len(grid)} epochs. They stay unscored."
            )
        probabilities = None
        if table.probabilities is not None:
            probabilities = np.zeros((len(grid), table.probabilities.shape[1]))
            probabilities[epochs] = table.probabilities
        origin_s = float((numbers[0] - first) * EPOCH_S)
        return describe_grid(scoring, grid, self._meanings, origin_s=origin_s, probabilities=probabilities)


class NightTimes:
    """One night's rows of a table that `keep_times` has left, in the order of time."""

    def __init__(self, table: Table, rows: list[int], scoring: Scoring, name: str = "") -> None:
        self.rows = rows
        self.numbers: np.ndarray | None = None  # of the epochs, if they are all that there is to know
        counters = [column for column in table.columns if column.role == "epoch"]
        counters += [column for column in table.columns if column.role == "onset"]
        values = _read_plain_numbers(counters[0], rows) if counters else None
        if values is not None:
            order = np.argsort(values, kind="stable")
            self.rows = np.array(rows)[order].tolist()
            values = values[order]
        self.table = table.select(self.rows)
        if not self.table.preamble:  # the rows of other nights may lie between
            self.table = replace(self.table, is_whole=len(rows) == len(table.lines))
        if values is None:
            return
        is_only_column = len(table.columns) == 1 and counters[0].role == "epoch"
        has_scorers = any(SCORER_HEADING.search(fold(column.name)) for column in table.columns)
        if not has_scorers and not any(column.role in ("duration", "end") for column in table.columns):
            self._refuse_doubles(values, counters[0], name)
        options = scoring.source.options
        is_explained = options.times or options.scorer or scoring.epoch_length_s or table.preamble
        is_dense = len(values) > 0.5 * (values[-1] - values[0]) and values[-1] < MAX_DAYS * DAY_S / EPOCH_S
        if is_only_column and is_dense and not is_explained and values[0] >= 0 and not np.any(values % 1):
            self.numbers = values.astype(np.int64)

    def _refuse_doubles(self, values: np.ndarray, column: Column, name: str) -> None:
        doubles = np.flatnonzero(np.diff(values) == 0)
        if not len(doubles):
            return
        at = doubles[0]
        what = "epoch" if column.role == "epoch" else "the time"
        night = f" of {name}" if name else ""
        raise Unreadable(
            f"gives {what} {values[at]:g}{night} twice, on lines {self.table.lines[at]} and "
            f"{self.table.lines[at + 1]}; {len(doubles)} rows of that night are doubled. Keep one row for "
            'each night and epoch. If a column tells several nights apart, give it the heading "night".'
        )


def _read_plain_numbers(column: Column, rows: list[int]) -> np.ndarray | None:
    cells = [column.cells[row] for row in rows]
    if all(map(str.isdecimal, cells)):
        return np.array(list(map(float, cells)))
    values = np.array(parse_numbers(cells), dtype=float)
    return values if np.isfinite(values).all() else None


def _read_named_scorers(scoring: Scoring, names: Sequence[str]) -> dict[str, Hypnogram]:
    """For formats without columns."""
    if not names:
        return {"": make_hypnogram(scoring)}
    hypnograms = {}
    for name in names:
        source = replace(scoring.source, options=replace(scoring.source.options, scorer=name))
        hypnograms[name] = make_hypnogram(read_format(source))
    return hypnograms


def _find_columns(tables: Tables, names: Sequence[str]) -> list[tuple[Table, dict[str, Column]]]:
    """Each table that has some of the named columns, with those."""
    if not names:
        table = next(table for table in tables.parts.values() if find_night_columns(table))
        others = [column for column in table.columns if column not in find_night_columns(table)]
        column, _ = choose_stage_column(replace(table, columns=others), tables.scoring.source.options.column)
        return [(table, {"": column})]
    found: dict[str, dict[str, Column]] = {}
    for name in names:
        with suppress(Unreadable):
            parts, wanted = find_parts(tables, name)
            column, _ = choose_stage_column(tables.parts[parts[0]], wanted)
            found.setdefault(parts[0], {})[name] = column
    return [(tables.parts[part], columns) for part, columns in found.items()]


def _read_nights(
    table: Table, columns: dict[str, Column], scoring: Scoring, nights: dict[str, dict[str, Hypnogram]]
) -> None:
    """Add the hypnograms of these columns to `nights`."""
    night_columns = [column for column in find_night_columns(table) if column not in columns.values()]
    groups = group_rows(table, night_columns)
    is_first_enough = len({cells[:1] for cells in groups}) == len(groups)
    times_table = keep_times(table, has_several_nights=len(groups) > 1)
    readers = {name: ColumnReader(column, scoring) for name, column in columns.items()}
    for cells, rows in groups.items():
        night = "-".join(reversed(cells))
        if cells and is_first_enough:
            night = cells[0]
        times = NightTimes(times_table, rows, scoring, night)
        for name, reader in readers.items():
            hypnogram = reader.read(times)
            if hypnogram is not None:
                nights.setdefault(night, {})[name] = hypnogram
