"""From what the user gives as `--model` to an opened model."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hypnolab.staging.adapted import FORMAT_VERSION, AdaptedModel, Correction
from hypnolab.staging.bundled import FOLDER, NAMES, load_bundled_model
from preprocessing._support.storage import load_arrays, read_versioned_json
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

if TYPE_CHECKING:
    from preprocessing.datasets.dataset import Dataset

# An adapted model's folder holds these two beside its model.json.
CORRECTION, ORIGINAL = "correction.npz", "original"

_load_once = cache(load_bundled_model)


def find_model_folder(model: str | Path | None) -> Path:
    """A bundled model's name comes before a folder of that name, unless that folder holds a model."""
    name = "bundled" if model is None else str(model).lower()
    if model is not None and (Path(model) / "model.json").is_file():
        return Path(model)
    if name == "bundled" or name in NAMES:
        return FOLDER if name == "bundled" else FOLDER.with_name(name)
    if not Path(name := str(model)).exists():
        raise InputError(
            f"{name} is not a model folder: it does not exist. "
            f"Give a folder, or one of: bundled, {', '.join(NAMES)}."
        )
    return Path(name)


def open_model(model: str | Path | None = None) -> Any:
    """Open a bundled model by name, or any model's folder. Only a Keras model needs TensorFlow."""
    folder = find_model_folder(model)
    if folder.parent == FOLDER.parent:
        return _load_once(folder)
    if (folder / CORRECTION).is_file():
        return _open_adapted(folder)
    if (folder / "weights.npz").is_file() and not (folder / "model.keras").exists():
        return load_bundled_model(folder)
    from keras_models.model_folder import load_model_folder

    return load_model_folder(folder)


def describe_training(dataset: Dataset) -> dict[str, Any]:
    """An entry of a description's `trained_on`, by which a later test can tell whom the model has seen."""
    return {
        "data": dataset.name,
        "subjects": sorted({night.subject for night in dataset.nights}),
        "checksums": sorted(
            {checksum for night in dataset.nights for checksum in night.checksums().values()}
        ),
    }


def _open_adapted(folder: Path) -> AdaptedModel:
    description = read_versioned_json(folder / "model.json", newest=FORMAT_VERSION, required=("name",))
    arrays = load_arrays(folder / CORRECTION)
    if [arrays[name].shape[-1:] for name in ("weights", "stages") if name in arrays] != [(len(STAGES),)] * 2:
        raise InputError(f"{folder / CORRECTION} is damaged. Run hypnolab adapt again.")
    correction = Correction(arrays["weights"], arrays["stages"].astype(bool))
    return AdaptedModel(open_model(folder / ORIGINAL), correction, description)
