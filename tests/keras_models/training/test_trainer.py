"""These also hold the two places where we reach into private parts of Keras."""

import random

import numpy as np
import pytest

from keras_models.training.seeding import private_seeds, set_seed
from keras_models.training.trainer import Trainer, adam

# isort: split
import keras


def test_many_steps_a_call_with_fused_adam_equal_keras_fit():
    rng = np.random.default_rng(0)
    inputs, stages = rng.normal(size=(6, 20, 3)).astype(np.float32), rng.integers(5, size=(6, 20))
    ours = keras.Sequential([keras.Input((3,)), keras.layers.Dense(5, "softmax", kernel_regularizer="l2")])
    stock = keras.models.clone_model(ours)
    stock.set_weights(ours.get_weights())
    loss = Trainer(ours, adam(1e-2)).run(inputs, stages)
    stock.compile(keras.optimizers.Adam(1e-2, epsilon=1e-8), "sparse_categorical_crossentropy")
    history = stock.fit(inputs.reshape(-1, 3), stages.ravel(), batch_size=20, shuffle=False, verbose=0)
    assert loss == pytest.approx(history.history["loss"][0], rel=1e-5)
    for found, expected in zip(ours.get_weights(), stock.get_weights(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_private_seeds_are_not_disturbed_by_pythons_shared_generator():
    def first_weights(*, seed, disturb):
        with private_seeds():
            set_seed(seed)
            if disturb:
                random.random()
            return keras.initializers.RandomNormal()((4,)).numpy().tolist()

    assert first_weights(seed=1, disturb=True) == first_weights(seed=1, disturb=False)
    assert first_weights(seed=1, disturb=False) != first_weights(seed=2, disturb=False)
