"""A model travels with its preprocessing: model.keras, saved_model/ and model.json."""

import contextlib
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.layers.sequences.night_layer import BatchAxisWarning
from keras_models.night_model import NightModel
from keras_models.training.trainer import compile_forward
from keras_models.user_objects import LAMBDA_REFUSAL, find_user_objects, holds_lambda, list_user_objects
from preprocessing._support.storage import atomic, read_versioned_json, write_json
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor, build_extractor, note_extractor
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S, STAGES, find_stretches

FORMAT_VERSION = 1
BATCH_EPOCHS = 64


def save_model_folder(
    folder: Path,
    model: keras.Model,
    *,
    features: Extractor,
    reads_context: bool,
    description: Mapping[str, Any],
    files: Mapping[str, Callable[[Path], None]],
) -> None:
    """Write the folder whole or not at all. `files` names further files, and writes each."""
    with atomic(folder) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Keras and TensorFlow warn of their own deprecations
        temporary.mkdir()
        (_as_night_model(model) if reads_context else model).save(temporary / "model.keras")
        _export(model, temporary / "saved_model")
        for name, write in files.items():
            write(temporary / name)
        user_objects = list_user_objects(temporary / "model.keras")
        write_json(
            temporary / "model.json",
            {
                "format_version": FORMAT_VERSION,
                **description,
                "stages": STAGES,
                "epoch_s": EPOCH_S,
                "rate_hz": features.rate_hz,
                "features": features.config(),
                "input_shape": [None, *model.input_shape[1:]],
                "reads_context": reads_context,
                "user_code": {"features": note_extractor(features), "model": user_objects},
            },
        )
    if holds_lambda(user_objects):
        warnings.warn(f"hypnolab will not be able to load {folder}: {LAMBDA_REFUSAL}.", stacklevel=2)


def _as_night_model(model: keras.Model) -> NightModel:
    if isinstance(model, NightModel):
        return model
    return NightModel(model.inputs[0], model.outputs[0], name=model.name)


def _export(model: keras.Model, folder: Path) -> None:
    """Only the variables and one graph, which is faster than Keras's export of every layer."""
    signature = [tf.TensorSpec((None, *model.input_shape[1:]), tf.float32, name="epochs")]
    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]
    module.serve = tf.function(
        lambda epochs: tf.cast(model(epochs, training=False), tf.float32), signature, autograph=False
    )
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    with _without_cudnn(model):
        serve = module.serve.get_concrete_function()
        tf.saved_model.save(module, str(folder), {"serve": serve, "serving_default": serve}, options)


@contextlib.contextmanager
def _without_cudnn(model: keras.Model) -> Iterator[None]:
    """Where a GPU is visible, Keras traces a GRU or an LSTM as an operation that no CPU can run."""
    # Keras has no public way to the layers inside a layer. A test holds this one.
    chosen = [(layer, layer.use_cudnn) for layer in model._flatten_layers() if hasattr(layer, "use_cudnn")]
    for layer, _ in chosen:
        layer.use_cudnn = False
    try:
        yield
    finally:
        for layer, choice in chosen:
            layer.use_cudnn = choice


class StagingModel:
    """An opened model folder, as `hypnolab.load_model` returns it.

    Attributes:
        model: The Keras model, from features `[n, ...]` to probabilities `[n, 5]`. It is a `NightModel` if
            an epoch's stage depends on its neighbours.
        features: The extractor that turns a night into the model's input.
        description: The content of model.json.
    """

    def __init__(self, model: keras.Model, features: Extractor, description: dict[str, Any]) -> None:
        self.model, self.features, self.description = model, features, description
        self._forward = compile_forward(model)

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`. Epochs on two sides of a gap are never shown as neighbours."""
        return self.predict_features(self.features.extract(night), night.index)

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Probabilities `[n, 5]` from one night's features `[n, ...]` and its epochs' numbers `[n]`."""
        if not len(features):
            return np.zeros((0, len(STAGES)), np.float32)
        if self.description["reads_context"]:
            parts = find_stretches(index)
        else:
            parts = [slice(first, first + BATCH_EPOCHS) for first in range(0, len(features), BATCH_EPOCHS)]
        return np.concatenate([self._forward(features[part]) for part in parts])


def load_model_folder(folder: str | Path) -> StagingModel:
    """Open a folder such as `RUN/cnn2/fold-00` or `RUN/cnn2/final`, in Keras's safe mode."""
    folder = Path(folder)
    if not (folder / "model.json").is_file():
        inside = sorted(
            str(path.parent) for glob in ("*", "*/*") for path in folder.glob(f"{glob}/model.json")
        )
        hint = f" It holds some, such as {inside[0]}." if inside else ""
        raise InputError(f"{folder} is not a model folder: it has no model.json.{hint}")
    description = read_versioned_json(
        folder / "model.json", newest=FORMAT_VERSION, required=("features", "reads_context")
    )
    path = folder / "model.keras"
    try:
        noted = description.get("user_code") or {"features": None, "model": None}
        objects = find_user_objects(noted["model"] or list_user_objects(path), noted["features"])
        features = build_extractor(description["features"], noted["features"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BatchAxisWarning)
            model = keras.saving.load_model(path, objects, compile=False, safe_mode=True)
    except (ValueError, TypeError, OSError, KeyError, AttributeError, zipfile.BadZipFile) as error:
        cause = str(error).partition("\n")[0].partition(" Full object config")[0].rstrip(".")
        raise InputError(f"The model in {folder} cannot be loaded: {cause}.") from error
    return StagingModel(
        _as_night_model(model) if description["reads_context"] else model, features, description
    )
