"""The spectrogram as a layer, so that a saved model takes raw epochs."""

import math
from typing import Any

import keras
import numpy as np
from keras import ops

from keras_models.conventions import EPOCH_S, RATE_HZ

FRAME_S = 2
HOP_S = 1
POWER_FLOOR = 1e-4  # -40 dB, far below any amplifier's noise. It keeps a flat frame finite.


@keras.saving.register_keras_serializable(package="hypnolab")
class LogSpectrogram(keras.layers.Layer):
    """Epochs in uV to decibels: 10 log10 |STFT(x − mean(x))|², section II-A of Phan's papers.

    The frames are Hamming windows of 2 s that overlap by half. The FFT has the next power of two as its
    length, which is 256 points at 100 Hz. The result then equals `preprocessing.log_power_spectrogram`.
    The FFT is never computed in less than 32 bits.

    Args:
        epoch_s: The length of an epoch in seconds. Another number of samples is refused, because it
            usually means another sampling rate. `None` takes any length.
        rate_hz: The sampling rate, a whole number.
        channels: If given, the input's last axis holds so many signals, and so does the output's.

    Input shape:
        `[n, 3000]` or `[n, 3000, 1]`, and with `channels`, `[n, 3000, channels]`. There may be more axes
        in front, as in `[n, epochs, 3000]`.

    Output shape:
        `[n, 29, 129]`: frames and frequency bins. With `channels`, `[n, 29, 129, channels]`.

    Example:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 3000)).astype("float32")
        >>> layer = LogSpectrogram()
        >>> tuple(layer(x).shape)
        (2, 29, 129)
    """

    def __init__(
        self,
        *,
        epoch_s: float | None = EPOCH_S,
        rate_hz: float = RATE_HZ,
        channels: int | None = None,
        **kwargs: Any,
    ) -> None:
        if epoch_s is not None and epoch_s < FRAME_S:
            raise ValueError(f"epoch_s must be at least {FRAME_S}, not {epoch_s}.")
        if rate_hz < 1 or rate_hz != round(rate_hz):
            raise ValueError(f"rate_hz must be a whole number of samples a second, not {rate_hz}.")
        if channels is not None and channels < 1:
            raise ValueError(f"channels must be at least 1, not {channels}.")
        super().__init__(**{**kwargs, "autocast": False})
        self.epoch_s = epoch_s
        self.rate_hz = rate_hz
        self.channels = channels
        self.frame_samples = round(FRAME_S * rate_hz)
        self.hop_samples = round(HOP_S * rate_hz)
        self.fft_points = 2 ** math.ceil(math.log2(self.frame_samples))

    def call(self, epochs: keras.KerasTensor) -> keras.KerasTensor:
        signal_shape = self._shape_of_one_signal(epochs.shape)
        if self.channels:
            return ops.moveaxis(self._decibels(ops.moveaxis(epochs, -1, 0)), 0, -1)
        if len(signal_shape) < len(epochs.shape):
            epochs = epochs[..., 0]
        return self._decibels(epochs)

    def _decibels(self, epochs: keras.KerasTensor) -> keras.KerasTensor:
        dtype = "float64" if self.compute_dtype == "float64" else "float32"
        epochs = ops.cast(epochs, dtype)
        centred = epochs - ops.mean(epochs, axis=-1, keepdims=True)
        frames = ops.extract_sequences(centred, self.frame_samples, self.hop_samples)
        window = np.hamming(self.frame_samples).astype(dtype)
        real, imaginary = ops.rfft(frames * window, self.fft_points)
        power = ops.square(real) + ops.square(imaginary)
        decibels = 10 / math.log(10) * ops.log(power + POWER_FLOOR)
        return ops.cast(decibels, self.compute_dtype)

    def _shape_of_one_signal(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape without the axis of channels, if it has one. A wrong shape is refused."""
        shape = tuple(input_shape)
        if len(shape) > 2 and shape[-1] == (self.channels or 1):
            shape = shape[:-1]
        elif self.channels:
            raise ValueError(
                f"{self.name} expected [n, samples, {self.channels}], but its input has the shape {shape}."
            )
        if self.epoch_s is None:
            return shape
        samples = round(self.epoch_s * self.rate_hz)
        if shape[-1] not in (None, samples):
            raise ValueError(
                f"{self.name} expected epochs with {samples} samples ({self.epoch_s:g} s at "
                f"{self.rate_hz:g} Hz), but its input has the shape {tuple(input_shape)}. Give rate_hz if "
                "the signal has another rate, epoch_s if the epochs have another length, or channels if "
                "there are several."
            )
        return shape

    def compute_mask(self, epochs: keras.KerasTensor, previous_mask: Any) -> Any:
        """A mask of whole epochs goes on. A mask of samples has no meaning for frames."""
        if self.channels or epochs.shape[-1] == 1:
            return None
        return previous_mask

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int | None, ...]:
        *front, samples = self._shape_of_one_signal(input_shape)
        frames = None
        if samples is not None:
            frames = (samples - self.frame_samples) // self.hop_samples + 1
        shape = (*front, frames, self.fft_points // 2 + 1)
        if self.channels:
            return (*shape, self.channels)
        return shape

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "epoch_s": self.epoch_s,
            "rate_hz": self.rate_hz,
            "channels": self.channels,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "LogSpectrogram":
        config = {"epoch_s": None, **config}  # a model saved without it may have any length
        return cls(**config)
