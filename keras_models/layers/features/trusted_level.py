"""The EEG's amplitude, where it is needed and can be believed."""

from typing import Any

import keras
from keras import ops

from keras_models.layers.features.spectral_shape import LIMIT

USUAL_LEVEL = 11.7  # the mean of the nine log energies of `BandLevels`, for EEG in uV
LEVEL_FADE = (2.0, 3.0)  # from 2.7 to 4.5 times the usual amplitude, or as far below it
LENGTH_FADE = (120, 480)  # in epochs: from one hour to four


@keras.saving.register_keras_serializable(package="hypnolab")
class TrustedLevel(keras.layers.Layer):
    """Each epoch's absolute level, faded out in a long recording or one whose amplitude is implausible.

        y[t] = trust · (level[t] − 11.7, 1)
        trust = clip(3 − |mean level − 11.7|, 0, 1) · clip((480 − length) / 360, 0, 1)

    The level is the last column, as `SpectralShape` gives it.

    A short recording may hold one stage only, so comparing its epochs with one another says little. A whole
    night needs no amplitude, and then a wrong gain or unit changes nothing.

    Args:
        **kwargs: `name`, `dtype` and the other arguments of every layer.

    Input shape:
        The epochs `[batch, time, features]`, a sample of their recording `[batch, m, features]`, and the
        recording's length in epochs `[batch, 1, 1]`.

    Output shape:
        `[batch, time, 2]`.

    Example:
        >>> import numpy as np
        >>> layer = TrustedLevel()
        >>> epochs = np.random.default_rng(0).normal(12, 0.5, size=(2, 6, 3))
        >>> x = [epochs, epochs, np.array([[[60.0]], [[960.0]]])]
        >>> layer(*x).numpy()[:, 0, 1].tolist()  # the trust in 30 minutes, and in 8 hours
        [1.0, 0.0]
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.input_spec = keras.InputSpec(ndim=3)

    def call(self, epochs: Any, recording: Any, length: Any) -> Any:
        distance = ops.abs(ops.mean(recording[..., -1:], axis=1, keepdims=True) - USUAL_LEVEL)
        trust = _fade(distance, *LEVEL_FADE) * _fade(length, *LENGTH_FADE)
        level = ops.clip(epochs[..., -1:] - USUAL_LEVEL, -LIMIT, LIMIT)
        return trust * ops.concatenate([level, ops.ones_like(level)], axis=-1)

    def compute_output_shape(self, epochs_shape: tuple, recording_shape: tuple, length_shape: tuple) -> tuple:
        return (*epochs_shape[:-1], 2)


def _fade(value: Any, full: float, none: float) -> Any:
    return ops.clip((none - value) / (none - full), 0, 1)
