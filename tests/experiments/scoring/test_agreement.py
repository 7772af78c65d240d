import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from experiments.harness.reporting.published import load_published
from experiments.scoring import agreement

labels = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=60)


@pytest.mark.filterwarnings("ignore")
@given(labels)
def test_scores_equal_scikit_learns(pairs):
    expert, predicted = np.array(pairs).T
    confusion, every = agreement.confusion_matrix(expert, predicted), {"labels": range(5)}
    each = {**every, "average": None, "zero_division": np.nan}
    binary = reference.multilabel_confusion_matrix(expert, predicted, **every)
    expected = {
        agreement.accuracy: reference.accuracy_score(expert, predicted),
        agreement.macro_f1: reference.f1_score(expert, predicted, average="macro"),
        agreement.kappa: reference.cohen_kappa_score(expert, predicted),
        agreement.f1: reference.f1_score(expert, predicted, **each),
        agreement.precision: reference.precision_score(expert, predicted, **each),
        agreement.recall: reference.recall_score(expert, predicted, **each),
        agreement.specificity: binary[:, 0, 0] / binary[:, 0].sum(axis=1),
    }
    np.testing.assert_array_equal(confusion, reference.confusion_matrix(expert, predicted, **every))
    for metric, value in expected.items():
        np.testing.assert_allclose(metric(confusion), value, atol=1e-12, err_msg=metric.__name__)


def test_unscored_epochs_do_not_count_and_a_night_awake_stays_five_by_five():
    scores = agreement.score(agreement.confusion_matrix(np.array([0, 0, -1]), np.array([0, 0, 3])))
    assert np.shape(scores["confusion"]) == (5, 5)
    assert (scores["accuracy"], scores["kappa"], scores["f1"]["REM"]) == (1, None, None)


@pytest.mark.parametrize(("paper", "variant"), [("phan2018_cnn", "cnn2"), ("phan2018_arnn", "arnn2-svm")])
@pytest.mark.parametrize("setting", [0, 1])
def test_table_3_gives_table_2(paper, variant, setting):
    published = load_published(paper)
    row = [result for result in published.results if result.variant == variant][setting]
    confusion = np.array([cells[1:] for cells in published.tables[setting].rows], int)
    scores, printed = agreement.score(confusion), dict(row.scores["f1"])
    if (variant, setting) == ("arnn2-svm", 1):
        assert printed["W"] == 0.915
        printed["W"] = 0.911  # the paper's two tables disagree here
    assert confusion.sum(axis=1).tolist() == row.setup.epochs
    assert scores["accuracy"] == pytest.approx(row.scores["accuracy"], abs=0.0006)
    assert scores["macro_f1"] == pytest.approx(row.scores["macro_f1"], abs=0.001)
    assert scores["kappa"] == pytest.approx(row.scores["kappa"], abs=0.0055)  # 0.7147 is printed as 0.72
    assert scores["f1"] == pytest.approx(printed, abs=0.001)


def test_intervals_resample_subjects_as_scipy_does():
    rng = np.random.default_rng(0)
    confusions = rng.integers(0, 9, (20, 5, 5)) + rng.integers(5, 90, (20, 1, 1)) * np.eye(5, dtype=int)
    hits, totals = np.trace(confusions, axis1=1, axis2=2), confusions.sum(axis=(1, 2))
    expected = scipy.stats.bootstrap(
        (hits, totals), lambda h, t, axis: h.sum(axis) / t.sum(axis), paired=True, method="percentile", rng=1
    ).confidence_interval
    assert agreement.bootstrap_intervals(confusions)["accuracy"] == pytest.approx(list(expected), abs=0.006)
    assert agreement.bootstrap_intervals(confusions[:4])["kappa"] is None
