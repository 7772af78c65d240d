"""Epochs to show in a report or a notebook."""

import numpy as np

from preprocessing.stages import UNSCORED


def middle_of_each_stage(stages: np.ndarray) -> np.ndarray:
    """The position of the middle epoch of each stage that occurs, in the order of the stages."""
    middles = []
    for stage in np.unique(stages[stages != UNSCORED]):
        positions = np.flatnonzero(stages == stage)
        middles.append(positions[len(positions) // 2])
    return np.array(middles, int)
