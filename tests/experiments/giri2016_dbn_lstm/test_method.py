from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, f1_score

from experiments.giri2016_dbn_lstm.audit import repeat_previous_second, sorted_windows
from experiments.giri2016_dbn_lstm.method import train, train_dbn, train_hmm, train_lstm
from experiments.giri2016_dbn_lstm.repeat import Repeat, in_parts
from experiments.giri2016_dbn_lstm.report import sections
from experiments.giri2016_dbn_lstm.scores import count_seconds, describe, summarise
from experiments.giri2016_dbn_lstm.segments import Segments, window_positions
from experiments.giri2016_dbn_lstm.settings import EXPERIMENT, Settings, adapt
from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.reporting.published import load_published
from experiments.harness.settings import resolve_settings
from experiments.scoring.agreement import accuracy, confusion_matrix
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram

VARIANTS = ("dbn", "dbn-hmm", "dbn-lstm-5")


def epochs_of(*nights, segments=30, seed=0):
    """Features that tell a second's stage about 60 % of the time, with independent errors."""
    stages = np.concatenate(nights).astype(np.int8)
    noise = np.random.default_rng(seed).normal(0, 0.15, (len(stages), segments, 5))
    return Epochs(
        store=(0.45 + 0.2 * np.eye(5)[stages, None] + noise).astype(np.float32),
        rows=np.arange(len(stages)),
        stages=stages,
        stage_4=np.zeros(len(stages), bool),
        night=np.repeat(np.arange(len(nights)), [len(night) for night in nights]),
        index=np.concatenate([np.arange(len(night)) for night in nights]),
    )


def fold_of(scratch):
    night = np.repeat([0, 1, 2, 3, 2, 4], 8)
    training, test = epochs_of(night, night[::-1]), epochs_of(night[::2], seed=1)
    fold = Fold(
        index=0,
        train=training,
        validation=training.select(slice(0)),
        development=training,
        test=test.without_labels(),
        dataset=None,
        named_variants=VARIANTS,
        run_seed=0,
        scratch=scratch,
        report=lambda *_, **__: None,
    )
    return fold, test


def smoke(**changes):
    return resolve_settings(EXPERIMENT, "smoke", changes)


def run_of(trained, test, audited=None):
    details = {each.variant: each.details for each in trained}
    record = SimpleNamespace(
        index=0, expert=test.stages, night=test.night, epoch=test.index, details=details, audit=audited or {}
    )
    run = SimpleNamespace(variants=list(details), folds=[record], settings=vars(smoke()), label="test")
    run.results = summarise(run)
    return run


@pytest.fixture(scope="module")
def trained_fold(tmp_path_factory):
    fold, test = fold_of(tmp_path_factory.mktemp("fold"))
    return fold, test, list(train(fold, smoke(lstm_passes=2), VARIANTS))


def test_context_beats_the_dbn_alone_and_epochs_beat_seconds(trained_fold):
    _, test, trained = trained_fold
    scores = run_of(trained, test).results["variants"]
    dbn, hmm, lstm = (scores[variant]["accuracy_per_second"] for variant in VARIANTS)
    assert 0.45 < dbn < 0.65
    assert min(hmm, lstm) > dbn + 0.2
    assert scores["dbn"]["per_epoch"]["accuracy"]["mean"] > 0.9


@pytest.mark.slow
def test_audit_marks_its_protocols_invalid(trained_fold):
    fold, test, trained = trained_fold
    audited_run = run_of(trained, test, EXPERIMENT.audit(fold, test, smoke(lstm_passes=2)))
    invalid = audited_run.results["audit"]["invalid_protocols"]
    assert invalid["previous-second"]["accuracy"]["mean"] == pytest.approx(1 - 5 / 719)
    assert 0.95 < invalid["true-labels-5"]["accuracy"]["mean"] <= 1 - 5 / 720  # it cannot foresee a change
    assert invalid["sorted-5"]["accuracy"]["mean"] > 0.7
    steady = audited_run.results["audit"]["without_transitions"]["dbn"]["confusion"]
    assert np.sum(steady) == 30 * (24 - 2 * 5)
    _, audit_section, *_ = sections(audited_run)
    assert [row[1] for row in audit_section.items[0].rows] == ["honest"] * 3 + ["INVALID"] * 5


def test_figures_8_and_9_are_timed_without_changing_the_network(tmp_path):
    repeat = Repeat(fold_of(tmp_path)[0], smoke(batches_per_pass=1))
    lstm = train_lstm(repeat, "lstm-2", repeat.segments.windows(repeat.segments.features, 2))
    before = lstm.get_weights()
    times = repeat.measure_time("lstm-2")
    assert times[:, 0].tolist() == list(range(200, 2001, 200))
    assert (np.diff(times, axis=0) > 0).all()
    for old, new in zip(before, lstm.get_weights(), strict=True):
        np.testing.assert_array_equal(old, new)


def test_predict_reads_a_night_whole_as_the_run_did(trained_fold):
    _, test, trained = trained_fold
    hmm = trained[1]
    np.testing.assert_allclose(hmm.model.predict(test.features, batch_size=1, verbose=0), hmm.probabilities)


def test_the_papers_hmm_is_counted_on_examples_sorted_by_stage(tmp_path):
    repeat = Repeat(fold_of(tmp_path)[0], Settings())
    hmm = train_hmm(repeat, repeat.segments.stages)
    per_stage = (len(repeat.segments.training) + len(repeat.segments.validation)) / 5
    changes = np.round(hmm.transition * per_stage) * (1 - np.eye(5))
    assert np.argwhere(changes).tolist() == [[1, 4], [2, 1], [3, 2], [4, 0]]  # N3, N2, N1, REM, W
    assert hmm.start.argmax() == 3


def test_an_rbm_stops_only_after_pass_20_and_is_linear_for_inputs_beyond_0_to_1(tmp_path, monkeypatch):
    schedules = []
    monkeypatch.setattr(Fold, "fit", lambda self, name, trainer, batches, plan, score: schedules.append(plan))
    fold, _ = fold_of(tmp_path)
    dbn = train_dbn(Repeat(fold, smoke(dbn_units=(4, 4), linear_visible=True)))
    assert [dbn.get_layer(name).linear_visible for name in ("rbm_1", "rbm_2")] == [True, False]
    rbm = schedules[0]
    assert rbm.patience is None
    assert [rbm.stop([-2, -1, *[last] * more]) for last, more in ((-3, 18), (-3, 19), (-1.5, 90))] == [
        False,
        True,
        False,
    ]
    np.clip(fold.train.store, 0, 1, out=fold.train.store)
    assert not train_dbn(Repeat(fold, smoke(linear_visible=True))).get_layer("rbm_1").linear_visible


@pytest.mark.slow
def test_every_phase_of_the_dbn_learns_and_repeats_differ(tmp_path):
    fold, test = fold_of(tmp_path)
    phases = {"rbm_passes": 2, "autoencoder_passes": 2, "softmax_passes": 2, "dbn_passes": 2}
    settings = smoke(
        repeats=2,
        dbn_units=(16, 8),
        batches_per_pass=10,
        dbn_batch_size=200,
        dbn_learning_rate=None,
        linear_visible=True,
        **phases,
    )
    (trained,) = train(fold, settings, ["dbn"])
    assert list(fold.curves) == ["rbm_1", "rbm_2", "autoencoder", "softmax", "dbn"]
    assert all(curve[-1, 1] < curve[0, 1] for curve in list(fold.curves.values())[:-1])
    assert fold.curves["dbn"][:, 2].max() > fold.curves["softmax"][:, 2].max()
    assert test.accuracy(trained.probabilities) > 0.9
    first, second = trained.details["step_stages"]
    assert (first != second).any()
    np.testing.assert_allclose(trained.model(test.features), trained.probabilities, atol=1e-6)


def test_section_2_examples_avoid_transitions_but_windows_keep_true_neighbours():
    epochs = epochs_of(np.repeat([0, 1], 3), np.repeat([2, 1], [2, 5]), segments=2)
    segments = Segments.choose(epochs, drop_transitions=True, seed=0)
    chosen = np.union1d(segments.training, segments.validation)
    assert np.bincount(segments.stages[chosen]).tolist() == [2, 2, 2]
    assert not set(chosen // 2) & {2, 3, 7, 8}
    windows = window_positions(np.array([0, 11, 13]), segments.unbroken, 3)
    assert windows.tolist() == [[0, 0, 0], [9, 10, 11], [12, 12, 13]]


def test_sorted_windows_hold_one_class_but_for_the_borders():
    stages = np.tile([2, 0, 1], 20)
    windows = sorted_windows(stages, 5, np.random.default_rng(0))
    assert windows[:, -1].tolist() == list(range(60))
    assert np.count_nonzero(np.ptp(stages[windows], axis=1)) == 2 * 4


@pytest.fixture
def benchmark_stages(shared_data):
    paths = (shared_data / "ucddb-stages" / f"ucddb{number:03d}_stage.txt" for number in (2, 3, 5, 6, 7))
    return [read_hypnogram(path).stages for path in paths]


def test_section_3_3_the_first_fold_trains_on_32500_seconds_and_validates_on_6500(benchmark_stages):
    segments = Segments.choose(epochs_of(*benchmark_stages[1:]), drop_transitions=True, seed=0)
    assert (len(segments.training), len(segments.validation)) == (32_500, 6_500)


def test_previous_second_scores_over_99_percent_on_the_benchmarks_stage_files(benchmark_stages):
    for stages in benchmark_stages:
        guessed = repeat_previous_second(epochs_of(stages, segments=1)).reshape(-1, 30)
        expected = 1 - np.count_nonzero(np.diff(stages)) / (30 * len(stages) - 1)
        assert accuracy(count_seconds(stages, guessed)) == pytest.approx(expected)
        assert expected > 0.99


def test_scores_equal_scikit_learns_with_sample_deviations():
    expert, predicted = np.random.default_rng(0).integers(4, size=(2, 3, 2, 50))
    confusions = np.array(
        [list(map(confusion_matrix, *fold)) for fold in zip(expert, predicted, strict=True)]
    )
    described = describe(confusions)
    for name, metric in {
        "accuracy": accuracy_score,
        "weighted_f1": lambda *pair: f1_score(*pair, average="weighted"),
    }.items():
        values = np.array([list(map(metric, *fold)) for fold in zip(expert, predicted, strict=True)])
        assert described[name]["folds"] == pytest.approx(values.mean(axis=1))
        assert described[name]["sd_folds"] == pytest.approx(values.mean(axis=1).std(ddof=1))
        assert described[name]["sd_repeats"] == pytest.approx(values.mean(axis=0).std(ddof=1))


def test_published_means_and_deviations_follow_from_the_published_folds():
    published = load_published(EXPERIMENT.name)
    assert [table.caption[:7] for table in published.tables[:7]] == [
        f"Table {number}" for number in range(1, 8)
    ]
    assert {result.variant for result in published.results} == set(EXPERIMENT.variants)
    for table in published.tables[:2]:
        *folds, mean, sd = np.array([[cell.split(" / ") for cell in row[1:]] for row in table.rows], float)
        np.testing.assert_allclose(np.mean(folds, axis=0), mean, atol=0.001)
        np.testing.assert_allclose(np.std(folds, axis=0, ddof=1), sd, atol=0.001)


def test_the_data_and_the_settings_choose_each_other():
    assert [EXPERIMENT.data(Settings(nights=nights)) for nights in (5, 25)] == ["ucddb", "ucddb-25"]
    summaries = SimpleNamespace(name="tables", summaries=True)
    assert EXPERIMENT.features(adapt(Settings(), summaries)).name == "scaled-band-summaries"
    for idle in (Settings(nights=25), Settings(mains_hz=60)):
        with pytest.raises(InputError, match="would do nothing"):
            adapt(idle, summaries)


@pytest.mark.parametrize("rows", [0, 1, 8192, 8193, 20_000])
def test_working_in_parts_gives_every_row_its_own_result(rows):
    inputs = np.random.default_rng(0).normal(size=(rows, 3))
    np.testing.assert_array_equal(
        in_parts(lambda part: part.cumsum(axis=1), inputs.__getitem__, np.arange(rows)), inputs.cumsum(axis=1)
    )
