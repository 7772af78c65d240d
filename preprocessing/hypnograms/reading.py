"""From a file to its hypnogram, or to those of its several scorers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms.codes import CODINGS, interpret_labels
from preprocessing.hypnograms.formats import read_format
from preprocessing.hypnograms.formats.text import is_table_of_samples
from preprocessing.hypnograms.grid import build_hypnogram
from preprocessing.hypnograms.labels import STAGE_4
from preprocessing.hypnograms.plausibility import doubt_codes, is_usual
from preprocessing.hypnograms.scoring import (
    Hypnogram,
    Scoring,
    SeveralScorers,
    Source,
    Unreadable,
    keep_one_scorer,
)
from preprocessing.hypnograms.tables.variables import Tables, read_tables
from preprocessing.options import TIMES, ReadOptions
from preprocessing.recordings.file_names import SAMPLES_ADVICE

_DEFAULTS = ReadOptions()
_CHOICES = {"column": "columns", "times": "column of times to explain", "scorer": "scorers to choose from"}
_OTHER_CODINGS = (*CODINGS, "0=W,1=N1,2=N2,3=N3,4=REM,5=?")


def read_hypnogram(
    path: str | Path, options: ReadOptions = _DEFAULTS, *, recording_s: float | None = None
) -> Hypnogram:
    """Read a hypnogram in any of the formats of docs/hypnograms.md.

    Args:
        path: The file.
        options: What the file does not say itself: `column`, `codes`, `epoch_length_s`, `times`, `scorer`.
        recording_s: The length of its recording, which can decide between two readings of the file.

    Returns:
        The stages in epochs of 30 s. Its `notes` say how the file was understood, and its `warnings` what
        looks wrong.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways.

    Example:
        >>> hypnogram = read_hypnogram("night.txt")
        >>> hypnogram.format
        'one label a line'
    """
    source = Source(Path(path), options, recording_s)
    with blame_source(source):
        return make_hypnogram(read_format(source))


def read_scorers(
    path: str | Path, options: ReadOptions = _DEFAULTS, *, recording_s: float | None = None
) -> dict[str, Hypnogram]:
    """The hypnogram of each person who scored the file. If there is one, its name is empty."""
    source = Source(Path(path), options, recording_s)
    with blame_source(source):
        try:
            return {"": make_hypnogram(read_format(source))}
        except SeveralScorers as several:
            choices = {name: {several.option: name} for name in several.names}
    return {
        name: read_hypnogram(path, replace(options, **choice), recording_s=recording_s)  # type: ignore[arg-type]
        for name, choice in choices.items()
    }


@contextmanager
def blame_source(source: Source) -> Iterator[None]:
    """Check the options, and turn what makes the file unreadable into an error that names it."""
    options = source.options
    if options.epoch_length_s is not None and not 1 <= options.epoch_length_s <= 3600:
        raise InputError(f"--epoch-length is {options.epoch_length_s:g}. Give 1 to 3600 seconds.")
    if options.times is not None and options.times not in TIMES:
        raise InputError(f'--times is "{options.times}". Choose from: {", ".join(TIMES)}.')
    try:
        yield
    except (Unreadable, InputError) as error:
        if not source.is_predicted and is_table_of_samples(source.path):
            raise InputError(
                f"{source.path} is a table of raw samples, not a hypnogram. It can be staged. "
                f"{SAMPLES_ADVICE}"
            ) from error
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source.path} {error}") from error


def make_hypnogram(found: Scoring | Tables) -> Hypnogram:
    """Choose the stages in what a format's reader has found, and put them on the grid."""
    scoring = read_tables(found) if isinstance(found, Tables) else found
    keep_one_scorer(scoring)
    for option, things in _CHOICES.items():
        if getattr(scoring.source.options, option) is not None and option not in scoring.choices:
            raise Unreadable(f"holds {scoring.format}, which has no {things}. Leave --{option} out.")
    scoring.notes.insert(0, f"The stages are read from {scoring.place}.")
    hypnogram, assumed, doubts = _try_coding(scoring, scoring.source.options.codes)
    if not assumed or not doubts or scoring.source.is_predicted:
        return hypnogram
    # An assumed coding stands unless it gives a strange night where another gives a usual one.
    usual = []
    for codes in _OTHER_CODINGS:
        with suppress(Unreadable):
            other, _, other_doubts = _try_coding(scoring, codes)
            if not other_doubts and is_usual(other.stages):
                usual.append(f'--codes "{codes}"')
    if usual:
        raise Unreadable(
            f'does not say what its numbers mean. Read with --codes "{assumed}", it is a strange night: '
            f"{doubts[0]} Read with {' or '.join(usual)}, it is a usual one. Give the --codes that is right."
        )
    return hypnogram


def _try_coding(scoring: Scoring, codes: str | None) -> tuple[Hypnogram, str | None, list[str]]:
    """The hypnogram, the coding that was assumed if any, and what speaks against it."""
    copy = scoring.copy()
    hypnogram = build_hypnogram(copy, interpret_labels(copy, codes))
    doubts = doubt_codes(np.where(hypnogram.stage_4, STAGE_4, hypnogram.stages))
    return hypnogram, copy.assumed_coding, doubts
