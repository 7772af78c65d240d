"""Other people's tools, each in a virtual environment of its own, since their requirements may clash."""

import contextlib
import inspect
import os
import subprocess
import sys
import textwrap
import time
import venv
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import psutil
from filelock import FileLock

from preprocessing._support.storage import cache_folder, fingerprint

# One line in asks for a call, and one line out answers it. What the peer prints goes to standard error.
_SERVE = """
import os, sys
answers = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
work = {name}(*sys.argv[1:])
print(file=answers, flush=True)
for _ in sys.stdin:
    work()
    print(file=answers, flush=True)
"""


def peer_python(requirements: Sequence[str]) -> Path:
    """The Python of an environment with these pinned requirements, made once in the user's cache."""
    folder = cache_folder() / "peers" / fingerprint([sorted(requirements), sys.version])
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        finished = folder / "requirements.txt"
        if not finished.exists():
            venv.create(folder, clear=True, with_pip=bool(requirements), symlinks=os.name != "nt")
            if requirements:
                print(f"Installing {' '.join(requirements)} into {folder}", file=sys.stderr)
                install = ["-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
                subprocess.run([python, *install, *requirements], check=True, stdout=2)
            finished.write_text("\n".join(requirements))
    return python


def peer_worker(
    requirements: Sequence[str], prepare: Callable[..., Callable[[], object]], *arguments: str | Path
) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """A `worker` in the environment of these requirements."""
    return worker([peer_python(requirements), "-I"], prepare, arguments)


def cpu_seconds() -> float:
    """The processor time of this process and of its workers."""
    children = [child.cpu_times() for child in psutil.Process().children()]
    return time.process_time() + sum(times.user + times.system for times in children)


@contextlib.contextmanager
def worker(
    python: Sequence[str | Path],
    prepare: Callable[..., Callable[[], object]],
    arguments: Sequence[str | Path],
    *,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Callable[[], None]]:
    """Yield a call that makes a waiting process do one unit of work, so that its start-up is not timed.

    The source of `prepare` runs there, so it must import all that it uses. It is given `arguments` as
    strings, and returns the function that does the work.
    """
    source = textwrap.dedent(inspect.getsource(prepare))
    program = f"from __future__ import annotations\n{source}{_SERVE.format(name=prepare.__name__)}"
    command = [*python, "-c", program, *arguments]
    variables = {**os.environ, **(environment or {})}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, env=variables) as process:
        questions = process.stdin
        answers = process.stdout

        def wait() -> None:
            if not (answers and answers.readline()):
                raise RuntimeError(
                    f"{prepare.__name__} failed in the peer's environment; see its error above."
                )

        def call() -> None:
            if questions:
                questions.write(b"\n")
            wait()

        try:
            wait()
            yield call
        finally:
            process.kill()
