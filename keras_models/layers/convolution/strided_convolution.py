"""A convolution with a long stride that trains quickly on a CPU."""

import math
from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class StridedConvolution(keras.layers.Layer):
    """A Conv1D with "same" padding, for a long kernel on the few channels of a raw signal.

        y[t, f] = g(Σ_k Σ_c w[k, c, f] · x[t · stride + k, c] + b[f])

    Signal and kernel are folded into rows of `stride` samples, which leaves a convolution of stride 1 with
    the same values. TensorFlow is very slow at a long kernel on one channel, above all with AVX-512.

    Args:
        filters: The number of filters.
        kernel_size: A filter's length in samples.
        stride: The samples from one output to the next, at most `kernel_size`.
        activation: The function g, or None.
        use_bias: Whether to add b.
        kernel_initializer: How w starts.
        kernel_regularizer: A penalty on w.

    Input shape:
        `[batch, samples]` for one channel, or `[batch, samples, channels]`.

    Output shape:
        `[batch, ceil(samples / stride), filters]`.

    Example:
        >>> import numpy as np
        >>> layer = StridedConvolution(filters=4, kernel_size=50, stride=6)
        >>> x = np.random.default_rng(0).normal(size=(2, 3000))
        >>> layer(x).shape
        TensorShape([2, 500, 4])
    """

    def __init__(
        self,
        *,
        filters: int,
        kernel_size: int,
        stride: int,
        activation: Any = "relu",
        use_bias: bool = True,
        kernel_initializer: Any = "glorot_uniform",
        kernel_regularizer: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if filters < 1 or not 1 <= stride <= kernel_size:
            raise ValueError(
                "Expected filters >= 1 and 1 <= stride <= kernel_size, "
                f"not filters={filters}, stride={stride}, kernel_size={kernel_size}."
            )
        self.filters = filters
        self.kernel_size = kernel_size
        self.stride = stride
        self.activation = keras.activations.get(activation)
        self.use_bias = use_bias
        self.kernel_initializer = keras.initializers.get(kernel_initializer)
        self.kernel_regularizer = keras.regularizers.get(kernel_regularizer)
        self.input_spec = keras.InputSpec(min_ndim=2, max_ndim=3)

    def build(self, input_shape: tuple) -> None:
        channels = input_shape[2] if len(input_shape) == 3 else 1
        self.kernel = self.add_weight(
            (self.kernel_size, channels, self.filters),
            self.kernel_initializer,
            regularizer=self.kernel_regularizer,
            name="kernel",
        )
        if self.use_bias:
            self.bias = self.add_weight((self.filters,), "zeros", name="bias")

    def call(self, signal: Any) -> Any:
        if len(signal.shape) == 2:
            signal = ops.expand_dims(signal, -1)
        _, samples, channels = signal.shape
        if channels != self.kernel.shape[1]:
            raise ValueError(f"Expected signals with {self.kernel.shape[1]} channels, not {channels}.")
        stride = self.stride
        steps = math.ceil(samples / stride)
        taps = math.ceil(self.kernel_size / stride)
        rows = steps + taps - 1

        before = ((steps - 1) * stride + self.kernel_size - samples) // 2
        after = rows * stride - samples - before
        signal = ops.pad(signal, ((0, 0), (before, after), (0, 0)))
        signal = ops.reshape(signal, (-1, rows, stride * channels))
        kernel = ops.pad(self.kernel, ((0, taps * stride - self.kernel_size), (0, 0), (0, 0)))
        kernel = ops.reshape(kernel, (taps, stride * channels, self.filters))

        sums = ops.conv(signal, kernel)
        if self.use_bias:
            sums = sums + self.bias
        return self.activation(sums)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (input_shape[0], math.ceil(input_shape[1] / self.stride), self.filters)

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "filters": self.filters,
            "kernel_size": self.kernel_size,
            "stride": self.stride,
            "activation": keras.activations.serialize(self.activation),
            "use_bias": self.use_bias,
            "kernel_initializer": keras.initializers.serialize(self.kernel_initializer),
            "kernel_regularizer": keras.regularizers.serialize(self.kernel_regularizer),
        }
