"""What comes before both of Phan's networks: the filter bank, the DNN that learns it, and a z-score."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import initializers, layers

from keras_models.conventions import RATE_HZ, STAGE_COUNT
from keras_models.layers.features.filter_bank import FilterBank
from keras_models.layers.features.log_spectrogram import LogSpectrogram
from keras_models.networks.raw_epochs import epoch_shape


def build_filter_bank_dnn(
    *,
    bins: int = 129,
    bands: int = 20,
    units: Sequence[int] = (512, 256, 512),
    dropout: float = 0.2,
    as_author: bool = False,
) -> keras.Model:
    """Build the DNN that exists to learn a filter bank (the CNN paper's section II-C and Table Ib).

    Args:
        bins: F, the frequency bins of a frame. At 100 Hz there are 129.
        bands: M, the filters of the bank.
        units: The sizes of the fully connected layers.
        dropout: The rate after each of them.
        as_author: Start as the author's code does, which the experiments do. Each triangle of S then sums
            to 1, the weights are N(0, 0.1²), the hidden biases N(1, 1) and the output biases N(0, 1).
            Otherwise the triangles have height 1, the hidden layers have Keras's defaults, and the softmax
            layer starts at zero.

    Returns:
        A model from the spectra of single frames, `[n, 129]` in dB, to probabilities `[n, 5]`. Its first
        layer is named `filter_bank`.

    Example:
        >>> model = build_filter_bank_dnn(units=(16,), as_author=True)
        >>> tuple(model.get_layer("filter_bank").bank.shape)
        (129, 20)
    """
    frames = keras.Input((bins,), name="frames")

    # Equations 6 and 7: the filter-bank layer, h = x (sigmoid(W) ⊙ S). It has no dropout.
    triangle_height = (bands + 1) / (bins - 1) if as_author else 1.0
    hidden = FilterBank(bands, height=triangle_height, name="filter_bank")(frames)

    # Table Ib: fully connected layers with ReLU and dropout, and then the softmax layer.
    for size in units:
        drop = layers.Dropout(dropout)
        start = _authors_start(bias_mean=1) if as_author else {}
        hidden = layers.Dense(size, "relu", **start)(hidden)
        hidden = drop(hidden)
    start = _authors_start(bias_mean=0) if as_author else {"kernel_initializer": "zeros"}
    probabilities = layers.Dense(STAGE_COUNT, "softmax", **start)(hidden)
    return keras.Model(frames, probabilities, name="filter_bank_dnn")


def _authors_start(*, bias_mean: float) -> dict[str, Any]:
    return {
        "kernel_initializer": initializers.RandomNormal(stddev=0.1),
        "bias_initializer": initializers.RandomNormal(bias_mean, 1.0),
    }


def build_front_end(
    *, logits: np.ndarray | None, mean: np.ndarray, variance: np.ndarray, rate_hz: float = RATE_HZ
) -> keras.Model:
    """Build what comes before both networks: the spectrogram, a fixed filter bank and a z-score.

    Args:
        logits: The learned W, `[129, bands]`. With `None` the bank is the triangles S.
        mean: The mean of each band in the training set, behind triangles of height 1.
        variance: The variance of each band there.
        rate_hz: The sampling rate.

    Returns:
        A model from raw epochs, `[n, 3000]` in uV at 100 Hz, to images `[n, 29, bands]`.

    Example:
        >>> model = build_front_end(logits=None, mean=np.zeros(20), variance=np.ones(20))
        >>> model.output_shape
        (None, 29, 20)
    """
    epochs = keras.Input(epoch_shape(rate_hz, channels=1), name="epochs")
    spectra = LogSpectrogram(rate_hz=rate_hz, name="spectrogram")(epochs)
    bank = FilterBank(len(mean), learned=logits is not None, trainable=False, name="filter_bank")
    bands = bank(spectra)
    if logits is not None:
        bank.set_weights([logits])
    images = layers.Normalization(mean=mean.tolist(), variance=variance.tolist(), name="z_score")(bands)
    return keras.Model(epochs, images, name="front_end")


def image_input(frames: int, bands: int, channels: int) -> tuple[keras.KerasTensor, keras.KerasTensor]:
    """A network's input, and the same as `[n, frames, values]`, with all channels' bands side by side."""
    if channels == 1:
        images = keras.Input((frames, bands), name="images")
        return images, images
    images = keras.Input((frames, bands, channels), name="images")
    return images, layers.Reshape((frames, bands * channels))(images)


def chain(*parts: keras.Layer, name: str) -> keras.Model:
    """One model that applies these in turn. They keep their names, for `get_layer`."""
    inputs = keras.Input(parts[0].input_shape[1:], name="epochs")
    outputs = inputs
    for part in parts:
        outputs = part(outputs)
    return keras.Model(inputs, outputs, name=name)
