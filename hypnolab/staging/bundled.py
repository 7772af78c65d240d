"""The models that ship with the package, computed in NumPy so that staging does not wait for TensorFlow.

This mirrors keras_models/networks/context_net.py. `python -m hypnolab.make_bundle` writes the weights.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import load_arrays, read_versioned_json, under
from preprocessing.errors import InputError
from preprocessing.features.band_levels import FEATURES, LEVELS, BandLevels
from preprocessing.nights.night import Night
from preprocessing.stages import N2, N3, REM, STAGES, W

NAMES = ("bundled-1", "bundled-2")  # oldest first; a name's weights never change
FOLDER = Path(__file__).with_name("weights") / NAMES[-1]
FORMAT_VERSION = 2

Weights = Mapping[str, np.ndarray]


class BundledModel:
    """Has the members of `StagingModel`: `features`, `description`, `predict` and `predict_features`."""

    def __init__(self, weights: Weights, description: dict[str, Any]) -> None:
        self.features, self.description = BandLevels(), description
        self._network = description["network"]
        weights = {name: array.astype(np.float32) for name, array in weights.items()}
        self._members = [under(name, weights) for name in self._network["members"]]

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`. Epochs keep their true distance across a gap."""
        return self.predict_features(self.features.extract(night), night.index)

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The same from band levels `[n, 14]` and their rising epoch numbers `[n]`."""
        if not len(features):
            return np.zeros((0, len(STAGES)), np.float32)
        network = self._network
        if not network.get("bridges_gaps"):  # it was never shown one, so a gap ends its view
            index = index + np.cumsum(np.diff(index, prepend=index[0]) > 1) * max(network["dilations"])
        taps = [find_neighbours(index, (-reach, 0, reach)) for reach in network["dilations"]]
        logits = np.mean([self._logits(member, features, taps) for member in self._members], axis=0)
        if network["mixture_weight"]:
            logits += self._mixture_evidence(features.astype(float), softmax(logits.astype(float)))
        probabilities = softmax(logits / network["temperature"])
        return (
            doubt_early_rem(probabilities, **network["early_rem"])
            if "early_rem" in network
            else probabilities
        )

    def _mixture_evidence(self, features: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """What NightMixture adds."""
        (epochs, size), network, labels = features.shape, self._network, probabilities.T[..., None]
        counts, freedom = labels.sum(axis=1, keepdims=True), network["degrees_of_freedom"]
        deviations = features - (labels * features).sum(axis=1, keepdims=True) / (counts + 1e-9)
        scatter, borrowed = (labels * deviations).mT @ deviations, network["pooled_epochs"]
        covariance = (scatter + borrowed * scatter.sum(axis=0) / epochs) / (counts + borrowed)
        covariance += network["ridge"] * np.eye(size)
        distances = (deviations @ np.linalg.inv(covariance) * deviations).sum(axis=2).T
        twice = np.log1p(counts.ravel()) - np.linalg.slogdet(covariance).logabsdet
        twice = twice - (freedom + size) * np.log1p(distances / freedom)
        return network["mixture_weight"] * epochs / (epochs + network["half_trust_epochs"]) * twice / 2

    def _logits(self, weights: Weights, features: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
        hidden = _dense(weights, "embed", _relu(_dense(weights, "expand", self._describe(weights, features))))
        hidden = np.pad(hidden, ((0, 1), (0, 0)))  # the row that a missing neighbour finds
        for place, rows in enumerate(taps):
            hidden[:-1] += _relu(_dense(weights, f"context_{place}", hidden[rows].reshape(len(rows), -1)))
        return _dense(weights, "stages", hidden[:-1])

    def _describe(self, weights: Weights, features: np.ndarray) -> np.ndarray:
        """SpectralShape, then NightReference and TrustedLevel."""
        limit = self._network["limit"]
        level = features[:, :LEVELS].mean(axis=1, keepdims=True)
        shape = np.hstack([features[:, :LEVELS] - level, features[:, LEVELS:]])
        shape = np.clip((shape - weights["shape/mean"]) @ weights["shape/whitening"], -limit, limit)
        epochs = np.hstack([shape, level])

        scores = np.tanh(_dense(weights, "score", _relu(_dense(weights, "hidden", shape))))
        attention = softmax(self._network["sharpness"] * scores.T)
        first, *others = (epochs - mean for mean in attention @ epochs)
        deviation = np.sqrt(attention[0] @ first**2 + self._network["variance_floor"])
        parts = [np.clip(np.hstack([shape, first / deviation, *others]), -limit, limit)]
        if trusted := self._network.get("trusted_level"):
            level = level - trusted["usual_level"]
            trust = np.interp(abs(level.mean()), trusted["level_fade"], (1, 0))
            trust *= np.interp(len(level), trusted["length_fade"], (1, 0))
            parts.append(np.float32(trust) * np.hstack([level.clip(-limit, limit), np.ones_like(level)]))
        return np.hstack(parts)


def load_bundled_model(folder: Path = FOLDER) -> BundledModel:
    """The model of docs/model-card.md, or another bundle that `hypnolab.make_bundle` wrote to `folder`."""
    description = read_versioned_json(folder / "model.json", newest=FORMAT_VERSION, required=("network",))
    weights = load_arrays(folder / "weights.npz")
    try:
        model = BundledModel(weights, description)
        model.predict_features(np.zeros((1, FEATURES), np.float32), np.arange(1))
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: its weights.npz and model.json do not match.") from error
    return model


def doubt_early_rem(
    probabilities: np.ndarray, *, penalty: float, nrem_epochs: float, night_epochs: int
) -> np.ndarray:
    """Give to wake most of the REM that comes before a night's first N2 or N3.

    Without EOG and EMG, quiet wake can look like REM. A night rarely begins with REM, but its first NREM
    sleep may be too far away for the network to see. A shorter recording may be an excerpt, and is spared.
    """
    if len(probabilities) < night_epochs:
        return probabilities
    sure_nrem = np.cumsum(probabilities[:, N2] + probabilities[:, N3] > 0.8)
    moved = probabilities[:, REM] * -np.expm1(-penalty * np.clip(1 - sure_nrem / nrem_epochs, 0, 1))
    doubted = probabilities.copy()
    doubted[:, W] += moved
    doubted[:, REM] -= moved
    return doubted


def find_neighbours(index: np.ndarray, offsets: Any) -> np.ndarray:
    """`[n, offsets]`: the row of the epoch at each offset from each epoch, or n if there is none."""
    wanted = index[:, None] + offsets
    rows = np.searchsorted(index, wanted)
    return np.where(index[np.minimum(rows, len(index) - 1)] == wanted, rows, len(index))


def softmax(logits: np.ndarray) -> np.ndarray:
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def _dense(weights: Weights, layer: str, inputs: np.ndarray) -> np.ndarray:
    return inputs @ weights[f"{layer}/kernel"].reshape(inputs.shape[1], -1) + weights[f"{layer}/bias"]


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)
