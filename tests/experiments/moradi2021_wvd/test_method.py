from unittest.mock import Mock

import numpy as np
import pytest

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.reporting.published import load_published
from experiments.harness.runner import run
from experiments.harness.settings import resolve_settings
from experiments.moradi2021_wvd import classifiers, grid, method
from experiments.moradi2021_wvd.method import train
from experiments.moradi2021_wvd.settings import EXPERIMENT
from experiments.moradi2021_wvd.summary import rank_by_mean
from experiments.moradi2021_wvd.variants import Cell
from experiments.scoring import agreement
from keras_models.heads import kernel_svm, nca
from keras_models.model_folder import load_model_folder
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.errors import InputError
from preprocessing.nights.reading import read_night


def smoke(**overrides):
    return resolve_settings(EXPERIMENT, "smoke", overrides)


def make_epochs(count, seed, *, signal):
    """Six classes. The class shows in columns 0 to 5 of the smoothed distribution's fc8, and nowhere else."""
    classes = np.arange(count) % 6
    store = np.random.default_rng(seed).normal(0, 3, (count, 2, 48)).astype(np.float32)
    store[np.arange(count), 1, 32 + classes] += signal
    rows = np.arange(count)
    stages = np.where(classes == 5, 3, classes)
    return Epochs(store=store, rows=rows, stages=stages, stage_4=classes == 5, night=rows * 0, index=rows)


def make_fold(scratch, *, signal=30, named=()):
    training, validation, test = (make_epochs(n, n, signal=signal) for n in (120, 36, 30))
    parts = {
        "train": training,
        "validation": validation,
        "development": training,
        "test": test.without_labels(),
    }
    rest = {"dataset": None, "report": lambda *_, **__: None, "scratch": scratch}
    return Fold(index=0, run_seed=0, named_variants=named, **parts, **rest), test


@pytest.fixture
def no_signals(monkeypatch):
    """These folds hold features alone."""
    monkeypatch.setattr(grid, "record_examples", lambda *_: {})


def test_ranking_by_the_mean_gives_table_3s_ranks_of_the_gaussian_columns():
    published, errors = load_published("moradi2021_wvd"), {}
    for row in published.results[:40]:
        errors.setdefault(Cell.named(row.variant).column, []).append(1 - row.scores["accuracy"])
    assert rank_by_mean(errors) == {column: int(rank) for column, rank, _ in published.tables[1].rows[:4]}


def test_tables_3_and_4_cover_the_120_cells():
    published, cells = load_published("moradi2021_wvd"), EXPERIMENT.variants_for(smoke())
    accuracy = {row.variant: row.scores["accuracy"] for row in published.results}
    times = published.tables[0]
    assert len(set(cells)) == 120
    assert set(cells) == set(accuracy) == {f"{c}-{row[0]}" for c in times.columns[1:] for row in times.rows}
    assert (accuracy["wvd-fc7-rbf-0.6"], accuracy["spwvd-fc8-polynomial-all"]) == (0.976, 0.273)
    unlike = [name for name in cells if accuracy[name] != accuracy[Cell.named(name).fitted_as.name]]
    assert unlike == ["wvd-fc8-rbf-0.4", "spwvd-fc7-rbf-0.6"]


def test_the_grid_fits_each_thing_once_and_saves_the_best_cell_on_validation(
    tmp_path, monkeypatch, no_signals
):
    weigh, fit = Mock(wraps=nca.NcaObjective), Mock(wraps=kernel_svm.fit_kernel_svm)
    monkeypatch.setattr(nca, "NcaObjective", weigh)
    monkeypatch.setattr(method, "fit_kernel_svm", fit)
    (fold, test), settings = make_fold(tmp_path), smoke(classes=6, nca_iterations=20)
    cells = {each.variant: each for each in train(fold, settings, EXPERIMENT.variants_for(settings))}

    assert (len(cells), weigh.call_count, fit.call_count) == (120, 4, 80)
    gaussian, rbf = (cells[f"wvd-fc7-{kernel}-0.3"].probabilities for kernel in ("gaussian", "rbf"))
    np.testing.assert_array_equal(gaussian, rbf)
    (saved,) = [each for each in cells.values() if each.model]
    assert saved.variant.startswith("spwvd-fc8")
    assert saved.features.distribution == "spwvd"
    assert saved.details["validation_accuracy"] == max(
        c.details["validation_accuracy"] for c in cells.values()
    )
    np.testing.assert_array_equal(saved.details["classes"], np.arange(30) % 6)
    np.testing.assert_array_equal(saved.probabilities.argmax(axis=1), test.stages)
    assert saved.probabilities.max(axis=1).mean() > 0.9 > 0.5 > rbf.max(axis=1).mean()
    assert cells["spwvd-fc8-rbf-0.1"].details["features"] <= 6


@pytest.mark.parametrize(
    "classifier", ["lda", *(pytest.param(name, marks=pytest.mark.slow) for name in ("neural-network", "cnn"))]
)
def test_section_4_3s_other_classifiers_learn_and_are_served(tmp_path, classifier, no_signals):
    settings = smoke(classifier=classifier, **({} if classifier == "lda" else {"network_steps": 120}))
    name = f"spwvd-fc8-{classifier}-all"
    fold, test = make_fold(tmp_path, named=(name,))
    assert len(EXPERIMENT.variants_for(settings)) == 40
    (trained,) = train(fold, settings, [name])
    assert test.accuracy(trained.probabilities) > 0.85
    served = test.features[:, 1]
    for layer in trained.model.layers[2:]:
        served = layer(served)
    np.testing.assert_allclose(served, trained.probabilities, atol=1e-5)


def test_the_audit_shows_memorisation_where_there_is_nothing_to_learn(tmp_path):
    fold, test = make_fold(tmp_path, signal=0)
    confusions = EXPERIMENT.audit(fold, test, smoke(classes=6))["matlab/wvd-fc7-rbf-all"]
    assert confusions.sum(axis=(1, 2)).tolist() == [96, 24, 30]
    training, shuffled, held_out = agreement.accuracy(confusions)
    assert training > 0.95
    assert max(shuffled, held_out) < 0.3


def test_the_cap_draws_scored_epochs_from_all_over():
    epochs = make_epochs(600, 0, signal=0)
    epochs.stages[::2] = -1
    sample = classifiers.sample_epochs(epochs, 50, seed=0)
    assert (len(set(sample.index)), sample.stages.min() >= 0) == (50, True)
    assert np.ptp(sample.index) > 500


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"backbone": "alexnet"}, "227 pixels, not 32"),
        ({"weights": "mine.onnx"}, "weights would do nothing with backbone=tiny-random"),
        ({"classifier": "lda", "kernel_scale": 2}, "kernel_scale would do nothing with classifier=lda"),
        ({"network_steps": 9}, "network_steps would do nothing with classifier=svm"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        smoke(**overrides)


@pytest.mark.slow
def test_one_night_is_cut_into_blocks_and_a_saved_cell_stages_it_the_same(tmp_path):
    (recording,) = write_simulated_nights(tmp_path / "nights", subjects=1, epochs=120)
    name, settings = "spwvd-fc8-polynomial-0.2", {"classes": 6, "max_training_epochs": 50}
    options = {"settings": settings, "variants": [name], "only_folds": [1], "audit": True}
    finished = run(EXPERIMENT, data=recording.parent, preset="smoke", out=tmp_path / "run", **options)

    results, report = finished.results, (finished.folder / "report.html").read_text()
    assert "backbone=tiny-random (paper: alexnet)" in " ".join(results["differences"])
    assert results["chosen_on_validation"]["confusion"] == results["variants"][name]["confusion"]
    assert np.sum(results["variants"][name]["six_classes"]["confusion"]) == sum(results["epochs"].values())
    assert list(results["audit"]["matlab"]["wvd-fc7-rbf-0.6"]) == ["training", "shuffled", "held_out"]
    for words in (
        "contiguous blocks of time",
        "a random 50 of",
        "two names for one kernel",
        "Shuffled epochs",
        "As Figures 4, 6 and 8",
        "As Figure 9",
        "Rank by accuracy",
    ):
        assert words in report

    model, night = load_model_folder(finished.model_folders(name)[0]), read_night(recording, rate_hz=125)
    staged = model.predict(night)[np.isin(night.index, finished.pooled("epoch"))]
    np.testing.assert_allclose(staged, finished.probabilities(name), atol=1e-5)
