"""Each signal in units of its own interquartile range over the night."""

from typing import Any

import keras
import tensorflow as tf

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class RobustScaling(NightLayer):
    """y = clip((x − median) / IQR, −c, c), for each signal by itself: U-Sleep's preprocessing.

    The first axis is time, not a batch: the median and the interquartile range (IQR) are those of the whole
    night. Epochs in which a signal is flat do not count, and become zeros.

    Args:
        clip: c, the largest size of the result.

    Input shape:
        `[n, samples, signals]`

    Output shape:
        The same.

    Example:
        >>> import numpy as np
        >>> layer = RobustScaling()
        >>> x = np.random.default_rng(0).normal(50, 20, (4, 100, 2)).astype("float32")
        >>> np.percentile(layer(x)[..., 0], [25, 50, 75]).round(1).tolist()
        [-0.5, 0.0, 0.5]
    """

    def __init__(self, *, clip: float = 20.0, **kwargs: Any) -> None:
        if clip <= 0:
            raise ValueError(f"clip must be above 0, not {clip}.")
        super().__init__(**{**kwargs, "autocast": False})  # microvolts with an offset need 32 bits
        self.clip = clip
        self.input_spec = keras.InputSpec(ndim=3)

    def call(self, epochs: Any) -> Any:
        epochs = tf.cast(epochs, self.variable_dtype)
        median, spread = self.measure(epochs)
        scaled = tf.math.divide_no_nan(epochs - median, spread)
        clipped = tf.clip_by_value(scaled, -self.clip, self.clip)
        return tf.cast(tf.where(_varies(epochs), clipped, 0), self.compute_dtype)

    def measure(self, epochs: Any) -> tuple[Any, Any]:
        """The median and the IQR `[signals]` of a night `[n, samples, signals]`."""
        quartiles = [_find_quartiles(signal) for signal in tf.unstack(epochs, axis=-1)]
        lower, median, upper = tf.unstack(tf.stack(quartiles), axis=-1)
        return median, upper - lower

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "clip": self.clip}


def _varies(epochs: Any) -> Any:
    return tf.reduce_any(epochs != epochs[:, :1], axis=1, keepdims=True)


def _find_quartiles(epochs: Any) -> Any:
    """The three quartiles of one signal `[n, samples]`. Each is a sample, as with NumPy's method "lower"."""
    samples = tf.reshape(tf.boolean_mask(epochs, _varies(epochs)[:, 0]), [-1])
    last = tf.maximum(tf.size(samples) - 1, 0)
    samples = tf.pad(samples, [(0, last + 1 - tf.size(samples))])  # a flat signal leaves none
    # Selecting is much quicker than sorting the millions of samples of a night.
    return tf.stack([tf.raw_ops.NthElement(input=samples, n=quarter * last // 4) for quarter in (1, 2, 3)])
