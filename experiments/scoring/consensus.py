"""The consensus of several scorers, by the rules of Guillot et al. (2020), "Dreem Open Datasets".

The rules apply to one night at a time. An unscored epoch votes as a sixth label.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from experiments.scoring import agreement
from preprocessing.stages import STAGES, UNSCORED

_LABELS = np.arange(UNSCORED, len(STAGES), dtype=np.int8)
SCORES = {"f1": agreement.weighted_f1, "accuracy": agreement.accuracy, "kappa": agreement.kappa}


class Consensus(NamedTuple):
    stages: np.ndarray  # UNSCORED outside the span that all have scored
    weights: np.ndarray  # the share of the scorers who gave that stage
    ranking: list[str]  # the scorers who voted, the best first


def find_consensus(scorings: Mapping[str, np.ndarray]) -> Consensus:
    """The consensus of all the scorers of a night. Their stages must be of equal length, on one clock."""
    return vote(scorings, rank_scorers(scorings))


def shared_span(scorings: Mapping[str, np.ndarray]) -> slice:
    """From the latest first scored epoch to the earliest last one. It is empty if they share none."""
    scored = np.array(list(scorings.values())) != UNSCORED
    if not scored.any(axis=1).all():
        return slice(0, 0)
    start = int(scored.argmax(axis=1).max())
    stop = scored.shape[1] - int(scored[:, ::-1].argmax(axis=1).max())
    return slice(start, max(start, stop))


def soft_agreements(scorings: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For each scorer, the mean of: the others' votes for this scorer's label / their most votes for any."""
    span = shared_span(scorings)
    if len(scorings) < 2 or span.start == span.stop:
        return dict.fromkeys(scorings, 1.0)
    ballots = {name: _count_votes([stages[span]]) for name, stages in scorings.items()}
    votes = np.sum(list(ballots.values()), axis=0)
    agreements = {}
    for name, own in ballots.items():
        others = votes - own
        support = (others * own).sum(axis=0)
        agreements[name] = float(np.mean(support / others.max(axis=0)))
    return agreements


def rank_scorers(scorings: Mapping[str, np.ndarray]) -> list[str]:
    """By falling soft agreement, and equals by their names."""
    agreements = soft_agreements(scorings)
    return sorted(scorings, key=lambda name: (-round(agreements[name], 12), name))


def vote(scorings: Mapping[str, np.ndarray], ranking: Sequence[str]) -> Consensus:
    """The commonest label among the scorers in `ranking`, within the span that all of `scorings` share.

    On a tie the best scorer decides, even if that scorer's label is not among the tied.
    """
    votes = _count_votes([scorings[name] for name in ranking])
    tied = np.count_nonzero(votes == votes.max(axis=0), axis=0) > 1
    labels = np.where(tied, scorings[ranking[0]], _LABELS[votes.argmax(axis=0)])
    weights = votes[labels - UNSCORED, np.arange(len(labels))] / len(ranking)

    span = shared_span(scorings)
    stages = np.full(len(labels), UNSCORED, np.int8)
    stages[span] = labels[span]
    return Consensus(stages, weights, list(ranking))


def references(
    scorings: Mapping[str, np.ndarray], ranking: Sequence[str]
) -> tuple[dict[str, Consensus], Consensus]:
    """What each scorer is judged by, and what a model is judged by.

    A scorer meets all the others. A model meets as many: all but the night's worst scorer.
    """
    for_scorers = {}
    for scorer in scorings:
        for_scorers[scorer] = vote(scorings, [other for other in ranking if other != scorer])
    return for_scorers, vote(scorings, ranking[:-1])


def weighted_confusion(consensus: Consensus, stages: np.ndarray) -> np.ndarray:
    """`[6, 6]`, with the consensus in rows. Each epoch counts by its weight.

    The first row and column stand for unscored. That row is empty, since such epochs are dropped. The column
    is not: to leave an epoch unscored that the consensus has staged is a disagreement.
    """
    kept = consensus.stages != UNSCORED
    shape = (len(_LABELS), len(_LABELS))
    cells = np.ravel_multi_index((consensus.stages[kept] - UNSCORED, stages[kept] - UNSCORED), shape)
    return np.bincount(cells, consensus.weights[kept], minlength=len(_LABELS) ** 2).reshape(shape)


def _count_votes(scorings: Sequence[np.ndarray]) -> np.ndarray:
    """`[labels, epochs]`"""
    votes = np.zeros((len(_LABELS), len(scorings[0])), np.int16)
    for stages in scorings:
        votes += stages == _LABELS[:, None]
    return votes
