"""`python -m benchmarks.folds PAPER --data DATA`: the hours of one fold at `paper`, and where they go.

They are projected from the first training steps and validations, as a run's own estimate is.
"""

import time

import click

from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.running import rehearsal
from experiments.harness.running.catalogue import load_experiment
from experiments.harness.running.flags import HELP, run_command
from experiments.harness.running.plan import make_plan
from experiments.harness.running.processor import choose_onednn, follow_onednn
from preprocessing.options import ReadOptions


@click.command(context_settings=HELP)
@click.argument("paper")
@click.option("--data", required=True, help="A dataset's name, a folder or a manifest.")
@click.option("--trim", help="The part of each night to keep.")
@click.option("--variant", "variants", multiple=True, help="Only this variant. Repeatable.")
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable.")
def command(
    paper: str, data: str, trim: str | None, variants: tuple[str, ...], changes: tuple[str, ...]
) -> None:
    """Project fold 0 on one thread, in processor time, so that other work on the machine counts little."""
    experiment = load_experiment(paper)
    follow_onednn(choose_onednn(gains=experiment.gains_from_onednn, preset="paper"))
    plan = make_plan(
        experiment,
        data=data,
        preset="paper",
        overrides=dict(change.partition("=")[::2] for change in changes),
        variants=variants,
        trim=trim,
        options=ReadOptions(),
        folds=None,
        seed=0,
    )
    rehearsal.clock = time.process_time
    estimate = rehearsal.rehearse(plan, plan.choose_splits([0])[0], threads=1)
    parts_s = {
        "training steps": estimate.steps_s - estimate.batches_s,
        "batches": estimate.batches_s,
        "validation": estimate.validation_s,
        "all else": estimate.fold_s - estimate.steps_s - estimate.validation_s,
    }
    shares = [f"{seconds / estimate.fold_s:.1%}" for seconds in parts_s.values()]
    terminal.print_table(
        Table(["paper", "hours", *parts_s], [[paper, f"{estimate.fold_s / 3600:.2f}", *shares]])
    )


if __name__ == "__main__":
    run_command(command)
