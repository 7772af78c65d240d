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
        left_out_before = self.estimate.fold_s
        started = time.perf_counter()
        yield self
        one_s = time.perf_counter() - started + self.estimate.fold_s - left_out_before
        self.estimate.fold_s += (count - 1) * one_s

    def _train(
        self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule, score: Score | None
    ) -> np.ndarray:
        if schedule.steps:
            self._speed_up(name, trainer, batches, schedule)
            self.estimate.fold_s += _time_other_steps(trainer, batches, schedule)
            self.estimate.may_stop_early |= bool(schedule.patience or schedule.stop)
            if score:
                self.estimate.fold_s += _time_other_validations(score, schedule)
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
        started = time.monotonic()
        real_fold, _ = make_fold(plan, split, Path(scratch))
        fold = _Rehearsal(**vars(real_fold) | {"estimate": Estimate()})
        for _ in plan.experiment.train(fold, plan.settings, plan.variants):
            pass
        fold.estimate.fold_s += time.monotonic() - started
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


def _time_other_steps(trainer: Trainer, batches: Batches, schedule: Schedule) -> float:
    """Take the schedule's first steps, and return the seconds that the others would need."""

    def time_first(steps: int) -> float:
        start = Schedule(
            steps=steps, check_every=schedule.check_every, steps_per_call=schedule.steps_per_call
        )
        return _time(lambda: train_resumably(trainer, batches, start, seed=0, checkpoint=None))

    time_first(1)  # this call traces the graph
    steps = 1
    taken = 2
    spent_s = time_first(steps)
    while spent_s < TIMED_S and taken < schedule.steps:
        steps = min(schedule.steps, math.ceil(steps * min(10, 1.2 * TIMED_S / spent_s)))
        taken += steps
        spent_s = time_first(steps)
    return spent_s / steps * (schedule.steps - taken)


def _time_other_validations(score: Score, schedule: Schedule) -> float:
    """Validate once or twice, and return the seconds that the schedule's other validations would need."""
    timings = [_time(score)]
    if timings[0] < SLOW_VALIDATION_S:
        timings.append(_time(score))
    validations = math.ceil(schedule.steps / schedule.check_every)
    return timings[-1] * (validations - len(timings))


def _time(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
