"""Which part of a long recording counts as the night."""

import numpy as np

from preprocessing.errors import InputError
from preprocessing.options import AROUND_BED_TRIMS, LIGHTS_TRIMS
from preprocessing.stages import UNSCORED, W, find_stretches

MARGIN_EPOCHS = 60  # 30 minutes
_BLOCK_EPOCHS = 25  # the trim "deepsleepnet" keeps whole sequences of this length


def trim_night(
    name: str, index: np.ndarray, stages: np.ndarray, trim: str, in_bed: tuple[int, int] | None = None
) -> np.ndarray:
    """Those of the epoch numbers `index` that the trim keeps. They begin and end with a scored epoch.

    `in_bed` is `[lights off, lights on)` in epoch numbers, where it is known.
    """
    is_scored = stages != UNSCORED
    if not is_scored.any():
        raise InputError(
            f"{name} has no scored epoch with signal. Check its hypnogram, or leave the night out."
        )
    if trim == "none":
        scored = index[is_scored]
    elif trim in LIGHTS_TRIMS:
        scored = _keep_in_bed(name, index[is_scored], trim, in_bed)
    elif (stages > W).any():
        scored = _keep_around_sleep(index, stages, trim)
    else:
        raise InputError(f"{name} has no sleep for --trim {trim} to keep. Use --trim none.")

    kept = (index >= scored[0]) & (index <= scored[-1])
    if trim == "tinysleepnet":
        kept &= ~_find_long_unscored(stages)
    return index[kept]


def _keep_in_bed(name: str, index: np.ndarray, trim: str, in_bed: tuple[int, int] | None) -> np.ndarray:
    if in_bed is None:
        raise InputError(
            f"{name} has no marks for lights off and on, which --trim {trim} needs. "
            "Give them in a manifest, or use --trim sleep-30 or --trim none."
        )
    margin = MARGIN_EPOCHS if trim in AROUND_BED_TRIMS else 0
    kept = index[(index >= in_bed[0] - margin) & (index < in_bed[1] + margin)]
    if not len(kept):
        raise InputError(f"{name} has no scored epoch between lights off and on. Use another --trim.")
    return kept


def _keep_around_sleep(index: np.ndarray, stages: np.ndarray, trim: str) -> np.ndarray:
    is_scored = stages != UNSCORED
    if trim == "tinysleepnet":  # an unscored epoch counts as sleep
        around = _add_margins(stages)
        return index[around][is_scored[around]]
    kept = index[is_scored][_add_margins(stages[is_scored])]  # the margins count scored epochs only
    if trim == "deepsleepnet" and len(kept) > _BLOCK_EPOCHS:
        return kept[: len(kept) - len(kept) % _BLOCK_EPOCHS]
    return kept


def _add_margins(stages: np.ndarray) -> slice:
    not_awake = np.flatnonzero(stages != W)
    return slice(max(0, not_awake[0] - MARGIN_EPOCHS), not_awake[-1] + MARGIN_EPOCHS + 1)


def _find_long_unscored(stages: np.ndarray) -> np.ndarray:
    """TinySleepNet's authors drop all unscored epochs. Short runs stay here, lest they cut the sequence."""
    unscored = np.flatnonzero(stages == UNSCORED)
    is_long = np.zeros(len(stages), bool)
    for run in find_stretches(unscored):
        is_long[unscored[run]] = run.stop - run.start > MARGIN_EPOCHS
    return is_long
