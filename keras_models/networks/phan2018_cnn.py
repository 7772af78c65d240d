"""The 1-max pooling CNN (the CNN paper's section II-B and Table Ia)."""

from collections.abc import Sequence

import keras
import numpy as np
from keras import initializers, layers

from keras_models.conventions import STAGE_COUNT
from keras_models.layers.pooling.one_max_pooling import OneMaxPooling
from keras_models.networks.phan_shared import image_input


def build_one_max_cnn(
    *,
    frames: int = 29,
    bands: int = 20,
    channels: int = 1,
    widths: Sequence[int] = (3, 5, 7),
    filters: int = 1000,
    dropout: float = 0.2,
    l2: float = 1e-4,
    initial_deviation: float = 0.1,
    penalise_templates: bool = True,
) -> keras.Model:
    """Build the 1-max pooling CNN. The defaults are the paper's.

    Args:
        frames: T, the frames of an epoch. The paper's T = 19 is a misprint: 30 s hold 29.
        bands: M, the bands of the filter bank.
        channels: The number of signals. Several are a last axis, and a template spans them all.
        widths: The widths w of the templates (the convolution's filters), in frames.
        filters: Q, the templates of each width.
        dropout: The rate before the softmax.
        l2: λ of equation 5. The penalty is λ/2 times the sum of the squared parameters.
        initial_deviation: The standard deviation of the initial weights.
        penalise_templates: If false, only the softmax layer has the penalty, as in the author's later code.

    Returns:
        A model from images `[n, frames, bands]` to probabilities `[n, 5]`. Its convolutions are named
        `templates_3`, `templates_5` and so on.

    Example:
        >>> model = build_one_max_cnn(filters=8)
        >>> model.output_shape
        (None, 5)
    """
    weight_penalty = keras.regularizers.L2(l2 / 2)  # equation 5, second term: λ/2 ‖θ‖²
    template_penalty = weight_penalty if penalise_templates else None
    inputs, images = image_input(frames, bands, channels)

    best_matches = []
    for width in widths:  # the R filter sets
        # II-B 1, equations 1 to 3: Q filters slide along time and span all bands. A bias and ReLU follow.
        feature_maps = layers.Conv1D(
            filters,
            width,
            activation="relu",
            kernel_initializer=initializers.TruncatedNormal(stddev=initial_deviation),
            bias_initializer=initializers.Constant(0.1),
            kernel_regularizer=template_penalty,
            bias_regularizer=template_penalty,
            name=f"templates_{width}",
        )(images)
        # II-B 2, equation 4: each feature map is reduced to its maximum over time.
        best_matches.append(OneMaxPooling(name=f"one_max_{width}")(feature_maps))
    features = layers.Concatenate()(best_matches)  # the feature vector, of size Q × R

    # II-B 3: dropout, and the softmax layer.
    features = layers.Dropout(dropout, name="dropout")(features)
    probabilities = layers.Dense(
        STAGE_COUNT,
        activation="softmax",
        kernel_initializer=initializers.TruncatedNormal(stddev=initial_deviation),
        bias_initializer=initializers.Constant(0.1),
        kernel_regularizer=weight_penalty,
        bias_regularizer=weight_penalty,
        name="softmax",
    )(features)
    return keras.Model(inputs, probabilities, name="one_max_cnn")


def match_templates(network: keras.Model, images: np.ndarray, *, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Find where each template matches each image best.

    Args:
        network: A model of `build_one_max_cnn`.
        images: Its input, `[n, frames, bands]`.
        width: Which templates to take.

    Returns:
        The strength of each best match, and the frame where it starts. Both are `[n, filters]`.

    Example:
        >>> images = np.ones((2, 29, 20), "float32")
        >>> strengths, frames = match_templates(build_one_max_cnn(filters=8), images, width=3)
        >>> frames.shape
        (2, 8)
    """
    side_by_side = np.reshape(images, (*images.shape[:2], -1))
    maps = network.get_layer(f"templates_{width}")(side_by_side)
    strengths, frames = OneMaxPooling(return_frames=True)(maps)
    return strengths.numpy(), frames.numpy()


def template_votes(network: keras.Model, *, width: int) -> np.ndarray:
    """Find which stages each template speaks for.

    Args:
        network: A model of `build_one_max_cnn`.
        width: Which templates to take.

    Returns:
        The softmax layer's weights `[filters, 5]` for these templates, less each template's mean.

    Example:
        >>> template_votes(build_one_max_cnn(filters=8), width=5).shape
        (8, 5)
    """
    names = [layer.name for layer in network.layers if isinstance(layer, layers.Conv1D)]
    kernel = network.get_layer("softmax").kernel.numpy()
    by_width = np.split(kernel, len(names))
    votes = by_width[names.index(f"templates_{width}")]
    return votes - votes.mean(axis=1, keepdims=True)
