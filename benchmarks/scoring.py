"""`python -m benchmarks.scoring RUN`: the time and memory of `agree` and `compare` with more input."""

import json
import shutil
import sys
import tempfile
from itertools import cycle
from pathlib import Path

import click
import numpy as np

from benchmarks.scale import measure
from experiments.harness.reporting import Table, terminal
from experiments.harness.reporting.stored_run import ScoredEpochs
from experiments.harness.running.flags import HELP, run_command
from experiments.harness.running.run_folder import Run
from preprocessing.stages import stage_names

SCORERS = ("a", "b", "c", "d", "e")
SEEDS = 5


def write_nights(run: Run, folder: Path, count: int) -> None:
    """A table for each night. Each scorer is the expert, with a third of the epochs from the model."""
    epochs = ScoredEpochs(run)
    experts = epochs.by_night(epochs.expert)
    models = epochs.by_night(epochs.predicted(run.variants[0]))
    generator = np.random.default_rng(0)
    folder.mkdir()
    for number, night in zip(range(count), cycle(epochs.nights)):
        from_model = generator.random((len(SCORERS), len(experts[night]))) < 1 / 3
        columns = [*np.where(from_model, models[night], experts[night]), models[night]]
        rows = [",".join(row) for row in zip(*map(stage_names, columns), strict=True)]
        lines = [f"epoch,{','.join(SCORERS)},model", *(f"{epoch},{row}" for epoch, row in enumerate(rows))]
        (folder / f"night{number}.csv").write_text("\n".join(lines))


def copy_runs(run: Run, folder: Path, count: int) -> None:
    """Copies that pass for a sweep with several seeds."""
    for number in range(count):
        copy = folder / str(number)
        shutil.copytree(run.folder / "folds", copy / "folds")
        shutil.copy(run.folder / "results.json", copy)
        changes = {"seed": number % SEEDS, "settings": {"copy": number // SEEDS}}
        (copy / "run.json").write_text(json.dumps(run.description | changes))


@click.command(context_settings=HELP)
@click.argument("folder", metavar="RUN", type=click.Path(exists=True, file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Run `agree` on 250 and 1,000 nights, and `compare` on 10 and 50 runs, all made from one run folder."""
    run = Run(folder)
    jobs = [
        ("agree", write_nights, (250, 1000), ["--scorer", *SCORERS, "--model", "model"]),
        ("compare", copy_runs, (10, 50), []),
    ]
    rows = []
    for name, write, counts, options in jobs:
        for count in counts:
            with tempfile.TemporaryDirectory() as scratch:
                write(run, Path(scratch, "in"), count)
                line = [sys.executable, "-m", "hypnolab", name, f"{scratch}/in", *options]
                rows.append([name, str(count), *measure([*line, "--out", f"{scratch}/out"], scratch)[:3]])
    terminal.print_table(Table(["command", "nights or runs", "seconds", "CPU seconds", "GB"], rows))


if __name__ == "__main__":
    run_command(command)
