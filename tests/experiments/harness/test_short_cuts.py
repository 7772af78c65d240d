import numpy as np
import pytest

from experiments.harness.short_cuts import shorten
from experiments.harness.training import Schedule
from keras_models.trainer import Trainer, adam

# isort: split
import keras


def make_trainer():
    layers = [keras.Input((2,)), keras.layers.Dense(2, name="slow"), keras.layers.Dense(2, "softmax")]
    return Trainer(keras.Sequential(layers), adam(0.1), layer_optimizers={"slow": adam(0.001)})


def rates_after(trainer, steps):
    trainer.run(np.ones((steps, 1, 2), np.float32), np.zeros((steps, 1), np.int32))
    return sorted(float(optimizer.learning_rate) for optimizer, _ in trainer.groups)


def test_every_learning_rate_has_fallen_by_half_in_the_middle_of_the_shortened_training():
    trainer = make_trainer()
    schedule = shorten(Schedule(steps=1000, check_every=5), trainer, max_steps=8, cosine_decay=True)
    assert (schedule.steps, schedule.check_every) == (8, 5)
    assert rates_after(trainer, 4) == pytest.approx([0.0005, 0.05])


def test_a_limit_that_is_not_reached_changes_nothing():
    trainer = make_trainer()
    schedule = Schedule(steps=10, check_every=5)
    assert shorten(schedule, trainer, max_steps=11) == schedule
    assert rates_after(trainer, 4) == pytest.approx([0.001, 0.1])
