"""Which checkpoint is kept, and when training ends."""

from types import SimpleNamespace

import numpy as np
import pytest

from experiments.harness.training import Checkpoint, Schedule, train_resumably
from preprocessing.errors import InputError


class Counter:
    """A trainer whose one weight is the number of steps taken."""

    def __init__(self):
        self.taken, self.model, self.variables = 0, self, []

    def run(self, inputs, targets):
        self.taken += len(inputs)
        return 1.0

    def get_weights(self):
        return [self.taken]

    def set_weights(self, weights):
        (self.taken,) = weights


@pytest.mark.parametrize(
    ("rules", "scores", "kept", "checks"),
    [
        ({}, [1, 3, 3, 2], 2, 4),
        ({"replaces": lambda new, kept: new[0] >= kept[0]}, [1, 3, 3, 2], 3, 4),
        ({"replaces": lambda n, k: n[0] > k[0] and n[1] >= k[1]}, [(1, 5), (2, 5), (3, 4), (0, 9)], 2, 4),
        ({"patience": 2}, [3, 2, 1, 9], 1, 3),
        ({"patience": 1, "patience_from_step": 3}, [3, 2, 1, 9], 1, 3),
        ({"stop": lambda scores: scores[-1] < scores[0]}, [2, 1, 8, 9], 1, 2),
    ],
)
def test_the_schedules_rules(rules, scores, kept, checks, tmp_path):
    trainer = Counter()
    curve = train_resumably(
        trainer,
        lambda rng, steps: (steps, steps),
        Schedule(steps=4, check_every=1, **rules),
        score=lambda: scores[trainer.taken - 1],
        seed=0,
        checkpoint=tmp_path / "network.npz",
        report=lambda step: None,
    )
    assert (trainer.taken, curve.shape) == (kept, (checks, 3))


def variable(value):
    held = np.array(value, float)
    return SimpleNamespace(shape=held.shape, numpy=held.copy, assign=lambda new: np.copyto(held, new))


def test_a_checkpoint_gives_back_its_variables_curve_best_weights_and_notes(tmp_path):
    model = Counter()
    model.taken = 7
    first = Checkpoint(tmp_path / "model.npz", model, [variable([1, 2])])
    first.curve.append([7, 0.5, 0.9])
    first.notes["callback-0/wait"] = 3
    first.keep_best()
    first.save()

    fresh = Counter()
    moment = variable([0, 0])
    second = Checkpoint(tmp_path / "model.npz", fresh, [moment])
    second.restore_best()
    assert (fresh.taken, moment.numpy().tolist()) == (7, [1, 2])
    assert (second.curve, second.notes) == ([[7, 0.5, 0.9]], {"callback-0/wait": 3})
    with pytest.raises(InputError, match="another network"):
        Checkpoint(tmp_path / "model.npz", fresh, [variable([0, 0, 0])])
