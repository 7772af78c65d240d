"""From a table, whatever file it was in, to marks."""

import math
import re
from collections import Counter
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from preprocessing._support.text_table import fold
from preprocessing.hypnograms.cells import find_start, is_number, parse_number, parse_stamp
from preprocessing.hypnograms.codes import (
    find_legend,
    list_explained_labels,
    named_coding,
    read_description,
    read_sidecar_legend,
)
from preprocessing.hypnograms.labels import (
    label_key,
    names_stage,
    parse_code,
    parse_lights,
    parse_stage,
    split_scorer,
)
from preprocessing.hypnograms.plausibility import mark_in_order
from preprocessing.hypnograms.scoring import (
    Mark,
    RowProbabilities,
    Scoring,
    Unreadable,
    choose_scorer,
    is_automatic,
    quote,
)
from preprocessing.hypnograms.tables.clock import doubt_time_zone
from preprocessing.hypnograms.tables.columns import (
    Column,
    Row,
    Table,
    choose_stage_column,
    drop_side_notes,
    is_comment,
    read_heading,
)
from preprocessing.hypnograms.tables.times import RowTimes

SCORER_HEADING = re.compile(r"method|scorer|scored.?by|rater|annotator|expert|technician|source|origin")
_EPOCH_LENGTH = re.compile(
    r"(?:(?:epoch|epoque)\w{0,3}[ _]?(?:length|duration|size|lange|dauer)?\s?(?:[(\[]s\w*[)\]])?\s?[:=,]"
    r"|\brate\s?[:=,](?=[\s,]{0,3}[\d.]+\s?s)|(?:value|label|stage) (?:per|every))"
    r"[\s,]{0,3}(\d+(?:\.\d+)?)(?![\d:])"
    r"|(\d{1,4})[ -]?s(?:ec|econd)?[ -]epochs"
)
_VALUE_RATE = re.compile(
    r"(?:value|label|stage) (?:per|a|every) second|(?:rate|frequency)\W{1,4}(1|0\.0?[1-9]\d*)(?:\.0+)? ?hz"
)
_START = re.compile(
    r"^\W*(?:recording )?(?:start ?(?:time|zeit)?|heure de debut|orig_time)\s?[:=,][\s,]*(.+)$", re.MULTILINE
)


def read_table(table: Table, wanted: str | None, scoring: Scoring) -> Scoring:
    """Fill `scoring` from the table. `wanted` names its column of stages."""
    scoring.choices |= {"column", "times"}
    read_description(scoring)
    _read_preamble(table.preamble, scoring)
    column, rivals = choose_stage_column(table, wanted)
    place = "the only column"
    if column.name or len(table.columns) > 1:
        place = f"column {column.title}"
    if scoring.place:
        place += f" of {scoring.place}"
    scoring.place = place
    if rivals:
        scoring.place += f", not {', '.join(rival.title for rival in rivals[:20])}; --column changes that"
    read_legend_of(column, scoring)
    explained = scoring.legend | list_explained_labels(scoring.source)
    known = {
        cell: parse_stage(cell) is not None
        or parse_code(cell) is not None
        or label_key(cell) in explained
        or label_key(split_scorer(cell)[1]) in explained
        for cell in column.counts
    }
    stages = {cell for cell in known if known[cell] and (names_stage(cell) or parse_stage(cell) is None)}
    if not stages:
        scoring.marks = [Mark(0, 0, cell) for cell in column.cells]
        return scoring
    table = _keep_one_scorer(drop_side_notes(table, column), column.number, stages, scoring)
    column = next(other for other in table.columns if other.number == column.number)
    staged = np.array([cell in stages for cell in column.cells])
    for other in table.columns:
        if other.role == "night" and len(set(compress(other.cells, staged)) - {""}) > 1:
            raise Unreadable(f"holds several nights, by its column {other.title}. Save one file for each.")
    times = RowTimes(table, column, staged, scoring).read()
    if times is None:
        _read_in_order(table, column, known, scoring)
        onsets = np.array([mark.onset_s for mark in scoring.marks])
        durations = np.zeros(len(onsets))
    else:
        onsets, durations = times
        scoring.marks = _list_marks(table, column, onsets, durations)
    if table.probabilities is not None:
        rows = np.flatnonzero(staged[: len(onsets)])
        scoring.row_probabilities = RowProbabilities(onsets[rows], durations[rows], table.probabilities[rows])
    return scoring


def _list_marks(table: Table, column: Column, onsets: np.ndarray, durations: np.ndarray) -> list[Mark]:
    """A mark for each row that has a time, and one more where another column marks the lights."""
    events = [other.cells for other in table.columns if other.role == "event"]
    marks = []
    for row, (onset_s, duration_s) in enumerate(zip(onsets.tolist(), durations.tolist(), strict=True)):
        if math.isfinite(onset_s):
            marks.append(Mark(onset_s, duration_s, column.cells[row]))
            marks += [Mark(onset_s, duration_s, cells[row]) for cells in events if parse_lights(cells[row])]
    return marks


def _keep_one_scorer(table: Table, number: int, stages: set[str], scoring: Scoring) -> Table:
    """Where a column says who scored each row, and several scored the same epochs, the rows of one."""
    labels = next(column.cells for column in table.columns if column.number == number)
    staged = [label in stages for label in labels]
    times = next((column.cells for column in table.columns if column.role in ("onset", "epoch")), None)
    for column in table.columns:
        if column.number == number or len(column.counts) > 50 or column.named:
            continue
        spellings: dict[str, str] = {}
        names = {cell: spellings.setdefault(fold(cell).strip(" ."), cell) for cell in column.counts}
        cells = [names[cell] for cell in column.cells]
        scorers = Counter(compress(cells, staged))
        if not SCORER_HEADING.search(fold(column.name)) and not any(map(is_automatic, scorers)):
            continue
        if times is None:
            overlap = len(set(scorers.values())) == 1
        else:
            pairs = set(compress(zip(times, cells, strict=True), staged))
            overlap = len(dict(pairs)) < len(pairs)
        if (overlap and len(scorers) > 1) or scoring.source.options.scorer is not None:
            others = set(scorers) - {choose_scorer(list(scorers), scoring)}
            # A row that names no scorer and holds no stage, such as lights off, belongs to all.
            kept = [
                cell not in others or not (cell or full) for cell, full in zip(cells, staged, strict=True)
            ]
            return replace(table.select(np.flatnonzero(kept).tolist()), is_whole=False)
    return table


def _read_preamble(preamble: list[Row], scoring: Scoring) -> None:
    text = "\n".join(", ".join(filter(None, cells))[:500] for _, cells in preamble[:200])
    scoring.declare_codes(find_legend(text), "the file's legend")
    length = _EPOCH_LENGTH.search(fold(text))
    rate = _VALUE_RATE.search(fold(text))
    if length:
        scoring.declare_epoch_length(parse_number(length[1] or length[2]) or 0)
    elif rate:
        scoring.declare_epoch_length(round(2 / float(rate[1] or 1)) / 2)
    start = _START.search(fold(text))
    stamp = parse_stamp(start[1].strip()) if start and ":" in start[1] else None
    if not start or not stamp or stamp.day == "1970-01-01":  # which MNE writes when it knows no clock
        return
    scoring.start_time, scoring.start_date = find_start([stamp], stamp.seconds)
    if "orig_time" not in start[0]:  # MNE labels the recording's local time as UTC
        doubt_time_zone([stamp], scoring)


def read_legend_of(column: Column, scoring: Scoring) -> None:
    """Take the codes from the column's heading, from a sidecar, or from the file's name."""
    path = scoring.source.path
    scoring.declare_codes(find_legend(column.name), "the file's legend")
    sidecar = None if scoring.legend else read_sidecar_legend(path, column.name)
    if sidecar:
        scoring.declare_codes(sidecar[1], sidecar[0])
    if re.match(r"ucddb\d+_stage", path.name, re.IGNORECASE):
        scoring.declare_codes(named_coding("ucddb"), "the ucddb database, by the file's name")


def _read_in_order(table: Table, column: Column, known: dict[str, bool], scoring: Scoring) -> None:
    """With no times, a row's place is its time, so no row may be skipped on a guess."""
    labels = list(column.cells)
    if not known[labels[-1]] and column.counts[labels[-1]] == 1:
        labels.pop()
        scoring.warnings.append(f"The last row, line {table.lines[-1]}, is not a stage and is left out.")
    named = any(names_stage(label) and label[-1].isdigit() for label in column.counts)
    for line, label in zip(table.lines, labels, strict=False):
        if not known[label] or (named and parse_code(label) is not None and label != "-1"):
            raise Unreadable(
                f"has {quote(label)} on line {line}, which is not a sleep stage such as "
                'W, N1, N2, N3, REM or ?. Correct it, or explain other labels as in --codes "LABEL=N2".'
            )
    titles = [cells for line, cells in table.preamble if line < table.lines[0] and not is_comment(cells)]
    if titles and not read_heading(titles[-1][0])[0]:
        if titles[-1][0] in labels or titles.count(titles[-1]) > 1:
            raise Unreadable(
                f'starts with {quote(titles[-1][0])}, not a sleep stage. Explain it: --codes "LABEL=?".'
            )
        # A few letters may as well be a mistyped first label.
        remarks = scoring.warnings if len(titles[-1][0]) < 12 and not column.name else scoring.notes
        remarks.append(f"The text before line {table.lines[0]} is taken as a title, not as epochs.")
    if column.name and any(
        is_number(other.name) and other.name in other.counts for other in table.columns if other is not column
    ):
        scoring.warnings.append(f"The row of {quote(column.name)} is taken as a header, not as an epoch.")
    comments = {line for line, _ in table.preamble}
    lines = table.lines
    if column.name and not table.preamble:  # the header is on the first line
        lines = [1, *lines]
    gaps = [one + 1 for one, two in pairwise(lines) if two > one + 1 and one + 1 not in comments]
    if table.is_whole and gaps and len(gaps) < len(labels) - 1:
        scoring.warnings.append(
            f"Empty lines between the labels, the first on line {gaps[0]}, are skipped. "
            "If they stand for unscored epochs, write ? on them."
        )
    if table.lines[0] > 1 and not table.preamble and not column.name:
        scoring.notes.append(f"The empty lines before line {table.lines[0]} are not taken as epochs.")
    if named:
        labels = ["?" if label == "-1" else label for label in labels]
    scoring.marks = mark_in_order(scoring, labels)
