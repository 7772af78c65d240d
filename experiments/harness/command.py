"""A paper's command line."""

import dataclasses
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from experiments.harness.experiment import Experiment
from experiments.harness.running.flags import HELP, READING_BUT_CHANNEL, run_command, with_options
from experiments.harness.running.user_code import is_being_imported
from experiments.harness.settings import PRESETS, offered_presets, resolve_settings, spell, split_values
from preprocessing.errors import InputError
from preprocessing.options import TRIMS

# Prints the comparison of some run folders, and saves it in a folder.
ShowComparison = Callable[[Sequence[Path], Path], None]
_MOST_LISTED_VARIANTS = 12

_OPTIONS = (
    click.option(
        "--data",
        metavar="NAME|FOLDER",
        multiple=True,
        help="sleep-edf-20, sleep-edf-78, sleep-edf-telemetry, ucddb, shhpsgdb, simulated, a folder or a "
        "manifest. Default: the paper's own dataset, downloaded once. Repeat it to pool cohorts.",
    ),
    click.option(
        "--preset",
        type=click.Choice(PRESETS, case_sensitive=False),
        default="quick",
        help="smoke takes seconds and only tries the code. quick, the default, takes minutes for each fold. "
        "paper has the published settings, and takes hours or days.",
    ),
    click.option(
        "--variant", "variants", metavar="NAME", multiple=True, help="Run only this one. Repeatable."
    ),
    click.option(
        "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Change a setting. Repeatable."
    ),
    click.option(
        "--sweep",
        "sweeps",
        metavar="KEY=A,B",
        multiple=True,
        help="Make a run for each of these values of a setting, and compare them. Write a value that is a "
        "list with +, as in signals=eeg,eeg+eog. Repeatable.",
    ),
    click.option(
        "--trim",
        type=click.Choice(TRIMS, case_sensitive=False),
        multiple=True,
        help="The part of each night to keep. Default: the paper's, or the dataset's usual one. Give it "
        "once, or once for each --data.",
    ),
    click.option("--folds", metavar="K", type=int, help="Folds by subject. Default: as in the paper."),
    click.option(
        "--only-fold",
        "only_folds",
        metavar="I",
        type=int,
        multiple=True,
        help="Train only this one, from 0. Repeatable.",
    ),
    click.option(
        "--seed",
        metavar="N",
        type=int,
        multiple=True,
        help="Seeds the weights, the batches and dropout. Default: 0. Repeat it to make a run for each seed.",
    ),
    click.option("--final", is_flag=True, help="Also train one model on all subjects."),
    click.option(
        "--out",
        metavar="DIR",
        help="The run folder or, for several runs, the folder that holds them. Default: under runs/.",
    ),
    click.option(
        "--jobs",
        metavar="N",
        default="auto",
        help="Folds to train side by side. Default: as many as the cores, memory and GPUs allow.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Train the folds on this Dask cluster."),
    click.option(
        "--channel",
        metavar="NAME",
        multiple=True,
        help="The EEG channel, such as C4-M1. Default: the best one. Give it once, or once for each --data.",
    ),
    *READING_BUT_CHANNEL,
)


def build_command(experiment: Experiment, show_comparison: ShowComparison) -> click.Command:
    audit = click.option(
        "--audit",
        is_flag=True,
        hidden=experiment.audit is None,
        help="Also measure invalid protocols that could explain the published score.",
    )

    def execute(**arguments: Any) -> None:
        _execute(experiment, show_comparison, **arguments)

    callback = with_options((*_OPTIONS, audit), execute)
    return click.command(
        experiment.name, help=experiment.title, epilog=_epilog(experiment), context_settings=HELP
    )(callback)


def main(experiment: Experiment) -> None:
    """The last line of a paper's script. It does nothing while `hypnolab run FILE.py` reads that script."""
    if not is_being_imported():
        run_command(build_command(experiment, _call_compare_command))


def _call_compare_command(runs: Sequence[Path], out: Path) -> None:
    """The package `hypnolab` stands above the papers, so a paper's script calls it as a user would."""
    sys.stdout.flush()
    line = [sys.executable, "-m", "hypnolab", "compare", f"--out={out}", "--", *map(str, runs)]
    status = subprocess.run(line, check=False).returncode
    if status:
        sys.exit(status)


def _execute(
    experiment: Experiment,
    show_comparison: ShowComparison,
    *,
    data: Sequence[str],
    assignments: Sequence[str],
    sweeps: Sequence[str],
    trim: Sequence[str],
    channel: Sequence[str],
    seed: Sequence[int],
    **arguments: Any,
) -> None:
    # These take a second to import, which --help does not wait for.
    from experiments.harness.reporting.run_report import print_results
    from experiments.harness.runner import run
    from experiments.harness.running.study import find_comparison_folder

    swept = _split_assignments(sweeps, "--sweep", "KEY=A,B")
    finished = run(
        experiment,
        data=list(data) or None,
        settings=_split_assignments(assignments, "--set", "KEY=VALUE"),
        sweep={key: split_values(experiment, key, text) for key, text in swept.items()},
        trim=_one_or_one_each(trim, data, "--trim"),
        channel=_one_or_one_each(channel, data, "--channel"),
        seed=list(seed) if len(seed) > 1 else next(iter(seed), 0),
        **arguments,
    )
    if isinstance(finished, list):
        folders = [each.folder for each in finished]
        show_comparison(folders, find_comparison_folder(folders, arguments["out"]))
    else:
        print_results(finished, experiment)


def _one_or_one_each(values: Sequence[str], data: Sequence[str], option: str) -> Any:
    """One value for all cohorts, or a list with one for each. An empty one leaves a cohort its default."""
    if len(set(values)) <= 1:
        return next(iter(values), None)
    if len(values) != len(data):
        raise InputError(f"{option} is given {len(values)} times. Give it once, or once for each --data.")
    return [value or None for value in values]


def _split_assignments(assignments: Sequence[str], option: str, form: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f'{option} takes {form}, not "{assignment}".')
        if values.setdefault(key, value) != value:
            raise InputError(f"{option} gives {key} twice: {values[key]} and {value}.")
    return values


def _epilog(experiment: Experiment) -> str:
    paper = resolve_settings(experiment, "paper", {})
    quick = paper
    if "quick" in offered_presets(experiment):
        quick = resolve_settings(experiment, "quick", {})
    variants = [*experiment.variants_for(quick), *(f"{name} (when named)" for name in experiment.on_request)]
    if len(variants) > _MOST_LISTED_VARIANTS:
        variants[2:-1] = ["…"]
    lines = [f"Variants: {', '.join(variants)}", "", "\b", "Settings for --set and --sweep (paper | quick):"]
    for field in dataclasses.fields(paper):
        values = dict.fromkeys(spell(getattr(settings, field.name)) for settings in (paper, quick))
        assignment = f"{field.name}={' | '.join(values)}"
        lines.append(f"  {assignment:<34}  {field.metadata.get('meaning', '')}")
    return "\n".join(lines)
