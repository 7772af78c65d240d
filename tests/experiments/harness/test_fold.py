"""What `fold.fit` does unasked: it shares a trained network between runs, and chooses the precision."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.training import Schedule
from keras_models.trainer import Trainer, adam

# isort: split
import keras

pytestmark = pytest.mark.slow

ROWS = np.arange(40)
FEATURES = np.random.default_rng(0).normal(size=(40, 3)).astype("f4")
EPOCHS = Epochs(store=FEATURES, rows=ROWS, stages=ROWS % 5, stage_4=ROWS < 0, night=0 * ROWS, index=ROWS)


@pytest.fixture
def train(tmp_path_factory, monkeypatch):
    """Trains in a new fold, and gives the weights and whether any step was taken."""
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path_factory.mktemp("cache")))

    def train(*, epochs=EPOCHS, rate=0.1, activation="relu", batch=10, shared=True, bfloat16=False):
        reports = []
        given = {
            "train": epochs,
            "scratch": tmp_path_factory.mktemp("scratch"),
            "report": lambda *progress: reports.append(progress),
            "bfloat16": bfloat16,
            "curves": {},
        }
        fold = Fold(**dict.fromkeys(Fold.__dataclass_fields__) | given)
        fold.reseed("network")
        layers = [keras.layers.Dense(4, activation), keras.layers.Dense(5, "softmax")]
        model = keras.Sequential([keras.Input((3,)), *layers])

        def batches(rng, steps):
            positions = rng.integers(20, size=(len(steps), batch))
            return epochs.take(positions), epochs.stages[positions]

        schedule = Schedule(steps=4, check_every=2)
        fold.fit("network", Trainer(model, adam(rate)), batches, schedule, shared=epochs if shared else None)
        assert fold.curves["network"][:, 0].tolist() == [2, 4]
        assert layers[0].compute_dtype == "float32"
        return model.get_weights()[0], bool(reports)

    return train


def test_a_shared_network_is_trained_again_only_when_something_that_decides_it_changes(train):
    weights, trained = train()
    assert trained
    cached, trained = train(bfloat16=True)
    assert not trained
    np.testing.assert_array_equal(cached, weights)

    other_label = replace(EPOCHS, stages=np.append(EPOCHS.stages[:-1], 0))
    for change in ({"epochs": other_label}, {"rate": 0.2}, {"activation": "tanh"}, {"batch": 11}):
        assert train(**change)[1], change


def test_bfloat16_changes_the_weights_a_little_and_warns_where_it_is_slow(train, monkeypatch):
    monkeypatch.setattr("keras_models.training.precision.has_bfloat16", lambda: False)
    exact, _ = train(shared=False, rate=0.01)
    with pytest.warns(UserWarning, match="no bfloat16 instructions"):
        rounded, _ = train(shared=False, rate=0.01, bfloat16=True)
    assert 0 < np.abs(rounded - exact).max() < 0.02
