"""`hypnolab evaluate`."""

from functools import partial
from typing import Any

import click

from experiments.harness import READING_BUT_CHANNEL, code_option, trim_option, with_options
from preprocessing.errors import InputError
from preprocessing.options import TIMES


@click.command("evaluate")
@click.option(
    "--data",
    metavar="NAME|FOLDER",
    required=True,
    multiple=True,
    help="The scored nights: a dataset's name, a folder or a manifest. Repeat it for several cohorts.",
)
@click.option(
    "--model",
    metavar="DIR|NAME",
    multiple=True,
    help="A model folder, bundled, one version such as bundled-3, or yasa. Repeat it to average.",
)
@click.option(
    "--predictions",
    metavar="FILE|FOLDER",
    multiple=True,
    help="Stages or probabilities: a table, a folder with a file for each night, or one night's file.",
)
@click.option("--name", metavar="NAME", help="What the results call it. Default: the model's or file's name.")
@trim_option
@click.option("--out", metavar="DIR", help="The run folder. Default: one under runs/.")
@click.option("--consensus", is_flag=True, help="Score against the consensus of each night's scorers.")
@code_option
@click.option(
    "--prediction-column",
    metavar="NAME",
    help='The column or variable that holds the predictions, or "probabilities".',
)
@click.option("--prediction-codes", metavar="CODING", help="What the predictions' labels mean: 0=W,1=N1,…")
@click.option(
    "--prediction-epoch-length",
    "prediction_epoch_length_s",
    metavar="SECONDS",
    type=float,
    help="The time that each prediction stands for, if it is not 30 s.",
)
@click.option(
    "--prediction-first-epoch",
    metavar="NUMBER",
    type=int,
    help="The number that the predictions give to the recording's first epoch. Default: 0.",
)
@click.option(
    "--prediction-times",
    type=click.Choice(list(TIMES), case_sensitive=False),
    help="What the predictions' column of numbers holds, if its header does not say.",
)
@click.option("--prediction-scorer", metavar="NAME", help="Whose rows are the predictions, among several.")
@click.option(
    "--as-given", is_flag=True, help="Score the predictions even if they seem shifted or wrongly coded."
)
@click.option(
    "--channel",
    metavar="NAME|all",
    multiple=True,
    help="An EEG channel, such as C4-M1. Repeat it, or give all, to average. Default: the best one.",
)
@partial(with_options, READING_BUT_CHANNEL)
def command(
    data: tuple[str, ...], model: tuple[str, ...], predictions: tuple[str, ...], **arguments: Any
) -> None:
    """Score a saved model, or another tool's predictions. Nothing is trained."""
    from experiments.harness.reporting import print_results
    from hypnolab.evaluating.evaluation import evaluate

    if len(predictions) > 1:
        raise InputError("Give --predictions once. Evaluate each by itself, then use hypnolab compare.")
    path = predictions[0] if predictions else None
    print_results(evaluate(list(data), model=list(model) or None, predictions=path, **arguments))
