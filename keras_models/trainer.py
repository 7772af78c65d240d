"""The names that a paper's author trains with. They are defined in `keras_models.training`."""

from keras_models.training.cross_entropy import cross_entropy, sequence_cross_entropy
from keras_models.training.optimizers import adam
from keras_models.training.trainer import Trainer, compile_forward

__all__ = ["Trainer", "adam", "compile_forward", "cross_entropy", "sequence_cross_entropy"]
