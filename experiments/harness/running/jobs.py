"""Tasks in this process, or in processes side by side."""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import psutil

from experiments.harness.running.machine import share_of_gpus, threads_of_this_process
from experiments.harness.running.placement import Placement
from experiments.harness.running.processor import onednn_environment, onednn_of_this_process
from experiments.harness.running.user_code import with_user_code
from preprocessing.errors import InputError

Tasks = Mapping[str, Callable[..., Any]]  # by name; each is called with `threads`
_REMINDER_S = 0.05
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def run_tasks(tasks: Tasks, placement: Placement) -> Generator[tuple[str, Any], None, None]:
    """Yield each task's name and result as it finishes."""
    has_kernels = placement.onednn in (None, onednn_of_this_process())
    if placement.jobs == 1 and placement.threads == threads_of_this_process() and has_kernels:
        return _one_by_one(tasks, placement.threads)
    return _side_by_side(tasks, placement)


def _one_by_one(tasks: Tasks, threads: int) -> Generator[tuple[str, Any], None, None]:
    with _heeding_interrupts() as ignored:
        for name, task in tasks.items():
            if ignored:
                break
            yield name, task(threads=threads)


@contextlib.contextmanager
def _heeding_interrupts() -> Iterator[list[threading.Timer]]:
    """Python ignores a Ctrl-C that arrives in a destructor, and TensorFlow runs many. This sends it again."""
    reminders: list[threading.Timer] = []

    def send_again(unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            usual_hook(unraisable)
            return
        reminders.append(threading.Timer(_REMINDER_S, _thread.interrupt_main))
        reminders[-1].start()

    usual_hook = sys.unraisablehook
    sys.unraisablehook = send_again
    try:
        yield reminders
    finally:
        sys.unraisablehook = usual_hook
        for reminder in reminders:
            reminder.cancel()
    if reminders:
        raise KeyboardInterrupt


def _side_by_side(tasks: Tasks, placement: Placement) -> Generator[tuple[str, Any], None, None]:
    """Loky's processes do not run the main script again, so it needs no `__main__` guard."""
    from joblib.externals.loky import ProcessPoolExecutor

    environment = dict.fromkeys(_THREAD_VARIABLES, str(placement.threads))
    environment |= onednn_environment(placement.onednn)
    # An executor for each job, because each has a GPU of its own.
    jobs = [
        ProcessPoolExecutor(
            1,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env=environment | share_of_gpus(place, len(placement.machine.gpus)),
        )
        for place in range(placement.jobs)
    ]
    waiting = deque(tasks)
    idle = list(jobs)
    running: dict[Future, tuple[str, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                name = waiting.popleft()
                job = idle.pop()
                future = job.submit(with_user_code(tasks[name]), threads=placement.threads)
                running[future] = name, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, job = running.pop(future)
                idle.append(job)
                yield name, _result(future, name)
    finally:
        for job in jobs:
            job.shutdown(kill_workers=True)


def _result(future: Future, name: str) -> Any:
    try:
        return future.result()
    except BrokenExecutor as error:
        if "un-serialize" in str(error):
            raise InputError(
                f"The code of {name} cannot be loaded in another process. Use --jobs 1."
            ) from error
        raise InputError(
            f"The process that worked on {name} was killed, most often for want of memory. "
            "What was finished is kept. Give the same command again, with fewer --jobs."
        ) from error


def _is_alive(parent: int) -> bool:
    if os.name == "nt":  # there, an orphan keeps its parent's number
        return psutil.pid_exists(parent)
    return os.getppid() == parent


def _follow_parent(parent: int) -> None:
    def leave_with_parent() -> None:  # after kill -9, an orphan would train on and hold its fold's lock
        while _is_alive(parent):
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its jobs
    threading.Thread(target=leave_with_parent, daemon=True).start()
