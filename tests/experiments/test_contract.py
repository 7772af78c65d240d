"""What every experiment owes its users. A new script in `experiments` is tested here without being listed."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments.harness.reporting.published import load_published
from experiments.harness.runner import run
from experiments.harness.running import worker
from experiments.harness.running.catalogue import list_papers
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.features.extractor import build_extractor
from preprocessing.nights.reading import read_night

PAPERS = [
    pytest.param(paper, marks=[pytest.mark.xdist_group(paper), pytest.mark.slow]) for paper in list_papers()
]
PLAIN_TENSORFLOW = """
import sys, numpy as np, tensorflow as tf
for folder in sys.argv[1:]:
    model, features = tf.saved_model.load(f"{folder}/saved_model"), np.load(f"{folder}/features.npy")
    np.save(f"{folder}/served.npy", model.serve(features).numpy())
    for count in (1, 9, 10, 11):
        np.testing.assert_allclose(model.serve(features[:count]).numpy().sum(axis=1), [1] * count, atol=1e-4)
assert "keras_models" not in sys.modules
"""
SMOKE_RUN = """
import os, sys, numpy as np, hypnolab
assert hypnolab.__file__.startswith(os.getcwd())
run = hypnolab.run(sys.argv[1], data=sys.argv[2], preset="smoke", folds=4, only_folds=[0], out="run")
np.savez("smoke.npz", **{variant: run.probabilities(variant) for variant in run.variants})
"""


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    return write_simulated_nights(folder, subjects=4, epochs=120, signals=("eeg", "eog", "eog2", "emg"))


@pytest.fixture(scope="module", params=PAPERS)
def finished(request, recordings, tmp_path_factory):
    out = tmp_path_factory.mktemp(request.param) / "run"
    return run(request.param, data=recordings[0].parent, preset="smoke", folds=4, only_folds=[0], out=out)


def read_test_night(recordings, folder):
    extractor = build_extractor(json.loads((folder / "model.json").read_text())["features"])
    roles = {"signals": extractor.signals, "optional_signals": extractor.optional_signals}
    return read_night(recordings[0], rate_hz=extractor.rate_hz, **roles), extractor


def saved_models(finished):
    folders = {variant: finished.model_folders(variant) for variant in finished.variants}
    assert any(folders.values())
    return {variant: found[0] for variant, found in folders.items() if found}


def predict_with_the_release(paper, nights, folder):
    """The smoke predictions of 27aa888 on this processor."""
    archive = folder / "release.tar"
    export = ["git", "archive", "--output", archive, "27aa888"]
    if not shutil.which("git") or subprocess.run(export, cwd=Path(__file__).parents[2]).returncode:
        pytest.skip("the pins are from another kind of processor, and this copy has no git history")
    shutil.unpack_archive(archive, folder, filter="data")
    environment = {**os.environ, "PYTHONPATH": str(folder), "HYPNOLAB_CACHE": str(folder / "cache")}
    subprocess.run([sys.executable, "-c", SMOKE_RUN, paper, nights], cwd=folder, env=environment, check=True)
    with np.load(folder / "smoke.npz") as predictions:
        return dict(predictions)


def test_the_smoke_predictions_are_those_of_the_release(finished, second_release, recordings, tmp_path):
    """Training can make much of another processor's rounding. In that case the release runs here too."""
    paper = finished.description["paper"]
    with np.load(second_release / "smoke-predictions.npz") as pinned:
        stored = {name.partition("/")[2]: pinned[name] for name in pinned if name.startswith(f"{paper}/")}
    if not stored:
        pytest.skip(f"{paper} is newer than 27aa888")

    def distance(expected):
        return np.mean([np.abs(finished.probabilities(name) - expected[name]).mean() for name in expected])

    if distance(stored) >= 0.01:
        stored = predict_with_the_release(paper, recordings[0].parent, tmp_path)
    assert distance(stored) < 0.01


def test_scrambling_the_test_subjects_labels_changes_no_prediction(
    finished, recordings, tmp_path, monkeypatch
):
    data = shutil.copytree(recordings[0].parent, tmp_path / "nights")
    hypnogram = data / recordings[0].with_suffix(".txt").name
    lines = hypnogram.read_text().splitlines()
    labels = [line for line in lines if not line.startswith("#")]
    random.Random(0).shuffle(labels)
    hypnogram.write_text("\n".join([*(line for line in lines if line.startswith("#")), *labels]))
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path / "cache"))  # nothing fitted may be reused
    monkeypatch.setattr(worker, "_save_model", lambda *arguments: None)
    monkeypatch.setattr("experiments.harness.runner.write_results", lambda *arguments, **options: None)
    paper = finished.description["paper"]
    scrambled = run(paper, data=data, preset="smoke", folds=4, only_folds=[0], out=tmp_path / "run")
    assert np.mean(scrambled.pooled("expert") != finished.pooled("expert")) > 0.4
    for variant in finished.variants:
        np.testing.assert_array_equal(scrambled.probabilities(variant), finished.probabilities(variant))


def test_plain_tensorflow_in_a_fresh_process_repeats_the_runs_predictions(finished, recordings):
    folders = saved_models(finished)
    for folder in folders.values():
        night, extractor = read_test_night(recordings, folder)
        np.save(folder / "features.npy", extractor.extract(night).astype(np.float32))
    line = [sys.executable, "-c", PLAIN_TENSORFLOW, *folders.values()]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    for variant, folder in folders.items():
        np.testing.assert_allclose(np.load(folder / "served.npy"), finished.probabilities(variant), atol=1e-3)


def test_model_keras_loads_in_safe_mode_and_repeats_them_too(finished, recordings):
    from keras_models.model_folder import load_model_folder

    for variant, folder in saved_models(finished).items():
        night, _ = read_test_night(recordings, folder)
        predicted = load_model_folder(folder).predict(night)
        np.testing.assert_allclose(predicted, finished.probabilities(variant), atol=1e-3)


def test_the_results_name_their_data_and_there_are_published_figures_to_set_beside_them(finished):
    assert "simulated" in finished.results["measured_on"]
    assert not finished.results["comparable"]
    assert load_published(finished.description["paper"]).results
    assert "These nights are simulated" in (finished.folder / "report.html").read_text()
