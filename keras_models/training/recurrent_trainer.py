"""Training for networks that loop over time."""

from typing import Any

import tensorflow as tf

from keras_models.training.trainer import Trainer


class RecurrentTrainer(Trainer):
    """Keeps the network's loops as While ops, rather than letting TensorFlow lower them to switches.

    In a large lowered loop, its memory optimiser sums gradients in a temporary variable that is never freed,
    and the second call fails with AlreadyExistsError (TensorFlow issues 23780 and 37740).
    """

    def step(self, inputs: Any, targets: Any) -> Any:
        with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"):  # affects tracing alone
            return super().step(inputs, targets)
