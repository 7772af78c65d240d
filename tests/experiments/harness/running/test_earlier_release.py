"""A run's command, given again on the folder that an earlier release wrote."""

import json

import pytest

import hypnolab
from tests.released.write_27aa888 import BASELINES, SMOKE, build_model


def read_files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("paper", BASELINES)
def test_a_finished_run_is_opened_unchanged_with_a_warning(second_release, paper, capsys):
    folder = second_release / "runs" / paper
    before = read_files(folder)
    run = hypnolab.run(paper, data=second_release / "nights", out=folder, **SMOKE)
    stored = json.loads((folder / "results.json").read_text())
    assert run.results["variants"][paper]["kappa"] == stored["variants"][paper]["kappa"]
    assert "An earlier release" in capsys.readouterr().err
    assert read_files(folder) == before


@pytest.mark.slow
def test_a_finished_run_of_your_own_model_is_opened_unchanged(second_release):
    folder = second_release / "runs" / "mine"
    before = read_files(folder)
    options = {"features": "spectrogram", "epochs": 3, "folds": 2, "name": "mine", "out": folder}
    assert len(hypnolab.cross_validate(build_model, second_release / "nights", **options).folds) == 2
    assert read_files(folder) == before


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"only_folds": [0, 1]}, "earlier release"),
        ({"final": True}, "earlier release"),
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"settings": {"units": 4}}, "units is 8 there and 4 here"),
        ({"settings": {"signals": "eeg,emg"}}, "signals is not set there"),
    ],
)
def test_anything_more_or_else_is_refused(second_release, change, reason):
    folder = second_release / "runs" / "seqsleepnet"
    before = read_files(folder)
    with pytest.raises(hypnolab.InputError, match=reason):
        hypnolab.run("seqsleepnet", data=second_release / "nights", out=folder, **SMOKE | change)
    assert read_files(folder) == before
