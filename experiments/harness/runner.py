"""Run a paper: plan, read the data, train the folds that are left, and write the results."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any

from experiments.harness.data.loading import prepare_features
from experiments.harness.data.splitting import Split
from experiments.harness.experiment import Experiment
from experiments.harness.reporting import terminal
from experiments.harness.reporting.published import read_own_published
from experiments.harness.reporting.run_report import write_results
from experiments.harness.running import rehearsal
from experiments.harness.running.catalogue import load_experiment
from experiments.harness.running.cluster import run_on_cluster
from experiments.harness.running.jobs import run_tasks
from experiments.harness.running.machine import Machine, survey_machine
from experiments.harness.running.placement import Placement, check_placement, place
from experiments.harness.running.plan import Plan, make_plan
from experiments.harness.running.progress import Monitor
from experiments.harness.running.run_folder import WORK, Run, check_free, claim, default_folder
from experiments.harness.running.worker import is_finished, run_fold
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

_REHEARSAL = "the estimate of the time"


def run(
    paper: str | Path | Experiment,
    *,
    data: str | Path | None = None,
    preset: str | None = "quick",
    settings: Mapping[str, Any] | None = None,
    variants: Sequence[str] = (),
    trim: str | None = None,
    folds: int | None = None,
    only_folds: Sequence[int] = (),
    seed: int = 0,
    final: bool = False,
    audit: bool = False,
    out: str | Path | None = None,
    jobs: int | str | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> Run:
    """Train and test a paper's method, or go on with an interrupted run.

    Args:
        paper: A paper's name, a Python file that defines `EXPERIMENT`, or an `Experiment`.
        data: A dataset's name, a folder or a manifest. By default the paper's own, downloaded once.
        preset: `"smoke"` (seconds), `"quick"` (minutes) or `"paper"` (the published settings).
        settings: Changes to single settings, as `--set` makes them.
        variants: Run only these variants.
        trim: The part of each night to keep. By default the paper's.
        folds: The number of folds by subject. By default the paper's.
        only_folds: Train only these folds, counted from 0.
        seed: Seeds the weights, the batches and dropout. The folds do not depend on it.
        final: Also train one model on all subjects.
        audit: Also measure invalid protocols that could explain the published score.
        out: The run folder. By default, one under `runs/` that is named after the run.
        jobs: How many folds train side by side, or `"auto"` for as many as the machine has room for.
            That is the default, but for an `Experiment` object, whose code stays in this process.
        scheduler: The address of a Dask scheduler, whose workers then train the folds.
        **reading: `channel`, `eog`, `emg`, `unit`, `column`, `codes` and `epoch_length_s`.

    Returns:
        The run folder, opened.

    Raises:
        InputError: An argument or a file cannot be used, or `out` holds a different run.

    Example:
        >>> import hypnolab
        >>> run = hypnolab.run("phan2018_cnn", data="nights", preset="smoke", only_folds=[0])
        >>> run.results["comparable"]
        False
    """
    experiment = paper if isinstance(paper, Experiment) else load_experiment(str(paper))
    asked_jobs = check_placement(1 if jobs is None and experiment is paper else jobs, scheduler)
    if audit and not experiment.audit:
        raise InputError(f"--audit would do nothing: {experiment.name} has no claim to examine.")
    published = read_own_published(experiment)
    machine = survey_machine()
    announce = cache(partial(_announce, machine, scheduler))
    plan = make_plan(
        experiment,
        data=data,
        preset=preset,
        overrides=settings or {},
        variants=[variants] if isinstance(variants, str) else variants,
        trim=trim,
        options=ReadOptions(**reading),
        folds=folds,
        seed=seed,
        before_download=announce,
    )
    wanted = plan.choose_splits(only_folds) + ([plan.final_split] if final else [])
    intended = place(machine, folds=len(wanted), jobs=asked_jobs)
    device = {"kind": "cluster", "threads": None} if scheduler else intended.describe()
    folder = _open_folder(plan, out, device, announce)

    left = [split for split in wanted if not is_finished(folder, split, audit=audit)]
    if len(left) < len(wanted):
        terminal.note(f"{len(wanted) - len(left)} of {len(wanted)} folds are finished already.")
    threads = Run(folder).description.get("device", {}).get("threads")
    tasks = {split.name: partial(run_fold, plan, split, folder.resolve(), audit=audit) for split in left}
    placement = place(machine, folds=len(left), jobs=asked_jobs, earlier_threads=threads)
    if scheduler:
        finishing = run_on_cluster(tasks, scheduler, threads=threads, scratch=folder / WORK)
    else:
        finishing = _run_here(plan, left, tasks, placement)
    monitor = Monitor(
        [folder.resolve() / WORK / name for name in tasks], jobs=None if scheduler else placement.jobs
    )
    with monitor.running(), closing(finishing):
        for name, _ in finishing:
            monitor.finish(name)
    return write_results(folder, experiment, published=published)


def _announce(machine: Machine, scheduler: str | None) -> None:
    terminal.note(
        f"Device: the cores and GPUs of the Dask cluster at {scheduler}." if scheduler else machine.describe()
    )
    if not scheduler and (advice := machine.gpu_advice()):
        terminal.warn(advice)


def _open_folder(
    plan: Plan, out: str | Path | None, device: dict[str, Any], announce: Callable[[], None]
) -> Path:
    """Nothing is written until every night has been read."""
    description, dataset = plan.describe(), plan.dataset
    folder = Path(out) if out else default_folder(description)
    check_free(folder, description)
    reading = prepare_features(dataset, plan.experiment.features(plan.settings))
    claim(folder, description | reading | {"device": device})
    announce()
    subjects = len({night.subject for night in dataset.nights})
    name = plan.experiment.name + (f" ({plan.preset})" if plan.preset else "")
    terminal.note(
        f"{name} on {len(dataset.nights)} {dataset.origin} nights of {subjects} subjects, "
        f"channel {', '.join(reading['channels'])}, into {folder}"
    )
    for note in (*reading["notes"], *description["shortfalls"]):
        terminal.note(note)
    for warning in (*plan.copies, *reading["warnings"]):
        terminal.warn(warning)
    if plan.experiment.remarks:
        for remark in plan.experiment.remarks(plan.settings):
            terminal.note(remark)
    return folder


def _run_here(
    plan: Plan, left: Sequence[Split], tasks: Mapping[str, Callable[..., Any]], placement: Placement
) -> Generator[tuple[str, Any], None, None]:
    rounds = math.ceil(len(left) / placement.jobs)
    if placement.jobs > 1:
        terminal.note(f"{placement.jobs} folds train at a time; --jobs changes that.")
    if rehearsal.is_worth_rehearsing(plan, rounds=rounds):
        terminal.note("Timing a few training steps, to estimate how long the run will take.")
        tasks = {_REHEARSAL: partial(rehearsal.rehearse, plan, left[0]), **tasks}
    with closing(run_tasks(tasks, placement)) as finishing:
        for name, result in finishing:
            if name == _REHEARSAL:
                terminal.note(rehearsal.describe_estimate(result, plan, folds=len(left), rounds=rounds))
            else:
                yield name, result
