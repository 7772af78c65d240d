"""TinySleepNet's first block in one step is held to its four layers."""

import numpy as np
import pytest

from keras_models.fast.choice import speed_up
from keras_models.fast.layers import find_stand_ins
from keras_models.layers import ScaleAndShift
from keras_models.networks import build_tinysleepnet
from keras_models.trainer import Trainer, sequence_cross_entropy

# isort: split
import keras

pytestmark = pytest.mark.slow


def build(**options):
    keras.utils.set_random_seed(0)
    return build_tinysleepnet(filters=6, units=4, **options)


def takes_one_step(model):
    return any(isinstance(stand_in.layer, ScaleAndShift) for stand_in in find_stand_ins(model))


@pytest.mark.parametrize("options", [{}, {"stride": 25, "channels": 2, "input_scale": 0.5}])
def test_training_with_dropout_and_padding_ends_where_that_of_the_layers_does(options):
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(2, 2, 3, *build(**options).input_shape[2:])).astype("f4")
    stages = rng.integers(5, size=(2, 2, 3))
    signals[:, 1, 2] = 0
    stages[:, 1, 2] = -1

    def train(steps):
        trainer = Trainer(build(**options), keras.optimizers.SGD(0.5), sequence_cross_entropy)
        speed_up(trainer, steps=steps, draw=lambda: (signals, stages))
        trainer.run(signals, stages)
        return trainer.model.get_weights()

    assert takes_one_step(build(**options))
    for fast, plain in zip(train(1000), train(2), strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-4)


def test_true_batch_normalisation_and_an_edited_layer_go_through_the_layers(monkeypatch):
    assert not takes_one_step(build(momentum=0.9))
    monkeypatch.setattr(ScaleAndShift, "call", lambda layer, inputs: inputs * layer.gamma - layer.beta)
    assert not takes_one_step(build())
