"""Progress and time left. Folds report through small files, so it works the same wherever they run."""

import contextlib
import json
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from experiments.harness.reporting import terminal
from preprocessing._support.storage import write_json

REFRESH_S = 0.5
LOG_EVERY_S = 30.0


Reporter = Callable[[str, int, int], None]  # report(task, done, total)


def file_reporter(scratch: Path) -> Reporter:
    """The reporter of the fold that works in `scratch`."""
    first_seen: dict[str, tuple[float, int]] = {}
    written_at = 0.0

    def report(task: str, done: int, total: int) -> None:
        nonlocal written_at
        now = time.monotonic()
        since, start = first_seen.setdefault(task, (now, done))
        if now - written_at > REFRESH_S:
            left_s = None
            if done > start:
                left_s = (total - done) * (now - since) / (done - start)
            state = {"task": task, "done": done, "total": total, "left_s": left_s}
            with contextlib.suppress(OSError):  # Windows cannot replace a file while the monitor reads it
                write_json(scratch / "progress.json", state)
            written_at = now

    return report


def spell_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    if seconds < 72 * 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86400:.1f} days"


class Monitor:
    """Shows the folds that work in `scratches`: as bars on a terminal, and as occasional lines in a log."""

    def __init__(self, scratches: Mapping[str, Path], *, jobs: int | None) -> None:
        self._jobs = jobs  # None on a cluster, whose workers come and go
        self._waiting = dict(scratches)
        self._total = len(scratches)
        self._started = time.monotonic()
        self._logged = self._started
        self._bars = terminal.progress_bars()
        self._overall = self._bars.add_task("Folds", total=self._total)
        self._shown: dict[str, Any] = {}

    def finish(self, name: str) -> None:
        del self._waiting[name]
        done = self._total - len(self._waiting)
        spent_s = time.monotonic() - self._started
        self._bars.advance(self._overall)
        left = ""
        if self._waiting and self._jobs:
            rounds_done = math.ceil(done / self._jobs)
            rounds_left = math.ceil(self._total / self._jobs) - rounds_done
            if rounds_left:
                left = f", about {spell_duration(spent_s / rounds_done * rounds_left)} left"
        terminal.note(f"Finished {name} ({done} of {self._total}) after {spell_duration(spent_s)}{left}.")

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(REFRESH_S):
                self._refresh()

        watcher = threading.Thread(target=watch, daemon=True)
        with self._bars:
            watcher.start()
            try:
                yield
            finally:
                stop.set()
                watcher.join()

    def _refresh(self) -> None:
        states = {}
        for name, scratch in list(self._waiting.items()):
            with contextlib.suppress(OSError, ValueError):  # not begun, or just finished
                state = json.loads((scratch / "progress.json").read_text())
                states[f"{name}: {state['task']}"] = state
        for label in self._shown.keys() - states.keys():
            self._bars.remove_task(self._shown.pop(label))
        for label, state in states.items():
            if label not in self._shown:
                self._shown[label] = self._bars.add_task(label, total=state["total"], completed=state["done"])
            self._bars.update(self._shown[label], completed=state["done"])
        if self._bars.disable and time.monotonic() - self._logged > LOG_EVERY_S:
            self._logged = time.monotonic()
            for label, state in states.items():
                left = f", {spell_duration(state['left_s'])} left" if state["left_s"] else ""
                terminal.note(f"{label}, {state['done']} of {state['total']}{left}")
