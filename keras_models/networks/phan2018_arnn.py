"""The attention RNN (the RNN paper's section II and Table Ia)."""

from typing import Literal

import keras

from keras_models.conventions import STAGE_COUNT
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.recurrent.deep_bidirectional_gru import DeepBidirectionalGRU
from keras_models.networks.phan_shared import image_input


def build_attention_rnn(
    *,
    frames: int = 29,
    bands: int = 20,
    channels: int = 1,
    units: int = 256,
    depth: int = 2,
    attention_size: int = 96,
    dropout: float = 0.2,
    l2: float = 1e-4,
    dropout_between_layers: bool = True,
    project: bool = True,
    initial_weights: Literal["keras", "tensorflow-1"] = "keras",
) -> keras.Model:
    """Build the attention RNN. The default sizes are the paper's.

    Args:
        frames: T, the frames of an epoch.
        bands: M, the bands of the filter bank.
        channels: The number of signals. Several are a last axis, and their bands are read side by side.
        units: The size of a hidden state.
        depth: L, the GRU layers in each direction.
        attention_size: The size of the attention weights.
        dropout: The rate on the cells' input and output.
        l2: λ of equation 14. The penalty is λ/2 times the sum of all squared parameters.
        dropout_between_layers: If false, only a whole stack's input and output have dropout.
        project: If false, the attention reads both directions' states, without W_ho of equation 10.
        initial_weights: The GRUs' first weights. The experiment uses `"tensorflow-1"`, as the author did.

    Returns:
        A model from images `[n, frames, bands]` to probabilities `[n, 5]`. Its layers are named `gru`,
        `attention` and `softmax`.

    Example:
        >>> model = build_attention_rnn(units=8, depth=1)
        >>> model.output_shape
        (None, 5)
    """
    penalty = keras.regularizers.L2(l2 / 2)  # equation 14, second term: λ/2 ‖θ‖²
    inputs, images = image_input(frames, bands, channels)

    # II-B, equations 1 to 10: forward and backward stacks of GRUs give an output o_t for each frame.
    outputs = DeepBidirectionalGRU(
        units,
        depth=depth,
        dropout=dropout,
        dropout_between_layers=dropout_between_layers,
        project=project,
        initial_weights=initial_weights,
        regularizer=penalty,
        name="gru",
    )(images)

    # II-C, equations 11 to 13: the outputs are weighted and summed, and a softmax layer classifies the sum.
    attention = AttentionPooling(attention_size, return_weights=True, regularizer=penalty, name="attention")
    pooled, _weights = attention(outputs)
    softmax = keras.layers.Dense(
        STAGE_COUNT, "softmax", kernel_regularizer=penalty, bias_regularizer=penalty, name="softmax"
    )
    return keras.Model(inputs, softmax(pooled), name="attention_rnn")


def attention_vectors(network: keras.Model) -> keras.Model:
    """Use a trained network as a feature extractor (section II-D).

    Args:
        network: A model of `build_attention_rnn`.

    Returns:
        A model with the same weights, from images to the vectors o_att, `[n, units]`.

    Example:
        >>> attention_vectors(build_attention_rnn(units=8, depth=1)).output_shape
        (None, 8)
    """
    vectors, _weights = network.get_layer("attention").output
    return keras.Model(network.input, vectors, name="attention_rnn")


def attention_weights(network: keras.Model) -> keras.Model:
    """Show where in an epoch a trained network looks.

    Args:
        network: A model of `build_attention_rnn`.

    Returns:
        A model with the same weights, from images to the weight α of each frame, `[n, frames]`.

    Example:
        >>> attention_weights(build_attention_rnn(units=8, depth=1)).output_shape
        (None, 29)
    """
    _vectors, weights = network.get_layer("attention").output
    return keras.Model(network.input, weights, name="attention_weights")
