"""What a fast path is: another way to the gradients that a network's layers give."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from keras_models.training.trainer import Trainer


class FastPath:
    """The fast path of one trainer."""

    def __init__(self, trainer: Trainer) -> None:
        self.trainer = trainer
        self.model = trainer.model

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
