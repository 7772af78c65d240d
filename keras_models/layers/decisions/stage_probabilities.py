"""From a classifier's scores to the five stages."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.conventions import STAGE_COUNT


@keras.saving.register_keras_serializable(package="hypnolab")
class StageProbabilities(keras.layers.Layer):
    """Turns class scores into stages: p = softmax(sharpness · s), with s a stage's highest class score.

    So R&K stages 3 and 4 can both be N3, and the winning stage is that of the winning class. A stage without
    a class has probability 0. It computes in float64 and returns float32, whatever `dtype` says.

    Args:
        stages: Each class's stage, from 0 (W) to 4 (REM).
        sharpness: The factor on the scores. A larger one gives more confident probabilities.

    Input shape:
        `[batch, classes]`.

    Output shape:
        `[batch, 5]`.

    Example:
        >>> import numpy as np
        >>> layer = StageProbabilities(stages=[0, 3, 3])
        >>> x = np.array([[1.0, 0.0, 1.0], [9.0, -9.0, -9.0]])
        >>> layer(x).numpy().round(2).tolist()
        [[0.5, 0.0, 0.0, 0.5, 0.0], [1.0, 0.0, 0.0, 0.0, 0.0]]
    """

    def __init__(self, *, stages: Sequence[int], sharpness: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float64"})
        if len(stages) == 0 or not set(stages) <= set(range(STAGE_COUNT)):
            raise ValueError(f"stages must be codes from 0 to {STAGE_COUNT - 1}, not {list(stages)}.")
        if sharpness <= 0:
            raise ValueError(f"sharpness must be positive, not {sharpness}.")
        self.stages = tuple(int(stage) for stage in stages)
        self.sharpness = float(sharpness)
        self.input_spec = keras.InputSpec(ndim=2, axes={-1: len(stages)})

    def call(self, scores: tf.Tensor) -> tf.Tensor:
        barred = np.where(np.equal.outer(self.stages, range(STAGE_COUNT)), 0.0, -np.inf)
        by_stage = tf.reduce_max(scores[:, :, None] + barred, axis=1)
        return tf.cast(tf.nn.softmax(self.sharpness * by_stage), tf.float32)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (input_shape[0], STAGE_COUNT)

    def compute_output_spec(self, scores: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor(self.compute_output_shape(scores.shape), "float32")

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"stages": list(self.stages), "sharpness": self.sharpness}
