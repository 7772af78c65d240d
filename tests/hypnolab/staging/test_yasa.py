import importlib.metadata
import importlib.util
import json
import warnings

import numpy as np
import pytest

import hypnolab
from hypnolab import InputError
from hypnolab.staging import yasa_model
from preprocessing.datasets.simulated import simulate_night
from tests.hypnolab.staging.nights import write_channels

RATE_HZ = 128
NIGHT = simulate_night(epochs=40, rate_hz=RATE_HZ, signals=("eeg", "eog", "emg"))
SIGNALS = dict(
    zip(("C4-M1", "EOG left", "EMG chin"), NIGHT.epochs.swapaxes(0, 1).reshape(3, -1), strict=True)
)


@pytest.fixture(scope="module")
def ask_yasa():
    """YASA's own probabilities for a file, as its manual gets them."""
    mne = pytest.importorskip("mne", reason="the yasa extra is not installed")
    yasa = pytest.importorskip("yasa", reason="the yasa extra is not installed")
    try:
        importlib.import_module("lightgbm")
    except OSError:
        pytest.skip("LightGBM finds no OpenMP library")

    def ask(path, **names):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        with warnings.catch_warnings(action="ignore"):
            return (
                yasa.SleepStaging(raw, "C4-M1", **names)
                .predict()
                .proba[["WAKE", "N1", "N2", "N3", "REM"]]
                .to_numpy()
            )

    return ask


def assert_same(ours, theirs):
    """We read samples as float32, which now and then tips one of YASA's decision trees."""
    differences = np.abs(ours - theirs).max(axis=1)
    assert np.quantile(differences, 0.8) < 1e-4
    assert differences.max() < 0.05


@pytest.mark.slow
def test_the_probabilities_are_yasas_own_and_it_is_credited(ask_yasa, tmp_path):
    path = write_channels(tmp_path / "night.edf", SIGNALS, RATE_HZ)
    staged = hypnolab.stage(path, model="yasa")
    assert staged.channels == tuple(SIGNALS)
    assert_same(staged.probabilities, ask_yasa(path, eog_name="EOG left", emg_name="EMG chin"))
    (info,) = json.loads((staged.save(tmp_path / "out") / "statistics.json").read_text())["models"]
    assert (info["version"], "Vallat and Walker" in info["credit"]) == (
        importlib.metadata.version("yasa"),
        True,
    )
    assert any("whole nights only" in warning for warning in staged.warnings)


@pytest.mark.slow
def test_a_slow_emg_is_left_out_and_so_is_an_eog_where_it_is_flat(ask_yasa, tmp_path):
    signals = SIGNALS | {"EOG left": SIGNALS["EOG left"] * (np.arange(40 * 30 * RATE_HZ) < 25 * 30 * RATE_HZ)}
    signals["EMG chin"] = signals["EMG chin"][::RATE_HZ]
    staged = hypnolab.stage(write_channels(tmp_path / "night.edf", signals, RATE_HZ), model="yasa")
    assert staged.channels == ("C4-M1", "EOG left")
    assert any('"EMG chin" is sampled at 1 Hz' in warning for warning in staged.warnings)
    eeg_alone = ask_yasa(tmp_path / "night.edf")
    assert_same(staged.probabilities[25:], eeg_alone[25:])
    assert np.abs(staged.probabilities[:25] - eeg_alone[:25]).max() > 0.01


@pytest.mark.slow
def test_yasa_is_adapted_and_evaluated(ask_yasa, tmp_path):
    (tmp_path / "nights").mkdir()
    path = write_channels(
        tmp_path / "nights" / "night.edf", {"C4-M1": simulate_night(epochs=120).epochs.ravel()}
    )
    own = ask_yasa(path).argmax(axis=1)
    common, rare = np.argsort(-np.bincount(own, minlength=5))[:2]
    habit = np.where((own == rare) & (np.arange(120) % 3 > 0), common, own)
    path.with_suffix(".txt").write_text("\n".join(np.array(hypnolab.STAGES)[habit]))
    run = hypnolab.evaluate(path.parent, model="yasa", trim="none", out=tmp_path / "run")
    assert run.results["variants"]["yasa"]["accuracy"] == pytest.approx(np.mean(own == habit))
    result = hypnolab.adapt(path.parent, model="yasa", trim="none", out=tmp_path / "model")
    assert result.before["accuracy"] == pytest.approx(np.mean(own == habit))
    assert hypnolab.stage(path, model=result.folder).model_info[0].credit == yasa_model.CREDIT


def test_a_gap_keeps_the_time_of_night_and_holds_the_mirror_image_of_its_sides(ask_yasa, monkeypatch):
    samples = simulate_night(epochs=8).epochs[:, 0].copy()
    samples[[0, 3, 4]] = 0
    given = []

    def call_yasa(microvolts, roles, rate_hz):
        given.append(microvolts.reshape(-1, 3000))
        return np.eye(5)[np.arange(8) % 5]

    monkeypatch.setattr(yasa_model, "_call_yasa", call_yasa)
    staged = hypnolab.stage(samples.ravel(), rate_hz=100, unit="uV", model="yasa")
    assert staged.stages == ["?", "N1", "N2", "?", "?", "W", "N1", "N2"]
    samples[[0, 3, 4]] = samples[[1, 2, 5], ::-1]
    np.testing.assert_array_equal(given, [samples])


def test_a_rate_that_yasa_refuses_is_named(ask_yasa):
    with pytest.raises(InputError, match=r"64 Hz, and YASA needs more than 80 Hz.*--model bundled"):
        hypnolab.stage(SIGNALS["C4-M1"][::2], rate_hz=64, unit="uV", model="yasa")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[yasa\]"'):
        hypnolab.load_model("yasa")
