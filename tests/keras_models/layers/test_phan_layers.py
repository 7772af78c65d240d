import numpy as np
import pytest
from scipy.signal import spectrogram
from scipy.special import expit, softmax

from keras_models.layers.features.filter_bank import FilterBank
from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.pooling.one_max_pooling import OneMaxPooling
from keras_models.layers.recurrent.deep_bidirectional_gru import DeepBidirectionalGRU
from preprocessing.features.spectrogram import log_power_spectrogram, triangular_bank

# isort: split
import keras


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def randomise(layer, inputs):
    layer(inputs)
    layer.set_weights([0.5 * noise(*weight.shape, seed=seed) for seed, weight in enumerate(layer.weights)])


@pytest.mark.parametrize("layer", [FilterBank, AttentionPooling, DeepBidirectionalGRU])
def test_a_size_of_zero_is_refused(layer):
    with pytest.raises(ValueError, match="at least 1"):
        layer(0)


def test_the_spectrogram_layer_equals_the_features_that_were_trained_on():
    epochs = 30 * noise(3, 3000) + 200
    epochs[2] = 5
    np.testing.assert_allclose(LogSpectrogram()(epochs), log_power_spectrogram(epochs), atol=0.02)


def test_cnn_equation_4_keeps_each_maps_maximum():
    maps = noise(3, 7, 4)
    best, frames = OneMaxPooling(return_frames=True)(maps)
    np.testing.assert_array_equal(best, maps.max(axis=1))
    np.testing.assert_array_equal(frames, maps.argmax(axis=1))


def test_cnn_equations_6_and_7_filter_bank():
    spectra, layer = noise(3, 129), FilterBank(20)
    randomise(layer, spectra)
    bank = expit(layer.logits.numpy()) * triangular_bank(129, 20)
    np.testing.assert_allclose(layer(spectra), spectra @ bank, atol=1e-5)


def gru_by_equations_3_to_6(inputs, cell):
    (w_sz, w_sr, w_sh), (w_hz, w_hr, w_hh), (b_z, b_r, b_h) = (np.split(w, 3, -1) for w in cell.get_weights())
    h, states = np.zeros((len(inputs), len(w_hh))), []
    for s in inputs.transpose(1, 0, 2):
        r = expit(s @ w_sr + h @ w_hr + b_r)
        z = expit(s @ w_sz + h @ w_hz + b_z)
        h = z * h + (1 - z) * np.tanh(s @ w_sh + (r * h) @ w_hh + b_h)
        states.append(h)
    return np.stack(states, axis=1)


def test_rnn_equations_3_to_10_stacks_meet_only_at_the_top():
    frames, layer = noise(3, 6, 4), DeepBidirectionalGRU(5, depth=2)
    randomise(layer, frames)
    forward, backward = frames, frames[:, ::-1]
    for forward_gru, backward_gru in zip(layer.forward_stack, layer.backward_stack, strict=True):
        forward = gru_by_equations_3_to_6(forward, forward_gru.cell)
        backward = gru_by_equations_3_to_6(backward, backward_gru.cell)
    w_ho, b_o = layer.projection.get_weights()
    expected = np.concatenate([backward[:, ::-1], forward], axis=-1) @ w_ho + b_o
    np.testing.assert_allclose(layer(frames), expected, atol=1e-5)
    assert not np.allclose(layer(frames, training=True), expected, atol=1e-2), "dropout acts in training"


def test_rnn_equations_11_to_13_attention():
    outputs, layer = noise(3, 6, 4), AttentionPooling(7, return_weights=True)
    randomise(layer, outputs)
    w, b, u = layer.get_weights()
    alpha = softmax(np.tanh(outputs @ w + b) @ u, axis=1)
    pooled, weights = layer(outputs)
    np.testing.assert_allclose(weights, alpha, atol=1e-6)
    np.testing.assert_allclose(pooled, np.einsum("nt,ntd->nd", alpha, outputs), atol=1e-5)


@pytest.mark.parametrize(
    "layers",
    [
        lambda: [AttentionPooling(4)],
        lambda: [OneMaxPooling()],
        lambda: [FilterBank(3), DeepBidirectionalGRU(3, depth=2), AttentionPooling(4)],
    ],
    ids=["attention", "one-max", "gru"],
)
def test_masked_frames_change_nothing_wherever_they_stand(layers):
    frames = -np.abs(noise(2, 3, 9))
    model = keras.Sequential([keras.Input((None, 9)), keras.layers.Masking(7.0), *layers()])
    padded = np.insert(frames, [0, 2, 3, 3], 7.0, axis=1)
    np.testing.assert_allclose(model(padded), model(frames), atol=1e-6)
    np.testing.assert_array_equal(model(np.full_like(frames, 7.0)), 0)


@pytest.mark.parametrize("shape", [(2, 7680), (2, 3000, 2), (2, 7680, 1)])
def test_the_spectrogram_refuses_another_rate_or_several_channels(shape):
    for inputs in (noise(*shape), keras.Input(shape[1:])):
        with pytest.raises(ValueError, match=r"3000 samples \(30 s at 100 Hz\)"):
            LogSpectrogram()(inputs)


def test_the_spectrogram_takes_a_channel_axis_sequences_and_a_stated_length():
    epochs = noise(4, 3000)
    expected = LogSpectrogram()(epochs).numpy()
    np.testing.assert_array_equal(LogSpectrogram()(epochs[:, :, None]), expected)
    np.testing.assert_array_equal(LogSpectrogram()(epochs.reshape(2, 2, -1))[1], expected[2:])
    assert LogSpectrogram(epoch_s=20)(epochs[:, :2000]).shape == (4, 19, 129)


def test_in_mixed_precision_a_large_offset_does_not_spoil_the_spectrogram():
    epochs = 20 * noise(2, 3000) + 5000
    decibels = LogSpectrogram(dtype="mixed_float16")(epochs)
    assert decibels.dtype == "float16"
    np.testing.assert_allclose(decibels, log_power_spectrogram(epochs), atol=0.1)


def test_tensorflow_1_starts_the_gate_biases_at_1_and_draws_glorots_weights():
    layer = DeepBidirectionalGRU(64, depth=1, initial_weights="tensorflow-1")
    layer.build((1, 2, 20))
    kernel, recurrent, bias = layer.forward_stack[0].get_weights()
    assert bias.tolist() == [1] * 128 + [0] * 64
    gates, candidate = np.split(np.vstack([kernel, recurrent]), [128], axis=1)
    for matrix in (gates, candidate):
        assert np.abs(matrix).max() == pytest.approx(np.sqrt(6 / sum(matrix.shape)), rel=0.01)
    assert not np.allclose(kernel, layer.backward_stack[0].get_weights()[0])


def test_with_whole_bins_the_corners_are_those_of_seqsleepnets_code():
    bank = triangular_bank(129, 20, whole_bins=True)
    peaks = [6, 12, 18, 24, 30, 36, 42, 48, 55, 61, 67, 73, 79, 85, 91, 97, 104, 110, 116, 122]
    assert bank.argmax(axis=0).tolist() == peaks
    np.testing.assert_allclose(bank[:, 7], np.interp(range(129), [42, 48, 55], [0, 1, 0]), atol=1e-6)


def test_the_spectrogram_of_several_channels_at_another_rate_is_scipys():
    epochs = 20 * noise(2, 6000, 3)
    layer = LogSpectrogram(rate_hz=200, channels=3)
    window = np.hamming(400)
    centred = np.moveaxis(epochs - epochs.mean(axis=1, keepdims=True), 1, -1)
    options = {"noverlap": 200, "nfft": 512, "detrend": False, "scaling": "spectrum", "mode": "magnitude"}
    sizes = window.sum() * spectrogram(centred, window=window, **options)[2]
    expected = 10 * np.log10(sizes**2 + 1e-4).transpose(0, 3, 2, 1)
    assert layer.compute_output_shape(epochs.shape) == expected.shape == (2, 29, 257, 3)
    np.testing.assert_allclose(layer(epochs), expected, atol=0.05)
    with pytest.raises(ValueError, match="6000 samples"):
        layer(epochs[:, :3000])


@pytest.mark.parametrize("whole_bins", [False, True])
def test_the_layers_triangles_are_those_of_preprocessing(whole_bins):
    layer = FilterBank(32, whole_bins=whole_bins)
    layer.build((None, 129))
    np.testing.assert_array_equal(layer.triangles, triangular_bank(129, 32, whole_bins=whole_bins))
