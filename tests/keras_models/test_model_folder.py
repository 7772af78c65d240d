import json
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

from keras_models.model_folder import load_model_folder, save_model_folder
from keras_models.networks import NightModel, build_night_model
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs

# isort: split
import keras
import tensorflow as tf
from keras.src.backend.tensorflow import rnn

ROOT = Path(__file__).resolve().parents[2]
ROWS = np.random.default_rng(0).normal(size=(40, 3)).astype("f4")
OWN_CODE = """
import dataclasses, pathlib, keras
from preprocessing.features.raw import RawEpochs

pathlib.Path("imported").touch()

@dataclasses.dataclass(frozen=True, kw_only=True)
class Ends(RawEpochs):
    samples: tuple = ((0, 1), (2,))

class Twice(keras.layers.Layer):
    def call(self, x):
        return 2 * x

@keras.saving.register_keras_serializable("lab")
class Thrice(keras.layers.Layer):
    def call(self, x):
        return 3 * x

if __name__ == "__main__":
    from keras_models.model_folder import save_model_folder
    model = keras.Sequential([keras.Input((3,)), Twice(), Thrice()])
    save_model_folder(
        pathlib.Path("model"), model, features=Ends(), reads_context=False, description={}, files={}
    )
"""


def save_and_warn(folder, model, **options):
    defaults = {"features": RawEpochs(), "reads_context": False, "description": {}, "files": {}}
    return save_model_folder(folder, model, **defaults | options)


def save(folder, model, **options):
    assert save_and_warn(folder, model, **options) == []
    return folder


def dense(activation="softmax"):
    return keras.Sequential([keras.Input((3,)), keras.layers.Dense(5, activation)])


def test_a_model_that_reads_context_never_sees_across_a_gap(tmp_path):
    rows = keras.Input((3,))
    model = keras.Model(rows, keras.ops.softmax(keras.ops.cumsum(rows, axis=0)))
    loaded = load_model_folder(save(tmp_path / "model", model, reads_context=True))
    expected = softmax(np.concatenate([ROWS[:35].cumsum(axis=0), ROWS[35:].cumsum(axis=0)]), axis=1)
    np.testing.assert_allclose(loaded.predict_features(ROWS, np.r_[0:35, 50:55]), expected, atol=1e-5)
    assert type(loaded.model) is type(keras.saving.load_model(tmp_path / "model/model.keras")) is NightModel


class Inside(keras.layers.Layer):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.parts = {"gru": keras.layers.GRU(2, return_sequences=True)}

    def build(self, shape):
        self.parts["gru"].build(shape)

    def call(self, x):
        return self.parts["gru"](x)


@pytest.mark.slow
def test_a_model_exported_beside_a_gpu_runs_on_a_cpu(tmp_path, monkeypatch):
    lstm = keras.layers.Bidirectional(keras.layers.LSTM(2, return_sequences=True))
    model = build_night_model(keras.Sequential([keras.Input((4, 3)), Inside(), lstm, keras.layers.Dense(5)]))
    expected = model(ROWS)
    monkeypatch.setattr(rnn, "_is_gpu_available", lambda: True)
    save(tmp_path / "model", model, reads_context=True)
    assert "CudnnRNN" in str(tf.function(model).get_concrete_function(ROWS).graph.as_graph_def())
    monkeypatch.undo()
    assert b"CudnnRNN" not in (tmp_path / "model/saved_model/saved_model.pb").read_bytes()
    served = tf.saved_model.load(str(tmp_path / "model/saved_model"))
    np.testing.assert_allclose(served.serve(ROWS), expected, atol=1e-5)


@pytest.mark.slow
def test_a_users_code_is_named_and_never_run_and_once_imported_it_loads(tmp_path, monkeypatch):
    script = tmp_path / "my_study.py"
    script.write_text(OWN_CODE)
    subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True
    )
    (tmp_path / "imported").unlink()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(
        InputError, match=r"Ends from .*my_study\.py.*Twice from .*Thrice from .*my_study\.py"
    ):
        load_model_folder("model")
    assert not (tmp_path / "imported").exists()

    import my_study

    loaded = load_model_folder("model")
    assert loaded.features == my_study.Ends()  # though it has the name of RawEpochs
    np.testing.assert_allclose(loaded.model(ROWS), 6 * ROWS, rtol=1e-6)


def halve(x):
    return x / 2


@pytest.mark.parametrize("layer", [keras.layers.Lambda, keras.layers.Activation])
def test_a_function_loads_only_when_it_is_registered(layer, tmp_path, monkeypatch):
    folder = save(tmp_path / "model", keras.Sequential([keras.Input((3,)), layer(halve)]))
    with pytest.raises(InputError, match=r"register_keras_serializable\(\) above halve"):
        load_model_folder(folder)
    monkeypatch.setitem(keras.saving.get_custom_objects(), "Custom>halve", halve)
    np.testing.assert_array_equal(load_model_folder(folder).model(ROWS), ROWS / 2)


def test_a_lambda_is_warned_of_when_saved_and_refused_when_loaded(tmp_path):
    model = keras.Sequential([keras.Input((3,)), keras.layers.Lambda(lambda x: x + 1)])
    (warning,) = save_and_warn(tmp_path / "model", model)
    assert "lambda" in warning
    with pytest.raises(InputError, match="never runs code"):
        load_model_folder(tmp_path / "model")


def test_a_whole_night_model_sees_zeros_in_a_gap_but_no_more_than_20_rows_of_them(tmp_path):
    rows = keras.Input((3,))
    model = keras.Model(rows, keras.ops.softmax(keras.ops.cumsum(rows + 0.01 * np.arange(3, dtype="f4"), 0)))
    loaded = load_model_folder(save(tmp_path / "model", model, whole_night=True))
    places = np.r_[0:10, 13:33, 53:63]
    expected = softmax(ROWS.cumsum(axis=0) + 0.01 * np.outer(places + 1, np.arange(3)), axis=1)
    found = loaded.predict_features(ROWS, np.r_[7:17, 20:40, 500:510])
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_loss_of_the_users_own_is_not_needed_to_load_a_model(tmp_path):
    inner = dense()
    inner.compile("adam", lambda labels, given: keras.ops.sum(given), metrics=[halve])
    folder = save(tmp_path / "model", keras.Sequential([keras.Input((3,)), inner]))
    for model in (load_model_folder(folder).model, keras.saving.load_model(folder / "model.keras")):
        np.testing.assert_allclose(model(ROWS), inner(ROWS))


def test_logits_are_not_taken_for_probabilities(tmp_path):
    loaded = load_model_folder(save(tmp_path / "model", dense(None)))
    with pytest.raises(InputError, match="as logits do"):
        loaded.predict_features(ROWS, np.arange(40))


def test_tensorflow_exports_under_a_short_ascii_path_and_its_failure_costs_only_the_export(
    tmp_path, monkeypatch
):
    def like_windows(module, place, *more):
        if not place.isascii() or len(place) > 150:
            raise tf.errors.NotFoundError(None, None, "Failed to create a directory")
        export(module, place, *more)

    def full_disk(*arguments):
        raise tf.errors.ResourceExhaustedError(None, None, "No space left on device")

    export = tf.saved_model.save
    model = dense()
    monkeypatch.setattr(tf.saved_model, "save", like_windows)
    folder = save(tmp_path / ("Schlafstudie-ä" * 12) / "model", model)
    served = tf.saved_model.load(folder / "saved_model")
    np.testing.assert_allclose(served.serve(ROWS), model(ROWS), 1e-5)

    monkeypatch.setattr(tf.saved_model, "save", full_disk)
    (warning,) = save_and_warn(tmp_path / "model", model)
    assert "No space left on device" in warning
    assert not (tmp_path / "model/saved_model").exists()
    np.testing.assert_allclose(load_model_folder(tmp_path / "model").model(ROWS), model(ROWS))


def test_a_small_file_that_unpacks_to_a_great_size_is_refused(tmp_path):
    folder = save(tmp_path / "model", dense())
    with zipfile.ZipFile(folder / "model.keras", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("more", bytes(60_000_000))
    with pytest.raises(InputError, match="far more than its size"):
        load_model_folder(folder)


@dataclass(frozen=True, kw_only=True)
class Named(RawEpochs):
    name = "named by the user"


def test_a_folder_without_notes_finds_the_users_code_by_name(tmp_path):
    model = keras.Sequential([keras.Input((4, 3)), Inside(), keras.layers.Activation(keras.activations.gelu)])
    folder = save(tmp_path / "model", model, features=Named())
    description = json.loads((folder / "model.json").read_text())
    assert [note["name"] for note in description.pop("user_code")["model"]] == ["Inside"]
    (folder / "model.json").write_text(json.dumps(description))
    assert load_model_folder(folder).features == Named()


def test_a_damaged_model_is_named(tmp_path):
    folder = save(tmp_path / "model", keras.Sequential([keras.Input((3,)), keras.layers.Dense(5)]))
    (folder / "model.keras").write_bytes((folder / "model.keras").read_bytes()[:100])
    assert not zipfile.is_zipfile(folder / "model.keras")
    with pytest.raises(InputError, match=r"cannot be loaded: model\.keras is damaged"):
        load_model_folder(folder)


@pytest.mark.slow
def test_another_backend_gets_one_message(tmp_path):
    line = ["-m", "hypnolab", "run", "lekah_seq2seq", "--data", "simulated", "--preset", "smoke"]
    environment = os.environ | {"KERAS_BACKEND": "jax", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *line], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "KERAS_BACKEND=tensorflow" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
