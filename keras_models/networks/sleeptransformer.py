"""SleepTransformer (Phan et al., 2022): a transformer over an epoch's frames, and another over the epochs."""

from collections.abc import Sequence

import keras
import numpy as np
from keras import layers, ops

from keras_models.conventions import EPOCH_S, RATE_HZ, STAGE_COUNT
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.sequences.each_epoch import EachEpoch
from keras_models.layers.transformer.positional_encoding import PositionalEncoding
from keras_models.layers.transformer.self_attention import SelfAttention
from keras_models.networks.phan_sequences import (
    compute_spectrograms,
    find_spectrogram_shape,
    stage_every_window,
)
from keras_models.night_model import NightModel

NORM_EPSILON = 1e-8


def build_sleeptransformer(
    *,
    channels: int = 1,
    rate_hz: float = RATE_HZ,
    sequence_epochs: int = 21,
    epoch_blocks: int = 4,
    sequence_blocks: int = 4,
    heads: int = 8,
    feed_forward_units: int = 1024,
    attention_size: int = 64,
    dense_units: int = 1024,
    dropout: float = 0.1,
    l2: float = 1e-4 / 32,
    z_score: tuple[np.ndarray, np.ndarray] | None = None,
) -> keras.Model:
    """Build SleepTransformer (Phan et al., IEEE TBME 2022). By default, 3,701,893 trainable parameters.

    Args:
        channels: The signals that it reads. Each adds 128 features to the width of both transformers.
        rate_hz: The sampling rate of the signals. It decides the frequency bins, which are 129 at 100 Hz.
        sequence_epochs: L, the epochs in a sequence.
        epoch_blocks: The blocks of the transformer over an epoch's frames.
        sequence_blocks: The blocks of the transformer over the epochs.
        heads: The heads of each block's attention.
        feed_forward_units: The size of each block's hidden layer.
        attention_size: The size of the attention layer that pools the frames.
        dense_units: The size of the two dense layers before the softmax.
        dropout: The dropout rate on attention weights, after each block and after those dense layers.
        l2: A mean loss gains `l2` times half the sum of squares of all weights. The authors add 0.0001
            times that to a loss that is summed over 32 sequences.
        z_score: The mean and the variance `[129, channels]` of the training frames. Without them, the
            input must already be z-scored.

    Returns:
        A model from spectrograms `[batch, L, 29, 129, channels]` in dB to probabilities `[batch, L, 5]`.
        `build_sleeptransformer_night_model` makes it read a night of raw epochs.

    Example:
        >>> model = build_sleeptransformer(sequence_epochs=3, epoch_blocks=1, sequence_blocks=1, heads=2)
        >>> model.output_shape
        (None, 3, 5)
    """
    penalty = keras.regularizers.L2(l2 / 2)
    frames, bins = find_spectrogram_shape(rate_hz)
    features = (bins - 1) * channels

    def dense(units: int, activation: str | None = None, name: str | None = None) -> layers.Dense:
        return layers.Dense(
            units, activation, kernel_regularizer=penalty, bias_regularizer=penalty, name=name
        )

    def add_and_normalize(inputs: keras.KerasTensor, change: keras.KerasTensor) -> keras.KerasTensor:
        norm = layers.LayerNormalization(
            epsilon=NORM_EPSILON, beta_regularizer=penalty, gamma_regularizer=penalty
        )
        return norm(layers.Add()([inputs, change]))

    def transformer(inputs: keras.KerasTensor, blocks: int) -> keras.KerasTensor:
        hidden = PositionalEncoding()(inputs)
        for block in range(blocks):
            attention = SelfAttention(
                heads, dropout=dropout, regularizer=penalty, name=f"self_attention_{block}"
            )
            hidden = add_and_normalize(hidden, attention(hidden))
            expanded = dense(feed_forward_units, "relu")(hidden)
            hidden = add_and_normalize(hidden, dense(features)(expanded))
            hidden = layers.Dropout(dropout)(hidden)
        return hidden

    # Within one epoch: a frame is a spectrum without its 0 Hz bin, with the channels interleaved.
    image = keras.Input((frames, bins, channels))
    hidden = image
    if z_score is not None:
        mean, variance = (np.asarray(statistic).tolist() for statistic in z_score)
        hidden = layers.Normalization(axis=(2, 3), mean=mean, variance=variance, name="z_score")(hidden)
    hidden = layers.Cropping2D(((0, 0), (1, 0)), data_format="channels_last")(hidden)
    hidden = layers.Reshape((frames, features))(hidden)
    hidden = transformer(hidden, epoch_blocks)
    pooling = AttentionPooling(attention_size, return_weights=True, regularizer=penalty, name="attention")
    vector, _ = pooling(hidden)
    encoder = keras.Model(image, vector, name="encoder")

    # Across the sequence: the second transformer, and one classifier for all positions.
    vectors = keras.Input((sequence_epochs, features))
    hidden = transformer(vectors, sequence_blocks)
    for _ in range(2):
        hidden = dense(dense_units, "relu")(hidden)
        hidden = layers.Dropout(dropout)(hidden)
    sequence = keras.Model(vectors, dense(STAGE_COUNT, "softmax", name="softmax")(hidden), name="sequence")

    images = keras.Input((sequence_epochs, *image.shape[1:]), name="spectrograms")
    probabilities = sequence(EachEpoch(encoder, name="epoch")(images))
    return keras.Model(images, probabilities, name="sleeptransformer")


def build_sleeptransformer_night_model(
    network: keras.Model,
    *,
    raw: bool = True,
    rate_hz: float = RATE_HZ,
    taps: Sequence[np.ndarray] | None = None,
) -> NightModel:
    """Make SleepTransformer stage a night: it reads every window of L epochs, and fuses their decisions.

    Args:
        network: What `build_sleeptransformer` gave. The two share their weights.
        raw: Begin with the filter and the spectrogram. If false, the input is the spectrograms.
        rate_hz: The sampling rate that the network was built for.
        taps: The FIR filter of each signal. By default, the authors' band-pass of 0.3 to 40 Hz.

    Returns:
        A model from any number of consecutive epochs to probabilities `[n, 5]`. Raw epochs are
        `[n, 30 * rate_hz, channels]`, in uV.

    Example:
        >>> network = build_sleeptransformer(epoch_blocks=1, sequence_blocks=1, heads=2)
        >>> model = build_sleeptransformer_night_model(network)
        >>> model.input_shape
        (None, 3000, 1)
    """
    image_shape = network.input_shape[2:]
    if raw:
        epochs = keras.Input((round(EPOCH_S * rate_hz), image_shape[-1]), name="epochs")
        spectrograms = compute_spectrograms(ops.unstack(epochs, axis=-1), taps, rate_hz)
        images = layers.Identity(name="spectrograms")(ops.stack(spectrograms, axis=-1))
    else:
        epochs = keras.Input(image_shape, name="spectrograms")
        images = epochs
    return NightModel(epochs, stage_every_window(network, images), name="sleeptransformer_night")


def sleeptransformer_attention(model: NightModel, sequences: np.ndarray) -> dict[str, np.ndarray]:
    """Show what SleepTransformer attends to.

    Args:
        model: A model of `build_sleeptransformer_night_model`, such as `hypnolab.load_model(FOLDER).model`.
        sequences: Sequences of L consecutive epochs, `[batch, L, ...]`, each epoch as the model takes it.

    Returns:
        Weights that sum to 1 along their last axis. `"pooling"` `[batch, L, 29]` is each frame's share in
        its epoch's vector. `"frames"` `[batch, L, blocks, heads, 29, 29]` is the attention of each frame to
        those of its epoch, and `"epochs"` `[batch, blocks, heads, L, L]` that of each epoch to its sequence.

    Example:
        >>> network = build_sleeptransformer(sequence_epochs=3, epoch_blocks=1, sequence_blocks=2)
        >>> model = build_sleeptransformer_night_model(network)
        >>> sequences = np.random.default_rng(0).normal(0, 20, (1, 3, 3000, 1))
        >>> sleeptransformer_attention(model, sequences)["epochs"].shape
        (1, 2, 8, 3, 3)
    """
    encoder = model.get_layer("epoch").network
    sequence_network = model.get_layer("sequence")
    expected = (sequence_network.input_shape[1], *model.input_shape[1:])
    if sequences.shape[1:] != expected:
        raise ValueError(f"Expected sequences of the shape {(None, *expected)}, not {sequences.shape}.")

    front_end = NightModel(model.input, model.get_layer("spectrograms").output)
    images = np.concatenate([front_end(sequence) for sequence in sequences])
    vectors, pooling = keras.Model(encoder.input, encoder.get_layer("attention").output)(images)

    def by_sequence(rows: np.ndarray) -> np.ndarray:
        return np.reshape(rows, (*sequences.shape[:2], *rows.shape[1:]))

    return {
        "pooling": by_sequence(pooling),
        "frames": by_sequence(_read_self_attention(encoder, images)),
        "epochs": _read_self_attention(sequence_network, by_sequence(vectors)),
    }


def _read_self_attention(transformer: keras.Model, inputs: np.ndarray) -> np.ndarray:
    """The weights of every block, `[batch, blocks, heads, positions, positions]`."""
    weights = []
    for layer in transformer.layers:
        if isinstance(layer, SelfAttention):
            block_inputs = keras.Model(transformer.input, layer.input)(inputs)
            weights.append(layer.attention_weights(block_inputs))
    return np.stack(weights, axis=1)
