import json
import subprocess
import sys
import tarfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import cohen_kappa_score

import hypnolab
from benchmarks.alterations import ALTERATIONS, RATE_HZ, stage_altered, stage_within_a_day
from benchmarks.bundled_model import predict_in_excerpts
from experiments.context_net.settings import Settings
from hypnolab.staging.bundled import FOLDER, NAMES, BundledModel, load_bundled_model, move_early_rem_to_wake
from hypnolab.staging.models import load_model
from preprocessing._support.storage import load_arrays
from preprocessing.datasets.simulated import simulate_night
from preprocessing.nights.reading import read_night
from preprocessing.stages import N2, REM, W

MODEL = load_bundled_model()


@pytest.fixture(scope="module")
def real(shared_data):
    """A real night, its first two hours at the rate that alterations start from, and their stages."""
    path = shared_data / "real-nights" / "ucddb018.edf"
    night, wide = (read_night(path, path.with_suffix(".txt"), rate_hz=rate) for rate in (100, RATE_HZ))
    start, wide = (replace(each, epochs=each.epochs[:240], index=each.index[:240]) for each in (night, wide))
    return night, wide, MODEL.predict(start).argmax(axis=1)


def test_all_bundled_models_together_are_small_and_the_newest_has_the_default_settings():
    assert sum(path.stat().st_size for path in FOLDER.parent.rglob("*.*")) < 2_000_000
    assert [load_model(name).description["name"] for name in NAMES] == list(NAMES)
    assert (MODEL.description["data"]["origin"], MODEL.description["fold"]) == ("real", None)
    assert [len(entry["subjects"]) for entry in MODEL.description["trained_on"]] == [78, 22, 2, 8]
    assert MODEL.description["features"] == MODEL.features.config()
    defaults = json.loads(json.dumps(asdict(Settings())))
    for_bundles = ("calibrate", "central_cohorts", "equal_subjects")  # make_bundle sets these itself
    assert MODEL.description["settings"] == {key: defaults[key] for key in defaults if key not in for_bundles}


def test_it_needs_no_tensorflow():
    program = (
        "import sys; from hypnolab.staging.bundled import *; from preprocessing.datasets.simulated import *;"
        "load_bundled_model().predict(simulate_night(epochs=1)); sys.exit('tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=FOLDER.parents[3])


@pytest.mark.parametrize(("name", "parting_gap"), [("bundled-1", 1), ("bundled-2", 16)])
def test_epochs_across_a_long_gap_are_not_neighbours(name, parting_gap):
    model, features = load_model(name), MODEL.features.extract(simulate_night(epochs=40))

    def change(gap):
        index = np.r_[0:20, 20 + gap : 40 + gap]
        after = np.roll(model.predict_features(np.roll(features, 20, axis=0), index), 20, axis=0)
        return np.abs(after - model.predict_features(features, index)).max()

    assert change(parting_gap) < 1e-4 < change(parting_gap // 2)


@pytest.mark.parametrize("gain", [1e-3, 0.5, 2, 10])
def test_a_whole_nights_probabilities_do_not_depend_on_the_gain(gain):
    features, index = np.tile(MODEL.features.extract(simulate_night(epochs=60)), (8, 1)), np.arange(480)
    louder = features + np.float32([np.log(gain**2)] * 9 + [0] * 5)
    np.testing.assert_allclose(
        MODEL.predict_features(louder, index), MODEL.predict_features(features, index), atol=1e-4
    )


def test_bundled_2_gives_rem_before_a_nights_first_nrem_to_wake_but_not_in_an_excerpt():
    probabilities = np.eye(5)[np.repeat([REM, N2, REM], 200)]
    night, excerpt = (
        move_early_rem_to_wake(
            probabilities[:n], **load_model("bundled-2").description["network"]["early_rem"]
        )
        for n in (600, 300)
    )
    assert night.argmax(axis=1).tolist() == np.repeat([W, N2, REM], 200).tolist()
    np.testing.assert_allclose(night.sum(axis=1), 1)
    np.testing.assert_array_equal(excerpt, probabilities[:300])


@pytest.mark.parametrize(
    "name",
    [
        "Reversed polarity",
        "Millivolts labelled uV",
        "Sampled at 50 Hz",
        "50 Hz hum, 100 uV",
        "60 Hz hum, 100 uV, sampled at 100 Hz",
        "Drift of 500 uV at 0.02 Hz",
    ],
)
def test_alteration_leaves_95_percent_of_real_epochs_unchanged(real, name):
    _, wide, stages = real
    assert np.mean(stage_altered(MODEL, wide, ALTERATIONS[name]) == stages) >= 0.95


def test_it_stages_a_night_that_it_learned_from_whole_or_not(real):
    night, _, _ = real
    in_excerpts = predict_in_excerpts(MODEL, MODEL.features.extract(night), night.index, 30)
    for stages in (
        MODEL.predict(night).argmax(axis=1),
        stage_within_a_day(MODEL, night),
        in_excerpts.argmax(axis=1),
    ):
        assert cohen_kappa_score(night.stages, stages) > 0.78


def test_it_finds_the_n3_and_rem_of_15_minutes_from_another_lab(shared_data):
    folder = shared_data / "psg-15min"
    staged = hypnolab.stage(folder / "recording.edf", hypnogram=folder / "scoring.edf", channel="C4-M1")
    assert min(staged.agreement["recall"][stage] for stage in ("N3", "REM")) > 0.6


@pytest.mark.slow
def test_the_released_weights_stage_a_night_as_they_did(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "released" / "format-1.tar.xz") as packed:
        wanted = [each for each in packed if each.name in ("staged.npz", "nights/sim00-night1.edf")]
        packed.extractall(tmp_path, wanted, filter="data")
    model = load_model("bundled-1")
    staged = hypnolab.stage(tmp_path / "nights" / "sim00-night1.edf", model=model)
    with np.load(tmp_path / "staged.npz") as stored:
        np.testing.assert_allclose(staged.probabilities, stored["bundled"], atol=1e-4)
    assert model.description["name"] == "bundled-1"


@pytest.mark.slow
def test_a_users_bundle_with_a_mixture_keeps_it():
    from keras_models.layers import NightMixture

    features = MODEL.features.extract(simulate_night(epochs=60))
    network = MODEL.description["network"] | {"mixture_weight": 0.5}
    mixed = BundledModel(load_arrays(FOLDER.with_name("bundled-2") / "weights.npz"), {"network": network})
    logits = NightMixture(weight=0.5)(features, np.log(MODEL.predict_features(features, np.arange(60))))
    np.testing.assert_allclose(
        mixed.predict_features(features, np.arange(60)), softmax(logits, axis=1), atol=1e-4
    )
