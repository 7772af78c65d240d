"""Choose a faster way to train a network. It is used only after it has given what the layers give.

So whoever edits a layer trains what they wrote. On a GPU the layers are always used.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_models.fast.layers import find_stand_ins
from keras_models.fast.path import FastPath, find_difference, output_and_gradients, restoring
from keras_models.fast.stand_in import call_with
from keras_models.training.sublayers import find_layers
from keras_models.training.trainer import Trainer

_TOO_FEW_STEPS = 100  # up to here, preparing a fast path takes longer than it saves
# The networks that have a path of their own, by name. Any other gets stand-ins for single layers.
_TOO_FEW_STEPS_BY_NETWORK = {"one_max_cnn": 100, "attention_rnn": 100, "filter_bank_dnn": 1000}
_MOST_VALUES_IN_A_BATCH = 2_500_000  # of U-Sleep; a larger batch is taken in pieces, to save memory
_MANY_WEIGHTS = 250_000  # from here on, the optimiser's passes over them are worth joining


def speed_up(trainer: Trainer, *, steps: int, draw: Callable[[], tuple[Any, Any]]) -> None:
    """Give the trainer the fastest way to take so many steps. `draw()` gives arguments for its `run`."""
    model = trainer.model
    if type(trainer) is not Trainer or tf.config.get_visible_devices("GPU"):
        return
    if any(layer.compute_dtype != "float32" for layer in find_layers(model)):
        return
    if model.name == "usleep" and draw()[0].size > _MOST_VALUES_IN_A_BATCH:  # however few the steps
        _take_own_path(trainer, draw)
        return
    if steps <= _TOO_FEW_STEPS_BY_NETWORK.get(model.name, _TOO_FEW_STEPS):
        return
    if model.name in _TOO_FEW_STEPS_BY_NETWORK:
        _take_own_path(trainer, draw)
    else:
        trainer.fast_call = functools.partial(call_with, find_stand_ins(model), model)
    weights = sum(math.prod(weight.shape) for weight in model.trainable_variables)
    trainer.compile_update = weights >= _MANY_WEIGHTS


def _take_own_path(trainer: Trainer, draw: Callable[[], tuple[Any, Any]]) -> None:
    path = load_path(trainer)
    first_batch = tf.nest.map_structure(lambda batches: batches[0], draw())
    fault = find_fault(path, *path.batch_to_check(*first_batch))
    if fault:
        warnings.warn(
            f"The fast way to train {trainer.model.name} does not match its layers ({fault}). "
            "Training takes the plain path through the layers, which is slower.",
            stacklevel=2,
        )
    else:
        path.install()


def load_path(trainer: Trainer) -> FastPath:
    """The paths are imported only when they are needed, because Numba is slow to load."""
    from keras_models.fast.dense import FilterBankPath
    from keras_models.fast.gru import AttentionRNNPath
    from keras_models.fast.one_max import OneMaxPath
    from keras_models.fast.pieces import PiecewisePath

    paths = {
        "one_max_cnn": OneMaxPath,
        "attention_rnn": AttentionRNNPath,
        "filter_bank_dnn": FilterBankPath,
        "usleep": PiecewisePath,
    }
    return paths[trainer.model.name](trainer)


def find_fault(path: FastPath, inputs: Any, targets: Any) -> str | None:
    """How the path differs from the layers on this batch, with dropout on. None if it does not."""
    trainer = path.trainer
    model = trainer.model

    def plain_gradients() -> list[Any]:
        return output_and_gradients(trainer, lambda: model(inputs, training=True), targets)

    plain = _probe(trainer, plain_gradients)
    try:
        fast = _probe(trainer, lambda: path.gradients(inputs, targets))
        names = ["the output", *(f"the gradient of {weight.path}" for weight in model.trainable_variables)]
        place = find_difference(fast, plain, path.tolerance)
        return None if place is None else f"{names[place]} differs"
    except Exception as error:  # an edited model may lack anything that the fast path reads
        return f"{type(error).__name__}: {error}".partition("\n")[0]


def _probe(trainer: Trainer, compute: Callable[[], list[Any]]) -> list[np.ndarray]:
    with restoring(trainer.model):
        for weight in trainer.model.trainable_variables:
            if not weight.numpy().any():  # zeros would hide all that comes before them
                weight.assign(np.random.default_rng(0).normal(0, 0.01, weight.shape))
        return [np.array(each) for each in compute()]
