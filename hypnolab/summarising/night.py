"""`sleep_statistics`: the statistics of one night's stages."""

import numbers
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scoring import compute_statistics
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.hypnograms.labels import STAGE_4, parse_stage
from preprocessing.nights.alignment import make_grid
from preprocessing.nights.lights import find_time_in_bed
from preprocessing.options import ReadOptions
from preprocessing.stages import N3, REM, STAGES, UNSCORED

_CHOICES = (
    f"{', '.join(STAGES)} and ?, or the numbers 0 to {REM} in that order, with -1 for an unscored epoch"
)


def sleep_statistics(
    stages: Sequence[str | int] | np.ndarray | str | Path,
    *,
    lights_off: str | None = None,
    lights_on: str | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Compute the sleep statistics of one night, whoever staged it.

    Args:
        stages: A stage for each 30 s epoch from lights off to lights on. Give names, such as "N2" and "?",
            or places in `STAGES` with -1 for an unscored epoch. It may also be the path of a hypnogram.
        lights_off: For a file, the clock time at which the statistics start. By default, the file's mark.
        lights_on: For a file, the clock time at which they end.
        **reading: For a file, what it does not say itself, such as `column` and `codes`.

    Returns:
        The statistics that docs/statistics.md defines. One that the night does not have is None.

    Raises:
        InputError: A stage is not understood, or the file cannot be read.

    Example:
        >>> import hypnolab
        >>> statistics = hypnolab.sleep_statistics(["W", "W", "N1", "N2", "N2", "W", "REM"])
        >>> statistics["total_sleep_time_min"], statistics["rem_latency_min"], statistics["sleep_onset_rem"]
        (2.0, 2.0, True)
    """
    if not isinstance(stages, str | os.PathLike):
        if lights_off is not None or lights_on is not None or reading:
            raise InputError("Options are for a file. Give stages of 30 s each, cut to the time in bed.")
        return compute_statistics(_parse_stages(stages))

    path = Path(stages).expanduser()
    grid = make_grid(read_hypnogram(path, ReadOptions(**reading)), path.name)
    in_bed = find_time_in_bed(grid, lights_off=lights_off, lights_on=lights_on)
    for warning in (*grid.warnings, *in_bed.warnings):
        warnings.warn(f"{path.name}: {warning}", stacklevel=2)
    return compute_statistics(grid.stages[in_bed.epochs])


def _parse_stages(given: Any) -> np.ndarray:
    values = np.asarray(given, object)
    if isinstance(given, Mapping) or values.ndim != 1 or not len(values):
        raise InputError(
            f"The stages must be a list with one for each epoch, and not {type(given).__name__} "
            f"of shape {list(values.shape)}. A stage is one of {_CHOICES}."
        )
    stages = np.empty(len(values), np.int8)
    for epoch, value in enumerate(values):
        stage = _parse_stage(value)
        if stage is None:
            raise InputError(f"Epoch {epoch} has the stage {value!r}. A stage is one of {_CHOICES}.")
        stages[epoch] = stage
    if np.all(stages == UNSCORED):
        raise InputError(f"No epoch is scored. A stage is one of {_CHOICES}.")
    return stages


def _parse_stage(value: Any) -> int | None:
    if isinstance(value, str):
        stage = parse_stage(value)
        return N3 if stage == STAGE_4 else stage
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and value in range(UNSCORED, len(STAGES)):
        return int(value)
    return None
