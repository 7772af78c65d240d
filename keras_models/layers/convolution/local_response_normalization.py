"""AlexNet's cross-channel normalisation."""

from typing import Any

import keras
import tensorflow as tf


@keras.saving.register_keras_serializable(package="hypnolab")
class LocalResponseNormalization(keras.layers.Layer):
    """AlexNet's normalisation across channels (Moradi et al., Table 2).

        b_c = a_c / (bias + alpha / window · Σ a_k²)^beta, over the `window` channels k centred on c

    Args:
        window: The number of channels in the sum. It must be odd.
        alpha: The sum's weight. As in Caffe, ONNX and MATLAB, it is divided by the window.
        beta: The exponent.
        bias: The constant beside the sum.

    Input shape:
        `[batch, rows, columns, channels]`.

    Output shape:
        The same.

    Example:
        >>> import numpy as np
        >>> layer = LocalResponseNormalization()
        >>> x = np.random.default_rng(0).random((2, 4, 4, 8), "float32")
        >>> layer(x).shape
        TensorShape([2, 4, 4, 8])
    """

    def __init__(
        self, *, window: int = 5, alpha: float = 1e-4, beta: float = 0.75, bias: float = 1.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if window < 1 or window % 2 == 0:
            raise ValueError(f"window must be an odd number of channels, not {window}.")
        self.window = window
        self.alpha = alpha
        self.beta = beta
        self.bias = bias
        self.input_spec = keras.InputSpec(ndim=4)

    def call(self, maps: tf.Tensor) -> tf.Tensor:
        normalised = tf.nn.local_response_normalization(
            tf.cast(maps, tf.float32),  # the squares overflow float16, and there is no float64 kernel
            depth_radius=self.window // 2,
            bias=self.bias,
            alpha=self.alpha / self.window,
            beta=self.beta,
        )
        return tf.cast(normalised, self.compute_dtype)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        own = {"window": self.window, "alpha": self.alpha, "beta": self.beta, "bias": self.bias}
        return super().get_config() | own
