"""What `hypnolab adapt` gains from 1, 2, 5 and 10 subjects, on other subjects of the same dataset.

python -m benchmarks.adapting DATA --model MODEL    (a model that was not trained on DATA)
"""

from collections.abc import Sequence

import click
import numpy as np

from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.running.flags import HELP, run_command
from experiments.scoring.agreement import accuracy, confusion_matrix, kappa, macro_f1
from hypnolab.adapting.fitting import ScoredNight, fit_correction, judge_gain, predict_left_out
from hypnolab.staging.models import load_model
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.errors import InputError

SIZES = (1, 2, 5, 10)
DRAWS = 20


def adapt_and_test(own: Sequence[ScoredNight], others: Sequence[ScoredNight]) -> list[float]:
    """Whether the correction is kept, then the other nights' scores after, and their change in kappa."""
    kept, correction = judge_gain(own, predict_left_out(own))[0], fit_correction(own)
    stages, before, clues = (
        np.concatenate([getattr(night, name) for night in others])
        for name in ("stages", "probabilities", "clues")
    )
    after = correction.apply(before, clues) if kept else before
    old, new = (confusion_matrix(stages, each.argmax(axis=1)) for each in (before, after))
    return [
        kept,
        *map(float, (accuracy(new), macro_f1(new), kappa(old), kappa(new), kappa(new) - kappa(old))),
    ]


@click.command(help=__doc__, context_settings=HELP)
@click.argument("data")
@click.option("--model", required=True, metavar="DIR|NAME", help="The model to start from.")
def command(data: str, model: str) -> None:
    opened, dataset = load_model(model), open_dataset(data)
    if any(entry["data"] == dataset.name for entry in opened.description.get("trained_on", ())):
        raise InputError(f"{model} was trained on {dataset.name}. Start from a model that was not.")
    nights = [ScoredNight.of(load_features(source, opened.features), opened) for source in dataset.nights]
    subjects, rows = sorted({night.subject for night in nights}), []
    for size in terminal.track([size for size in SIZES if size < len(subjects)], "Adapting"):
        draws = []
        for seed in range(DRAWS):
            chosen = np.random.default_rng(seed).permutation(subjects)[:size]
            own, others = ([n for n in nights if (n.subject in chosen) == side] for side in (True, False))
            draws.append(adapt_and_test(own, others))
        kept, right, f1, old, new, gain = np.transpose(draws)
        scores = [
            f"{old.mean():.3f}",
            f"{new.mean():.3f}",
            f"{100 * right.mean():.1f}",
            f"{100 * f1.mean():.1f}",
        ]
        gains = f"{gain.mean():+.3f} ({gain.min():+.3f} to {gain.max():+.3f})"
        rows.append([str(size), f"{kept.sum():.0f} of {DRAWS}", *scores, gains])
    columns = ["Subjects", "Kept", "Kappa before", "Kappa after", "Accuracy", "Macro F1", "Gain in kappa"]
    caption = f"Means over {DRAWS} random choices of subjects, each tested on all the other subjects."
    terminal.print_table(Table(columns, rows, caption))


if __name__ == "__main__":
    run_command(command)
