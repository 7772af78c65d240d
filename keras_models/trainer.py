"""The names that a paper's author trains with. They are defined in `keras_models.training`."""

from keras_models.training.trainer import Trainer, adam, compile_forward

__all__ = ["Trainer", "adam", "compile_forward"]
