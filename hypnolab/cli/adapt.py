"""`hypnolab adapt`: fit a model to a lab's own scored nights.

What fits is imported inside the functions, so that --help does not wait for it.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import click

from experiments.harness import HELP, code_option, reading_options, take_one, trim_option
from preprocessing.options import ReadOptions

if TYPE_CHECKING:
    from hypnolab.adapting.adaptation import Adaptation


@click.command("adapt", context_settings=HELP)
@click.option(
    "--data",
    metavar="FOLDER",
    required=True,
    multiple=True,
    callback=take_one("A manifest can list the nights of several folders."),
    help="Recordings with their hypnograms, a manifest, or a study that you have reviewed.",
)
@click.option("--out", metavar="DIR", required=True, type=Path, help="A new folder for the model.")
@click.option(
    "--model",
    metavar="DIR|NAME",
    multiple=True,
    callback=take_one("Adapt each by itself, and give them all to hypnolab stage."),
    help="The model to start from: a folder, bundled (the default), one version such as bundled-3, or yasa.",
)
@code_option
@trim_option
@reading_options
def command(data: str, out: Path, model: str | None, trim: str | None, options: ReadOptions) -> None:
    """Fit a model to your own scored nights, for stage --model DIR.

    Prints the agreement before and after, on subjects left out. If adapting does not help, DIR holds the
    original model.
    """
    from experiments.harness.reporting import terminal
    from hypnolab.adapting.adaptation import adapt

    result = adapt(data, out=out, model=model, trim=trim, **dataclasses.asdict(options))
    for note in result.notes:
        terminal.note(note)
    for warning in result.warnings:
        terminal.warn(warning)
    _print_tables(result)
    click.echo(terminal.printable(f"\n{result.verdict}\nThe model for stage --model is in {out}."))


def _print_tables(result: Adaptation) -> None:
    from experiments.harness.reporting import Table, spell_score, terminal
    from experiments.scoring import OVERALL
    from preprocessing.stages import STAGES

    rows = []
    for subject, own in result.subjects.items():
        kappas = [spell_score(own[key], "kappa") for key in ("kappa_before", "kappa_after")]
        rows.append([subject, str(own["epochs"]), *kappas])
    terminal.print_table(Table(["Subject", "Epochs", "Kappa before", "Kappa after"], rows))

    rows = []
    for name, scores in (("Before", result.before), ("After", result.after)):
        overall = [spell_score(scores[key], key) for key in OVERALL]
        recalls = [spell_score(scores["recall"][stage], "recall") for stage in STAGES]
        rows.append([name, *overall, *recalls])
    columns = ["", "Accuracy", "Macro F1", "Kappa", *STAGES]
    caption = "\nAgreement with your scoring, on epochs left out. Under each stage is its recall, in percent."
    notes = [caveat.text for caveat in result.caveats]
    terminal.print_table(Table(columns, rows, caption, notes=notes))
