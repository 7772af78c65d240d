"""Tasks on a Dask cluster."""

import os
import socket
import sys
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any

from experiments.harness.reporting import terminal
from experiments.harness.running.jobs import Tasks
from experiments.harness.running.machine import count_cores, find_nvidia_cards, share_of_gpus
from experiments.harness.running.user_code import with_user_code
from preprocessing.errors import InputError

CONNECT_TIMEOUT_S = 15
LOOK_EVERY_S = 5
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")


def run_on_cluster(
    tasks: Tasks, address: str, *, threads: int | None, scratches: Mapping[str, Path]
) -> Generator[tuple[str, Any], None, None]:
    """Yield each task's name and result as it finishes. `scratches` hold the tasks' checkpoints."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Start one with: dask scheduler") from error

    def last_checkpoint(name: str) -> int:
        checkpoints = scratches[name].rglob("[!.]*.npz") if name in scratches else ()
        return max((path.stat().st_mtime_ns for path in checkpoints), default=0)

    def submit(name: str) -> None:
        priority = -list(tasks).index(name)  # in their order, so that whole runs finish early
        future = client.submit(
            _on_worker, with_user_code(tasks[name]), threads, pure=False, priority=priority
        )
        running[future] = name, last_checkpoint(name)

    running: dict[Any, tuple[str, int]] = {}
    with client, client.as_current():
        for name in tasks:
            submit(name)
        while running:
            for future in _wait_for_any(client, list(running), address):
                name, checkpoint = running.pop(future)
                try:
                    yield name, future.result()
                except distributed.KilledWorker:
                    # Dask gives up after a few deaths, but a long fold may outlive many wall times.
                    if last_checkpoint(name) == checkpoint:
                        raise InputError(
                            f"Every worker that took {name} died before its next checkpoint. Give the "
                            "workers more memory or time, and see their logs. What was finished is kept."
                        ) from None
                    submit(name)
                except distributed.client.FutureCancelledError:
                    raise InputError(
                        f"The Dask scheduler at {address} has gone. What was finished is kept."
                    ) from None


def _wait_for_any(client: Any, futures: list[Any], address: str) -> list[Any]:
    import distributed

    had_workers = True
    while not any(future.done() for future in futures):
        try:
            distributed.wait(futures, timeout=LOOK_EVERY_S, return_when="FIRST_COMPLETED")
        except TimeoutError:
            has_workers = bool(client.scheduler_info()["workers"])
            if had_workers and not has_workers:
                terminal.note(
                    "The cluster has no workers, so the run waits. Their jobs may still be in the queue. "
                    f"To start one by hand: dask worker {address} --nthreads 1 --memory-limit 0"
                )
            had_workers = has_workers
        except distributed.client.FutureCancelledError:
            break
    return [future for future in futures if future.done()]


def name_allocation() -> tuple[Any, ...]:
    """Workers with the same answer share their cores and GPUs. A batch job's are its own."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return socket.gethostname(), *cores, *map(os.environ.get, _JOB_VARIABLES)


def _on_worker(task: Callable[..., Any], threads: int | None) -> Any:
    import distributed

    answers = distributed.get_client().run(name_allocation, on_error="ignore")
    own = distributed.get_worker().address
    neighbours = sorted({own, *(name for name, answer in answers.items() if answer == answers.get(own))})
    if "tensorflow" not in sys.modules:
        os.environ.update(share_of_gpus(neighbours.index(own), len(find_nvidia_cards())))
    return task(threads=threads or max(1, count_cores() // len(neighbours)))
