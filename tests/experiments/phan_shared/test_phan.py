"""What Phan's two papers share."""

import dataclasses

import numpy as np
import pytest

from experiments import phan2018_arnn, phan2018_cnn
from experiments.harness import validation
from experiments.harness.reporting.published import load_published
from experiments.harness.running.plan import make_plan
from experiments.harness.running.worker import make_fold
from experiments.phan2018_arnn import settings as arnn_settings
from experiments.phan_shared import filter_bank
from experiments.phan_shared.settings import QUICK
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs
from preprocessing.options import ReadOptions


def plan(paper, *, variants=(), trim=None, data="simulated", **overrides):
    return make_plan(
        paper.EXPERIMENT,
        data=data,
        preset="smoke",
        overrides=overrides,
        variants=variants,
        trim=trim,
        options=ReadOptions(),
        folds=None,
        seed=0,
    )


@pytest.fixture
def learn(tmp_path_factory, monkeypatch):
    """Gives a plan's bank, and whether it had to be trained."""
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path_factory.mktemp("banks")))

    def learn(plan, index=0):
        fold, _ = make_fold(plan, plan.splits[index], tmp_path_factory.mktemp("scratch"))
        return filter_bank.learn_filter_bank(fold, plan.settings), (fold.scratch / "filter-bank.npz").exists()

    return learn


@pytest.mark.slow
def test_a_bank_is_trained_once_for_the_same_fold_data_and_settings_whichever_paper_asks(learn):
    first, trained = learn(plan(phan2018_cnn))
    again, retrained = learn(plan(phan2018_arnn))
    assert (trained, retrained) == (True, False)
    np.testing.assert_array_equal(first.filters, again.filters)
    assert learn(plan(phan2018_arnn), index=1)[1]
    assert learn(plan(phan2018_arnn, bank_max_steps=25))[1]
    assert learn(dataclasses.replace(plan(phan2018_arnn), seed=1))[1]


@pytest.mark.slow
def test_setting_2_reuses_setting_1s_bank_in_the_rnn_paper_only(learn, nights_with_lights):
    assert learn(plan(phan2018_cnn, data=nights_with_lights, trim="in-bed"))[1]
    assert not learn(plan(phan2018_arnn, data=nights_with_lights, trim="in-bed-30"))[1]
    assert not learn(plan(phan2018_arnn, data=nights_with_lights, trim="phan-setting-2"))[1]
    assert learn(plan(phan2018_cnn, data=nights_with_lights, trim="in-bed-30"))[1]


@pytest.fixture
def nights_with_lights(tmp_path):
    from preprocessing.datasets.simulated import write_simulated_nights

    for recording in write_simulated_nights(tmp_path, subjects=2, epochs=120, signals=("eeg",)):
        labels = [line for line in recording.with_suffix(".txt").read_text().splitlines() if line[0] != "#"]
        rows = [f"{30 * epoch},30,{label}" for epoch, label in enumerate(labels)]
        recording.with_suffix(".txt").write_text(
            "\n".join(["onset,duration,event", *rows, "300,0,Lights off", "3300,0,Lights on"])
        )
    return tmp_path


def test_a_bank_setting_is_refused_where_no_bank_is_learned():
    with pytest.raises(InputError, match="bank_max_steps would do nothing"):
        plan(phan2018_cnn, variants=["cnn1"], bank_max_steps=9)


@pytest.mark.parametrize(
    ("asked", "installed", "used"),
    [("auto", True, "liblinear"), ("auto", False, "scikit-learn"), ("scikit-learn", True, "scikit-learn")],
)
def test_the_run_records_which_solver_trains_the_svm(asked, installed, used, monkeypatch):
    monkeypatch.setattr(arnn_settings, "has_liblinear", lambda: installed)
    assert plan(phan2018_arnn, svm_solver=asked).describe()["facts"] == {"svm_solver": used}


def test_a_solver_that_is_not_installed_is_refused_before_training(monkeypatch):
    monkeypatch.setattr(arnn_settings, "has_liblinear", lambda: False)
    with pytest.raises(InputError, match=r'pip install ".\[liblinear\]".*svm_solver=scikit-learn'):
        plan(phan2018_arnn, svm_solver="liblinear")


def test_the_images_are_z_scored_by_the_training_subjects_as_the_saved_front_end_does(tmp_path):
    planned = plan(phan2018_cnn)
    fold, _ = make_fold(planned, planned.splits[0], tmp_path)
    weights = np.random.default_rng(0).normal(size=(129, 20)).astype(np.float32)
    bank = filter_bank.FilterBank(filters=filter_bank.constrain(weights), weights=weights)
    images = filter_bank.make_images(bank, fold.train, fold.validation, fold.test)
    np.testing.assert_allclose(images.train.features.mean(axis=(0, 1), dtype=float), 0, atol=1e-4)
    np.testing.assert_allclose(images.train.features.std(axis=(0, 1), dtype=float), 1, atol=1e-4)
    raw = fold.extract(RawEpochs(), fold.test.select(slice(3))).features
    np.testing.assert_allclose(images.front_end(raw), images.test.take(slice(3)), atol=1e-2)


def train(paper, scratch, variants, **overrides):
    """The fold, what was trained in it, and the test epochs with their labels."""
    planned = plan(paper, variants=variants, **overrides)
    scratch.mkdir(exist_ok=True)
    fold, test = make_fold(planned, planned.splits[0], scratch)
    return fold, list(paper.EXPERIMENT.train(fold, planned.settings, variants)), test


@pytest.mark.parametrize(
    ("paper", "variants"),
    [(phan2018_cnn, ["cnn2"]), (phan2018_arnn, ["arnn2", "arnn2-svm"])],
    ids=["cnn", "rnn"],
)
def test_the_experiment_learns(paper, variants, tmp_path):
    _, results, test = train(paper, tmp_path, variants)
    commonest = np.bincount(test.scored().stages).max() / len(test.scored())
    assert [trained.variant for trained in results] == variants
    for trained in results:
        assert test.accuracy(trained.probabilities) > commonest + 0.15, trained.variant


@pytest.mark.slow
def test_at_quick_the_lowest_band_moves_down_as_the_authors_does(learn, shared_data):
    quick = {key: value for key, value in QUICK.items() if key.startswith(("bank", "cos"))}
    bank, _ = learn(plan(phan2018_cnn, data=shared_data / "real-nights", **quick))
    hertz = np.linspace(0, 50, 129)
    before = np.average(hertz, weights=bank.untrained_filters[:, 0])
    after = np.average(hertz, weights=bank.filters[:, 0])
    assert after < min(before, 2.39) - 0.2


@pytest.mark.slow
def test_the_short_validation_keeps_the_checkpoint_that_whole_ones_keep(tmp_path, monkeypatch):
    settings = {"validate_every": 2, "batch_size": 20}
    monkeypatch.setattr(validation, "CURVE_POINTS", 50)
    whole_fold, [whole], _ = train(phan2018_cnn, tmp_path / "whole", ["cnn1"], **settings)
    monkeypatch.setattr(validation, "CURVE_POINTS", 2)
    short_fold, [short], _ = train(phan2018_cnn, tmp_path / "short", ["cnn1"], **settings)
    np.testing.assert_array_equal(short.probabilities, whole.probabilities)
    whole_curve, short_curve = whole_fold.curves["cnn1"], short_fold.curves["cnn1"]
    assert len(whole_curve) == 50
    assert set(short_curve[:, 0]) == {50, 100, whole_curve[whole_curve[:, 2].argmax(), 0]}
    np.testing.assert_array_equal(short_curve, whole_curve[np.isin(whole_curve[:, 0], short_curve[:, 0])])


@pytest.mark.slow
def test_patience_stops_early_and_a_summed_loss_is_the_batch_size_times_the_mean(tmp_path):
    still = {"validate_every": 1, "max_steps": 20, "learning_rate": 1e-12, "l2": 0, "patience": 3}
    mean, summed = (
        train(phan2018_cnn, tmp_path / loss, ["cnn1"], loss=loss, **still)[0].curves["cnn1"]
        for loss in ("mean", "sum")
    )
    assert mean[:, 0].tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(summed[:, 1], 200 * mean[:, 1], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "variant"), [(phan2018_cnn, "cnn1"), (phan2018_arnn, "arnn1")], ids=["cnn", "rnn"]
)
def test_bfloat16_learns_and_leaves_a_float32_model(paper, variant, tmp_path, monkeypatch):
    monkeypatch.setattr("keras_models.training.precision.has_bfloat16", lambda: False)
    with pytest.warns(UserWarning, match="no bfloat16 instructions"):
        _, [trained], test = train(paper, tmp_path, [variant], bfloat16=True)
    assert test.accuracy(trained.probabilities) > 0.6
    assert {layer.compute_dtype for layer in trained.model.layers[-1].layers} == {"float32"}


@pytest.mark.parametrize("paper", ["phan2018_cnn", "phan2018_arnn"])
def test_each_setting_has_the_epochs_and_the_accuracy_of_its_confusion_matrix(paper):
    published = load_published(paper)
    rows = [row for row in published.results if row.variant in ("cnn2", "arnn2-svm")]
    assert [row.setup.trim for row in rows] == ["in-bed", "phan-setting-2"]
    for row, table in zip(rows, published.tables, strict=True):
        confusion = np.array([cells[1:] for cells in table.rows], int)
        assert confusion.sum(axis=1).tolist() == row.setup.epochs
        assert confusion.trace() / confusion.sum() == pytest.approx(row.scores["accuracy"], abs=6e-4)
