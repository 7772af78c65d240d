"""What a fast path is: another way to the gradients that a network's layers give."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.training.trainer import Trainer

TOLERANCE = 2e-3  # of each gradient's length. Rounding gives about 1e-5, and more where a ReLU is near zero.


class FastPath:
    """The fast path of one trainer."""

    tolerance = TOLERANCE

    def __init__(self, trainer: Trainer) -> None:
        self.trainer = trainer
        self.model = trainer.model

    def batch_to_check(self, inputs: Any, targets: Any) -> tuple[Any, Any]:
        """From a batch of the training, the one on which the path is compared with the layers."""
        return inputs, targets

    def gradients(self, inputs: Any, targets: Any) -> list[Any]:
        """As `output_and_gradients`, with the masks that the model's Dropout layers would draw."""
        raise NotImplementedError

    def install(self) -> None:
        """Make the trainer take this path."""
        raise NotImplementedError


def output_and_gradients(trainer: Trainer, forward: Callable[[], tf.Tensor], targets: Any) -> list[Any]:
    """The output of `forward`, then the gradient of the trainer's loss for each weight."""
    with tf.GradientTape() as tape:
        outputs = forward()
        loss = trainer.total_loss(targets, outputs)
    weights = [weight.value for weight in trainer.model.trainable_variables]
    return [outputs, *tape.gradient(loss, weights, unconnected_gradients="zero")]


@contextlib.contextmanager
def restoring(model: keras.Layer) -> Iterator[None]:
    """Weights and dropout's random state are left as they were."""
    before = [variable.numpy() for variable in model.variables]
    try:
        yield
    finally:
        for variable, value in zip(model.variables, before, strict=True):
            variable.assign(value)


def find_difference(fast: list[Any], plain: list[Any], tolerance: float = TOLERANCE) -> int | None:
    """In two lists of an output and its gradients, the first place that differs by more than rounding."""
    floor = 1e-3 * max(np.linalg.norm(gradient) for gradient in plain[1:])
    for place, (found, expected) in enumerate(zip(fast, plain, strict=True)):
        allowed = tolerance * max(np.linalg.norm(expected), floor)
        if np.isfinite(allowed) and not np.linalg.norm(found - expected) <= allowed:
            return place
    return None
