"""AlexNet's weights, from the ONNX model zoo's conversion of Caffe's `bvlc_alexnet`."""

from pathlib import Path
from typing import Any

import keras
import numpy as np
import onnx
from google.protobuf.message import DecodeError

from keras_models.networks.moradi2021_wvd import build_alexnet
from preprocessing._support.downloads import fetch
from preprocessing.errors import InputError

FILE = "bvlcalexnet-12.onnx"
SHA256 = "6b0da9510f27f234ee96a85dc3809dd210150fdefad87f6850f9788513216945"
SERVER = "https://huggingface.co/onnxmodelzoo/bvlcalexnet-12/resolve/main"
_POOL5_SHAPE = (256, 6, 6)
# Weights mean nothing in another order of these: CaffeNet, for one, pools before it normalises.
_ORDER = ["Conv", "LRN", "MaxPool"] * 2 + ["Conv"] * 3 + ["MaxPool"] + ["Gemm"] * 3


def download_alexnet() -> Path:
    remedy = f"Give your own {FILE} with --set weights=FILE, or use --set backbone=resnet18."
    return fetch(SERVER, {FILE: SHA256}, folder="alexnet", remedy=remedy) / FILE


def load_alexnet(path: Path) -> keras.Model:
    """`build_alexnet()` with the weights of an ONNX file of the same graph, which reads BGR images."""
    stored = _read_layers(path)
    model = build_alexnet()
    weighted_layers = [layer for layer in model.layers if layer.weights]
    for layer, (kernel, bias) in zip(weighted_layers, stored, strict=True):
        expected = tuple(layer.kernel.shape)
        if kernel.ndim == 4:
            kernel = kernel.transpose(2, 3, 1, 0)
        if kernel.shape != expected or bias.size != expected[-1]:
            raise _not_alexnet(path, f"its {layer.name} has the shape {kernel.shape}, not {expected}")
        if layer.name == "conv1":  # from BGR to RGB
            kernel = kernel[:, :, ::-1]
        if layer.name == "fc6":  # Caffe flattens channel by channel, and Keras pixel by pixel
            kernel = kernel.reshape(*_POOL5_SHAPE, -1).transpose(1, 2, 0, 3).reshape(expected)
        layer.set_weights([kernel, bias.ravel()])
    return model


def _read_layers(path: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    """The kernel and bias of each layer, found by following the graph, whatever their names."""
    try:
        graph = onnx.load(path, format="protobuf", load_external_data=False).graph
    except DecodeError as error:
        raise _not_alexnet(path, "it is not an ONNX file, or is cut short") from error
    order = [node.op_type for node in graph.node if node.op_type in _ORDER]
    if order != _ORDER:
        raise _not_alexnet(path, f"its layers are {', '.join(order[:20]) or 'none of the expected kinds'}")
    tensors = {tensor.name: tensor for tensor in graph.initializer}

    def values(name: str) -> np.ndarray:
        tensor: Any = tensors.get(name)
        if not tensor or tensor.data_type != tensor.FLOAT or tensor.data_location == tensor.EXTERNAL:
            raise _not_alexnet(path, f'it does not hold "{name}" as float32 values')
        return onnx.numpy_helper.to_array(tensor)

    stored = []
    for node in graph.node:
        if node.op_type in ("Conv", "Gemm"):
            if len(node.input) != 3:
                raise _not_alexnet(path, "one of its layers has no bias")
            kernel, bias = map(values, node.input[1:])
            if any(option.name == "transB" and option.i for option in node.attribute):
                kernel = kernel.T
            stored.append((kernel, bias))
    return stored


def _not_alexnet(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} does not hold Caffe's AlexNet: {cause}. Use bvlcalexnet-12.onnx from the ONNX model zoo; "
        "torchvision's AlexNet, CaffeNet and the int8 file are different networks."
    )
