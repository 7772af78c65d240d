"""Each fast path is held to the plain layers, with dropout, and gives way to them when they differ."""

import numpy as np
import pytest

from keras_models.fast import choice, gru, product
from keras_models.fast.dropout import drop_by_hash, hashed_mask
from keras_models.fast.path import output_and_gradients
from keras_models.fast.sparse import sparse_product
from keras_models.layers import AttentionPooling, FilterBank, OneMaxPooling
from keras_models.networks import build_attention_rnn, build_filter_bank_dnn, build_one_max_cnn
from keras_models.trainer import Trainer, adam

# isort: split
import keras
import tensorflow as tf

pytestmark = pytest.mark.slow  # Numba compiles each loop first

SMALL_RNN = {"frames": 6, "bands": 6, "units": 7, "attention_size": 5}
PATHS = {
    "cnn": (build_one_max_cnn, {"bands": 11, "filters": 40}),
    "rnn": (build_attention_rnn, SMALL_RNN),
    "later-rnn": (
        build_attention_rnn,
        {**SMALL_RNN, "project": False, "dropout_between_layers": False},
    ),
    "bank": (build_filter_bank_dnn, {"units": (128, 64, 30), "as_author": True}),
}
each_network = pytest.mark.parametrize("path", ["cnn", "rnn", "bank"])


def make(path, *, optimizer=None, **changes):
    """A trainer, and three batches of 70, which fill no block or tile exactly."""
    keras.utils.set_random_seed(0)
    build, sizes = PATHS[path]
    model, rng = build(**sizes | changes), np.random.default_rng(0)
    batches = rng.normal(size=(3, 70, *model.input_shape[1:])).astype("f4"), rng.integers(5, size=(3, 70))
    return Trainer(model, optimizer or adam(1e-3)), batches


def speed_up(trainer, batches, steps=10**6):
    """Whether the trainer then takes a fast path."""
    choice.speed_up(trainer, steps=steps, draw=lambda: batches)
    return bool(trainer.fast_call or trainer.fast_run)


@pytest.mark.parametrize("path", PATHS)
def test_with_dropout_the_output_and_gradients_equal_the_plain_layers(path):
    trainer, ((inputs, *_), (stages, *_)) = make(path, dropout=0.3)
    start = [variable.numpy() for variable in trainer.model.variables]
    plain = output_and_gradients(trainer, lambda: trainer.model(inputs, training=True), stages)
    assert not np.allclose(plain[0], trainer.model(inputs), atol=1e-3)
    for variable, value in zip(trainer.model.variables, start, strict=True):
        variable.assign(value)
    for found, expected in zip(choice.load_path(trainer).gradients(inputs, stages), plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@each_network
def test_training_and_validation_end_where_keras_fit_ends(path):
    trainer, (inputs, stages) = make(path, dropout=0)
    assert speed_up(trainer, (inputs, stages))
    stock = keras.models.clone_model(trainer.model)
    stock.set_weights(trainer.model.get_weights())
    losses = trainer.run(inputs[:1], stages[:1]), trainer.run(inputs[1:], stages[1:])
    stock.compile(keras.optimizers.Adam(1e-3, epsilon=1e-8), "sparse_categorical_crossentropy")
    history = stock.fit(np.concatenate(inputs), stages.ravel(), batch_size=70, shuffle=False, verbose=0)
    assert np.average(losses, weights=[1, 2]) == pytest.approx(history.history["loss"][0], rel=1e-4)
    for found, expected in zip(trainer.model.get_weights(), stock.get_weights(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(trainer.predictor(70)(inputs[0, :9]), stock(inputs[0, :9]), atol=1e-3)


def test_the_banks_own_adam_follows_the_decay_and_the_boost():
    moves = []
    for plain in (False, True):
        optimizer = adam(1e-3, decay_steps=4, boosts={"logits": 30})
        trainer, batches = make("bank", optimizer=optimizer, dropout=0)
        assert plain or speed_up(trainer, batches)
        start = trainer.model.get_weights()
        trainer.run(*batches)
        moves.append([now - before for now, before in zip(trainer.model.get_weights(), start, strict=True)])
    for fast, plain in zip(*moves, strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-4)
    farthest = 1e-3 * sum((1 + np.cos(np.pi * step / 4)) / 2 for step in range(3))
    assert [np.abs(move).max() for move in moves[0][:2]] == pytest.approx([30 * farthest, farthest], rel=0.02)


@each_network
def test_training_from_a_checkpoint_draws_the_same_masks_as_unbroken_training(path):
    unbroken, batches = make(path)
    assert speed_up(unbroken, batches)
    unbroken.run(*batches)
    resumed, _ = make(path)
    assert speed_up(resumed, batches)
    for variable, stored in zip(resumed.variables, unbroken.variables, strict=True):
        variable.assign(stored.numpy())
    assert resumed.run(*batches) == unbroken.run(*batches)


@pytest.mark.parametrize(
    ("path", "layer"), [("cnn", OneMaxPooling), ("rnn", AttentionPooling), ("bank", FilterBank)]
)
def test_an_edited_layer_is_trained_as_it_was_written_with_a_notice(path, layer, monkeypatch):
    written = layer.call
    monkeypatch.setattr(layer, "call", lambda self, inputs: written(self, 0.9 * inputs))
    (trainer, batches), (plain, _) = make(path), make(path)
    with pytest.warns(UserWarning, match="plain path"):
        assert not speed_up(trainer, batches)
    assert trainer.run(*batches) == plain.run(*batches)


@pytest.mark.parametrize("path", ["cnn", "bank"])
def test_another_kind_of_dropout_takes_the_plain_path(path):
    trainer, batches = make(path)
    trainer.model.layers[-2].noise_shape = (None, 1)
    with pytest.warns(UserWarning, match="not a plain Dropout"):
        assert not speed_up(trainer, batches)


def test_weights_that_start_at_zero_do_not_hide_an_edit():
    trainer, batches = make("bank", as_author=False)
    trainer.model.layers[2].activation = keras.activations.tanh
    with pytest.warns(UserWarning, match="plain path"):
        assert not speed_up(trainer, batches)
    assert not trainer.model.layers[-1].kernel.numpy().any()


@pytest.mark.parametrize("option", [{"amsgrad": True}, {"weight_decay": 0.1}, {"global_clipnorm": 1}])
def test_the_banks_own_adam_gives_way_to_an_option_that_it_lacks(option):
    trainer, batches = make("bank", optimizer=keras.optimizers.Adam(**option))
    with pytest.warns(UserWarning, match="not plain Adam"):
        assert not speed_up(trainer, batches)


def test_a_short_training_and_a_subclass_get_the_plain_layers():
    trainer, batches = make("cnn")
    assert not speed_up(trainer, batches, steps=100)
    own_kind = type("OwnTrainer", (Trainer,), {})
    assert not speed_up(own_kind(trainer.model, adam(1e-3)), batches)


def test_a_gpu_gets_the_plain_layers(monkeypatch):
    trainer, batches = make("cnn")
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: ["a GPU"])
    assert not speed_up(trainer, batches)


@pytest.mark.parametrize("shape", [(64, 64, 64), (200, 129, 128), (67, 203, 192), (70, 20, 64), (70, 64, 65)])
def test_the_sparse_product_is_the_product(shape):
    rng = np.random.default_rng(0)
    left, right = np.maximum(0, rng.standard_normal(shape[:2], "f4")), rng.standard_normal(shape[1:], "f4")
    for order in "CF":
        found = sparse_product(np.array(left, order=order), np.array(right, order=order))
        np.testing.assert_allclose(found, left @ right, atol=1e-4)


def test_the_vectorised_tanh_is_as_exact_as_float32():
    points = np.concatenate([np.linspace(-12, 12, 2001), [1e-6, -1e30, np.inf]]).astype("f4")
    np.testing.assert_allclose([gru._tanh(x) for x in points], np.tanh(points.astype(float)), rtol=5e-7)


def test_hashed_dropout_has_the_layers_rate_and_independent_masks():
    ones, layer = tf.ones((300, 400)), keras.layers.Dropout(0.2, seed=1)
    first, second = (drop_by_hash(layer, ones).numpy() for _ in range(2))
    assert set(np.unique(first)) == set(np.unique(layer(ones, training=True)))
    assert first.mean() == pytest.approx(1, abs=0.005)
    steps = [hashed_mask(first.shape, 0.2, 1, 0, step) for step in range(2)]
    pairs = [(first, second), (first, np.roll(first, 1, axis=0)), (first, np.roll(first, 1, axis=1)), steps]
    for one, other in pairs:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.01
    np.testing.assert_array_equal(drop_by_hash(keras.layers.Dropout(0.2, seed=1), ones), first)


@pytest.mark.parametrize("shape", [(1, 1, 64), (7, 300, 128), (245, 513, 64), (13, 60, 100), (5, 300, 100)])
def test_the_product_for_avx512_equals_numpys_in_every_layout(shape, monkeypatch):
    monkeypatch.setattr(product, "HAS_AVX512", True)  # other processors give the same, only slowly
    rows, depth, columns = shape
    rng = np.random.default_rng(0)
    left = rng.standard_normal((rows, 2 * depth), np.float32)[:, depth:]
    right = rng.standard_normal((depth, 2 * columns), np.float32)[:, columns:]
    expected = left.astype(float) @ right
    for pair in [(left, right), (np.asfortranarray(left), right.copy()), (left, np.asfortranarray(right))]:
        out = np.full((rows, columns), np.nan, np.float32)
        np.testing.assert_allclose(product.product(*pair, out=out), expected, atol=1e-3)
        np.testing.assert_allclose(product.multiplier(pair[1])(pair[0]), expected, atol=1e-3)
