"""A network that several variants, papers or runs need is trained once, and kept in the cache."""

from __future__ import annotations

import functools
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.running.machine import threads_of_this_process
from experiments.harness.running.processor import onednn_of_this_process
from experiments.harness.training import Batches, Schedule, train_resumably
from keras_models.fast.choice import speed_up
from keras_models.training.sublayers import find_layers
from keras_models.training.trainer import Trainer
from preprocessing._support.code_fingerprint import fingerprint_code
from preprocessing._support.storage import cache_folder, fingerprint, load_arrays, save_arrays, under


def find_shared(
    name: str, trainer: Trainer, batches: Batches, schedule: Schedule, *, epochs: Epochs, seed: int
) -> Path:
    """The file of this training's result. Its name holds all that decides the result."""
    first_batch = batches(np.random.default_rng([seed, 0]), range(1))
    own_layers = [type(layer) for layer in find_layers(trainer.model) if not _is_from_keras(type(layer))]
    code = [batches, trainer.loss, type(trainer), train_resumably, speed_up, *own_layers]
    key = {
        "network": _describe_network(trainer.model),
        "start": _digest([variable.numpy() for variable in trainer.variables]),
        "optimizers": [optimizer.get_config() | {"name": ""} for optimizer, _ in trainer.groups],
        "clip_norm": trainer.clip_norm,
        "schedule": [schedule.steps, schedule.check_every, schedule.steps_per_call],
        "data": [epochs.fingerprint(), _digest(keras.tree.flatten(first_batch))],
        "seed": seed,
        "code": fingerprint_code(*map(_name_definition, code)),
        "arithmetic": [threads_of_this_process(), onednn_of_this_process()],
    }
    return cache_folder() / "trained" / f"{name}-{fingerprint(key)}.npz"


def save_shared(path: Path, model: keras.Model, curve: np.ndarray) -> None:
    weights = {f"weights/{place}": weight for place, weight in enumerate(model.get_weights())}
    save_arrays(path, {"curve": curve, **weights})


def load_shared(path: Path, model: keras.Model) -> np.ndarray:
    """Give the model its trained weights, and return the learning curve."""
    saved = load_arrays(path)
    model.set_weights(list(under("weights", saved).values()))
    return saved["curve"]


def _describe_network(model: keras.Model) -> str:
    """Keras numbers unnamed layers by what was built before, so places stand for the names."""
    text = json.dumps(keras.saving.serialize_keras_object(model), sort_keys=True)
    names = dict.fromkeys(re.findall(r'"name": ("[^"]*")', text))
    for place, name in enumerate(names):
        text = text.replace(name, f'"layer {place}"')
    return text


def _name_definition(code: Any) -> str:
    """The function or class in which this is written. The values that it holds are left out."""
    while isinstance(code, functools.partial):
        code = code.func
    if not hasattr(code, "__qualname__"):
        code = type(code)
    return f"{code.__module__}:{code.__qualname__.partition('.')[0]}"


def _is_from_keras(kind: type) -> bool:
    return kind.__module__.startswith("keras.")


def _digest(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
