"""YASA's stager as one of our models. It is called through `yasa.SleepStaging`, its public interface."""

import importlib.metadata
import importlib.util
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S, STAGES, find_stretches

NAME = "yasa"
CREDIT = (
    "YASA: Vallat and Walker, An open-source, high-performance tool for automated sleep staging, "
    "eLife 10, 2021, doi:10.7554/eLife.70092"
)

_OLDEST_VERSION = (0, 7)  # the first whose prediction holds its probabilities
_COLUMNS = ["WAKE", "N1", "N2", "N3", "REM"]
_REFUSED_RATE_HZ = 80  # and below
_LOWEST_OPTIONAL_RATE_HZ = 50  # YASA reads the EOG and the EMG up to 30 Hz
_HIGHEST_KEPT_RATE_HZ = 512  # a faster signal would fill the memory
_RELIABLE_MIN = 5
_WHOLE_NIGHT_MIN = 240
_FLAT_SHARE = 1e-3  # of a lively epoch's standard deviation


@dataclass(frozen=True, kw_only=True)
class YasaProbabilities(Extractor):
    """`[n, 5]`. As features, YASA's probabilities are cached like any others."""

    name = "yasa"
    optional_signals = ("eog", "emg")
    yasa_version: str

    def extract(self, night: Night) -> np.ndarray:
        return _stage_span(night, range(night.index[0], night.index[-1] + 1))

    def remarks(self, night: Night) -> tuple[str, ...]:
        remarks = [
            f'"{label}" is sampled at {rate_hz:g} Hz, which is too slow for YASA, and was left out.'
            for label, rate_hz in zip(night.channels, night.source_rates_hz, strict=True)
            if rate_hz < _LOWEST_OPTIONAL_RATE_HZ
        ]
        minutes = len(night.index) * EPOCH_S / 60
        if minutes < _RELIABLE_MIN:
            remarks.append(f"YASA is unreliable on less than {_RELIABLE_MIN} min of signal.")
        elif minutes < _WHOLE_NIGHT_MIN:
            remarks.append(
                f"YASA learned from whole nights only, and is given less than {_WHOLE_NIGHT_MIN // 60} h. "
                "Its authors advise checking every epoch of a nap."
            )
        return tuple(remarks)


class YasaModel:
    """Has the members of `StagingModel`: `features`, `description`, `predict` and `predict_features`."""

    def __init__(self) -> None:
        version = _find_version()
        self.features = YasaProbabilities(yasa_version=version)
        self.description: dict[str, Any] = {
            "name": f"yasa-{version}",
            "version": version,
            "credit": CREDIT,
            "any_channel": True,
            "preferred_channels": ["C4-M1", "C3-M2", "C4-Fpz", "C3-Fpz"],  # as YASA's manual advises
            "data": {"name": "National Sleep Research Resource", "origin": "real"},
            "trained_on": [{"data": "National Sleep Research Resource", "subjects": [], "checksums": []}],
            "stages": list(STAGES),
            "epoch_s": EPOCH_S,
        }

    def predict(self, night: Night) -> np.ndarray:
        """Probabilities `[n, 5]`. YASA reads the time of night, so the whole recording is laid out."""
        return _stage_span(night, range(max(night.grid_epochs, night.index[-1] + 1)))

    def predict_features(self, features: np.ndarray, index: np.ndarray) -> np.ndarray:
        return np.array(features)


def choose_rate_hz(source_rates_hz: Sequence[float]) -> float:
    """The rate at which MNE would hand these signals to YASA, so that YASA does its own resampling."""
    rate_hz = max(source_rates_hz)
    if _REFUSED_RATE_HZ < rate_hz <= _HIGHEST_KEPT_RATE_HZ and float(EPOCH_S * rate_hz).is_integer():
        return rate_hz
    return YasaProbabilities.rate_hz


def list_read_signals(night: Night) -> list[int]:
    """The places of the signals that YASA gets. Sleep-EDF's EMG, for one, is an envelope at 1 Hz."""
    return [at for at, rate_hz in enumerate(night.source_rates_hz) if rate_hz >= _LOWEST_OPTIONAL_RATE_HZ]


def _find_version() -> str:
    remedy = 'In hypnolab\'s folder, install the extra with: pip install ".[yasa]"'
    if not all(importlib.util.find_spec(package) for package in ("yasa", "mne", "lightgbm", "antropy")):
        raise InputError(f"The model yasa needs YASA, which is not installed. {remedy}")
    version = importlib.metadata.version("yasa")
    if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST_VERSION:
        raise InputError(f"The model yasa needs a newer YASA than {version}. {remedy}")
    return version


def _stage_span(night: Night, span: range) -> np.ndarray:
    """Where the EOG or the EMG is flat, YASA's classifier for the remaining signals takes over."""
    if night.source_rates_hz[0] <= _REFUSED_RATE_HZ:
        raise InputError(
            f'"{night.channels[0]}" of {night.name} is sampled at {night.source_rates_hz[0]:g} Hz, and YASA '
            f"needs more than {_REFUSED_RATE_HZ} Hz. Choose another channel, or use --model bundled."
        )
    is_live = np.zeros(night.epochs.shape[:2], bool)
    is_live[:, 0] = True
    for place in list_read_signals(night)[1:]:
        is_live[:, place] = _find_live_epochs(night.epochs[:, place])

    probabilities = np.zeros((len(night.index), len(STAGES)), np.float32)
    for signals in np.unique(is_live, axis=0):
        has_them = is_live[:, signals].all(axis=1)
        part = replace(night, epochs=night.epochs[np.ix_(has_them, signals)], index=night.index[has_them])
        roles = [role for role, is_read in zip(night.signals, signals, strict=True) if is_read]
        staged = _call_yasa(_lay_out(part, span), roles, night.rate_hz)
        has_only_them = (is_live == signals).all(axis=1)
        probabilities[has_only_them] = staged[night.index[has_only_them] - span.start]
    return probabilities


def _find_live_epochs(epochs: np.ndarray) -> np.ndarray:
    margin = epochs.shape[1] // 10  # resampling rings into a flat epoch from its neighbours
    spread = epochs[:, margin:-margin].std(axis=1)
    return spread > _FLAT_SHARE * np.percentile(spread, 95)


def _lay_out(night: Night, span: range) -> np.ndarray:
    """Unbroken samples `[signals, time]` for the epochs of `span`.

    YASA knows no gaps. Closing one would move the time of night, and zeros would skew the scale that YASA
    takes from the whole night. So each half of a gap is filled with the mirror image of the signal beside it.
    """
    epochs = night.epochs
    laid_out = np.empty((epochs.shape[1], len(span), epochs.shape[2]))
    laid_out[:, night.index - span.start] = epochs.swapaxes(0, 1)
    samples = laid_out.reshape(epochs.shape[1], -1)
    joined = epochs.swapaxes(0, 1).reshape(epochs.shape[1], -1)
    size = epochs.shape[2]

    missing = np.setdiff1d(span, night.index)
    for gap in (missing[part] for part in find_stretches(missing) if len(missing)):
        cut = size * int(np.searchsorted(night.index, gap[0]))
        first = size * (gap[0] - span.start)
        stop = first + size * len(gap)
        if cut == 0:
            middle = first
        elif cut == joined.shape[1]:
            middle = stop
        else:
            middle = (first + stop) // 2
        samples[:, first:middle] = _mirror(joined, cut - 1 - np.arange(middle - first))
        samples[:, middle:stop] = _mirror(joined, cut + np.arange(stop - middle)[::-1])
    return samples


def _mirror(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The samples at these places. A place beyond an end is reflected back."""
    period = 2 * samples.shape[1]
    places = places % period
    return samples[:, np.minimum(places, period - 1 - places)]


def _call_yasa(microvolts: np.ndarray, roles: list[str], rate_hz: float) -> np.ndarray:
    with _quiet():
        try:
            import lightgbm  # noqa: F401  (YASA would load it only when it predicts)
            import mne
            import yasa
        except (ImportError, OSError) as error:
            raise InputError(
                f"YASA is installed but cannot start: {error}. Its LightGBM needs the OpenMP library, "
                "which is "
                "libgomp1 on Debian and Ubuntu, and libomp in Homebrew. Install that, or use --model bundled."
            ) from error

        info = mne.create_info(roles, rate_hz, roles, verbose="error")
        microvolts *= 1e-6
        raw = mne.io.RawArray(microvolts, info, verbose="error")
        names = {f"{role}_name": role for role in roles}
        with mne.use_log_level("error"):
            hypnogram = yasa.SleepStaging(raw, **names).predict()
    return hypnogram.proba[_COLUMNS].to_numpy()


@contextmanager
def _quiet() -> Iterator[None]:
    """YASA logs what `remarks` says, and scikit-learn warns of its classifiers' age at every call."""
    logger = logging.getLogger("yasa")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = was_disabled
