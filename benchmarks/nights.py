"""Whole nights: reading one against MNE and SciPy, and staging one against YASA."""

import contextlib
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import edfio
import numpy as np

import hypnolab
from benchmarks.peers import peer_python, peer_worker
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.features.spectrogram import POWER_FLOOR, THREADS, Spectrogram
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions

Contenders = Iterator[tuple[Callable[[], object], Callable[[], object]]]
SLEEP_EDF_RATES_HZ = {
    "EEG Fpz-Cz": 100,
    "EEG Pz-Oz": 100,
    "EOG horizontal": 100,
    "Resp oro-nasal": 1,
    "EMG submental": 1,
    "Temp rectal": 1,
    "Event marker": 1,
}
YASA_REQUIREMENTS = ["yasa==0.8.1"]
YASA = """
import sys, mne, yasa
raw = mne.io.read_raw_edf(sys.argv[1], include=["EEG Fpz-Cz"], preload=True)
yasa.SleepStaging(raw, eeg_name="EEG Fpz-Cz").predict().proba.to_csv(sys.argv[2])
"""


@contextlib.contextmanager
def prepare_night(hours: float = 22) -> Contenders:
    """A file in Sleep-EDF's layout, to spectrograms in dB.

    Both read the one channel only, and compute the same values in float32 on the same number of threads.
    """
    import mne
    import scipy.signal

    window = np.hamming(200).astype(np.float32)

    def transform(epochs: np.ndarray) -> np.ndarray:
        centred = epochs - epochs.mean(axis=1, keepdims=True)
        _, _, spectra = scipy.signal.spectrogram(
            centred, 100, window, noverlap=100, nfft=256, detrend=False, scaling="spectrum", mode="magnitude"
        )
        return 10 * np.log10((spectra * window.sum()) ** 2 + POWER_FLOOR).transpose(0, 2, 1)

    def baseline() -> np.ndarray:
        raw = mne.io.read_raw_edf(path, include=["EEG Fpz-Cz"], verbose="error")
        edges = 3000 * np.linspace(0, raw.n_times // 3000, THREADS + 1, dtype=int)

        def read_and_transform(start: int, stop: int) -> np.ndarray:
            samples = raw.get_data(start=start, stop=stop, units="uV")
            return transform(samples.astype(np.float32).reshape(-1, 3000))

        with ThreadPoolExecutor(THREADS) as pool:
            return np.concatenate(list(pool.map(read_and_transform, edges[:-1], edges[1:])))

    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(
            rng.normal(0, 30, round(hours * 3600) * rate), rate, label=label, physical_dimension="uV"
        )
        for label, rate in SLEEP_EDF_RATES_HZ.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "night.edf"
        options = ReadOptions(channel="Fpz-Cz")
        edfio.Edf(signals, data_record_duration=30).write(path)
        yield baseline, lambda: Spectrogram().extract(read_night(path, options=options))


@contextlib.contextmanager
def stage_night() -> Contenders:
    """Whole processes on a simulated 8 h night at 200 Hz. YASA writes a table; we write the report too."""
    yasa = peer_python(YASA_REQUIREMENTS)
    calls = itertools.count()

    def call(*line: str | Path) -> None:
        subprocess.run(line, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        (night,) = write_simulated_nights(folder, subjects=1, epochs=960, rate_hz=200)
        yield (
            lambda: call(yasa, "-c", YASA, night, f"{folder}/yasa.csv"),
            lambda: call(
                sys.executable, "-m", "hypnolab", "stage", night, "--out", f"{folder}/{next(calls)}"
            ),
        )


@contextlib.contextmanager
def stage_warm() -> Contenders:
    """The same night and the same outputs, in processes that have staged a night before."""
    calls = itertools.count()
    with tempfile.TemporaryDirectory() as folder:
        (night,) = write_simulated_nights(folder, subjects=1, epochs=960, rate_hz=200)
        with peer_worker(YASA_REQUIREMENTS, _prepare_yasa, night, f"{folder}/yasa.csv") as yasa:
            yield yasa, lambda: hypnolab.stage(night).save(f"{folder}/{next(calls)}")


def _prepare_yasa(recording: str, table: str) -> Callable[[], object]:
    import warnings

    import mne
    import yasa

    warnings.simplefilter("ignore")  # scikit-learn's, about the age of YASA's classifier, on every night

    def work() -> None:
        raw = mne.io.read_raw_edf(recording, include=["EEG Fpz-Cz"], preload=True, verbose="error")
        yasa.SleepStaging(raw, eeg_name="EEG Fpz-Cz").predict().proba.to_csv(table)

    return work
