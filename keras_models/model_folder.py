"""A model travels with its preprocessing: model.keras, saved_model/ and model.json."""

import contextlib
import json
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.layers.sequences.night_layer import BatchAxisWarning
from keras_models.night_model import NightModel, predict_whole_night
from keras_models.trainer import compile_forward
from keras_models.training.sublayers import find_layers
from keras_models.user_objects import (
    LAMBDA_REFUSAL,
    find_user_code,
    holds_lambda,
    note_features,
    note_keras_objects,
)
from preprocessing._support.storage import atomic, read_versioned_json, write_json
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor, build_extractor
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S, STAGES, find_stretches

FORMAT_VERSION = 1
BATCH_EPOCHS = 64
SUM_TOLERANCE = 0.02  # five probabilities in bfloat16 miss 1 by up to half of this
_CONFIG = "config.json"  # inside model.keras
_LARGEST_CONFIG_BYTES = 50_000_000
_LARGEST_EXPANSION = 20  # Keras does not compress, and weights hardly shrink
_LONGEST_SAFE_PATH = 100  # Windows allows 260 characters, and TensorFlow adds over 100


def save_model_folder(
    folder: Path,
    model: keras.Model,
    *,
    features: Extractor,
    reads_context: bool,
    description: Mapping[str, Any],
    files: Mapping[str, Callable[[Path], None]],
    whole_night: bool = False,
) -> list[str]:
    """Write the folder whole or not at all, and return warnings about it.

    `files` names further files, and writes each. A SavedModel that cannot be written is left out, because
    it must not cost the user a trained model.
    """
    reads_context = reads_context or whole_night
    problems = []
    with atomic(folder) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Keras and TensorFlow warn of their own deprecations
        temporary.mkdir()
        _save_keras_file(_as_night_model(model) if reads_context else model, temporary / "model.keras")
        for name, write in files.items():
            write(temporary / name)
        keras_objects = note_keras_objects(_read_config(temporary / "model.keras"))
        content = {
            "format_version": FORMAT_VERSION,
            **description,
            "stages": STAGES,
            "epoch_s": EPOCH_S,
            "rate_hz": features.rate_hz,
            "features": features.config(),
            "input_shape": [None, *model.input_shape[1:]],
            "reads_context": reads_context,
            "whole_night": whole_night,
            "user_code": {"features": note_features(features), "model": keras_objects},
        }
        write_json(temporary / "model.json", content)
        try:
            _export(model, temporary / "saved_model")
        except Exception as error:  # TensorFlow has many classes of error for a path or a full disk
            shutil.rmtree(temporary / "saved_model", ignore_errors=True)
            problems.append(
                f"{folder} has no saved_model, because it could not be written: {_first_line(error)}. "
                "The scores and model.keras are whole, and hypnolab needs nothing else."
            )
    if holds_lambda(keras_objects):
        problems.append(f"hypnolab will not be able to load {folder}: {LAMBDA_REFUSAL}.")
    return problems


def _as_night_model(model: keras.Model) -> NightModel:
    if isinstance(model, NightModel):
        return model
    return NightModel(model.inputs[0], model.outputs[0], name=model.name)


def _save_keras_file(model: keras.Model, path: Path) -> None:
    whole = path.with_stem("compiled")
    model.save(whole)
    _copy_uncompiled(whole, path)
    whole.unlink()


def _copy_uncompiled(source: Path, target: Path) -> None:
    """Keras compiles a model inside a model when it loads it, and would ask for the user's own loss."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        new.writestr(_CONFIG, json.dumps(_read_config(source)))
        for name in old.namelist():
            if name != _CONFIG:
                with old.open(name) as reading, new.open(name, "w", force_zip64=True) as writing:
                    shutil.copyfileobj(reading, writing)


def _read_config(path: Path) -> dict[str, Any]:
    """The model's layers, without any loss, metric or optimiser."""

    def uncompiled(entry: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in entry.items() if key != "compile_config"}

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
            allowed_bytes = _LARGEST_CONFIG_BYTES + _LARGEST_EXPANSION * path.stat().st_size
            if unpacked_bytes > allowed_bytes or archive.getinfo(_CONFIG).file_size > _LARGEST_CONFIG_BYTES:
                raise InputError(f"{path.name} unpacks to {unpacked_bytes:,} bytes, far more than its size")
            return json.loads(archive.read(_CONFIG), object_hook=uncompiled)
    except (zipfile.BadZipFile, zlib.error, KeyError, RecursionError) as error:
        raise InputError(f"{path.name} is damaged ({error})") from error


def _export(model: keras.Model, folder: Path) -> None:
    """Only the variables and one graph, which is faster than Keras's export of every layer."""
    signature = [tf.TensorSpec((None, *model.input_shape[1:]), tf.float32, name="epochs")]
    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]
    module.serve = tf.function(
        lambda epochs: tf.cast(model(epochs, training=False), tf.float32), signature, autograph=False
    )
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    with _without_cudnn(model), tempfile.TemporaryDirectory(dir=_choose_plain_place(folder)) as place:
        serve = module.serve.get_concrete_function()
        tf.saved_model.save(module, place, {"serve": serve, "serving_default": serve}, options)
        shutil.copytree(place, folder, copy_function=shutil.copyfile)
        shutil.copymode(folder.parent, folder)  # a temporary folder is private


def _choose_plain_place(target: Path) -> str:
    """A folder to export in. On Windows, TensorFlow fails under a path that is long or not ASCII."""
    places = [tempfile.gettempdir(), os.environ.get("PUBLIC", ""), str(target.parent.resolve())]
    for place in places:
        if place.isascii() and len(place) <= _LONGEST_SAFE_PATH and os.access(place, os.W_OK):
            return place
    return tempfile.gettempdir()


@contextlib.contextmanager
def _without_cudnn(model: keras.Model) -> Iterator[None]:
    """Where a GPU is visible, Keras traces a GRU or an LSTM as an operation that no CPU can run."""
    chosen = [(layer, layer.use_cudnn) for layer in find_layers(model) if hasattr(layer, "use_cudnn")]
    for layer, _ in chosen:
        layer.use_cudnn = False
    try:
        yield
    finally:
        for layer, choice in chosen:
            layer.use_cudnn = choice


def doubt_probabilities(probabilities: np.ndarray) -> str | None:
    """Why these rows `[n, 5]` are not probabilities, or None if they are."""
    if not np.isfinite(probabilities).all():
        return "some are NaN or infinite"
    if (probabilities < -SUM_TOLERANCE).any():
        return f"they go down to {probabilities.min():.3g}, as logits do"
    sums = probabilities.sum(axis=-1)
    errors = np.abs(sums - 1)
    if (errors > SUM_TOLERANCE).any():
        return f"those of one epoch sum to {sums.flat[errors.argmax()]:.3g}, and not to 1"
    return None


class StagingModel:
    """An opened model folder, as `hypnolab.load_model` returns it.

    Attributes:
        model: The Keras model, from features `[n, ...]` to probabilities `[n, 5]`. It is a `NightModel` if
            an epoch's stage depends on its neighbours.
        features: The extractor that turns a night into the model's input.
        description: The content of model.json.
    """

    def __init__(self, model: keras.Model, features: Extractor, description: dict[str, Any]) -> None:
        self.model = model
        self.features = features
        self.description = description
        self._forward = compile_forward(model)

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`. Epochs on two sides of a gap are never shown as neighbours."""
        return self.predict_features(self.features.extract(night), night.index)

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Probabilities `[n, 5]` from one night's features `[n, ...]` and its epochs' numbers `[n]`."""
        if not len(features):
            return np.zeros((0, len(STAGES)), np.float32)
        if self.description.get("whole_night"):
            probabilities = predict_whole_night(self._forward, features, index)
        else:
            probabilities = np.concatenate([self._forward(features[part]) for part in self._divide(index)])
        doubt = doubt_probabilities(probabilities)
        if doubt:
            raise InputError(
                f"The model gives no probabilities for this night: {doubt}. Check the signal's unit "
                "(--unit). If that is right, the model must be trained again with a softmax at its end."
            )
        return probabilities

    def _divide(self, index: np.ndarray) -> list[slice]:
        if self.description["reads_context"]:
            return find_stretches(index)
        return [slice(first, first + BATCH_EPOCHS) for first in range(0, len(index), BATCH_EPOCHS)]


def load_model_folder(folder: str | Path) -> StagingModel:
    """Open a folder such as `RUN/cnn2/fold-00` or `RUN/cnn2/final`, in Keras's safe mode."""
    folder = Path(folder)
    if not (folder / "model.json").is_file():
        inside = sorted([*folder.glob("*/model.json"), *folder.glob("*/*/model.json")])
        hint = f" It holds some, such as {inside[0].parent}." if inside else ""
        raise InputError(f"{folder} is not a model folder: it has no model.json.{hint}")
    description = read_versioned_json(
        folder / "model.json", newest=FORMAT_VERSION, required=("features", "reads_context")
    )
    try:
        config = _read_config(folder / "model.keras")
        noted = description.get("user_code") or {"features": None, "model": None}
        kind, objects = find_user_code(noted["features"], noted["model"] or note_keras_objects(config))
        features = build_extractor(description["features"], kind)
        model = _load_keras_file(folder / "model.keras", objects)
    except (ValueError, TypeError, OSError, KeyError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(f"The model in {folder} cannot be loaded: {_first_line(error)}.") from error
    if description["reads_context"]:
        model = _as_night_model(model)
    return StagingModel(model, features, description)


def _load_keras_file(path: Path, objects: dict[str, Any]) -> keras.Model:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", BatchAxisWarning)
        uncompiled = Path(scratch) / path.name  # earlier releases kept the loss in the file
        _copy_uncompiled(path, uncompiled)
        return keras.saving.load_model(uncompiled, objects, compile=False, safe_mode=True)


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0]
    return line.partition(" Full object config")[0].rstrip(".")
