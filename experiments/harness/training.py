"""The training loop: validation, the best checkpoint, and going on after an interruption."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from preprocessing._support.storage import load_arrays, save_arrays, under
from preprocessing.errors import InputError

if TYPE_CHECKING:
    import keras

    from keras_models.training.trainer import Trainer

# From a generator and consecutive step numbers, the inputs and targets `[len(steps), batch, ...]`.
Batches = Callable[[np.random.Generator, range], tuple[Any, Any]]
# The validation score, where higher is better, or several for `Schedule.replaces` to weigh.
Score = Callable[[], float | tuple[float, ...]]
CHECKPOINT_EVERY_S = 10.0


def _is_higher(new: Sequence[float], kept: Sequence[float]) -> bool:
    return new[0] > kept[0]


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How long a network trains, how often it is validated, and which checkpoint is kept."""

    steps: int
    check_every: int  # steps between points of the learning curve, each a chance to validate and to save
    steps_per_call: int = 25  # their batches are in memory together
    patience: int | None = None  # stop after this many checks without a better score
    patience_from_step: int = 0  # patience ends no training before this step
    replaces: Callable[[Sequence[float], Sequence[float]], bool] = _is_higher  # is this checkpoint better?
    stop: Callable[[Sequence[float]], bool] | None = None  # from the scores so far, whether to end early


class Checkpoint:
    """All that a training needs to go on. If the file exists, the variables get their saved values at once.

    Args:
        path: The file, or None to keep nothing on disk.
        model: The model whose best weights are kept.
        variables: All that training changes, always in the same order.
    """

    def __init__(self, path: Path | None, model: keras.Model, variables: Sequence[keras.Variable]) -> None:
        self.curve: list[Any] = []  # for each check so far: its step, the mean loss, then the scores
        self.notes: dict[str, Any] = {}  # further arrays or numbers to keep
        self._path = path
        self._model = model
        self._variables = variables
        self._best: list[np.ndarray] = []
        if path and path.exists():
            self._load(path)

    def keep_best(self) -> None:
        """Remember the model's present weights as the best."""
        self._best = self._model.get_weights()

    def restore_best(self) -> None:
        """Give the model its best weights, if any were kept."""
        if self._best:
            self._model.set_weights(self._best)

    def save(self) -> None:
        if self._path is None:
            return
        state = {f"state/{place}": variable.numpy() for place, variable in enumerate(self._variables)}
        best = {f"best/{place}": weight for place, weight in enumerate(self._best)}
        save_arrays(self._path, {"curve": np.array(self.curve), **state, **best, **self.notes})

    def _load(self, path: Path) -> None:
        saved = load_arrays(path)
        state = list(under("state", saved).values())
        if [value.shape for value in state] != [tuple(variable.shape) for variable in self._variables]:
            raise InputError(
                f"{path} is the checkpoint of another network or optimiser, so training cannot go on from "
                "it. Choose a new folder with --out, or delete this file to train that network again."
            )
        for variable, value in zip(self._variables, state, strict=True):
            variable.assign(value)
        self.curve = saved["curve"].tolist()
        self._best = list(under("best", saved).values())
        own = ("curve", "state", "best")
        self.notes = {key: value for key, value in saved.items() if key.partition("/")[0] not in own}


def train_resumably(
    trainer: Trainer,
    batches: Batches,
    schedule: Schedule,
    *,
    seed: int,
    checkpoint: Path | None,
    score: Score | None = None,
    report: Callable[[int], None] | None = None,
) -> np.ndarray:
    """Train, and keep the weights with the best `score`, or else the last ones.

    `report` is told the number of steps taken. Returns the learning curve: a row of step, mean loss and
    score for each check.
    """
    kept = Checkpoint(checkpoint, trainer.model, trainer.variables)
    curve = kept.curve
    saved_at = time.monotonic()
    while not _is_finished(curve, schedule):
        start = int(curve[-1][0]) if curve else 0
        end = min(start + schedule.check_every, schedule.steps)
        total = 0.0
        for first in range(start, end, schedule.steps_per_call):
            steps = range(first, min(first + schedule.steps_per_call, end))
            inputs, targets = batches(np.random.default_rng([seed, first]), steps)
            total += len(steps) * trainer.run(inputs, targets)
            if report:
                report(steps.stop)
        if not math.isfinite(total):
            name = checkpoint.stem if checkpoint else trainer.model.name
            raise InputError(f"Training {name} diverged by step {end}. Lower its learning rate.")

        scores = np.atleast_1d(score() if score else math.nan)
        curve.append((end, total / (end - start), *scores))
        if score and _best_check(curve, schedule) == len(curve) - 1:
            kept.keep_best()
        if _is_finished(curve, schedule) or time.monotonic() - saved_at > CHECKPOINT_EVERY_S:
            kept.save()
            saved_at = time.monotonic()
    kept.restore_best()
    return np.array([row[:3] for row in curve])


def _best_check(curve: list[Any], schedule: Schedule) -> int:
    best = 0
    for place, row in enumerate(curve):
        if schedule.replaces(row[2:], curve[best][2:]):
            best = place
    return best


def _is_finished(curve: list[Any], schedule: Schedule) -> bool:
    if not curve:
        return schedule.steps == 0
    if curve[-1][0] >= schedule.steps:
        return True
    if schedule.patience is not None and curve[-1][0] >= schedule.patience_from_step:
        checks_since_best = len(curve) - 1 - _best_check(curve, schedule)
        if checks_since_best >= schedule.patience:
            return True
    return schedule.stop is not None and bool(schedule.stop([row[2] for row in curve]))
