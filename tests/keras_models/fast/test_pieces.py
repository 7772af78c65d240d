"""U-Sleep in pieces of a batch is held to its layers on the whole batch."""

import numpy as np
import pytest

from keras_models.fast import choice
from keras_models.networks import build_usleep
from keras_models.trainer import Trainer, sequence_cross_entropy

# isort: split
import keras

pytestmark = pytest.mark.slow


def make_trainer():
    keras.utils.set_random_seed(0)
    network = build_usleep(rate_hz=1.5, widths=(3, 4, 5), kernel_size=5, momentum=0.5)
    return Trainer(network, keras.optimizers.SGD(0.3), sequence_cross_entropy)


@pytest.fixture
def batches(monkeypatch):
    """Two steps. Nine windows give unequal pieces, and their means differ, as do their unscored epochs."""
    monkeypatch.setattr(choice, "_MOST_VALUES_IN_A_BATCH", 100)
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(2, 9, 3 * 45, 2)) + np.arange(9)[:, None, None]
    return signals.astype("f4"), rng.integers(-1, 5, size=(2, 9, 3))


def test_weights_statistics_and_loss_end_where_those_of_the_layers_do(batches):
    plain = make_trainer()
    fast = make_trainer()
    choice.speed_up(fast, steps=2, draw=lambda: batches)
    assert fast.fast_run
    assert fast.run(*batches) == pytest.approx(plain.run(*batches), rel=1e-5)
    for found, expected in zip(fast.model.get_weights(), plain.model.get_weights(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_another_activation_is_trained_through_the_layers(batches):
    trainer = make_trainer()
    trainer.model.get_layer("up_1").activation = keras.activations.sigmoid
    with pytest.warns(UserWarning, match="does not match its layers"):
        choice.speed_up(trainer, steps=2, draw=lambda: batches)
    assert not trainer.fast_run
