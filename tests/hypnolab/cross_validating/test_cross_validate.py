"""A user's own Keras model, through the harness."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.utils import compute_sample_weight

import hypnolab
import keras_models  # noqa: F401
from experiments.harness.epochs import Epochs
from hypnolab import InputError, cross_validate
from hypnolab.cross_validating.reading import Reading, weigh_stages
from preprocessing import read_night, write_simulated_nights

# isort: split
import keras

pytestmark = pytest.mark.xdist_group("cross_validate")
ROOT = Path(__file__).resolve().parents[3]
L = keras.layers
SIGNALS = ("eeg", "eog", "emg")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "nights"
    write_simulated_nights(folder, subjects=3, epochs=203)
    return folder


def compiled(*layers, loss="sparse_categorical_crossentropy"):
    model = keras.Sequential(list(layers))
    model.compile(keras.optimizers.Adam(0.02), loss)
    return model


def spectrum(shape):
    """The mean spectrum of each epoch, standardised."""
    return [
        keras.Input(shape),
        L.Reshape((-1, 29, 129)),
        L.AveragePooling2D((1, 29)),
        L.BatchNormalization(momentum=0.5),
    ]


def single_epochs():
    return compiled(*spectrum((29, 129)), L.Flatten(), L.Dropout(0.1), L.Dense(5, "softmax"))


def logits_and_one_hot():
    loss = keras.losses.CategoricalCrossentropy(from_logits=True)
    return compiled(*spectrum((29, 129, 1)), L.Flatten(), L.Dense(5), loss=loss)


def sequences():
    return compiled(
        *spectrum((4, 29, 129)), L.Reshape((4, 129)), L.Conv1D(5, 3, padding="same", activation="softmax")
    )


def last_of_a_sequence():
    return compiled(*spectrum((2, 29, 129)), L.Flatten(), L.Dense(5, "softmax"))


def no_softmax():
    return compiled(*spectrum((29, 129)), L.Flatten(), L.Dense(5))


def one_input_each(names):
    inputs = [keras.Input((29, 129), name=name) for name in names]
    spectra = L.Concatenate()([L.GlobalAveragePooling1D()(each) for each in inputs])
    model = keras.Model(inputs, L.Dense(5, "softmax")(L.BatchNormalization(momentum=0.5)(spectra)))
    model.compile(keras.optimizers.Adam(0.02), doubled)
    return model


def doubled(labels, probabilities):
    return 2 * keras.losses.sparse_categorical_crossentropy(labels, probabilities)


def validate(build, data, out, **options):
    return cross_validate(
        build, data, features="spectrogram", out=out, **{"epochs": 12, "only_folds": [0]} | options
    )


@pytest.mark.parametrize(
    "build",
    [
        single_epochs,
        *(
            pytest.param(b, marks=pytest.mark.slow)
            for b in (logits_and_one_hot, sequences, last_of_a_sequence)
        ),
    ],
)
def test_it_learns_and_its_model_folder_stages_the_test_night_as_the_run_did(build, data, tmp_path):
    run = validate(build, data, tmp_path, batch_size=16)
    assert run.results["variants"]["model"]["kappa"] > 0.3
    staged = hypnolab.stage(data / "sim00-night1.edf", model=run.model_folders("model")[0])
    np.testing.assert_allclose(staged.probabilities, run.probabilities("model"), atol=1e-4)
    np.testing.assert_allclose(staged.probabilities.sum(axis=1), 1, atol=1e-4)


@pytest.mark.slow
def test_a_model_with_an_input_for_each_signal_and_its_own_loss_stages_from_its_folder(data, tmp_path):
    run = validate(lambda: one_input_each(SIGNALS), data, tmp_path, signals=SIGNALS, epochs=6, batch_size=16)
    assert run.results["variants"]["model"]["kappa"] > 0.3
    model = hypnolab.load_model(run.model_folders("model")[0])
    assert [entry["signal"] for entry in model.description["signals"]] == list(SIGNALS)
    assert all(entry["channels"] for entry in model.description["signals"])
    staged = hypnolab.stage(data / "sim00-night1.edf", model=model)
    np.testing.assert_allclose(staged.probabilities, run.probabilities("model"), atol=1e-4)


@pytest.mark.parametrize("as_dict", [True, False])
def test_inputs_that_are_named_after_signals_get_those_signals_in_any_order(as_dict):
    inputs = {name: keras.Input((2,), name=name) for name in ("emg", "eeg", "eog")}
    joined = L.Concatenate()([inputs["eeg"], inputs["eog"], inputs["emg"][:, :1]])
    model = keras.Model(inputs if as_dict else list(inputs.values()), joined)
    model.compile("adam", "mse")
    features = np.array([[[1, 3, 5], [2, 4, 6]]], np.float32)  # [epoch, sample, signal]
    reading = Reading(model, features, SIGNALS, None)
    np.testing.assert_allclose(reading.night_model(features), softmax([[1, 2, 3, 4, 5]], axis=1), atol=1e-6)


class Centre(L.Layer):
    """Each epoch's result depends on all the others."""

    def call(self, x):
        return x - keras.ops.mean(x, axis=1, keepdims=True)


def whole_night():
    features = [L.Conv1D(4, 10, strides=10, activation="relu"), L.AveragePooling1D(300), Centre()]
    return compiled(keras.Input((None, 2)), L.Rescaling(0.05), *features, L.Dense(5, "softmax"))


@pytest.mark.slow
def test_a_whole_night_model_stages_a_night_in_one_piece(data, tmp_path):
    signals = ("eeg", "eog")
    run = cross_validate(whole_night, data, signals=signals, epochs=2, only_folds=[0], out=tmp_path)
    model = hypnolab.load_model(run.model_folders("model")[0])
    own = model.model.get_layer("network").layers[-2]
    epochs = read_night(data / "sim00-night1.edf", signals=signals).epochs  # [n, signals, samples]
    samples = epochs.transpose(0, 2, 1).reshape(1, -1, 2)
    np.testing.assert_allclose(run.probabilities("model"), own(samples)[0], atol=1e-4)
    staged = hypnolab.stage(data / "sim00-night1.edf", model=model)
    np.testing.assert_allclose(staged.probabilities, run.probabilities("model"), atol=1e-4)


def test_logits_are_recognised_in_a_model_that_takes_a_logarithm():
    power = keras.Input((3,))
    model = keras.Model(power, L.Dense(5)(keras.ops.log(power)))
    model.compile("adam", keras.losses.SparseCategoricalCrossentropy(from_logits=True))
    features = np.array([[1, 20, 300]], np.float32)
    reading = Reading(model, features, (), None)
    np.testing.assert_allclose(reading.night_model(features), softmax(model(features), axis=1), atol=1e-6)


@pytest.mark.slow
def test_seeds_and_an_argument_of_the_builder_make_a_study_and_a_dead_model_is_warned_of(
    data, tmp_path, capsys
):
    def build(scale):
        return compiled(keras.Input((18,)), L.Rescaling(scale), L.Dense(5, "softmax"))

    options = {"features": "band-summary", "epochs": 1, "only_folds": [0], "out": tmp_path}
    runs = cross_validate(build, data, seed=[0, 1], sweep={"scale": np.array([0, 1])}, **options)
    assert [(run.settings["scale"], run.description["seed"]) for run in runs] == [
        (0, 0),
        (0, 1),
        (1, 0),
        (1, 1),
    ]
    assert not np.allclose(runs[2].probabilities("model"), runs[3].probabilities("model"))
    said = capsys.readouterr().err
    assert said.index("This study will take about") < said.index("Finished")
    assert re.search(r"Warning: .*model gives one stage", said)


def test_sequences_cross_no_gap_and_stages_weigh_as_in_scikit_learn():
    stages = np.array([0, 0, -1, 1, 2, 2, 2, 2, 2, 4, 4, 4])
    index = np.array([0, 1, 2, 3, 4, 9, 10, 11, 12, 13, 14, 15])
    epochs = Epochs(
        store=index[:, None],
        rows=np.arange(12),
        stages=stages,
        stage_4=stages > 9,
        night=0 * index,
        index=index,
    )
    reading = Reading(compiled(keras.Input((4, 1)), L.Dense(5, "softmax")), np.ones((1, 1)), (), None)
    positions = reading.examples(epochs, None)
    inputs, _, weights = reading.batch(epochs, positions, weigh_stages(stages, None, balanced=True))
    assert (np.diff(inputs[..., 0]) == 1).all()
    assert set(positions.flat) == set(range(12))
    expected = np.insert(compute_sample_weight("balanced", stages[stages >= 0]), 2, 0)
    np.testing.assert_allclose(weights, expected[positions], rtol=1e-6)


class Interrupt(keras.callbacks.Callback):
    def __init__(self):
        self.passes, self.armed = [], False

    def on_epoch_begin(self, epoch, logs=None):
        if self.armed and epoch == 3:
            self.armed = False
            raise KeyboardInterrupt
        self.passes.append(epoch)


@pytest.mark.slow
def test_an_interrupted_run_goes_on_to_the_same_result_and_so_do_its_callbacks(data, tmp_path):
    unbroken, broken = Interrupt(), Interrupt()
    stop = keras.callbacks.EarlyStopping("val_loss", min_delta=1e9, patience=5)
    whole = validate(single_epochs, data, tmp_path / "whole", callbacks=[unbroken, stop])
    broken.armed = True
    with pytest.raises(KeyboardInterrupt):
        validate(single_epochs, data, tmp_path / "cut", callbacks=[broken, stop])
    resumed = validate(single_epochs, data, tmp_path / "cut", callbacks=[broken, stop])
    assert broken.passes == unbroken.passes == list(range(6))
    np.testing.assert_array_equal(resumed.probabilities("model"), whole.probabilities("model"))


class Config:
    def __init__(self):
        self.loss = "sparse_categorical_crossentropy"


@pytest.mark.slow
def test_a_changed_model_never_gets_the_old_results_and_evaluate_knows_its_subjects(data, tmp_path):
    config = Config()

    def build():
        return compiled(keras.Input((29, 129)), L.Flatten(), L.Dense(5, "softmax"), loss=config.loss)

    first = validate(build, data, tmp_path / "run", epochs=1)
    assert validate(build, data, tmp_path / "run", epochs=1).folds[0].seconds == first.folds[0].seconds
    config.loss = "categorical_hinge"
    with pytest.raises(InputError, match="the code has changed"):
        validate(build, data, tmp_path / "run", epochs=1)

    tested = hypnolab.evaluate(data, model=first.model_folders("model")[0], out=tmp_path / "tested")
    assert "2 of the 3 subjects were in the model's training set" in " ".join(tested.results["differences"])


SCRIPT = """
import hypnolab, keras_models, keras

@keras.saving.register_keras_serializable(package="lab")
class Loudness(keras.layers.Layer):
    def call(self, x):
        return keras.ops.log(keras.ops.std(x, axis=1))

def build():
    model = keras.Sequential([keras.Input((3000, 1)), Loudness(), keras.layers.Dense(5, "softmax")])
    model.compile("adam", "sparse_categorical_crossentropy")
    return model

run = hypnolab.cross_validate(build, DATA, epochs=1, folds=2, jobs=2)
print(len(hypnolab.stage(DATA + "/sim00-night1.edf", model=run.model_folders("model")[1]).stages))
"""


@pytest.mark.slow
def test_jobs_work_from_a_script_with_its_own_layer_and_no_main_guard(data, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.replace("DATA", repr(str(data))))
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "203\n", done.stderr[-2000:]


@pytest.mark.parametrize(
    ("build", "options", "said"),
    [
        (lambda: keras.Sequential([L.Dense(5)]), {}, "compiled"),
        (lambda: None, {}, "returned NoneType"),
        (lambda: compiled(keras.Input((3000,)), L.Dense(5)), {}, r"takes \[None, 3000\].*\[29, 129\]"),
        (
            lambda: compiled(keras.Input((29, 129)), L.Flatten(), L.Dense(4)),
            {},
            r"gives the shape \[None, 4\]",
        ),
        (lambda: compiled(keras.Input((None, 29, 129)), L.Dense(5)), {}, "sequence_length="),
        (no_softmax, {}, "logits, but its loss expects probabilities"),
        (single_epochs, {"signals": ("eeg", "ecg")}, 'no channel "ecg"'),
        (single_epochs, {"signals": 3}, "Give roles"),
        (lambda: one_input_each(["a", "b"]), {"signals": SIGNALS}, "has 2 inputs, but signals is"),
        (
            lambda: one_input_each(["eog", "b"]),
            {"signals": ("eeg", "eog")},
            "Name each input after its signal",
        ),
        (single_epochs, {"sweep": {"depth": [1, 2]}}, "no argument of build_model, and none of epochs"),
        (single_epochs, {"seed": "0"}, "seed must be a whole number"),
        (single_epochs, {"folds": "2"}, "folds must be a whole number"),
        (single_epochs, {"only_folds": 7}, "There is no fold 7"),
        (single_epochs, {"only_folds": np.array([0, 7])}, "There is no fold 7"),
        (single_epochs, {"only_folds": [0.5]}, "only_folds must be a whole number"),
        (single_epochs, {"callbacks": ["early"]}, "callbacks must be a list"),
        (single_epochs, {"sweep": {"class_weight": [None, "balanced"]}}, r'"balanced": \[False, True\]'),
        (single_epochs, {"chanel": "C4"}, 'no option "chanel"'),
        (single_epochs, {"name": "../up"}, "cannot name a model"),
        (single_epochs, {"class_weight": {"N4": 2}}, "keys from W, N1"),
        (single_epochs, {"epochs": 0}, "epochs must be a whole number above 0"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(build, options, said, data, tmp_path):
    with pytest.raises(InputError, match=said):
        validate(build, data, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_one_model_for_all_folds_is_refused(data, tmp_path):
    model = single_epochs()
    for build in (lambda: model, lambda: compiled(keras.Input((29, 129)), model)):
        with pytest.raises(InputError, match="same model each time, or the same layers"):
            validate(build, data, tmp_path)


@pytest.mark.parametrize("takes_any", [False, True])
def test_a_swept_argument_keeps_its_capitals(takes_any, data, tmp_path):
    given = set()

    def build_from_any(**arguments):
        given.add(arguments.get("L2"))
        return compiled(keras.Input((18,)), L.Dense(5, "softmax"))

    def build(L2):
        return build_from_any(L2=L2)

    sweep = {"L2": [0.1, 0.2], "class_weight": [None, {"N1": 2}]}
    options = {"features": "band-summary", "only_folds": [7], "out": tmp_path}
    with pytest.raises(InputError, match="no fold 7"):  # by then, every model has been built
        cross_validate(build_from_any if takes_any else build, data, sweep=sweep, **options)
    assert given == {0.1, 0.2}
