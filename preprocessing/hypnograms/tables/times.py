"""When each row of a table starts and how long it lasts: from onsets, clock times or epoch numbers."""

import re
from datetime import UTC, date, datetime
from itertools import compress, pairwise

import numpy as np

from preprocessing.hypnograms.cells import Stamp, find_start, parse_days, parse_numbers, parse_stamp, unroll
from preprocessing.hypnograms.labels import parse_stage
from preprocessing.hypnograms.plausibility import settle_epoch_length
from preprocessing.hypnograms.scoring import DAY_S, MAX_DAYS, ClockChange, Scoring, Unreadable, quote
from preprocessing.hypnograms.tables.clock import doubt_time_zone, spell_serials, undo_clock_change
from preprocessing.hypnograms.tables.columns import Column, Table, read_heading
from preprocessing.hypnograms.tables.numbers import (
    NAME_THE_UNIT,
    are_bouts,
    choose_reading,
    could_be_seconds,
    pair_columns,
    share_joined,
)
from preprocessing.options import TIMES

_MOST_COLUMNS = 16  # that are searched for times, those with a known name first
_FEWEST_SAMPLES = 1000  # in an epoch
TIME_ROLES = ("onset", "duration", "end", "epoch")
_UNIX_TIMES = (3e8, 4e9)  # 1979 to 2096


class RowTimes:
    """Reads a table's times into `scoring`'s start and notes. `staged` marks the rows that hold a stage."""

    def __init__(self, table: Table, stage_column: Column, staged: np.ndarray, scoring: Scoring) -> None:
        self.table = table
        self.stage_column = stage_column
        self.staged = staged
        self.scoring = scoring
        others = [column for column in table.columns if column is not stage_column]
        others.sort(key=lambda column: column.role is None)
        self.columns = [spell_serials(column, staged, scoring) for column in others[:_MOST_COLUMNS]]
        self.first = int(staged.argmax())
        self.labelled = staged | [bool(cell) and parse_stage(cell) is not None for cell in stage_column.cells]
        self.labels = list(compress(stage_column.cells, self.labelled))
        if are_bouts(self.labels) and scoring.source.options.times is None:
            self.columns = pair_columns(self.columns, self.labelled, scoring)
        self.numbers = {column.number: _read_numbers(column) for column in self.columns}
        self.columns = [column for column in self.columns if not self._counts_bouts(column)]
        self.change_row: int | None = None  # the row during which the clocks were changed

    def read(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Onsets (NaN for a row without one) and durations in seconds; None if the table has no times."""
        reading = self.scoring.source.options.times
        if reading is not None and reading != "none":
            return self._read_as(self._find_numbers(reading), reading)
        if reading == "none" or self._counts_samples():
            return None
        starts = [column for column in self.columns if column.role in ("onset", "date")]
        unnamed = [column for column in self.columns if column.role is None]
        clock = self._find_clock(starts) or self._find_clock(unnamed)
        counted = [column for column in starts if self._is_numeric(column)]
        epochs = [column for column in self.columns if column.role == "epoch" and self._numbers_rows(column)]
        lengths = [column for column in self.columns if column.role in ("duration", "end")]
        other_numbers = [column for column in self.columns if self._could_be_time(column, least=0)]
        unread = starts or [c for c in unnamed if re.search(r"\d:\d\d", c.cells[self.first])]
        if not (counted or clock or epochs or unread):
            counted = [column for column in unnamed if self._is_rising(column)]
        if counted:
            column = next((column for column in counted if not self._counts_epochs(column)), counted[0])
            reading = "epoch-numbers" if self._counts_epochs(column) else "starts"
        elif clock and (not epochs or any(stamp and stamp.has_seconds for stamp in clock[1])):
            return self._add_durations(clock[0], self._read_clock(*clock, epochs))
        elif epochs:
            column = epochs[0]
            reading = "epoch-numbers"
            clock = None
        elif unread:
            return self._add_durations(unread[0], np.full(len(self.staged), np.nan))
        elif lengths:
            column = lengths[0]
            reading = "ends" if column.role == "end" else "lengths"
        elif other_numbers:
            column = other_numbers[0]
            reading = "none"
        else:
            return None
        is_alone = not any(other is not column and self._could_be_time(other) for other in self.columns)
        is_shuffled = column in epochs and not self._is_rising(column)
        if is_alone and not clock and not is_shuffled:
            reading = self._choose_reading(column, reading)
        elif reading == "starts" and self._has_lengths_in_epochs(column):
            reading = "epoch-numbers"
        if reading == "none":
            return None
        return self._read_as(column, reading, clock)

    def _counts_samples(self) -> bool:
        """Whether two columns are the first and the last sample of epochs that follow one another."""
        numbers = [
            self.numbers[column.number][self.labelled]
            for column in self.columns
            if column.role in (None, "onset", "end") and not read_heading(column.name)[1]
        ]
        for firsts, lasts in pairwise(numbers):
            size = lasts[0] - firsts[0] + 1
            is_even = np.array_equal(firsts, firsts[0] + size * np.arange(len(firsts)))
            is_even = is_even and np.array_equal(lasts, firsts + size - 1)
            if is_even and len(firsts) > 2 and firsts[0] in (0, 1) and size >= _FEWEST_SAMPLES:
                self.scoring.notes.append(
                    f"The table gives the first and the last of each epoch's {size:g} samples, so each row "
                    "is one epoch."
                )
                return bool(self.labelled.all())
        return False

    def _numbers_rows(self, column: Column) -> bool:
        """Whether it rises, or has each number once in rows that are out of order."""
        if self._is_rising(column):
            return True
        numbers = self.numbers[column.number][self.staged]
        return self._is_numeric(column) and bool(np.all(np.diff(np.sort(numbers)) == 1))

    def _counts_bouts(self, column: Column) -> bool:
        """Whether it only numbers rows that have lengths of their own, as pandas' index does."""
        lengths = [self.numbers[c.number][self.staged] for c in self.columns if c.role in ("duration", "end")]
        return (
            column.role in (None, "epoch")
            and are_bouts(self.labels)
            and bool(np.all(np.diff(self.numbers[column.number][self.labelled]) == 1))
            and any(len(np.unique(values)) > 2 for values in lengths)
        )

    def _has_lengths_in_epochs(self, start: Column) -> bool:
        """Whether starts and lengths are in one unit, unnamed, and too small for seconds. YASA's are."""
        column = next((column for column in self.columns if column.role == "duration"), None)
        if (
            not column
            or read_heading(start.name)[1]
            or read_heading(column.name)[1]
            or not are_bouts(self.labels)
        ):
            return False
        lengths = self.numbers[column.number][self.staged]
        if not self._shares_unit(column, start) or could_be_seconds(lengths) or np.ptp(lengths) == 0:
            return False
        remark = f"too short to be seconds in column {column.title}"
        if np.any(lengths % 1):
            raise Unreadable(f"has stages {remark}. Please {NAME_THE_UNIT}.")
        if not _is_in_epochs(column):
            self.scoring.warnings.append(
                f"The stages are {remark}, so it is taken to count epochs. "
                f"If it holds minutes, {NAME_THE_UNIT}."
            )
        return True

    def _could_be_time(self, column: Column, least: float = 9) -> bool:
        if column.role is not None:
            return column.role in TIME_ROLES
        return self._is_numeric(column) and np.nanmax(self.numbers[column.number][self.staged]) > least

    def _find_numbers(self, reading: str) -> Column:
        """The column that --times speaks of."""
        numeric = [c for c in self.columns if self._is_numeric(c) and self._could_be_time(c, least=0)]
        if not numeric:
            raise Unreadable("has no column of numbers beside its stages. Leave --times out.")
        role = {"starts": "onset", "ends": "end", "epoch-numbers": "epoch"}.get(reading, "duration")
        return next((column for column in numeric if column.role == role), numeric[0])

    def _choose_reading(self, column: Column, usual: str) -> str:
        # Visbrain heads its files with lines such as *Duration_sec, and gives the end of each stage.
        if any(
            re.match(r"(?i)\*(?:duration|datafile|version)", cells[0]) for _, cells in self.table.preamble
        ):
            return "ends"
        values = self.numbers[column.number]
        if np.isnan(values[self.staged]).any() or column.cells[self.first].lower().startswith("e:"):
            return usual
        is_last = column.number > self.stage_column.number
        return choose_reading(column, values[self.staged], self.labels, usual, self.scoring, is_last=is_last)

    def _read_as(
        self, column: Column, reading: str, clock: tuple[Column, list[Stamp | None]] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if reading == "starts":
            return self._add_durations(column, self._read_onsets(column, clock))
        if reading == "epoch-numbers":
            return self._add_durations(column, self._read_epochs(column))
        values = self._read_lengths(column, in_epochs=reading == "epoch-counts")
        self._require(column, values, "a number", "Correct it, or add a column of onsets.")
        self._note(column, "epoch-counts" if reading == "lengths" and _is_in_epochs(column) else reading)
        if reading != "ends" and len(set(self.labels)) == len(self.labels) > 3:
            self.scoring.warnings.append(
                "Each stage is listed only once, so this may be a summary of a night."
            )
        given = np.isfinite(values)
        durations = np.zeros(len(values))
        durations[given] = values[given]
        if reading == "ends":
            durations[given] = np.diff(values[given], prepend=0)
        return np.where(given, np.cumsum(durations) - durations, np.nan), durations

    def _note(self, column: Column, reading: str) -> None:
        unit = {0.001: "millisecond", 60: "minute", 3600: "hour"}.get(read_heading(column.name)[1] or 1)
        if _is_in_epochs(column):
            unit = "epoch"
        meaning = TIMES[reading].replace("second", unit or "second")
        self.scoring.notes.append(f"Column {column.title} is taken as {meaning}.")

    def _add_durations(self, column: Column, onsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._require(column, onsets, "a time", "Write seconds, or a clock time such as 23:59:30.")
        durations = np.nan_to_num(self._read_durations(column, onsets))
        row = self.change_row
        if row is not None and durations[row] > 3600:  # its end is on the changed clock
            durations[row] = np.min(onsets[onsets > onsets[row]], initial=onsets[row] + 3600) - onsets[row]
        return onsets, durations

    def _is_numeric(self, column: Column) -> bool:
        return np.isfinite(self.numbers[column.number][self.staged]).mean() > 0.5

    def _is_rising(self, column: Column) -> bool:
        if not self._is_numeric(column):
            return False
        steps = np.diff(self.numbers[column.number][self.staged])
        if not len(steps):
            return column.role == "epoch"
        return max((steps > 0).mean(), (steps < 0).mean()) > 0.8

    def _counts_epochs(self, column: Column) -> bool:
        steps = np.diff(self.numbers[column.number][self.staged])
        by_name = column.role == "epoch" or column.cells[self.first].lower().startswith("e:")
        return by_name or (column.role is None and len(steps) > 0 and np.median(np.abs(steps)) == 1)

    def _require(self, column: Column, values: np.ndarray, kind: str, remedy: str) -> None:
        missing = self.staged & np.isnan(values)
        if missing.any():
            row = int(missing.argmax())
            cell = quote(column.cells[row])
            line = self.table.lines[row]
            raise Unreadable(
                f"has {cell} on line {line}, column {column.title}, where {kind} should be. {remedy}"
            )

    def _find_clock(self, columns: list[Column]) -> tuple[Column, list[Stamp | None]] | None:
        """The first column of clock times, joined with a column of dates if there is one."""
        found = []
        for column in columns:
            if not self._is_numeric(column) and any(
                parse_stamp(cell.removeprefix("0+")) for cell in column.cells[self.first : self.first + 5]
            ):
                found.append(column)
        dates = [column for column in found if self._holds_dates(column, alone=len(found) == 1)]
        clocks = [column for column in found if column not in dates]
        if not clocks:
            return None
        stamps = [parse_stamp(cell.removeprefix("0+")) for cell in clocks[0].cells]
        if dates:
            stamps = [
                stamp._replace(day=day) if stamp and parse_days(day) else stamp
                for stamp, day in zip(stamps, dates[0].cells, strict=True)
            ]
        return clocks[0], stamps

    def _holds_dates(self, column: Column, *, alone: bool) -> bool:
        days = {cell for cell, staged in zip(column.cells, self.staged, strict=True) if staged}
        few = len(days) <= min(MAX_DAYS, self.staged.sum() / 2) or (column.role == "date" and not alone)
        return few and all(":" not in day and parse_days(day) for day in days)

    def _read_onsets(self, column: Column, clock: tuple[Column, list[Stamp | None]] | None) -> np.ndarray:
        unit = read_heading(column.name)[1]
        onsets = self.numbers[column.number] * (unit or 1)
        self._note(column, "starts")
        first_s = float(np.nanmin(onsets[self.staged]))
        if _UNIX_TIMES[0] < first_s < _UNIX_TIMES[1]:
            moment = datetime.fromtimestamp(first_s, UTC)
            self.scoring.start_time = moment.time()
            self.scoring.start_date = moment.date()
            self.scoring.is_in_utc = True
            self.scoring.warnings.append("The times are Unix times; they are read as UTC, not as local time.")
            return onsets - first_s
        stamp = clock[1][self.first] if clock else None
        if clock and stamp and stamp.has_seconds and not self._has_no_clock(stamp):
            zero_s = stamp.seconds - onsets[self.first]
            if abs(zero_s) < MAX_DAYS * DAY_S and (stamp.day or abs(zero_s) > 1):
                start = find_start([stamp, *filter(None, clock[1])], zero_s)
                self.scoring.start_time, self.scoring.start_date = start
                doubt_time_zone([stamp], self.scoring, heading=clock[0].name)
        return onsets

    def _read_epochs(self, column: Column) -> np.ndarray:
        numbers = self.numbers[column.number]
        if np.any(numbers[self.staged] % 1 > 0):
            self._require(column, np.where(numbers % 1, np.nan, numbers), "an epoch number", "Correct it.")
        steps = np.diff(numbers[self.staged])
        if len(steps) > 2 and np.all(steps == steps[0]) and steps[0] in (20, 30):
            self.scoring.notes.append(
                f"Column {column.title} rises by {steps[0]:g}, so it is taken as seconds."
            )
            return numbers
        base = find_first_epoch(column, float(np.nanmin(numbers)), self.scoring)
        for other in self.columns:
            lengths = np.unique(self.numbers[other.number][self.staged] * (read_heading(other.name)[1] or 1))
            is_in_seconds = other.role == "duration" and not _is_in_epochs(other)
            if is_in_seconds and len(lengths) == 1 and np.all(steps == 1) and 2 <= lengths[0] <= 120:
                self.scoring.declare_epoch_length(lengths[0], f"column {other.title}")
        labels = self.stage_column.cells if np.all(np.diff(numbers) == 1) else []
        return (numbers - base) * settle_epoch_length(self.scoring, labels)

    def _has_no_clock(self, first: Stamp) -> bool:
        """MNE writes the seconds from the start as times on 1970-01-01, when it knows no clock."""
        is_early = first.seconds < (self.scoring.source.recording_s or DAY_S / 2)
        return is_early and bool(first.day) and date(1970, 1, 1) in parse_days(first.day).values()

    def _read_clock(self, column: Column, stamps: list[Stamp | None], epochs: list[Column]) -> np.ndarray:
        present = [stamp for stamp in stamps if stamp]
        if not any(
            stamp.has_seconds and ":" in cell
            for stamp, cell in zip(stamps, column.cells, strict=True)
            if stamp
        ):
            present = self._mend_short_times(column, present)
        onsets = np.full(len(stamps), np.nan)
        onsets[[stamp is not None for stamp in stamps]] = unroll(present)
        elapsed = re.search("elapsed|relative|(?:from|since).?start", column.name, re.IGNORECASE)
        from_zero = present[0].seconds == 0 and np.nanmin(onsets) == 0 and self.scoring.start_time is None
        is_elapsed = elapsed or from_zero or column.cells[self.first].startswith("0+")
        if self._has_no_clock(present[0]) or (not present[-1].day and is_elapsed):
            self.scoring.notes.append(
                f"Column {column.title} is taken as time since the start, not the clock."
            )
            return onsets
        self._require(column, onsets, "a time", "Write a clock time such as 23:59:30.")
        self.scoring.notes.append(
            f"Column {column.title} is taken as the clock time at which each stage starts."
        )
        lengths = next((self._read_lengths(c) for c in self.columns if c.role == "duration"), None)
        self.change_row = undo_clock_change(
            onsets,
            np.flatnonzero(self.labelled & np.isfinite(onsets)),
            self.scoring,
            lengths=lengths,
            epochs=self.numbers[epochs[0].number] if epochs else None,
            day=present[-1].day,
        )
        zero_s = float(onsets[self.staged].min())
        if abs(zero_s) > MAX_DAYS * DAY_S:
            raise Unreadable(
                f"has dates more than {MAX_DAYS} days apart in column {column.title}. Correct them."
            )
        self.scoring.start_time, self.scoring.start_date = find_start(present, zero_s)
        self.scoring.clock_only = True
        doubt_time_zone(present, self.scoring, heading=column.name)
        self._note_zone_change(present, onsets[np.isfinite(onsets)])
        change = self.scoring.clock_change
        if change is not None:
            self.scoring.clock_change = change._replace(onset_s=change.onset_s - zero_s)
        return onsets - zero_s

    def _note_zone_change(self, stamps: list[Stamp], onsets: np.ndarray) -> None:
        """Times with their offset from UTC run on through a change of the clock, but show where it fell."""
        for stamp, onset_s in zip(stamps, onsets, strict=True):
            if stamp.zone_s != stamps[0].zone_s:
                self.scoring.clock_change = ClockChange(float(onset_s), stamp.zone_s - stamps[0].zone_s)
                return

    def _mend_short_times(self, column: Column, stamps: list[Stamp]) -> list[Stamp]:
        """Times of two parts are minutes and seconds, or a clock that a spreadsheet has cut short."""
        short = [stamp for stamp in stamps if not stamp.has_seconds]
        if not short:
            return stamps
        if not short[0].day and short[0].seconds == 0 and all(s.seconds % 1800 == 0 for s in short):
            return [stamp._replace(seconds=stamp.seconds / 60) for stamp in stamps]
        staged = [cell for cell, staged in zip(column.cells, self.staged, strict=True) if staged]
        if len(set(staged)) < 0.8 * len(staged):
            raise Unreadable(
                f"has times without seconds in column {column.title}, such as {quote(staged[0])}, as a "
                "spreadsheet saves them. Use the original export, or format the column as hh:mm:ss."
            )
        return stamps

    def _read_durations(self, start: Column, onsets: np.ndarray) -> np.ndarray:
        others = [column for column in self.columns if column is not start]
        column = next((column for column in others if column.role == "duration"), None)
        if column:
            durations = self._read_lengths(column)
            if self._shares_unit(column, start) and not _is_in_epochs(column):
                unit = read_heading(start.name)[1]
                if self.scoring.counts_epochs:
                    unit = self.scoring.epoch_length_s
                durations = self.numbers[column.number] * (unit or 1)
            blank = np.array([not re.search(r"\d", cell) for cell in column.cells])
            self._require(column, np.where(blank, 0, durations), "a duration", "Write it in seconds.")
            return durations
        steps = np.diff(onsets[self.staged])
        for column in sorted(others, key=lambda column: column.role != "end"):
            if column.role not in ("end", None):
                continue
            readings = [
                (durations, share_joined(durations[self.staged][:-1], steps))
                for durations in (self._read_ends(column, start, onsets), self._read_lengths(column))
            ]
            if column.role is None:  # a row that starts at 0 fits both, so the better one must win
                readings.sort(key=lambda reading: reading[1], reverse=True)
            for durations, joined in readings:
                is_named_end = column.role == "end" and np.mean(durations[self.staged] > 0) > 0.5
                if is_named_end or joined >= 0.5:
                    return durations
        return np.zeros(len(onsets))

    def _shares_unit(self, lengths: Column, start: Column) -> bool:
        """Whether each length, as written, leads to the next start, as written."""
        steps = np.diff(self.numbers[start.number][self.labelled])
        return (
            len(steps) > 0
            and np.mean(np.isclose(self.numbers[lengths.number][self.labelled][:-1], steps)) > 0.8
        )

    def _read_lengths(self, column: Column, *, in_epochs: bool = False) -> np.ndarray:
        if self._is_numeric(column):
            in_epochs = in_epochs or _is_in_epochs(column)
            unit = read_heading(column.name)[1]
            if in_epochs:
                unit = settle_epoch_length(self.scoring)
            return self.numbers[column.number] * (unit or 1)
        if column.role == "duration":
            return _read_seconds(column)
        return np.full(len(self.staged), np.nan)

    def _read_ends(self, column: Column, start: Column, onsets: np.ndarray) -> np.ndarray:
        """Durations, if the column holds the ends of rows whose starts are written the same way."""
        if self._is_numeric(start) and self._is_numeric(column):
            lengths = self.numbers[column.number] - self.numbers[start.number]
            if self._counts_epochs(start):
                inclusive = column.cells[self.first].lower().startswith("e:") or (
                    column.role == "end" and column.name.lower().endswith("epoch")
                )
                if not inclusive:
                    return lengths * np.nan
                return (lengths + 1) * settle_epoch_length(self.scoring)
            return lengths * (read_heading(start.name)[1] or 1)
        if self._is_numeric(column) or not parse_stamp(column.cells[self.first].removeprefix("0+")):
            return onsets * np.nan
        return (_read_seconds(column) - _read_seconds(start)) % DAY_S


def find_first_epoch(column: Column, lowest: float, scoring: Scoring) -> int:
    """The number that a column of epochs gives to the recording's first. The notes say which."""
    first = scoring.source.first_epoch
    is_lunas = column.name == "E" or column.cells[0].lower().startswith("e:")
    scoring.timing = "numbers"
    if first is None and scoring.source.is_predicted:
        first = 1 if is_lunas and lowest > 0 else 0
    elif first is None:
        first = 0 if lowest == 0 else 1
    scoring.notes.append(f"Column {column.title} is taken to count epochs from {first}.")
    scoring.first_epoch = first
    return first


def _is_in_epochs(column: Column) -> bool:
    pattern = r"[(\[]epoch|epoch(?:s|en)\b|epochs?.?count|(?:end|stop|last|to).?epoch"
    return column.role in ("duration", "end") and re.search(pattern, column.name, re.IGNORECASE) is not None


def _read_numbers(column: Column) -> np.ndarray:
    # Luna writes epoch numbers as e:1.
    return np.array(parse_numbers([re.sub("^[eE]:", "", cell) for cell in column.cells]), dtype=float)


def _read_seconds(column: Column) -> np.ndarray:
    seconds = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        stamp = parse_stamp(cell.removeprefix("0+"))
        if stamp and stamp.has_seconds:
            seconds[row] = stamp.seconds
        elif stamp:  # as a length, 1:30 is minutes and seconds
            seconds[row] = stamp.seconds / 60
    return seconds
