"""The training step. Many steps go into one call, so that Python and TensorFlow's dispatch cost little."""

from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.fast.convolution import find_inference_stand_ins
from keras_models.fast.stand_in import call_with
from keras_models.training.cross_entropy import cross_entropy
from keras_models.training.precision import as_float32
from keras_models.training.sublayers import find_layers

Loss = Callable[[Any, Any], Any]


class Trainer:
    """Minimises `loss(targets, model(inputs))` plus the model's own penalties.

    A subclass may override `step` to learn in another way, or `apply` to compute the model in another way.

    Args:
        model: A built Keras model.
        optimizer: Any Keras optimiser.
        loss: From the targets and the model's output to one number. The default takes stages as integers.
        clip_norm: If given, the largest norm of all gradients together.
        carry_state: For a model whose RNNs have `stateful=True`. The inputs of a step are then a pair: the
            batch, and whether its rows begin new sequences, in which case the states start at zero.
            No gradient flows from one batch to the one before.
        layer_optimizers: By name, the layers that have an optimiser, and so a learning rate, of their own.

    Example:
        >>> model = keras.Sequential([keras.Input((2,)), keras.layers.Dense(2, "softmax")])
        >>> inputs = np.tile(np.eye(2, dtype="float32"), (50, 1, 1))  # 50 steps, each on 2 examples
        >>> stages = np.tile([0, 1], (50, 1))
        >>> loss = Trainer(model, keras.optimizers.Adam(0.1)).run(inputs, stages)
        >>> model(inputs[0]).numpy().argmax(axis=1).tolist()
        [0, 1]
    """

    def __init__(
        self,
        model: keras.Layer,
        optimizer: keras.optimizers.Optimizer,
        loss: Loss = cross_entropy,
        *,
        clip_norm: float | None = None,
        carry_state: bool = False,
        layer_optimizers: Mapping[str, keras.optimizers.Optimizer] | None = None,
    ) -> None:
        self.model = model
        self.optimizer = optimizer
        self.loss = loss
        self.clip_norm = clip_norm
        self.carry_state = carry_state
        self.states = _find_states(model) if carry_state else []
        self.groups = _share_out_weights(model, optimizer, layer_optimizers or {})

        # `keras_models.fast.choice.speed_up` may set these, before the first step.
        self.fast_call: Callable[..., Any] | None = None  # in place of the model's call
        self.fast_run: Callable[[Any, Any], float] | None = None  # in place of `run`
        self.compile_update = False  # whether XLA joins the optimisers' operations

        self._graph: Callable[..., Any] | None = None

    @property
    def variables(self) -> list[keras.Variable]:
        """All that training changes: weights, dropout's random state, carried states and moments."""
        moments = [variable for optimizer, _ in self.groups for variable in optimizer.variables]
        return [*self.model.variables, *self.states, *moments]

    def apply(self, inputs: Any, *, training: bool) -> Any:
        """The model's output for one batch."""
        if self.fast_call:
            return self.fast_call(inputs, training=training)
        return self.model(inputs, training=training)

    def total_loss(self, targets: Any, outputs: Any) -> Any:
        """The loss and the model's penalties, in float32 under mixed precision too."""
        loss = self.loss(targets, as_float32(outputs))
        return as_float32(loss) + sum(as_float32(self.model.losses))

    def step(self, inputs: Any, targets: Any) -> Any:
        """Learn from one batch, and return its loss."""
        if self.carry_state:
            inputs, begins = inputs
            for state in self.states:
                state.assign(tf.where(begins, tf.zeros_like(state.value), state.value))

        with tf.GradientTape() as tape:
            outputs = self.apply(inputs, training=True)
            loss = self.total_loss(targets, outputs)
        weights = [weight for _, group in self.groups for weight in group]
        gradients = tape.gradient(loss, weights)

        if self.compile_update:
            tf.function(self.update, jit_compile=True, autograph=False)(gradients)
        else:
            self.update(gradients)
        return loss

    def run(self, inputs: Any, targets: Any) -> float:
        """Take a step for each batch of arrays (or tuples of them) `[steps, batch, ...]`; the mean loss."""
        if self.fast_run:
            return self.fast_run(inputs, targets)
        if self._graph is None:
            signature = tf.nest.map_structure(_any_number_of_steps, (inputs, targets))
            self._graph = tf.function(self._loop, input_signature=signature, autograph=False)
        return float(self._graph(inputs, targets))

    def predictor(self, batch: int) -> Callable[[np.ndarray], np.ndarray]:
        """Inference through `apply` on at most `batch` rows, which are padded so that one graph serves."""
        graph = tf.function(lambda rows: as_float32(self.apply(rows, training=False)), autograph=False)

        def predict(rows: np.ndarray) -> np.ndarray:
            padding = [(0, batch - len(rows))] + [(0, 0)] * (rows.ndim - 1)
            outputs = graph(np.pad(rows, padding))
            return outputs.numpy()[: len(rows)]

        return predict

    def update(self, gradients: list[Any]) -> None:
        """Move the weights. The gradients are in the order of `groups`."""
        if self.clip_norm is not None:
            gradients, _ = tf.clip_by_global_norm(gradients, self.clip_norm)
        remaining = iter(gradients)
        for optimizer, weights in self.groups:
            optimizer.apply([next(remaining) for _ in weights], weights)

    def _loop(self, inputs: Any, targets: Any) -> Any:
        steps = tf.shape(tf.nest.flatten(inputs)[0])[0]

        def advance(index: Any, total: Any) -> tuple[Any, Any]:
            batch = tf.nest.map_structure(lambda array: array[index], (inputs, targets))
            # This affects tracing alone: an RNN's loop stays one While operation. If TensorFlow lowers a
            # large loop to switches, a second call fails with AlreadyExistsError (its issues 23780, 37740).
            with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"):
                loss = self.step(*batch)
            return index + 1, total + tf.cast(loss, tf.float32)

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

    @tf.function(input_signature=[tf.TensorSpec((None, *model.input_shape[1:]), tf.float32)], autograph=False)
    def graph(rows: tf.Tensor) -> tf.Tensor:
        return as_float32(call_with(find_inference_stand_ins(model), model, rows, training=False))

    def forward(rows: np.ndarray) -> np.ndarray:
        return graph(np.asarray(rows, np.float32)).numpy()

    return forward


def _any_number_of_steps(batches: np.ndarray) -> tf.TensorSpec:
    return tf.TensorSpec((None, *batches.shape[1:]), batches.dtype)


def _find_states(model: keras.Layer) -> list[keras.Variable]:
    stateful = [
        layer for layer in find_layers(model) if isinstance(layer, keras.layers.RNN) and layer.stateful
    ]
    if not stateful:
        raise ValueError(f'carry_state needs an RNN with stateful=True, and "{model.name}" has none.')
    return [state for layer in stateful for state in layer.states]


def _share_out_weights(
    model: keras.Layer,
    optimizer: keras.optimizers.Optimizer,
    layer_optimizers: Mapping[str, keras.optimizers.Optimizer],
) -> list[tuple[keras.optimizers.Optimizer, list[keras.Variable]]]:
    """Each optimiser, built, with the weights that it moves."""
    groups = []
    for name, own in layer_optimizers.items():
        weights = model.get_layer(name).trainable_variables
        own.build(weights)
        groups.append((own, weights))
    taken = {id(weight) for _, weights in groups for weight in weights}
    others = [weight for weight in model.trainable_variables if id(weight) not in taken]
    if not optimizer.built:
        optimizer.build(model.trainable_variables)
    return [*groups, (optimizer, others)]
