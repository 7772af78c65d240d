import numpy as np
import pytest
from scipy.special import softmax

from keras_models.networks import build_usleep, build_usleep_night_model


@pytest.mark.slow
def test_the_published_network_has_its_size_and_stages_a_single_epoch():
    network = build_usleep()
    assert sum(np.prod(weight.shape) for weight in network.trainable_weights) == 3_114_337
    epoch = np.random.default_rng(0).normal(0, 20, (1, 3840, 2))
    probabilities = np.asarray(build_usleep_night_model(network)(epoch))
    assert probabilities.shape == (1, 5)
    assert probabilities.sum() == pytest.approx(1)


def elu(values):
    return np.where(values > 0, values, np.expm1(np.minimum(values, 0)))


def usleep_in_numpy(network, signal, *, depth, epoch_samples):
    def convolve(hidden, name):
        kernel, bias = network.get_layer(name).get_weights()
        kernel = kernel.reshape(-1, *kernel.shape[-2:])  # a dense layer is a convolution of length 1
        padded = np.pad(hidden, [((len(kernel) - 1) // 2, len(kernel) // 2), (0, 0)])
        return bias + sum(padded[tap : tap + len(hidden)] @ kernel[tap] for tap in range(len(kernel)))

    def unit(hidden, name):
        scale, offset, mean, variance = network.get_layer(f"{name}_norm").get_weights()
        return scale * (elu(convolve(hidden, name)) - mean) / np.sqrt(variance + 1e-3) + offset

    hidden = signal
    skips = []
    for level in range(depth):
        hidden = np.pad(unit(hidden, f"encoder_{level}"), [(len(hidden) % 2, 0), (0, 0)])
        skips.append(hidden)
        hidden = np.maximum(hidden[::2], hidden[1::2])
    hidden = unit(hidden, "bottom")
    for level in reversed(range(depth)):
        hidden = unit(np.repeat(hidden, 2, axis=0), f"up_{level}")
        start = int(np.ceil((len(hidden) - len(skips[level])) / 2))
        joined = np.concatenate([skips[level], hidden[start : start + len(skips[level])]], axis=1)
        hidden = unit(joined, f"decoder_{level}")
    scores = np.tanh(convolve(hidden, "sample_scores"))
    means = scores.reshape(-1, epoch_samples, scores.shape[1]).mean(axis=1)
    return softmax(convolve(elu(convolve(means, "epoch_scores")), "softmax"), axis=1)


def test_it_computes_the_authors_layers_in_their_order():
    network = build_usleep(rate_hz=1, widths=(3, 4, 5, 6))
    rng = np.random.default_rng(0)
    for weight in network.weights:
        if weight.name != "kernel":
            weight.assign(rng.uniform(0.2, 0.8, weight.shape))
    signal = rng.normal(size=(90, 2)).astype("f4")  # the two levels below have the odd lengths 45 and 23
    expected = usleep_in_numpy(network, signal, depth=3, epoch_samples=30)
    np.testing.assert_allclose(network(signal[None])[0], expected, atol=1e-5)


def test_a_night_gives_the_same_result_at_any_gain_and_offset():
    model = build_usleep_night_model(build_usleep(rate_hz=2, widths=(3, 4), stride=4, pool_size=4))
    night = np.random.default_rng(0).normal(size=(3, 60, 2))
    np.testing.assert_allclose(model(night * [30, 0.1] + [200, -1]), model(night), atol=1e-4)
