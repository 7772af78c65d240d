from types import SimpleNamespace

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.training import Schedule
from experiments.harness.validation import ValidationAccuracy

ROWS = np.arange(1000)
EPOCHS = Epochs(store=ROWS, rows=ROWS, stages=0 * ROWS, stage_4=ROWS < 0, night=0 * ROWS, index=ROWS)


class Network:
    """A trainer whose network gets the epochs of `wrong` wrong."""

    def __init__(self):
        self.optimizer = SimpleNamespace(iterations=0)
        self.wrong = ROWS < 100
        self.staged = 0

    def predictor(self, batch):
        def predict(rows):
            self.staged += len(rows)
            return np.array([[0.6, 0.4], [0.4, 0.6]])[self.wrong[rows].astype(int)]

        return predict


def test_it_finds_each_new_best_as_whole_validations_do_from_far_fewer_epochs():
    rng = np.random.default_rng(0)
    hardness = rng.normal(size=1000)
    network = Network()
    score = ValidationAccuracy(network, EPOCHS, batch=30)
    score.follow(Schedule(steps=300, check_every=1))
    curve = []
    best = 0
    for step in range(1, 301):
        network.optimizer.iterations = step
        network.wrong = hardness + rng.normal(0, 0.3, 1000) > min(step, 10) / 12
        accuracy = np.mean(~network.wrong)
        curve.append([step, 0, score()])
        assert curve[-1][2] == (accuracy if accuracy > best or step % 10 == 0 else -np.inf)
        best = max(best, accuracy)
    assert network.staged < 300 * 1000 / 2
    shown = score.thin(np.array(curve))
    assert len(shown) in (30, 31)
    assert np.isfinite(shown).all()
    assert shown[:, 2].max() == best


def test_a_rule_that_keeps_the_last_of_equals_gets_every_score():
    score = ValidationAccuracy(Network(), EPOCHS, batch=30)
    score.follow(Schedule(steps=300, check_every=1, replaces=lambda new, kept: new[0] >= kept[0]))
    assert [score(), score()] == [0.9, 0.9]


def test_the_prior_weighs_the_stages():
    assert ValidationAccuracy(Network(), EPOCHS, batch=30, prior=np.array([2, 1]))() == 1
