"""The display filters and the place of an epoch, against SciPy and known signals."""

import edfio
import numpy as np
import pytest
from scipy import signal

from hypnolab.staging.traces import BANDS_HZ, Montage, filter_for_display
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording


@pytest.mark.parametrize("band_hz", set(BANDS_HZ.values()))
@pytest.mark.parametrize("hz", [0.1, 0.3, 1, 10, 35, 100])
def test_a_sine_has_the_gain_of_butterworth_filters_and_keeps_its_phase(band_hz, hz):
    sine = np.sin(2 * np.pi * hz * np.arange(0, 50, 1 / 256))
    gain = 1
    for edge_hz, kind in zip(band_hz, ("highpass", "lowpass"), strict=True):
        gain *= abs(signal.freqs(*signal.butter(2, edge_hz, kind, analog=True), [hz])[1][0])
    np.testing.assert_allclose(filter_for_display(sine, 256, band_hz, None), gain * sine, atol=1e-9)


def test_the_notch_removes_the_mains_alone():
    seconds = np.arange(0, 50, 1 / 256)
    muscle, mains = (np.sin(2 * np.pi * hz * seconds) for hz in (30, 50))
    np.testing.assert_allclose(filter_for_display(muscle + mains, 256, (10, 100), 50), muscle, atol=0.02)


def test_an_epoch_is_in_microvolts_at_its_own_time_and_an_envelope_is_not_filtered(tmp_path):
    seconds = np.arange(0, 125, 1 / 200)
    burst_mv = 0.05 * np.sin(2 * np.pi * 5 * seconds) * ((seconds >= 45) & (seconds < 47))
    signals = [
        edfio.EdfSignal(burst_mv + 1, 200, label="C4-M1", physical_dimension="mV"),
        edfio.EdfSignal(np.arange(125.0), 1, label="EMG submental", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    montage = Montage(open_recording(tmp_path / "night.edf"), ReadOptions(), onset_s=5)
    eeg, emg = (montage.read(each, 1) for each in montage.staged)
    np.testing.assert_allclose(eeg, 1000 * burst_mv[35 * 200 : 65 * 200], atol=4)
    np.testing.assert_allclose(emg, np.arange(35, 65), atol=0.01)
    assert montage.read(montage.staged[0], 4) is None
