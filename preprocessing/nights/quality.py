"""Each epoch's power spectrum, and the signs in it that an EEG is not fit to be staged."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S

_WINDOW_S = 4
_FFT_EPOCHS = 8

LARGE_TIMES_USUAL = 10
CLIPPED_SHARE = 0.05
DROPOUT_S = 5
WARNING_SHARE = 0.02
TONE_TIMES_NEIGHBOURS = 10

_BLOCK_EPOCHS = 32  # they stay in the processor's cache


class Spectrum(NamedTuple):
    hz: np.ndarray  # [f]
    power: np.ndarray  # [n, f], in uV²/Hz

    def band(self, low_hz: float, high_hz: float) -> np.ndarray:
        return self.power[:, (self.hz >= low_hz) & (self.hz <= high_hz)]


def measure_spectrum(epochs: np.ndarray, rate_hz: float) -> Spectrum:
    """Welch's method on `[n, samples]`, in NumPy because importing scipy.signal takes longer than staging."""
    size = round(_WINDOW_S * rate_hz)
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    power = np.empty((len(epochs), size // 2 + 1), np.float32)
    frames = sliding_window_view(epochs, size, axis=1)[:, :: size // 2]
    for first in range(0, len(epochs), _FFT_EPOCHS):
        block = frames[first : first + _FFT_EPOCHS].astype(np.float32)
        block -= block.mean(axis=2, keepdims=True)
        block *= window
        # With its default norm, NumPy transforms float32 as float64, four times more slowly.
        sizes = np.abs(np.fft.rfft(block, norm="ortho"))
        power[first : first + _FFT_EPOCHS] = np.einsum("nfk,nfk->nk", sizes, sizes) / frames.shape[1]
    power *= 2 * size / (rate_hz * float(window @ window))
    return Spectrum(np.fft.rfftfreq(size, 1 / rate_hz), power)


class Quality(NamedTuple):
    faults: dict[str, np.ndarray]  # each kind of fault: bool [n]
    warnings: list[str]

    @property
    def failed(self) -> list[str]:
        """The faults that are frequent enough for a warning."""
        return [fault for fault, found in self.faults.items() if found.mean() >= WARNING_SHARE]


def judge_night(night: Night) -> Quality:
    """Judge the night's first signal, its EEG."""
    eeg = night.epochs[:, 0]
    return judge_quality(eeg, measure_spectrum(eeg, night.rate_hz), night.source_rates_hz[0])


def judge_quality(epochs: np.ndarray, spectrum: Spectrum, source_rate_hz: float) -> Quality:
    """Judge `[n, samples]`. Every test is relative, so the gain does not matter."""
    blocks = (epochs[first : first + _BLOCK_EPOCHS] for first in range(0, len(epochs), _BLOCK_EPOCHS))
    swings, spread, clipped = map(np.concatenate, zip(*map(_measure, blocks), strict=True))
    faults = {
        "very large": spread > LARGE_TIMES_USUAL * np.median(spread),
        "clipped": clipped,
        "partly flat": (swings < np.median(swings.max(axis=1)) / 200).sum(axis=1) >= DROPOUT_S,
        "like noise": _find_noise(spectrum, source_rate_hz),
    }
    causes = {
        "very large": "Movement or a loose electrode does that",
        "clipped": "It reaches the limit of the amplifier or of the file's range",
        "partly flat": "The electrode may have dropped out",
        "like noise": "It has as much fast power as slow, as muscle activity or a lost electrode has",
    }
    warnings = [
        f"The EEG is {fault} in {found.sum()} of {len(found)} epochs. {causes[fault]}; "
        "review those stages, or choose another channel with --channel."
        for fault, found in faults.items()
        if found.mean() >= WARNING_SHARE
    ]
    if tone_hz := _find_tone(spectrum, source_rate_hz):
        warnings.append(f"The EEG carries a steady tone at {tone_hz:g} Hz, from the mains or a device.")
    return Quality(faults, warnings)


def _measure(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The range of each second `[n, 30]`, each epoch's standard deviation, and whether it is clipped."""
    second = epochs.shape[1] // EPOCH_S
    whole, starts = epochs[:, : second * EPOCH_S], np.arange(EPOCH_S) * second
    swings = np.maximum.reduceat(whole, starts, axis=1) - np.minimum.reduceat(whole, starts, axis=1)
    return swings, epochs.std(axis=1), _find_clipping(epochs)


def _find_clipping(epochs: np.ndarray) -> np.ndarray:
    """Many samples at an epoch's extremes. Resampling makes a plateau ring, hence the margin."""
    low, high = epochs.min(axis=1, keepdims=True), epochs.max(axis=1, keepdims=True)
    margin = 0.06 * (high - low)
    at_limit = ((epochs >= high - margin) | (epochs <= low + margin))[:, 1:]
    clipped = at_limit.sum(axis=1, dtype=np.int32) > CLIPPED_SHARE * at_limit.shape[1]  # so far, suspects
    level = np.abs(np.diff(epochs[clipped], axis=1)) < margin[clipped] / 10
    clipped[clipped] = (at_limit[clipped] & level).mean(axis=1) > CLIPPED_SHARE
    return clipped


def _find_noise(spectrum: Spectrum, source_rate_hz: float) -> np.ndarray:
    fast = spectrum.band(15, min(30, 0.4 * source_rate_hz))
    if not fast.size:
        return np.zeros(len(fast), bool)
    return np.median(fast, axis=1) > np.median(spectrum.band(1, 4), axis=1) / 2


def _find_tone(spectrum: Spectrum, source_rate_hz: float) -> float | None:
    """A narrow peak, above the spindles, in the night's median spectrum."""
    inside = (spectrum.hz >= 15) & (spectrum.hz <= source_rate_hz / 2)
    if inside.sum() < 9:
        return None
    usual = np.median(spectrum.power[:, inside], axis=0)
    around = sliding_window_view(np.pad(usual, 4, mode="reflect"), 9)[:, [0, -1]].max(axis=1)
    peaks = np.where(usual > TONE_TIMES_NEIGHBOURS * np.maximum(around, np.median(usual)), usual, 0)
    return float(spectrum.hz[inside][peaks.argmax()]) if peaks.any() else None
