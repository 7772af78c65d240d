"""Each epoch's power spectrum, and the signs in it that an EEG is not fit to be staged."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S

LARGE_TIMES_USUAL = 10
FAINT_TIMES_USUAL = 1 / 6
SPIKE_TIMES_USUAL = 200
CLIPPED_SHARE = 0.05
DROPOUT_S = 5
WARNING_SHARE = 0.02
TONE_TIMES_NEIGHBOURS = 10
PLAUSIBLE_UV = (4, 150)  # the root mean square of a scalp EEG at 0.5 to 30 Hz, in any stage

SPIKE = "far out of range"
CLIPPED = "clipped"
_CAUSES = {
    SPIKE: "Such a spike comes from the electrode, the amplifier or a damaged file",
    "very large": "Movement or a loose electrode does that",
    "very small": "The electrode may be off, or in contact with its reference",
    CLIPPED: "It reaches the limit of the amplifier or of the file's range",
    "partly flat": "The electrode may have dropped out",
    "like noise": "It has as much fast power as slow, as muscle activity or a lost electrode has",
}

_WINDOW_S = 4
_FFT_EPOCHS = 8
_BLOCK_EPOCHS = 32  # they stay in the processor's cache
_FEWEST_PLAUSIBLE_SHARE = 0.1  # with fewer, the unit is wrong


class Spectrum(NamedTuple):
    hz: np.ndarray  # [f]
    power: np.ndarray  # [n, f], in uV²/Hz

    def band(self, low_hz: float, high_hz: float) -> np.ndarray:
        return self.power[:, (self.hz >= low_hz) & (self.hz <= high_hz)]

    def amplitude_uv(self, low_hz: float, high_hz: float) -> np.ndarray:
        """Each epoch's root mean square within the band."""
        return np.sqrt(self.band(low_hz, high_hz).sum(axis=1, dtype=float) * self.hz[1])


class Quality(NamedTuple):
    faults: dict[str, np.ndarray]  # each kind of fault: bool [n]
    tone_hz: float | None

    @property
    def warnings(self) -> list[str]:
        warnings = [
            f"The EEG is {fault} in {found.sum()} of {len(found)} epochs. {_CAUSES[fault]}; "
            "review those stages, or choose another channel with --channel."
            for fault, found in self.faults.items()
            if deserves_warning(fault, found)
        ]
        if self.tone_hz:
            warnings.append(
                f"The EEG carries a steady tone at {self.tone_hz:g} Hz, from the mains or a device."
            )
        return warnings


def deserves_warning(fault: str, found: np.ndarray) -> bool:
    """One spike is enough, since some models compare each epoch with the whole night."""
    return bool(found.any() if fault == SPIKE else found.mean() >= WARNING_SHARE)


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


def judge_night(night: Night) -> Quality:
    """Judge the night's first signal, its EEG."""
    eeg = night.epochs[:, 0]
    return judge_quality(eeg, measure_spectrum(eeg, night.rate_hz), night.source_rates_hz[0])


def judge_quality(epochs: np.ndarray, spectrum: Spectrum, source_rate_hz: float) -> Quality:
    """Judge `[n, samples]`, each epoch against the usual one of its night."""
    blocks = [epochs[first : first + _BLOCK_EPOCHS] for first in range(0, len(epochs), _BLOCK_EPOCHS)]
    swings = np.concatenate([_measure_swings(block) for block in blocks])
    spread = np.concatenate([block.std(axis=1) for block in blocks])
    clipped = np.concatenate([_find_clipping(block) for block in blocks])
    noisy = _find_noise(spectrum, source_rate_hz)
    amplitude_uv = spectrum.amplitude_uv(0.5, 30)

    # An electrode may be loose for most of a night, so the usual epoch is sought among the plausible.
    plausible = find_plausible(amplitude_uv) & ~noisy
    if plausible.mean() < _FEWEST_PLAUSIBLE_SHARE:
        plausible[:] = True
    usual_spread = np.median(spread[plausible])
    faint_uv = min(FAINT_TIMES_USUAL * np.median(amplitude_uv[plausible]), PLAUSIBLE_UV[0])
    largest_swing = swings.max(axis=1)
    flat_seconds = swings < np.median(largest_swing[plausible]) / 200

    faults = {
        SPIKE: largest_swing > SPIKE_TIMES_USUAL * usual_spread,
        "very large": spread > LARGE_TIMES_USUAL * usual_spread,
        "very small": amplitude_uv < faint_uv,
        CLIPPED: clipped,
        "partly flat": flat_seconds.sum(axis=1) >= DROPOUT_S,
        "like noise": noisy,
    }
    return Quality(faults, _find_tone(spectrum, source_rate_hz))


def find_plausible(amplitude_uv: np.ndarray) -> np.ndarray:
    return (amplitude_uv >= PLAUSIBLE_UV[0]) & (amplitude_uv <= PLAUSIBLE_UV[1])


def _measure_swings(epochs: np.ndarray) -> np.ndarray:
    """The range of each second, `[n, 30]`."""
    second = epochs.shape[1] // EPOCH_S
    whole_seconds = epochs[:, : second * EPOCH_S]
    starts = np.arange(EPOCH_S) * second
    highest = np.maximum.reduceat(whole_seconds, starts, axis=1)
    lowest = np.minimum.reduceat(whole_seconds, starts, axis=1)
    return highest - lowest


def _find_clipping(epochs: np.ndarray) -> np.ndarray:
    """Many samples stay level at an epoch's extremes. Resampling makes a plateau ring, hence the margin."""
    lowest = epochs.min(axis=1, keepdims=True)
    highest = epochs.max(axis=1, keepdims=True)
    margin = 0.06 * (highest - lowest)
    at_limit = ((epochs >= highest - margin) | (epochs <= lowest + margin))[:, 1:]
    suspects = at_limit.sum(axis=1, dtype=np.int32) > CLIPPED_SHARE * at_limit.shape[1]
    is_level = np.abs(np.diff(epochs[suspects], axis=1)) < margin[suspects] / 10
    clipped = np.zeros(len(epochs), bool)
    clipped[suspects] = (at_limit[suspects] & is_level).mean(axis=1) > CLIPPED_SHARE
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
    is_peak = usual > TONE_TIMES_NEIGHBOURS * np.maximum(around, np.median(usual))
    if not is_peak.any():
        return None
    return float(spectrum.hz[inside][is_peak][usual[is_peak].argmax()])
