"""How many folds train at once, and on how many threads each."""

from dataclasses import dataclass
from typing import Any

from experiments.harness.running.machine import Machine, threads_asked_for, threads_of_this_process
from preprocessing.errors import InputError

JOB_BYTES = 3 * 2**30


@dataclass(frozen=True, kw_only=True)
class Placement:
    machine: Machine
    jobs: int
    threads: int  # they decide the order of sums, and so the last digits of every step
    onednn: bool | None = None  # so does this choice of kernels; None leaves it to TensorFlow

    def describe(self) -> dict[str, Any]:
        """`device` in run.json."""
        machine = self.machine
        kind = "GPU" if machine.gpus else "CPU"
        return {
            "kind": kind,
            "gpus": machine.gpus,
            "cores": machine.cores,
            "jobs": self.jobs,
            "threads": self.threads,
            "onednn": self.onednn,
        }


def check_placement(jobs: int | str | None, scheduler: str | None) -> int | None:
    """The number of jobs that the user chose, or None to leave it to `place`."""
    if jobs is None or str(jobs).lower() == "auto":
        return None
    if not str(jobs).isdecimal() or int(jobs) < 1:
        raise InputError(f"--jobs must be at least 1, or auto, not {jobs}.")
    if scheduler and int(jobs) > 1:
        raise InputError(
            "--jobs would do nothing beside --scheduler: the cluster's workers decide. Give one."
        )
    return int(jobs)


def place(machine: Machine, *, folds: int, jobs: int | None, earlier_threads: int | None = None) -> Placement:
    """These networks are too small to fill many cores, so as many folds as fit train side by side.

    A run that goes on keeps its `earlier_threads`, so that it ends as an unbroken one would.
    """
    fixed = earlier_threads or threads_asked_for()
    if jobs is None:
        by_memory = machine.memory_bytes // JOB_BYTES
        by_threads = 2 * machine.cores // (fixed or 1)  # at most two threads to a core
        by_devices = len(machine.gpus) or machine.cores
        jobs = min(machine.cores, by_memory, by_threads, by_devices)
    jobs = max(1, min(jobs, folds))
    if fixed:
        threads = fixed
    elif jobs == 1:
        threads = threads_of_this_process()
    else:
        threads = max(1, machine.cores // jobs)
    return Placement(machine=machine, jobs=jobs, threads=threads)
