"""SeqSleepNet (Phan et al., 2019): an RNN with attention over an epoch's frames, and one over the epochs."""

import keras
import numpy as np
from keras import layers, ops

from keras_models.layers.features.filter_bank import FilterBank
from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.layers.features.zero_phase_filter import ZeroPhaseFilter
from keras_models.layers.pooling.attention_pooling import AttentionPooling
from keras_models.layers.recurrent.batch_normalized_lstm import BatchNormalizedLSTM
from keras_models.layers.sequences.each_epoch import EachEpoch
from keras_models.layers.sequences.fuse_windows import FuseWindows
from keras_models.layers.sequences.sliding_windows import SlidingWindows
from keras_models.night_model import NightModel
from preprocessing.features.spectrogram import BINS, band_pass_taps
from preprocessing.stages import STAGES

SAMPLES = 3000  # 30 s at 100 Hz
FRAMES = 29


def build_seqsleepnet(
    *,
    channels: int = 1,
    sequence_epochs: int = 20,
    bands: int = 32,
    units: int = 64,
    attention_size: int = 64,
    dropout: float = 0.25,
    l2: float = 1e-3 / 32,
    z_score: tuple[np.ndarray, np.ndarray] | None = None,
) -> keras.Model:
    """Build SeqSleepNet. The defaults are the authors': 164,133 trainable parameters, or 184,645 with EOG.

    Args:
        channels: 1 for EEG, or 2 for EEG and EOG. Each has a filter bank of its own.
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
        directions = [
            BatchNormalizedLSTM(units, reverse=reverse, regularizer=penalty)(layers.Dropout(dropout)(inputs))
            for reverse in (False, True)
        ]
        return layers.Dropout(dropout)(layers.Concatenate()(directions))

    # Within one epoch: the filter banks, the RNN over the frames, and attention.
    hidden = image = keras.Input((channels, FRAMES, BINS))
    if z_score is not None:
        mean, variance = (np.asarray(statistic).tolist() for statistic in z_score)
        hidden = layers.Normalization(axis=(1, 3), mean=mean, variance=variance, name="z_score")(hidden)
    filtered = [
        FilterBank(bands, whole_bins=True, name=f"filter_bank_{channel}")(spectra)
        for channel, spectra in enumerate(ops.unstack(hidden, axis=1))
    ]
    attention = AttentionPooling(attention_size, regularizer=penalty, name="attention")
    encoder = keras.Model(image, attention(bidirectional_rnn(layers.Concatenate()(filtered))), name="encoder")

    # Across the sequence: the RNN over the epochs, and one softmax for all positions.
    vectors = keras.Input((sequence_epochs, 2 * units))
    softmax = layers.Dense(
        len(STAGES),
        "softmax",
        bias_initializer="glorot_uniform",
        kernel_regularizer=penalty,
        bias_regularizer=penalty,
        name="softmax",
    )
    sequence = keras.Model(vectors, softmax(bidirectional_rnn(vectors)), name="sequence")

    images = keras.Input((sequence_epochs, *image.shape[1:]), name="spectrograms")
    return keras.Model(images, sequence(EachEpoch(encoder, name="epoch")(images)), name="seqsleepnet")


def build_seqsleepnet_night_model(network: keras.Model, *, raw: bool = True) -> NightModel:
    """Make SeqSleepNet stage a night: it reads every window of L epochs, and fuses their decisions.

    Each epoch passes the frame RNN once, however many windows hold it.

    Args:
        network: What `build_seqsleepnet` gave. The two share their weights.
        raw: Begin with the band-pass and the spectrogram. If false, the input is the spectrograms.

    Returns:
        A model from any number of consecutive epochs to probabilities `[n, 5]`. Raw epochs are in uV at
        100 Hz: `[n, 3000]`, or `[n, 2, 3000]` with EOG.

    Example:
        >>> model = build_seqsleepnet_night_model(build_seqsleepnet(units=4))
        >>> model.input_shape
        (None, 3000)
    """
    _, length, channels, *image_shape = network.input_shape
    if raw:
        epochs = keras.Input((SAMPLES,) if channels == 1 else (channels, SAMPLES), name="epochs")
        signals = [epochs] if channels == 1 else ops.unstack(epochs, axis=1)
        band_pass, spectrogram = ZeroPhaseFilter(band_pass_taps().tolist()), LogSpectrogram()
        images = ops.stack([spectrogram(band_pass(signal)) for signal in signals], axis=1)
    else:
        images = epochs = keras.Input((channels, *image_shape), name="spectrograms")
    vectors = ops.squeeze(network.get_layer("epoch")(ops.expand_dims(images, 0)), 0)
    windows = network.get_layer("sequence")(SlidingWindows(length, name="windows")(vectors))
    return NightModel(epochs, FuseWindows(name="fusion")([windows, vectors]), name="seqsleepnet_night")
