"""The 28 features a second of Längkvist, Karlsson and Loutfi (2012), from the EEG, EOG and EMG."""

from dataclasses import dataclass

import numpy as np

from preprocessing.errors import InputError
from preprocessing.features.band_summary import RATE_HZ as SUMMARY_RATE_HZ
from preprocessing.features.band_summary import summarise_bands
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S, find_stretches

SEGMENT_SAMPLES = 64
BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 20), "gamma": (20, 32)}
FEATURE_NAMES = (
    *(f"{signal}_{band}" for signal in ("eeg", "eog", "emg") for band in BANDS_HZ),
    "emg_median",
    "eog_correlation",
    *(f"{signal}_kurtosis" for signal in ("eeg", "eog", "emg")),
    "eog_std",
    *(f"{signal}_entropy" for signal in ("eeg", "eog", "emg")),
    *(f"{signal}_spectral_mean" for signal in ("eeg", "eog", "emg")),
    "eeg_fractal_exponent",
)

_BINS_PER_HZ = 20  # zero padding to 20 s
_BAND_EDGES = np.array([0.5, *(high for _, high in BANDS_HZ.values())])
_EDGE_BINS = np.round(_BAND_EDGES * _BINS_PER_HZ).astype(int)
_HISTOGRAM_BINS = 8

_FILTER_RATE_HZ = 128.0
_HIGH_PASS_HZ = {"eeg": 0.3, "eog": 0.3, "eog2": 0.3, "emg": 10.0}
_NOTCH_QUALITY = 35
_BLOCK_SEGMENTS = 512  # keeps the padded spectra in the processor's cache
_EMG_WAVEFORM_FEATURES = tuple(
    name for name in FEATURE_NAMES if name.startswith("emg_") and name != "emg_median"
)


def measure_segments(
    *, eeg: np.ndarray, eog: np.ndarray, eog2: np.ndarray, emg: np.ndarray, shifted_slope: bool = False
) -> dict[str, np.ndarray]:
    """Each measure by name, before any transform. What a flat segment leaves undefined is NaN.

    With `shifted_slope`, feature 28 pairs each frequency with the power 0.5 Hz below it.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = {
            "emg_median": np.median(np.abs(emg), axis=1),
            "eog_correlation": _correlation(eog, eog2),
            "eog_std": eog.std(axis=1, ddof=1),
        }
        for signal, segments in {"eeg": eeg, "eog": eog, "emg": emg}.items():
            power = _power(segments)
            bands = np.add.reduceat(power, _EDGE_BINS[:-1], axis=1)
            relative = bands / bands.sum(axis=1, keepdims=True)
            measures |= {f"{signal}_{band}": relative[:, column] for column, band in enumerate(BANDS_HZ)}
            measures[f"{signal}_kurtosis"] = _kurtosis(segments)
            measures[f"{signal}_entropy"] = _entropy(segments)
            # Not a centroid: Längkvist weights each band by its width.
            measures[f"{signal}_spectral_mean"] = relative @ np.diff(_BAND_EDGES) / np.ptp(_BAND_EDGES)
            if signal == "eeg":
                fitted = power[:, : -_EDGE_BINS[0]] if shifted_slope else power[:, _EDGE_BINS[0] :]
                measures["eeg_fractal_exponent"] = _log_log_slope(fitted)
    return measures


def _power(segments: np.ndarray) -> np.ndarray:
    """Squared FFT magnitude for 0 <= f < 32 Hz, with no window and no detrending."""
    spectrum = np.fft.rfft(segments, SEGMENT_SAMPLES * _BINS_PER_HZ)[:, : _EDGE_BINS[-1]]
    return spectrum.real**2 + spectrum.imag**2


def _log_log_slope(power: np.ndarray) -> np.ndarray:
    log_frequency = np.log(np.arange(_EDGE_BINS[0], _EDGE_BINS[-1]) / _BINS_PER_HZ)
    centred = log_frequency - log_frequency.mean()
    return np.log(power) @ centred / (centred @ centred)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """At zero lag, without removing the means."""
    return (first * second).sum(axis=1) / np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))


def _kurtosis(segments: np.ndarray) -> np.ndarray:
    """Biased, and 3 for a Gaussian."""
    squares = (segments - segments.mean(axis=1, keepdims=True)) ** 2
    return (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2


def _entropy(segments: np.ndarray) -> np.ndarray:
    """In nats, of a histogram between each segment's own extremes."""
    position = (segments - segments.min(axis=1, keepdims=True)) / np.ptp(segments, axis=1, keepdims=True)
    bins = np.minimum(np.nan_to_num(position) * _HISTOGRAM_BINS, _HISTOGRAM_BINS - 1).astype(np.int8)
    shares = np.stack([(bins == number).mean(axis=1) for number in range(_HISTOGRAM_BINS)])
    return -np.nansum(shares * np.log(shares), axis=0)


@dataclass(frozen=True, kw_only=True)
class LangkvistFeatures(Extractor):
    """`[n, 30, 28]`, in the order of FEATURE_NAMES, scaled within the night to about 0..1.

    A feature that the night's channels cannot give is 0.5 throughout, and `remarks` names it.
    Two fields give the values of Längkvist's own code: `shifted_slope` its feature 28, and `eog_unit_uv`
    the unit of feature 21, log(1 + the EOG's deviation), which alone depends on the unit.
    """

    name = "langkvist"
    signals = ("eeg", "eog", "emg")
    optional_signals = ("eog2",)
    only_rate_hz = _FILTER_RATE_HZ
    rate_hz: float = _FILTER_RATE_HZ
    mains_hz: float = 50.0
    eog_unit_uv: float = 1.0
    shifted_slope: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mains_hz not in (50, 60):
            raise InputError(f"The mains frequency must be 50 or 60 Hz, not {self.mains_hz}.")

    def extract(self, night: Night) -> np.ndarray:
        features = scale_within_night(_transform(self.measure(night)))
        return features.reshape(-1, EPOCH_S, len(FEATURE_NAMES))

    def measure(self, night: Night) -> dict[str, np.ndarray]:
        """Each feature by name, a value a second, before transforms and scaling; NaN where undefined."""
        missing = [signal.upper() for signal in self.signals if signal not in night.signals]
        if missing:
            raise InputError(
                f"{night.name} has no {' or '.join(missing)}, and Längkvist's features need EEG, EOG and "
                f"EMG. It has: {', '.join(night.channels)}. Name them with --channel, --eog and --emg."
            )
        segments = {signal: self._segments(night, signal) for signal in night.signals}
        segments.setdefault("eog2", np.zeros_like(segments["eog"]))
        blocks = []
        for start in range(0, len(segments["eeg"]), _BLOCK_SEGMENTS):
            part = {signal: values[start : start + _BLOCK_SEGMENTS] for signal, values in segments.items()}
            blocks.append(measure_segments(**part, shifted_slope=self.shifted_slope))
        measures = {name: np.concatenate([block[name] for block in blocks]) for name in FEATURE_NAMES}
        measures["eog_std"] /= self.eog_unit_uv
        if _emg_is_envelope(night):
            for name in _EMG_WAVEFORM_FEATURES:
                measures[name][:] = np.nan
        return measures

    def remarks(self, night: Night) -> tuple[str, ...]:
        remarks = []
        if "eog2" not in night.signals:
            remarks.append(
                f"With one EOG, {_numbered('eog_correlation')} cannot be had: it is held constant."
            )
        for signal, channel, rate_hz in zip(
            night.signals, night.channels, night.source_rates_hz, strict=True
        ):
            if signal == "emg" and _emg_is_envelope(night):
                remarks.append(
                    f'"{channel}" is sampled at {rate_hz:g} Hz, so it is read as an envelope and gives only '
                    f"{_numbered('emg_median')}. These cannot be had, and are held constant: "
                    f"{', '.join(map(_numbered, _EMG_WAVEFORM_FEATURES))}."
                )
            elif rate_hz < SEGMENT_SAMPLES and signal != "eog2":
                remarks.append(
                    f'"{channel}" is sampled at {rate_hz:g} Hz, so its band powers lack '
                    f"{rate_hz / 2:g} to 32 Hz."
                )
        return tuple(remarks)

    def _segments(self, night: Night, signal: str) -> np.ndarray:
        """One signal, filtered forward and backward between gaps, as `[seconds, 64]`."""
        from scipy.signal import butter, filtfilt, iirnotch

        epochs = night.epochs[:, night.signals.index(signal)].astype(np.float64)
        if not (signal == "emg" and _emg_is_envelope(night)):
            notch = iirnotch(self.mains_hz, _NOTCH_QUALITY, fs=self.rate_hz)
            high_pass = butter(2, _HIGH_PASS_HZ[signal], "highpass", fs=self.rate_hz)
            for unbroken in find_stretches(night.index):
                filtered = filtfilt(*high_pass, filtfilt(*notch, epochs[unbroken].ravel()))
                epochs[unbroken] = filtered.reshape(-1, epochs.shape[1])
        # As in Längkvist's code, no low-pass comes first: 32 to 64 Hz folds into the bands.
        return epochs[:, ::2].reshape(-1, SEGMENT_SAMPLES)


def scale_within_night(values: np.ndarray) -> np.ndarray:
    """Give each column of `[segments, features]` a mean of 0.5 and a range of 1; NaN and infinity count as 0.

    Längkvist z-scores first, which the division by the range undoes.
    """
    values = np.where(np.isfinite(values), values, 0.0)
    spread = np.ptp(values, axis=0)
    return ((values - values.mean(axis=0)) / np.where(spread > 0, spread, 1) + 0.5).astype(np.float32)


def _transform(measures: dict[str, np.ndarray]) -> np.ndarray:
    """Bring skewed measures nearer to a normal distribution.

    Längkvist also divides emg_median by its median over the night, which the scaling undoes.
    """
    columns = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, values in measures.items():
            if name in ("eeg_delta", "eeg_theta"):
                values = np.arcsin(np.sqrt(values))
            elif name in ("eeg_alpha", "eeg_beta", "eeg_gamma"):
                values = np.log10(values / (1 - values))
            elif name.endswith(("_kurtosis", "_std", "_entropy")):
                values = np.log10(1 + values)
            columns.append(values)
    return np.stack(columns, axis=1)


def _emg_is_envelope(night: Night) -> bool:
    """Whether the EMG is so slow that the high-pass would leave nothing of it."""
    return night.source_rates_hz[night.signals.index("emg")] <= 2 * _HIGH_PASS_HZ["emg"]


def _numbered(name: str) -> str:
    return f"feature {FEATURE_NAMES.index(name) + 1} ({name})"


@dataclass(frozen=True, kw_only=True)
class ScaledBandSummaries(Extractor):
    """`[n, 1, 18]`: each epoch is one segment, scaled within the night as Längkvist's features are."""

    name = "scaled-band-summaries"
    only_rate_hz = SUMMARY_RATE_HZ

    def extract(self, night: Night) -> np.ndarray:
        return self.from_summaries(summarise_bands(night.epochs[:, 0]))

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        energies, entropies, shares, edge_hz = np.split(summaries.astype(np.float64), [6, 12, 17], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = [np.log(energies), entropies, np.log(shares / (1 - shares)), np.log(edge_hz)]
        return scale_within_night(np.hstack(columns))[:, None]
