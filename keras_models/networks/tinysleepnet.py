"""TinySleepNet (Supratak and Guo, 2020): a small CNN on each epoch, and one forward LSTM over the night."""

import keras
from keras import layers

from keras_models.conventions import RATE_HZ, STAGE_COUNT
from keras_models.layers.convolution.scale_and_shift import ScaleAndShift
from keras_models.layers.convolution.strided_convolution import StridedConvolution
from keras_models.layers.recurrent.peephole_lstm import PeepholeLSTM
from keras_models.networks.raw_epochs import count_samples, epoch_shape, represent_each_epoch

FIRST_KERNEL_S = 0.5
FIRST_STRIDE_S = 0.06


def build_tinysleepnet(
    *,
    rate_hz: float = RATE_HZ,
    channels: int = 1,
    filters: int = 128,
    stride: int | None = None,
    units: int = 128,
    dropout: float = 0.5,
    l2: float = 1e-3,
    momentum: float | None = None,
    input_scale: float = 1.0,
    stateful_batch_size: int | None = None,
) -> keras.Model:
    """Build TinySleepNet. The defaults are those of the authors' code: 1,516,293 trainable parameters.

    Args:
        rate_hz: The sampling rate.
        channels: The number of signals.
        filters: The filters of each of the four convolutions.
        stride: The first convolution's stride in samples. By default it is 0.06 s, which is 6 at 100 Hz.
            The paper's figure gives 25.
        units: The size of the LSTM.
        dropout: The rate of all three dropout layers.
        l2: The loss gains `l2` times half the sum of squares of the convolutions' kernels.
        momentum: If given, use ordinary batch normalisation with this momentum. In the authors' code it
            never leaves inference mode, so it is only a learned scale and shift.
        input_scale: A factor for the signal. With the authors' 1, microvolts saturate the LSTM at first.
        stateful_batch_size: If given, batches have this size, and the LSTM's state carries between them.

    Returns:
        A model from EEG `[batch, time, 3000]`, in uV at 100 Hz, to probabilities `[batch, time, 5]`.
        Several channels are a last axis. An epoch of zeros is padding, and is masked.

    Example:
        >>> model = build_tinysleepnet(filters=4, units=4)
        >>> model.output_shape
        (None, None, 5)
    """
    kernel_options = {
        "use_bias": False,
        "kernel_initializer": "lecun_normal",
        "kernel_regularizer": keras.regularizers.L2(l2 / 2),
    }

    # Representation learning: four convolutions on one epoch.
    epoch = keras.Input(epoch_shape(rate_hz, channels))
    hidden = epoch
    if input_scale != 1:
        hidden = layers.Rescaling(input_scale, name="input_scale")(hidden)
    hidden = StridedConvolution(
        filters=filters,
        kernel_size=count_samples(FIRST_KERNEL_S, rate_hz),
        stride=stride or count_samples(FIRST_STRIDE_S, rate_hz),
        activation=None,
        **kernel_options,
    )(hidden)
    hidden = _normalise_and_rectify(hidden, momentum)
    hidden = layers.MaxPooling1D(8, padding="same")(hidden)
    hidden = layers.Dropout(dropout)(hidden)
    for _ in range(3):
        hidden = layers.Conv1D(filters, 8, padding="same", **kernel_options)(hidden)
        hidden = _normalise_and_rectify(hidden, momentum)
    hidden = layers.MaxPooling1D(4, padding="same")(hidden)
    hidden = layers.Flatten()(hidden)
    hidden = layers.Dropout(dropout)(hidden)
    cnn = keras.Model(epoch, hidden, name="cnn")

    # Sequence learning: one forward LSTM over the epochs.
    epochs = keras.Input((None, *epoch.shape[1:]), batch_size=stateful_batch_size, name="epochs")
    hidden = represent_each_epoch(cnn, epochs)
    lstm = PeepholeLSTM(units, return_sequences=True, stateful=bool(stateful_batch_size), name="lstm")
    hidden = lstm(hidden)
    softmax = layers.Dense(STAGE_COUNT, "softmax", kernel_initializer="lecun_normal", name="softmax")
    hidden = layers.Dropout(dropout)(hidden)
    return keras.Model(epochs, softmax(hidden), name="tinysleepnet")


def _normalise_and_rectify(hidden: keras.KerasTensor, momentum: float | None) -> keras.KerasTensor:
    if momentum is None:
        hidden = ScaleAndShift()(hidden)
    else:
        hidden = layers.BatchNormalization(momentum=momentum)(hidden)
    return layers.ReLU()(hidden)
