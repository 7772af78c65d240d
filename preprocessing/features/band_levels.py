"""Those band summaries that any EEG sampled at 50 Hz or more can give, on a logarithmic scale."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from preprocessing.features import band_summary
from preprocessing.features.band_summary import FREQUENCIES_HZ, RATE_HZ, power_shares, summarise_bands
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.stages import find_stretches

# d1 (25 to 50 Hz), gamma and the spectral edge are left out: they depend on the rate, filters and hum.
WAVELET_BANDS = ("a5", "d5", "d4", "d3", "d2")
FOURIER_BANDS = ("delta", "theta", "alpha", "beta")
LEVELS = len(WAVELET_BANDS) + len(FOURIER_BANDS)  # the first columns; the entropies follow
FEATURES = LEVELS + len(WAVELET_BANDS)
LOWEST_RATE_HZ = 50

# Gain 0, 1, 1 and 0. Sleep-EDF holds little below the band, and no feature reads above it, so its tables,
# which are unfiltered, stand for filtered signals too.
_PASS_BAND_HZ = (0.1, 0.2, 35.0, 39.0)
_BLOCK_EPOCHS = 30
_BLOCKS_AT_ONCE = 4  # NumPy's FFT is vectorised across rows
_SMALLEST_SHARE = 1e-9
_INTACT_SHARE = 0.42  # of the sampling rate; anti-aliasing filters begin to bite above it


def remove_drift_and_hum(epochs: np.ndarray) -> np.ndarray:
    """Band-pass consecutive epochs `[n, 3000]` at 100 Hz with zero phase.

    The stop bands hold DC offset, electrode drift, 50 Hz, and the 40 Hz to which 60 Hz folds at 100 Hz.
    """
    count, samples = epochs.shape
    # An epoch on either side of a block takes up the filter's ringing; at the ends it is a mirror image.
    padded = np.concatenate([epochs[:1, ::-1], epochs, epochs[-1:, ::-1]], dtype=np.float32)
    filtered = np.empty(epochs.shape, np.float32)
    for firsts in _batch_blocks(count):
        blocks = np.stack([padded[first : first + _BLOCK_EPOCHS + 2].ravel() for first in firsts])
        blocks -= blocks.mean(axis=1, keepdims=True)
        spectra = np.fft.rfft(blocks, norm="ortho")  # without a norm, NumPy leaves float32
        spectra *= _pass_band(blocks.shape[1])
        passed = np.fft.irfft(spectra, blocks.shape[1], norm="ortho")[:, samples:-samples]
        filtered[firsts[0] : firsts[-1] + _BLOCK_EPOCHS] = passed.reshape(-1, samples)
    return filtered


def _batch_blocks(epochs: int) -> list[range]:
    """The first epoch of each block, in batches of equally long blocks. A shorter last block is alone."""
    whole = range(0, epochs - _BLOCK_EPOCHS + 1, _BLOCK_EPOCHS)
    batches = [whole[at : at + _BLOCKS_AT_ONCE] for at in range(0, len(whole), _BLOCKS_AT_ONCE)]
    covered = len(whole) * _BLOCK_EPOCHS
    if covered < epochs:
        batches.append(range(covered, covered + 1))
    return batches


@cache
def _pass_band(samples: int) -> np.ndarray:
    ramps = np.interp(np.fft.rfftfreq(samples, 1 / RATE_HZ), _PASS_BAND_HZ, (0, 1, 1, 0))
    return (ramps**2 * (3 - 2 * ramps)).astype(np.float32)


def level_responses(hertz: np.ndarray) -> np.ndarray:
    """`[frequencies, 9]`: the share of the power at each frequency that each level measures."""
    responses = band_summary.band_responses(hertz)
    return np.column_stack([responses[band] for band in (*WAVELET_BANDS, *FOURIER_BANDS)])


def estimate_lost_energy(epochs: np.ndarray, source_rate_hz: float) -> np.ndarray:
    """`[n, 9]`: what each band lacks because the recording's rate cut off its top.

    The highest 4 Hz that are intact are continued. Up to the recording's quiet level they are taken for EEG,
    which falls as 1/f², and beyond it for muscle, which is flat.
    """
    blocks = np.split(epochs, range(_BLOCK_EPOCHS, len(epochs), _BLOCK_EPOCHS))
    shares = np.vstack([power_shares(block) for block in blocks])
    energies = np.concatenate([np.square(block, dtype=float).sum(axis=1) for block in blocks])
    spectra = shares * energies[:, None]
    top_hz = _INTACT_SHARE * source_rate_hz
    highest = spectra[:, np.abs(FREQUENCIES_HZ - (top_hz - 2)) <= 2].mean(axis=1, keepdims=True)
    eeg = np.minimum(highest, np.percentile(highest, 25))
    lost = (top_hz < FREQUENCIES_HZ) & (_PASS_BAND_HZ[2] >= FREQUENCIES_HZ)
    expected = eeg * ((top_hz - 2) / FREQUENCIES_HZ[lost]) ** 2 + (highest - eeg)
    return np.maximum((expected - spectra[:, lost]) @ level_responses(FREQUENCIES_HZ[lost]), 0)


@dataclass(frozen=True, kw_only=True)
class BandLevels(Extractor):
    """`[n, 14]`: the log energies of five wavelet and four Fourier bands, then five wavelet entropies.

    Polarity changes nothing, and a gain adds one constant to the first nine columns.
    """

    name = "band-levels"
    only_rate_hz = RATE_HZ

    def extract(self, night: Night) -> np.ndarray:
        parts = find_stretches(night.index)
        epochs = np.concatenate([remove_drift_and_hum(night.epochs[part, 0]) for part in parts])
        features = self.from_summaries(summarise_bands(epochs, dtype=np.float32))
        if _INTACT_SHARE * night.source_rates_hz[0] < band_summary.FOURIER_BANDS_HZ["beta"][1]:
            lost = estimate_lost_energy(epochs, night.source_rates_hz[0])
            features[:, :LEVELS] = np.log(np.exp(features[:, :LEVELS], dtype=float) + lost)
        return features

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        def columns(measure: str, bands: tuple[str, ...]) -> np.ndarray:
            places = [band_summary.COLUMNS.index(f"{measure}_{band}") for band in bands]
            return summaries[:, places].astype(np.float64)

        total = columns("energy", band_summary.WAVELET_BANDS).sum(axis=1, keepdims=True)
        total = np.maximum(total, np.finfo(np.float32).tiny)
        shares = np.hstack([columns("energy", WAVELET_BANDS) / total, columns("relative", FOURIER_BANDS)])
        levels = np.log(total * np.maximum(shares, _SMALLEST_SHARE))
        return np.hstack([levels, columns("entropy", WAVELET_BANDS)]).astype(np.float32)

    def remarks(self, night: Night) -> tuple[str, ...]:
        if night.source_rates_hz[0] >= LOWEST_RATE_HZ:
            return ()
        return (
            f"The EEG is sampled at {night.source_rates_hz[0]:g} Hz. Below {LOWEST_RATE_HZ} Hz much of the "
            "beta band is missing, and the stages are unreliable.",
        )
