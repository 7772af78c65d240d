"""Run a paper: plan, read the data, train the folds that are left, and write the results."""

import dataclasses
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from experiments.harness.data.loading import prepare_features
from experiments.harness.data.splitting import Split
from experiments.harness.experiment import Experiment
from experiments.harness.reporting import terminal
from experiments.harness.reporting.published import read_own_published
from experiments.harness.reporting.run_report import write_results
from experiments.harness.running import study
from experiments.harness.running.catalogue import load_experiment
from experiments.harness.running.machine import Machine, survey_machine
from experiments.harness.running.placement import Placement, check_placement, place
from experiments.harness.running.plan import Data, Options, Plan, Trim, check_channels_matter, make_plan
from experiments.harness.running.processor import choose_onednn
from experiments.harness.running.run_folder import Run, check_free, claim, default_folder, open_earlier_run
from experiments.harness.running.scheduling import Work, train_folds
from experiments.harness.running.worker import is_finished
from experiments.scoring.caveats import count_of
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions


def run(
    paper: str | Path | Experiment,
    *,
    data: Data | None = None,
    preset: str | None = "quick",
    settings: Mapping[str, Any] | None = None,
    variants: Sequence[str] = (),
    trim: Trim = None,
    folds: int | None = None,
    only_folds: Sequence[int] = (),
    seed: int | Iterable[int] = 0,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    final: bool | Literal["only"] = False,
    audit: bool = False,
    out: str | Path | None = None,
    jobs: int | str | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> Any:
    """Train and test a paper's method, or go on with an interrupted run.

    A list of seeds or a sweep makes a study: one run for each combination, each in its own folder.

    Args:
        paper: A paper's name, a Python file that defines `EXPERIMENT`, or an `Experiment`.
        data: A dataset's name, a folder or a manifest. By default the paper's own, downloaded once.
            A list of them is pooled, and each is one cohort.
        preset: `"smoke"` (seconds), `"quick"` (minutes) or `"paper"` (the published settings).
        settings: Changes to single settings, as `--set` makes them.
        variants: Run only these variants.
        trim: The part of each night to keep. By default the paper's. A list gives one for each cohort.
        folds: The number of folds by subject. By default the paper's.
        only_folds: Train only these folds, counted from 0.
        seed: Seeds the weights, the batches and dropout. The folds do not depend on it. It may be a list.
        sweep: The values to try for some settings, such as `{"dropout": [0.1, 0.5]}`.
        final: Also train one model on all subjects. With `"only"`, train no fold.
        audit: Also measure invalid protocols that could explain the published score.
        out: The run folder, or the folder for a study's runs. By default, runs go under `runs/`.
        jobs: How many folds train side by side, or `"auto"` for as many as the machine has room for.
            That is the default, but for an `Experiment` object, whose code stays in this process.
        scheduler: The address of a Dask scheduler, whose workers then train the folds.
        **reading: The fields of `ReadOptions`, such as `channel`, `unit` and `codes`. A list gives one
            value for each cohort, except for `eog`.

    Returns:
        The run folder, opened as a `Run`. For a study, a list of them, which `compare` takes.

    Raises:
        InputError: An argument or a file cannot be used, or `out` holds a different run.

    Example:
        >>> import hypnolab
        >>> run = hypnolab.run("phan2018_cnn", data="nights", preset="smoke", only_folds=[0])
        >>> run.results["comparable"]
        False
    """
    experiment = paper if isinstance(paper, Experiment) else load_experiment(str(paper))
    if jobs is None and experiment is paper:
        jobs = 1
    asked_jobs = check_placement(jobs, scheduler)
    if audit and not experiment.audit:
        raise InputError(f"--audit would do nothing: {experiment.name} has no claim to examine.")
    if folds is not None:
        folds = _as_whole_number(folds, "folds")
    only_folds = _list_folds(only_folds)
    seeds = study.list_seeds(seed)
    is_study = study.is_list(seed) or bool(sweep)
    parent = Path(out) if out and is_study else None
    if parent:
        study.check_parent(parent)
    published = read_own_published(experiment)
    machine = survey_machine()
    announce = cache(partial(_announce, machine, scheduler))

    plan_one = partial(
        make_plan,
        experiment,
        data=data,
        preset=preset,
        variants=[variants] if isinstance(variants, str) else variants,
        trim=trim,
        options=_gather_options(reading),
        folds=folds,
        seed=seeds[0],
        before_download=announce,
    )
    plans = study.plan_sweep(plan_one, settings or {}, sweep or {}, seeds=len(seeds))
    check_channels_matter(plans)

    works = []
    for plan in plans:
        splits = _choose_splits(plan, only_folds, final)
        description = plan.describe()
        for own_seed in seeds:
            own_plan = dataclasses.replace(plan, seed=own_seed)
            own_description = description | {"seed": own_seed}
            folder = _choose_folder(own_plan, own_description, out, parent)
            label = study.name_run(own_plan) if is_study else ""
            works.append(
                Work(plan=own_plan, description=own_description, folder=folder, splits=splits, label=label)
            )

    if not is_study and not _leave_out_finished(works[0], audit=audit).splits:
        earlier_run = open_earlier_run(works[0].folder, works[0].description)
        if earlier_run:
            return earlier_run
    for work in works:
        check_free(work.folder, work.description)

    intended = _place(machine, works, asked_jobs)
    device = intended.describe()
    if scheduler:
        device = {"kind": "cluster", "threads": None, "onednn": intended.onednn}
    _open_folders(works, device, announce)

    left = [_leave_out_finished(work, audit=audit) for work in works]
    finished = _count_folds(works) - _count_folds(left)
    if finished:
        terminal.note(f"{finished} of {_count_folds(works)} folds are finished already.")
    placement = _place(machine, left, asked_jobs)
    threads = (_find_earlier_device(works) or {}).get("threads")
    for work in train_folds(left, placement, scheduler=scheduler, threads=threads, audit=audit):
        if final != "only":
            write_results(work.folder, experiment, published=published)
    runs = [Run(work.folder) for work in works]
    return runs if is_study else runs[0]


def _as_whole_number(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None


def _list_folds(only_folds: Any) -> list[int]:
    if only_folds is None:
        return []
    given = only_folds if study.is_list(only_folds) else [only_folds]
    return [_as_whole_number(index, "Each of only_folds") for index in given]


def _gather_options(reading: Mapping[str, Any]) -> Options:
    """One set of options for all cohorts, or one for each if a list is among them."""
    fields = {field.name: field for field in dataclasses.fields(ReadOptions)}
    lists = {}
    for name, value in reading.items():
        if name not in fields:
            raise InputError(f'There is no option "{name}". Those for reading are: {", ".join(fields)}.')
        if isinstance(value, list | tuple) and not isinstance(fields[name].default, tuple):
            lists[name] = value
    if not lists:
        return ReadOptions(**reading)
    if len({len(values) for values in lists.values()}) > 1:
        raise InputError(
            f"The lists for {' and '.join(lists)} differ in length. Give one value for each cohort."
        )
    rows = zip(*lists.values(), strict=True)
    return [ReadOptions(**{**reading, **dict(zip(lists, row, strict=True))}) for row in rows]


def _choose_splits(plan: Plan, only_folds: Sequence[int], final: bool | str) -> list[Split]:
    if final == "only":
        return [plan.final_split]
    splits = plan.choose_splits(only_folds)
    if final:
        splits.append(plan.final_split)
    return splits


def _choose_folder(
    plan: Plan, description: Mapping[str, Any], out: str | Path | None, parent: Path | None
) -> Path:
    if parent:
        return study.choose_folder(plan, parent)
    if out:
        return Path(out)
    return default_folder(description)


def _count_folds(works: Sequence[Work]) -> int:
    return sum(len(work.splits) for work in works)


def _place(machine: Machine, works: Sequence[Work], jobs: int | None) -> Placement:
    """Runs that go on keep their threads and kernels, so that they end as unbroken ones would."""
    plan = works[0].plan
    earlier = _find_earlier_device(works)
    threads = earlier["threads"] if earlier else None
    placement = place(machine, folds=_count_folds(works), jobs=jobs, earlier_threads=threads)
    onednn = choose_onednn(gains=plan.experiment.gains_from_onednn, preset=plan.preset, earlier=earlier)
    return dataclasses.replace(placement, onednn=onednn)


def _find_earlier_device(works: Sequence[Work]) -> dict[str, Any] | None:
    for work in works:
        if (work.folder / "run.json").exists():
            return Run(work.folder).description["device"]
    return None


def _leave_out_finished(work: Work, *, audit: bool) -> Work:
    left = [split for split in work.splits if not is_finished(work.folder, split, audit=audit)]
    return dataclasses.replace(work, splits=left)


def _announce(machine: Machine, scheduler: str | None) -> None:
    if scheduler:
        terminal.note(f"Device: the cores and GPUs of the Dask cluster at {scheduler}.")
        return
    terminal.note(machine.describe())
    advice = machine.gpu_advice()
    if advice:
        terminal.warn(advice)


def _open_folders(works: Sequence[Work], device: dict[str, Any], announce: Callable[[], None]) -> None:
    """Nothing is written until every night has been read. The seeds of one recipe read them once."""
    readings: dict[str, dict[str, Any]] = {}
    for work in works:
        recipe = work.description["recipe"]
        if recipe not in readings:
            extractor = work.plan.experiment.features(work.plan.settings)
            readings[recipe] = prepare_features(work.plan.dataset, extractor)
    descriptions = [work.description | readings[work.description["recipe"]] for work in works]
    for work, description in zip(works, descriptions, strict=True):
        claim(work.folder, description | {"device": device})

    announce()
    terminal.note(_introduce(works, descriptions[0]["channels"]))
    notes = []
    warnings = []
    for work, description in zip(works, descriptions, strict=True):
        remarks = work.plan.experiment.remarks
        notes += [*description["notes"], *description["shortfalls"]]
        notes += remarks(work.plan.settings) if remarks else []
        warnings += [*description["copies"], *description["warnings"]]
    for note in dict.fromkeys(notes):
        terminal.note(note)
    for warning in dict.fromkeys(warnings):
        terminal.warn(warning)


def _introduce(works: Sequence[Work], channels: Sequence[str]) -> str:
    plan = works[0].plan
    nights = plan.dataset.nights
    subjects = count_of(len({night.subject for night in nights}), "subject")
    name = plan.experiment.name
    if plan.preset:
        name += f" ({plan.preset})"
    data = f"{count_of(len(nights), f'{plan.dataset.origin} night')} of {subjects}"
    if len(plan.dataset.cohorts) > 1:
        data += f" in {len(plan.dataset.cohorts)} cohorts"
    text = f"{name} on {data}, channel {', '.join(channels)}"
    if len(works) == 1:
        return f"{text}, into {works[0].folder}"
    return (
        f"{text}: {len(works)} runs with {_count_folds(works)} folds in all, under {works[0].folder.parent}"
    )
