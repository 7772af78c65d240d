import numpy as np
import scipy.signal

from preprocessing.features.spectrogram import log_power_spectrogram, triangular_bank


def test_section_2a_equals_scipys_stft_in_decibels():
    epochs = np.random.default_rng(0).normal(0, 30, (20, 3000))
    epochs -= epochs.mean(axis=1, keepdims=True)
    window = scipy.signal.windows.hamming(200)
    _, _, stft = scipy.signal.stft(epochs, window=window, nperseg=200, nfft=256, boundary=None, padded=False)
    expected = 20 * np.log10(np.abs(stft * window.sum())).transpose(0, 2, 1)
    got = log_power_spectrogram(epochs + 150)
    assert got.shape == (20, 29, 129)
    audible = expected > -10
    np.testing.assert_allclose(got[audible], expected[audible], atol=0.01)


def test_a_flat_epoch_is_finite():
    np.testing.assert_allclose(log_power_spectrogram(np.zeros((1, 3000))), -40, atol=1e-4)


def test_figure_4a_twenty_half_overlapping_triangles_up_to_50_hz():
    frequencies, edges = np.linspace(0, 50, 129), np.linspace(0, 50, 22)
    expected = np.array([np.interp(frequencies, edges[m : m + 3], [0, 1, 0]) for m in range(20)]).T
    np.testing.assert_allclose(triangular_bank(129, 20), expected, atol=1e-6)
