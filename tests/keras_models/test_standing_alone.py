"""The layers and the training need nothing but Keras, and only its public names."""

import os
import re
from pathlib import Path

import keras_models
from keras_models import _startup, conventions
from preprocessing import stages
from preprocessing.features import spectrogram

PACKAGE = Path(keras_models.__file__).parent


def files_with(pattern, *folders):
    sources = [path for folder in folders for path in (PACKAGE / folder).rglob("*.py")]
    assert sources
    return [path.name for path in sources if re.search(pattern, path.read_text("utf-8"), re.MULTILINE)]


def test_layers_and_training_import_nothing_from_preprocessing():
    assert files_with(r"^\s*(from|import) preprocessing", "layers", "training", "fast") == []


def test_no_private_module_of_keras_or_tensorflow_is_used():
    assert files_with(r"keras\.src|tensorflow\.python|tf\.__internal__", ".") == []


def test_its_conventions_are_those_of_preprocessing():
    assert len(stages.STAGES) == conventions.STAGE_COUNT
    assert stages.UNSCORED == conventions.UNSCORED
    assert stages.EPOCH_S == conventions.EPOCH_S
    assert spectrogram.RATE_HZ == conventions.RATE_HZ


def test_starting_lets_gpu_memory_grow_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.setenv("TF_FORCE_GPU_ALLOW_GROWTH", "false")
    _startup.start_keras()
    assert os.environ.pop("TF_FORCE_GPU_ALLOW_GROWTH") == "false"
    _startup.start_keras()
    assert os.environ["TF_FORCE_GPU_ALLOW_GROWTH"] == "true"
