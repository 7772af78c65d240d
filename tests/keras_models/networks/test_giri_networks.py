import keras
import numpy as np
import pytest
from scipy.special import expit, softmax

from keras_models.layers.sequences.trailing_windows import TrailingWindows
from keras_models.networks.giri2016_dbn_lstm import (
    build_dbn,
    build_dbn_lstm,
    build_segment_stager,
    build_stacked_lstm,
    dbn_activations,
    machines_of,
    per_segment_model,
    unroll_to_autoencoder,
)

FEATURES = np.random.default_rng(0).random((2, 30, 28), np.float32)


@pytest.fixture(scope="module")
def dbn():
    model = build_dbn()
    rng = np.random.default_rng(0)
    model.set_weights([rng.normal(0, 0.3, weight.shape) for weight in model.weights])
    return model


def test_dbn_is_28_200_200_5_and_a_saved_one_gives_its_activations(dbn, tmp_path):
    build_segment_stager([dbn], segments=30, features=28).save(tmp_path / "model.keras")
    served = keras.saving.load_model(tmp_path / "model.keras")
    first, first_bias, _, second, second_bias, _, output, output_bias = dbn.get_weights()
    assert (first.shape, second.shape, output.shape) == ((28, 200), (200, 200), (200, 5))
    expected = {"rbm_1": expit(FEATURES @ first + first_bias)}
    expected["rbm_2"] = expit(expected["rbm_1"] @ second + second_bias)
    expected["stages"] = softmax(expected["rbm_2"] @ output + output_bias, axis=-1)
    activations = dbn_activations(served, FEATURES)
    for name, values in expected.items():
        np.testing.assert_allclose(activations[name], values, atol=1e-5)
    np.testing.assert_allclose(served(FEATURES), expected["stages"].mean(axis=1), atol=1e-5)


def test_a_model_without_a_dbn_has_no_activations():
    with pytest.raises(ValueError, match="holds no DBN"):
        dbn_activations(build_stacked_lstm(window=2, features=28, units=[2]), FEATURES)


@pytest.mark.parametrize("linear", [False, True])
def test_autoencoder_starts_as_the_machines_run_up_and_down(linear):
    dbn = build_dbn(linear_visible=linear)
    first, second = machines_of(dbn)
    expected = first.reconstruct(second.reconstruct(second(first(FEATURES[0]))))
    np.testing.assert_allclose(unroll_to_autoencoder(dbn)(FEATURES[0]), expected, atol=1e-5)


def test_lstm_is_128_64_32():
    widths = [(5, 128), (128, 64), (64, 32)]
    gates = sum(4 * units * (inputs + units + 1) for inputs, units in widths)
    assert build_stacked_lstm(window=5, features=5).count_params() == gates + 32 * 5 + 5


def test_windows_run_on_from_one_epoch_into_the_next(dbn):
    lstm = build_stacked_lstm(window=5, features=5, units=[3, 2])
    served = build_segment_stager([dbn, TrailingWindows(5), lstm], segments=30, features=28)
    window = dbn(FEATURES.reshape(60, 28)[27:32])
    np.testing.assert_allclose(per_segment_model(served)(FEATURES)[1, 1], lstm(window[None])[0], atol=1e-6)


@pytest.mark.slow
def test_the_proposed_method_learns_under_plain_compile_and_fit():
    keras.utils.set_random_seed(0)
    stages = np.arange(100) % 5
    windows = np.repeat(np.eye(5, dtype=np.float32)[stages, None], 3, axis=1)
    model = build_dbn_lstm(window=3, dbn=build_dbn(features=5, units=[16]), units=[8])
    model.compile(keras.optimizers.Adam(0.05), "sparse_categorical_crossentropy")
    model.fit(windows, stages, epochs=30, batch_size=20, verbose=0)
    predicted = model.predict(windows, verbose=0)
    assert np.mean(predicted.argmax(axis=1) == stages) > 0.9
    np.testing.assert_allclose(predicted, model(windows), atol=1e-5)
    assert dbn_activations(model, windows)["stages"].shape == (100, 3, 5)
