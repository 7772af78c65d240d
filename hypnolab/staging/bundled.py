"""The models that ship with the package, computed in NumPy so that staging does not wait for TensorFlow.

This mirrors keras_models/networks/context_net.py. `python -m hypnolab.make_bundle` writes the weights.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import load_arrays, read_versioned_json, under
from preprocessing.errors import InputError
from preprocessing.features.band_levels import FEATURES, LEVELS, BandLevels
from preprocessing.nights.night import Night
from preprocessing.stages import N2, N3, REM, STAGES, W

NAMES = ("bundled-1", "bundled-2", "bundled-3")  # oldest first; a name's results never change
FOLDER = Path(__file__).with_name("weights") / NAMES[-1]
FORMAT_VERSION = 2
WEIGHTS = "weights.npz"

Weights = Mapping[str, np.ndarray]


class BundledModel:
    """Has the members of `StagingModel`: `features`, `description`, `predict` and `predict_features`."""

    def __init__(self, weights: Weights, description: dict[str, Any]) -> None:
        self.features = BandLevels()
        self.description = description
        self._network = description["network"]
        weights = {name: array.astype(np.float32) for name, array in weights.items()}
        self._members = [under(name, weights) for name in self._network["members"]]

    @property
    def has_early_rem_rule(self) -> bool:
        return "early_rem" in self._network

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`. Epochs keep their true distance across a gap."""
        return self.predict_features(self.features.extract(night), night.index)

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The same from band levels `[n, 14]` and their rising epoch numbers `[n]`."""
        probabilities = self.predict_without_rule(features, index)
        if self.has_early_rem_rule:
            return move_early_rem_to_wake(probabilities, **self._network["early_rem"])
        return probabilities

    def predict_without_rule(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """What the networks see."""
        if not len(features):
            return np.zeros((0, len(STAGES)), np.float32)
        dilations = self._network["dilations"]
        if not self._network.get("bridges_gaps"):  # it was never shown one, so a gap ends its view
            gaps_before = np.cumsum(np.diff(index, prepend=index[0]) > 1)
            index = index + gaps_before * max(dilations)
        taps = [find_neighbours(index, (-reach, 0, reach)) for reach in dilations]
        logits = np.mean([self._logits(member, features, taps) for member in self._members], axis=0)
        if self._network.get("mixture_weight"):
            logits = _add_mixture(features, logits, self._network["mixture_weight"])
        return softmax(logits / self._network["temperature"])

    def _logits(self, weights: Weights, features: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
        hidden = _relu(_dense(weights, "expand", self._describe(weights, features)))
        hidden = _dense(weights, "embed", hidden)
        hidden = np.pad(hidden, ((0, 1), (0, 0)))  # the row that a missing neighbour finds
        for place, rows in enumerate(taps):
            neighbours = hidden[rows].reshape(len(rows), -1)
            hidden[:-1] += _relu(_dense(weights, f"context_{place}", neighbours))
        return _dense(weights, "stages", hidden[:-1])

    def _describe(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        network = self._network
        limit = network["limit"]

        # SpectralShape
        level = features[:, :LEVELS].mean(axis=1, keepdims=True)
        shape = np.hstack([features[:, :LEVELS] - level, features[:, LEVELS:]])
        shape = (shape - weights["shape/mean"]) @ weights["shape/whitening"]
        shape = shape.clip(-limit, limit)
        epochs = np.hstack([shape, level])

        # NightReference
        hidden = _relu(_dense(weights, "hidden", shape))
        scores = np.tanh(_dense(weights, "score", hidden))
        attention = softmax(network["sharpness"] * scores.T)
        differences = [epochs - mean for mean in attention @ epochs]
        deviation = np.sqrt(attention[0] @ differences[0] ** 2 + network["variance_floor"])
        described = np.hstack([shape, differences[0] / deviation, *differences[1:]]).clip(-limit, limit)
        if "trusted_level" not in network:
            return described

        # TrustedLevel
        trusted = network["trusted_level"]
        level = level - trusted["usual_level"]
        trust = np.interp(abs(level.mean()), trusted["level_fade"], (1, 0))
        trust *= np.interp(len(level), trusted["length_fade"], (1, 0))
        amplitude = np.hstack([level.clip(-limit, limit), np.ones_like(level)])
        return np.hstack([described, np.float32(trust) * amplitude])


def load_bundled_model(folder: Path = FOLDER) -> BundledModel:
    """The model of docs/model-card.md, or another bundle that `hypnolab.make_bundle` wrote to `folder`."""
    description = read_versioned_json(folder / "model.json", newest=FORMAT_VERSION, required=("network",))
    weights = load_arrays(find_weights(folder, description))
    try:
        model = BundledModel(weights, description)
        model.predict_features(np.zeros((1, FEATURES), np.float32), np.arange(1))
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: its {WEIGHTS} and model.json do not match.") from error
    return model


def find_weights(folder: Path, description: Mapping[str, Any]) -> Path:
    """A bundled model may share the weights of an earlier one."""
    if description.get("weights_of") in NAMES and not (folder / WEIGHTS).exists():
        return FOLDER.with_name(description["weights_of"]) / WEIGHTS
    return folder / WEIGHTS


def move_early_rem_to_wake(
    probabilities: np.ndarray, *, penalty: float, nrem_epochs: float, night_epochs: int
) -> np.ndarray:
    """The rule of bundled-2: most of the REM that comes before a night's first N2 or N3 goes to wake.

    A recording of fewer than `night_epochs` may be an excerpt, and is spared.
    """
    if len(probabilities) < night_epochs:
        return probabilities
    sure_nrem_so_far = np.cumsum(probabilities[:, N2] + probabilities[:, N3] > 0.8)
    earliness = np.clip(1 - sure_nrem_so_far / nrem_epochs, 0, 1)
    moved = probabilities[:, REM] * -np.expm1(-penalty * earliness)
    ruled = probabilities.copy()
    ruled[:, W] += moved
    ruled[:, REM] -= moved
    return ruled


def find_neighbours(index: np.ndarray, offsets: Sequence[int]) -> np.ndarray:
    """`[n, offsets]`: the row of the epoch at each offset from each epoch, or n if there is none."""
    wanted = index[:, None] + np.array(offsets)
    rows = np.searchsorted(index, wanted)
    found = index[np.minimum(rows, len(index) - 1)]
    return np.where(found == wanted, rows, len(index))


def softmax(logits: np.ndarray) -> np.ndarray:
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def _add_mixture(features: np.ndarray, logits: np.ndarray, weight: float) -> np.ndarray:
    """No shipped model has this layer. A user's bundle that has it waits for TensorFlow."""
    from keras_models.layers import NightMixture

    return np.asarray(NightMixture(weight=weight)(features, logits))


def _dense(weights: Weights, layer: str, inputs: np.ndarray) -> np.ndarray:
    kernel = weights[f"{layer}/kernel"].reshape(inputs.shape[1], -1)
    return inputs @ kernel + weights[f"{layer}/bias"]


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)
