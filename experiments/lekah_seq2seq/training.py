"""The CNN, the loss, the optimiser and the training loop, as the settings of one variant choose them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.harness.training import Schedule
from experiments.scoring import agreement
from preprocessing.stages import UNSCORED

if TYPE_CHECKING:
    import keras

    from experiments.harness.epochs import Forward
    from experiments.harness.fold import Fold
    from experiments.lekah_seq2seq.sequence_batches import SequenceBatches
    from experiments.lekah_seq2seq.settings import Settings


def build_cnn(settings: Settings) -> keras.Model:
    from keras_models.networks import build_two_branch_cnn

    return build_two_branch_cnn(
        first_filters=settings.first_filters, filters=settings.filters, dropout=settings.dropout
    )


def build_loss(model: keras.Model, settings: Settings) -> Callable[[Any, Any], Any]:
    """The chosen loss, plus l2 times half the sum of squares of every weight but the biases."""
    import keras
    import tensorflow as tf

    from keras_models.losses import BalancedCrossEntropy, MeanFalseError, StageSquaredError

    loss = {
        "mse": StageSquaredError(),
        "mfe": MeanFalseError(),
        "msfe": MeanFalseError(squared=True),
        "cross-entropy": keras.losses.SparseCategoricalCrossentropy(ignore_class=UNSCORED),
        "balanced-cross-entropy": BalancedCrossEntropy(sequence_epochs=settings.sequence_epochs),
    }[settings.loss]
    if not settings.l2:
        return loss
    kernels = [weight for weight in model.trainable_weights if weight.name != "bias"]
    return lambda stages, outputs: loss(stages, outputs) + settings.l2 * sum(map(tf.nn.l2_loss, kernels))


def build_optimiser(model: keras.Model, settings: Settings, steps: int) -> keras.optimizers.Optimizer:
    from keras import ops, optimizers

    rate = settings.learning_rate
    if settings.cosine_decay:
        rate = optimizers.schedules.CosineDecay(rate, steps)
    if settings.optimiser == "adam":
        return optimizers.Adam(rate, global_clipnorm=settings.clip_norm)
    rmsprop = optimizers.RMSprop(rate, rho=0.9, epsilon=1e-10, global_clipnorm=settings.clip_norm)
    rmsprop.build(model.trainable_variables)
    for variable in rmsprop.variables:
        if variable.name.endswith("velocity"):  # the running mean of the squared gradient
            variable.assign(ops.full(variable.shape, settings.rmsprop_start))
    return rmsprop


def count_steps(sequences: int, settings: Settings) -> int:
    steps = -(-settings.passes * sequences // settings.batch_sequences)
    return min(steps, settings.max_steps or steps)


def build_schedule(steps: int, validations: int, patience: int | None = None) -> Schedule:
    return Schedule(steps=steps, check_every=-(-steps // validations), steps_per_call=10, patience=patience)


def fit(
    fold: Fold, name: str, model: keras.Model, predict: Forward, batches: SequenceBatches, settings: Settings
) -> None:
    """Train `model`, and keep the weights with which `predict`, which sees no label, validates best."""
    from keras_models.training.recurrent_trainer import RecurrentTrainer

    def draw(rng: np.random.Generator, steps: range) -> tuple[Any, np.ndarray]:
        drawn = [batches.draw(step, settings.batch_sequences) for step in steps]
        epochs, stages = map(np.stack, zip(*drawn, strict=True))
        if len(model.output_shape) == 2:  # it reads single epochs
            return epochs.reshape(len(steps), -1, epochs.shape[-1]), stages.reshape(len(steps), -1)
        if len(model.inputs) == 1:
            return epochs, stages
        shown = np.where(rng.random(stages.shape) < settings.label_dropout, UNSCORED, stages)
        return (epochs, shown), stages

    def score() -> float:
        predicted = fold.validation.map_stretches(predict).argmax(axis=1)
        return float(agreement.macro_f1(agreement.confusion_matrix(fold.validation.stages, predicted)))

    steps = count_steps(batches.sequences, settings)
    trainer = RecurrentTrainer(model, build_optimiser(model, settings, steps), build_loss(model, settings))
    fold.fit(name, trainer, draw, build_schedule(steps, settings.validations, settings.patience), score=score)
