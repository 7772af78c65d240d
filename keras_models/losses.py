"""Losses for stages of very unequal frequency.

Each takes stage codes `[batch]` or `[batch, time]`, and probabilities with a further axis of 5.
Unscored epochs (code -1) cost nothing.
"""

from typing import Any

import keras
from keras import ops

from keras_models.conventions import STAGE_COUNT

__all__ = ["BalancedCrossEntropy", "MeanFalseError", "StageSquaredError"]


def _by_epoch(stages: Any, probabilities: Any) -> tuple[Any, Any]:
    """One-hot targets and probabilities, both `[n, 5]`. An unscored epoch's target is a row of zeros."""
    targets = ops.equal(ops.reshape(stages, (-1, 1)), ops.arange(STAGE_COUNT, dtype=stages.dtype))
    return ops.cast(targets, probabilities.dtype), ops.reshape(probabilities, (-1, STAGE_COUNT))


def _mean_by_stage(errors: Any, targets: Any) -> Any:
    """Errors `[..., n]` and targets `[..., n, 5]` to each stage's mean `[..., 5]`; 0 for an absent stage."""
    return ops.sum(errors[..., None] * targets, axis=-2) / ops.maximum(ops.sum(targets, axis=-2), 1.0)


@keras.saving.register_keras_serializable(package="hypnolab")
class StageSquaredError(keras.losses.Loss):
    """The mean of (one-hot target − probability)² over epochs and stages: the loss of Lekah et al.

    Example:
        >>> import numpy as np
        >>> round(float(StageSquaredError()(np.array([0, -1]), np.full((2, 5), 0.2))), 2)
        0.16
    """

    def call(self, y_true: Any, y_pred: Any) -> Any:
        targets, y_pred = _by_epoch(y_true, y_pred)
        scored = ops.sum(targets, axis=-1)
        errors = ops.mean(ops.square(targets - y_pred), axis=-1)
        return ops.sum(errors * scored) / ops.maximum(ops.sum(scored), 1.0)


@keras.saving.register_keras_serializable(package="hypnolab")
class MeanFalseError(keras.losses.Loss):
    """MFE = Σ e_c over the stages, or MSFE = Σ e_c² (Wang et al. 2016).

    e_c is the mean, over the batch's epochs of stage c, of half the squared distance from target to output.
    So a rare stage weighs as much as a common one.

    Args:
        squared: True gives MSFE.

    Example:
        >>> import numpy as np
        >>> round(float(MeanFalseError()(np.array([0, 2, 2]), np.full((3, 5), 0.2))), 2)
        0.8
    """

    def __init__(self, *, squared: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.squared = squared

    def call(self, y_true: Any, y_pred: Any) -> Any:
        targets, y_pred = _by_epoch(y_true, y_pred)
        distances = ops.sum(ops.square(targets - y_pred), axis=-1)
        errors = _mean_by_stage(distances / 2, targets)
        return ops.sum(ops.square(errors) if self.squared else errors)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "squared": self.squared}


@keras.saving.register_keras_serializable(package="hypnolab")
class BalancedCrossEntropy(keras.losses.Loss):
    """What SleepEEGNet's released code minimises under the name of MSFE.

    In each sequence, it takes the mean cross-entropy of each stage that is present, and sums over the stages.
    The loss is the mean over the sequences.

    Args:
        sequence_epochs: The epochs in a sequence.

    Example:
        >>> import numpy as np
        >>> loss = BalancedCrossEntropy(sequence_epochs=3)
        >>> round(float(loss(np.array([[0, 2, 2]]), np.full((1, 3, 5), 0.2))), 2)
        3.22
    """

    def __init__(self, *, sequence_epochs: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if sequence_epochs < 1:
            raise ValueError(f"sequence_epochs must be at least 1, not {sequence_epochs}.")
        self.sequence_epochs = sequence_epochs

    def call(self, y_true: Any, y_pred: Any) -> Any:
        shape = (-1, self.sequence_epochs, STAGE_COUNT)
        targets, y_pred = _by_epoch(y_true, y_pred)
        targets = ops.reshape(targets, shape)
        y_pred = ops.reshape(y_pred, shape)
        errors = ops.categorical_crossentropy(targets, y_pred)
        return ops.sum(_mean_by_stage(errors, targets), axis=-1)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "sequence_epochs": self.sequence_epochs}
