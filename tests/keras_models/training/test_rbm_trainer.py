import itertools

import numpy as np
from scipy.special import softmax

from keras_models.layers.features.rbm import RBM
from keras_models.training.rbm_trainer import RBMTrainer


def test_learns_a_small_known_distribution():
    """A mixture of two noisy patterns on 6 bits, few enough to normalise the machine exactly."""
    states = np.array(list(itertools.product([0, 1], repeat=6)), np.float32)
    patterns = np.array([[0.9, 0.9, 0.9, 0.1, 0.1, 0.1], [0.1, 0.1, 0.9, 0.9, 0.9, 0.1]])
    truth = np.array([0.7, 0.3]) @ np.where(states, patterns[:, None], 1 - patterns[:, None]).prod(axis=2)
    rbm = RBM(4, seed=0)
    rbm.build(states.shape)

    def divergence():
        kernel, hidden_bias, visible_bias = rbm.get_weights()
        learnt = softmax(states @ visible_bias + np.logaddexp(0, states @ kernel + hidden_bias).sum(axis=1))
        return truth @ np.log(truth / learnt)

    assert divergence() > 1
    batches = states[np.random.default_rng(0).choice(64, (3000, 200), p=truth)]
    RBMTrainer(rbm, gentle_steps=50, weight_decay=0).run(batches, np.zeros(3000))
    independent_bits = np.where(states, truth @ states, 1 - truth @ states).prod(axis=1)
    assert divergence() < truth @ np.log(truth / independent_bits) / 5  # not zero: CD-1 is biased


def test_momentum_rises_from_half_and_the_biases_decay_without_the_learning_rate():
    class Pushed(RBM):
        def contrastive_divergence(self, visible):
            return [np.ones(weight.shape, np.float32) for weight in self.weights], visible

    rbm = Pushed(1)
    rbm.build((None, 1))
    rbm.set_weights([np.full((1, 1), 2.0), np.ones(1), -np.ones(1)])
    trainer = RBMTrainer(rbm, gentle_steps=2, learning_rate=0.1, weight_decay=0.25)
    trainer.run(np.zeros((4, 1, 1), np.float32), np.zeros(4))

    weights, velocity = np.array([2.0, 1, -1]), 0
    for momentum in (0.5, 0.5, 0.9, 0.9):
        velocity = momentum * velocity + 0.1 - np.array([0.1 * 0.25, 0.25, 0.25]) * weights
        weights += velocity
    np.testing.assert_allclose([weight.item() for weight in rbm.get_weights()], weights, rtol=1e-5)
