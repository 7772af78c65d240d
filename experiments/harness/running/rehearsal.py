"""How long a fold will take. The paper's own `train` runs, with each training cut to its first steps.

A fold's progress could not tell this early: its later networks are built only when the earlier ones are done.
"""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.harness.data.splitting import Split
from experiments.harness.fold import Estimate, Fold
from experiments.harness.running.plan import Plan
from experiments.harness.running.progress import spell_duration
from experiments.harness.running.worker import keras_session, make_fold
from experiments.harness.training import Batches, Schedule, Score, train_resumably

if TYPE_CHECKING:
    from keras_models.training.trainer import Trainer

clock = time.perf_counter
TIMED_S = 1.5  # of each network's steps
SLOW_VALIDATION_S = 10  # beyond this, tracing is too small a part to be worth a second timing
FEWEST_ROUNDS = 4  # below the `paper` preset, a rehearsal must be a small part of the run


@dataclass(frozen=True, kw_only=True)
class _Rehearsal(Fold):
    """It adds the time of what it leaves out to `estimate`, and keeps nothing on disk."""

    estimate: Estimate = field(default_factory=Estimate)
    timed_shared: set[Path] = field(default_factory=set)

    def repeats(self, count: int) -> Iterator[Fold]:
        """The first repeat stands for all."""
        before = replace(self.estimate)
        started = clock()
        yield self
        taken_s = clock() - started
        for part in ("fold_s", "steps_s", "batches_s", "validation_s"):
            one_s = getattr(self.estimate, part) - getattr(before, part)
            setattr(self.estimate, part, getattr(before, part) + count * one_s)
        self.estimate.fold_s += (count - 1) * taken_s

    def _train(
        self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule, score: Score | None
    ) -> np.ndarray:
        if schedule.steps:
            self._speed_up(name, trainer, batches, schedule)
            _time_steps(self.estimate, trainer, batches, schedule)
            self.estimate.may_stop_early |= bool(schedule.patience or schedule.stop)
            if score:
                _time_validations(self.estimate, score, schedule)
        return np.array([[schedule.steps, 0.0, 0.0]])

    def _train_shared(
        self, path: Path, name: str, trainer: Trainer, batches: Batches, schedule: Schedule
    ) -> np.ndarray:
        if path in self.timed_shared:
            return self.curves[name]
        self.timed_shared.add(path)
        return self._train(name, trainer, batches, schedule, None)


def is_worth_rehearsing(plan: Plan, *, rounds: int) -> bool:
    """`rounds` is the number of folds that each job has before it."""
    long = plan.preset == "paper" or (plan.preset != "smoke" and rounds >= FEWEST_ROUNDS)
    return plan.experiment.rehearse and rounds > 0 and long


def rehearse(plan: Plan, split: Split, *, threads: int) -> Estimate:
    with keras_session(threads), tempfile.TemporaryDirectory() as scratch:
        started = clock()
        real_fold, _ = make_fold(plan, split, Path(scratch))
        fields: dict[str, Any] = vars(real_fold) | {"estimate": Estimate()}
        fold = _Rehearsal(**fields)
        for _ in plan.experiment.train(fold, plan.settings, plan.variants):
            pass
        fold.estimate.fold_s += clock() - started
    return fold.estimate


def describe_estimate(estimate: Estimate, plan: Plan, *, folds: int, rounds: int, what: str = "run") -> str:
    shorter = {
        "--preset quick": plan.preset == "paper",
        "--only-fold 0": rounds > 1,
        f"--variant {plan.variants[-1]}": len(plan.variants) > 1,
        "early stopping (the setting patience)": getattr(plan.settings, "patience", 0) is None,
        "a cluster (--scheduler)": rounds > 1,
    }
    options = [option for option, helps in shorter.items() if helps]
    return (
        f"This {what} will take about {spell_duration(estimate.fold_s * rounds)} on this machine"
        + (f" ({spell_duration(estimate.fold_s)} for each of {folds} folds)" if folds > 1 else "")
        + (", or less if training stops early." if estimate.may_stop_early else ".")
        + (f" These shorten it: {', '.join(options)}." if options else "")
    )


def _time_steps(estimate: Estimate, trainer: Trainer, batches: Batches, schedule: Schedule) -> None:
    """Take the schedule's first steps, and add the seconds that the others would need."""
    drawing_s: list[float] = []

    def timed_batches(rng: np.random.Generator, steps: range) -> tuple[Any, Any]:
        started = clock()
        drawn = batches(rng, steps)
        drawing_s.append(clock() - started)
        return drawn

    def time_first(steps: int) -> float:
        drawing_s.clear()
        start = Schedule(
            steps=steps, check_every=schedule.check_every, steps_per_call=schedule.steps_per_call
        )
        return _time(lambda: train_resumably(trainer, timed_batches, start, seed=0, checkpoint=None))

    time_first(1)  # this call traces the graph
    steps = 1
    taken = 2
    spent_s = time_first(steps)
    while spent_s < TIMED_S and taken < schedule.steps:
        steps = min(schedule.steps, math.ceil(steps * min(10, 1.2 * TIMED_S / spent_s)))
        taken += steps
        spent_s = time_first(steps)
    estimate.fold_s += spent_s / steps * (schedule.steps - taken)
    estimate.steps_s += spent_s / steps * schedule.steps
    estimate.batches_s += sum(drawing_s) / steps * schedule.steps


def _time_validations(estimate: Estimate, score: Score, schedule: Schedule) -> None:
    """Validate once or twice, and add the seconds that the schedule's other validations would need."""
    timings = [_time(score)]
    if timings[0] < SLOW_VALIDATION_S:
        timings.append(_time(score))
    validations = math.ceil(schedule.steps / schedule.check_every)
    estimate.fold_s += timings[-1] * (validations - len(timings))
    estimate.validation_s += timings[-1] * validations


def _time(work: Callable[[], Any]) -> float:
    started = clock()
    work()
    return clock() - started
