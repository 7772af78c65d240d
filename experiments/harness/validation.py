"""A validation score that stops counting as soon as a checkpoint cannot be the best."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.training import Schedule

if TYPE_CHECKING:
    from keras_models.training.trainer import Trainer

CURVE_POINTS = 30  # the learning curve has at least so many, if there are so many validations


class ValidationAccuracy:
    """The accuracy of a network that stages each epoch by itself: a `score` for `fold.fit`.

    A checkpoint with as many errors as the best so far is not kept, whatever the other epochs show. So most
    validations end early, and the same checkpoint is chosen. The epochs that recent checkpoints got wrong
    come first. The validations that the learning curve shows are always completed.

    Args:
        trainer: The network's trainer.
        epochs: The validation epochs, as the network reads them. Unscored ones are left out.
        batch: The epochs that are staged at a time.
        prior: A factor for each stage's probability, if any.
    """

    def __init__(
        self, trainer: Trainer, epochs: Epochs, *, batch: int, prior: np.ndarray | None = None
    ) -> None:
        self._trainer = trainer
        self._predict = trainer.predictor(batch)
        self._epochs = epochs.scored()
        self._batch = batch
        self._prior = 1.0 if prior is None else prior
        self._difficulty = np.zeros(len(self._epochs))
        self._fewest_errors = math.inf
        self._completed_steps: set[int] | None = None  # None completes every validation

    def __call__(self) -> float:
        """The present weights' accuracy, or minus infinity if it is neither the best nor to be shown."""
        step = int(self._trainer.optimizer.iterations)
        may_end_early = self._completed_steps is not None and step not in self._completed_steps
        order = np.argsort(-self._difficulty, kind="stable")
        errors = 0
        for first in range(0, len(order), self._batch):
            part = order[first : first + self._batch]
            probabilities = self._predict(self._epochs.take(part)) * self._prior
            wrong = probabilities.argmax(axis=1) != self._epochs.stages[part]
            self._difficulty[part] += 0.25 * (wrong - self._difficulty[part])
            errors += int(wrong.sum())
            if may_end_early and errors >= self._fewest_errors:
                return -math.inf
        self._fewest_errors = min(self._fewest_errors, errors)
        return (len(order) - errors) / len(order)

    def follow(self, schedule: Schedule) -> None:
        """Choose the validations to complete. A schedule with rules of its own needs every score."""
        if schedule.replaces is Schedule.replaces and schedule.stop is None:
            checks = schedule.steps // schedule.check_every
            spacing = schedule.check_every * max(1, checks // CURVE_POINTS)
            self._completed_steps = {*range(spacing, schedule.steps, spacing), schedule.steps}

    def thin(self, curve: np.ndarray) -> np.ndarray:
        """The rows of the validations that are always completed, and of the best one."""
        if self._completed_steps is None or not len(curve):
            return curve
        shown = np.isin(curve[:, 0], list(self._completed_steps))
        shown[curve[:, 2].argmax()] = True
        return curve[shown]
