"""The networks at other rates than 100 Hz, and with more than one channel."""

import numpy as np
import pytest

from keras_models import networks

# isort: split
import keras


def random_input(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def first_kernels(model):
    """The shapes `[samples, channels]` of the kernels that read the signal itself."""
    return [tuple(weight.shape[:2]) for weight in model.weights if weight.ndim == 3 and weight.shape[0] > 8]


def test_kernels_keep_their_length_in_seconds_and_span_the_channels():
    tiny = networks.build_tinysleepnet(rate_hz=128, channels=3, filters=2, units=2)
    assert tiny.input_shape == (None, None, 3840, 3)
    assert first_kernels(tiny) == [(64, 3)]
    for build in (networks.build_deepsleepnet_cnn, networks.build_two_branch_cnn):
        cnn = build(rate_hz=200, channels=2, filters=2)
        assert cnn.input_shape == (None, 6000, 2)
        assert first_kernels(cnn) == [(100, 2), (800, 2)]


def test_strides_keep_their_length_in_seconds_too():
    assert networks.build_two_branch_cnn(rate_hz=200, filters=2).output_shape == (None, 24 * 2)


@pytest.mark.slow
def test_with_several_channels_padding_is_masked_and_the_model_is_saved_whole(tmp_path):
    network = networks.build_tinysleepnet(rate_hz=20, channels=2, filters=2, units=2)
    night = random_input(1, 3, 600, 2)
    padded_in_front = np.pad(night, ((0, 0), (2, 0), (0, 0), (0, 0)))
    for weight in network.weights:
        if weight.name == "beta":  # or an epoch of zeros would leave the LSTM at rest anyway
            weight.assign(np.ones(weight.shape))
    np.testing.assert_allclose(network(padded_in_front)[:, 2:], network(night), atol=1e-6)
    network.save(tmp_path / "network.keras")
    loaded = keras.saving.load_model(tmp_path / "network.keras")
    np.testing.assert_allclose(loaded(night), network(night), atol=1e-6)


def test_each_channel_is_standardised_by_itself():
    cnn = networks.build_two_branch_cnn(rate_hz=20, channels=2, first_filters=2, filters=2)
    epochs = random_input(2, 600, 2)
    np.testing.assert_allclose(cnn(epochs * [1, 50] + [3, 0]), cnn(epochs), atol=1e-4)


@pytest.mark.parametrize(
    ("build", "sizes"),
    [(networks.build_one_max_cnn, {"filters": 4}), (networks.build_attention_rnn, {"units": 4, "depth": 1})],
    ids=["cnn", "rnn"],
)
def test_phans_networks_read_the_channels_bands_side_by_side(build, sizes):
    two_channels = build(bands=3, channels=2, **sizes)
    six_bands = build(bands=6, **sizes)
    six_bands.set_weights(two_channels.get_weights())
    images = random_input(2, 29, 3, 2)
    np.testing.assert_allclose(two_channels(images), six_bands(images.reshape(2, 29, 6)), atol=1e-6)


def test_the_front_end_keeps_frames_of_two_seconds():
    front_end = networks.build_front_end(logits=None, mean=np.zeros(20), variance=np.ones(20), rate_hz=200)
    assert (front_end.input_shape, front_end.output_shape) == ((None, 6000), (None, 29, 20))
