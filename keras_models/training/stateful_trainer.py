"""Training with recurrent state that carries from one batch to the next."""

from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf

from keras_models.night_model import walk_layers
from keras_models.training.trainer import Loss, Trainer


class StatefulTrainer(Trainer):
    """Trains a model whose RNNs were built with `stateful=True`. No gradient flows between batches.

    The inputs of a step are a pair: the batch, and whether its rows begin new sequences, in which case the
    states start at zero. The states are saved with a checkpoint.

    Args:
        model: The network.
        optimizer: For all weights but those of `layer_optimizers`.
        loss: From targets and outputs to a number.
        clip_norm: The largest norm of all gradients together.
        layer_optimizers: By name, the layers that have an optimiser, and so a learning rate, of their own.
    """

    def __init__(
        self,
        model: keras.Model,
        optimizer: keras.optimizers.Optimizer,
        loss: Loss,
        *,
        clip_norm: float,
        layer_optimizers: Mapping[str, keras.optimizers.Optimizer] | None = None,
    ) -> None:
        super().__init__(model, optimizer, loss)
        self.clip_norm = clip_norm
        stateful = [layer for layer in walk_layers(model) if getattr(layer, "stateful", False)]
        self.states = [state for layer in stateful for state in layer.states]
        self._groups = [
            (own, model.get_layer(name).trainable_variables) for name, own in (layer_optimizers or {}).items()
        ]
        for own, weights in self._groups:
            own.build(weights)
        taken = {id(weight) for _, weights in self._groups for weight in weights}
        self._groups.append(
            (optimizer, [each for each in model.trainable_variables if id(each) not in taken])
        )

    @property
    def variables(self) -> list[keras.Variable]:
        moments = [variable for optimizer, _ in self._groups for variable in optimizer.variables]
        return [*self.model.variables, *self.states, *moments]

    def step(self, inputs: Any, targets: Any) -> Any:
        batch, begins = inputs
        for state in self.states:
            state.assign(tf.where(begins, tf.zeros_like(state), state))
        weights = [weight for _, group in self._groups for weight in group]
        # As in RecurrentTrainer, the loops stay While ops.
        with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"):
            with tf.GradientTape() as tape:
                loss = self.loss(targets, self.apply(batch, training=True)) + sum(self.model.losses)
            gradients = tape.gradient(loss, weights)
        clipped = iter(tf.clip_by_global_norm(gradients, self.clip_norm)[0])
        for optimizer, group in self._groups:
            optimizer.apply([next(clipped) for _ in group], group)
        return loss
