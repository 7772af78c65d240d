"""What the `quick` and `smoke` presets do to any training, so that no paper's method has to say it."""

from dataclasses import replace

import keras

from experiments.harness.training import Schedule
from keras_models.trainer import Trainer


def shorten(
    schedule: Schedule, trainer: Trainer, *, max_steps: int | None = None, cosine_decay: bool = False
) -> Schedule:
    """The schedule with at most `max_steps`. With the defaults, which are every paper's, nothing changes.

    With `cosine_decay`, each of the trainer's learning rates then falls to zero by the last step.
    """
    if max_steps is not None and max_steps < schedule.steps:
        schedule = replace(schedule, steps=max_steps)
    if cosine_decay:
        for optimizer, _weights in trainer.groups:
            start = float(optimizer.learning_rate)
            optimizer.learning_rate = keras.optimizers.schedules.CosineDecay(start, schedule.steps)
    return schedule
