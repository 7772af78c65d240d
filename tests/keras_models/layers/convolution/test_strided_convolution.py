import numpy as np
import pytest
from scipy.signal import correlate

from keras_models.layers.convolution.strided_convolution import StridedConvolution

# isort: split
import keras


@pytest.mark.parametrize(
    ("samples", "kernel_size", "stride", "padding"),
    [(3000, 50, 6, (22, 22)), (3000, 400, 50, (175, 175)), (10, 5, 4, (1, 2))],
)
def test_equals_a_strided_correlation_with_same_padding(samples, kernel_size, stride, padding):
    rng = np.random.default_rng(0)
    signal, kernel, bias = (rng.normal(size=s).astype("f4") for s in [(1, samples), (kernel_size, 1, 2), 2])
    layer = StridedConvolution(filters=2, kernel_size=kernel_size, stride=stride)
    layer.build(signal.shape)
    layer.set_weights([kernel, bias])
    sums = [correlate(np.pad(signal[0], padding), taps, "valid")[::stride] for taps in kernel[:, 0].T]
    np.testing.assert_allclose(layer(signal)[0], np.maximum(np.transpose(sums) + bias, 0), atol=1e-4)


@pytest.mark.parametrize("stride", [6, 12, 25, 50])
def test_with_the_same_options_it_equals_conv1d_and_has_its_penalty(stride):
    options = {"activation": None, "use_bias": False, "kernel_regularizer": "l2"}
    ours = StridedConvolution(filters=3, kernel_size=50, stride=stride, **options)
    ours = StridedConvolution.from_config(ours.get_config())
    stock = keras.layers.Conv1D(3, 50, strides=stride, padding="same", **options)
    signal = np.random.default_rng(0).normal(size=(2, 3000)).astype("f4")
    expected = stock(signal[..., None])
    ours.build(signal.shape)
    ours.set_weights(stock.get_weights())
    np.testing.assert_allclose(ours(signal), expected, atol=1e-5)
    np.testing.assert_allclose(ours.losses, stock.losses, rtol=1e-6)


def test_refuses_a_stride_that_skips_samples():
    with pytest.raises(ValueError, match="stride=6"):
        StridedConvolution(filters=2, kernel_size=5, stride=6)


def test_several_channels_give_what_a_stock_convolution_gives():
    signals = np.random.default_rng(0).normal(size=(2, 103, 3)).astype("f4")
    layer = StridedConvolution(filters=4, kernel_size=11, stride=4)
    stock = keras.layers.Conv1D(4, 11, strides=4, padding="same", activation="relu")
    stock.build(signals.shape)
    found = layer(signals)
    stock.set_weights(layer.get_weights())
    np.testing.assert_allclose(found, stock(signals), atol=1e-5)
