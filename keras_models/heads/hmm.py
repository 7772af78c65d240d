"""Längkvist's hidden Markov model: the stages are its states, and a classifier's answers its observations."""

from collections.abc import Iterable

import numpy as np

from keras_models.conventions import STAGE_COUNT, UNSCORED
from keras_models.layers.decisions.viterbi import Viterbi


def fit_hmm(
    sequences: Iterable[tuple[np.ndarray, np.ndarray]],
    *,
    pseudo_count: float = 0.001,
    stage_before: int | None = None,
) -> Viterbi:
    """Count the tables on unbroken sequences of (true stages, predicted stages), and return their decoder.

    No transition is counted between sequences, nor into or out of an unscored segment. Decoding starts
    with a transition from `stage_before`, as MATLAB's does, or else from each stage's share of the segments.
    """
    transition = np.full((STAGE_COUNT, STAGE_COUNT), pseudo_count, np.float64)
    emission = transition.copy()
    for stages, predicted in sequences:
        scored = stages != UNSCORED
        pairs = scored[:-1] & scored[1:]
        np.add.at(transition, (stages[:-1][pairs], stages[1:][pairs]), 1)
        np.add.at(emission, (stages[scored], predicted[scored]), 1)
    start = emission.sum(axis=1)
    if stage_before is not None:
        start = transition[stage_before]
    return Viterbi(
        start=start / start.sum(),
        transition=transition / transition.sum(axis=1, keepdims=True),
        emission=emission / emission.sum(axis=1, keepdims=True),
        name="hmm",
    )
