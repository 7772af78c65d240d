"""Section 4.1: a pretrained image network's two last layers, as features that are cached once a night."""

import importlib.util
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import keras
import numpy as np

from experiments.harness.experiment import Lazy
from experiments.moradi2021_wvd.settings import Settings
from experiments.moradi2021_wvd.variants import LAYERS
from keras_models.layers.sequences.in_batches import InBatches
from keras_models.networks.moradi2021_wvd import build_tiny_random_backbone
from keras_models.trainer import compile_forward
from preprocessing._support.storage import file_checksum
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.features.wigner_ville import DISTRIBUTIONS, WignerVilleImages
from preprocessing.nights.night import Night

WIDTHS = {"alexnet": (4096, 1000), "resnet18": (512, 1000), "tiny-random": (32, 16)}  # of fc7 and fc8
MAX_WEIGHTS_BYTES = 2**30
_NEEDS = {"alexnet": ("onnx",), "resnet18": ("huggingface_hub", "safetensors"), "tiny-random": ()}
_EPOCHS_AT_ONCE = 32

# These modules import the packages of the extra `backbones`, which may not be installed.
_download_alexnet = Lazy("experiments.moradi2021_wvd.alexnet_weights:download_alexnet")
_load_alexnet = Lazy("experiments.moradi2021_wvd.alexnet_weights:load_alexnet")
_download_resnet18 = Lazy("experiments.moradi2021_wvd.resnet18_weights:download_resnet18")
_load_resnet18 = Lazy("experiments.moradi2021_wvd.resnet18_weights:load_resnet18")


def layer_columns(backbone: str, layer: str) -> np.ndarray:
    """Where a layer's features stand in the backbone's output."""
    fc7, fc8 = WIDTHS[backbone]
    return np.split(np.arange(fc7 + fc8), [fc7])[LAYERS.index(layer)]


def obtain_weights(settings: Settings, dataset: Dataset) -> Settings:
    """Fail once, before any night is read, if the weights cannot be had."""
    find_weights(settings.backbone, settings.weights)
    if settings.weights is None:
        return settings
    return replace(settings, weights=str(Path(settings.weights).expanduser().resolve()))  # for workers


def find_weights(backbone: str, own: str | None) -> Path | None:
    """The user's file, or the published one, downloaded once. Only `tiny-random` has none."""
    missing = [module for module in _NEEDS[backbone] if not importlib.util.find_spec(module)]
    if missing:
        raise InputError(
            f"backbone={backbone} needs {' and '.join(missing)}. "
            'In the project\'s folder, run: pip install ".[backbones]"'
        )
    if own is not None:
        return find_own_weights(backbone, own)
    if backbone == "alexnet":
        return _download_alexnet()
    if backbone == "resnet18":
        return _download_resnet18()
    return None


def find_own_weights(backbone: str, own: str) -> Path:
    path = Path(own).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Set weights to your copy of {backbone}'s weights.")
    if path.stat().st_size > MAX_WEIGHTS_BYTES:
        raise InputError(f"{path} is over 1 GiB, far too large for {backbone}'s weights.")
    return path


@dataclass(frozen=True, kw_only=True)
class BackboneFeatures(Extractor):
    """float32 `[n, 2, fc7 + fc8]`: the backbone's output for each epoch's image of each distribution."""

    name = "backbone"
    rate_hz: float = WignerVilleImages.rate_hz
    backbone: str
    weights: str | None
    weights_sha256: str | None  # so that a changed file does not meet the old one's cache
    size: int
    scale: str
    colour_map: str

    @classmethod
    def of(cls, settings: Settings) -> Self:
        checksum = None
        if settings.weights is not None:
            checksum = file_checksum(find_own_weights(settings.backbone, settings.weights))
        return cls(
            backbone=settings.backbone,
            weights=settings.weights,
            weights_sha256=checksum,
            size=settings.image_size,
            scale=settings.image_scale,
            colour_map=settings.colour_map,
        )

    def images(self, distribution: str = DISTRIBUTIONS[0]) -> WignerVilleImages:
        return WignerVilleImages(
            distribution=distribution, size=self.size, scale=self.scale, colour_map=self.colour_map
        )

    def network(self) -> keras.Model:
        """Images to their features, with the same arithmetic in training and in saved models."""
        return _load_network(self)

    def extract(self, night: Night) -> np.ndarray:
        forward = compile_forward(self.network())
        drawn = self.images().draw(night.epochs[:, 0], DISTRIBUTIONS)
        features = np.empty((len(night.epochs), len(DISTRIBUTIONS), sum(WIDTHS[self.backbone])), np.float32)
        for start in range(0, len(features), _EPOCHS_AT_ONCE):
            block = features[start : start + _EPOCHS_AT_ONCE]
            images = np.concatenate([next(drawn) for _ in block])
            block[:] = forward(images).reshape(block.shape)
        return features


@lru_cache(maxsize=1)
def _load_network(features: BackboneFeatures) -> keras.Model:
    path = find_weights(features.backbone, features.weights)
    if features.backbone == "alexnet":
        network = _load_alexnet(path)
    elif features.backbone == "resnet18":
        network = _load_resnet18(path, features.size)
    else:
        network = build_tiny_random_backbone(size=features.size)
    images = keras.Input(network.input_shape[1:], name="images")
    outputs = InBatches(network, name=network.name)(images)
    return keras.Model(images, outputs, name="backbone")
