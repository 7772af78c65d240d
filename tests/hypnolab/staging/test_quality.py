import numpy as np
import pytest
import scipy.signal

from hypnolab.staging.review import find_spans_to_review
from preprocessing.datasets.simulated import simulate_night
from preprocessing.nights.quality import judge_quality, measure_spectrum
from preprocessing.nights.reading import read_night

EEG = simulate_night(epochs=40).epochs[:, 0]


def judge(epochs):
    return judge_quality(epochs, measure_spectrum(epochs, 100), 100)


def test_the_spectrum_is_scipys_welch():
    hz, power = scipy.signal.welch(EEG.astype(float), 100, nperseg=400)
    spectrum = measure_spectrum(EEG, 100)
    np.testing.assert_allclose(spectrum.hz, hz)
    np.testing.assert_allclose(spectrum.power[:, 1:-1], power[:, 1:-1], rtol=1e-3)


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("very large", lambda epoch: 100 * epoch),
        ("far out of range", lambda epoch: epoch + 1e5 * (np.arange(3000) == 900)),
        ("very small", lambda epoch: epoch / 30),
        ("clipped", lambda epoch: np.clip(epoch, *np.percentile(epoch, [10, 90]))),
        ("partly flat", lambda epoch: epoch * (np.arange(3000) > 800)),
        ("like noise", lambda epoch: np.random.default_rng(0).normal(0, 20, 3000)),
    ],
)
@pytest.mark.parametrize("gain", [1, 1e-3])
def test_a_fault_is_found_in_its_own_epoch_at_any_gain(fault, spoil, gain):
    epochs = EEG.copy()
    epochs[7] = spoil(epochs[7])
    quality = judge(gain * epochs)
    assert np.flatnonzero(quality.faults[fault]).tolist() == [7]
    assert f"{fault} in 1 of 40" in " ".join(quality.warnings)


def test_hum_that_folds_to_40_hz_is_named():
    assert judge(EEG).warnings == []
    (warning,) = judge(EEG + 10 * np.sin(2 * np.pi * 60 * np.arange(3000) / 100)).warnings
    assert "40 Hz" in warning


def test_real_eeg_raises_no_false_alarm(shared_data):
    assert (
        judge(read_night(shared_data / "formats/recordings/sleep-edf-5min.edf").epochs[:, 0]).warnings == []
    )
    # This night's spectrogram does show a line at 22 Hz.
    (warning,) = judge(read_night(shared_data / "real-nights/ucddb018.edf").epochs[:, 0]).warnings
    assert "tone at 22 Hz" in warning


def test_spans_bridge_one_sure_epoch_but_no_gap_and_come_worst_first():
    rows = {"s": [1, 0, 0, 0, 0], "d": [0, 0.5, 0.4, 0.1, 0], " ": [0] * 5}
    probabilities = np.array([rows[kind] for kind in "ssssd dssdsddsssds"])
    clipped = np.arange(18) < 2
    assert find_spans_to_review(probabilities, {"clipped": clipped}, {}) == [
        (9, 4, 0.625, "N1 or N2"),
        (0, 2, 1, "EEG clipped"),
    ]
