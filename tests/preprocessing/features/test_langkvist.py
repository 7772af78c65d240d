import numpy as np
import pytest
from scipy import signal, stats

from preprocessing.errors import InputError
from preprocessing.features.extractor import build_extractor
from preprocessing.features.langkvist import FEATURE_NAMES, LangkvistFeatures, measure_segments
from preprocessing.nights.night import Night
from preprocessing.nights.reading import read_night
from preprocessing.stages import N1, N2, N3, REM

TIME_S = np.arange(3 * 30 * 128) / 128
NOISE = dict(
    zip(("eeg", "eog", "emg", "eog2"), np.random.default_rng(0).normal(0, 20, (4, 11520)), strict=True)
)


def night_of(*, index=(0, 1, 2), emg_rate_hz=128, **changes):
    """Three epochs of noise; a signal that is given replaces its noise, and None removes it."""
    signals = {name: values for name, values in (NOISE | changes).items() if values is not None}
    return Night(
        name="night1",
        subject="1",
        epochs=np.stack([values.reshape(3, -1) for values in signals.values()], axis=1).astype(np.float32),
        rate_hz=128,
        signals=tuple(signals),
        channels=tuple(name.upper() for name in signals),
        source_rates_hz=tuple(emg_rate_hz if name == "emg" else 128 for name in signals),
        stages=np.zeros(3, np.int8),
        stage_4=np.zeros(3, bool),
        index=np.array(index),
    )


def tone(frequency_hz):
    return np.sin(2 * np.pi * frequency_hz * TIME_S)


def constant_features(night):
    features = LangkvistFeatures().extract(night)
    return [number for number in range(1, 29) if (features[..., number - 1] == 0.5).all()]


def test_equals_langkvists_recipe_step_by_step():
    segments = {}
    for name, values in NOISE.items():
        values = signal.filtfilt(*signal.iirnotch(50 / 64, 35), values)
        values = signal.filtfilt(*signal.butter(2, (10 if name == "emg" else 0.3) / 64, "high"), values)
        segments[name] = values[::2].reshape(-1, 64)
    measures = measure_segments(**segments)
    x = np.stack([measures[name] for name in FEATURE_NAMES], axis=1)
    x[:, 0:2] = np.arcsin(np.sqrt(x[:, 0:2]))
    x[:, 2:5] = np.log10(x[:, 2:5] / (1 - x[:, 2:5]))
    x[:, 15] /= np.median(x[:, 15])
    x[:, 17:24] = np.log10(1 + x[:, 17:24])
    x = stats.zscore(x)
    expected = x / np.ptp(x, axis=0) + 0.5
    np.testing.assert_allclose(LangkvistFeatures().extract(night_of()).reshape(90, 28), expected, atol=1e-4)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_and_offset_are_filtered_out(mains_hz):
    night = night_of(eog=10 * tone(10) + 100 * tone(mains_hz) + 500)
    amplitude = LangkvistFeatures(mains_hz=mains_hz).measure(night)["eog_std"][20:70]
    np.testing.assert_allclose(amplitude, 10 * np.sqrt(32 / 63), rtol=0.01)


def test_only_the_emg_loses_its_slow_waves():
    mixture = 10 * tone(2) + tone(26)
    measures = LangkvistFeatures().measure(night_of(eeg=mixture, emg=mixture))
    assert measures["eeg_delta"][45] > 0.9
    assert measures["emg_gamma"][45] > 0.9


def test_filters_do_not_ring_across_a_gap():
    stepped = night_of(eog=NOISE["eog"] + 5000 * (TIME_S >= 60), index=(0, 1, 9))
    features = [
        LangkvistFeatures().measure(night)["eog_std"] for night in (stepped, night_of(index=(0, 1, 9)))
    ]
    np.testing.assert_allclose(*features, rtol=1e-3)


def test_a_full_montage_gives_every_feature():
    assert constant_features(night_of()) == []
    assert LangkvistFeatures().remarks(night_of()) == ()


def test_one_eog_loses_feature_17_and_says_so():
    night = night_of(eog2=None)
    assert constant_features(night) == [17]
    assert "feature 17 (eog_correlation) cannot be had" in LangkvistFeatures().remarks(night)[0]


def test_sleep_edfs_emg_envelope_gives_feature_16_alone():
    night = night_of(emg=np.repeat([3.0, 2.0, 1.0], 30 * 128), emg_rate_hz=1)
    lost = [11, 12, 13, 14, 15, 20, 24, 27]
    assert constant_features(night) == lost
    np.testing.assert_allclose(LangkvistFeatures().extract(night)[:, 0, 15], [1, 0.5, 0])
    (remark,) = LangkvistFeatures().remarks(night)
    assert all(f"feature {number} " in remark for number in lost)


def test_a_signal_too_slow_for_the_top_band_is_named():
    assert LangkvistFeatures().remarks(night_of(emg_rate_hz=50)) == (
        '"EMG" is sampled at 50 Hz, so its band powers lack 25 to 32 Hz.',
    )


@pytest.mark.filterwarnings("error")
def test_flat_signal_never_gives_nan():
    night = night_of(eeg=NOISE["eeg"] * (TIME_S < 60), emg=0 * TIME_S, index=(0, 1, 9))
    assert np.isfinite(LangkvistFeatures().extract(night)).all()


def test_a_missing_channel_is_named():
    with pytest.raises(InputError, match=r"night1 has no EMG.*It has: EEG, EOG, EOG2"):
        LangkvistFeatures().extract(night_of(emg=None))


@pytest.mark.parametrize("setting", [{"rate_hz": 100}, {"mains_hz": 55}])
def test_refuses_rates_that_the_filters_are_not_for(setting):
    with pytest.raises(InputError, match=r"not (100|55)"):
        LangkvistFeatures(**setting)


def test_travels_as_its_config():
    assert build_extractor(LangkvistFeatures(mains_hz=60).config()) == LangkvistFeatures(mains_hz=60)


def test_a_real_polysomnogram_shows_its_stages(shared_data):
    folder, extractor = shared_data / "psg-15min", LangkvistFeatures()
    night = read_night(
        folder / "recording.edf",
        folder / "scoring.edf",
        rate_hz=extractor.rate_hz,
        signals=extractor.signals,
        optional_signals=extractor.optional_signals,
    )
    features = extractor.extract(night)
    assert features.shape == (30, 30, 28)
    np.testing.assert_allclose(np.ptp(features, axis=(0, 1)), 1, atol=1e-6)

    def median(name, stage):
        return np.median(features[night.stages == stage, :, FEATURE_NAMES.index(name)])

    assert median("eeg_delta", N3) > max(median("eeg_delta", stage) for stage in (N1, REM))
    assert median("eeg_fractal_exponent", N3) < median("eeg_fractal_exponent", N1)
    assert median("emg_median", REM) < min(median("emg_median", stage) for stage in (N1, N2, N3))


def test_only_feature_21_depends_on_the_unit_and_the_original_unit_can_be_had():
    in_file_units = LangkvistFeatures().extract(night_of(**{name: x / 100 for name, x in NOISE.items()}))
    differs = np.abs(LangkvistFeatures().extract(night_of()) - in_file_units).max(axis=(0, 1)) > 1e-4
    assert (np.flatnonzero(differs) + 1).tolist() == [21]
    np.testing.assert_allclose(
        LangkvistFeatures(eog_unit_uv=100).extract(night_of()), in_file_units, atol=1e-4
    )
