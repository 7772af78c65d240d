"""Seeds, sweeps and cohorts, with a paper that trains no network."""

import gc
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

from experiments.harness.command import build_command
from experiments.harness.experiment import Experiment, Protocol, Trained
from experiments.harness.runner import run
from experiments.harness.running.run_folder import Run
from experiments.harness.settings import setting
from hypnolab import load_model
from preprocessing import load_arrays, write_simulated_nights
from preprocessing.errors import InputError
from preprocessing.features.band_summary import BandSummary

pytestmark = pytest.mark.xdist_group("study")
ROOT = Path(__file__).resolve().parents[4]
trained_folds = []


@dataclass(frozen=True, kw_only=True)
class Settings:
    spread: float = setting(1.0, "of the guesses")
    signals: tuple[str, ...] = setting(("eeg",), "what is read")


def guess(fold, settings, variants):
    trained_folds.append((settings.spread, fold.run_seed, fold.index))
    rng = np.random.default_rng(fold.seed("guess"))
    details = {"cohort": fold.test.cohort, "signals": np.array(fold.test.store.shape[-1])}
    probabilities = rng.dirichlet([settings.spread] * 5, len(fold.test))
    yield Trained(variant="guess", probabilities=probabilities, details=details)


GUESSING = Experiment(
    name="guessing",
    title="Guessing",
    variants=("guess",),
    settings=Settings,
    presets={"quick": {}},
    data="simulated",
    protocol=lambda settings, dataset: Protocol(folds=2, trim="sleep-30" if dataset == "b" else None),
    features=lambda settings: BandSummary(signals=settings.signals),
    train=guess,
)


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    """Both have subjects sim00 and sim01."""
    folder = tmp_path_factory.mktemp("cohorts")
    write_simulated_nights(folder / "a", subjects=2, epochs=120, seed=1)
    write_simulated_nights(folder / "b", subjects=3, epochs=120, seed=2, signals=("eeg", "eeg2"))
    return [folder / "a", folder / "b"]


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    """Drawing one takes longer than all the rest of a run."""
    monkeypatch.setattr("experiments.harness.reporting.run_report.render_report", lambda *_: "")
    trained_folds.clear()


def test_cohorts_keep_their_subjects_trims_and_channels_apart(cohorts, tmp_path):
    pooled = run(GUESSING, data=cohorts, channel=[None, "Pz-Oz"], out=tmp_path)
    tested = [fold["test"] for fold in pooled.description["folds"]]
    assert tested == [["a/sim00", "b/sim00", "b/sim02"], ["a/sim01", "b/sim01"]]
    described = pooled.description["data"]["cohorts"]
    assert {name: cohort["trim"] for name, cohort in described.items()} == {"a": "none", "b": "sleep-30"}
    assert ["Pz-Oz" in label for label in pooled.description["channels"]] == [False, True]
    for fold in pooled.folds:
        np.testing.assert_array_equal(fold.details["guess"]["cohort"], np.char.startswith(fold.night, "b/"))
    assert list(pooled.results["variants"]["guess"]["cohorts"]) == ["a", "b"]


def test_the_command_makes_a_run_of_each_combination_and_compares_them(cohorts, tmp_path):
    compared = []
    line = (
        f"--data={cohorts[0]}",
        "--seed=0",
        "--seed=1",
        "--sweep=signals=eeg,eeg+eog",
        "--jobs=1",
        f"--out={tmp_path}",
    )
    build_command(GUESSING, lambda *given: compared.append(given)).main(line, standalone_mode=False)
    ((folders, out),) = compared
    names = [f"guessing-signals-{signals}-seed-{seed}" for signals in ("eeg", "eeg+eog") for seed in (0, 1)]
    assert (folders, out) == ([tmp_path / name for name in names], tmp_path)
    runs = [Run(folder) for folder in folders]
    assert [int(each.folds[0].details["guess"]["signals"]) for each in runs] == [1, 1, 2, 2]
    assert runs[3].description["sweep"] == {"signals": ["eeg", "eog"]}
    assert runs[0].description["recipe"] == runs[1].description["recipe"] != runs[2].description["recipe"]

    alone = run(GUESSING, data=cohorts[0], seed=1, out=tmp_path / "alone")
    np.testing.assert_array_equal(alone.probabilities("guess"), runs[1].probabilities("guess"))


class SwallowsCtrlC:
    def __del__(self):
        raise KeyboardInterrupt


def test_ctrl_c_in_a_destructor_stops_a_study_which_then_goes_on_and_can_grow(cohorts, tmp_path, monkeypatch):
    def collect():
        if len(trained_folds) == 3:
            SwallowsCtrlC()

    options = {"data": cohorts[0], "sweep": {"spread": [1, 2]}, "out": tmp_path}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(gc, "collect", collect)
        run(GUESSING, seed=[0], **options)
    assert len(trained_folds) == 3
    assert (tmp_path / "guessing-spread-1.0-seed-0" / "results.json").exists()

    monkeypatch.setattr(gc, "collect", lambda: None)
    run(GUESSING, seed=[0, 1], **options)
    assert sorted(trained_folds) == [
        (spread, seed, fold) for spread in (1, 2) for seed in (0, 1) for fold in (0, 1)
    ]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"seed": [1, 1]}, "seed 1 is given twice"),
        ({"seed": []}, "whole number or a list"),
        ({"seed": 0.5}, "whole number or a list"),
        ({"seed": range(10**9)}, "more than 1,000 runs"),
        ({"sweep": {"spread": [1]}}, "two or more values"),
        ({"sweep": {"spread": [1, "1.0"]}}, "spread=1.0 twice"),
        ({"sweep": {"spread": [1, -1]}}, "must be a number above 0"),
        ({"sweep": {"spred": [1, 2]}}, "Did you mean spread"),
        ({"sweep": {"spread": [1, 2]}, "settings": {"spread": 3}}, "Set it or sweep it"),
        ({"sweep": {"signals": ["eeg", "ecg"]}}, "ecg"),
    ],
)
def test_a_mistake_in_any_run_is_named_before_anything_is_written(options, said, cohorts, tmp_path):
    with pytest.raises(InputError, match=said):
        run(GUESSING, data=cohorts[0], out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ([0.5] * 5, "sum to 2.5"),
        ([2, -1, 0, 0, 0], "as logits do"),
        ([np.inf, 0, 0, 0, 0], "NaN or infinite"),
    ],
)
def test_what_is_no_probability_is_never_scored(row, said, cohorts, tmp_path):
    def train(fold, settings, variants):
        yield Trained(variant="guess", probabilities=np.tile(row, (len(fold.test), 1)))

    with pytest.raises(InputError, match=said):
        run(replace(GUESSING, train=train), data=cohorts[0], out=tmp_path)
    assert Run(tmp_path).folds == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*like noise")
def test_a_papers_script_sweeps_in_jobs_and_ends_with_the_comparison(cohorts, tmp_path):
    data = [f"--data={cohort}" for cohort in cohorts]
    options = ["--variant=one", "--only-fold=0", "--sweep=steps=1,20", "--jobs=2", *data]
    line = [sys.executable, "-m", "tests.experiments.toy", *options, f"--out={tmp_path}"]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "steps=20" in done.stdout
    assert "judged on test subjects" in (tmp_path / "comparison.csv").read_text(encoding="utf-8")

    swept = Run(tmp_path / "toy-steps-20-seed-0")
    (subject,) = swept.description["folds"][0]["validation"]
    model = load_model(swept.model_folders("one")[0])
    features, stages, subjects = load_arrays(cohorts, features="spectrogram")
    predicted = np.argmax(model.model(features[subjects == subject]), axis=1)
    expected = confusion_matrix(stages[subjects == subject], predicted, labels=range(5))
    np.testing.assert_array_equal(swept.folds[0].validation["one"], expected)
