"""What `hypnolab adapt` gains from 1, 2, 5 and 10 subjects, on other subjects of the same dataset.

python -m benchmarks.adapting DATA --model MODEL    (a model that was not trained on DATA)
"""

from collections.abc import Sequence
from typing import NamedTuple

import click
import numpy as np

from experiments.harness.reporting import Table, terminal
from experiments.harness.running.flags import HELP, run_command
from experiments.scoring.agreement import confusion_matrix, kappa
from hypnolab.adapting.fitting import ScoredNight, fit_correction, judge_gain, predict_left_out
from hypnolab.staging.dataset_nights import predict_source
from hypnolab.staging.models import load_model
from preprocessing.datasets import open_dataset
from preprocessing.datasets.provenance import find_seen_subjects
from preprocessing.errors import InputError

SIZES = (1, 2, 5, 10)
DRAWS = 20


class Draw(NamedTuple):
    """Scores on the subjects that the model was not adapted to."""

    kept: bool
    kappa_before: float
    kappa_after: float


def adapt_and_test(own: Sequence[ScoredNight], others: Sequence[ScoredNight]) -> Draw:
    kept, _ = judge_gain(own, predict_left_out(own))
    stages = np.concatenate([night.stages for night in others])
    before = np.concatenate([night.probabilities for night in others])
    after = before
    if kept:
        after = fit_correction(own).apply(before, np.concatenate([night.clues for night in others]))
    kappas = [float(kappa(confusion_matrix(stages, each.argmax(axis=1)))) for each in (before, after)]
    return Draw(kept, *kappas)


@click.command(help=__doc__, context_settings=HELP)
@click.argument("data")
@click.option("--model", required=True, metavar="DIR|NAME", help="The model to start from.")
def command(data: str, model: str) -> None:
    original = load_model(model)
    dataset = open_dataset(data)
    if find_seen_subjects(original.description, dataset, model):
        raise InputError(f"{model} was trained on {dataset.name}. Start from a model that was not.")
    nights = []
    for source in dataset.nights:
        night, probabilities, _ = predict_source(original, source)
        nights.append(ScoredNight.of(night, probabilities))

    subjects = sorted({night.subject for night in nights})
    rows = []
    for size in terminal.track([size for size in SIZES if size < len(subjects)], "Adapting"):
        draws = []
        for seed in range(DRAWS):
            chosen = np.random.default_rng(seed).permutation(subjects)[:size]
            own = [night for night in nights if night.subject in chosen]
            others = [night for night in nights if night.subject not in chosen]
            draws.append(adapt_and_test(own, others))
        kept, before, after = np.transpose(draws)
        gain = after - before
        gains = f"{gain.mean():+.3f} ({gain.min():+.3f} to {gain.max():+.3f})"
        rows.append(
            [str(size), f"{kept.sum():.0f} of {DRAWS}", f"{before.mean():.3f}", f"{after.mean():.3f}", gains]
        )
    columns = ["Subjects", "Kept", "Kappa before", "Kappa after", "Gain in kappa"]
    caption = f"Means over {DRAWS} random choices of subjects, each tested on all the other subjects."
    terminal.print_table(Table(columns, rows, caption))


if __name__ == "__main__":
    run_command(command)
