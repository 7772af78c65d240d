"""The three models of Lekah et al. (Tables 1 to 3), and SleepEEGNet (Mousavi et al. 2019), their aim.

All four start with the same CNN, which decides the rate and the channels. The three sequence networks read
`[batch, time, 3000]`; `build_night_model` turns one into a model for a whole night.
"""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import layers, ops

from keras_models.conventions import RATE_HZ, STAGE_COUNT
from keras_models.layers.convolution.strided_convolution import StridedConvolution
from keras_models.layers.recurrent.attention_decoder import AttentionDecoder, build_lstm_cell
from keras_models.layers.recurrent.feedback_decoder import FeedbackDecoder
from keras_models.layers.sequences.split_into_sequences import SplitIntoSequences
from keras_models.networks.deepsleepnet import LARGE_FILTERS, SMALL_FILTERS
from keras_models.networks.raw_epochs import count_samples, epoch_shape

BRANCHES = {"small": SMALL_FILTERS, "large": LARGE_FILTERS}  # SleepEEGNet has DeepSleepNet's sizes


def build_two_branch_cnn(
    *,
    rate_hz: float = RATE_HZ,
    channels: int = 1,
    first_filters: int = 64,
    filters: int = 128,
    dropout: float = 0.5,
) -> keras.Model:
    """Build the CNN of SleepEEGNet, which Lekah et al. took over (section 3.3.1).

    Each epoch is first brought to zero mean and unit variance (section 3.2). Short filters then find events
    in time, and long ones find frequencies.

    Args:
        rate_hz: The sampling rate.
        channels: The number of signals. Each is standardised by itself.
        first_filters: The filters of each branch's first convolution.
        filters: The filters of its other three.
        dropout: The dropout rate after the first pooling, and on the output.

    Returns:
        A model from raw epochs `[batch, 3000]`, in any unit, to features `[batch, 24 * filters]`.
        Several channels are a last axis.

    Example:
        >>> model = build_two_branch_cnn(first_filters=4, filters=4)
        >>> model.output_shape
        (None, 96)
    """
    epochs = keras.Input(epoch_shape(rate_hz, channels), name="epochs")
    over_time = -1 if channels == 1 else -2
    standardise = layers.LayerNormalization(
        axis=over_time, center=False, scale=False, epsilon=1e-12, name="standardise"
    )
    standard = standardise(epochs)
    outputs = []
    for name, branch in BRANCHES.items():
        hidden = StridedConvolution(
            filters=first_filters,
            kernel_size=count_samples(branch.first_kernel_s, rate_hz),
            stride=count_samples(branch.first_stride_s, rate_hz),
            name=f"{name}_1",
        )(standard)
        hidden = layers.MaxPooling1D(branch.first_pool, padding="same")(hidden)
        hidden = layers.Dropout(dropout)(hidden)
        for level in (2, 3, 4):
            hidden = layers.Conv1D(
                filters, branch.kernel, padding="same", activation="relu", name=f"{name}_{level}"
            )(hidden)
        hidden = layers.MaxPooling1D(branch.last_pool, padding="same")(hidden)
        outputs.append(layers.Flatten()(hidden))
    features = layers.Concatenate()(outputs)
    features = layers.Dropout(dropout)(features)
    return keras.Model(epochs, features, name="two_branch_cnn")


def build_lekah_cnn(cnn: keras.Model | None = None, *, dense_units: Sequence[int] = (128, 64)) -> keras.Model:
    """Build the first model of Lekah et al. (Table 1), which stages each epoch by itself.

    Args:
        cnn: A model from an epoch to its features. By default, `build_two_branch_cnn()`.
        dense_units: The widths of the dense layers before the softmax.

    Returns:
        A model from raw epochs `[batch, 3000]` to probabilities `[batch, 5]`.

    Example:
        >>> model = build_lekah_cnn(build_two_branch_cnn(first_filters=4, filters=4))
        >>> model.output_shape
        (None, 5)
    """
    cnn = cnn or build_two_branch_cnn()
    probabilities = _classify(cnn.outputs[0], dense_units)
    return keras.Model(cnn.inputs[0], probabilities, name="lekah_cnn")


def build_gru_autoencoder(
    cnn: keras.Model | None = None,
    *,
    sequence_epochs: int = 10,
    units: int = 128,
    dense_units: Sequence[int] = (128, 64),
) -> keras.Model:
    """Build the second model of Lekah et al. (Table 2).

    One GRU encodes the sequence. Another decodes it in one go, without seeing what it has emitted.

    Args:
        cnn: A model from an epoch to its features. By default, `build_two_branch_cnn()`.
        sequence_epochs: The epochs in a sequence.
        units: The width of both GRUs.
        dense_units: The widths of the dense layers before the softmax.

    Returns:
        A model from raw epochs `[batch, time, 3000]` to probabilities `[batch, time, 5]`.

    Example:
        >>> model = build_gru_autoencoder(build_two_branch_cnn(first_filters=4, filters=4), units=8)
        >>> model.output_shape
        (None, 10, 5)
    """
    sequences, features = _read_sequences(cnn, sequence_epochs)
    encoded = layers.GRU(units, return_sequences=True, name="encoder")(features)
    decoded = layers.GRU(units, return_sequences=True, name="decoder")(encoded)
    return keras.Model(sequences, _classify(decoded, dense_units), name="gru_autoencoder")


def build_gru_embedding(
    cnn: keras.Model | None = None,
    *,
    sequence_epochs: int = 10,
    units: int = 128,
    dense_units: Sequence[int] = (128, 64),
) -> keras.Model:
    """Build the third model of Lekah et al. (Table 3).

    The CNN's features are embedded linearly and encoded by a GRU (section 3.3.2). They are then decoded one
    epoch at a time, each from the output before it (section 3.3.3).

    Args:
        cnn: A model from an epoch to its features. By default, `build_two_branch_cnn()`.
        sequence_epochs: The epochs in a sequence.
        units: The width of the embedding and of both GRUs.
        dense_units: The widths of the decoder's dense layers.

    Returns:
        A model from raw epochs `[batch, time, 3000]` to probabilities `[batch, time, 5]`.

    Example:
        >>> model = build_gru_embedding(build_two_branch_cnn(first_filters=4, filters=4), units=8)
        >>> model.output_shape
        (None, 10, 5)
    """
    sequences, features = _read_sequences(cnn, sequence_epochs)
    embedded = layers.Dense(units, name="embedding")(features)
    encoded = layers.GRU(units, return_sequences=True, name="encoder")(embedded)
    logits = FeedbackDecoder(units=units, dense_units=dense_units, name="decoder")(encoded)
    return keras.Model(sequences, layers.Softmax()(logits), name="gru_embedding")


def build_sleepeegnet(
    cnn: keras.Model | None = None,
    *,
    sequence_epochs: int = 10,
    units: int = 128,
    depth: int = 2,
    bidirectional: bool = True,
    attention_units: int = 64,
    embedding_units: int = 10,
) -> keras.Model:
    """Build SleepEEGNet: an LSTM encoder, and a decoder with attention that starts from its states.

    The decoder reads its own last stage, so the model needs no labels. Its authors train it on the expert's
    last stage instead: `build_teacher_forced` gives that form.

    Args:
        cnn: A model from an epoch to its features. By default, `build_two_branch_cnn()`.
        sequence_epochs: The epochs in a sequence.
        units: The encoder's width in each direction. The decoder is as wide as the directions together.
        depth: The number of LSTM layers in the encoder, and in the decoder.
        bidirectional: True is the paper's encoder. False is the default of its released code.
        attention_units: The width of the attention layer.
        embedding_units: The width of a label's embedding.

    Returns:
        A model from raw epochs `[batch, time, 3000]` to probabilities `[batch, time, 5]`.

    Example:
        >>> model = build_sleepeegnet(build_two_branch_cnn(first_filters=4, filters=4), units=8, depth=1)
        >>> model.output_shape
        (None, 10, 5)
    """
    sequences, features = _read_sequences(cnn, sequence_epochs)
    encoded, states = _encode(features, units, depth, backward=False)
    if bidirectional:  # two separate stacks that meet only at the top, unlike stacked `Bidirectional` layers
        backward, backward_states = _encode(features, units, depth, backward=True)
        encoded = layers.Concatenate()([encoded, backward])
        states = layers.Concatenate()([states, backward_states])
    probabilities, _ = AttentionDecoder(
        units=encoded.shape[-1],
        depth=depth,
        attention_units=attention_units,
        embedding_units=embedding_units,
        name="decoder",
    )(encoded, states)
    return keras.Model(sequences, probabilities, name="sleepeegnet")


def build_teacher_forced(sleepeegnet: keras.Model) -> keras.Model:
    """Build the form of SleepEEGNet whose decoder reads the expert's last stage. It is for training only.

    Args:
        sleepeegnet: What `build_sleepeegnet` returned. The two models share their weights.

    Returns:
        A model from raw epochs `[batch, time, 3000]` and stages `[batch, time]` to `[batch, time, 5]`.

    Example:
        >>> cnn = build_two_branch_cnn(first_filters=4, filters=4)
        >>> model = build_teacher_forced(build_sleepeegnet(cnn, units=8, depth=1))
        >>> model.input_shape
        [(None, 10, 3000), (None, 10)]
    """
    network, decoder = _find_decoder(sleepeegnet)
    stages = keras.Input(network.input_shape[1:2], dtype="int32", name="stages")
    probabilities, _ = decoder(*decoder.input, stages)
    return keras.Model([network.input, stages], probabilities, name="sleepeegnet_teacher_forced")


def attention_maps(model: keras.Model, epochs: np.ndarray) -> np.ndarray:
    """Show where a SleepEEGNet looks as it stages a night.

    Args:
        model: A SleepEEGNet, from `build_sleepeegnet` or from a model folder.
        epochs: Consecutive raw epochs `[n, 3000]`. They are cut as `SplitIntoSequences` says.

    Returns:
        `[sequences, time, time]`. Entry (i, t, s) is the weight of epoch s of sequence i when its epoch t
        is staged. Rows sum to 1.

    Example:
        >>> import numpy as np
        >>> model = build_sleepeegnet(build_two_branch_cnn(first_filters=4, filters=4), units=8, depth=1)
        >>> attention_maps(model, np.zeros((25, 3000))).shape
        (3, 10, 10)
    """
    network, decoder = _find_decoder(model)
    inputs = np.asarray(epochs, np.float32)
    if len(network.input_shape) > inputs.ndim:  # a model of the first release cuts the night by itself
        inputs = SplitIntoSequences(length=network.input_shape[1])(inputs)
    _probabilities, attention = decoder.output
    return np.asarray(keras.Model(network.input, attention)(inputs))


def _read_sequences(cnn: keras.Model | None, sequence_epochs: int) -> tuple[Any, Any]:
    """An input of sequences, and each epoch's features. `TimeDistributed` would call the CNN many times."""
    cnn = cnn or build_two_branch_cnn()
    shape = cnn.input_shape[1:]
    sequences = keras.Input((sequence_epochs, *shape), name="sequences")
    features = cnn(ops.reshape(sequences, (-1, *shape)))
    return sequences, ops.reshape(features, (-1, sequence_epochs, features.shape[-1]))


def _classify(features: Any, dense_units: Sequence[int]) -> Any:
    for units in dense_units:
        features = layers.Dense(units, activation="relu")(features)
    return layers.Dense(STAGE_COUNT, activation="softmax")(features)


def _encode(features: Any, units: int, depth: int, *, backward: bool) -> tuple[Any, Any]:
    """The top layer's outputs in time order, and the final h and c of every layer."""
    input_widths = [features.shape[-1]] + [units] * (depth - 1)
    cells = [build_lstm_cell(units, inputs=width) for width in input_widths]
    outputs, *states = layers.RNN(
        cells,
        return_sequences=True,
        return_state=True,
        go_backwards=backward,
        name="encoder_backward" if backward else "encoder_forward",
    )(features)
    if backward:
        outputs = ops.flip(outputs, axis=1)
    return outputs, ops.stack(keras.tree.flatten(states), axis=1)


def _find_decoder(model: keras.Model) -> tuple[keras.Model, AttentionDecoder]:
    """The decoder, and the model that holds it: this one, or the one inside a night model."""
    for network in (model, *model.layers):
        for layer in getattr(network, "layers", ()):
            if isinstance(layer, AttentionDecoder):
                return network, layer
    raise ValueError(f'The model "{model.name}" has no attention decoder. Use a sleepeegnet model.')
