"""What the release 27aa888 wrote opens, whole, in this release."""

import json
import shutil

import numpy as np
import pytest

import hypnolab
from tests.released.write_27aa888 import BASELINES

RUNS = [*BASELINES, "with-eog", "mine", "evaluated"]
NUMPY_MODELS = ["bundled-1", "bundled-2", "adapted"]


def read_files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_with_its_stored_scores_and_is_left_unchanged(second_release, name):
    folder = second_release / "runs" / name
    before = read_files(folder)
    run = hypnolab.Run(folder)
    for variant, stored in json.loads((folder / "results.json").read_text())["variants"].items():
        opened = run.results["variants"][variant]
        assert opened["confusion"] == stored["confusion"]
        assert opened["kappa"] == stored["kappa"]
        hits = run.probabilities(variant).argmax(axis=1) == run.pooled("expert")
        assert hits.mean() == pytest.approx(stored["accuracy"])
    assert read_files(folder) == before


def test_the_runs_can_be_compared(second_release, tmp_path):
    hypnolab.compare([second_release / "runs" / name for name in RUNS]).save(tmp_path)
    table = (tmp_path / "comparison.csv").read_text(encoding="utf-8")
    assert [name for name in (*BASELINES, "mine", "bundled") if name not in table] == []


@pytest.mark.parametrize(
    "model",
    [
        *NUMPY_MODELS,
        *(pytest.param(f"runs/{name}/", marks=pytest.mark.slow) for name in RUNS if name != "evaluated"),
    ],
)
def test_each_model_stages_a_night_as_it_did(second_release, model, monkeypatch):
    monkeypatch.chdir(second_release)
    with np.load("staged.npz") as staged:
        (name,) = (name for name in staged if name.startswith(model))
        night = hypnolab.stage("nights/sim00-night1.edf", model=name)
        np.testing.assert_allclose(night.probabilities, staged[name], atol=1e-3)


def test_a_staged_night_can_be_staged_again_with_its_model(second_release, tmp_path):
    folder = shutil.copytree(second_release / "staged-night", tmp_path / "night")
    stored = json.loads((folder / "statistics.json").read_text())
    recording = second_release / "nights" / "sim00-night1.edf"
    hypnolab.stage(recording, model="bundled-2", hypnogram=recording.with_suffix(".txt")).save(folder)
    again = json.loads((folder / "statistics.json").read_text())
    for key in ("total_sleep_time_min", "rem_latency_min", "stage_min", "transitions", "in_bed_s"):
        assert again[key] == stored[key]
    assert again["agreement"]["kappa"] == stored["agreement"]["kappa"]


def test_an_unfinished_run_is_refused_with_the_reason_and_left_whole(second_release):
    folder = second_release / "unfinished"
    before = read_files(folder)
    options = {"data": second_release / "nights", "preset": "smoke", "folds": 4, "variants": ["cnn1"]}
    with pytest.raises(hypnolab.InputError, match="earlier release"):
        hypnolab.run("phan2018_cnn", out=folder, **options)
    assert read_files(folder) == before
    assert len(hypnolab.Run(folder).folds) == 1
