import numpy as np
import pytest
from scipy import stats

from preprocessing.features.langkvist import BANDS_HZ, FEATURE_NAMES, measure_segments

TIME_S = np.arange(64) / 64
FREQUENCIES_HZ = np.arange(10, 640) / 20
NOISE = dict(
    zip(("eeg", "eog", "eog2", "emg"), np.random.default_rng(0).normal(3, 20, (4, 6, 64)), strict=True)
)
each_signal = pytest.mark.parametrize("signal", ["eeg", "eog", "emg"])


def measure(**signals):
    """The measures of one segment, with noise in the signals that are not given."""
    given = {name: np.atleast_2d(values) for name, values in signals.items()}
    measures = measure_segments(**{name: values[:1] for name, values in NOISE.items()} | given)
    return {name: values[0] for name, values in measures.items()}


def tone(frequency_hz):
    return np.sin(2 * np.pi * frequency_hz * TIME_S)


def power_by_definition(segments):
    return np.abs(segments @ np.exp(-2j * np.pi * np.outer(TIME_S, FREQUENCIES_HZ))) ** 2


def test_the_28_features_keep_langkvists_numbers():
    assert sorted(measure()) == sorted(FEATURE_NAMES)
    numbered = dict(enumerate(FEATURE_NAMES, 1))
    assert [numbered[number] for number in (1, 6, 15, 16, 17, 18, 21, 22, 25, 28)] == [
        *("eeg_delta", "eog_delta", "emg_gamma", "emg_median", "eog_correlation", "eeg_kurtosis"),
        *("eog_std", "eeg_entropy", "eeg_spectral_mean", "eeg_fractal_exponent"),
    ]


@each_signal
@pytest.mark.parametrize(
    ("band", "frequency_hz", "width_hz"),
    [("delta", 2, 3.5), ("theta", 6, 4), ("alpha", 10, 5), ("beta", 16, 7), ("gamma", 26, 12)],
)
def test_1_to_15_and_25_to_27_a_tone_falls_in_its_band(signal, band, frequency_hz, width_hz):
    measures = measure(**{signal: tone(frequency_hz)})
    assert measures[f"{signal}_{band}"] > 0.93
    assert measures[f"{signal}_spectral_mean"] == pytest.approx(width_hz / 31.5, rel=0.03)


@each_signal
def test_1_to_15_equal_the_fourier_sum_with_lower_edges_included(signal):
    power, measures = power_by_definition(NOISE[signal]), measure_segments(**NOISE)
    for band, (low, high) in BANDS_HZ.items():
        inside = (low <= FREQUENCIES_HZ) & (high > FREQUENCIES_HZ)
        np.testing.assert_allclose(measures[f"{signal}_{band}"], power[:, inside].sum(1) / power.sum(1))


def test_16_is_the_median_size_of_the_emg():
    assert measure(emg=np.r_[np.tile([7.0, -7.0], 31), 900, -900])["emg_median"] == 7


@pytest.mark.parametrize(
    ("second", "expected"), [(3 * tone(2), 1), (-tone(2), -1), (tone(5), 0), (tone(2) + 1, 1 / np.sqrt(3))]
)
def test_17_correlates_the_eyes_without_removing_means(second, expected):
    assert measure(eog=tone(2), eog2=second)["eog_correlation"] == pytest.approx(expected)


@each_signal
def test_18_to_20_are_pearsons_kurtosis(signal):
    assert measure(**{signal: tone(3) + 4})[f"{signal}_kurtosis"] == pytest.approx(1.5)
    expected = stats.kurtosis(NOISE[signal], axis=1, fisher=False)
    np.testing.assert_allclose(measure_segments(**NOISE)[f"{signal}_kurtosis"], expected)


def test_21_divides_by_n_minus_1():
    assert measure(eog=np.tile([12.0, 8.0], 32))["eog_std"] == pytest.approx(2 * np.sqrt(64 / 63))


@each_signal
def test_22_to_24_are_the_entropy_of_eight_bins(signal):
    assert measure(**{signal: np.arange(64.0)})[f"{signal}_entropy"] == pytest.approx(np.log(8))
    expected = [stats.entropy(np.histogram(segment, 8)[0]) for segment in NOISE[signal]]
    np.testing.assert_allclose(measure_segments(**NOISE)[f"{signal}_entropy"], expected)


def test_28_is_the_slope_of_log_power_on_log_frequency():
    assert measure(eeg=np.eye(64)[20])["eeg_fractal_exponent"] == pytest.approx(0, abs=1e-9)
    slopes = np.polyfit(np.log(FREQUENCIES_HZ), np.log(power_by_definition(NOISE["eeg"])).T, 1)[0]
    np.testing.assert_allclose(measure_segments(**NOISE)["eeg_fractal_exponent"], slopes)


def test_28_in_langkvists_code_pairs_each_frequency_with_the_power_half_a_hertz_below():
    power = np.abs(NOISE["eeg"] @ np.exp(-2j * np.pi * np.outer(TIME_S, FREQUENCIES_HZ - 0.5))) ** 2
    slopes = np.polyfit(np.log(FREQUENCIES_HZ), np.log(power).T, 1)[0]
    np.testing.assert_allclose(measure_segments(**NOISE, shifted_slope=True)["eeg_fractal_exponent"], slopes)
