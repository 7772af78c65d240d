"""A run knows which code it used, and whether that is ours as released."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from experiments.harness.running import released_code
from experiments.harness.running.catalogue import load_experiment

ROOT = Path(__file__).resolve().parents[4]
PROGRAM = """
import json
from experiments.harness.running import released_code
from experiments.harness.running.catalogue import load_experiment
from preprocessing import open_dataset

found = {}
for paper in ("phan2018_cnn", "lekah_seq2seq"):
    experiment = load_experiment(paper)
    code = released_code.fingerprint_run(experiment, None, open_dataset("simulated"))
    found[paper] = [code, released_code.list_changed_code(experiment)]
print(json.dumps(found))
"""


def test_the_stored_fingerprints_are_those_of_this_code():
    stored = json.loads(released_code.RELEASED.read_bytes())
    advice = "Before a release, run: python -m experiments.harness.running.released_code"
    assert stored == released_code.fingerprint_papers(), advice


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    for package in ("experiments", "keras_models", "preprocessing"):
        shutil.copytree(ROOT / package, folder / package)
    shutil.copy(ROOT / "_hypnolab_hidden.py", folder)
    subprocess.run([sys.executable, "-m", released_code.__name__], cwd=folder, check=True)
    return folder, survey(folder)


def survey(folder):
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=folder))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "changed"),
    [
        ({"keras_models/networks/phan2018_cnn.py": ('"relu"', '"tanh"')}, ["phan2018_cnn"]),
        (
            {"experiments/harness/training.py": ("new[0] > kept[0]", "new[0] < kept[0]")},
            ["phan2018_cnn", "lekah_seq2seq"],
        ),
        (
            {
                "keras_models/networks/moradi2021_wvd.py": ('"relu"', '"tanh"'),
                "keras_models/networks/phan2018_cnn.py": ("\ndef ", "\n# A comment.\ndef "),
                "experiments/phan2018_cnn/report.py": ("Section(", "Section('A', 'B', "),
            },
            [],
        ),
    ],
    ids=["a layer", "the checkpoint rule", "another paper, a comment and a report"],
)
def test_an_edit_changes_the_papers_that_use_it_and_is_named(copy, edits, changed):
    folder, before = copy
    for file, (old, new) in edits.items():
        text = (folder / file).read_text(encoding="utf-8")
        assert old in text
        (folder / file).write_text(text.replace(old, new), encoding="utf-8")
    after = survey(folder)
    for file in edits:
        shutil.copy(ROOT / file, folder / file)
    for paper, (code, files) in after.items():
        assert (code != before[paper][0]) == (paper in changed)
        assert files == (list(edits) if paper in changed else [])


def test_a_paper_that_is_given_another_method_in_python_is_not_as_released(tmp_path, monkeypatch):
    paper = load_experiment("phan2018_cnn")
    monkeypatch.setattr(released_code, "RELEASED", tmp_path / "released.json")
    released_code.RELEASED.write_text(json.dumps(released_code.fingerprint_papers()))
    assert released_code.list_changed_code(paper) == []
    assert released_code.list_changed_code(replace(paper, train=lambda *_: [])) == ["its EXPERIMENT"]
