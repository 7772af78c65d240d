"""The cross-entropy of single epochs, and of every epoch of a sequence."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import ops


def cross_entropy(stages: Any, probabilities: Any) -> Any:
    """The mean cross-entropy. Keras takes the logits from behind a softmax, so this is stable.

    Args:
        stages: Stage codes `[batch]`.
        probabilities: `[batch, stages]`.

    Returns:
        One number.

    Example:
        >>> import numpy as np
        >>> round(float(cross_entropy(np.array([0, 3]), np.full((2, 5), 0.2))), 2)
        1.61
    """
    errors = keras.losses.sparse_categorical_crossentropy(stages, probabilities)
    return ops.mean(ops.cast(errors, "float32"))


def sequence_cross_entropy(
    stages: Any, probabilities: Any, *, stage_weights: Sequence[float] | None = None
) -> Any:
    """The weighted sum of the scored epochs' cross-entropies, over their number (not over their weights).

    Args:
        stages: Stage codes `[batch, time]`, with -1 for unscored epochs and for padding.
        probabilities: `[batch, time, stages]`.
        stage_weights: A factor for each stage. By default, all are 1.

    Returns:
        One number, which is 0 if no epoch is scored.

    Example:
        >>> import numpy as np
        >>> round(float(sequence_cross_entropy(np.array([[0, 3, -1]]), np.full((1, 3, 5), 0.2))), 2)
        1.61
    """
    stages = ops.cast(stages, "int32")
    scored = ops.cast(stages >= 0, "float32")
    stages = ops.maximum(stages, 0)
    weights = scored
    if stage_weights is not None:
        weights = scored * ops.take(ops.convert_to_tensor(stage_weights, "float32"), stages)
    errors = keras.losses.sparse_categorical_crossentropy(stages, probabilities)
    total = ops.sum(weights * ops.cast(errors, "float32"))
    return total / ops.maximum(ops.sum(scored), 1.0)
