"""The deep belief network and the stack of LSTM layers of Giri et al. (section 1.1).

Both classify segments: the seconds of an epoch or, with band summaries, whole epochs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np

from keras_models.conventions import STAGE_COUNT
from keras_models.layers.features.rbm import RBM
from keras_models.layers.sequences.night_layer import NightLayer
from keras_models.night_model import NightModel


def build_dbn(
    *, features: int = 28, units: Sequence[int] = (200, 200), linear_visible: bool = False
) -> keras.Model:
    """Build the deep belief network (section 1.1, item 1): a stack of RBMs under a softmax.

    Args:
        features: The number of features of a segment. They should lie in about 0..1.
        units: The hidden units of each RBM.
        linear_visible: Whether the first RBM's visible units are linear. It matters only in pre-training.

    Returns:
        A model from `[batch, features]` to probabilities `[batch, 5]`, with the layers `rbm_1`, `rbm_2`, …
        and `stages`.

    Example:
        >>> model = build_dbn()
        >>> model.output_shape
        (None, 5)
    """
    visible = keras.Input((features,))
    hidden = visible
    for depth, width in enumerate(units, 1):
        hidden = RBM(width, linear_visible=linear_visible and depth == 1, name=f"rbm_{depth}")(hidden)
    initializer = keras.initializers.RandomNormal(stddev=0.1)
    output = keras.layers.Dense(STAGE_COUNT, "softmax", kernel_initializer=initializer, name="stages")
    return keras.Model(visible, output(hidden), name="dbn")


def build_stacked_lstm(*, window: int, features: int, units: Sequence[int] = (128, 64, 32)) -> keras.Model:
    """Build the stack of LSTM layers (section 1.1, item 2), which stages the last segment of a window.

    Args:
        window: The number of consecutive segments. The paper tries 5, 10, 15 and 20.
        features: The values of a segment: 28 features, or the DBN's 5 probabilities.
        units: The size of each LSTM layer.

    Returns:
        A model from `[batch, window, features]` to probabilities `[batch, 5]`.

    Example:
        >>> model = build_stacked_lstm(window=5, features=5, units=[8])
        >>> model.input_shape
        (None, 5, 5)
    """
    windows = keras.Input((window, features))
    states = windows
    for depth, width in enumerate(units, 1):
        # Windows are short, and unrolled they train about a quarter faster.
        states = keras.layers.LSTM(width, return_sequences=depth < len(units), unroll=True)(states)
    probabilities = keras.layers.Dense(STAGE_COUNT, activation="softmax")(states)
    return keras.Model(windows, probabilities, name="lstm")


def build_dbn_lstm(
    *, window: int = 5, dbn: keras.Model | None = None, units: Sequence[int] = (128, 64, 32)
) -> keras.Model:
    """Build the proposed method (Figure 2) as one model: the LSTM reads the DBN's five probabilities.

    The paper trains the DBN first, and then the LSTM alone. For that, give a trained DBN whose `trainable`
    is false. Otherwise `fit` trains both.

    Args:
        window: The number of consecutive segments.
        dbn: A model from `build_dbn`. By default, a new one for 28 features.
        units: The size of each LSTM layer.

    Returns:
        A model from `[batch, window, features]` to the probabilities `[batch, 5]` of each window's last
        segment.

    Example:
        >>> model = build_dbn_lstm(units=[8])
        >>> model.input_shape
        (None, 5, 28)
    """
    if dbn is None:
        dbn = build_dbn()
    windows = keras.Input((window, dbn.input_shape[-1]))
    lstm = build_stacked_lstm(window=window, features=STAGE_COUNT, units=units)
    dbn_outputs = keras.layers.TimeDistributed(dbn)(windows)
    return keras.Model(windows, lstm(dbn_outputs), name="dbn_lstm")


def machines_of(dbn: keras.Model) -> list[RBM]:
    return [layer for layer in dbn.layers if isinstance(layer, RBM)]


def unroll_to_autoencoder(dbn: keras.Model) -> keras.Model:
    """`[batch, features]` → the same: up through the DBN's own RBMs, and down through transposed copies."""
    machines = machines_of(dbn)
    activity = machines[-1].output
    for rbm in reversed(machines):
        activation = "linear" if rbm.linear_visible else "sigmoid"
        decoder = keras.layers.Dense(rbm.kernel.shape[0], activation)
        activity = decoder(activity)
        decoder.set_weights([rbm.kernel.numpy().T, rbm.visible_bias.numpy()])
    return keras.Model(dbn.input, activity)


def reconstruction_loss(autoencoder: keras.Model) -> Callable[[Any, Any], Any]:
    """Squared error for linear outputs and cross-entropy for sigmoid ones, summed over the features."""
    linear = machines_of(autoencoder)[0].linear_visible

    def loss(features: Any, outputs: Any) -> Any:
        if linear:
            errors = (outputs - features) ** 2 / 2
        else:
            errors = keras.ops.binary_crossentropy(features, outputs)
        return keras.ops.mean(keras.ops.sum(errors, axis=-1))

    return loss


def build_standardiser(examples: np.ndarray) -> keras.Layer:
    """A z-score by these `[examples, features]`. A constant feature is only centred."""
    variance = np.where(np.ptp(examples, axis=0) > 0, examples.var(axis=0, dtype=np.float64), 1)
    mean = examples.mean(axis=0, dtype=np.float64)
    return keras.layers.Normalization(mean=mean.tolist(), variance=variance.tolist())


def build_segment_stager(chain: Sequence[keras.Layer], *, segments: int, features: int) -> keras.Model:
    """`[n, segments, features]` of consecutive epochs → `[n, 5]`, the mean over each epoch's segments.

    The layers of `chain` are applied in turn to all the segments as one sequence, `[n * segments, features]`.
    """
    epochs = keras.Input((segments, features), name="features")
    sequence = keras.ops.reshape(epochs, (-1, features))
    for layer in chain:
        sequence = layer(sequence)
    by_epoch = keras.ops.reshape(sequence, (-1, segments, STAGE_COUNT))
    probabilities = keras.layers.GlobalAveragePooling1D(name="epoch_mean")(by_epoch)
    if any(isinstance(layer, NightLayer) for layer in chain):
        return NightModel(epochs, probabilities)
    return keras.Model(epochs, probabilities)


def per_segment_model(stager: keras.Model) -> keras.Model:
    """The same model without its last mean: `[n, segments, features]` → `[n, segments, 5]`."""
    return NightModel(stager.input, stager.get_layer("epoch_mean").input)


def dbn_activations(model: keras.Model, features: np.ndarray) -> dict[str, np.ndarray]:
    """Show what each layer of a DBN makes of some features.

    Args:
        model: A DBN, or a saved model that holds one.
        features: `[..., features]`, such as the `[n, 30, 28]` of a night.

    Returns:
        Each layer's output `[..., units]`, by the layer's name.

    Example:
        >>> import numpy as np
        >>> dbn_activations(build_dbn(), np.zeros((2, 30, 28), "float32"))["rbm_2"].shape
        (2, 30, 200)
    """
    inner = [getattr(layer, "layer", layer) for layer in model.layers]  # TimeDistributed wraps one
    layers = {layer.name: layer for layer in (model, *inner)}
    if "dbn" not in layers:
        raise ValueError("This model holds no DBN. Load one of the variants dbn, dbn-hmm or dbn-lstm-5.")
    activations = {}
    activity = np.reshape(features, (-1, features.shape[-1]))
    for layer in layers["dbn"].layers[1:]:
        activity = layer(activity)
        activations[layer.name] = np.reshape(activity, (*features.shape[:-1], layer.units))
    return activations
