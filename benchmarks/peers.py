"""Other people's tools, each in a virtual environment of its own, since their requirements may clash."""

import contextlib
import inspect
import os
import subprocess
import sys
import textwrap
import venv
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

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


@contextlib.contextmanager
def peer_worker(
    requirements: Sequence[str], prepare: Callable[..., Callable[[], object]], *arguments: str | Path
) -> Iterator[Callable[[], None]]:
    """Yield a call that makes a waiting process do one unit of work, so that its start-up is not timed.

    The source of `prepare` runs there, so it must import all that it uses. It is given `arguments` as
    strings, and returns the function that does the work.
    """
    source = textwrap.dedent(inspect.getsource(prepare))
    program = f"from __future__ import annotations\n{source}{_SERVE.format(name=prepare.__name__)}"
    command: list[str | Path] = [peer_python(requirements), "-I", "-c", program, *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as worker:
        questions = worker.stdin
        answers = worker.stdout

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
            worker.kill()
