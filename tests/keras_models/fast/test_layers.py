"""Each stand-in is held to the layer that it stands in for."""

from unittest import mock

import numpy as np
import pytest

from keras_models.fast import convolution
from keras_models.fast.choice import speed_up
from keras_models.fast.layers import find_stand_ins
from keras_models.fast.stand_in import call_with
from keras_models.layers import PeepholeLSTM
from keras_models.trainer import Trainer, compile_forward, sequence_cross_entropy

# isort: split
import keras
import tensorflow as tf

RNG = np.random.default_rng(0)


def assert_same_as_the_layers(model, inputs):
    """The output, the gradients of the input and of the weights, and all that a call changes."""
    inputs = tf.constant(inputs, tf.float32)
    stand_ins = find_stand_ins(model)
    assert stand_ins
    changing = [*model.non_trainable_variables, *getattr(model.layers[-1], "states", ())]
    start = [variable.numpy() for variable in changing]
    upstream = RNG.normal(size=(len(inputs), *model.output_shape[1:])).astype("f4")

    def differentiate(stand_ins):
        for variable, value in zip(changing, start, strict=True):
            variable.assign(value)
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            outputs = call_with(stand_ins, model, inputs, training=True)
        gradients = tape.gradient(outputs, [inputs, *model.trainable_variables], tf.constant(upstream))
        return [outputs, *gradients, *(variable.numpy() for variable in changing)]

    for found, expected in zip(differentiate(stand_ins), differentiate([]), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("samples", "width", "channels", "filters", "way"),
    [
        (63, 8, 60, 50, "convolve_by_spectra"),
        (15, 6, 60, 50, "convolve_by_spectra"),
        (9, 9, 60, 50, "convolve_by_spectra"),
        (101, 9, 60, 50, "convolve_by_spectra"),
        (96, 16, 60, 50, "convolve_by_spectra"),
        (100, 9, 2, 6, "convolve_folded"),
        (100, 6, 3, 2, "convolve_folded"),
        (100, 2, 3, 2, "convolve_folded"),
        (101, 9, 2, 6, None),
        (101, 2, 60, 50, None),
        (20, 3, 2, 6, None),
    ],
)
def test_a_convolution(samples, width, channels, filters, way, monkeypatch):
    for other in {"convolve_by_spectra", "convolve_folded"} - {way}:
        monkeypatch.delattr(convolution, other)
    layer = keras.layers.Conv1D(filters, width, padding="same", activation="elu", bias_initializer="normal")
    model = keras.Sequential([keras.Input((samples, channels)), layer])
    assert_same_as_the_layers(model, RNG.normal(size=(3, samples, channels)))


def test_compiled_inference_takes_the_spectra_and_gives_what_the_model_gives(monkeypatch):
    spy = mock.Mock(wraps=convolution.convolve_by_spectra)
    monkeypatch.setattr(convolution, "convolve_by_spectra", spy)
    model = keras.Sequential([keras.Input((20, 60)), keras.layers.Conv1D(50, 8, padding="same")])
    inputs = RNG.normal(size=(3, 20, 60))
    np.testing.assert_allclose(compile_forward(model)(inputs), model(inputs), atol=1e-4)
    assert spy.call_count == 1


def test_upsampling():
    model = keras.Sequential([keras.Input((4, 6)), keras.layers.UpSampling1D(3)])
    assert_same_as_the_layers(model, RNG.normal(size=(3, 4, 6)))


@pytest.mark.parametrize("shape", [(12, 6), (5, 6), (4, 40)])
def test_batch_normalisation_and_its_moving_statistics(shape):
    layer = keras.layers.BatchNormalization(
        momentum=0.5, gamma_initializer="normal", beta_initializer="normal"
    )
    assert_same_as_the_layers(keras.Sequential([keras.Input(shape), layer]), RNG.normal(2, 3, (3, *shape)))


@pytest.mark.slow
def test_a_stateful_lstm_with_masked_steps():
    lstm = PeepholeLSTM(128, return_sequences=True, stateful=True)
    model = keras.Sequential([keras.Input((5, 7), batch_size=3), keras.layers.Masking(), lstm])
    inputs = RNG.normal(size=(3, 5, 7))
    model(inputs)  # so that the states are not zero
    inputs[0, :2] = inputs[1, 2] = inputs[2, 3:] = 0
    assert_same_as_the_layers(model, inputs)


@pytest.mark.slow
def test_an_edited_lstm_a_subclass_and_other_options_get_no_stand_in(monkeypatch):
    lstm = PeepholeLSTM(128, return_sequences=True)
    written = type(lstm.cell).call
    monkeypatch.setattr(type(lstm.cell), "call", lambda cell, sums, states: written(cell, 0.9 * sums, states))
    layers = [
        type("OwnConvolution", (keras.layers.Conv1D,), {})(4, 5, padding="same"),
        keras.layers.Conv1D(4, 5, padding="causal"),
        keras.layers.Conv1D(4, 5, padding="same", dilation_rate=2),
        keras.layers.BatchNormalization(axis=1),
        lstm,
    ]
    assert find_stand_ins(keras.Sequential([keras.Input((8, 3)), *layers])) == []


@pytest.mark.slow
def test_training_ends_where_that_of_the_layers_does_and_leaves_them_as_they_were(monkeypatch):
    monkeypatch.setattr("keras_models.fast.choice._MANY_WEIGHTS", 1)
    inputs = RNG.normal(size=(3, 2, 10, 60)).astype("f4")
    stages = RNG.integers(5, size=(3, 2, 10))

    def train(steps):
        keras.utils.set_random_seed(0)
        layers = [
            keras.layers.Conv1D(50, 5, padding="same"),
            keras.layers.BatchNormalization(),
            PeepholeLSTM(128, return_sequences=True),
            keras.layers.Dense(5, "softmax"),
        ]
        model = keras.Sequential([keras.Input((10, 60)), *layers])
        trainer = Trainer(model, keras.optimizers.SGD(0.5, momentum=0.9), sequence_cross_entropy, clip_norm=1)
        speed_up(trainer, steps=steps, draw=lambda: (inputs, stages))
        assert bool(trainer.fast_call) == trainer.compile_update == (steps > 100)
        trainer.run(inputs, stages)
        assert not any({"call", "inner_loop"} & vars(layer).keys() for layer in layers)
        return model.get_weights()

    for fast, plain in zip(train(1000), train(3), strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-4)
