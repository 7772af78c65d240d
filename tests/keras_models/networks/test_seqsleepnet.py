import numpy as np
import pytest
import scipy.signal
from scipy.special import softmax

from keras_models.networks import build_seqsleepnet, build_seqsleepnet_night_model

EDGES = [
    0, 3, 7, 11, 15, 19, 23, 27, 31, 35, 38, 42, 46, 50, 54, 58, 62,
    66, 70, 73, 77, 81, 85, 89, 93, 97, 101, 105, 109, 112, 116, 120, 124, 128,
]  # fmt: skip


@pytest.mark.parametrize(("channels", "count"), [(1, 164_133), (2, 184_645), (3, 205_157)])
def test_the_sizes_of_the_authors_checkpoints(channels, count):
    network = build_seqsleepnet(channels=channels)
    assert sum(np.prod(weight.shape) for weight in network.trainable_weights) == count
    assert network.count_params() - count == 112_896


def test_the_filters_have_the_authors_edges_and_all_weights_but_theirs_are_penalised():
    network = build_seqsleepnet(units=2)
    bank = network.get_layer("epoch").network.get_layer("filter_bank_0")
    triangles = [np.interp(np.arange(129), EDGES[m : m + 3], [0, 1, 0]) for m in range(32)]
    np.testing.assert_allclose(bank.triangles, np.transpose(triangles), atol=1e-6)
    squares = sum(
        np.sum(weight.numpy() ** 2) for weight in network.trainable_weights if weight is not bank.logits
    )
    assert float(sum(network.losses)) == pytest.approx(1.5625e-5 * squares, rel=1e-4)


@pytest.mark.slow
def test_the_night_model_fuses_what_the_network_says_of_each_window():
    network = build_seqsleepnet(sequence_epochs=3, units=2)
    rng = np.random.default_rng(0)
    for weight in network.trainable_weights:
        weight.assign(rng.normal(size=weight.shape))
    images = rng.normal(size=(5, 1, 29, 129)).astype("f4")
    places = np.arange(3)[:, None] + np.arange(3)
    logs = np.log(network(images[places]))
    expected = [softmax(logs[places == epoch].mean(axis=0)) for epoch in range(5)]
    np.testing.assert_allclose(build_seqsleepnet_night_model(network, raw=False)(images), expected, atol=1e-5)


@pytest.mark.slow
def test_at_another_rate_it_reads_scipys_spectrogram_of_the_filtered_signals():
    network = build_seqsleepnet(channels=2, rate_hz=200, sequence_epochs=2, units=2)
    model = build_seqsleepnet_night_model(network, rate_hz=200, signals_last=True)
    epochs = np.random.default_rng(0).normal(0, 20, (2, 6000, 2)).astype("f4")

    taps = scipy.signal.firwin(201, (0.3, 40), pass_zero=False, fs=200)
    filtered = scipy.signal.filtfilt(taps, 1, epochs.reshape(-1, 2), axis=0).reshape(epochs.shape)
    centred = (filtered - filtered.mean(axis=1, keepdims=True)).swapaxes(1, 2)
    frames = np.lib.stride_tricks.sliding_window_view(centred, 400, axis=-1)[:, :, ::200]
    images = 10 * np.log10(np.abs(np.fft.rfft(frames * np.hamming(400), 512)) ** 2 + 1e-4)
    np.testing.assert_allclose(model(epochs), network(images[None])[0], atol=1e-3)

    signals_first = build_seqsleepnet_night_model(network, rate_hz=200)
    np.testing.assert_allclose(signals_first(epochs.swapaxes(1, 2)), model(epochs), atol=1e-5)
