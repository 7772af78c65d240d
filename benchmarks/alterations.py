"""What altering a recording changes in a bundled model's stages.

python -m benchmarks.alterations FOLDER    (EDF files, each beside a .txt hypnogram of the same name)
"""

import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import edfio
import numpy as np
from scipy import signal

from benchmarks.bundled_model import bundle_option, choose_unseen, predict_in_excerpts
from experiments.harness.reporting import Table, spell_score, terminal
from experiments.harness.running.flags import HELP, reading_options, run_command
from experiments.scoring.agreement import confusion_matrix, overall_scores
from hypnolab.staging.bundled import BundledModel
from hypnolab.staging.models import load_model
from preprocessing.errors import InputError
from preprocessing.features.band_levels import LEVELS
from preprocessing.nights.night import Night
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions
from preprocessing.stages import W

RATE_HZ = 256  # of the altered files, unless the alteration is the rate
DAY_EPOCHS = 22 * 120


@dataclasses.dataclass(frozen=True, kw_only=True)
class Alteration:
    gain: float = 1.0
    unit: str = "uV"
    rate_hz: int = RATE_HZ
    added_uv: float = 0.0  # the amplitude of a cosine at `added_hz`
    added_hz: float = 0.0
    band_hz: tuple[float, float] | None = None


ALTERATIONS = {
    "Gain × 0.1": Alteration(gain=0.1),
    "Gain × 0.5": Alteration(gain=0.5),
    "Gain × 2": Alteration(gain=2),
    "Gain × 10": Alteration(gain=10),
    "Reversed polarity": Alteration(gain=-1),
    "Saved in mV": Alteration(gain=1e-3, unit="mV"),
    "Millivolts labelled uV": Alteration(gain=1e-3),
    **{f"Sampled at {rate} Hz": Alteration(rate_hz=rate) for rate in (500, 100, 64, 50)},
    "50 Hz hum, 100 uV": Alteration(added_uv=100, added_hz=50),
    "60 Hz hum, 100 uV": Alteration(added_uv=100, added_hz=60),
    "50 Hz hum, 100 uV, sampled at 100 Hz": Alteration(added_uv=100, added_hz=50, rate_hz=100),
    "60 Hz hum, 100 uV, sampled at 100 Hz": Alteration(added_uv=100, added_hz=60, rate_hz=100),
    "Offset of 1,000 uV": Alteration(added_uv=1000),
    "Drift of 500 uV at 0.02 Hz": Alteration(added_uv=500, added_hz=0.02),
    "Filtered to 0.3–35 Hz": Alteration(band_hz=(0.3, 35)),
}


def write_altered(path: Path, night: Night, alteration: Alteration) -> None:
    """Save the night's epochs end to end, as a 16-bit EDF file."""
    eeg = night.epochs[:, 0].ravel().astype(np.float64)
    if alteration.band_hz:
        band_pass = signal.butter(2, alteration.band_hz, "band", fs=night.rate_hz, output="sos")
        eeg = signal.sosfilt(band_pass, eeg)
    eeg = signal.resample_poly(eeg, alteration.rate_hz, round(night.rate_hz), padtype="mean")
    phase = 2 * np.pi * alteration.added_hz * np.arange(len(eeg)) / alteration.rate_hz
    eeg = alteration.gain * (eeg + alteration.added_uv * np.cos(phase))
    limit = float(f"{1.1 * np.abs(eeg).max():.2g}")
    channel = edfio.EdfSignal(
        eeg,
        alteration.rate_hz,
        label="EEG",
        physical_dimension=alteration.unit,
        physical_range=(-limit, limit),
    )
    edfio.Edf([channel]).write(path)


def stage_altered(model: BundledModel, night: Night, alteration: Alteration) -> np.ndarray:
    """The stages of the altered night, after the same reading as a user's file gets."""
    with tempfile.TemporaryDirectory() as folder:
        write_altered(Path(folder) / "altered.edf", night, alteration)
        altered = read_night(Path(folder) / "altered.edf")
    return model.predict(dataclasses.replace(altered, index=night.index)).argmax(axis=1)


def stage_within_a_day(model: BundledModel, night: Night) -> np.ndarray:
    """The night's own wake epochs, repeated before and after it, make up 22 hours."""
    features = model.features.extract(night)
    added = np.flatnonzero(night.stages == W)
    if len(added):
        added = np.resize(added, max(DAY_EPOCHS - len(features), 0) // 2)
    steps = np.arange(len(added))
    index = np.concatenate([night.index[0] - len(added) + steps, night.index, night.index[-1] + 1 + steps])
    day = model.predict_features(np.vstack([features[added], features, features[added]]), index)
    return day[len(added) : len(added) + len(features)].argmax(axis=1)


def _restage(model: BundledModel, night: Night, wide: Night) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each alteration's name, with the stages before and after it. `wide` is the night at RATE_HZ."""
    whole = model.predict(night).argmax(axis=1)
    features = model.features.extract(night)
    for name, alteration in ALTERATIONS.items():
        yield name, whole, stage_altered(model, wide, alteration)
    yield "Inside 22 hours, the rest awake", whole, stage_within_a_day(model, night)

    def in_excerpts(minutes: int, gain: float = 1) -> np.ndarray:
        louder = features + np.float32(np.log(gain**2)) * (np.arange(features.shape[1]) < LEVELS)
        return predict_in_excerpts(model, louder, night.index, minutes).argmax(axis=1)

    for minutes in (180, 90, 30, 10):
        yield f"{minutes} minutes at a time", whole, in_excerpts(minutes)
    for gain in (0.5, 2, 10, 0.001):
        yield f"Gain × {gain}, 30 minutes at a time", in_excerpts(30), in_excerpts(30, gain)


@click.command(help=__doc__, context_settings=HELP)
@click.argument("folder", type=Path)
@bundle_option
@reading_options
def command(folder: Path, bundles: tuple[str, ...], options: ReadOptions) -> None:
    paths = [path for path in sorted(folder.glob("*.edf")) if path.with_suffix(".txt").exists()]
    if not paths:
        raise InputError(f"{folder} has no NAME.edf with a NAME.txt beside it. Give a folder of such pairs.")
    models = [load_model(bundle) for bundle in bundles]
    results: dict[str, list[tuple[float, np.ndarray]]] = {}
    for path in terminal.track(paths, "Altering the nights"):
        model = choose_unseen(models, path.stem)
        if model is None:
            raise InputError(f"Every model was trained on {path.stem}. Give one that was not, with --bundle.")
        night = read_night(path, path.with_suffix(".txt"), rate_hz=model.features.rate_hz, options=options)
        wide = read_night(path, path.with_suffix(".txt"), rate_hz=RATE_HZ, options=options)
        for name, before, after in _restage(model, night, wide):
            confusion = confusion_matrix(night.stages, after)
            results.setdefault(name, []).append((float(np.mean(before == after)), confusion))
    rows = []
    for name, nights in results.items():
        unchanged, confusions = zip(*nights, strict=True)
        kappa = overall_scores(np.sum(confusions, axis=0))["kappa"]
        rows.append([name, spell_score(min(unchanged)), spell_score(kappa, "kappa")])
    terminal.print_table(Table(["Recording", "Unchanged, worst night (%)", "Kappa"], rows))


if __name__ == "__main__":
    run_command(command)
