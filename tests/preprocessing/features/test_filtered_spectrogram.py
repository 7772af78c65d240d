import numpy as np
import scipy.signal

from preprocessing.features.extractor import build_extractor
from preprocessing.features.spectrogram import FilteredSpectrogram
from preprocessing.nights.night import Night


def night_of(epochs, index):
    return Night(
        name="night",
        subject="subject",
        epochs=epochs.astype("f4"),
        rate_hz=100.0,
        signals=("eeg", "eog"),
        channels=("EEG", "EOG"),
        source_rates_hz=(100.0, 100.0),
        stages=np.zeros(len(index), "i1"),
        stage_4=np.zeros(len(index), bool),
        index=np.array(index),
    )


def test_each_channel_is_filtered_as_one_signal_between_gaps():
    epochs = np.random.default_rng(0).normal(0, 30, size=(3, 2, 3000))
    images = build_extractor(FilteredSpectrogram(eog=True).config()).extract(night_of(epochs, [0, 1, 5]))
    assert images.shape == (3, 2, 29, 129)

    time = np.arange(-50, 51)  # the window method, written out
    taps = (0.8 * np.sinc(0.8 * time) - 0.006 * np.sinc(0.006 * time)) * np.hamming(101)
    taps /= taps @ np.cos(2 * np.pi * 0.2015 * time)
    second = scipy.signal.filtfilt(taps, 1, epochs[:2, 1].ravel())[3000:]
    frames = np.lib.stride_tricks.sliding_window_view(second - second.mean(), 200)[::100]
    np.testing.assert_allclose(
        10 ** (images[1, 1] / 20), np.abs(np.fft.rfft(frames * np.hamming(200), 256)), atol=0.02
    )
