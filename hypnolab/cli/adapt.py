"""`hypnolab adapt`: fit a model to a lab's own scored nights."""

import dataclasses
from pathlib import Path

import click

from experiments.harness.running.flags import HELP, reading_options, trim_option
from preprocessing.options import ReadOptions


@click.command("adapt", context_settings=HELP)
@click.option(
    "--data", metavar="FOLDER", required=True, help="Recordings with their hypnograms, or a manifest."
)
@click.option("--out", metavar="DIR", required=True, type=Path, help="A new folder for the model.")
@click.option("--model", metavar="DIR|NAME", help="The model to start from. Default: the bundled model.")
@trim_option
@reading_options
def command(data: str, out: Path, model: str | None, trim: str | None, options: ReadOptions) -> None:
    """Fit a model to your own scored nights, for stage --model DIR.

    Prints the agreement before and after, on subjects left out. If adapting does not help, DIR holds the
    original model.
    """
    from experiments.harness.reporting import terminal
    from experiments.harness.reporting.page import Table
    from experiments.harness.reporting.score_tables import spell_score
    from experiments.scoring.agreement import OVERALL
    from hypnolab.adapting.adaptation import adapt
    from preprocessing.stages import STAGES

    result = adapt(data, out=out, model=model, trim=trim, **dataclasses.asdict(options))
    for note in result.notes:
        terminal.note(note)
    for warning in result.warnings:
        terminal.warn(warning)
    overall = [
        [
            name,
            *(spell_score(scores[key], key) for key in OVERALL),
            *(spell_score(scores["recall"][stage], "recall") for stage in STAGES),
        ]
        for name, scores in (("Before", result.before), ("After", result.after))
    ]
    subjects = [
        [
            name,
            str(own["epochs"]),
            *(spell_score(own[key], "kappa") for key in ("kappa_before", "kappa_after")),
        ]
        for name, own in result.subjects.items()
    ]
    terminal.print_table(Table(["Subject", "Epochs", "Kappa before", "Kappa after"], subjects))
    caption = "\nAgreement with your scoring, on epochs left out. Under each stage is its recall, in percent."
    terminal.print_table(Table(["", "Accuracy", "Macro F1", "Kappa", *STAGES], overall, caption))
    click.echo(terminal.printable(f"\n{result.verdict}\nThe model for stage --model is in {out}."))
