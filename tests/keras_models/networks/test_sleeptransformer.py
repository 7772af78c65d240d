import numpy as np
import pytest
from scipy.special import softmax

from keras_models.layers import PositionalEncoding
from keras_models.networks import (
    build_sleeptransformer,
    build_sleeptransformer_night_model,
    sleeptransformer_attention,
)

SMALL = {
    "sequence_epochs": 3,
    "epoch_blocks": 1,
    "sequence_blocks": 1,
    "feed_forward_units": 4,
    "dense_units": 4,
}


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "count"), [(1, 3_701_893), (2, 7_126_149)])
def test_the_published_size_with_every_weight_penalised(channels, count):
    network = build_sleeptransformer(channels=channels)
    assert sum(np.prod(weight.shape) for weight in network.trainable_weights) == count
    squares = sum(np.sum(weight.numpy() ** 2) for weight in network.trainable_weights)
    assert float(sum(network.losses)) == pytest.approx(1.5625e-6 * squares, rel=1e-4)


def test_a_frame_is_z_scored_loses_its_first_bin_and_interleaves_the_channels():
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(129, 2))
    network = build_sleeptransformer(channels=2, z_score=(mean, np.full((129, 2), 4.0)), **SMALL)
    images = rng.normal(size=(1, 29, 129, 2)).astype("f4")
    frames = images
    for layer in network.get_layer("epoch").network.layers[1:4]:
        frames = layer(frames)
    for channel in range(2):
        expected = (images - mean)[:, :, 1:, channel] / 2
        np.testing.assert_allclose(frames[..., channel::2], expected, atol=1e-5)


def test_the_sequence_network_is_a_block_with_the_norm_after_each_sum_and_three_dense_layers():
    sequence = build_sleeptransformer(**SMALL).get_layer("sequence")
    rng = np.random.default_rng(0)
    sequence.set_weights([rng.normal(0, 0.2, weight.shape) for weight in sequence.weights])
    attention, *others = (layer for layer in sequence.layers if layer.weights)
    weights = (layer.get_weights() for layer in others)

    def normalize(values):
        scale, offset = next(weights)
        return scale * (values - values.mean(-1, keepdims=True)) / values.std(-1, keepdims=True) + offset

    def dense(values):
        kernel, bias = next(weights)
        return values @ kernel + bias

    vectors = rng.normal(size=(2, 3, 128)).astype("f4")
    hidden = np.asarray(PositionalEncoding()(vectors))
    hidden = normalize(hidden + np.asarray(attention(hidden)))
    hidden = normalize(hidden + dense(dense(hidden).clip(0)))
    expected = softmax(dense(dense(dense(hidden).clip(0)).clip(0)), axis=-1)
    np.testing.assert_allclose(sequence(vectors), expected, atol=1e-5)


@pytest.mark.slow
def test_the_attention_that_is_shown_is_that_of_the_model():
    network = build_sleeptransformer(**SMALL)
    model = build_sleeptransformer_night_model(network, raw=False)
    images = np.random.default_rng(0).normal(0, 0.1, (3, 29, 129, 1)).astype("f4")
    shown = sleeptransformer_attention(model, images[None])

    encoder = network.get_layer("epoch").network
    of_frames = encoder.get_layer("self_attention_0").attention_weights(
        PositionalEncoding()(images[:, :, 1:, 0])
    )
    vectors = PositionalEncoding()(encoder(images)[None])
    of_epochs = network.get_layer("sequence").get_layer("self_attention_0").attention_weights(vectors)
    np.testing.assert_allclose(shown["frames"][0, :, 0], of_frames, atol=1e-4)
    np.testing.assert_allclose(shown["epochs"][:, 0], of_epochs, atol=1e-4)
    np.testing.assert_allclose(shown["pooling"].sum(axis=2), [[1, 1, 1]], atol=1e-5)
