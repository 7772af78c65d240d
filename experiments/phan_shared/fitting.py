"""`fold.fit` for Phan's networks, with the options that are in neither paper.

They are `quick`'s short cuts and the choices of the author's later code. With `--preset paper` all are off.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.short_cuts import shorten
from experiments.harness.training import Batches, Schedule
from experiments.harness.validation import ValidationAccuracy
from experiments.phan_shared.settings import PhanSettings
from keras_models.trainer import Trainer, adam
from keras_models.training.trainer import Loss
from preprocessing.stages import STAGES

BANK_CURVE_POINTS = 15
MOST_STEPS_BETWEEN_POINTS = 5000
BANK_STEPS_PER_CALL = 100


@dataclass(frozen=True, kw_only=True)
class Images:
    """What a classifier is fitted to: a fold's time-frequency images X, each `[T frames, M bands]`."""

    train: Epochs
    validation: Epochs
    test: Epochs
    z_scored_filters: np.ndarray  # [F, M]: what a decibel more in a bin adds to each band of an image
    front_end: keras.Model  # makes the same images from raw epochs, in a saved model


def fit_classifier(
    fold: Fold,
    name: str,
    trainer: Trainer,
    batches: Batches,
    schedule: Schedule,
    images: Images,
    settings: PhanSettings,
) -> None:
    """Train, and keep the weights with the best accuracy on the validation images."""
    schedule = replace(schedule, patience=settings.patience)
    schedule = shorten(schedule, trainer, max_steps=settings.max_steps, cosine_decay=settings.cosine_decay)
    if settings.loss == "sum":
        trainer.loss = _summed(trainer.loss)
    if any(settings.jitter_db):
        batches = _add_jitter(batches, images.z_scored_filters, settings.jitter_db)

    # Balanced batches teach the network that every stage is equally common. A prior corrects for that.
    counts = np.bincount(images.train.stages, minlength=len(STAGES))
    prior = (counts + 1.0) ** settings.prior_weight
    accuracy = ValidationAccuracy(trainer, images.validation, batch=settings.batch_size, prior=prior)
    fold.fit(name, trainer, batches, schedule, score=accuracy)
    trainer.model.get_layer("softmax").bias.assign_add(np.log(prior / prior.max()))


def fit_bank_dnn(
    fold: Fold, trainer: Trainer, batches: Batches, steps: int, *, trained_on: Epochs, settings: PhanSettings
) -> None:
    """Train, and keep the last weights. Both papers, and all runs on the same epochs, share the result."""
    if settings.bank_boost != 1:
        boosted = adam(settings.bank_learning_rate, boosts={"logits": settings.bank_boost})
        trainer = Trainer(trainer.model, boosted, trainer.loss)
    schedule = Schedule(steps=steps, check_every=steps, steps_per_call=BANK_STEPS_PER_CALL)
    schedule = shorten(
        schedule, trainer, max_steps=settings.bank_max_steps, cosine_decay=settings.cosine_decay
    )
    spacing = min(math.ceil(schedule.steps / BANK_CURVE_POINTS), MOST_STEPS_BETWEEN_POINTS)
    fold.fit("filter-bank", trainer, batches, replace(schedule, check_every=spacing), shared=trained_on)


def _summed(mean_loss: Loss) -> Loss:
    def loss(stages: Any, probabilities: Any) -> Any:
        return stages.shape[0] * mean_loss(stages, probabilities)

    return loss


def _add_jitter(batches: Batches, filters: np.ndarray, sizes_db: tuple[float, ...]) -> Batches:
    """Each spectrum gets random multiples of cosines over frequency: a gain, a tilt, then ripples."""
    curves = []
    for half_cycles, size_db in enumerate(sizes_db):
        phases = np.linspace(0, half_cycles * np.pi, len(filters))
        curves.append(size_db * np.cos(phases))
    changes_of_bands = np.array(curves, np.float32) @ filters

    def jittered(rng: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
        images, stages = batches(rng, steps)
        multiples = rng.standard_normal((*stages.shape, len(curves)), np.float32)
        images += (multiples @ changes_of_bands)[:, :, None]  # the same in every frame
        return images, stages

    return jittered
