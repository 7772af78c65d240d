import csv

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from experiments.scoring.shift import doubt_shift, find_shift, shift_stages
from preprocessing.stages import STAGES


def make_night(seed, error_share=0.15):
    rng = np.random.default_rng(seed)
    expert = np.repeat(rng.integers(5, size=100), rng.integers(1, 20, size=100))
    return expert, np.where(rng.random(len(expert)) < error_share, rng.integers(5, size=len(expert)), expert)


@pytest.mark.parametrize("shift", [-300, -20, -3, -1, 1, 2, 7, 120])
def test_a_shift_is_found_with_the_kappas_of_scikit_learn(shift):
    expert, model = make_night(0)
    moved = shift_stages(model, shift, len(model))
    found = find_shift({"a": (expert, moved), "b": make_night(1)})
    assert (found.nights, found.epochs) == (("a",), -shift)
    for kappa, other in (
        (found.kappa, moved),
        (found.shifted_kappa, shift_stages(moved, -shift, len(model))),
    ):
        assert kappa == pytest.approx(cohen_kappa_score(expert[other >= 0], other[other >= 0]))


def test_the_sentence_says_which_way_to_move_the_scoring():
    expert, model = make_night(0)
    assert "moved 20 epochs (600 s) later" in doubt_shift({"a": (expert[20:], model)})


def test_nights_too_poor_to_show_a_shift_alone_show_it_together():
    nights = {str(seed): make_night(seed, error_share=0.7) for seed in range(30)}
    late = {name: (expert, shift_stages(model, 1, len(model))) for name, (expert, model) in nights.items()}
    assert find_shift({"0": late["0"]}) is None
    assert (find_shift(late).epochs, find_shift(nights)) == (-1, None)


@pytest.mark.parametrize("other", [[], [-1] * 900, [2] * 900, [0, 1]], ids=range(4))
def test_stages_that_say_nothing_are_no_shift(other):
    assert doubt_shift({"a": (make_night(0)[0], np.array(other, int))}) is None


def test_real_scorers_and_models_raise_no_alarm_nor_do_other_nights(shared_data):
    nights = []
    for path in sorted((shared_data / "dod-scorers/dodh").glob("*.csv")):
        rows = list(csv.reader(path.read_text().splitlines()))[1:]
        nights.append(np.array([[STAGES.index(c) if c in STAGES else -1 for c in row[1:]] for row in rows]).T)
    pairs = [(night[0], other) for night in nights for other in night[1:]]
    pairs += [(night[0], other[6]) for night in nights for other in nights[:4] if other is not night]
    assert len(pairs) > 300
    assert not any(find_shift({"a": pair}) for pair in pairs)
