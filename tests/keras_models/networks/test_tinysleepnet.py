import numpy as np
import pytest

from keras_models.networks import build_tinysleepnet


@pytest.mark.parametrize(("options", "count"), [({}, 1_516_293), ({"stride": 25}, 729_861)])
def test_the_sizes_of_the_authors_code_and_of_their_figure(options, count):
    assert sum(np.prod(weight.shape) for weight in build_tinysleepnet(**options).trainable_weights) == count


def test_only_the_four_convolutions_are_penalised():
    network = build_tinysleepnet(filters=2, units=2)
    squares = [np.sum(weight**2) for weight in network.get_weights() if weight.ndim == 3]
    assert len(squares) == 4
    assert float(sum(network.losses)) == pytest.approx(1e-3 * sum(squares) / 2, rel=1e-5)


def test_by_default_training_uses_no_statistics_of_the_batch():
    network = build_tinysleepnet(filters=2, units=2, dropout=0)
    epochs = np.random.default_rng(0).normal(0, 30, size=(2, 3, 3000)).astype("f4")
    np.testing.assert_allclose(network(epochs, training=True), network(epochs), atol=1e-5)


def test_the_input_scale_is_a_factor_on_the_signal():
    plain = build_tinysleepnet(filters=2, units=2)
    scaled = build_tinysleepnet(filters=2, units=2, input_scale=0.02)
    scaled.set_weights(plain.get_weights())
    epochs = np.random.default_rng(0).normal(0, 30, size=(1, 3, 3000)).astype("f4")
    np.testing.assert_allclose(scaled(epochs), plain(0.02 * epochs), atol=1e-5)
