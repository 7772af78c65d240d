"""SeqSleepNet (Phan et al., 2019): an RNN with attention over an epoch's frames, and one over the epochs."""

from collections.abc import Sequence

import keras
import numpy as np
from keras import layers, ops

from keras_models.conventions import EPOCH_S, RATE_HZ, STAGE_COUNT
from keras_models.layers.features.filter_bank import FilterBank
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.recurrent.batch_normalized_lstm import BatchNormalizedLSTM
from keras_models.layers.sequences.each_epoch import EachEpoch
from keras_models.networks.phan_sequences import (
    compute_spectrograms,
    find_spectrogram_shape,
    stage_every_window,
)
from keras_models.night_model import NightModel


def build_seqsleepnet(
    *,
    channels: int = 1,
    rate_hz: float = RATE_HZ,
    sequence_epochs: int = 20,
    bands: int = 32,
    units: int = 64,
    attention_size: int = 64,
    dropout: float = 0.25,
    l2: float = 1e-3 / 32,
    z_score: tuple[np.ndarray, np.ndarray] | None = None,
) -> keras.Model:
    """Build SeqSleepNet (Phan et al., IEEE TNSRE 2019). By default, 164,133 trainable parameters.

    Args:
        channels: The signals that it reads, such as 2 for EEG and EOG. Each has a filter bank of its own.
        rate_hz: The sampling rate of the signals. It decides the frequency bins, which are 129 at 100 Hz.
        sequence_epochs: L, the epochs in a sequence.
        bands: M, the filters of a bank.
        units: The size of each direction of both RNNs.
        attention_size: The size of the attention layer.
        dropout: The dropout rate on the inputs and outputs of both RNNs.
        l2: A mean loss gains `l2` times half the sum of squares of all weights but the filter banks'.
            The authors add 0.001 times that to a loss that is summed over 32 sequences.
        z_score: The mean and the variance `[channels, 129]` of the training frames. Without them, the
            input must already be z-scored.

    Returns:
        A model from spectrograms `[batch, L, channels, 29, 129]` in dB to probabilities `[batch, L, 5]`.
        `build_seqsleepnet_night_model` makes it read a night of raw epochs.

    Example:
        >>> model = build_seqsleepnet(sequence_epochs=3, units=4)
        >>> model.output_shape
        (None, 3, 5)
    """
    penalty = keras.regularizers.L2(l2 / 2)

    def bidirectional_rnn(inputs: keras.KerasTensor) -> keras.KerasTensor:
        directions = []
        for reverse in (False, True):
            lstm = BatchNormalizedLSTM(units, reverse=reverse, regularizer=penalty)
            directions.append(lstm(layers.Dropout(dropout)(inputs)))
        return layers.Dropout(dropout)(layers.Concatenate()(directions))

    # Within one epoch: the filter banks, the RNN over the frames, and attention.
    image = keras.Input((channels, *find_spectrogram_shape(rate_hz)))
    hidden = image
    if z_score is not None:
        mean, variance = (np.asarray(statistic).tolist() for statistic in z_score)
        hidden = layers.Normalization(axis=(1, 3), mean=mean, variance=variance, name="z_score")(hidden)
    filtered = [
        FilterBank(bands, whole_bins=True, name=f"filter_bank_{channel}")(spectra)
        for channel, spectra in enumerate(ops.unstack(hidden, axis=1))
    ]
    attention = AttentionPooling(attention_size, regularizer=penalty, name="attention")
    frames = bidirectional_rnn(layers.Concatenate()(filtered))
    encoder = keras.Model(image, attention(frames), name="encoder")

    # Across the sequence: the RNN over the epochs, and one softmax for all positions.
    vectors = keras.Input((sequence_epochs, 2 * units))
    softmax = layers.Dense(
        STAGE_COUNT,
        "softmax",
        bias_initializer="glorot_uniform",
        kernel_regularizer=penalty,
        bias_regularizer=penalty,
        name="softmax",
    )
    sequence = keras.Model(vectors, softmax(bidirectional_rnn(vectors)), name="sequence")

    images = keras.Input((sequence_epochs, *image.shape[1:]), name="spectrograms")
    probabilities = sequence(EachEpoch(encoder, name="epoch")(images))
    return keras.Model(images, probabilities, name="seqsleepnet")


def build_seqsleepnet_night_model(
    network: keras.Model,
    *,
    raw: bool = True,
    rate_hz: float = RATE_HZ,
    taps: Sequence[np.ndarray] | None = None,
    signals_last: bool = False,
) -> NightModel:
    """Make SeqSleepNet stage a night: it reads every window of L epochs, and fuses their decisions.

    Each epoch passes the frame RNN once, however many windows hold it.

    Args:
        network: What `build_seqsleepnet` gave. The two share their weights.
        raw: Begin with the band-pass and the spectrogram. If false, the input is the spectrograms.
        rate_hz: The sampling rate that the network was built for.
        taps: The FIR filter of each signal. By default, the authors' band-pass of 0.3 to 40 Hz.
        signals_last: Take raw epochs as `[n, samples, channels]`.

    Returns:
        A model from any number of consecutive epochs to probabilities `[n, 5]`. Raw epochs are in uV.
        Without `signals_last` they are `[n, samples]`, or `[n, channels, samples]` for several channels.

    Example:
        >>> model = build_seqsleepnet_night_model(build_seqsleepnet(units=4))
        >>> model.input_shape
        (None, 3000)
    """
    image_shape = network.input_shape[2:]
    if not raw:
        images = keras.Input(image_shape, name="spectrograms")
        return NightModel(images, stage_every_window(network, images), name="seqsleepnet_night")

    channels = image_shape[0]
    samples = round(EPOCH_S * rate_hz)
    if signals_last:
        epochs = keras.Input((samples, channels), name="epochs")
        signals = ops.unstack(epochs, axis=2)
    elif channels > 1:
        epochs = keras.Input((channels, samples), name="epochs")
        signals = ops.unstack(epochs, axis=1)
    else:
        epochs = keras.Input((samples,), name="epochs")
        signals = [epochs]
    images = ops.stack(compute_spectrograms(signals, taps, rate_hz), axis=1)
    return NightModel(epochs, stage_every_window(network, images), name="seqsleepnet_night")
