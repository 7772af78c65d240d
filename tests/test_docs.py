"""The manual's `sh` and `python` examples are run. `console` ones take too long, so they are parsed."""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from hypnolab.cli import command

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = ["hypnolab", "preprocessing", "keras_models.layers", "keras_models.networks", "keras_models.heads"]


def fences(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if fences(p, *languages)], ids=lambda page: page.stem
    )


@pytest.mark.slow
@pages_with("sh", "python")
def test_examples_run_as_written(page, samples, tmp_path):
    folder = shutil.copytree(samples, tmp_path / "work")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in fences(page, "sh", "python"):
        line = ["bash", "-euc", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stderr[-2000:]}"


@pages_with("console")
def test_long_commands_name_real_papers_options_settings_and_targets(page):
    from experiments.harness.running.catalogue import load_experiment
    from experiments.harness.settings import resolve_settings

    text = "".join(text for _, text in fences(page, "console")).replace("\\\n", " ")
    lines = re.findall(
        r"^\$ (.*)", re.sub(r"python -m experiments\.(?!harness)", "hypnolab run ", text), re.MULTILINE
    )
    assert lines
    for words in (shlex.split(line, comments=True) for line in lines):
        if words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        if words[0] == "hypnolab" and not any(word.endswith(".py") for word in words):
            found, context = command, click.Context(command)
            names = words[1:3] if words[1] == "run" else words[1:2]
            for name in names:
                found = found.get_command(context, name)
            options, _, _ = found.make_parser(context).parse_args(words[1 + len(names) :])
            if words[1] == "run":
                settings = dict(each.split("=") for each in options.get("assignments", []))
                resolve_settings(load_experiment(words[2]), options.get("preset", "quick"), settings)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?://|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_exists_and_is_listed(package):
    module, page = (
        importlib.import_module(package),
        "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("python.md", "layers.md")),
    )
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert re.search(rf"`{name}[`(]", page), name
