"""How long a fold will take, from a few training steps and one validation of each of its networks."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.harness.data.splitting import Split
from experiments.harness.fold import Fold
from experiments.harness.running.plan import Plan
from experiments.harness.running.progress import spell_duration
from experiments.harness.running.worker import keras_session, make_fold
from experiments.harness.training import Batches, Schedule, Score

if TYPE_CHECKING:
    from keras_models.training.trainer import Trainer

TIMED_S = 1.5  # of each network's steps
SLOW_VALIDATION_S = 10  # beyond this, tracing is too small a part to be worth a second timing
FEWEST_ROUNDS = 4  # below the `paper` preset, a rehearsal must be a small part of the run


@dataclass
class Estimate:
    fold_s: float = 0.0
    may_stop_early: bool = False


@dataclass(frozen=True, kw_only=True)
class _Rehearsal(Fold):
    """It adds the time of what it leaves out to `estimate`, and keeps nothing on disk."""

    estimate: Estimate = field(default_factory=Estimate)
    reused: dict[str, Mapping[str, np.ndarray]] = field(default_factory=dict)

    def fit(
        self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule, *, score: Score | None = None
    ) -> None:
        self.curves[name] = np.array([[schedule.steps, 0.0, 0.0]])
        if not schedule.steps:
            return
        step_s, taken = _time_steps(trainer, batches, schedule)
        self.estimate.fold_s += step_s * (schedule.steps - taken)
        self.estimate.may_stop_early |= bool(schedule.patience or schedule.stop)
        if score:
            timings = [_time(score)]
            if timings[0] < SLOW_VALIDATION_S:
                timings.append(_time(score))
            self.estimate.fold_s += timings[-1] * (
                math.ceil(schedule.steps / schedule.check_every) - len(timings)
            )

    def reuse(
        self, name: str, key: Any, compute: Callable[[], Mapping[str, np.ndarray]]
    ) -> Mapping[str, np.ndarray]:
        if self._reused_path(name, key, compute).exists():
            return super().reuse(name, key, compute)
        if name not in self.reused:
            self.reused[name] = compute()
        return self.reused[name]


def is_worth_rehearsing(plan: Plan, *, rounds: int) -> bool:
    """`rounds` is the number of folds that each job has before it."""
    long = plan.preset == "paper" or (plan.preset != "smoke" and rounds >= FEWEST_ROUNDS)
    return plan.experiment.rehearse and rounds > 0 and long


def rehearse(plan: Plan, split: Split, *, threads: int) -> Estimate:
    """Of a method that is trained several times over, by a setting `repeats`, one repeat is timed."""
    repeats = getattr(plan.settings, "repeats", 1)
    settings = replace(plan.settings, repeats=1) if repeats > 1 else plan.settings
    with keras_session(threads), tempfile.TemporaryDirectory() as scratch:
        started = time.monotonic()
        fold = _Rehearsal(**vars(make_fold(plan, split, Path(scratch))[0]))
        for _ in plan.experiment.train(fold, settings, plan.variants):
            pass
        fold.estimate.fold_s = repeats * (fold.estimate.fold_s + time.monotonic() - started)
    return fold.estimate


def describe_estimate(estimate: Estimate, plan: Plan, *, folds: int, rounds: int) -> str:
    shorter = {
        "--preset quick": plan.preset == "paper",
        "--only-fold 0": rounds > 1,
        f"--variant {plan.variants[-1]}": len(plan.variants) > 1,
        "--set patience=20": getattr(plan.settings, "patience", 0) is None,
        "a cluster (--scheduler)": rounds > 1,
    }
    options = [option for option, helps in shorter.items() if helps]
    return (
        f"This run will take about {spell_duration(estimate.fold_s * rounds)} on this machine"
        + (f" ({spell_duration(estimate.fold_s)} for each of {folds} folds)" if folds > 1 else "")
        + (", or less if training stops early." if estimate.may_stop_early else ".")
        + (f" These shorten it: {', '.join(options)}." if options else "")
    )


def _time_steps(trainer: Trainer, batches: Batches, schedule: Schedule) -> tuple[float, int]:
    """The seconds of one step, and how many were taken. The first call traces, so it is not timed."""
    taken, most = 0, min(schedule.steps_per_call, schedule.check_every, schedule.steps)

    def take(count: int) -> float:
        nonlocal taken
        steps = range(taken, taken + count) if taken + count <= schedule.steps else range(count)
        taken += count
        return _time(lambda: trainer.run(*batches(np.random.default_rng(0), steps)))

    take(1)
    spent = take(1)
    count = min(most, int(TIMED_S / spent))
    if count < 1:
        return spent, taken
    spent, before = 0.0, taken
    while not spent or (spent < TIMED_S and taken < schedule.steps):
        spent += take(count)
    return spent / (taken - before), taken


def _time(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
