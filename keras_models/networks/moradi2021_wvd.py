"""The pretrained image networks of Moradi et al. (Table 2), and the classifiers of their features."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import layers

from keras_models.layers.convolution.grouped_conv import GroupedConv
from keras_models.layers.convolution.local_response_normalization import LocalResponseNormalization

IMAGENET_MEAN_RGB = (123.68, 116.779, 103.939)  # AlexNet's, of 0 to 255
IMAGENET_MEAN = (0.485, 0.456, 0.406)  # ResNet-18's, of 0 to 1
IMAGENET_DEVIATION = (0.229, 0.224, 0.225)


def build_alexnet() -> keras.Model:
    """Build AlexNet as Table 2 lists it: Caffe's, with groups and normalisation across channels.

    Its weights are random. The experiment loads the published ones and never trains them, so the network
    has no dropout.

    Returns:
        A model from RGB images `[batch, 227, 227, 3]` in 0 to 255, to fc7 and fc8 side by side,
        `[batch, 4096 + 1000]`. Both are taken before their activation, as MATLAB's `activations` takes them.

    Example:
        >>> model = build_alexnet()
        >>> model.output_shape
        (None, 5096)
    """
    images = keras.Input((227, 227, 3), name="images")
    x = layers.Rescaling(1.0, [-mean for mean in IMAGENET_MEAN_RGB], name="data")(images)
    x = layers.Conv2D(96, 11, strides=4, activation="relu", name="conv1")(x)
    x = LocalResponseNormalization(name="norm1")(x)
    x = layers.MaxPooling2D(3, 2, name="pool1")(x)
    x = GroupedConv(filters=256, kernel_size=5, name="conv2")(x)
    x = layers.ReLU(name="relu2")(x)
    x = LocalResponseNormalization(name="norm2")(x)
    x = layers.MaxPooling2D(3, 2, name="pool2")(x)
    x = layers.Conv2D(384, 3, padding="same", activation="relu", name="conv3")(x)
    x = GroupedConv(filters=384, kernel_size=3, name="conv4")(x)
    x = layers.ReLU(name="relu4")(x)
    x = GroupedConv(filters=256, kernel_size=3, name="conv5")(x)
    x = layers.ReLU(name="relu5")(x)
    x = layers.MaxPooling2D(3, 2, name="pool5")(x)
    x = layers.Flatten()(x)
    x = layers.Dense(4096, activation="relu", name="fc6")(x)
    fc7 = layers.Dense(4096, name="fc7")(x)
    x = layers.ReLU(name="relu7")(fc7)
    fc8 = layers.Dense(1000, name="fc8")(x)
    return keras.Model(images, layers.Concatenate()([fc7, fc8]), name="alexnet")


def build_resnet18(*, size: int = 227) -> keras.Model:
    """Build ResNet-18 (He et al., 2016), a smaller alternative to AlexNet, with random weights.

    Each batch normalisation is part of its convolution. Layers are named as in timm, with "-" for ".".

    Args:
        size: The side of an image, in pixels.

    Returns:
        A model from RGB images `[batch, size, size, 3]` in 0 to 255, to the pooled features and the logits
        side by side, `[batch, 512 + 1000]`.

    Example:
        >>> model = build_resnet18(size=32)
        >>> model.output_shape
        (None, 1512)
    """
    images = keras.Input((size, size, 3), name="images")
    scale = [1 / (255 * deviation) for deviation in IMAGENET_DEVIATION]
    offset = [-mean / deviation for mean, deviation in zip(IMAGENET_MEAN, IMAGENET_DEVIATION, strict=True)]
    x = layers.Rescaling(scale, offset)(images)
    x = _convolve(x, filters=64, width=7, stride=2, activation="relu", name="conv1")
    x = layers.ZeroPadding2D(1)(x)  # after ReLU, a zero changes no maximum
    x = layers.MaxPooling2D(3, 2)(x)
    for group, filters, stride in ((1, 64, 1), (2, 128, 2), (3, 256, 2), (4, 512, 2)):
        x = _residual_block(x, filters=filters, stride=stride, name=f"layer{group}-0")
        x = _residual_block(x, filters=filters, stride=1, name=f"layer{group}-1")
    pooled = layers.GlobalAveragePooling2D()(x)
    logits = layers.Dense(1000, name="fc")(pooled)
    return keras.Model(images, layers.Concatenate()([pooled, logits]), name="resnet18")


def _residual_block(x: Any, *, filters: int, stride: int, name: str) -> Any:
    shortcut = x
    if stride > 1:
        shortcut = _convolve(x, filters=filters, width=1, stride=stride, name=f"{name}-downsample-0")
    x = _convolve(x, filters=filters, width=3, stride=stride, activation="relu", name=f"{name}-conv1")
    x = _convolve(x, filters=filters, width=3, stride=1, name=f"{name}-conv2")
    x = layers.Add()([x, shortcut])
    return layers.ReLU()(x)


def _convolve(
    x: Any, *, filters: int, width: int, stride: int, activation: str | None = None, name: str
) -> Any:
    """Pads both sides alike, as PyTorch does. With a stride, Keras's "same" would not."""
    if stride > 1 and width > 1:
        x = layers.ZeroPadding2D(width // 2)(x)
    padding = "same" if stride == 1 else "valid"
    return layers.Conv2D(filters, width, strides=stride, padding=padding, activation=activation, name=name)(x)


def build_tiny_random_backbone(*, size: int) -> keras.Model:
    """A stand-in that needs no download: images to two layers of random projections, `[batch, 32 + 16]`."""
    images = keras.Input((size, size, 3), name="images")
    x = layers.Rescaling(1 / 255)(images)
    x = layers.AveragePooling2D((max(1, size // 32), size))(x)
    x = layers.Flatten()(x)
    first = layers.Dense(32)(x)
    x = layers.ReLU()(first)
    second = layers.Dense(16)(x)
    model = keras.Model(images, layers.Concatenate()([first, second]), name="tiny_random")
    rng = np.random.default_rng(0)
    model.set_weights([rng.normal(0, weight.shape[0] ** -0.5, weight.shape) for weight in model.weights])
    return model


def build_pattern_net(*, features: int, classes: int) -> keras.Model:
    """Build the "Neural Network" that section 4.3 names: ten tanh units, as in MATLAB's `patternnet`.

    Args:
        features: The number of selected features.
        classes: The number of classes.

    Returns:
        A model from `[batch, features]` to logits `[batch, classes]`.

    Example:
        >>> model = build_pattern_net(features=20, classes=5)
        >>> model.count_params()
        265
    """
    stack = [keras.Input((features,)), layers.Dense(10, activation="tanh"), layers.Dense(classes)]
    return keras.Sequential(stack, name="pattern_net")


def build_feature_cnn(*, features: int, classes: int) -> keras.Model:
    """Build the "CNN" that section 4.3 names. Neighbouring features are unrelated, so none are pooled.

    Args:
        features: The number of selected features.
        classes: The number of classes.

    Returns:
        A model from `[batch, features]` to logits `[batch, classes]`.

    Example:
        >>> model = build_feature_cnn(features=20, classes=5)
        >>> model.output_shape
        (None, 5)
    """
    stack = [
        keras.Input((features,)),
        layers.Reshape((features, 1)),
        layers.Conv1D(8, 5, padding="same", activation="relu"),
        layers.Flatten(),
        layers.Dropout(0.5),
        layers.Dense(classes),
    ]
    return keras.Sequential(stack, name="feature_cnn")


def build_image_stager(backbone: keras.Model, head: Sequence[keras.Layer]) -> keras.Model:
    """Figure 5: images to stages, through a backbone and then the selection and the classifier."""
    images = keras.Input(backbone.input_shape[1:], name="epochs")
    outputs = backbone(images)
    for layer in head:
        outputs = layer(outputs)
    return keras.Model(images, outputs, name="moradi2021_wvd")
