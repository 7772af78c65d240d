"""The training loop: validation, the best checkpoint, and going on after an interruption."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from preprocessing._support.storage import load_arrays, save_arrays
from preprocessing.errors import InputError

if TYPE_CHECKING:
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
    steps: int
    check_every: int  # steps between points of the learning curve, each a chance to validate and to save
    steps_per_call: int = 25  # their batches are in memory together
    patience: int | None = None  # stop after this many checks without a better score
    replaces: Callable[[Sequence[float], Sequence[float]], bool] = _is_higher  # is this checkpoint better?
    stop: Callable[[Sequence[float]], bool] | None = None  # from the scores so far, whether to end early


def train_resumably(
    trainer: Trainer,
    batches: Batches,
    schedule: Schedule,
    *,
    score: Score | None,
    seed: int,
    checkpoint: Path,
    report: Callable[[int], None],
) -> np.ndarray:
    """Train, and keep the weights with the best `score`, or else the last ones.

    Returns the learning curve: a row of step, mean loss and score for each check.
    """
    curve, best = _restore(trainer, checkpoint)
    step = int(curve[-1][0]) if curve else 0
    saved_at = time.monotonic()
    while not _finished(curve, schedule):
        check = min(step + schedule.check_every, schedule.steps)
        total = 0.0
        for first in range(step, check, schedule.steps_per_call):
            steps = range(first, min(first + schedule.steps_per_call, check))
            total += len(steps) * trainer.run(*batches(np.random.default_rng([seed, first]), steps))
            report(steps.stop)
        if not math.isfinite(total):
            raise InputError(f"Training {checkpoint.stem} diverged by step {check}. Lower its learning rate.")
        curve.append((check, total / (check - step), *np.atleast_1d(score() if score else math.nan)))
        step = check
        if score and _best_check(curve, schedule) == len(curve) - 1:
            best = [weight.numpy() for weight in trainer.model.weights]
        if _finished(curve, schedule) or time.monotonic() - saved_at > CHECKPOINT_EVERY_S:
            _save(trainer, checkpoint, curve, best)
            saved_at = time.monotonic()
    if best:
        trainer.model.set_weights(best)
    return np.array([row[:3] for row in curve])


def _best_check(curve: list[Any], schedule: Schedule) -> int:
    best = 0
    for place, row in enumerate(curve):
        if schedule.replaces(row[2:], curve[best][2:]):
            best = place
    return best


def _finished(curve: list[Any], schedule: Schedule) -> bool:
    if not curve:
        return schedule.steps == 0
    if schedule.patience is not None and len(curve) - 1 - _best_check(curve, schedule) >= schedule.patience:
        return True
    return curve[-1][0] >= schedule.steps or bool(schedule.stop and schedule.stop([row[2] for row in curve]))


def _save(trainer: Trainer, checkpoint: Path, curve: list[Any], best: list[np.ndarray]) -> None:
    state = {f"state/{place}": variable.numpy() for place, variable in enumerate(trainer.variables)}
    kept = {f"best/{place}": weight for place, weight in enumerate(best)}
    save_arrays(checkpoint, {"curve": np.array(curve), **state, **kept})


def _restore(trainer: Trainer, checkpoint: Path) -> tuple[list[Any], list[np.ndarray]]:
    if not checkpoint.exists():
        return [], []
    saved = load_arrays(checkpoint)
    for place, variable in enumerate(trainer.variables):
        variable.assign(saved[f"state/{place}"])
    return saved["curve"].tolist(), [value for key, value in saved.items() if key.startswith("best/")]
