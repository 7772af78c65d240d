from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from experiments.scoring import consensus

panels = st.integers(2, 5).flatmap(
    lambda scorers: (
        st.lists(st.lists(st.integers(-1, 4), min_size=scorers, max_size=scorers), max_size=30)
        .map(lambda rows: np.array([[0] * scorers, *rows, [2] * scorers]))
        .map(lambda table: dict(zip("abcde", table.T, strict=False)))
    )
)


@given(panels)
def test_soft_agreement_follows_its_definition_epoch_by_epoch(scorings):
    for name, value in consensus.soft_agreements(scorings).items():
        others = np.array([stages for other, stages in scorings.items() if other != name]).T
        votes = [Counter(epoch.tolist()) for epoch in others]
        shares = [each[own] / max(each.values()) for each, own in zip(votes, scorings[name], strict=True)]
        assert value == pytest.approx(np.mean(shares))


@pytest.mark.filterwarnings("ignore")
@given(panels)
def test_scores_are_scikit_learns_with_weights_and_unscored_epochs_count_as_wrong(scorings):
    reference = consensus.references(scorings, consensus.rank_scorers(scorings))[0]["a"]
    kept = reference.stages >= 0
    both = reference.stages[kept], scorings["a"][kept]
    weights = {"sample_weight": reference.weights[kept]}
    expected = {
        "f1": metrics.f1_score(*both, labels=range(5), average="weighted", **weights),
        "accuracy": metrics.accuracy_score(*both, **weights),
        "kappa": metrics.cohen_kappa_score(*both, **weights),
    }
    confusion = consensus.weighted_confusion(reference, scorings["a"])
    assert {name: metric(confusion) for name, metric in consensus.SCORES.items()} == pytest.approx(expected)


def test_on_a_tie_the_best_scorer_decides_even_against_the_tied():
    scorings = dict(zip("abcde", np.array([[4], [1], [1], [2], [2]]), strict=True))
    found = consensus.vote(scorings, "abcde")
    assert (found.stages.tolist(), found.weights.tolist()) == ([4], [0.2])


def test_the_consensus_spans_only_what_all_have_begun_and_none_has_ended():
    scorings = {"a": [-1, 0, 1, -1, 2, 2], "b": [0, 0, 1, -1, 2, 2], "c": [0, 0, 1, 3, 2, -1]}
    found = consensus.find_consensus({name: np.array(stages) for name, stages in scorings.items()})
    assert found.stages.tolist() == [-1, 0, 1, -1, 2, -1]
