"""AlexNet's convolution in groups."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class GroupedConv(keras.layers.Layer):
    """A convolution in which each group of filters sees only its own channels (Moradi et al., Table 2).

        y_g = x_g * W_g + b_g, for each group g

    The values and weights are those of `Conv2D(groups=…, padding="same")`, which Keras can only run through
    XLA, where AlexNet takes about twice as long on a processor.

    Args:
        filters: The number of output channels.
        kernel_size: The side of each filter, in pixels.
        groups: The number of groups. It must divide the channels and the filters.

    Input shape:
        `[batch, rows, columns, channels]`.

    Output shape:
        `[batch, rows, columns, filters]`.

    Example:
        >>> import numpy as np
        >>> layer = GroupedConv(filters=6, kernel_size=3)
        >>> x = np.random.default_rng(0).random((2, 5, 5, 4), "float32")
        >>> layer(x).shape
        TensorShape([2, 5, 5, 6])
    """

    def __init__(self, *, filters: int, kernel_size: int, groups: int = 2, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if groups < 1 or filters % groups:
            raise ValueError(f"{filters} filters cannot be divided into {groups} groups.")
        self.filters = filters
        self.kernel_size = kernel_size
        self.groups = groups
        self.input_spec = keras.InputSpec(ndim=4)

    def build(self, input_shape: tuple) -> None:
        if input_shape[-1] % self.groups:
            raise ValueError(f"{input_shape[-1]} channels cannot be divided into {self.groups} groups.")
        self.input_spec = keras.InputSpec(ndim=4, axes={-1: input_shape[-1]})
        shape = (self.kernel_size, self.kernel_size, input_shape[-1] // self.groups, self.filters)
        self.kernel = self.add_weight(name="kernel", shape=shape, initializer="glorot_uniform")
        self.bias = self.add_weight(name="bias", shape=(self.filters,), initializer="zeros")

    def call(self, maps: Any) -> Any:
        parts = ops.split(maps, self.groups, axis=-1)
        kernels = ops.split(self.kernel, self.groups, axis=-1)
        sums = [ops.conv(part, kernel, padding="same") for part, kernel in zip(parts, kernels, strict=True)]
        return ops.concatenate(sums, axis=-1) + self.bias

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:-1], self.filters)

    def get_config(self) -> dict[str, Any]:
        own = {"filters": self.filters, "kernel_size": self.kernel_size, "groups": self.groups}
        return super().get_config() | own
