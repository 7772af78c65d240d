"""Start Keras on TensorFlow, without its chatter."""

import os
import sys
import tempfile

from preprocessing.errors import InputError


def start_keras() -> None:
    _require_tensorflow_backend()
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or one process takes all of a GPU's memory
    _import_tensorflow_quietly()


def _require_tensorflow_backend() -> None:
    """Keras reads its backend once, when it is first imported."""
    if "keras" in sys.modules:
        backend = sys.modules["keras"].backend.backend()
    else:
        backend = os.environ.get("KERAS_BACKEND") or "tensorflow"
        os.environ["KERAS_BACKEND"] = backend
    if backend != "tensorflow":
        raise InputError(
            f'hypnolab needs the TensorFlow backend of Keras, but the backend is "{backend}". '
            "Set the environment variable KERAS_BACKEND=tensorflow before Python starts."
        )


def _import_tensorflow_quietly() -> None:
    """Its C++ logger writes before any log level applies, so standard error is held back meanwhile."""
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") != "3" or "tensorflow" in sys.modules:
        return
    with tempfile.TemporaryFile() as held:
        screen = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            import tensorflow as tf

            tf.config.list_physical_devices()
        finally:
            os.dup2(screen, 2)
            os.close(screen)
    tf.get_logger().setLevel("ERROR")
