"""Training by a few line searches on each batch, as deep belief networks were first fine-tuned."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy.optimize import minimize

from keras_models.training.cross_entropy import cross_entropy
from keras_models.training.trainer import Loss, Trainer

LINE_SEARCHES = 3


class ConjugateGradientTrainer(Trainer):
    """A training step is three line searches of Polak and Ribière's method. It needs no learning rate."""

    def __init__(self, model: keras.Model, loss: Loss = cross_entropy) -> None:
        super().__init__(model, keras.optimizers.SGD(), loss)  # the optimiser is never applied
        self._loss_and_gradient = tf.function(self._differentiate, autograph=False)

    def run(self, inputs: Any, targets: Any) -> float:
        """Take a step for each batch of `[steps, batch, ...]`; the mean loss after the steps."""
        flat = np.concatenate([weight.numpy().ravel() for weight in self.model.trainable_variables])
        losses = []
        for batch in zip(tf.constant(inputs), tf.constant(targets), strict=True):
            options = {"maxiter": LINE_SEARCHES, "gtol": 0}
            found = minimize(
                self._evaluate, flat.astype(np.float64), batch, method="CG", jac=True, options=options
            )
            flat = found.x
            losses.append(found.fun)
        self._assign(tf.constant(flat, tf.float32))
        return float(np.mean(losses))

    def _evaluate(self, flat: np.ndarray, inputs: Any, targets: Any) -> tuple[float, np.ndarray]:
        loss, gradient = self._loss_and_gradient(flat.astype(np.float32), inputs, targets)
        return float(loss), gradient.numpy().astype(np.float64)

    def _differentiate(self, flat: Any, inputs: Any, targets: Any) -> tuple[Any, Any]:
        self._assign(flat)
        with tf.GradientTape() as tape:
            loss = self.loss(targets, self.model(inputs, training=True))
        gradients = tape.gradient(loss, self.model.trainable_variables)
        return loss, tf.concat([tf.reshape(gradient, [-1]) for gradient in gradients], axis=0)

    def _assign(self, flat: Any) -> None:
        weights = self.model.trainable_variables
        parts = tf.split(flat, [np.prod(weight.shape) for weight in weights])
        for weight, part in zip(weights, parts, strict=True):
            weight.assign(tf.reshape(part, weight.shape))
