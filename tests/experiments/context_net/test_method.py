from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from experiments.context_net import EXPERIMENT
from experiments.harness.runner import run
from hypnolab import make_bundle
from hypnolab.staging.bundled import load_bundled_model
from keras_models.model_folder import load_model_folder
from preprocessing.datasets.simulated import simulate_night, write_simulated_nights
from preprocessing.errors import InputError
from preprocessing.nights.reading import read_night


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("context") / "run"
    return run(EXPERIMENT, data="simulated", preset="smoke", only_folds=[0], jobs=1, out=out)


def test_it_learns_to_stage_an_unseen_subject(finished):
    scores = finished.results["variants"]["context"]
    assert scores["kappa"] > 0.6 and scores["naps"]["kappa"] > 0.5


@pytest.mark.slow
def test_saved_model_and_its_bundle_give_the_reported_probabilities(finished, tmp_path):
    (folder,) = finished.model_folders("context")
    make_bundle.make_bundle(folder, tmp_path)
    saved, bundled, night = load_model_folder(folder), load_bundled_model(tmp_path), simulate_night(0)
    np.testing.assert_allclose(saved.predict(night), finished.probabilities("context"), atol=1e-4)
    for count in (1, 2, 33, 300):
        excerpt = replace(night, epochs=night.epochs[:count], index=night.index[:count])
        np.testing.assert_allclose(bundled.predict(excerpt), saved.predict(excerpt), atol=1e-4)


def test_a_central_cohort_that_was_not_given_is_refused(tmp_path):
    with pytest.raises(InputError, match="names cohort 1, but --data gave 1"):
        run(EXPERIMENT, data="simulated", settings={"central_cohorts": 1}, out=tmp_path)


def test_bundling_replaces_nothing_unasked(tmp_path):
    (tmp_path / "notes.txt").touch()
    for options, message in (([], "either --out"), (["--out", str(tmp_path)], "not empty")):
        with pytest.raises(InputError, match=message):
            CliRunner().invoke(make_bundle.command, ["model", *options], catch_exceptions=False)


@pytest.mark.slow
def test_a_bundle_is_trained_on_several_datasets_without_the_subjects_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tested, *_ = write_simulated_nights(
        tmp_path / "central", subjects=3, epochs=200, signals=("eeg",), seed=1
    )
    settings = ("members=2", "width=16", "dilations=1,2", "window=32", "max_steps=100", "passes=200")
    arguments = ["--data", "simulated", "--central", tmp_path / "central", "--leave-out", "0"]
    arguments += ["--out", tmp_path / "bundle", *(f"--set={setting}" for setting in settings)]
    CliRunner().invoke(make_bundle.command, arguments, catch_exceptions=False)
    model, night = load_bundled_model(tmp_path / "bundle"), read_night(tested, tested.with_suffix(".txt"))
    assert model.description["trained_on"][1]["subjects"] == ["sim01", "sim02"]
    assert model.description["data"]["origin"] == "simulated"
    assert model.description["settings"]["central_cohorts"] == [1]
    assert not model.has_early_rem_rule
    assert np.mean(model.predict(night).argmax(axis=1) == night.stages) > 0.7
