"""A model followed by the correction that `hypnolab adapt` fitted to one lab's scoring."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hypnolab.staging.bundled import find_neighbours, softmax
from preprocessing._support.storage import load_arrays, read_versioned_json
from preprocessing.errors import InputError
from preprocessing.nights.night import Night
from preprocessing.stages import STAGES

FORMAT_VERSION = 1
# An adapted model's folder holds these two beside its model.json.
CORRECTION = "correction.npz"
ORIGINAL = "original"

_SMALLEST_PROBABILITY = 1e-6
_SURROUNDINGS = ((-1,), (1,), range(-6, -1), range(2, 7))  # offsets whose probabilities are averaged
_MOST_FEATURES = 64  # more, or a signal or an image, would be too many to fit to a few nights
_LIMIT = 3.0  # standard deviations; beyond it lie artefacts


def describe_epochs(probabilities: np.ndarray, features: np.ndarray, index: np.ndarray) -> np.ndarray:
    """What a correction reads of each epoch of one night, `[n, clues]`, all on a scale of about 1.

    A constant; the model's own opinion of the epoch and of its surroundings; and, if the model reads a short
    list of features, how far each is from the night's mean.
    """
    constant = np.ones((len(probabilities), 1))
    scaled_logs = np.maximum(log_probabilities(probabilities), -6) / 3 + 1
    clues = [constant, probabilities, scaled_logs]

    padded = np.pad(probabilities, ((0, 1), (0, 0)))  # the row that a missing neighbour finds
    for offsets in _SURROUNDINGS:
        rows = find_neighbours(index, offsets)
        missing_share = np.mean(rows == len(index), axis=1, keepdims=True)
        # How the neighbours differ from the epoch. A missing one does not differ.
        clues.append(padded[rows].mean(axis=1) + (missing_share - 1) * probabilities)

    if features.ndim == 2 and features.shape[1] <= _MOST_FEATURES:
        deviations = features - features.mean(axis=0, dtype=float)
        standardised = deviations / (deviations.std(axis=0) + 1e-6)
        clues.append(standardised.clip(-_LIMIT, _LIMIT) / 2)
    return np.hstack(clues, dtype=float)


@dataclass(frozen=True)
class Correction:
    """Adds clues · `weights` to the log probabilities of the `stages` that the lab scored.

    Those stages share the probability that they had together, so every other stage keeps its own.
    """

    weights: np.ndarray  # [clues, 5]
    stages: np.ndarray  # bool [5]

    def apply(self, probabilities: np.ndarray, clues: np.ndarray) -> np.ndarray:
        corrected = probabilities.astype(np.float32)
        if self.stages.any():
            learned = probabilities[:, self.stages]
            logits = log_probabilities(learned) + clues @ self.weights[:, self.stages]
            corrected[:, self.stages] = softmax(logits) * learned.sum(axis=1, keepdims=True)
        return corrected


def log_probabilities(probabilities: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(probabilities, _SMALLEST_PROBABILITY), dtype=float)


class AdaptedModel:
    """Has the members of `StagingModel`: `features`, `description`, `predict` and `predict_features`."""

    def __init__(self, original: Any, correction: Correction, description: dict[str, Any]) -> None:
        self.original = original
        self.correction = correction
        self.features = original.features
        self.description = description

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`."""
        return self.predict_features(self.features.extract(night), night.index)

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The same from one night's features `[n, ...]` and their rising epoch numbers `[n]`."""
        probabilities = self.original.predict_features(features, index)
        if not len(probabilities):
            return probabilities
        clues = describe_epochs(probabilities, features, index)
        if clues.shape[1] != len(self.correction.weights):
            raise InputError(
                f"The folder of {self.description['name']} is damaged: its {CORRECTION} was not fitted to "
                "its original model. Run hypnolab adapt again."
            )
        return self.correction.apply(probabilities, clues)


def load_adapted_model(folder: Path, original: Any) -> AdaptedModel:
    description = read_versioned_json(folder / "model.json", newest=FORMAT_VERSION, required=("name",))
    arrays = load_arrays(folder / CORRECTION)
    weights = arrays.get("weights", np.empty(0))
    stages = arrays.get("stages", np.empty(0))
    has_shapes = weights.shape[1:] == stages.shape == (len(STAGES),)
    if not has_shapes or weights.dtype.kind != "f" or stages.dtype != bool:
        raise InputError(f"{folder / CORRECTION} is damaged. Run hypnolab adapt again.")

    if "version" in original.description:  # another tool, which may have been upgraded since
        fitted_to = description.get("version")
        description["version"] = original.description["version"]
        if description["version"] != fitted_to:
            text = (
                f"The model was adapted to version {fitted_to} of its original, and version "
                f"{description['version']} is installed. Run hypnolab adapt again."
            )
            description["caveats"] = [
                *description.get("caveats", ()),
                {"kind": "other-version", "text": text},
            ]
    return AdaptedModel(original, Correction(weights, stages), description)
