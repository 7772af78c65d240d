"""Train the folds of one run or of many in one queue, after one estimate of the time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from experiments.harness.data.splitting import Split
from experiments.harness.reporting import terminal
from experiments.harness.running import rehearsal
from experiments.harness.running.cluster import run_on_cluster
from experiments.harness.running.jobs import Tasks, run_tasks
from experiments.harness.running.placement import Placement
from experiments.harness.running.plan import Plan
from experiments.harness.running.progress import Monitor, spell_duration
from experiments.harness.running.run_folder import WORK
from experiments.harness.running.worker import run_fold


@dataclass(frozen=True, kw_only=True, eq=False)
class Work:
    """One run, and those of its folds that are to be trained."""

    plan: Plan
    description: dict[str, Any]
    folder: Path
    splits: Sequence[Split]
    label: str  # what sets it apart in a study; empty for a run by itself

    def name_task(self, split: Split) -> str:
        return f"{split.name} of {self.label}" if self.label else split.name


def train_folds(
    works: Sequence[Work], placement: Placement, *, scheduler: str | None, threads: int | None, audit: bool
) -> Iterator[Work]:
    """Yield each run as soon as its last fold is finished."""
    yield from (work for work in works if not work.splits)
    tasks = {}
    scratches = {}
    unfinished = {}
    for work in works:
        folder = work.folder.resolve()
        for split in work.splits:
            name = work.name_task(split)
            tasks[name] = partial(run_fold, work.plan, split, folder, audit=audit)
            scratches[name] = folder / WORK / split.name
            unfinished[name] = work
    if not tasks:
        return

    jobs = None if scheduler else placement.jobs
    if jobs and jobs > 1:
        terminal.note(f"{jobs} folds train at a time; --jobs changes that.")
    forecast = _Forecast([work for work in works if work.splits], jobs)
    queue: dict[str, Callable[..., Any]] = {**forecast.tasks, **tasks}
    if scheduler:
        finishing = run_on_cluster(queue, scheduler, threads=threads, scratches=scratches)
    else:
        finishing = run_tasks(queue, placement)
    monitor = Monitor(scratches, jobs=jobs)
    with monitor.running(), closing(finishing):
        for name, result in finishing:
            if name in forecast.tasks:
                forecast.add(name, result)
                continue
            monitor.finish(name)
            work = unfinished.pop(name)
            if work not in unfinished.values():
                yield work


class _Forecast:
    """Rehearses one fold for each set of settings, and then says how long all the folds will take."""

    def __init__(self, works: Sequence[Work], jobs: int | None) -> None:
        self._plan = works[0].plan
        self._is_study = bool(works[0].label)
        self._jobs = jobs  # None on a cluster
        self._folds = sum(len(work.splits) for work in works)
        self._rounds = math.ceil(self._folds / (jobs or 1))
        self._folds_by_task: dict[str, int] = {}
        self._estimates: dict[str, rehearsal.Estimate] = {}
        self.tasks = self._list_rehearsals(works) if self._is_wanted() else {}
        if self.tasks:
            terminal.note("Timing a few training steps, to estimate how long the training will take.")

    def _is_wanted(self) -> bool:
        if self._is_study:
            return self._plan.experiment.rehearse
        return self._jobs is not None and rehearsal.is_worth_rehearsing(self._plan, rounds=self._rounds)

    def _list_rehearsals(self, works: Sequence[Work]) -> Tasks:
        by_recipe: dict[str, list[Work]] = {}
        for work in works:
            by_recipe.setdefault(work.description["recipe"], []).append(work)
        tasks = {}
        for seeds in by_recipe.values():
            first = seeds[0]
            name = f"the estimate for {first.name_task(first.splits[0])}"
            tasks[name] = partial(rehearsal.rehearse, first.plan, first.splits[0])
            self._folds_by_task[name] = sum(len(work.splits) for work in seeds)
        return tasks

    def add(self, name: str, estimate: rehearsal.Estimate) -> None:
        self._estimates[name] = estimate
        if len(self._estimates) == len(self.tasks):
            terminal.note(self._describe())

    def _describe(self) -> str:
        total_s = sum(self._estimates[name].fold_s * folds for name, folds in self._folds_by_task.items())
        if self._jobs is None:
            return (
                f"This study will take about {spell_duration(total_s)}, divided among the cluster's workers."
            )
        mean = rehearsal.Estimate(
            fold_s=total_s / self._folds,
            may_stop_early=any(estimate.may_stop_early for estimate in self._estimates.values()),
        )
        what = "study" if self._is_study else "run"
        return rehearsal.describe_estimate(
            mean, self._plan, folds=self._folds, rounds=self._rounds, what=what
        )
