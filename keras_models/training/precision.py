"""Mixed precision. Unlike a fast path, it changes the result a little."""

import contextlib
from collections.abc import Iterator
from typing import Any

import keras
import tensorflow as tf

from keras_models.training.sublayers import find_layers


def as_float32(tensors: Any) -> Any:
    """The same structure, with each tensor of 16 bits widened."""

    def widen(tensor: Any) -> Any:
        if getattr(tensor, "dtype", None) in (tf.bfloat16, tf.float16):
            return tf.cast(tensor, tf.float32)
        return tensor

    return tf.nest.map_structure(widen, tensors)


@contextlib.contextmanager
def in_bfloat16(model: keras.Model) -> Iterator[None]:
    """Within this block the model computes in bfloat16. Its weights and its last layer stay in float32."""
    exact = {id(layer) for layer in find_layers(model.layers[-1])}
    layers = [layer for layer in find_layers(model) if id(layer) not in exact and layer is not model]
    policies = [layer.dtype_policy for layer in layers]
    try:
        for layer in layers:
            layer.dtype_policy = "mixed_bfloat16"
        yield
    finally:
        for layer, policy in zip(layers, policies, strict=True):
            layer.dtype_policy = policy


def has_bfloat16() -> bool:
    """Whether the GPU, or else the processor, has instructions for it."""
    from llvmlite.binding import get_host_cpu_features  # it takes a tenth of a second to load

    gpus = tf.config.get_visible_devices("GPU")
    if gpus:
        details = tf.config.experimental.get_device_details(gpus[0])
        return details.get("compute_capability", (0, 0)) >= (8, 0)
    try:
        features = get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask every processor
        return False
    return any(present for name, present in features.items() if "bf16" in name)
