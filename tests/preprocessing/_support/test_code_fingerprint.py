import importlib
import itertools
import linecache
import os
import subprocess
import sys

import pytest

from preprocessing._support.code_fingerprint import fingerprint_code, fingerprint_modules
from preprocessing._support.source_fingerprint import outline_source

CELL = """
import argparse, functools
UNITS, OPTIONS, losses, counts = 32, {"rate": 0.1}, [], {"calls": 0}
flags = argparse.Namespace(depth=4)

class Config:
    def __init__(self):
        self.loss = "hinge"
        self.asked = 0

    def ask(self):
        self.asked += 1

config = Config()
config.late = "first"

class Scale:
    def call(self, x):
        return x * 2

@functools.cache
def helper(x, power=2):
    return x ** power

def train(x):
    losses.append((x, config.loss, config.late, config.ask(), flags.depth))
    counts["calls"] += 1
    return [Scale().call(helper(each)) + UNITS * OPTIONS["rate"] for each in (x, 7)]

def plot():
    return "red"
"""
CELL_NUMBERS = itertools.count()


def define(cell, *, with_source=True):
    """Run a cell as a notebook does or, without source, as Python's prompt does."""
    file = f"<cell {next(CELL_NUMBERS)}>"
    if with_source:
        linecache.cache[file] = (len(cell), None, cell.splitlines(keepends=True), file)
    names = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), names)
    return names["train"]


@pytest.mark.parametrize("with_source", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("32", "64"),
        ("0.1", "0.2"),
        ("x * 2", "x * 3"),
        ("power=2", "power=3"),
        ("x, 7", "x, 8"),
        (") + U", ") - U"),
        ("first", "second"),
        ("hinge", "huber"),
        ("depth=4", "depth=5"),
    ],
)
def test_an_edit_to_whatever_a_function_uses_changes_it(old, new, with_source):
    edited = define(CELL.replace(old, new), with_source=with_source)
    assert fingerprint_code(edited) != fingerprint_code(define(CELL, with_source=with_source))


@pytest.mark.parametrize("with_source", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [("red", "blue"), ("def train(x):", '\n\ndef train(x: int):\n    """Trains."""\n    # slowly')],
)
def test_comments_and_unused_code_do_not_count(old, new, with_source):
    edited = define(CELL.replace(old, new), with_source=with_source)
    assert fingerprint_code(edited) == fingerprint_code(define(CELL, with_source=with_source))


def test_what_the_code_gathers_when_it_runs_does_not_count():
    train = define(CELL)
    before = fingerprint_code(train)
    train(3)
    assert fingerprint_code(train) == before


LAYERS = """
from math import floor as rounded
WIDTH = 3
COLOUR = "red"

def build(COLOUR):
    if not COLOUR:
        raise ValueError("no colour")
    return rounded(WIDTH)

def other():
    return 1
"""


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("WIDTH = 3", "WIDTH = 5", True),
        ("floor", "ceil", True),
        ("not COLOUR", "COLOUR", True),
        ("WIDTH = 3", "WIDTH = (\n3)  # odd", False),
        ("return 1", "return 2", False),
        ("red", "blue", False),
        ("no colour", "Give a colour.", False),
    ],
)
def test_a_file_counts_by_the_definitions_that_are_used_and_is_not_run(
    old, new, counts, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_network.py").write_text("import my_layers\nraise SystemExit\nmake = my_layers.build")
    train = define("def train():\n    from my_network import make\n    return make()")
    found = []
    for text in (LAYERS, LAYERS.replace(old, new)):
        (tmp_path / "my_layers.py").write_text(text)
        found.append(fingerprint_modules(train))
    assert [module for module in found[0] if found[0][module] != found[1][module]] == ["my_layers"] * counts


@pytest.mark.parametrize("cell", ["import my_sizes\ndef train():", "def train():\n    import my_sizes"])
def test_a_module_that_was_edited_but_not_loaded_again_is_not_the_new_one(cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_sizes", raising=False)
    (tmp_path / "my_sizes.py").write_text("def width():\n    return 3")
    train = define(f"{cell}\n    return my_sizes.width()")
    train()
    (tmp_path / "my_sizes.py").write_text("def width():\n    return 50")
    stale = fingerprint_code(train)
    importlib.reload(sys.modules["my_sizes"])
    assert fingerprint_code(train) != stale


SAMPLE = b'''
async def sample(a, /, *b, c: int = 0, **d) -> None:
    """A docstring."""
    match a:
        case [1, *rest]:
            return f"{a!r:>{c}} and " "text" f"{d['k']:.1f}{c=}\\N{DEGREE SIGN}", lambda: b[1:, ...], u"x"
'''


def test_a_hash_is_the_same_in_every_version_of_python_and_with_any_line_ending():
    """Python 3.11 to 3.14 gave this value."""
    for source in (SAMPLE, SAMPLE.replace(b"\n", b"\r\n")):
        assert (
            outline_source(source, "")["definitions"]["sample"]["hash"] == "704b4c08b6e5b461191a7b49ba07eaa9"
        )


def test_it_is_the_same_in_every_process():
    program = (
        "from experiments.phan2018_cnn import EXPERIMENT as e; import sys;"
        "from preprocessing._support.code_fingerprint import fingerprint_code;"
        "print(fingerprint_code(e.train, e.features, {'a', 'b', 'c'}), 'tensorflow' in sys.modules)"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert first.split()[1] == b"False"
