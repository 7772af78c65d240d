"""The Wigner-Ville distribution, its smoothed pseudo form, and colour pictures of them.

MATLAB's `wvd` gives an epoch of 3,750 samples a 3750 × 7500 matrix, which is then shrunk to 227 × 227.
Shrinking without aliasing is a low-pass filter, and so is the smoothing; both are products in the
ambiguity domain, the distribution's two-dimensional Fourier transform. Only 227 lags and 227 Doppler
shifts pass, so only those are computed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S

DISTRIBUTIONS = ("wvd", "spwvd")
KAISER_BETA = 20.0
_LAGS_AT_ONCE = 16  # their products stay in the processor's cache

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

IMAGE_SCALES = ("linear", "log")
COLOUR_MAPS = ("viridis", "jet", "gray")
LOG_RANGE_DB = 50.0
_IMAGE_SIZES = range(16, 1025)
_LEVELS = 256


def analytic_signal(signal: np.ndarray) -> np.ndarray:
    """As in MATLAB's `wvd`: a Hilbert transform at twice the length, of which the first half is kept."""
    from scipy import fft

    length = len(signal)
    spectrum = fft.rfft(signal, 2 * length)
    spectrum[1:-1] *= 2
    return fft.ifft(spectrum, 2 * length)[:length]


def smoothing_windows(samples: int) -> tuple[np.ndarray, np.ndarray]:
    """MATLAB's default Kaiser windows: its time window weights the lag, its frequency window the Doppler."""
    time_points = _round_to_odd(2 * samples / 10)
    frequency_points = _round_to_odd(2 * samples / 4)
    return np.kaiser(time_points, KAISER_BETA), np.kaiser(frequency_points, KAISER_BETA)


def _round_to_odd(points: float) -> int:
    """The nearest whole number, or the next one if that is even."""
    return int(points + 0.5) | 1


def _from_centre(window: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A symmetric window's values at offsets from its centre; zero beyond its ends."""
    half = np.append(window[len(window) // 2 :], 0.0)
    return half[np.minimum(np.abs(offsets), len(half) - 1)]


def _anti_alias(share_of_nyquist: np.ndarray) -> np.ndarray:
    """Flat to half the image's Nyquist frequency, then a raised cosine to zero: a sharp edge would ring."""
    return np.cos(np.pi * np.clip(np.abs(share_of_nyquist) - 0.5, 0, 0.5)) ** 2


class WignerVille:
    """W(t, f) = Σ_m z(t + m/2) z*(t − m/2) exp(−2πi f m / rate) / rate, of the analytic signal z.

    Made once for a signal length, then called on each signal. Maps are `[size, size]`: row r is centred on
    (r + ½) / size of the Nyquist frequency, and column c on (c + ½) / size of the signal. A signal in uV
    gives uV²/Hz, and negative values are kept.
    """

    def __init__(self, *, samples: int, rate_hz: float, size: int) -> None:
        length = samples + samples % 2
        self._length = length
        if not 2 <= size <= length:
            raise ValueError(f"size must be between 2 and the signal's {length} samples, not {size}.")
        lags = np.arange(min(size, length // 2 + 1))  # MATLAB stops at half the signal
        dopplers = np.arange(size) - size // 2
        self._dopplers = dopplers
        centres = (np.arange(size) + 0.5) / size

        # Products are formed as z(n + m) z*(n); the phase moves each to its true time, n + m/2.
        centring = np.exp(-1j * np.pi * np.outer(lags, dopplers) / length)
        plain = centring * np.outer(_anti_alias(lags / size), _anti_alias(2 * dopplers / size))
        plain[1:] *= 2  # each lag stands for its negative too
        plain /= length * rate_hz
        lag_window, doppler_window = smoothing_windows(length)
        smoothed = plain * np.outer(_from_centre(lag_window, lags), _from_centre(doppler_window, dopplers))
        self._kernels = {"wvd": plain.astype(np.complex64), "spwvd": smoothed.astype(np.complex64)}

        self._to_time = np.exp(2j * np.pi * np.outer(dopplers, centres - 0.5 / length)).astype(np.complex64)
        angles = np.pi * np.outer(centres, lags)
        self._to_frequency = np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32)

    def __call__(self, signal: np.ndarray, distributions: tuple[str, ...] = DISTRIBUTIONS) -> np.ndarray:
        """The maps `[len(distributions), size, size]` of one real signal."""
        ambiguity = self._ambiguity(signal)
        maps = []
        for name in distributions:
            by_time = (ambiguity * self._kernels[name]) @ self._to_time
            maps.append(self._to_frequency @ np.vstack([by_time.real, by_time.imag]))
        return np.stack(maps)

    def _ambiguity(self, signal: np.ndarray) -> np.ndarray:
        """The Fourier transform over n of z(n + m) z*(n), `[lags, dopplers]`."""
        from scipy import fft

        ambiguity = np.empty_like(self._kernels["wvd"])
        analytic = analytic_signal(np.pad(signal, (0, self._length - len(signal)))).astype(np.complex64)
        later = sliding_window_view(np.pad(analytic, (0, len(ambiguity) - 1)), self._length)
        earlier = analytic.conj()
        for start in range(0, len(ambiguity), _LAGS_AT_ONCE):
            block = slice(start, start + _LAGS_AT_ONCE)
            ambiguity[block] = fft.fft(later[block] * earlier, overwrite_x=True)[:, self._dopplers]
        return ambiguity


def colour_levels(maps: np.ndarray, scale: str) -> np.ndarray:
    """Each map `[..., rows, columns]` as levels 0 to 255 of its own range, so the gain does not matter.

    `linear` spans the map's minimum to its maximum, as MATLAB's `imagesc` does. `log` spans the 50 dB
    of magnitude below its peak.
    """
    tiny = np.finfo(np.float32).tiny
    if scale == "log":
        maps = 10 * np.log10(np.abs(maps) + tiny)
    top = maps.max(axis=(-2, -1), keepdims=True)
    bottom = top - LOG_RANGE_DB if scale == "log" else maps.min(axis=(-2, -1), keepdims=True)
    share = (maps - bottom) / (top - bottom + tiny)
    return np.clip(share * _LEVELS, 0, _LEVELS - 1).astype(np.uint8)


@dataclass(frozen=True, kw_only=True)
class WignerVilleImages(Extractor):
    """RGB images uint8 `[n, size, size, 3]`: time runs to the right, and 0 Hz is the bottom row."""

    name = "wigner-ville"
    rate_hz: float = 125.0
    distribution: str = "wvd"
    size: int = 227
    scale: str = "linear"
    colour_map: str = "viridis"

    def __post_init__(self) -> None:
        super().__post_init__()
        known = {"distribution": DISTRIBUTIONS, "scale": IMAGE_SCALES, "colour_map": COLOUR_MAPS}
        for field, choices in known.items():
            found = getattr(self, field)
            if found not in choices:
                raise InputError(f'An image\'s {field} must be one of {", ".join(choices)}, not "{found}".')
        if self.size not in _IMAGE_SIZES:
            raise InputError(
                f"Images are {_IMAGE_SIZES[0]} to {_IMAGE_SIZES[-1]} pixels wide, not {self.size}."
            )
        if self.size > EPOCH_S * self.rate_hz:
            raise InputError(
                f"At {self.rate_hz:g} Hz an epoch has fewer samples than the image's {self.size} columns. "
                "Raise rate_hz, or lower size."
            )

    def extract(self, night: Night) -> np.ndarray:
        images = np.empty((len(night.epochs), self.size, self.size, 3), np.uint8)
        for row, drawn in enumerate(self.draw(night.epochs[:, 0], (self.distribution,))):
            images[row] = drawn[0]
        return images

    @property
    def colour_meaning(self) -> str:
        return "Level against the image's peak (dB)" if self.scale == "log" else "Share of the image's range"

    def colour_scale(self) -> "ScalarMappable":
        """For `Figure.colorbar`."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        limits = (-LOG_RANGE_DB, 0) if self.scale == "log" else (0, 1)
        return ScalarMappable(Normalize(*limits), self.colour_map)

    def draw(self, epochs: np.ndarray, distributions: tuple[str, ...]) -> Iterator[np.ndarray]:
        """For each epoch, an image of each distribution. They share most of the arithmetic."""
        from matplotlib import colormaps

        colours = colormaps[self.colour_map](np.arange(_LEVELS), bytes=True)[:, :3].copy()
        transform = WignerVille(samples=round(EPOCH_S * self.rate_hz), rate_hz=self.rate_hz, size=self.size)
        for epoch in epochs:
            # An amplifier's offset would outshine the EEG.
            levels = colour_levels(transform(epoch - epoch.mean(), distributions), self.scale)
            yield colours.take(levels[:, ::-1], axis=0)
