"""`python -m benchmarks.scale SLEEP_EDF`: time and peak memory with more subjects and more jobs."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import click
import numpy as np
import psutil

from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.running.flags import HELP, run_command
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.recordings import open_recording

HEADER_BYTES_FIELD = slice(184, 192)  # its place in an EDF header
SAMPLE_EVERY_S = 0.5


def repeat_subjects(source: Path, folder: Path, subjects: int) -> Path:
    """A manifest of as many subjects as are asked for, made from those in `source`."""
    recordings = sorted(source.rglob("SC4*-PSG.edf"))
    originals = sorted({path.name[:5] for path in recordings})
    if not originals:
        raise InputError(f"{source} holds no files named as Sleep-EDF's are.")
    rows = ["recording,hypnogram,subject"]
    for number in range(subjects):
        for path in (each for each in recordings if each.name.startswith(originals[number % len(originals)])):
            copy = folder / f"s{number:03d}-night{path.name[5]}.edf"
            hypnogram = next(path.parent.glob(f"{path.name[:6]}*-Hypnogram.edf")).resolve()
            if not copy.exists():
                copy.write_bytes(shuffle_epochs(path, hypnogram, seed=number))
            rows.append(f'{copy.name},"{hypnogram}",s{number:03d}')
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder / "manifest.csv"


def shuffle_epochs(recording: Path, hypnogram: Path, *, seed: int) -> bytes:
    """The file with each stage's epochs in another order. A plain copy would count as the same subject."""
    content = recording.read_bytes()
    header = int(content[HEADER_BYTES_FIELD])
    records = np.frombuffer(content, np.uint8, offset=header).reshape(open_recording(recording).records, -1)
    stages = np.resize(read_hypnogram(hypnogram).stages, len(records))  # Sleep-EDF's data records last 30 s
    order = np.empty(len(records), int)
    order[np.argsort(stages)] = np.lexsort((np.random.default_rng(seed).random(len(records)), stages))
    return content[:header] + records[order].tobytes()


def measure(line: list[str], cache: str) -> list[str]:
    """Seconds, CPU seconds, the largest process's peak memory, and the peak of all processes together."""
    started = time.perf_counter()
    together = 0
    process = subprocess.Popen(line, env={**os.environ, "HYPNOLAB_CACHE": cache}, stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            sizes = [each.memory_full_info() for each in (parent, *parent.children(recursive=True))]
            # PSS, which Linux has, counts a page that processes share once.
            together = max(together, sum(getattr(size, "pss", size.rss) for size in sizes))
        time.sleep(SAMPLE_EVERY_S)
    _, process.returncode, usage = ended
    if process.returncode:
        raise InputError(f"This command failed: {' '.join(line)}")
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return [*(f"{each:.0f}" for each in seconds), f"{largest / 1e9:.2f}", f"{together / 1e9:.2f}"]


@click.command(context_settings={**HELP, "ignore_unknown_options": True})
@click.argument("source", metavar="SLEEP_EDF", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
@click.option("--paper", default="phan2018_cnn", help="The experiment. Further OPTIONS are passed to it.")
@click.option("--subjects", "sizes", multiple=True, type=int, default=(20, 78, 200), help="Repeatable.")
@click.option(
    "--jobs", "job_counts", multiple=True, type=click.IntRange(1, 10), default=(1,), help="Repeatable."
)
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the nights and the cache in this folder.")
def command(
    source: Path,
    options: tuple[str, ...],
    paper: str,
    sizes: tuple[int, ...],
    job_counts: tuple[int, ...],
    keep: Path | None,
) -> None:
    """Run one fold of ten for each job, on shuffled copies of a Sleep-EDF folder's subjects.

    Each run starts with an empty cache, unless --keep is given.
    92 subjects have as many epochs as Sleep-EDF-78.
    """
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for subjects, jobs in product(sizes, job_counts):
            manifest = repeat_subjects(source, folder, subjects)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                line = [sys.executable, "-m", f"experiments.{paper}", "--data", str(manifest)]
                line += ["--trim", "sleep-30", "--folds", "10", f"--jobs={jobs}", f"--out={scratch}/run"]
                line += [f"--only-fold={fold}" for fold in range(jobs)]
                figures = measure([*line, *options], f"{keep or scratch}/cache")
            rows.append([str(subjects), str(jobs), *figures])
    columns = ["subjects", "jobs", "seconds", "CPU seconds", "largest process GB", "all processes GB"]
    terminal.print_table(Table(columns, rows, paper, text_columns=0))


if __name__ == "__main__":
    run_command(command)
