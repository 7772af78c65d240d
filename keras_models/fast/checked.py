"""A fast path is used only after it has given what the model's own `call` gives."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_models.fast.dropout import Drop, drop_as_layer, drop_by_hash
from keras_models.training.trainer import Trainer

TOLERANCE = 2e-3  # of each gradient's length. Rounding gives about 1e-5, and more where a ReLU is near zero.


class CheckedTrainer(Trainer):
    """Takes a fast path if that matches the model on the first batch, and trains through the model if not.

    So whoever edits a layer trains what they wrote. On a GPU the model itself is always used.
    """

    is_fast: bool | None = None  # None until the first batch

    def fast_gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[Any]:
        """As `gradients`, by the fast path, with the masks that the model's Dropout layers would draw."""
        raise NotImplementedError

    def gradients(self, forward: Callable[[], tf.Tensor], targets: np.ndarray) -> list[Any]:
        """The output, then the gradient of each weight."""
        with tf.GradientTape() as tape:
            outputs = forward()
            loss = self.loss(targets, outputs) + sum(self.model.losses)
        weights = [weight.value for weight in self.model.trainable_variables]
        return [outputs, *tape.gradient(loss, weights, unconnected_gradients="zero")]

    def check(self, inputs: np.ndarray, targets: np.ndarray) -> bool:
        """Whether to take the fast path, as the first of these batches shows."""
        if self.is_fast is None:
            self.is_fast = not tf.config.get_visible_devices("GPU") and self._matches(inputs[0], targets[0])
        return self.is_fast

    def _matches(self, inputs: np.ndarray, targets: np.ndarray) -> bool:
        plain = self._probe(lambda: self.gradients(lambda: self.model(inputs, training=True), targets))
        try:
            fault = self._find_difference(self._probe(lambda: self.fast_gradients(inputs, targets)), plain)
        except Exception as error:  # an edited model may lack anything that the fast path reads
            fault = f"{type(error).__name__}: {error}".partition("\n")[0]
        if fault:
            warnings.warn(
                f"The fast way to train {self.model.name} does not match its layers ({fault}). "
                "Training takes the plain path through the layers, which is slower.",
                stacklevel=4,
            )
        return not fault

    def _probe(self, compute: Callable[[], list[Any]]) -> list[np.ndarray]:
        """Weights and dropout's random state are left as they were."""
        before = [variable.numpy() for variable in self.model.variables]
        try:
            for weight in self.model.trainable_variables:
                if not weight.numpy().any():  # zeros would hide all that comes before them
                    weight.assign(np.random.default_rng(0).normal(0, 0.01, weight.shape))
            return [np.array(each) for each in compute()]
        finally:
            for variable, value in zip(self.model.variables, before, strict=True):
                variable.assign(value)

    def _find_difference(self, fast: list[np.ndarray], plain: list[np.ndarray]) -> str | None:
        names = [
            "the output",
            *(f"the gradient of {weight.path}" for weight in self.model.trainable_variables),
        ]
        floor = 1e-3 * max(np.linalg.norm(gradient) for gradient in plain[1:])
        for name, found, expected in zip(names, fast, plain, strict=True):
            allowed = TOLERANCE * max(np.linalg.norm(expected), floor)
            if np.isfinite(allowed) and not np.linalg.norm(found - expected) <= allowed:
                return f"{name} differs"
        return None


class FastCallTrainer(CheckedTrainer):
    """A fast path that replaces the model's `call`. The loss, the penalties and the optimiser stay."""

    def fast_call(self, inputs: tf.Tensor, drop: Drop) -> tf.Tensor:
        """The model's output for a batch of known shape. `drop(layer, tensor)` applies a Dropout layer."""
        raise NotImplementedError

    def fast_gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[Any]:
        return self.gradients(lambda: self.fast_call(tf.constant(inputs), drop_as_layer), targets)

    def apply(self, inputs: Any, *, training: bool) -> Any:
        if not self.is_fast:
            return super().apply(inputs, training=training)
        return self.fast_call(inputs, drop_by_hash if training else lambda layer, tensor: tensor)

    def run(self, inputs: Any, targets: Any) -> float:
        self.check(inputs, targets)
        return super().run(inputs, targets)
