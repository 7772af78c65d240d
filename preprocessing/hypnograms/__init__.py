"""Hypnograms in any format, recognised by content.

A reader in `formats` turns a file into marks as written (`scoring`), `codes` says which marks are stages,
`grid` puts those on the 30 s grid, and `plausibility` asks whether the result can be a night.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from preprocessing.errors import InputError
from preprocessing.hypnograms.codes import CODINGS, interpret_labels
from preprocessing.hypnograms.formats import read_scoring
from preprocessing.hypnograms.formats.text import is_table_of_samples
from preprocessing.hypnograms.grid import build_hypnogram
from preprocessing.hypnograms.labels import STAGE_4
from preprocessing.hypnograms.plausibility import doubt_codes, is_usual
from preprocessing.hypnograms.scorers import keep_one_scorer
from preprocessing.hypnograms.scoring import Hypnogram, Scoring, Source, Unreadable
from preprocessing.options import TIMES, ReadOptions
from preprocessing.recordings.other_files import SAMPLES_ADVICE

__all__ = ["Hypnogram", "read_hypnogram"]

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
    if options.epoch_length_s is not None and not 1 <= options.epoch_length_s <= 3600:
        raise InputError(f"--epoch-length is {options.epoch_length_s:g}. Give 1 to 3600 seconds.")
    if options.times is not None and options.times not in TIMES:
        raise InputError(f'--times is "{options.times}". Choose from: {", ".join(TIMES)}.')
    try:
        scoring = read_scoring(Source(Path(path), options, recording_s))
        keep_one_scorer(scoring)
        for option, things in _CHOICES.items():
            if getattr(options, option) is not None and option not in scoring.choices:
                raise Unreadable(f"holds {scoring.format}, which has no {things}. Leave --{option} out.")
        scoring.notes.insert(0, f"The stages are read from {scoring.place}.")
        return _make_epochs(scoring)
    except (Unreadable, InputError) as error:
        if is_table_of_samples(Path(path)):
            message = f"{path} is a table of raw samples, not a hypnogram. It can be staged. {SAMPLES_ADVICE}"
            raise InputError(message) from error
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} {error}") from error


def _make_epochs(scoring: Scoring) -> Hypnogram:
    """An assumed coding stands unless it gives a strange night where another gives a usual one."""

    def build(codes: str | None) -> tuple[Hypnogram, str | None, list[str]]:
        copy = replace(scoring, notes=list(scoring.notes), warnings=list(scoring.warnings))
        hypnogram = build_hypnogram(copy, interpret_labels(copy, codes))
        return (
            hypnogram,
            copy.assumed_coding,
            doubt_codes(np.where(hypnogram.stage_4, STAGE_4, hypnogram.stages)),
        )

    hypnogram, assumed, doubts = build(scoring.source.options.codes)
    usual = []
    for codes in _OTHER_CODINGS if assumed and doubts else ():
        with suppress(Unreadable):
            other, _, other_doubts = build(codes)
            if not other_doubts and is_usual(other.stages):
                usual.append(f'--codes "{codes}"')
    if usual:
        raise Unreadable(
            f'does not say what its numbers mean. Read with --codes "{assumed}", it is a strange night: '
            f"{doubts[0]} Read with {' or '.join(usual)}, it is a usual one. Give the --codes that is right."
        )
    return hypnogram
