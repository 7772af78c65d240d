import ast
import functools
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.harness.running.catalogue import list_papers

ROOT = Path(__file__).resolve().parents[1]
TOP_TO_BOTTOM = ["hypnolab", "experiments", "keras_models", "preprocessing"]


MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in TOP_TO_BOTTOM
    for path in (ROOT / package).rglob("*.py")
}


@functools.cache
def imports_of(module):
    """Those inside functions, and those for type annotations, too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found.update(name if name in MODULES else node.module for name in names)
    return found


def imports_within(package):
    found = set().union(*(imports_of(name) for name in MODULES if f"{name}.".startswith(f"{package}.")))
    assert found
    return found


@pytest.mark.parametrize("package", TOP_TO_BOTTOM)
def test_imports_run_downward_only(package):
    forbidden = {"benchmarks", "tests", "pickle", *TOP_TO_BOTTOM[: TOP_TO_BOTTOM.index(package)]}
    if package == "preprocessing":
        forbidden |= {"tensorflow", "keras"}
    assert not {name.partition(".")[0] for name in imports_within(package)} & forbidden


def test_no_import_runs_in_a_circle():
    graph = {module: imports_of(module) & MODULES.keys() for module in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # a circle raises, and is named
    assert order.index("preprocessing.stages") < order.index("hypnolab.staging.pipeline")


def test_staging_needs_no_harness():
    assert not {name for name in imports_within("hypnolab.staging") if name.startswith("experiments.harness")}


def test_hypnolab_enters_experiments_by_three_doors():
    doors = {"experiments.scoring", "experiments.harness", "experiments.harness.reporting"}
    entered = set()
    for name, path in MODULES.items():
        if name.startswith("hypnolab") and name != "hypnolab.make_bundle":  # that one is context_net's tool
            nodes = ast.walk(ast.parse(path.read_text()))
            entered |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name for name in entered if name.startswith("experiments")} == doors


def test_the_harness_knows_no_paper():
    own = {name for name in imports_within("experiments.harness") if name.startswith("experiments.")}
    assert all(name.startswith(("experiments.harness", "experiments.scoring")) for name in own)
    text = "".join(
        path.read_text() for name, path in MODULES.items() if name.startswith("experiments.harness")
    )
    code = "\n".join(line for line in text.splitlines() if ">>>" not in line)
    assert [paper for paper in list_papers() if paper in code] == []


@pytest.mark.parametrize(
    "arguments",
    [["hypnolab"], ["hypnolab", "run"], *([f"experiments.{paper}"] for paper in list_papers())],
    ids=" ".join,
)
def test_help_does_not_import_tensorflow(arguments):
    line = [sys.executable, "-X", "importtime", "-m", *arguments, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, cwd=ROOT, check=True)
    assert "Usage:" in done.stdout
    assert "click" in done.stderr
    assert "tensorflow" not in done.stderr
