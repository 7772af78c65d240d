import numpy as np
import pytest
from sklearn.metrics import accuracy_score, confusion_matrix, log_loss

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.harness.reporting.published import load_published
from experiments.harness.runner import run
from experiments.lekah_seq2seq.fitting import build_optimiser
from experiments.lekah_seq2seq.method import build_loss, build_network, train
from experiments.lekah_seq2seq.report import stage_accuracy
from experiments.lekah_seq2seq.settings import EXPERIMENT, PRESETS, VARIANTS, Settings, protocol
from keras_models.networks import build_lekah_cnn, build_teacher_forced, build_two_branch_cnn
from keras_models.trainer import Trainer
from preprocessing.errors import InputError

# isort: split
import keras
import tensorflow as tf


def test_section_3_4_accuracy_is_one_against_the_rest():
    expert, guessed = np.random.default_rng(0).integers(5, size=(2, 5000))
    accuracies = stage_accuracy(confusion_matrix(expert, guessed))
    np.testing.assert_allclose(accuracies, [accuracy_score(expert == s, guessed == s) for s in range(5)])
    assert accuracies.mean() == pytest.approx(0.68, abs=0.01)  # about what the paper reports


def test_tables_1_to_3_agree_with_the_means_printed_below_them():
    for result in load_published("lekah_seq2seq").results[:3]:
        for per_stage, mean in (("stage_accuracy", "one_vs_rest_accuracy"), ("f1", "macro_f1")):
            assert np.mean([*result.scores[per_stage].values()]) == pytest.approx(
                result.scores[mean], abs=0.02
            )


def test_each_variant_has_its_published_recipe_unless_told_otherwise():
    def recipe(variant, **changes):
        own = Settings(**changes).for_variant(variant)
        return own.loss, own.balancing, own.l2, own.passes

    assert recipe("gru-embedding") == ("mse", "none", 0, 10)
    assert recipe("sleepeegnet") == ("balanced-cross-entropy", "smote", 0.001, 120)
    assert recipe("sleepeegnet", loss="msfe", balancing="none", l2=0) == ("msfe", "none", 0, 120)


def test_l2_is_half_the_squares_of_all_but_the_biases_and_unscored_epochs_do_not_count():
    features = keras.Input((3,))
    model = build_lekah_cnn(keras.Model(features, keras.layers.Identity()(features)), dense_units=())
    model.set_weights([np.full((3, 5), 2.0), np.full(5, 9.0)])
    stages, outputs = np.array([0, 3, -1]), np.random.default_rng(0).dirichlet(np.ones(5), size=3)
    loss = build_loss(model, Settings(loss="cross-entropy", l2=0.1))(stages, outputs)
    expected = log_loss(stages[:2], outputs[:2], labels=range(5)) + 0.1 * 15 * 4 / 2
    assert float(loss) == pytest.approx(expected, rel=1e-5)


def test_smote_share_without_smote_is_refused(tmp_path):
    with pytest.raises(InputError, match="smote_share would do nothing"):
        run("lekah_seq2seq", data="simulated", settings={"smote_share": 1, "balancing": "none"}, out=tmp_path)


def test_folds_are_the_published_ones():
    assert protocol(Settings(), "sleep-edf-20").folds == 20
    assert protocol(Settings(), "sleep-edf-78").folds == 10
    subset = protocol(Settings(first_nights=10), "sleep-edf-78")
    assert (subset.folds, subset.choose_nights(range(153))) == (20, range(10))


@pytest.mark.slow
def test_the_served_cnn_starts_from_the_pretrained_one_on_the_first_nights(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path / "cache"))
    settings = {"pretraining_steps": 20, "max_steps": 1, "optimiser": "adam", "first_nights": 4}
    options = {"data": "simulated", "preset": "smoke", "variants": ["cnn"], "only_folds": [0]}
    finished = run("lekah_seq2seq", settings=settings, out=tmp_path / "run", **options)
    assert len(finished.description["data"]["nights"]) == 4

    (cached,) = (tmp_path / "cache" / "trained").glob("pretraining-*.npz")
    served = keras.saving.load_model(finished.model_folders("cnn")[0] / "model.keras")
    with np.load(cached) as pretrained:  # one step of Adam moves a weight by the learning rate at most
        np.testing.assert_allclose(served.get_weights()[0], pretrained["weights/0"], atol=1.01e-3)


def night_of_tones(count, seed):
    """Each stage is a frequency of its own in noise. The order is random, so only the signal tells."""
    rng = np.random.default_rng(seed)
    stages = rng.choice(5, count, p=[0.2, 0.1, 0.3, 0.2, 0.2])
    hertz = np.array([20, 6, 13, 1, 3])[stages, None]
    signal = np.sin(2 * np.pi * (hertz * np.arange(3000) / 100 + rng.random((count, 1))))
    store, rows = (signal + rng.normal(0, 0.3, signal.shape)).astype("f4"), np.arange(count)
    return Epochs(store=store, rows=rows, stages=stages, stage_4=stages < 0, night=0 * rows, index=rows)


def fold_of_tones(tmp_path):
    learned, validation, test = night_of_tones(200, 0), night_of_tones(20, 1), night_of_tones(100, 2)
    fold = Fold(
        **{"index": 0, "run_seed": 0, "scratch": tmp_path, "report": lambda *_, **__: None},
        **{"train": learned, "validation": validation, "test": test.without_labels()},
        **dict.fromkeys(["development", "dataset", "named_variants"]),
    )
    return fold, test


@pytest.mark.parametrize(
    "variant", ["cnn", *(pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS[1:])]
)
def test_it_learns_from_random_weights(variant, tmp_path):
    fold, test = fold_of_tones(tmp_path)
    sizes = {"filters": 8, "first_filters": 8, "units": 16, "dense_units": (16,), "sequence_epochs": 2}
    recipe = {"optimiser": "adam", "learning_rate": 0.005, "max_steps": 60, "batch_sequences": 10}
    (trained,) = train(fold, Settings(**PRESETS["smoke"] | sizes | recipe), [variant])
    assert test.accuracy(trained.probabilities) > 0.6  # the commonest stage alone gives 0.3


@pytest.mark.slow
def test_patience_ends_a_training_that_no_longer_improves(tmp_path):
    fold, _ = fold_of_tones(tmp_path)
    frozen = {"learning_rate": 1e-12, "validations": 10, "patience": 2}
    list(train(fold, Settings(**PRESETS["smoke"] | frozen), ["cnn"]))
    assert fold.curves["cnn"][:, 0].tolist() == [1, 2, 3]


def test_sleepeegnets_rmsprop_takes_the_steps_of_tensorflow_1():
    model = keras.Sequential([keras.Input((3,)), keras.layers.Dense(2, use_bias=False)])
    theirs = tf.Variable(model.get_weights()[0])
    ours = build_optimiser(model, Settings().for_variant("sleepeegnet"))
    original = tf.compat.v1.train.RMSPropOptimizer(1e-3)
    for gradient in np.random.default_rng(0).normal(0, 0.1, (5, 3, 2)).astype("f4"):
        ours.apply([tf.constant(gradient)], model.trainable_variables)
        original.apply_gradients([(tf.constant(gradient), theirs)])
    np.testing.assert_allclose(model.get_weights()[0], theirs, atol=1e-6)


@pytest.mark.slow
def test_sleepeegnet_trains_at_its_published_size():
    """Only this large does a second call fail, if TensorFlow lowers the decoder's loop."""
    settings = Settings().for_variant("sleepeegnet")
    keras.utils.set_random_seed(0)
    model = build_teacher_forced(build_network("sleepeegnet", build_two_branch_cnn(), settings))
    trainer = Trainer(model, build_optimiser(model, settings), build_loss(model, settings))
    epochs = np.random.default_rng(0).normal(size=(1, 20, 10, 3000)).astype("f4")
    stages = np.zeros((1, 20, 10), "i4")
    assert trainer.run((epochs, stages), stages) > trainer.run((epochs, stages), stages)


@pytest.mark.parametrize(("dataset", "trim"), [("sleep-edf-20", "sleep-30"), ("ucddb", None)])
def test_sleep_edf_is_trimmed_as_sleepeegnet_trims_it(dataset, trim):
    assert EXPERIMENT.protocol(EXPERIMENT.settings(), dataset).trim == trim
