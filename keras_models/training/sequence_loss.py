"""The loss of networks that score every epoch of a sequence."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import ops

from preprocessing.stages import STAGES, UNSCORED


def sequence_cross_entropy(
    stages: Any, probabilities: Any, *, stage_weights: Sequence[float] = (1.0,) * len(STAGES)
) -> Any:
    """The weighted sum of the scored epochs' cross-entropies, over their number (not over their weights).

    `stages` is `[batch, time]`, with UNSCORED for padding too, and `probabilities` is `[batch, time, 5]`.
    """
    scored = ops.cast(ops.not_equal(stages, UNSCORED), "float32")
    stages = ops.maximum(ops.cast(stages, "int32"), 0)
    weights = scored * ops.take(ops.convert_to_tensor(stage_weights, "float32"), stages)
    errors = keras.losses.sparse_categorical_crossentropy(stages, probabilities)
    return ops.sum(weights * errors) / ops.maximum(ops.sum(scored), 1.0)
