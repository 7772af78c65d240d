import numpy as np
import pytest
from scipy.stats import zscore

from keras_models.networks import (
    attention_maps,
    build_gru_autoencoder,
    build_gru_embedding,
    build_lekah_cnn,
    build_night_model,
    build_sleepeegnet,
    build_teacher_forced,
    build_two_branch_cnn,
)
from keras_models.training.trainer import compile_forward

# isort: split
import keras

EPOCHS = np.random.default_rng(0).normal(0, 30, (6, 3000)).astype("f4")
LENGTH = 3


@pytest.fixture(scope="module")
def cnn():
    keras.utils.set_random_seed(0)
    return build_two_branch_cnn(first_filters=8, filters=8)


@pytest.fixture(scope="module")
def sleepeegnet(cnn):
    return build_sleepeegnet(cnn, sequence_epochs=LENGTH, units=4, attention_units=8)


def test_published_lengths_of_both_branches():
    cnn = build_two_branch_cnn()
    shapes = {
        name: cnn.get_layer(name).output.shape[1:] for name in ("small_1", "small_4", "large_1", "large_4")
    }
    assert shapes == {"small_1": (500, 64), "small_4": (63, 128), "large_1": (60, 64), "large_4": (15, 128)}
    assert cnn.output_shape == (None, 2048 + 1024)


def test_section_3_2_standardises_each_epoch_whatever_its_gain_and_offset(cnn):
    standardise = cnn.get_layer("standardise")
    np.testing.assert_allclose(standardise(EPOCHS / 10 + 5000), zscore(EPOCHS, axis=1), atol=2e-3)
    np.testing.assert_array_equal(standardise(np.zeros((1, 3000), "f4")), 0)


@pytest.mark.parametrize(
    ("variant", "reached"),
    [
        ("cnn", [1]),
        ("gru-autoencoder", [1, 2]),
        ("gru-embedding", [1, 2]),
        ("sleepeegnet", [0, 1, 2]),
        ("one-way", [0, 1, 2]),
    ],
)
def test_one_prediction_an_epoch_from_its_own_sequence_alone(variant, reached, cnn, sleepeegnet):
    model = {
        "cnn": lambda: build_lekah_cnn(cnn),
        "gru-autoencoder": lambda: build_gru_autoencoder(cnn, sequence_epochs=LENGTH, units=4),
        "gru-embedding": lambda: build_gru_embedding(cnn, sequence_epochs=LENGTH, units=4),
        "sleepeegnet": lambda: sleepeegnet,
        "one-way": lambda: build_sleepeegnet(cnn, sequence_epochs=LENGTH, units=4, bidirectional=False),
    }[variant]()
    predict = compile_forward(model if variant == "cnn" else build_night_model(model))
    for count in (1, LENGTH - 1, LENGTH, LENGTH + 1):
        np.testing.assert_allclose(predict(EPOCHS[:count]).sum(axis=1), np.ones(count), rtol=1e-5)
    changed = EPOCHS.copy()
    changed[1] = np.sin(np.arange(3000) / 20)
    assert np.flatnonzero(np.abs(predict(changed) - predict(EPOCHS)).max(axis=1) > 1e-7).tolist() == reached


def test_greedy_decoding_is_teacher_forcing_with_its_own_output(sleepeegnet):
    sequences, taught = EPOCHS.reshape(2, LENGTH, -1), build_teacher_forced(sleepeegnet)
    greedy = sleepeegnet(sequences).numpy()
    own = greedy.argmax(axis=2)
    np.testing.assert_allclose(taught([sequences, own]), greedy, atol=1e-6)

    own[0, 1] = (own[0, 1] + 1) % 5  # a label reaches only the later epochs of its sequence
    assert np.flatnonzero(np.abs(taught([sequences, own]) - greedy).max(axis=2) > 1e-6).tolist() == [2]


def test_the_lstms_start_in_glorots_range_for_their_joined_kernels(sleepeegnet):
    encoder = sleepeegnet.get_layer("encoder_forward").cell.cells[0]
    decoder = sleepeegnet.get_layer("decoder").cells[1]
    for cell in (encoder, decoder):
        joined = np.concatenate(cell.get_weights()[:2])
        assert np.abs(joined).max() == pytest.approx(np.sqrt(6 / sum(joined.shape)), rel=0.02)


@pytest.mark.slow
def test_a_saved_night_model_shows_its_attention_and_its_layers(sleepeegnet, tmp_path):
    build_night_model(sleepeegnet).save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    maps = attention_maps(loaded, EPOCHS[:4])
    np.testing.assert_allclose(maps.sum(axis=2), np.ones((2, LENGTH)), rtol=1e-5)
    np.testing.assert_array_equal(maps, attention_maps(sleepeegnet, EPOCHS[:4]))
    assert loaded.get_layer("small_1").kernel.shape == (50, 1, 8)
    assert build_teacher_forced(loaded).output_shape == (None, LENGTH, 5)


def test_attention_maps_need_a_decoder(cnn):
    with pytest.raises(ValueError, match="no attention decoder"):
        attention_maps(cnn, EPOCHS)
