"""Our own network: band levels, compared with their recording, through dilated convolutions."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import layers, ops

from keras_models.conventions import STAGE_COUNT
from keras_models.layers.convolution.dilated_residual import DilatedResidual
from keras_models.layers.decisions.night_mixture import NightMixture
from keras_models.layers.features.night_reference import NightReference
from keras_models.layers.features.spectral_shape import SpectralShape
from keras_models.layers.features.trusted_level import TrustedLevel
from keras_models.night_model import NightModel

LEVELS = 9  # an epoch's log energies, which come first
FEATURES = 14  # those, and five entropies


def build_context_net(
    *,
    width: int = 48,
    heads: int = 3,
    dilations: Sequence[int] = (1, 2, 4, 8, 16, 32),
    dropout: float = 0.1,
    noise: float = 0.0,
    amplitude: bool = False,
    name: str = "member",
) -> keras.Model:
    """The network that stages a window of epochs, compared with a sample of the whole recording.

    `build_context_sequence_net` is the same network with one ordinary input.

    Args:
        width: The channels of the convolutions.
        heads: The learned means of the recording that each epoch is compared with.
        dilations: Each convolution's reach, in epochs.
        dropout: The share of channels dropped in training.
        noise: The deviation of the noise that training adds to the normalised features.
        amplitude: Whether short recordings are also judged by their amplitude.
        name: The model's name.

    Returns:
        A model that gives logits `[batch, time, 5]`. Its inputs are the window's band levels
        `[batch, time, 14]`; any sample of the recording's `[batch, m, 14]`; a gate `[batch, time, 1]`, which
        is 0 where the window has no epoch; and with `amplitude`, the recording's epochs `[batch, 1, 1]`.

    Example:
        >>> import numpy as np
        >>> model = build_context_net(width=8, dilations=(1, 2))
        >>> night = np.random.default_rng(0).normal(size=(1, 100, 14))
        >>> model([night[:, :20], night, np.ones((1, 20, 1))]).shape
        TensorShape([1, 20, 5])
    """
    epochs = keras.Input((None, FEATURES), name="epochs")
    recording = keras.Input((None, FEATURES), name="recording")
    gate = keras.Input((None, 1), name="gate")
    inputs = [epochs, recording, gate]

    # Each epoch is compared with learned means of its recording, so that the gain cancels.
    shape = SpectralShape(levels=LEVELS, name="shape")
    epoch_shapes = shape(epochs)
    recording_shapes = shape(recording)
    hidden = NightReference(heads=heads, units=32, name="reference")(epoch_shapes, recording_shapes)
    if amplitude:
        length = keras.Input((1, 1), name="length")
        inputs.append(length)
        level = TrustedLevel(name="level")(epoch_shapes, recording_shapes, length)
        hidden = layers.Concatenate()([hidden, level])
    if noise:
        hidden = layers.GaussianNoise(noise)(hidden)

    # Two dense layers read each epoch, and dilated convolutions read its neighbours.
    hidden = layers.Dense(2 * width, activation="relu", name="expand")(hidden)
    hidden = layers.Dense(width, name="embed")(hidden) * gate
    for place, dilation in enumerate(dilations):
        hidden = DilatedResidual(dilation=dilation, dropout=dropout, name=f"context_{place}")(hidden, gate)
    to_logits = layers.Dense(STAGE_COUNT, name="stages")
    hidden = layers.SpatialDropout1D(dropout)(hidden)
    return keras.Model(inputs, to_logits(hidden), name=name)


def build_context_sequence_net(*, name: str = "context_sequences", **network: Any) -> keras.Model:
    """The context network for plain `compile` and `fit`. Each sequence is its own whole recording.

    Args:
        name: The model's name.
        **network: The arguments of `build_context_net`.

    Returns:
        A model from band levels `[batch, time, 14]` to probabilities `[batch, time, 5]`. To whiten its
        input, call `model.get_layer("member").get_layer("shape").adapt(x)` before training.

    Example:
        >>> import numpy as np
        >>> model = build_context_sequence_net(width=8, dilations=(1, 2), amplitude=True)
        >>> model(np.random.default_rng(0).normal(12, 1, size=(2, 20, 14))).shape
        TensorShape([2, 20, 5])
    """
    sequences = keras.Input((None, FEATURES), name="sequences")
    logits = _read_whole(build_context_net(**network), sequences)
    return keras.Model(sequences, layers.Softmax(name="probabilities")(logits), name=name)


def serve_context_nets(
    members: Sequence[keras.Model], *, mixture_weight: float, temperature: float
) -> NightModel:
    """`[n, 14]` of consecutive epochs to `[n, 5]`: the members' mean logits, adapted to the night."""
    features = keras.Input((FEATURES,), name="features")
    night = ops.expand_dims(features, 0)
    logits = [_read_whole(member, night) for member in members]
    mean = ops.mean(ops.concatenate(logits, axis=0), axis=0)
    adapted = NightMixture(weight=mixture_weight, name="mixture")(features, mean)
    cooled = layers.Rescaling(1 / temperature, name="temperature")(adapted)
    return NightModel(features, layers.Softmax(name="probabilities")(cooled), name="context")


def _read_whole(member: keras.Model, sequences: Any) -> Any:
    gate = ops.ones_like(sequences[..., :1])
    length = ops.sum(gate, axis=1, keepdims=True)
    inputs = [sequences, sequences, gate, length]
    return member(inputs[: len(member.inputs)])  # only a member with `amplitude` takes the length


def weighted_cross_entropy(targets: Any, logits: Any) -> Any:
    """The mean over epochs. A target is one-hot times the epoch's weight, which is zero if it is unscored."""
    return -ops.mean(ops.sum(targets * ops.log_softmax(logits), axis=-1))


def context_optimizer(learning_rate: float, *, steps: int, weight_decay: float) -> keras.optimizers.Optimizer:
    """AdamW, warmed up over the first twentieth of the steps, then decayed along a cosine."""
    warm_up = steps // 20
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, steps - warm_up, warmup_target=learning_rate, warmup_steps=warm_up
    )
    return keras.optimizers.AdamW(schedule, weight_decay=weight_decay, beta_2=0.99, global_clipnorm=1.0)
