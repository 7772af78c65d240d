import numpy as np
import pytest
from scipy.special import softmax

from keras_models.layers import PositionalEncoding, SelfAttention

SEQUENCES = np.random.default_rng(0).normal(size=(2, 5, 6)).astype("f4")


def test_the_input_is_scaled_and_gains_sines_and_cosines_in_turn():
    expected = np.sqrt(6) * SEQUENCES
    for position, pair in np.ndindex(5, 3):
        angle = position / 10_000 ** (2 * pair / 6)
        expected[:, position, 2 * pair] += np.sin(angle)
        expected[:, position, 2 * pair + 1] += np.cos(angle)
    np.testing.assert_allclose(PositionalEncoding()(SEQUENCES), expected, atol=1e-5)


def test_each_head_attends_with_its_own_columns_and_no_projection_follows():
    layer = SelfAttention(heads=3, dropout=0.5)
    layer(SEQUENCES)
    rng = np.random.default_rng(1)
    layer.set_weights([rng.normal(size=weight.shape) for weight in layer.weights])
    query, key, value = (
        SEQUENCES @ dense.kernel.numpy() + dense.bias.numpy()
        for dense in (layer.query, layer.key, layer.value)
    )
    for head in range(3):
        columns = slice(2 * head, 2 * head + 2)
        weights = softmax(query[..., columns] @ key[..., columns].swapaxes(1, 2) / np.sqrt(2), axis=-1)
        np.testing.assert_allclose(layer.attention_weights(SEQUENCES)[:, head], weights, atol=1e-5)
        np.testing.assert_allclose(layer(SEQUENCES)[..., columns], weights @ value[..., columns], atol=1e-4)


@pytest.mark.filterwarnings("ignore:You are using a softmax")
def test_dropout_acts_on_the_attention_weights():
    layer = SelfAttention(heads=1, dropout=0.5)
    lone_positions = np.tile(SEQUENCES[:1, :1], (64, 1, 1))  # each has one weight, which is 1
    factors = np.asarray(layer(lone_positions, training=True) / layer(lone_positions)).round(3)
    assert {tuple(row) for row in factors[:, 0]} == {(0,) * 6, (2,) * 6}


def test_heads_that_cannot_share_the_features_are_refused():
    with pytest.raises(ValueError, match="4 heads can share equally, not 6"):
        SelfAttention(heads=4)(SEQUENCES)
