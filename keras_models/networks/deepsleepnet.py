"""DeepSleepNet (Supratak et al., 2017): two CNNs on each epoch, then LSTMs with a shortcut around them."""

from typing import NamedTuple

import keras
from keras import initializers, layers

from keras_models.conventions import RATE_HZ, STAGE_COUNT
from keras_models.layers.convolution.strided_convolution import StridedConvolution
from keras_models.layers.recurrent.peephole_lstm import PeepholeLSTM
from keras_models.layers.sequences.reverse_blocks import ReverseBlocks
from keras_models.networks.raw_epochs import count_samples, epoch_shape, represent_each_epoch

TRUNCATED_VARIANCE = 0.87962566**2  # of a standard normal that is cut at two deviations


class Branch(NamedTuple):
    """The sizes of one CNN. Those without a unit count the outputs of the layer below."""

    first_kernel_s: float
    first_stride_s: float
    first_pool: int
    kernel: int
    last_pool: int


# Small filters find when a pattern occurs, and large filters which frequencies there are.
SMALL_FILTERS = Branch(first_kernel_s=0.5, first_stride_s=0.06, first_pool=8, kernel=8, last_pool=4)
LARGE_FILTERS = Branch(first_kernel_s=4.0, first_stride_s=0.5, first_pool=4, kernel=6, last_pool=2)


def build_deepsleepnet_cnn(
    *,
    rate_hz: float = RATE_HZ,
    channels: int = 1,
    filters: int = 64,
    stride: int | None = None,
    dropout: float = 0.5,
    l2: tuple[float, float] = (1e-3, 1e-3),
    momentum: float = 0.999,
) -> keras.Model:
    """Build the two CNN branches with the temporary softmax that pre-trains them (619,397 parameters).

    Args:
        rate_hz: The sampling rate.
        channels: The number of signals.
        filters: The filters of each branch's first convolution. The later ones have twice as many.
        stride: The first stride, in samples, of the branch with small filters. By default it is 0.06 s,
            which is 6 at 100 Hz.
        dropout: The rate of every dropout layer.
        l2: For the small and the large filters, the factor of half the first kernel's sum of squares.
        momentum: The share of its moving averages that batch normalisation keeps at each training step.

    Returns:
        A model from EEG `[n, 3000]`, in uV at 100 Hz, to probabilities `[n, 5]`. Several channels are a
        last axis. Its layer `branches` is what `build_deepsleepnet` takes.

    Example:
        >>> model = build_deepsleepnet_cnn(filters=2)
        >>> model.get_layer("branches").output_shape
        (None, 96)
    """
    epoch = keras.Input(epoch_shape(rate_hz, channels))

    def apply_branch(branch: Branch, *, penalty: float, first_stride: int | None = None) -> keras.KerasTensor:
        hidden = StridedConvolution(
            filters=filters,
            kernel_size=count_samples(branch.first_kernel_s, rate_hz),
            stride=first_stride or count_samples(branch.first_stride_s, rate_hz),
            activation=None,
            use_bias=False,
            kernel_initializer=_kernel_initializer(),
            kernel_regularizer=keras.regularizers.L2(penalty / 2),
        )(epoch)
        hidden = _normalise_and_rectify(hidden, momentum)
        hidden = layers.MaxPooling1D(branch.first_pool, padding="same")(hidden)
        hidden = layers.Dropout(dropout)(hidden)
        for _ in range(3):
            hidden = layers.Conv1D(
                2 * filters,
                branch.kernel,
                padding="same",
                use_bias=False,
                kernel_initializer=_kernel_initializer(),
            )(hidden)
            hidden = _normalise_and_rectify(hidden, momentum)
        hidden = layers.MaxPooling1D(branch.last_pool, padding="same")(hidden)
        return layers.Flatten()(hidden)

    small = apply_branch(SMALL_FILTERS, penalty=l2[0], first_stride=stride)
    large = apply_branch(LARGE_FILTERS, penalty=l2[1])
    features = layers.Concatenate()([small, large])
    features = layers.Dropout(dropout)(features)
    branches = keras.Model(epoch, features, name="branches")

    epochs = keras.Input(epoch.shape[1:], name="epochs")
    return keras.Model(epochs, _softmax(branches(epochs)), name="deepsleepnet_cnn")


def build_deepsleepnet(
    branches: keras.Model | None = None,
    *,
    units: int = 512,
    sequence_epochs: int = 25,
    dropout: float = 0.5,
    momentum: float = 0.999,
    stateful_batch_size: int | None = None,
) -> keras.Model:
    """Build DeepSleepNet. The defaults are the paper's: 22,645,637 trainable parameters.

    The forward and the backward LSTMs are two separate stacks, which meet only at the top. A long input is
    read as the authors test a night: in consecutive blocks, with the state of both stacks carried on.

    Args:
        branches: The layer `branches` of `build_deepsleepnet_cnn`, whose weights are then shared. It
            decides the rate and the channels. By default, new branches of the paper's size.
        units: The size of each of the four LSTMs.
        sequence_epochs: The epochs in a block. The backward stack sees no further ahead than its end.
        dropout: The rate of the dropout after each LSTM and before the softmax.
        momentum: The share of its moving averages that the shortcut's batch normalisation keeps.
        stateful_batch_size: If given, batches have this size, and the LSTMs' states carry between them.

    Returns:
        A model from EEG `[batch, time, 3000]`, in uV at 100 Hz, to probabilities `[batch, time, 5]`.
        Several channels are a last axis. An epoch of zeros is padding, and is masked.

    Example:
        >>> cnn = build_deepsleepnet_cnn(filters=2)
        >>> model = build_deepsleepnet(cnn.get_layer("branches"), units=4)
        >>> model.output_shape
        (None, None, 5)
    """
    if branches is None:
        branches = build_deepsleepnet_cnn().get_layer("branches")

    def apply_lstms(hidden: keras.KerasTensor, direction: str) -> keras.KerasTensor:
        for level in (1, 2):
            lstm = PeepholeLSTM(
                units, return_sequences=True, stateful=bool(stateful_batch_size), name=f"{direction}_{level}"
            )
            drop = layers.Dropout(dropout)
            hidden = drop(lstm(hidden))
        return hidden

    epochs = keras.Input((None, *branches.input_shape[1:]), batch_size=stateful_batch_size, name="epochs")
    features = represent_each_epoch(branches, epochs)

    forward = apply_lstms(features, "forward")
    backward = ReverseBlocks(sequence_epochs)(features)
    backward = apply_lstms(backward, "backward")
    backward = ReverseBlocks(sequence_epochs)(backward)
    context = layers.Concatenate()([forward, backward])

    # The shortcut adds each epoch's own features to what the LSTMs say of it.
    shortcut = layers.Dense(
        2 * units, use_bias=False, kernel_initializer=_kernel_initializer(), name="shortcut"
    )(features)
    shortcut = _normalise_and_rectify(shortcut, momentum)
    hidden = layers.Add()([context, shortcut])
    hidden = layers.Dropout(dropout)(hidden)
    return keras.Model(epochs, _softmax(hidden), name="deepsleepnet")


def _kernel_initializer() -> initializers.Initializer:
    """He's normal as TensorFlow 1 drew it. Keras widens the distribution to make up for the cut."""
    return initializers.VarianceScaling(2 * TRUNCATED_VARIANCE, "fan_in", "truncated_normal")


def _normalise_and_rectify(hidden: keras.KerasTensor, momentum: float) -> keras.KerasTensor:
    gamma = initializers.RandomNormal(1.0, 0.002)
    hidden = layers.BatchNormalization(momentum=momentum, epsilon=1e-5, gamma_initializer=gamma)(hidden)
    return layers.ReLU()(hidden)


def _softmax(hidden: keras.KerasTensor) -> keras.KerasTensor:
    softmax = layers.Dense(STAGE_COUNT, "softmax", kernel_initializer=_kernel_initializer(), name="softmax")
    return softmax(hidden)
