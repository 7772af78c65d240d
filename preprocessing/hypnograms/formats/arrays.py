"""Stages as the variables of a program: JSON, MATLAB and NumPy files. No pickle is ever loaded."""

import io
import json
import math
import re
import warnings
from typing import Any

import numpy as np

from preprocessing._support.matlab import DamagedMatlabFile, MatlabLimitPassed, check_matlab
from preprocessing._support.text_table import MAX_BYTES
from preprocessing.hypnograms.codes import named_coding
from preprocessing.hypnograms.formats.workbook import list_members, unpack
from preprocessing.hypnograms.scoring import DAY_S, MAX_CELLS, MAX_DEPTH, Mark, Scoring, Source, Unreadable
from preprocessing.hypnograms.tables.variables import Tables, find_tables, read_tables

MAX_MATLAB_ARRAYS = 500_000

_MATLAB_REMEDY = "MATLAB's tables, strings and categorical arrays are not read: export them with writetable."
_NUMPY_SIGNATURE = b"\x93NUMPY"
_NUMPY_REMEDY = (
    'Save the stages as numbers or text, as in numpy.save("stages.npy", numpy.asarray(stages, dtype=str)).'
)


def read_json(source: Source) -> Tables | None:
    """ScoringHero's records, a list of stages, or a table as pandas writes it."""
    text = re.sub(r"\A(?:(?:```|//).*\n){1,9}|\n```\Z", "", source.text.strip())
    if not text.startswith(("[", "{")):
        return None
    if sum(map(text.count, "[{,")) > MAX_CELLS:
        raise Unreadable(f"has over {MAX_CELLS:,} values, the limit. Export the stages alone.")
    if re.match(r"\{[^\n]*\}\s*\n\{", text):  # JSON Lines
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    try:
        variables = json.loads(text)
    except RecursionError as error:
        raise Unreadable(
            f"is JSON nested over {MAX_DEPTH} levels, the limit. Export the stages alone."
        ) from error
    except ValueError as error:
        if re.match(r'[\[\s]*\{\s*"', text[:1000]):
            raise Unreadable(f"is damaged JSON ({error}). Export it again.") from error
        return None  # a table with a title in brackets, or a list as Python prints it
    scoring = Scoring(source, "JSON")
    match variables:
        case [[{"stage": _, "start": _}, *_] as epochs, list()]:  # the second list holds events
            scoring.format = "ScoringHero JSON"
            fields = ("start", "end", "stage")
            variables = {
                name: [e.get(name) if isinstance(e, dict) else None for e in epochs] for name in fields
            }
    return find_tables(variables, scoring, remedy="If it is a BIDS sidecar, give the .tsv beside it.")


def read_matlab(source: Source) -> Scoring | Tables | None:
    """Hume's stageData, or any vector, matrix, cell array or structure of stages."""
    if not re.match(rb"MATLAB \d\.\d MAT-file", source.content):
        return None
    variables = _load_matlab(source.content)
    fields = variables.get("stageData", variables)
    if isinstance(fields, dict) and {"stages", "win"} <= set(fields) and source.options.column is None:
        return _read_hume(fields, Scoring(source, "Hume MATLAB file"))
    return find_tables(variables, Scoring(source, "MATLAB file"), remedy=_MATLAB_REMEDY)


def _load_matlab(content: bytes) -> dict[str, Any]:
    import scipy.io  # only here, since it takes longer to import than a night takes to stage

    if content.startswith(b"MATLAB 7.3"):
        raise Unreadable("is a MATLAB 7.3 file, which is not read. Save it again with the option '-v7'.")
    damaged = Unreadable("is a damaged MATLAB file. Save or copy it again.")
    try:
        check_matlab(io.BytesIO(content), max_bytes=MAX_BYTES, max_values=MAX_MATLAB_ARRAYS)
    except MatlabLimitPassed as limit:
        raise Unreadable(f"holds more than {limit}, the limit. Save the stages alone.") from None
    except DamagedMatlabFile as error:
        raise damaged from error
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(io.BytesIO(content))
    except Exception as error:  # SciPy has no one error for damage
        raise damaged from error
    return {name: _simplify(value) for name, value in variables.items() if not name.startswith("__")}


def _simplify(value: Any) -> Any:
    """Numbers stay arrays. Text becomes strings, a cell array a list of rows, and a structure a dictionary.

    Objects, such as tables, and sparse matrices become None.
    """
    if type(value) is not np.ndarray or not value.size:
        return None
    if value.dtype.names:
        records = [{name: _simplify(item[name]) for name in value.dtype.names} for item in value.ravel("F")]
        return records[0] if len(records) == 1 else records
    if value.dtype.kind == "O":
        rows = value.reshape(len(value), -1, order="F")
        return [[_simplify(cell) for cell in row] for row in rows]
    if value.dtype.kind == "U":
        return value.item() if value.size == 1 else value.ravel().tolist()
    return value.real


def _read_hume(fields: dict[str, Any], scoring: Scoring) -> Scoring:
    scoring.declare_codes(named_coding("rk"), "the Hume format")
    stages = {name: fields[name] for name in ("stages", "win")}
    read_tables(find_tables(stages, scoring, remedy=_MATLAB_REMEDY))
    # Each scored epoch's first sample, from 1, shows where scoring began at lights off, between two epochs.
    samples = _numbers(fields, "onsets")
    rate_hz = _numbers(fields, "srate")
    if len(samples) == len(scoring.marks) and len(rate_hz) == 1 and rate_hz[0] >= 1:
        shifts = ((samples - 1) / rate_hz[0] - [mark.onset_s for mark in scoring.marks])[samples > 0]
        shift_s = round(float(shifts[0]), 3) if len(shifts) else 0.0
        if 0.5 < abs(shift_s) < DAY_S and np.ptp(shifts) < 1:
            scoring.marks = [mark._replace(onset_s=mark.onset_s + shift_s) for mark in scoring.marks]
            scoring.notes.append(f'The first epoch starts at {shift_s:g} s, by the variable "onsets".')
    start = _numbers(fields, "recStart")
    for name, text in (("lightsOFF", "Lights off"), ("lightsON", "Lights on")):
        days = _numbers(fields, name)
        if len(start) == len(days) == 1:
            onset_s = round((days[0] - start[0]) * DAY_S) % DAY_S
            is_before_start = name == "lightsOFF" and onset_s > DAY_S - 3600
            scoring.marks.append(Mark(0 if is_before_start else onset_s, 0, text))
    return scoring


def _numbers(fields: dict[str, Any], name: str) -> np.ndarray:
    value = fields.get(name)
    numbers = value.astype(float).ravel() if isinstance(value, np.ndarray) else np.empty(0)
    return numbers if np.all(np.abs(numbers) < 1e12) else np.empty(0)


def read_numpy(source: Source) -> Tables | None:
    content = source.content
    if content[:1] == b"\x80" and content[1:2] in b"\x02\x03\x04\x05" and content.endswith(b"."):
        raise Unreadable(f"is a Python pickle, which can run code and so is never loaded. {_NUMPY_REMEDY}")
    members = list_members(content)
    if content.startswith(_NUMPY_SIGNATURE):
        arrays = {"": _read_array(content)}
    elif members and all(name.endswith(".npy") for name in members):
        arrays = {name.removesuffix(".npy"): _read_array(member) for name, member in unpack(content).items()}
    else:
        return None
    scoring = Scoring(source, "NumPy file")
    remedy = _NUMPY_REMEDY
    pickled = [name for name, array in arrays.items() if array is None]
    if pickled:
        remedy = f"It has an array of Python objects, which is a pickle and so is never loaded. {remedy}"
        scoring.warnings.append(f"Arrays of Python objects are never loaded: {', '.join(pickled[:20])}.")
    return find_tables(arrays.get("", arrays), scoring, remedy=remedy)


def _read_array(content: bytes) -> np.ndarray | None:
    """None for an array of objects. Unlike `np.load`, this takes no more memory than the file holds."""
    file = io.BytesIO(content)
    try:
        read_header = np.lib.format.read_array_header_2_0
        if np.lib.format.read_magic(file) == (1, 0):
            read_header = np.lib.format.read_array_header_1_0
        with warnings.catch_warnings(action="ignore"):
            shape, is_by_column, dtype = read_header(file)
        if dtype.hasobject:
            return None
        array = np.frombuffer(content, dtype, math.prod(shape), file.tell())
        parts = [array[name] for name in dtype.names] if dtype.names else [array]
        for part in parts:
            _check_values(part)
        return array.reshape(shape, order="F" if is_by_column else "C")
    except Exception as error:  # the header is Python source, whose parser raises errors of many kinds
        raise Unreadable(f"is a damaged NumPy file, or one of unusual values. {_NUMPY_REMEDY}") from error


def _check_values(array: np.ndarray) -> None:
    kind = array.dtype.kind
    if kind not in "biufSUmM" or not array.itemsize:
        raise ValueError(f"values of type {array.dtype}")
    if kind == "U":
        letters = np.frombuffer(array.tobytes(), f"{array.dtype.str[0]}u4")
        if letters.max(initial=0) > 0x10FFFF:
            raise ValueError("letters that do not exist")
    if kind in "mM":
        array[:1].astype(f"{kind}8[ms]")  # fails for a unit such as months
