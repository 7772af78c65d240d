"""U-Sleep (Perslev et al., 2021): a fully convolutional encoder and decoder that reads a whole night."""

from collections.abc import Sequence

import keras
from keras import layers

from keras_models.conventions import EPOCH_S, STAGE_COUNT
from keras_models.layers.segmentation.channel_vote import ChannelVote
from keras_models.layers.segmentation.crop_to_match import CropToMatch
from keras_models.layers.segmentation.long_convolution import LongConvolution
from keras_models.layers.segmentation.pad_to_multiple import PadToMultiple
from keras_models.layers.segmentation.robust_scaling import RobustScaling
from keras_models.night_model import NightModel

WIDTHS = (6, 9, 11, 15, 20, 28, 40, 55, 77, 108, 152, 214, 302)


def build_usleep(
    *,
    channels: int = 2,
    rate_hz: float = 128.0,
    sequence_epochs: int | None = None,
    widths: Sequence[int] = WIDTHS,
    kernel_size: int = 9,
    pool_size: int = 2,
    stride: int = 1,
    momentum: float = 0.99,
) -> keras.Model:
    """Build U-Sleep (Perslev et al., npj Digital Medicine 2021). By default, 3,114,337 trainable parameters.

    Args:
        channels: The signals that it reads together; the authors' two are an EEG and an EOG.
        rate_hz: Their sampling rate.
        sequence_epochs: The epochs of an input. By default, any number.
        widths: The filters of each level of the encoder and, last, those of the level below them.
        kernel_size: The length of the convolutions, in samples of their level.
        pool_size: How many times shorter each level is than the one above it.
        stride: The top level reads this many samples as one step, which makes the network as many times
            cheaper. The authors' network has no stride.
        momentum: The momentum of batch normalisation's moving statistics.

    Returns:
        A model from scaled signals `[batch, epochs * 30 * rate_hz, channels]` to probabilities
        `[batch, epochs, 5]`. `build_usleep_night_model` makes it read a night of raw epochs.

    Example:
        >>> model = build_usleep(rate_hz=10, sequence_epochs=3, widths=(4, 6, 8))
        >>> model.input_shape, model.output_shape
        ((None, 900, 2), (None, 3, 5))
    """
    if len(widths) < 2:
        raise ValueError(f"Expected at least two widths, not {tuple(widths)}.")
    epoch_samples = round(EPOCH_S * rate_hz)
    if epoch_samples % stride:
        raise ValueError(f"Expected a stride that divides an epoch's {epoch_samples} samples, not {stride}.")
    samples = sequence_epochs and sequence_epochs * epoch_samples

    def convolve(inputs: keras.KerasTensor, filters: int, size: int, name: str) -> keras.KerasTensor:
        activations = LongConvolution(filters, size, activation="elu", name=name)(inputs)
        return layers.BatchNormalization(momentum=momentum, name=f"{name}_norm")(activations)

    # The encoder shortens the signal level by level, and keeps each level's output for the decoder.
    signals = keras.Input((samples, channels), name="signals")
    hidden = layers.Reshape((-1, stride * channels), name="steps")(signals)
    skips = []
    for level, width in enumerate(widths[:-1]):
        hidden = convolve(hidden, width, kernel_size, f"encoder_{level}")
        hidden = PadToMultiple(pool_size)(hidden)
        skips.append(hidden)
        hidden = layers.MaxPooling1D(pool_size)(hidden)
    hidden = convolve(hidden, widths[-1], kernel_size, "bottom")

    # The decoder goes back up to the signal's own rate.
    for level in reversed(range(len(skips))):
        hidden = layers.UpSampling1D(pool_size)(hidden)
        hidden = convolve(hidden, widths[level], pool_size, f"up_{level}")
        hidden = CropToMatch()([hidden, skips[level]])
        hidden = layers.Concatenate()([skips[level], hidden])
        hidden = convolve(hidden, widths[level], kernel_size, f"decoder_{level}")

    # The segment classifier scores every sample, averages over each epoch, and decides.
    hidden = layers.Dense(widths[0], "tanh", name="sample_scores")(hidden)
    hidden = layers.AveragePooling1D(epoch_samples // stride, name="epoch_mean")(hidden)
    hidden = layers.Dense(STAGE_COUNT, "elu", name="epoch_scores")(hidden)
    probabilities = layers.Dense(STAGE_COUNT, "softmax", name="softmax")(hidden)
    return keras.Model(signals, probabilities, name="usleep")


def build_usleep_night_model(
    network: keras.Model, *, groups: Sequence[Sequence[int]] | None = None
) -> NightModel:
    """Make U-Sleep stage a night: it scales each signal, and reads the night once for each channel pair.

    Args:
        network: What `build_usleep` gave, for any number of epochs. The two share their weights.
        groups: For each of the network's channels, the places of the signals that may fill it.
            `[[0, 1], [2]]` pairs two EEGs with one EOG. By default, there is one signal for each channel.

    Returns:
        A model from any number of consecutive raw epochs `[n, 30 * rate_hz, signals]` to probabilities
        `[n, 5]`, the mean over the pairs. Give zeros for a signal or an epoch that the night lacks.

    Example:
        >>> model = build_usleep_night_model(build_usleep(widths=(4, 6)), groups=[[0, 1], [2]])
        >>> model.input_shape
        (None, 3840, 3)
    """
    _, samples, channels = network.input_shape
    if samples is not None:
        raise ValueError("Expected a network for any number of epochs. Build it without sequence_epochs.")
    if groups is None:
        groups = [[channel] for channel in range(channels)]
    stride = network.get_layer("steps").target_shape[-1] // channels
    epoch_samples = stride * network.get_layer("epoch_mean").pool_size[0]
    signals = 1 + max(max(group) for group in groups)

    epochs = keras.Input((epoch_samples, signals), name="epochs")
    scaled = RobustScaling(name="scaling")(epochs)
    probabilities = ChannelVote(network, groups=groups, name="vote")(scaled)
    return NightModel(epochs, probabilities, name="usleep_night")
