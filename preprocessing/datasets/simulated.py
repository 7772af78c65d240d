"""Seeded nights for demonstrations and tests. A score on them says nothing about real sleep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import soxr

from preprocessing._support.storage import atomic, write_text
from preprocessing.datasets.dataset import (
    Cache,
    Dataset,
    NightFeatures,
    NightOutline,
    NightSource,
    skip_cache,
)
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.alignment import Grid
from preprocessing.nights.night import Night
from preprocessing.stages import EPOCH_S, N1, N2, N3, REM, STAGES, W, stage_names

SUBJECTS = 6
EPOCHS = 300

_CHANNELS = {
    "eeg": "EEG Fpz-Cz",
    "eeg2": "EEG Pz-Oz",
    "eog": "EOG E1-M2",
    "eog2": "EOG E2-M2",
    "emg": "EMG chin",
}
_NOTE = "The nights are simulated: scores on them say nothing about real sleep."
_START = datetime(2020, 1, 1, 23)
_RANGE_UV = 1000

_RATE_HZ = 100
_SAMPLES = EPOCH_S * _RATE_HZ
_HZ = np.fft.rfftfreq(_SAMPLES, 1 / _RATE_HZ)
_CYCLE = ((W, 0.07), (N1, 0.09), (N2, 0.26), (N3, 0.2), (N2, 0.16), (REM, 0.22))
_CYCLE_EPOCHS = 130
_LOOK_ALIKES = {W: (N1, REM), N1: (W, N2, REM), N2: (N1, N3), N3: (N2,), REM: (N1, N2)}
# What each stage is like, as W, N1, N2, N3, REM: amplitudes in uV, and events an epoch.
_TRAITS = {
    "slow_waves": (6, 8, 15, 38, 8),
    "theta": (4, 8, 8, 9, 9),
    "alpha": (11, 4.5, 3, 3, 3),
    "beta": (6, 3.6, 2.4, 1.7, 2.6),
    "spindles": (0.02, 0.15, 2.5, 0.8, 0.05),
    "k_complexes": (0.02, 0.1, 1.0, 0.6, 0.02),
    "saccades": (5, 0.4, 0.05, 0.02, 6),
    "rolling_eyes": (12, 30, 6, 4, 8),
    "muscle": (18, 9, 6, 5, 2),
}

Traits = dict[str, np.ndarray]


def simulate_night(
    subject: int = 0,
    *,
    night: int = 0,
    epochs: int = EPOCHS,
    rate_hz: float = 100.0,
    signals: Sequence[str] = ("eeg",),
    seed: int = 0,
) -> Night:
    """One night. Its stages and each of its signals are the same whatever rate and signals are asked for."""

    def stream(number: int) -> np.random.Generator:
        return np.random.default_rng([seed, subject, night + 1, number])

    stages = _draw_stages(epochs, stream(0))
    traits = _draw_traits(stages, np.random.default_rng([seed, subject]), stream(1))
    eeg = cache(lambda: _draw_eeg(traits, stream(2)))
    gaze = cache(lambda: _draw_gaze(traits, stream(3)))
    draw: dict[str, Callable[[], np.ndarray]] = {
        "eeg": eeg,
        "eeg2": lambda: 0.4 * eeg() + 0.6 * _draw_eeg(traits, stream(5)),
        "eog": lambda: 0.3 * eeg() + gaze(),
        "eog2": lambda: 0.3 * eeg() - gaze(),
        "emg": lambda: _draw_emg(traits, stream(4)),
    }
    roles = _find_roles(signals)
    samples = np.empty((epochs, len(roles), round(EPOCH_S * rate_hz)), np.float32)
    for column, role in enumerate(roles):
        signal = draw[role]().reshape(-1)
        if rate_hz != _RATE_HZ:
            signal = soxr.resample(signal, _RATE_HZ, rate_hz)
        samples[:, column] = signal.reshape(epochs, -1)
    stage_4 = stages == N3
    if stage_4.any():  # the deeper half of N3
        stage_4 &= traits["slow_waves"] > np.median(traits["slow_waves"][stage_4])
    return Night(
        name=_name_night(subject, night),
        subject=_name_subject(subject),
        epochs=samples,
        rate_hz=rate_hz,
        signals=tuple(signals),
        roles=tuple("eeg" if role == "eeg2" else role for role in roles),
        channels=tuple(_CHANNELS[role] for role in roles),
        source_rates_hz=(float(_RATE_HZ),) * len(signals),
        stages=stages,
        stage_4=stage_4,
        index=np.arange(epochs, dtype=np.int64),
        grid_epochs=epochs,
        start=_START,
        notes=(_NOTE,),
    )


def write_simulated_nights(
    folder: Path | str,
    *,
    subjects: int = SUBJECTS,
    nights: int = 1,
    epochs: int = EPOCHS,
    rate_hz: float = 100.0,
    signals: Sequence[str] = ("eeg", "eog", "eog2", "emg"),
    seed: int = 0,
) -> list[Path]:
    """Write simulated nights as EDF files, each beside a text file of its stages.

    Args:
        folder: Where to write them. It is made if it is missing.
        subjects: The number of subjects.
        nights: The number of nights of each subject.
        epochs: The length of each night, in 30 s epochs.
        rate_hz: The sampling rate of every signal.
        signals: Any of `"eeg"` (Fpz-Cz), `"Pz-Oz"`, `"eog"`, `"eog2"` and `"emg"`.
        seed: The same seed gives the same nights.

    Returns:
        The paths of the EDF files.

    Example:
        >>> [path.name for path in write_simulated_nights("toy", subjects=2, epochs=10)]
        ['sim00-night1.edf', 'sim01-night1.edf']
    """
    paths = []
    for subject, number in np.ndindex(subjects, nights):
        night = simulate_night(
            subject, night=number, epochs=epochs, rate_hz=rate_hz, signals=signals, seed=seed
        )
        paths.append(Path(folder) / f"{night.name}.edf")
        _write_edf(paths[-1], night)
        write_text(paths[-1].with_suffix(".txt"), "\n".join(stage_names(night.stages)) + "\n")
    return paths


@dataclass(frozen=True, kw_only=True)
class SimulatedNight(NightSource):
    number: int

    def checksums(self) -> dict[str, str]:
        return {}

    def identity(self) -> Any:
        return {"simulated": 1, "subject": self.number, "trim": self.trim}

    def read_grid(self) -> Grid:
        night = simulate_night(self.number, signals=())
        return Grid(onset_s=0.0, stages=night.stages, stage_4=night.stage_4)

    def has_signal(self, signal: str) -> bool:
        return _find_role(signal) is not None

    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        channels = tuple(_CHANNELS[role] for role in _find_roles(signals))
        return NightOutline(stages=self._simulate(()).stages, channels=channels, origin="simulated")

    def extract(self, extractor: Extractor, cache: Cache = skip_cache) -> NightFeatures:
        return cache(self.identity(), partial(self._compute, extractor))

    def _compute(self, extractor: Extractor) -> NightFeatures:
        signals = (*extractor.signals, *filter(self.has_signal, extractor.optional_signals))
        return NightFeatures.from_night(self._simulate(signals, extractor.rate_hz), extractor)

    def _simulate(self, signals: tuple[str, ...], rate_hz: float = 100.0) -> Night:
        night = simulate_night(self.number, rate_hz=rate_hz, signals=signals)
        kept = trim_night(self.name, night.index, night.stages, self.trim, in_bed=(0, EPOCHS))
        per_epoch = {name: getattr(night, name)[kept] for name in ("epochs", "stages", "stage_4", "index")}
        return replace(night, name=self.name, subject=self.subject, **per_epoch)


def open_simulated(trim: str) -> Dataset:
    nights = tuple(
        SimulatedNight(name=_name_night(number, 0), subject=_name_subject(number), number=number, trim=trim)
        for number in range(SUBJECTS)
    )
    return Dataset(name="simulated", origin="simulated", trim=trim, nights=nights, notes=(_NOTE,))


def _find_role(signal: str) -> str | None:
    """From a role or a channel's name, with or without the kind before it."""
    for role, label in _CHANNELS.items():
        if signal.strip().lower() in (role, label.lower(), label.lower().split()[1]):
            return role
    return None


def _find_roles(signals: Sequence[str]) -> list[str]:
    roles: list[str] = []
    for signal in signals:
        role = _find_role(signal)
        if role is None:
            choices = ", ".join(f"{role} ({label})" for role, label in _CHANNELS.items())
            raise InputError(f'Simulated nights have no signal "{signal}". They have: {choices}.')
        if role in roles:
            raise InputError(f'signals asks for the channel "{_CHANNELS[role]}" twice. Name it once.')
        roles.append(role)
    return roles


def _name_subject(subject: int) -> str:
    return f"sim{subject:02}"


def _name_night(subject: int, night: int) -> str:
    return f"{_name_subject(subject)}-night{night + 1}"


def _write_edf(path: Path, night: Night) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(
            samples.reshape(-1).clip(-_RANGE_UV, _RANGE_UV).astype(np.float64),
            night.rate_hz,
            label=label,
            transducer_type="SIMULATED: no person was recorded",
            physical_dimension="uV",
            physical_range=(-_RANGE_UV, _RANGE_UV),
        )
        for label, samples in zip(night.channels, night.epochs.transpose(1, 0, 2), strict=True)
    ]
    recording = edfio.Recording(startdate=_START.date())
    with atomic(path) as temporary:
        edfio.Edf(signals, recording=recording, starttime=_START.time(), annotations=()).write(temporary)


def _draw_stages(epochs: int, rng: np.random.Generator) -> np.ndarray:
    """Cycles with less N3 and more REM as the night goes on. All five stages occur from 10 epochs on."""
    cycles = max(1, round(epochs / _CYCLE_EPOCHS))
    bouts = np.array([stage for _ in range(cycles) for stage, _ in _CYCLE] + [W])
    lateness = np.linspace(-1, 1, len(bouts))
    usual_shares = np.array([share for _, share in _CYCLE] * cycles + [0.06])
    weights = usual_shares * rng.lognormal(0, 0.25, len(bouts))
    weights *= np.exp(0.5 * lateness * ((bouts == REM) * 1.0 - (bouts == N3)))
    weights[0] *= 2
    lengths = 1 + rng.multinomial(max(0, epochs - len(bouts)), weights / weights.sum())
    stages = np.repeat(bouts, lengths)[:epochs].astype(np.int8)
    for arousal in rng.integers(0, epochs, epochs // 70):
        stages[arousal : arousal + 2] = (W, N1)[: epochs - arousal]
    return stages


def _draw_traits(stages: np.ndarray, person: np.random.Generator, rng: np.random.Generator) -> Traits:
    """Each trait `[n]`. An epoch leans towards a stage that it is confused with, at times past half way."""
    look_alikes = [rng.choice(_LOOK_ALIKES[stage]) for stage in stages]
    lean = rng.beta(1.0, 3.5, len(stages))
    gain = person.lognormal(0, 0.15)
    traits = {}
    for name, by_stage in _TRAITS.items():
        level = np.log(by_stage) + person.normal(0, 0.15) + person.normal(0, 0.08, len(STAGES))
        blend = (1 - lean) * level[stages] + lean * level[look_alikes]
        traits[name] = gain * np.exp(blend + rng.normal(0, 0.18, len(stages)))
    traits["alpha_hz"] = person.uniform(9, 11, 1)
    traits["spindle_hz"] = person.uniform(12.3, 14.3, 1)
    return traits


def _draw_eeg(traits: Traits, rng: np.random.Generator) -> np.ndarray:
    peaks = {
        "slow_waves": (1, 1),
        "theta": (5.5, 1.5),
        "alpha": (traits["alpha_hz"][0], 0.8),
        "beta": (22, 8),
    }
    power = 36 * _normalise(1 / (1 + _HZ) ** 1.5)
    for name, (centre_hz, width_hz) in peaks.items():
        power = power + np.outer(traits[name] ** 2, _peak(centre_hz, width_hz))
    eeg = _draw_noise(power, rng)
    time_s = np.arange(-100, 100) / _RATE_HZ
    spindle = np.sin(2 * np.pi * traits["spindle_hz"] * time_s) * np.exp(-((time_s / 0.35) ** 2))
    _add_events(eeg, 24 * spindle, traits["spindles"], rng)
    _add_events(eeg, 600 * time_s * np.exp(-((time_s / 0.28) ** 2)), traits["k_complexes"], rng)
    return eeg


def _draw_gaze(traits: Traits, rng: np.random.Generator) -> np.ndarray:
    """Eye movements, which the two EOGs see with opposite signs."""
    gaze = _draw_noise(np.outer(traits["rolling_eyes"] ** 2, _peak(0.3, 0.15)), rng)
    time_s = np.arange(200) / _RATE_HZ
    saccade = 110 * (1 - np.exp(-time_s / 0.04)) * np.exp(-time_s / 0.4)
    for sign in (1, -1):
        _add_events(gaze, sign * saccade, traits["saccades"] / 2, rng)
    return gaze


def _draw_emg(traits: Traits, rng: np.random.Generator) -> np.ndarray:
    return _draw_noise(np.outer(traits["muscle"] ** 2, _peak(30, 10)), rng)


def _normalise(power: np.ndarray) -> np.ndarray:
    power = power * (_HZ > 0.1)
    return power / power.sum()


def _peak(centre_hz: float, width_hz: float) -> np.ndarray:
    return _normalise(np.exp(-0.5 * ((_HZ - centre_hz) / width_hz) ** 2) + 1e-6)


def _draw_noise(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gaussian epochs `[n, samples]` with the variance `power` `[n, frequencies]` at each frequency."""
    spectrum = rng.standard_normal((len(power), 2 * len(_HZ)), np.float32).view(np.complex64)
    spectrum *= np.sqrt(power, dtype=np.float32) * (_SAMPLES / 2)
    return np.fft.irfft(spectrum, _SAMPLES)


def _add_events(epochs: np.ndarray, shape: np.ndarray, rates: np.ndarray, rng: np.random.Generator) -> None:
    rows = np.repeat(np.arange(len(epochs)), rng.poisson(rates))
    starts = rng.integers(0, _SAMPLES - len(shape), len(rows))
    for row, start, size in zip(rows, starts, rng.lognormal(0, 0.25, len(rows)), strict=True):
        epochs[row, start : start + len(shape)] += size * shape
