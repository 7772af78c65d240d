"""What ucddb's stage files alone tell of Giri's experiment: the `paper` preset's cost, and two leaks' worth.

python -m benchmarks.giri_stage_files cost|leaks UCDDB_STAGES

The labels are real. The features are noise, which neither result depends on.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from experiments.giri2016_dbn_lstm.audit import feed_earlier_labels, repeat_previous_second
from experiments.giri2016_dbn_lstm.method import train_variants
from experiments.giri2016_dbn_lstm.repeat import Repeat
from experiments.giri2016_dbn_lstm.scores import count_seconds
from experiments.giri2016_dbn_lstm.settings import PRESETS, VARIANTS, WINDOWS, Settings
from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.training import Batches, Schedule
from experiments.scoring.agreement import accuracy
from keras_models.trainer import Trainer
from preprocessing.features.langkvist import FEATURE_NAMES
from preprocessing.hypnograms import read_hypnogram
from preprocessing.stages import EPOCH_S

NIGHTS = (2, 3, 5, 6, 7)
TIMED_STEPS = 10


@dataclass(frozen=True, kw_only=True)
class TimedFold(Fold):
    """Times a few steps of each network in place of training it."""

    def fit(self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule, **_: Any) -> None:
        rng = np.random.default_rng(0)
        trainer.run(*batches(rng, range(1)))
        started = time.process_time()
        trainer.run(*batches(rng, range(TIMED_STEPS)))
        step_s = (time.process_time() - started) / TIMED_STEPS
        self.curves[name] = np.array([schedule.steps, step_s])


def leave_one_out(folder: Path, kind: type[Fold]) -> Iterator[tuple[Fold, Epochs]]:
    nights = [read_hypnogram(folder / f"ucddb{number:03d}_stage.txt").stages for number in NIGHTS]
    stages = np.concatenate(nights)
    epochs = Epochs(
        store=np.random.default_rng(0).random((len(stages), EPOCH_S, len(FEATURE_NAMES)), np.float32),
        rows=np.arange(len(stages)),
        stages=stages,
        stage_4=np.zeros(len(stages), bool),
        night=np.repeat(np.arange(len(nights)), list(map(len, nights))),
        index=np.concatenate([np.arange(len(night)) for night in nights]),
    )
    unused: dict[str, Any] = dict.fromkeys(("validation", "development", "test", "dataset"))
    for index in range(len(nights)):
        with tempfile.TemporaryDirectory() as scratch:
            fold = kind(
                index=index,
                train=epochs.select(epochs.night != index),
                named_variants=(),
                run_seed=0,
                scratch=Path(scratch),
                report=lambda task, done, total: None,
                **unused,
            )
            yield fold, epochs.select(epochs.night == index)


def cost(folder: Path) -> None:
    settings = Settings()
    repeats = [Repeat(fold, settings) for fold, _ in leave_one_out(folder, TimedFold)]
    examples = np.array([len(repeat.segments.training) for repeat in repeats])
    click.echo(f"Training examples of each fold: {examples.tolist()}")
    list(train_variants(repeats[0], VARIANTS))
    total_h = 0.0
    for name, (steps, step_s) in repeats[0].fold.curves.items():
        per_pass = examples // (settings.lstm_batch_size if "lstm" in name else settings.dbn_batch_size)
        steps *= settings.repeats * per_pass.sum() / per_pass[0]
        total_h += steps * step_s / 3600
        click.echo(f"{name:12} {1000 * step_s:6.1f} ms of CPU a step, at most {steps:9,.0f} steps in all")
    click.echo(f"Training alone: at most {total_h:.1f} CPU hours")


def leaks(folder: Path) -> None:
    settings = replace(Settings(**PRESETS["quick"]), lstm_passes=1)  # copying a label is soon learnt
    scores = defaultdict(list)
    for fold, test in leave_one_out(folder, Fold):
        repeat = Repeat(fold, settings)
        guesses = {"previous second": repeat_previous_second(test)}
        for window in WINDOWS:
            guesses[f"{window} true labels"] = feed_earlier_labels(repeat, test, window)
        for name, stages in guesses.items():
            scores[name].append(100 * accuracy(count_seconds(test.stages, stages.reshape(len(test), -1))))
    for name, folds in scores.items():
        click.echo(f"INVALID {name:16} {np.mean(folds):.2f} % a second; folds {np.round(folds, 2).tolist()}")


@click.command(help=__doc__)
@click.argument("measure", type=click.Choice(["cost", "leaks"]))
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(measure: str, folder: Path) -> None:
    {"cost": cost, "leaks": leaks}[measure](folder)


if __name__ == "__main__":
    main()
