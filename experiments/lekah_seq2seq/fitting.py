"""The optimiser and the schedule, and what `quick` adds so that it learns in minutes."""

import math
from dataclasses import replace

import keras
import numpy as np

from experiments.harness.fold import Fold
from experiments.harness.sampling import BalancedSampler
from experiments.harness.short_cuts import shorten
from experiments.harness.training import Schedule
from experiments.lekah_seq2seq.settings import Settings
from keras_models.networks import build_lekah_cnn, build_two_branch_cnn
from keras_models.trainer import Trainer
from preprocessing.stages import UNSCORED

STEPS_PER_CALL = 10


def build_optimiser(model: keras.Model, settings: Settings) -> keras.optimizers.Optimizer:
    """RMSProp with the constants of TensorFlow 1, in which SleepEEGNet was written, or else Adam."""
    if settings.optimiser == "adam":
        return keras.optimizers.Adam(settings.learning_rate, global_clipnorm=settings.clip_norm)
    rmsprop = keras.optimizers.RMSprop(
        settings.learning_rate, rho=0.9, epsilon=1e-10, global_clipnorm=settings.clip_norm
    )
    rmsprop.build(model.trainable_variables)
    for variable in rmsprop.variables:
        if variable.name.endswith("velocity"):  # the running mean of the squared gradient
            variable.assign(keras.ops.full(variable.shape, settings.rmsprop_start))
    return rmsprop


def plan_training(steps: int, trainer: Trainer, settings: Settings) -> Schedule:
    """The validations are spread evenly over the steps that are taken."""
    schedule = Schedule(
        steps=steps, check_every=steps, steps_per_call=STEPS_PER_CALL, patience=settings.patience
    )
    schedule = shorten(schedule, trainer, max_steps=settings.max_steps, cosine_decay=settings.cosine_decay)
    return replace(schedule, check_every=math.ceil(schedule.steps / settings.validations))


def hide_labels(stages: np.ndarray, rng: np.random.Generator, settings: Settings) -> np.ndarray:
    """In neither paper: with `label_dropout`, teacher forcing does not show every stage."""
    hidden = rng.random(stages.shape) < settings.label_dropout
    return np.where(hidden, UNSCORED, stages)


def start_pretrained(cnn: keras.Model, fold: Fold, settings: Settings) -> None:
    """In neither paper: with `pretraining_steps`, the CNN starts from weights that all variants share.

    They are learned on single epochs, equally many of each stage, by cross-entropy.
    """
    if not settings.pretraining_steps:
        return
    seed = fold.reseed("pretraining")
    pretrained = build_two_branch_cnn(
        first_filters=settings.first_filters, filters=settings.filters, dropout=settings.dropout
    )
    model = build_lekah_cnn(pretrained, dense_units=())
    batch_size = settings.batch_sequences * settings.sequence_epochs
    sampler = BalancedSampler(fold.train.stages, batch_size=batch_size, seed=seed)

    def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        positions = sampler.draw(steps)
        return fold.train.take(positions), fold.train.stages[positions].astype(np.int32)

    own = replace(settings, rmsprop_start=0.0, max_steps=None, patience=None)
    trainer = Trainer(model, build_optimiser(model, own))
    schedule = plan_training(settings.pretraining_steps, trainer, own)
    fold.fit("pretraining", trainer, batches, schedule, shared=fold.train)
    cnn.set_weights(pretrained.get_weights())
