"""What a model is, and the way from what the user gives as `--model` to an opened one."""

import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from hypnolab.staging import yasa_model
from hypnolab.staging.adapted import CORRECTION, ORIGINAL, AdaptedModel, load_adapted_model
from hypnolab.staging.bundled import FOLDER, NAMES, WEIGHTS, find_weights, load_bundled_model
from preprocessing._support.storage import file_checksum, fingerprint, write_json
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night

_DESCRIPTION = "model.json"
_KERAS_FILE = "model.keras"
_MODEL_FILES = (_DESCRIPTION, WEIGHTS, _KERAS_FILE, CORRECTION)
_TOOL_FILE = "tool.json"  # it stands for YASA inside the folder of an adapted model

_load_once = cache(load_bundled_model)


class Model(Protocol):
    """Anything with these three members can stage a night."""

    @property
    def features(self) -> Extractor:
        """Its `signals`, `optional_signals` and `rate_hz` say what to read."""

    @property
    def description(self) -> dict[str, Any]:
        """Its `name`, `version` and `credit` appear in the outputs."""

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]` for the night's n epochs."""


def load_model(folder: str | Path | None = None) -> Model:
    """Open a model once, to stage many recordings with it.

    Args:
        folder: A model folder that `run`, `cross_validate` or `adapt` wrote, the name of a bundled model,
            such as "bundled-1", or "yasa". By default, the newest bundled model. Only a folder that holds a
            Keras model needs TensorFlow.

    Returns:
        A model for `stage`. It has `description` (the content of model.json), `features` and
        `predict(night)`. A Keras model folder also gives its Keras `model`.

    Raises:
        InputError: There is no such model, its folder is damaged, or YASA is not installed.

    Example:
        >>> import hypnolab
        >>> model = hypnolab.load_model()
        >>> model.description["stages"]
        ['W', 'N1', 'N2', 'N3', 'REM']
    """
    found = find_model_folder(folder)
    if found is None or (found / _TOOL_FILE).is_file():
        return yasa_model.YasaModel()
    if found.parent == FOLDER.parent:
        return _load_once(found)
    if (found / CORRECTION).is_file():
        return load_adapted_model(found, load_model(found / ORIGINAL))
    if (found / WEIGHTS).is_file() and not (found / _KERAS_FILE).exists():
        return load_bundled_model(found)

    from keras_models.model_folder import load_model_folder  # it starts TensorFlow

    return load_model_folder(found)


def find_model_folder(model: str | Path | None) -> Path | None:
    """None stands for YASA. A name comes before a folder of that name, unless that folder holds a model."""
    if model is None:
        return FOLDER
    folder = Path(model).expanduser()
    if (folder / _DESCRIPTION).is_file():
        return folder
    name = str(model).lower()
    if name == yasa_model.NAME:
        return None
    if name == "bundled":
        return FOLDER
    if name in NAMES:
        return FOLDER.with_name(name)
    if not folder.exists():
        names = ", ".join(["bundled", *NAMES, yasa_model.NAME])
        raise InputError(
            f"{model} is not a model folder: it does not exist. Give a folder, or one of: {names}."
        )
    return folder


def find_original(model: Model) -> Model:
    """The model under all corrections."""
    while isinstance(model, AdaptedModel):
        model = model.original
    return model


def name_model(description: Mapping[str, Any]) -> str:
    """What the outputs call a model."""
    if description.get("name"):
        return str(description["name"])
    parts = [str(description[key]) for key in ("paper", "variant") if key in description] or ["unnamed"]
    if isinstance(description.get("fold"), int):
        parts.append(f"fold-{description['fold']:02}")
    name = "/".join(parts)
    data = description.get("data", {}).get("name")
    if data:
        return f"{name}, trained on {data}"
    return name


def fingerprint_model(folder: Path) -> str:
    """It changes when a file that decides the model's stages does."""
    checksums = [file_checksum(folder / name) for name in _MODEL_FILES if (folder / name).is_file()]
    if (folder / CORRECTION).is_file():
        checksums.append(fingerprint_model(folder / ORIGINAL))
    return fingerprint(checksums)


def copy_model(source: Path | None, target: Path) -> None:
    """Only what opening it needs, so that the copy is small and can be deleted like any other folder."""
    target.mkdir(parents=True)
    if source is None or (source / _TOOL_FILE).is_file():
        write_json(target / _TOOL_FILE, {"tool": yasa_model.NAME})
        write_json(target / _DESCRIPTION, {"format_version": 1, **yasa_model.YasaModel().description})
        return
    for name in _MODEL_FILES:
        if (source / name).is_file():
            shutil.copyfile(source / name, target / name)
    if source.parent == FOLDER.parent:
        shutil.copyfile(find_weights(source, _load_once(source).description), target / WEIGHTS)
    if (source / CORRECTION).is_file():
        copy_model(source / ORIGINAL, target / ORIGINAL)
