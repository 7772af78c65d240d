"""The log-power spectrogram, the band-pass that may come before it, and the filter bank after it."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from preprocessing.errors import InputError
from preprocessing.features.extractor import NotChosen, PerSignalExtractor
from preprocessing.nights.night import Night
from preprocessing.stages import find_stretches

RATE_HZ = 100.0
FRAME_SAMPLES = 200
HOP_SAMPLES = 100
FFT_POINTS = 256
BINS = FFT_POINTS // 2 + 1
# -40 dB: far below any amplifier's noise, and far above float32's rounding. It keeps a flat frame finite.
POWER_FLOOR = 1e-4
BLOCK_EPOCHS = 32  # their frames stay in the processor's cache
THREADS = 2

FILTER_ORDER = 100
BAND_HZ = (0.3, 40.0)
EMG_HIGH_PASS_HZ = 10.0


def log_power_spectrogram(epochs: np.ndarray) -> np.ndarray:
    """The power of each epoch by time and frequency, in decibels.

    Each epoch's mean is removed. It is then cut into frames of 2 s that overlap by half, and each frame goes
    through a Hamming window and a 256-point FFT. The result is 10 log10(|FFT|² + 0.0001).

    Args:
        epochs: `[n, 3000]`, in uV at 100 Hz.

    Returns:
        float32 `[n, 29, 129]`: a frame each second, and frequencies from 0 to 50 Hz.

    Example:
        >>> alpha = 20 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
        >>> decibels = log_power_spectrogram(alpha[None])
        >>> decibels.shape, round(decibels[0, 0].argmax() * 50 / 128)
        ((1, 29, 129), 10)
    """
    frame_count = (epochs.shape[1] - FRAME_SAMPLES) // HOP_SAMPLES + 1
    decibels = np.empty((len(epochs), frame_count, BINS), np.float32)
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(_fill, np.array_split(epochs, THREADS), np.array_split(decibels, THREADS)))
    return decibels


def _fill(epochs: np.ndarray, decibels: np.ndarray) -> None:
    import scipy.fft

    window = np.hamming(FRAME_SAMPLES).astype(np.float32)
    centred = np.empty((BLOCK_EPOCHS, epochs.shape[1]), np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(centred, FRAME_SAMPLES, axis=1)[:, ::HOP_SAMPLES]
    padded = np.zeros((*frames.shape[:2], FFT_POINTS), np.float32)
    for first in range(0, len(epochs), BLOCK_EPOCHS):
        block = epochs[first : first + BLOCK_EPOCHS].astype(np.float32, copy=False)
        count = len(block)
        np.subtract(block, block.mean(axis=1, keepdims=True), out=centred[:count])
        np.einsum("nft,t->nft", frames[:count], window, out=padded[:count, :, :FRAME_SAMPLES])
        power = np.abs(scipy.fft.rfft(padded[:count]), out=decibels[first : first + count])
        power *= power
        power += POWER_FLOOR
        np.log(power, out=power)  # four times as fast as log10
        power *= 10 / math.log(10)


@dataclass(frozen=True, kw_only=True)
class Spectrogram(PerSignalExtractor):
    """`[n, 29 frames, 129 bins]` in dB; with `signals`, `[n, 29, 129, signals]`."""

    name = "spectrogram"
    only_rate_hz = RATE_HZ

    def extract_signal(self, night: Night, place: int) -> np.ndarray:
        return log_power_spectrogram(night.epochs[:, place])


def band_pass_taps(role: str = "eeg") -> np.ndarray:
    """The coefficients of a signal's FIR filter, by the window method with a Hamming window."""
    import scipy.signal

    edges_hz = EMG_HIGH_PASS_HZ if role == "emg" else BAND_HZ
    return scipy.signal.firwin(FILTER_ORDER + 1, edges_hz, pass_zero=False, fs=RATE_HZ)


@dataclass(frozen=True, kw_only=True)
class FilteredSpectrogram(PerSignalExtractor):
    """The spectrogram after a forward and backward filter: 0.3 to 40 Hz, or above 10 Hz for an EMG.

    With `signals` it is `[n, 29 frames, 129 bins, signals]`. Without, it is `[n, channels, 29, 129]`, of the
    EEG and, with `eog`, the EOG. The filter never runs across a gap.
    """

    name = "filtered-spectrogram"
    only_rate_hz = RATE_HZ
    eog: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.has_signal_axis:
            object.__setattr__(self, "signals", NotChosen(["eeg", "eog"] if self.eog else ["eeg"]))
        elif self.eog:
            raise InputError('eog does nothing beside signals. Leave it out, and add "eog" to signals.')

    def extract(self, night: Night) -> np.ndarray:
        if self.has_signal_axis:
            return super().extract(night)
        return np.stack([self.extract_signal(night, place) for place in range(len(self.signals))], axis=1)

    def extract_signal(self, night: Night, place: int) -> np.ndarray:
        import scipy.signal

        taps = band_pass_taps(night.roles[place])
        epochs = night.epochs[:, place]
        filtered = np.empty(epochs.shape, epochs.dtype)
        for part in find_stretches(night.index):
            filtered[part] = scipy.signal.filtfilt(taps, 1, epochs[part].ravel()).reshape(epochs[part].shape)
        return log_power_spectrogram(filtered)


def triangular_bank(bins: int, filters: int, *, whole_bins: bool = False) -> np.ndarray:
    """Triangles of height 1 that overlap by half, evenly spaced from 0 Hz to the last bin.

    Args:
        bins: The frequency bins of a spectrum.
        filters: The number of triangles.
        whole_bins: Round the corners down to bins, as SeqSleepNet's code does.

    Returns:
        The weights, `[bins, filters]`.

    Example:
        >>> triangular_bank(5, 1).ravel().tolist()
        [0.0, 0.5, 1.0, 0.5, 0.0]
    """
    positions = np.linspace(0, filters + 1, bins)  # triangle m has its peak at position m
    if whole_bins:
        corners = np.arange(filters + 2)
        positions = np.interp(np.arange(bins), (2 * bins - 1) * corners // (2 * (filters + 1)), corners)
    return np.maximum(0, 1 - np.abs(positions[:, None] - np.arange(1, filters + 1))).astype(np.float32)
