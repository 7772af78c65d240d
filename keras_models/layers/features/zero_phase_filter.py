"""A forward and backward FIR filter as a layer, so that a saved model takes the raw signal."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class ZeroPhaseFilter(NightLayer):
    """`scipy.signal.filtfilt(taps, 1, x)` on consecutive epochs, read as one signal: Y(f) = |H(f)|² X(f).

    The first axis is time, not a batch. As in SciPy and MATLAB, the signal is continued at each end by
    its reflection through the end point.

    Args:
        taps: The coefficients of the FIR filter. They must be at least two, and fit in one epoch.

    Input shape:
        `[n, samples]`

    Output shape:
        The same.

    Example:
        >>> import numpy as np
        >>> layer = ZeroPhaseFilter([0.25, 0.5, 0.25])
        >>> x = np.random.default_rng(0).normal(size=(4, 100)).astype("float32")
        >>> layer(x).shape
        TensorShape([4, 100])
    """

    def __init__(self, taps: Sequence[float], **kwargs: Any) -> None:
        if len(taps) < 2:
            raise ValueError(f"Expected at least 2 taps, not {len(taps)}.")
        super().__init__(autocast=kwargs.pop("autocast", False), **kwargs)  # an FFT needs 32 bits
        self.taps = tuple(map(float, taps))
        self.input_spec = keras.InputSpec(ndim=2)

    def build(self, input_shape: tuple) -> None:
        if (input_shape[1] or 0) < len(self.taps):
            raise ValueError(f"Expected epochs of at least {len(self.taps)} samples, not {input_shape[1]}.")

    def call(self, epochs: Any) -> Any:
        epochs = ops.cast(epochs, self.variable_dtype)
        reach = len(self.taps) - 1
        samples = epochs.shape[1]

        # Each epoch gets the samples beside it: its neighbours', or a reflection at the night's ends.
        first_before = 2 * epochs[:1, :1] - ops.flip(epochs[:1, 1 : reach + 1], axis=1)
        last_after = 2 * epochs[-1:, -1:] - ops.flip(epochs[-1:, -reach - 1 : -1], axis=1)
        before = ops.concatenate([first_before, epochs[:-1, -reach:]], axis=0)
        after = ops.concatenate([epochs[1:, :reach], last_after], axis=0)
        extended = ops.concatenate([before, epochs, after], axis=1)

        points = 2 ** (samples + 2 * reach - 1).bit_length()
        gain = (np.abs(np.fft.rfft(self.taps, points)) ** 2).astype(self.variable_dtype)
        real, imaginary = ops.rfft(extended, points)
        filtered = ops.irfft((real * gain, imaginary * gain), points)[:, reach : reach + samples]
        return ops.cast(filtered, self.compute_dtype)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "taps": list(self.taps)}
