"""Training steps, many to a call, so that Python and TensorFlow's dispatch cost next to nothing."""

from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.adam import FusedAdam

Loss = Callable[[Any, Any], Any]


def cross_entropy(stages: Any, probabilities: Any) -> Any:
    """Mean cross-entropy. Keras takes the logits from behind a softmax, so this is stable."""
    return keras.ops.mean(keras.losses.sparse_categorical_crossentropy(stages, probabilities))


def adam(
    learning_rate: float, *, decay_steps: int | None = None, boosts: Mapping[str, float] | None = None
) -> keras.optimizers.Optimizer:
    """Adam with TensorFlow 1's epsilon of 1e-8.

    Args:
        learning_rate: The rate at the start.
        decay_steps: If given, the rate falls to zero along a cosine, over so many training steps.
        boosts: Names of weights, each with a factor for its learning rate.

    Returns:
        An optimiser for `Trainer` or for `compile`.

    Example:
        >>> float(adam(0.5, decay_steps=100).learning_rate)
        0.5
    """
    rate = (
        keras.optimizers.schedules.CosineDecay(learning_rate, decay_steps) if decay_steps else learning_rate
    )
    return FusedAdam(rate, epsilon=1e-8, boosts=boosts)


class Trainer:
    """Minimises `loss(targets, model(inputs))` plus the model's own penalties.

    A subclass may override `step` to learn in another way, or `apply` to compute the model faster.

    Args:
        model: A built Keras model.
        optimizer: Any Keras optimiser.
        loss: From the targets and the model's output to one number. The default takes stages as integers.

    Example:
        >>> model = keras.Sequential([keras.Input((2,)), keras.layers.Dense(2, "softmax")])
        >>> inputs, stages = np.tile(np.eye(2, dtype="float32"), (50, 1, 1)), np.tile([0, 1], (50, 1))
        >>> loss = Trainer(model, adam(0.1)).run(inputs, stages)  # 50 training steps, each on 2 examples
        >>> model(inputs[0]).numpy().argmax(axis=1).tolist()
        [0, 1]
    """

    def __init__(
        self,
        model: keras.Layer,
        optimizer: keras.optimizers.Optimizer,
        loss: Loss = cross_entropy,
    ) -> None:
        self.model, self.optimizer, self.loss = model, optimizer, loss
        optimizer.build(model.trainable_variables)
        self._graph: Callable[..., Any] | None = None

    @property
    def variables(self) -> list[keras.Variable]:
        """All that training changes: weights, dropout's random state and the optimiser's moments."""
        return [*self.model.variables, *self.optimizer.variables]

    def apply(self, inputs: Any, *, training: bool) -> Any:
        return self.model(inputs, training=training)

    def predictor(self, batch: int) -> Callable[[np.ndarray], np.ndarray]:
        """Inference through `apply` on at most `batch` rows, which are padded so that one graph serves."""
        graph = tf.function(lambda rows: self.apply(rows, training=False), autograph=False)

        def predict(rows: np.ndarray) -> np.ndarray:
            padding = [(0, batch - len(rows))] + [(0, 0)] * (rows.ndim - 1)
            return graph(np.pad(rows, padding)).numpy()[: len(rows)]

        return predict

    def step(self, inputs: Any, targets: Any) -> Any:
        """Learn from one batch, and return its loss."""
        with tf.GradientTape() as tape:
            loss = self.loss(targets, self.apply(inputs, training=True)) + sum(self.model.losses)
        weights = self.model.trainable_variables
        self.optimizer.apply(tape.gradient(loss, weights), weights)
        return loss

    def run(self, inputs: Any, targets: Any) -> float:
        """Take a step for each batch of arrays (or tuples of them) `[steps, batch, ...]`; the mean loss."""
        if self._graph is None:
            signature = tf.nest.map_structure(
                lambda array: tf.TensorSpec((None, *array.shape[1:]), array.dtype), (inputs, targets)
            )
            self._graph = tf.function(self._loop, input_signature=signature, autograph=False)
        return float(self._graph(inputs, targets))

    def _loop(self, inputs: Any, targets: Any) -> Any:
        def advance(index: Any, total: Any) -> tuple[Any, Any]:
            batch = tf.nest.map_structure(lambda array: array[index], (inputs, targets))
            return index + 1, total + tf.cast(self.step(*batch), tf.float32)

        steps = tf.shape(tf.nest.flatten(inputs)[0])[0]
        _, total = tf.while_loop(lambda index, _: index < steps, advance, (0, 0.0), parallel_iterations=1)
        return total / tf.cast(steps, tf.float32)


def compile_forward(model: keras.Model) -> Callable[[np.ndarray], np.ndarray]:
    """Compile a model's inference once, for any number of rows. A call is much quicker than `predict`.

    Args:
        model: A model with one input. Later changes to its weights are followed.

    Returns:
        A function from an array of inputs to an array of outputs.

    Example:
        >>> forward = compile_forward(keras.Sequential([keras.Input((3,)), keras.layers.Dense(5)]))
        >>> forward(np.ones((7, 3))).shape
        (7, 5)
    """
    signature = [tf.TensorSpec((None, *model.input_shape[1:]), tf.float32)]
    graph = tf.function(lambda rows: model(rows, training=False), input_signature=signature, autograph=False)
    return lambda rows: graph(np.asarray(rows, np.float32)).numpy()
