"""Recordings whose stages are known, and a model that reads them off."""

from datetime import date, time

import edfio
import numpy as np

from preprocessing.datasets.simulated import simulate_night
from preprocessing.features.raw import RawEpochs

STAGES = [0, 0, 1, 2, 2, 3, 0, 2, 4, 0]
NAMES = ["W", "W", "N1", "N2", "N2", "N3", "W", "N2", "REM", "W"]
_STEP_UV = 100


class OffsetModel:
    """An epoch's stage is its mean in steps of 100 uV, so a shift in time shows as a wrong stage."""

    features = RawEpochs()

    def __init__(self, confidence=0.8, **description):
        self.confidence, self.description = confidence, description

    def predict(self, night):
        stages = np.rint(night.epochs[:, 0].mean(axis=1) / _STEP_UV).astype(int)
        return np.where(np.eye(5)[stages], self.confidence, (1 - self.confidence) / 4)


def marked_signal(stages=STAGES):
    """EEG that OffsetModel stages as given. A stage of -1 is a flat epoch."""
    eeg = np.resize(simulate_night(epochs=20).epochs[:, 0], (len(stages), 3000))
    column = np.array(stages)[:, None]
    return np.where(column < 0, 0, eeg - eeg.mean(axis=1, keepdims=True) + _STEP_UV * column).ravel()


def write_recording(path, signal=None, *, start=time(23, 58), annotations=()):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = marked_signal() if signal is None else signal
    edfio.Edf(
        [edfio.EdfSignal(signal, 100, label="C4-M1", physical_dimension="uV", physical_range=(-2000, 2000))],
        patient=edfio.Patient(name="Secret_Name", birthdate=date(1961, 7, 23)),
        recording=edfio.Recording(startdate=date(2024, 1, 31)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(onset_s, None, text) for onset_s, text in annotations],
    ).write(path)
    return path


def write_channels(path, signals, rate_hz=100):
    """`signals` maps labels to microvolts. All last as long as the first, which has `rate_hz`."""
    seconds = len(next(iter(signals.values()))) / rate_hz
    channels = [
        edfio.EdfSignal(
            samples,
            len(samples) / seconds,
            label=label,
            physical_dimension="uV",
            physical_range=(-2000, 2000),
        )
        for label, samples in signals.items()
    ]
    edfio.Edf(channels).write(path)
    return path
