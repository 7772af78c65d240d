"""What another amplifier or another lead would have measured. Gains are natural logarithms of power.

A coarse spectrum is estimated behind each epoch's band levels, so that a filter moves overlapping bands
together. The sizes of the changes are rough, and drawn from wide ranges. docs/papers/context_net.md says
where they come from.
"""

from functools import cache

import numpy as np

from preprocessing.features.band_levels import LEVELS, WAVELET_BANDS, level_responses

EDGES_HZ = np.array([0, 0.25, 0.75, 1.5, 2.5, 4, 6, 8, 10, 12, 13, 15, 18, 21, 24, 27, 30, 36], np.float32)
CENTRES_HZ = (EDGES_HZ[1:] + EDGES_HZ[:-1]) / 2
WIDTHS_HZ = np.diff(EDGES_HZ)
_SPECTRUM_ITERATIONS = 12

WAVELETS = len(WAVELET_BANDS)
_KNOTS_HZ = (0.15, 0.6, 1.5, 4, 7, 10, 13, 20, 30)
_SMOOTH_CURVES = np.array(
    [np.interp(np.log(CENTRES_HZ), np.log(_KNOTS_HZ), knot) for knot in np.eye(len(_KNOTS_HZ))]
)
_SAME_LEAD_STRENGTH = 0.4
_LOW_RATE_SHARE = 0.15
_PIVOT_HZ = 0.3  # a central channel has about as much of the slowest waves as Fpz-Cz, and more of the rest
_WRONG_GAIN_SHARE = 0.12

# Rows are W, N1, N2, N3, REM and, last so that -1 finds it, unscored.
# How much of a band's rise above the night's quiet level may be frontal: blinks and eye movements, the
# forehead's muscles, and the frontal maxima of slow waves and slow spindles. Columns are a5 to d2.
_FRONTAL_SHARE = np.array(
    [
        [1.0, 1.0, 1.0, 0.8, 0.8],
        [0.7, 0.7, 0.4, 0.3, 0.4],
        [0.35, 0.3, 0.2, 0.35, 0.2],
        [0.2, 0.15, 0.15, 0.35, 0.2],
        [0.8, 0.7, 0.3, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0],
    ],
    np.float32,
)
_ALPHA_SHARE = np.array([1.0, 0.15, 0.06, 0.06, 0.12, 0.0], np.float32)  # of relaxed wake's rhythm
_FAST_SPINDLES = np.array([0.0, 0.15, 1.0, 0.7, 0.0, 0.0], np.float32)
_STEADY_ENTROPY = np.array([3.8, 3.8, 4.45, 5.08, 5.8], np.float32)  # of a5 to d2, without transients
_ENTROPY_SPREAD = np.array([0.2, 0.1, 0.08, 0.08, 0.06], np.float32)  # slow artefacts unsettle a5 most


@cache
def bin_responses() -> np.ndarray:
    """`[bins, 9]`: the share of each bin's power that each band measures."""
    hertz = np.arange(0.025, EDGES_HZ[-1], 0.05)
    table = level_responses(hertz)
    bins = np.digitize(hertz, EDGES_HZ) - 1
    return np.array([table[bins == place].mean(axis=0) for place in range(len(CENTRES_HZ))], np.float32)


def estimate_spectra(features: np.ndarray) -> np.ndarray:
    """Band levels `[n, 14]` to each bin's power `[n, bins]`, by Richardson-Lucy steps from a power law."""
    responses = bin_responses()
    powers = np.exp(features[:, :LEVELS])
    spectra = np.tile(WIDTHS_HZ / (1 + CENTRES_HZ) ** 1.5, (len(features), 1))
    for _ in range(_SPECTRUM_ITERATIONS):
        shortfall = powers / (spectra @ responses)
        spectra *= shortfall @ responses.T / responses.sum(axis=1)
    return spectra


def replace_spectra(features: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The features `[..., 14]` with their levels moved as the spectra `[..., bins]` have moved."""
    moved = features.copy()
    moved[..., :LEVELS] += np.log(after @ bin_responses() / (before @ bin_responses()))
    return moved


def change_amplifier(
    random: np.random.Generator,
    features: np.ndarray,
    spectra: np.ndarray,
    other_lead: np.ndarray,
    mean_tilt: np.ndarray,
) -> np.ndarray:
    """Give each row of `[batch, n, 14]` a tilt, ripples, a high-pass corner and, at times, a band limit."""
    rows = (len(features), 1, 1)
    strength = np.where(other_lead, 1.0, _SAME_LEAD_STRENGTH).reshape(rows)
    tilt = random.normal(0, 0.25, rows) * np.log(CENTRES_HZ / 4.5)
    tilt += mean_tilt.reshape(rows) * np.log(CENTRES_HZ / _PIVOT_HZ)
    high_pass = random.uniform(-1.5, 0.7, rows) / (1 + (CENTRES_HZ / 0.5) ** 2)

    # A low sampling rate cuts the spectrum off steeply. A low-pass filter does so later and more gently.
    kind = random.random(rows)
    low_rate = kind < _LOW_RATE_SHARE
    filtered = kind > 1 - 0.3 * strength
    corner_hz = np.where(low_rate, random.uniform(21, 26, rows), random.uniform(28, 45, rows))
    slope = np.where(low_rate, 40, random.uniform(4, 20, rows))
    low_pass = -np.log1p((CENTRES_HZ / corner_hz) ** slope) * (low_rate | filtered)

    ripples = 0.3 * _ripples(random, len(features))
    log_gain = strength * (tilt + ripples + high_pass) + low_pass
    changed = replace_spectra(features, spectra, spectra * np.exp(log_gain, dtype=np.float32))
    changed[..., LEVELS:] += strength * random.normal(0, 0.04, (len(features), 1, WAVELETS))
    return changed


def change_gain(random: np.random.Generator, epochs: np.ndarray) -> np.ndarray:
    """A gain for recordings of so many epochs. The longer one is, the less it may rely on its amplitude."""
    gain = random.normal(0, np.interp(epochs, (120, 480), (0.4, 1.2)))
    is_wrong = random.random(epochs.shape) < _WRONG_GAIN_SHARE
    return np.where(is_wrong, 5 * np.sign(gain), gain)


def move_to_central_lead(
    random: np.random.Generator,
    features: np.ndarray,
    spectra: np.ndarray,
    stages: np.ndarray,
    quiet: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The features `[batch, n, 14]` and spectra of Fpz-Cz, as a lead such as C4-M1 might have them.

    `quiet` `[batch, 1, bins]` is a low percentile of each night's spectra.
    """
    wavelets = bin_responses()[:, :WAVELETS]
    rise = np.log(spectra @ wavelets / (quiet @ wavelets))
    frontal = _frontal_excess(random, rise, stages)
    kept = spectra * np.exp(-frontal @ wavelets.T)
    background = quiet * _background(random, stages)
    added = (background + _rhythms(random, stages, quiet)).astype(np.float32)
    central = kept + added
    changed = replace_spectra(features, spectra, central)

    # Energy is spread more evenly in time once blinks are gone, or are drowned in steady activity.
    drowned = added @ wavelets / (central @ wavelets)
    steadied = np.maximum(drowned, 0.7 * np.minimum(frontal, 1))
    changed[..., LEVELS:] += steadied * (_STEADY_ENTROPY - changed[..., LEVELS:])
    # That must not leave the entropies steadier than those of any real epoch.
    noise = random.standard_normal(steadied.shape, np.float32)
    changed[..., LEVELS:] += np.sqrt(steadied) * _ENTROPY_SPREAD * noise
    return changed, central


def _ripples(random: np.random.Generator, rows: int) -> np.ndarray:
    return random.normal(size=(rows, 1, len(_KNOTS_HZ))) @ _SMOOTH_CURVES


def _frontal_excess(random: np.random.Generator, rise: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """`[batch, n, 5]`: how much lower each wavelet band is away from the forehead."""
    eyes = random.uniform(0.5, 1.15, len(rise))
    muscles = random.uniform(0.1, 1.1, len(rise))
    share = np.column_stack([eyes, eyes, eyes, muscles, muscles]).astype(np.float32)[:, None]
    is_local = random.random((*stages.shape, 1)) > 0.1  # a movement reaches every lead
    return np.maximum(rise, 0) * share * _FRONTAL_SHARE[stages] * is_local


def _background(random: np.random.Generator, stages: np.ndarray) -> np.ndarray:
    """What a distant reference adds in every stage, in quiet spectra: EEG, and sweat and breathing."""
    rows = (len(stages), 1, 1)
    epochs = (*stages.shape, 1)
    steady = random.uniform(0, 1, rows) * np.exp(0.5 * _ripples(random, len(stages)))
    slow = np.exp(random.normal(0, 1, rows) + random.normal(0, 1, epochs)) / (1 + (CENTRES_HZ / 0.4) ** 4)
    return steady * np.exp(random.normal(0, 0.2, epochs)) + slow


def _rhythms(random: np.random.Generator, stages: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Alpha, which defines relaxed wake and is weak at the forehead, and fast spindles."""
    rows = (len(stages), 1, 1)
    quiet_alpha = quiet[..., (CENTRES_HZ > 8) & (CENTRES_HZ < 13)].sum(axis=-1, keepdims=True)

    def peak(centre_hz: np.ndarray, width_hz: float) -> np.ndarray:
        shape = WIDTHS_HZ * np.exp(-0.5 * ((CENTRES_HZ - centre_hz) / width_hz) ** 2)
        return shape / shape.sum(axis=-1, keepdims=True)

    def power(by_stage: np.ndarray, typical: float) -> np.ndarray:
        """It varies by person, so that some have next to none, and by epoch, or it would be the label."""
        scatter = random.normal(0, 1, rows) + random.normal(0, 0.6, (*stages.shape, 1))
        return typical * quiet_alpha * by_stage[stages][..., None] * np.exp(scatter)

    alpha_hz = random.uniform(8, 11, rows)
    alpha = peak(alpha_hz, 1.2) + random.uniform(0, 0.3, rows) * peak(2 * alpha_hz, 3)
    spindles = peak(random.uniform(12.5, 14.5, rows), 0.8)
    return power(_ALPHA_SHARE, 2.0) * alpha + power(_FAST_SPINDLES, 0.25) * spindles
