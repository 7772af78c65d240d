"""Which part of a long recording counts as the night."""

import numpy as np

from preprocessing.errors import InputError
from preprocessing.options import AROUND_BED_TRIMS, LIGHTS_TRIMS
from preprocessing.stages import UNSCORED, W

MARGIN_EPOCHS = 60  # 30 minutes
_BLOCK_EPOCHS = 25  # the trim "deepsleepnet" keeps whole sequences of this length


def trim_night(
    name: str, index: np.ndarray, stages: np.ndarray, trim: str, in_bed: tuple[int, int] | None = None
) -> range:
    """The epoch numbers to keep. They begin and end with a scored epoch.

    `in_bed` is `[lights off, lights on)` in epoch numbers, where it is known.
    """
    scored = stages != UNSCORED
    kept = index[scored]
    if not len(kept):
        raise InputError(
            f"{name} has no scored epoch with signal. Check its hypnogram, or leave the night out."
        )
    if trim in LIGHTS_TRIMS:
        kept = _keep_in_bed(name, kept, trim, in_bed)
    elif trim != "none":
        if not (stages > W).any():
            raise InputError(f"{name} has no sleep for --trim {trim} to keep. Use --trim none.")
        if trim == "tinysleepnet":  # an unscored epoch counts as sleep
            around = _around_sleep(stages)
            kept = index[around][scored[around]]
        else:  # the margin counts scored epochs only
            kept = kept[_around_sleep(stages[scored])]
        if trim == "deepsleepnet" and len(kept) > _BLOCK_EPOCHS:
            kept = kept[: len(kept) - len(kept) % _BLOCK_EPOCHS]
    return range(int(kept[0]), int(kept[-1]) + 1)


def _around_sleep(stages: np.ndarray) -> slice:
    not_awake = np.flatnonzero(stages != W)
    return slice(max(0, not_awake[0] - MARGIN_EPOCHS), not_awake[-1] + MARGIN_EPOCHS + 1)


def _keep_in_bed(name: str, index: np.ndarray, trim: str, in_bed: tuple[int, int] | None) -> np.ndarray:
    if in_bed is None:
        raise InputError(
            f"{name} has no marks for lights off and on, which --trim {trim} needs. "
            "Use --trim sleep-30 or --trim none."
        )
    margin = MARGIN_EPOCHS if trim in AROUND_BED_TRIMS else 0
    kept = index[(index >= in_bed[0] - margin) & (index < in_bed[1] + margin)]
    if not len(kept):
        raise InputError(f"{name} has no scored epoch between lights off and on. Use another --trim.")
    return kept
