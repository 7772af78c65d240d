"""What several channels cost, and what they save when electrodes fail.

python -m benchmarks.channels [RECORDING...]

The cost is that of a simulated night of 8 hours with six EEGs at 256 Hz. For the faults, the EEG of each
RECORDING is made into two channels, and each of them fails for one half of the night.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import edfio
import numpy as np

import hypnolab
from benchmarks.timing import time_in_turns
from experiments.harness.reporting import Table, spell_score, terminal
from experiments.harness.running.flags import HELP, run_command
from preprocessing.datasets.simulated import simulate_night
from preprocessing.nights.reading import read_night

LABELS = ("F4-M1", "C4-M1", "O2-M1", "F3-M2", "C3-M2", "O1-M2")
RATE_HZ = 100  # of the signals that are spoilt

# It prints a command's peak memory. A child's peak starts at its parent's, so this parent is small.
_MEASURE_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def draw_drift(samples: int, size_uv: float, random: np.random.Generator) -> np.ndarray:
    """Noise whose power falls as 1/f² above 0.3 Hz, as that of a poor contact does."""
    hertz = np.fft.rfftfreq(samples, 1 / RATE_HZ)
    drift = np.fft.irfft(np.fft.rfft(random.normal(size=samples)) / np.hypot(hertz, 0.3), samples)
    return size_uv * drift / drift.std()


def _add_pops(eeg: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A jump that dies away within a second, about every five seconds."""
    jumps = random.normal(0, 600, len(eeg)) * (random.random(len(eeg)) < 0.2 / RATE_HZ)
    decay = np.exp(-np.arange(RATE_HZ) / (0.2 * RATE_HZ))
    return eeg + np.convolve(jumps, decay)[: len(eeg)]


FAULTS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "flat": lambda eeg, random: np.zeros_like(eeg),
    "off: 1 uV of drift": lambda eeg, random: draw_drift(len(eeg), 1, random),
    "bridged: a tenth of the size": lambda eeg, random: eeg / 10,
    "loose: 100 uV of drift": lambda eeg, random: draw_drift(len(eeg), 100, random),
    "loose: 500 uV of drift": lambda eeg, random: draw_drift(len(eeg), 500, random),
    "pops": _add_pops,
    "30 uV of added noise": lambda eeg, random: eeg + random.normal(0, 30, len(eeg)),
    "clipped at 10 uV": lambda eeg, random: (eeg - np.median(eeg)).clip(-10, 10),
}


def spoil_halves(first: np.ndarray, second: np.ndarray, fault: str) -> np.ndarray:
    """`[2, samples]`: the first channel fails in the first half, and the second in the second."""
    random = np.random.default_rng(0)
    middle = len(first) // 2
    channels = np.array([first, second], float)
    channels[0, :middle] = FAULTS[fault](channels[0, :middle], random)
    channels[1, middle:] = FAULTS[fault](channels[1, middle:], random)
    return channels


def _write_night(path: Path) -> None:
    night = simulate_night(epochs=960, rate_hz=256, signals=("eeg", "eeg2"))
    first = night.epochs[:, 0].ravel()
    second = night.epochs[:, 1].ravel()
    signals = [
        edfio.EdfSignal(share * first + (1 - share) * second, 256, label=label, physical_dimension="uV")
        for label, share in zip(LABELS, np.linspace(0, 1, len(LABELS)), strict=True)
    ]
    edfio.Edf(signals).write(path)


def _read_processor_time() -> float:
    """Of this process and its finished children. Other work on the machine hardly changes it."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _measure_cost(rounds: int) -> Table:
    numbers = itertools.count()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "night.edf"
        _write_night(path)

        def spell_command(channel: str) -> list[str]:
            out = f"{folder}/{next(numbers)}"
            return [sys.executable, "-m", "hypnolab", "stage", str(path), "--channel", channel, "--out", out]

        def run(channel: str) -> None:
            subprocess.run(spell_command(channel), check=True, capture_output=True)

        def measure_megabytes(channel: str) -> float:
            line = [sys.executable, "-c", _MEASURE_MEMORY, *spell_command(channel)]
            return int(subprocess.run(line, check=True, capture_output=True).stdout) / 1e6

        def stage(channel: str) -> None:
            hypnolab.stage(path, channel=channel)

        rows = []
        for name, call, clock in (
            ("The command (s)", run, time.perf_counter),
            ("The command (s of processor time)", run, _read_processor_time),
            ("hypnolab.stage alone (s)", stage, time.perf_counter),
            ("hypnolab.stage alone (s of processor time)", stage, _read_processor_time),
        ):
            one, six = time_in_turns([partial(call, "C4-M1"), partial(call, "all")], rounds, clock=clock)
            rows.append([name, f"{one:.2f}", f"{six:.2f}", f"{six / one:.1f}"])
        if os.name == "posix":
            one, six = map(measure_megabytes, ("C4-M1", "all"))
            rows.append(["The command's peak memory (MB)", f"{one:.0f}", f"{six:.0f}", f"{six / one:.1f}"])
    return Table(
        ["", "One channel", "Six channels", "Ratio"], rows, "A simulated night of 8 hours at 256 Hz."
    )


def _measure_faults(recordings: tuple[Path, ...]) -> Table:
    def stage(samples: np.ndarray) -> np.ndarray:
        labels = ["C4-M1", "C3-M2"][: len(samples)]
        return np.array(hypnolab.stage(samples, rate_hz=RATE_HZ, unit="uV", channel=labels).stages)

    unchanged: dict[str, list[list[float]]] = {fault: [] for fault in FAULTS}
    for path in terminal.track(recordings, "Spoiling the nights"):
        eeg = read_night(path, rate_hz=RATE_HZ).epochs[:, 0].ravel()
        intact = stage(eeg[None])
        for fault, shares in unchanged.items():
            channels = spoil_halves(eeg, eeg, fault)
            shares.append([np.mean(stage(given) == intact) for given in (channels[:1], channels)])
    rows = [[fault, *map(spell_score, np.min(shares, axis=0))] for fault, shares in unchanged.items()]
    caption = "Epochs with the stage of the intact night, in percent, for the worst night."
    return Table(["Each channel for one half", "One channel", "Both channels"], rows, caption)


@click.command(help=__doc__, context_settings=HELP)
@click.argument("recordings", nargs=-1, type=Path)
@click.option(
    "--rounds", default=5, type=click.IntRange(0), help="Timed calls of each. 0 leaves the cost out."
)
def command(recordings: tuple[Path, ...], rounds: int) -> None:
    if rounds:
        terminal.print_table(_measure_cost(rounds))
    if recordings:
        terminal.print_table(_measure_faults(recordings))


if __name__ == "__main__":
    run_command(command)
