"""Fast paths that replace a model's `call`, with NumPy functions as operations of its graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from keras_models.fast.dropout import Drop, drop_as_layer, drop_by_hash, drop_nothing
from keras_models.fast.path import FastPath, output_and_gradients

Backward = Callable[[np.ndarray], Sequence[np.ndarray]]


class FastCall(FastPath):
    """A fast path that replaces the model's `call`. The loss, the penalties and the optimiser stay."""

    def call(self, inputs: tf.Tensor, drop: Drop) -> tf.Tensor:
        """The model's output for a batch of known shape. `drop(layer, tensor)` applies a Dropout layer."""
        raise NotImplementedError

    def gradients(self, inputs: Any, targets: Any) -> list[Any]:
        return output_and_gradients(
            self.trainer, lambda: self.call(tf.constant(inputs), drop_as_layer), targets
        )

    def install(self) -> None:
        self.trainer.fast_call = self._apply

    def _apply(self, inputs: tf.Tensor, *, training: bool) -> tf.Tensor:
        return self.call(inputs, drop_by_hash if training else drop_nothing)


def numpy_op(
    function: Callable[..., tuple[np.ndarray, Backward]],
    inputs: Sequence[Any],
    shape: Sequence[int | None],
    *,
    constants: Sequence[Any] = (),
) -> tf.Tensor:
    """`function(*inputs, *constants)` gives a float32 result of this shape, and its `backward`.

    `backward(the result's gradient)` gives the gradient of each input. It is kept in Python between the two
    passes, so what it needs is not copied into tensors. TensorFlow runs both in the order of the program.
    """
    backward: Backward

    def forward(*arrays: np.ndarray) -> np.ndarray:
        nonlocal backward
        result, backward = function(*arrays)
        return result

    @tf.custom_gradient
    def operation(*tensors: tf.Tensor) -> Any:
        def gradient(upstream: tf.Tensor) -> list[tf.Tensor]:
            found = tf.numpy_function(lambda up: list(backward(up)), [upstream], [tf.float32] * len(tensors))
            found = tf.nest.flatten(found)
            return [tf.ensure_shape(each, like.shape) for each, like in zip(found, tensors, strict=True)]

        result = tf.numpy_function(forward, [*tensors, *constants], tf.float32)
        return tf.ensure_shape(result, shape), gradient

    return operation(*map(tf.convert_to_tensor, inputs))
