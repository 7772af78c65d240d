"""Section 4.1: a pretrained image network's two last layers, as features that are cached once a night."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from experiments.moradi2021_wvd.variants import LAYERS
from preprocessing._support.downloads import fetch
from preprocessing._support.storage import file_checksum
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.features.wigner_ville import DISTRIBUTIONS, WignerVilleImages

if TYPE_CHECKING:
    import keras

    from experiments.moradi2021_wvd.settings import Settings
    from preprocessing.datasets.dataset import Dataset
    from preprocessing.nights.night import Night

WIDTHS = {"alexnet": (4096, 1000), "resnet18": (512, 1000), "tiny-random": (32, 16)}  # of fc7 and fc8
ALEXNET_FILE = "bvlcalexnet-12.onnx"
ALEXNET_SHA256 = "6b0da9510f27f234ee96a85dc3809dd210150fdefad87f6850f9788513216945"
ALEXNET_SERVER = "https://huggingface.co/onnxmodelzoo/bvlcalexnet-12/resolve/main"
RESNET_REPOSITORY, RESNET_REVISION = "timm/resnet18.a1_in1k", "491b427b45c94c7fb0e78b5474cc919aff584bbf"
MAX_WEIGHTS_BYTES = 2**30
_NEEDS = {"alexnet": ("onnx",), "resnet18": ("huggingface_hub", "safetensors"), "tiny-random": ()}
_EPOCHS_AT_ONCE = 32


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
    if missing := [module for module in _NEEDS[backbone] if not importlib.util.find_spec(module)]:
        raise InputError(
            f"backbone={backbone} needs {' and '.join(missing)}. "
            'In the project\'s folder, run: pip install ".[backbones]"'
        )
    if own is not None:
        path = Path(own).expanduser()
        if not path.is_file():
            raise InputError(f"There is no file {path}. Set weights to your copy of {backbone}'s weights.")
        if path.stat().st_size > MAX_WEIGHTS_BYTES:
            raise InputError(f"{path} is over 1 GiB, far too large for {backbone}'s weights.")
        return path
    if backbone == "tiny-random":
        return None
    return _download_alexnet() if backbone == "alexnet" else _download_resnet18()


def _download_alexnet() -> Path:
    remedy = f"Give your own {ALEXNET_FILE} with --set weights=FILE, or use --set backbone=resnet18."
    return (
        fetch(ALEXNET_SERVER, {ALEXNET_FILE: ALEXNET_SHA256}, folder="alexnet", remedy=remedy) / ALEXNET_FILE
    )


def _download_resnet18() -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(RESNET_REPOSITORY, "model.safetensors", revision=RESNET_REVISION))
    except Exception as error:  # its HTTP library, and so the kinds of error, change between releases
        raise InputError(
            f"{RESNET_REPOSITORY} could not be downloaded from Hugging Face ({type(error).__name__}). "
            "Try again, or give your own model.safetensors with --set weights=FILE."
        ) from error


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
    def of(cls, settings: Settings) -> BackboneFeatures:
        return cls(
            backbone=settings.backbone,
            weights=settings.weights,
            weights_sha256=None if settings.weights is None else file_checksum(Path(settings.weights)),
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
        from keras_models.training.trainer import compile_forward

        forward = compile_forward(self.network())
        drawn = self.images().draw(night.epochs[:, 0], DISTRIBUTIONS)
        features = np.empty((len(night.epochs), len(DISTRIBUTIONS), sum(WIDTHS[self.backbone])), np.float32)
        for start in range(0, len(features), _EPOCHS_AT_ONCE):
            block = features[start : start + _EPOCHS_AT_ONCE]
            block[:] = forward(np.concatenate([next(drawn) for _ in block])).reshape(block.shape)
        return features


@lru_cache(maxsize=1)
def _load_network(features: BackboneFeatures) -> keras.Model:
    from experiments.moradi2021_wvd.alexnet_weights import load_alexnet
    from experiments.moradi2021_wvd.resnet18_weights import load_resnet18
    from keras_models.layers.sequences.in_batches import InBatches
    from keras_models.networks.moradi2021_wvd import build_tiny_random_backbone

    # isort: split
    import keras

    path = find_weights(features.backbone, features.weights)
    if path is None:
        network = build_tiny_random_backbone(size=features.size)
    else:
        network = (
            load_alexnet(path) if features.backbone == "alexnet" else load_resnet18(path, size=features.size)
        )
    images = keras.Input(network.input_shape[1:], name="images")
    return keras.Model(images, InBatches(network, name=network.name)(images), name="backbone")
