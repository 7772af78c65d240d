"""Eighteen measurements of each EEG epoch: wavelet energies and entropies, relative powers, spectral edge."""

from dataclasses import dataclass

import numpy as np

from preprocessing.features.extractor import PerSignalExtractor
from preprocessing.nights.night import Night

RATE_HZ = 100.0
WAVELET = "db4"
WAVELET_BANDS = ("a5", "d5", "d4", "d3", "d2", "d1")
FOURIER_BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
COLUMNS = (
    *(f"energy_{band}" for band in WAVELET_BANDS),
    *(f"entropy_{band}" for band in WAVELET_BANDS),
    *(f"relative_{band}" for band in FOURIER_BANDS_HZ),
    "edge_95",
)

_FRAME_SAMPLES = 200
_HOP_SAMPLES = 100
FREQUENCIES_HZ = np.arange(_FRAME_SAMPLES // 2 + 1) * RATE_HZ / _FRAME_SAMPLES
_BLOCK_EPOCHS = 32  # their frames stay in the processor's cache


def summarise_bands(epochs: np.ndarray, *, dtype: type = np.float64) -> np.ndarray:
    """Measure the wavelet energies and entropies, relative powers and spectral edge of each epoch.

    Args:
        epochs: `[n, 3000]`, in uV at 100 Hz.
        dtype: The precision of the arithmetic. `np.float32` is faster, and good for about five digits.

    Returns:
        `[n, 18]`, in the order of a band summary table's columns. An epoch of zeros gives zeros.

    Example:
        >>> import numpy as np
        >>> alpha_wave = np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
        >>> float(summarise_bands(alpha_wave[None])[0, -1])  # the spectral edge, in Hz
        10.5
    """
    summaries = np.empty((len(epochs), len(COLUMNS)), np.float32)
    for first in range(0, len(epochs), _BLOCK_EPOCHS):
        block: np.ndarray = np.asarray(epochs[first : first + _BLOCK_EPOCHS], dtype)
        summaries[first : first + len(block)] = np.column_stack(
            [*_wavelet_measures(block), *_fourier_measures(block)]
        )
    return summaries


def _wavelet_measures(epochs: np.ndarray) -> list[np.ndarray]:
    import pywt

    tiny = np.finfo(epochs.dtype).tiny
    energies = []
    entropies = []
    for coefficients in pywt.wavedec(epochs, WAVELET, level=len(WAVELET_BANDS) - 1):
        squares = coefficients**2
        energies.append(squares.sum(axis=1))
        shares = squares / (energies[-1][:, None] + tiny)
        entropies.append(-np.vecdot(shares, np.log(shares + tiny)))
    return energies + entropies


def _fourier_measures(epochs: np.ndarray) -> list[np.ndarray]:
    shares = power_shares(epochs)
    edge = FREQUENCIES_HZ[np.argmax(shares.cumsum(axis=1) >= 0.95, axis=1)]
    inside = [(low <= FREQUENCIES_HZ) & (high >= FREQUENCIES_HZ) for low, high in FOURIER_BANDS_HZ.values()]
    return [*(shares @ band for band in inside), edge]


def power_shares(epochs: np.ndarray) -> np.ndarray:
    """Each of FREQUENCIES_HZ's share of an epoch's power, `[n, 101]`.

    The frames are those of SciPy's legacy `stft`: periodic Hann, half a frame of zeros at each end.
    """
    padded = np.pad(epochs, ((0, 0), (_HOP_SAMPLES, _HOP_SAMPLES)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, _FRAME_SAMPLES, axis=1)[:, ::_HOP_SAMPLES]
    hann = np.hanning(_FRAME_SAMPLES + 1)[:-1].astype(epochs.dtype)
    spectra = np.fft.rfft(frames * hann, norm="ortho")  # without a norm, NumPy leaves float32
    parts = spectra.view(epochs.dtype)  # real and imaginary by turns
    squares = np.einsum("efp,efp->ep", parts, parts)
    power = squares[:, ::2] + squares[:, 1::2]
    return power / (power.sum(axis=1, keepdims=True) + np.finfo(power.dtype).tiny)


def band_responses(hertz: np.ndarray) -> dict[str, np.ndarray]:
    """For each wavelet and Fourier band, the share of the power at these frequencies that it measures."""
    import pywt

    def power_gain(taps: list[float], level: int) -> np.ndarray:
        return np.abs(np.polyval(taps, np.exp(2j * np.pi * hertz * 2**level / RATE_HZ))) ** 2 / 2

    wavelet = pywt.Wavelet(WAVELET)
    responses = {}
    passed = np.ones_like(hertz)  # by the low-pass filters so far
    for level in range(len(WAVELET_BANDS) - 1):
        responses[f"d{level + 1}"] = passed * power_gain(wavelet.dec_hi, level)
        passed = passed * power_gain(wavelet.dec_lo, level)
        responses[f"a{level + 1}"] = passed
    for band, (low, high) in FOURIER_BANDS_HZ.items():  # an edge's whole 0.5 Hz bin belongs to the band
        responses[band] = 1.0 * ((hertz > low - 0.25) & (hertz < high + 0.25))
    return responses


@dataclass(frozen=True, kw_only=True)
class BandSummary(PerSignalExtractor):
    """`[n, 18]`, measured on the unfiltered signal; with `signals`, `[n, 18, signals]`."""

    name = "band-summary"
    only_rate_hz = RATE_HZ

    def extract_signal(self, night: Night, place: int) -> np.ndarray:
        return summarise_bands(night.epochs[:, place])

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        features = np.asarray(summaries, np.float32)
        if self.has_signal_axis:
            return features[..., None]
        return features
