"""Training of one RBM by contrastive divergence."""

from typing import Any

import keras
from keras import ops

from keras_models.layers.features.rbm import RBM
from keras_models.training.trainer import Trainer


class RBMTrainer(Trainer):
    """CD-1 with the defaults of Wulsin's DBN Toolbox. A step's loss is its reconstruction error.

    The momentum is 0.5 for the first `gentle_steps`, and 0.9 after them. Targets are ignored.
    """

    def __init__(
        self, rbm: RBM, *, gentle_steps: int, learning_rate: float = 0.05, weight_decay: float = 2e-4
    ) -> None:
        optimizer = keras.optimizers.SGD(learning_rate, momentum=0.9)
        optimizer.build(rbm.weights)  # the visible bias too, which back-propagation leaves alone
        super().__init__(rbm, optimizer)
        self.gentle_steps = gentle_steps
        # The toolbox multiplies the kernel's decay by the learning rate, and not the two biases'.
        self.decays = (weight_decay, weight_decay / learning_rate, weight_decay / learning_rate)

    def step(self, inputs: Any, targets: Any) -> Any:
        # Keras's momentum is a constant, so the velocities are damped ahead of it.
        damping = ops.where(self.optimizer.iterations < self.gentle_steps, 0.5 / self.optimizer.momentum, 1.0)
        for velocity in self.optimizer.momentums:
            velocity.assign(velocity * damping)
        directions, reconstruction = self.model.contrastive_divergence(inputs)
        terms = zip(self.decays, self.model.weights, directions, strict=True)
        gradients = [decay * weight - direction for decay, weight, direction in terms]
        self.optimizer.apply(gradients, self.model.weights)
        return ops.mean(ops.square(inputs - reconstruction))
