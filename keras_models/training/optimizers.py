"""Adam, as the papers set it."""

from collections.abc import Mapping
from typing import Any

import keras
import numpy as np

# The papers were written in TensorFlow 1, which held the betas in float32. Keras's epsilon is 1e-7.
_AS_TENSORFLOW_1: dict[str, Any] = {
    "beta_1": float(np.float32(0.9)),
    "beta_2": float(np.float32(0.999)),
    "epsilon": 1e-8,
}


def adam(
    learning_rate: float,
    *,
    decay_steps: int | None = None,
    boosts: Mapping[str, float] | None = None,
    amsgrad: bool = False,
) -> keras.optimizers.Optimizer:
    """Keras's Adam, with TensorFlow 1's epsilon of 1e-8.

    Args:
        learning_rate: The rate at the start.
        decay_steps: If given, the rate falls to zero along a cosine, over so many training steps.
        boosts: Names of weights, each with a factor for its learning rate.
        amsgrad: Whether to divide by the largest second moment so far (Reddi et al., 2018).

    Returns:
        An optimiser for `Trainer` or for `compile`.

    Example:
        >>> float(adam(0.5, decay_steps=100).learning_rate)
        0.5
    """
    rate: Any = learning_rate
    if decay_steps:
        rate = keras.optimizers.schedules.CosineDecay(learning_rate, decay_steps)
    if boosts:
        return BoostedAdam(rate, amsgrad=amsgrad, boosts=boosts, **_AS_TENSORFLOW_1)
    return keras.optimizers.Adam(rate, amsgrad=amsgrad, **_AS_TENSORFLOW_1)


@keras.saving.register_keras_serializable(package="hypnolab")
class BoostedAdam(keras.optimizers.Adam):
    """The weights that `boosts` names learn so many times faster than the others."""

    def __init__(self, learning_rate: Any = 1e-3, *, boosts: Mapping[str, float], **kwargs: Any) -> None:
        super().__init__(learning_rate, **kwargs)
        self.boosts = dict(boosts)

    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        # This is TensorFlow's variable, whose name is "layer/weight:0".
        name = variable.name.rpartition("/")[2].partition(":")[0]
        super().update_step(gradient, variable, learning_rate * self.boosts.get(name, 1.0))

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "boosts": dict(self.boosts)}
