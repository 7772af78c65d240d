import numpy as np
import pytest
from scipy.special import softmax

from keras_models.layers import ChannelVote, CropToMatch, LongConvolution, PadToMultiple, RobustScaling

# isort: split
import keras


@pytest.mark.parametrize(("length", "multiple", "zeros"), [(5, 2, 1), (6, 2, 0), (5, 4, 3)])
def test_zeros_go_in_front(length, multiple, zeros):
    signal = np.arange(1.0, length + 1).reshape(1, -1, 1)
    np.testing.assert_array_equal(
        PadToMultiple(multiple)(signal), np.pad(signal, [(0, 0), (zeros, 0), (0, 0)])
    )


@pytest.mark.parametrize(("length", "first"), [(7, 0), (6, 1), (5, 1), (4, 2)])
def test_the_larger_half_of_the_excess_is_cut_from_the_start(length, first):
    signal = np.arange(7.0).reshape(1, -1, 1)
    cropped = CropToMatch()([signal, np.zeros((1, length, 3))])
    np.testing.assert_array_equal(cropped, signal[:, first : first + length])


@pytest.mark.parametrize("kernel_size", [1, 2, 4, 9])
def test_the_pieces_join_to_the_convolution_of_the_whole(kernel_size):
    layer = LongConvolution(1, kernel_size)
    for samples in (1, 2, 9, 18, 41, 42, 12_288, 13_001):
        signal = np.random.default_rng(0).normal(size=samples).astype("f4")
        found = layer(signal[None, :, None])[0, :, 0]
        padded = np.pad(signal, ((kernel_size - 1) // 2, kernel_size // 2))
        np.testing.assert_allclose(found, np.correlate(padded, layer.kernel.numpy().ravel()), atol=1e-5)


def test_each_signal_is_scaled_by_its_own_quartiles_and_clipped():
    night = np.random.default_rng(0).normal([500, 0], [20, 3], (6, 50, 2)).astype("f4")
    night[2, 7] = [1e9, -1e9]
    lower, median, upper = np.percentile(night, [25, 50, 75], axis=(0, 1), method="lower")
    expected = np.clip((night - median) / (upper - lower), -20, 20)
    np.testing.assert_allclose(RobustScaling()(night), expected, atol=1e-5)
    assert expected[2, 7].tolist() == [20, -20]


def test_flat_epochs_and_flat_signals_become_zeros_and_change_nothing_else():
    night = np.random.default_rng(0).normal(500, 20, (3, 50, 2)).astype("f4")
    night[..., 1] = 7
    with_gap = np.concatenate([night, np.zeros((9, 50, 2), "f4")])
    scaled = np.asarray(RobustScaling()(with_gap))
    np.testing.assert_array_equal(scaled[:3, :, :1], RobustScaling()(night[..., :1]))
    assert not scaled[3:].any()
    assert not scaled[..., 1].any()


@pytest.mark.parametrize(
    ("absent", "pairs"),
    [([], [[0, 1], [0, 3], [2, 1], [2, 3]]), ([2], [[0, 1], [0, 3]]), ([1, 3], [[0, 1], [2, 1]])],
)
def test_the_vote_is_the_mean_over_the_pairs_that_the_night_has(absent, pairs):
    pair = keras.Input((None, 2))
    network = keras.Model(pair, keras.layers.Conv1D(5, 4, strides=4, activation="softmax")(pair))
    kernel, bias = network.get_weights()
    night = np.random.default_rng(0).normal(size=(3, 4, 4)).astype("f4")
    night[..., absent] = 0
    votes = [softmax(np.einsum("nsc,sck->nk", night[..., each], kernel) + bias, axis=1) for each in pairs]
    layer = ChannelVote(network, groups=[[0, 2], [1, 3]])
    np.testing.assert_allclose(layer(night), np.mean(votes, axis=0), atol=1e-5)
