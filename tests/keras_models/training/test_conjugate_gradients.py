import keras
import numpy as np

from keras_models.training.conjugate_gradients import ConjugateGradientTrainer


def test_it_reaches_the_least_squares_solution_without_a_learning_rate():
    rng = np.random.default_rng(0)
    inputs = rng.normal(0, [1, 3, 10], (200, 3)).astype(np.float32)
    targets = (inputs @ [[1], [-2], [0.5]] + rng.normal(4, 1, (200, 1))).astype(np.float32)
    model = keras.Sequential([keras.Input((3,)), keras.layers.Dense(1, kernel_initializer="zeros")])
    trainer = ConjugateGradientTrainer(model, keras.losses.MeanSquaredError())
    trainer.run(np.stack([inputs] * 20), np.stack([targets] * 20))
    solution = np.linalg.lstsq(np.c_[inputs, np.ones(200)], targets, rcond=None)[0]
    np.testing.assert_allclose(np.vstack(model.get_weights()), solution, atol=0.02)
