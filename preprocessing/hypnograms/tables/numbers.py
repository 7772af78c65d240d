"""What a table's columns of numbers hold, where the header does not say: starts, ends, lengths or epochs."""

import re
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from preprocessing.hypnograms.cells import parse_numbers
from preprocessing.hypnograms.plausibility import LONGEST_NIGHT_S
from preprocessing.hypnograms.scoring import Scoring, Unreadable
from preprocessing.hypnograms.tables.columns import Column, read_heading
from preprocessing.options import TIMES
from preprocessing.stages import EPOCH_S

NAME_THE_UNIT = 'name the unit in the header, as in "time (min)" or "duration (min)"'

_BY_ROLE = {
    "onset": ("starts", "ends", "lengths", "epoch-numbers"),
    "duration": ("lengths", "ends", "epoch-counts"),
    "epoch": ("epoch-numbers", "epoch-counts"),
    None: ("starts", "ends", "lengths", "epoch-numbers", "epoch-counts"),
}
_FEW_ROWS = 6  # in fewer, any numbers may look like lengths by chance
_SAYS_START = re.compile("onset|start|begin|anfang|d[eé]but|latency|from|von", re.IGNORECASE)
_MAY_COUNT = re.compile("^n?$|count|repeat|run|length", re.IGNORECASE)


def are_bouts(labels: list[str]) -> bool:
    """Whether each row is a whole bout, and not an epoch: its stage seldom repeats."""
    return len(labels) >= 3 and bool(np.mean([a == b for a, b in pairwise(labels)]) < 0.2)


def could_be_seconds(lengths: np.ndarray) -> bool:
    """Most bouts last at least half an epoch."""
    return bool(np.median(lengths) >= EPOCH_S / 2)


def choose_reading(
    column: Column, values: np.ndarray, labels: list[str], usual: str, scoring: Scoring, *, is_last: bool
) -> str:
    """One of TIMES, by the header, the numbers and the recording's length.

    `usual` is what the header suggests. `is_last` says that the column stands to the right of the stages.
    """
    role, unit = read_heading(column.name)
    if role not in _BY_ROLE or len(values) < 3 or (role == "duration" and "epoch" in column.name.lower()):
        return usual
    steps = np.diff(values)
    values = values * (unit or 1)
    readings = [
        r for r in _BY_ROLE[role] if r not in ("ends", "lengths") or not _SAYS_START.search(column.name)
    ]
    if are_bouts(labels) and not (np.ptp(steps) < 1e-6 and steps[0] > 0):
        readings = [reading for reading in readings if _can_be(reading, values, column)]
    elif role == "duration" and len(values) > 4 and np.all(steps > 0):
        return "ends"
    elif usual == "starts" and "ends" in readings and values[0] >= 10 and values[1] == 2 * values[0]:
        readings = ["starts", "ends"]  # the stages are the same, one epoch earlier or later
        is_last = False
    else:
        return usual
    readings, is_confirmed = _fit_recording(readings, values, scoring)
    if not readings and usual == "none" and len(values) < _FEW_ROWS and values.min() > 0:
        scoring.warnings.append(
            f"Column {column.title} is not used, so each row is one epoch. If it holds the lengths of the "
            "stages, give --times lengths for seconds, or --times epoch-counts for epochs."
        )
    if not readings and (usual in ("none", "epoch-numbers") or (usual == "starts" and np.any(steps <= 0))):
        return usual
    if not readings:
        raise Unreadable(
            f"has stages too short to be seconds in column {column.title}. Please {NAME_THE_UNIT}."
        )
    if role in ("duration", "epoch") and usual in readings:
        return usual
    if len(readings) > 1:
        return _choose_among(readings, usual, column, scoring, is_last=is_last)
    if role != "epoch" and readings[0].startswith("epoch") and not is_confirmed:
        _doubt_epochs(readings[0], values, usual, column, scoring)
    return readings[0]


def _can_be(reading: str, values: np.ndarray, column: Column) -> bool:
    """Whether the reading gives bouts that a scorer could have marked."""
    role, unit = read_heading(column.name)
    is_rising = bool(np.all(np.diff(values) > 0))
    if reading in ("lengths", "epoch-counts"):
        sizes = values
        if values.min() <= 0 or (is_rising and len(values) > 4) or (role is None and len(values) < _FEW_ROWS):
            return role == "duration" and reading == "lengths" and not is_rising
        if role == "onset" and (is_rising or (not unit and len(set(values)) == len(values))):
            return False  # starts, perhaps out of order
    else:
        sizes = np.diff(values)
        if not is_rising or (reading == "ends" and values[0] <= 0):
            return False
    in_seconds = bool(unit) or could_be_seconds(sizes)
    is_round = np.mean(np.abs((sizes + 5) % 10 - 5) < 0.1) >= 0.8  # as epochs of 20 and 30 s are
    if not reading.startswith("epoch"):
        return bool(in_seconds and (role is not None or is_rising or is_round))
    is_open = role is None and not is_round and sizes.sum() * EPOCH_S < LONGEST_NIGHT_S
    return not np.any(values % 1) and bool(role == "epoch" or not in_seconds or is_open)


def _fit_recording(readings: list[str], values: np.ndarray, scoring: Scoring) -> tuple[list[str], bool]:
    """Those that fill the recording or else lie within it, and whether they fill over half of it."""
    recording_s = scoring.source.recording_s
    if not recording_s or not readings:
        return readings, False
    spans_s = {}
    for reading in readings:
        spans_s[reading] = values.sum() if reading in ("lengths", "epoch-counts") else values[-1]
        if reading.startswith("epoch"):
            spans_s[reading] *= scoring.epoch_length_s or EPOCH_S
    filling = [r for r in readings if r != "starts" and abs(spans_s[r] - recording_s) < EPOCH_S]
    within = filling or [r for r in readings if spans_s[r] < 1.05 * recording_s + EPOCH_S]
    return within or readings, bool(within) and spans_s[within[0]] > 0.55 * recording_s


def _choose_among(readings: list[str], usual: str, column: Column, scoring: Scoring, *, is_last: bool) -> str:
    """A time that stands before its stage is by custom the start. Nothing else has a custom."""
    if readings != ["starts", "ends"] or usual != "starts" or is_last:
        raise _refuse(column, readings)
    scoring.warnings.append(
        f"Column {column.title} does not begin at 0. It is taken as {TIMES['starts']}; if it holds "
        f"{TIMES['ends']}, give --times ends."
    )
    return "starts"


def _doubt_epochs(reading: str, values: np.ndarray, usual: str, column: Column, scoring: Scoring) -> None:
    """Whole numbers that are too small for seconds may be epochs, minutes, or no times at all."""
    if not _MAY_COUNT.search(column.name) or (usual == "none" and could_be_seconds(values)):
        raise _refuse(column, [reading, "none"] if usual == "none" else [reading])
    scoring.warnings.append(
        f"Nothing says what column {column.title} holds, so it is taken as {TIMES[reading]}. "
        f"If it holds minutes, {NAME_THE_UNIT}."
    )


def _refuse(column: Column, readings: list[str]) -> Unreadable:
    choices = [f"{TIMES[reading]} (--times {reading})" for reading in readings]
    if len(choices) == 1:
        choices.append(f"minutes (then {NAME_THE_UNIT})")
    return Unreadable(f"does not say what column {column.title} holds. It may be {', or '.join(choices)}.")


def pair_columns(columns: list[Column], bouts: np.ndarray, scoring: Scoring) -> list[Column]:
    """The columns, with roles for the first two by which each of the rows `bouts` ends where the next begins.

    A column of ends beside its starts comes back as lengths.
    """
    if any(column.role == "duration" for column in columns):
        return columns
    numbers = {column.number: np.array(parse_numbers(column.cells), dtype=float) for column in columns}
    for first, second in permutations(columns, 2):
        times = numbers[first.number]
        others = numbers[second.number]
        if not _may_pair(first, second) or not np.isfinite([times[bouts], others[bouts]]).all():
            continue
        found = _explain(first, second, times, others, bouts, scoring)
        if found:
            return found + [column for column in columns if column is not first and column is not second]
    return columns


def share_joined(lengths: np.ndarray, steps: np.ndarray) -> float:
    """The share of rows whose length is the step to the next row."""
    return float(np.mean(np.abs(lengths - steps) < 0.01)) if len(steps) else 0.0


def _may_pair(first: Column, second: Column) -> bool:
    """A header that names a unit, or says that the ends are epochs, leaves nothing to find out."""
    is_plain_end = second.role == "end" and "epoch" not in second.name.lower()
    return (
        first.role in (None, "onset", "epoch")
        and (second.role in (None, "epoch") or is_plain_end)
        and not read_heading(second.name)[1]
    )


def _explain(
    first: Column, second: Column, times: np.ndarray, others: np.ndarray, bouts: np.ndarray, scoring: Scoring
) -> list[Column]:
    """What takes the place of the two columns; nothing if they do not fit together."""
    steps = np.diff(times[bouts])
    if steps.min() <= 0 or np.ptp(steps) == 0:  # even steps fit several readings
        return []
    lengths_column = replace(second, found_role="duration")
    starts = replace(first, found_role=first.role or "onset")
    if _match(others[bouts][:-1], steps):
        return [starts, lengths_column]
    if first.role is second.role is None:
        if _match(others[bouts][:-1], EPOCH_S * steps):
            return [replace(first, found_role="epoch"), lengths_column]
        if _match(others[bouts], np.diff(times[bouts], prepend=0)):
            scoring.notes.append(f"Column {first.title} is taken as the end of each stage.")
            return [lengths_column]
    for meaning, lengths in (
        ("the end of each stage", others - times),
        ("the last epoch or second of each stage", others - times + 1),
        ("the number of epochs that each stage lasts", EPOCH_S * others),
    ):
        if _match(lengths[bouts][:-1], steps):
            scoring.notes.append(f"Column {second.title} is taken as {meaning}.")
            cells = [f"{length:f}" if np.isfinite(length) else "" for length in lengths]
            return [starts, replace(lengths_column, name="", cells=cells)]
    return []


def _match(lengths: np.ndarray, steps: np.ndarray) -> bool:
    return share_joined(lengths, steps) > 0.8
