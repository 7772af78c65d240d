import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from preprocessing.datasets.simulated import simulate_night
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels
from preprocessing.features.band_summary import BandSummary
from preprocessing.features.extractor import build_extractor
from preprocessing.features.langkvist import LangkvistFeatures, ScaledBandSummaries
from preprocessing.features.raw import RawEpochs, RawEpochsWithEog
from preprocessing.features.spectrogram import FilteredSpectrogram, Spectrogram, log_power_spectrogram
from preprocessing.features.wigner_ville import WignerVilleImages

SIGNALS = ("eeg", "eog", "emg")
NIGHT = simulate_night(epochs=3, signals=SIGNALS)


@pytest.mark.parametrize(
    "kind",
    [Spectrogram, FilteredSpectrogram, BandSummary, BandLevels, ScaledBandSummaries, LangkvistFeatures],
)
def test_features_that_are_defined_at_one_rate_refuse_another(kind):
    with pytest.raises(InputError, match=f"{kind.__name__} is defined at 1.. Hz, not 200"):
        kind(rate_hz=200)


@pytest.mark.parametrize("rate_hz", [64, 200])
def test_an_image_puts_a_tone_at_its_frequency_at_any_rate(rate_hz):
    tone = np.sin(2 * np.pi * 10 * np.arange(30 * rate_hz) / rate_hz).astype(np.float32)
    night = replace(simulate_night(epochs=1, rate_hz=rate_hz), epochs=tone[None, None])
    (image,) = WignerVilleImages(rate_hz=rate_hz, size=50, colour_map="gray").extract(night)
    row_from_bottom = image[::-1, 25, 0].argmax()
    assert (row_from_bottom + 0.5) / 50 * rate_hz / 2 == pytest.approx(10, abs=rate_hz / 100)


@pytest.mark.parametrize("kind", [RawEpochs, RawEpochsWithEog, WignerVilleImages])
@pytest.mark.parametrize("rate_hz", [0, -100, 100.01, float("nan"), "100", None])
def test_a_rate_must_give_whole_epochs(kind, rate_hz):
    with pytest.raises(InputError, match="rate_hz must be"):
        kind(rate_hz=rate_hz)


@pytest.mark.parametrize("kind", [RawEpochs, Spectrogram, BandSummary])
def test_each_signal_gets_the_features_that_it_would_get_alone(kind):
    features = kind(signals=SIGNALS).extract(NIGHT)
    for place, role in enumerate(SIGNALS):
        np.testing.assert_array_equal(
            features[..., place], kind().extract(simulate_night(epochs=3, signals=[role]))
        )


def test_only_chosen_signals_are_saved_and_get_an_axis():
    plain, chosen = RawEpochs(), RawEpochs(signals=["eeg"])
    assert (plain.config(), plain != chosen) == ({"name": "raw", "rate_hz": 100.0}, True)
    for extractor, shape in [(plain, (3, 3000)), (chosen, (3, 3000, 1))]:
        saved = build_extractor(json.loads(json.dumps(extractor.config())))
        assert saved == extractor == replace(extractor)
        assert saved.extract(NIGHT).shape == shape


def test_an_optional_signal_that_a_night_lacks_is_zeros():
    features = RawEpochs(signals=("eeg",), optional_signals=("eog2", "emg")).extract(NIGHT)
    assert not features[..., 1].any()
    np.testing.assert_array_equal(features[..., 2], NIGHT.epochs[:, 2])


def test_an_emg_is_high_passed_before_its_spectrogram():
    taps = signal.firwin(101, 10, pass_zero="highpass", fs=100)
    emg = signal.filtfilt(taps, 1, NIGHT.epochs[:, 2].ravel()).reshape(3, -1)
    features = FilteredSpectrogram(signals=SIGNALS).extract(NIGHT)
    np.testing.assert_allclose(features[..., 2], log_power_spectrogram(emg), atol=1e-3)
