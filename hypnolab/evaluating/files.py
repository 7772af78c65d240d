"""Reading a file or a folder of predictions, with the reader of hypnograms, as a hypnogram for each night."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hypnolab.evaluating.columns import (
    PROBABILITIES,
    Candidate,
    Whose,
    advise_on_scores,
    is_header,
    judge_name,
    list_candidates,
    list_score_columns,
    name_probability_columns,
    narrow_by_names,
    read_probabilities,
)
from hypnolab.evaluating.names import NightNames, find_night_files, find_night_rows
from preprocessing._support.text_table import fold
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import parse_stamp
from preprocessing.hypnograms.long_tables import (
    ColumnReader,
    NightTimes,
    find_night_columns,
    keep_times,
    open_tables,
)
from preprocessing.hypnograms.reading import blame_source, make_hypnogram
from preprocessing.hypnograms.scoring import Hypnogram, Scoring, Source, Unreadable, quote
from preprocessing.hypnograms.tables.columns import Column, Table, choose_stage_column
from preprocessing.hypnograms.tables.times import TIME_ROLES
from preprocessing.hypnograms.tables.variables import Tables, find_parts, read_legend_parts
from preprocessing.nights.alignment import Grid, lay_on_grid
from preprocessing.options import ReadOptions
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

_COPY_SHARE = 0.995  # of epochs in which a column equals the experts, if it is theirs


@dataclass
class Reading:
    """What a file or a folder holds, by the data's names for the nights."""

    hypnograms: dict[str, Hypnogram] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def extend(self, other: "Reading") -> None:
        self.hypnograms |= other.hypnograms
        self.files |= other.files
        self.notes += other.notes
        self.warnings += other.warnings


@dataclass(frozen=True)
class PredictionReader:
    names: NightNames
    grids: Mapping[str, Grid]
    options: ReadOptions
    first_epoch: int | None

    def read(self, path: Path) -> Reading:
        if not path.is_dir():
            return self._read_file(path, None)
        files, notes = find_night_files(path, self.names)
        reading = Reading(notes=notes)
        for night, file in files.items():
            reading.extend(self._read_file(file, night))
        _refuse_mixed_codings(path, reading)
        return reading

    def _read_file(self, path: Path, night: str | None) -> Reading:
        """`night` is the one that the file's place in a folder shows."""
        known = night or self._find_night_of(path)
        recording_s = self.grids[known].duration_s if known else None
        source = Source(path, self.options, recording_s, is_predicted=True, first_epoch=self.first_epoch)
        with blame_source(source):
            found = open_tables(source, is_header)
            if isinstance(found, Tables):
                return self._read_tables(found, night)
            night = known or self._refuse_unknown_night(path)
            return Reading({night: make_hypnogram(found)}, {night: path})

    def _read_tables(self, tables: Tables, night: str | None) -> Reading:
        read_legend_parts(tables)
        scoring = tables.scoring
        if self.options.column is not None:
            return self._read_candidate(_find_named(tables, self.options.column), scoring, night)
        candidates = [found for part in tables.parts.items() for found in list_candidates(*part)]
        if not candidates:
            candidates = [_find_by_general_rules(tables)]
        nights = [self.names.find(candidate.name) for candidate in candidates]
        if night is None and len(set(nights) - {None}) == len(candidates) > 1:
            reading = Reading(notes=["Each column or variable is the night of its name."])
            for candidate, own_night in zip(candidates, nights, strict=True):
                reading.extend(self._read_candidate(candidate, scoring, own_night))
            return reading

        left = narrow_by_names(candidates)
        if not left:
            raise Unreadable(
                f"has stages only under {_list_names(candidates)}, which by its name is the experts'. "
                f"If it holds the predictions, give --column {quote(candidates[0].name)}."
            )
        readings = {candidate.name: self._read_candidate(candidate, scoring, night) for candidate in left}
        if len(left) > 1:
            left = [each for each in left if not self._copies_experts(readings[each.name])] or left
        chosen = readings[left[0].name]
        if not all(_have_same_stages(chosen, readings[other.name]) for other in left):
            raise Unreadable(
                f"has several columns that could be the predictions: {_list_names(left)}. Choose one, as in "
                f"--column {quote(left[-1].name)}."
            )
        self._refuse_experts_beside_scores(left[0], chosen)
        passed = [each for each in candidates if each is not left[0] and each.column is not None]
        if passed:
            chosen.notes.append(f"Not read: {_list_names(passed)}. --column changes that.")
        return chosen

    def _refuse_experts_beside_scores(self, candidate: Candidate, reading: Reading) -> None:
        """The predictions may be scores under headings that name no stage, such as logit_0 or out1."""
        if candidate.whose is Whose.PROGRAM or candidate.probability_columns:
            return
        scores = list_score_columns(candidate.table)
        if scores and self._copies_experts(reading):
            raise Unreadable(
                f"repeats the experts' stages under {quote(candidate.name)}. {advise_on_scores(scores)} "
                f"To score that column all the same, give --column {quote(candidate.name)}."
            )

    def _read_candidate(self, candidate: Candidate, scoring: Scoring, night: str | None) -> Reading:
        path = scoring.source.path
        reading = Reading()
        table, column = self._add_probabilities(candidate, reading)
        if candidate.column is None:  # the codes have ordered the probabilities already
            source = replace(scoring.source, options=replace(self.options, codes=None, column=None))
            scoring = replace(scoring, source=source)
        rows_by_night = self._find_rows(path, table, night, reading.notes)
        has_several_nights = any(len(rows) < len(table.lines) for rows in rows_by_night.values())
        times = keep_times(table, has_several_nights=has_several_nights)
        times = _without(times, [*candidate.probability_columns, column])
        reader = ColumnReader(column, scoring)
        for name, rows in rows_by_night.items():
            own_times = times if self.grids[name].start_time else _without_clock(times)
            hypnogram = reader.read(NightTimes(own_times, rows, scoring, name))
            if hypnogram is None:
                continue
            if candidate.column is None:
                hypnogram = replace(
                    hypnogram, meanings=name_probability_columns(candidate, self.options.codes)
                )
            reading.hypnograms[name] = hypnogram
            reading.files[name] = path
        if not reading.hypnograms and night is None:
            raise Unreadable(f"has no predictions under {column.title}. Choose another with --column.")
        return reading

    def _add_probabilities(self, candidate: Candidate, reading: Reading) -> tuple[Table, Column]:
        """The table with its probabilities read, and the column of stages."""
        table = candidate.table
        column = candidate.column
        if column is not None and not candidate.probability_columns:
            return table, column
        try:
            probabilities = read_probabilities(candidate, self.options.codes, reading.notes)
        except Unreadable as error:
            if column is None:
                raise
            if self.options.column is None:
                advice = f"To score the stages alone, give --column {quote(candidate.name)}."
                raise Unreadable(f"{error} {advice}") from None
            reading.warnings.append("The probabilities cannot be used, so the stages alone were scored.")
            return table, column
        if column is None:
            likeliest = np.array(STAGES)[probabilities.argmax(axis=1)]
            cells = np.where(probabilities.any(axis=1), likeliest, "?").tolist()
            column = Column(PROBABILITIES, table.columns[-1].number + 1, cells)
            reading.notes.append("Each epoch's stage is the one with the highest probability.")
            if not any(own.name.strip("0123456789") for own in candidate.probability_columns):
                order = [
                    STAGES[at] for at in name_probability_columns(candidate, self.options.codes).values()
                ]
                reading.notes.append(
                    f"The five columns were taken to be {', '.join(order)}; --codes changes that."
                )
        return replace(table, probabilities=probabilities), column

    def _find_rows(
        self, path: Path, table: Table, night: str | None, notes: list[str]
    ) -> dict[str, list[int]]:
        all_rows = list(range(len(table.lines)))
        night_columns = find_night_columns(table)
        has_one_night = all(len(column.counts) == 1 for column in night_columns)
        if night is not None and has_one_night:
            return {night: all_rows}
        if not night_columns:
            return {self._find_night_of(path) or self._refuse_unknown_night(path): all_rows}
        rows_by_night, found_notes = find_night_rows(path, table, self.names)
        notes += found_notes
        return rows_by_night

    def _find_night_of(self, path: Path) -> str | None:
        if len(self.names.names) == 1:
            return self.names.names[0]
        return self.names.find(path.name) or self.names.find(path.absolute().parent.name)

    def _refuse_unknown_night(self, path: Path) -> str:
        example = Path(self.names.names[0]).name + path.suffix
        raise InputError(
            f"{path} does not say which of the {len(self.names.names)} nights it is for. Add a column "
            f'"night", or name the file after its night, as in {example}. '
            "For several such files, give their folder."
        )

    def _copies_experts(self, reading: Reading) -> bool:
        matches = []
        for night, hypnogram in reading.hypnograms.items():
            grid = self.grids[night]
            stages = lay_on_grid(hypnogram, grid)
            if hypnogram.timing != "times":  # a copy may be numbered in any of the ways that predictions are
                stages = _lay_as_fits_best(hypnogram, grid, stages)
            matches.append((stages == grid.stages)[(stages != UNSCORED) & (grid.stages != UNSCORED)])
        both = np.concatenate([np.zeros(0, bool), *matches])
        return len(both) > 0 and both.mean() >= _COPY_SHARE


def _lay_as_fits_best(hypnogram: Hypnogram, grid: Grid, stages: np.ndarray) -> np.ndarray:
    moved = [replace(hypnogram, onset_s=hypnogram.onset_s + step_s) for step_s in (-EPOCH_S, EPOCH_S)]
    choices = [stages, *(lay_on_grid(each, grid) for each in moved)]
    return max(choices, key=lambda choice: np.sum(choice == grid.stages))


def _find_named(tables: Tables, wanted: str) -> Candidate:
    candidates = [found for part in tables.parts.items() for found in list_candidates(*part)]
    for candidate in candidates:
        is_all_five = candidate.column is None and fold(wanted) == PROBABILITIES
        if is_all_five or fold(candidate.name) == fold(wanted).strip():
            return candidate
    parts, column_name = find_parts(tables, wanted)
    table = tables.parts[parts[0]]
    column, _ = choose_stage_column(table, column_name)
    return Candidate(wanted, Whose.PROGRAM, table, column)


def _find_by_general_rules(tables: Tables) -> Candidate:
    """For labels that only --codes or a legend explain, and for the message where there are none."""
    table = max(tables.parts.values(), key=lambda part: len(part.lines))
    for column in table.columns:
        if judge_name(column.name) is Whose.PROGRAM:
            return Candidate(column.name, Whose.PROGRAM, table, column)
    times = [column for column in table.columns if column.role in TIME_ROLES]
    others = _without(table, [*find_night_columns(table), *times])
    if not others.columns:
        raise Unreadable('has no column of stages. Add one with the heading "predicted".')
    scores = list_score_columns(others)
    if len(scores) == len(others.columns):
        raise Unreadable(f"has no column of stages. {advise_on_scores(scores)}")
    column, _ = choose_stage_column(others, None)
    return Candidate(column.name or str(column.number), judge_name(column.name), table, column)


def _without(table: Table, columns: list[Column]) -> Table:
    numbers = {column.number for column in columns}
    return replace(table, columns=[column for column in table.columns if column.number not in numbers])


def _without_clock(times: Table) -> Table:
    """Beside a night that has no clock, epoch numbers say more than clock times do."""
    if not any(column.role == "epoch" for column in times.columns):
        return times
    return _without(times, [column for column in times.columns if parse_stamp(column.cells[0])])


def _have_same_stages(first: Reading, second: Reading) -> bool:
    if first.hypnograms.keys() != second.hypnograms.keys():
        return False
    pairs = ((hypnogram, second.hypnograms[night]) for night, hypnogram in first.hypnograms.items())
    return all(np.array_equal(one.stages, other.stages) for one, other in pairs)


def _list_names(candidates: list[Candidate]) -> str:
    return ", ".join(quote(candidate.name) for candidate in candidates[:20])


def _refuse_mixed_codings(folder: Path, reading: Reading) -> None:
    """Where only some nights have a 5, their numbers would be read in two ways."""
    first_with: dict[tuple[str, int], Path] = {}
    for night, hypnogram in reading.hypnograms.items():
        for label, stage in hypnogram.meanings.items():
            first_with.setdefault((label, stage), reading.files[night])
    files = [file for (label, _), file in first_with.items() if label == "4"]
    if len(files) > 1:
        raise InputError(
            f"{folder} does not say whether 4 is REM or stage 4: {files[0].name} and {files[1].name} differ "
            'in that. Say what the numbers mean, as in --codes rk or --codes "0=W,1=N1,2=N2,3=N3,4=REM,5=?".'
        )
