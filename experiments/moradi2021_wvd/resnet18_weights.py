"""ResNet-18's weights, from a safetensors file with timm's and torchvision's names."""

from collections.abc import Mapping
from pathlib import Path

import keras
import numpy as np
from huggingface_hub import hf_hub_download
from safetensors import SafetensorError
from safetensors.numpy import load_file

from keras_models.networks.moradi2021_wvd import build_resnet18
from preprocessing.errors import InputError

REPOSITORY = "timm/resnet18.a1_in1k"
REVISION = "491b427b45c94c7fb0e78b5474cc919aff584bbf"
_BATCH_NORM_EPSILON = 1e-5


def download_resnet18() -> Path:
    try:
        return Path(hf_hub_download(REPOSITORY, "model.safetensors", revision=REVISION))
    except Exception as error:  # its HTTP library, and so the kinds of error, change between releases
        raise InputError(
            f"{REPOSITORY} could not be downloaded from Hugging Face ({type(error).__name__}). "
            "Try again, or give your own model.safetensors with --set weights=FILE."
        ) from error


def load_resnet18(path: Path, size: int = 227) -> keras.Model:
    """`build_resnet18()` with the file's weights."""
    model = build_resnet18(size=size)
    try:
        tensors = load_file(path)
        if "layer1.2.conv1.weight" in tensors:  # ResNet-34 has every name and shape that ResNet-18 has
            raise ValueError("it is a deeper network")
        for layer in model.layers:
            if isinstance(layer, keras.layers.Conv2D):
                layer.set_weights(_with_batch_norm(tensors, layer.name.replace("-", ".")))
        model.get_layer("fc").set_weights([tensors["fc.weight"].T, tensors["fc.bias"]])
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} does not hold ResNet-18: {cause}. Use model.safetensors of timm/resnet18.a1_in1k."
        ) from error
    return model


def _with_batch_norm(tensors: Mapping[str, np.ndarray], name: str) -> list[np.ndarray]:
    """The kernel and bias that do a convolution and the normalisation after it in one."""
    norm = name.replace("conv", "bn").replace("downsample.0", "downsample.1")
    gain = tensors[f"{norm}.weight"] / np.sqrt(tensors[f"{norm}.running_var"] + _BATCH_NORM_EPSILON)
    bias = tensors[f"{norm}.bias"] - gain * tensors[f"{norm}.running_mean"]
    return [tensors[f"{name}.weight"].transpose(2, 3, 1, 0) * gain, bias]
