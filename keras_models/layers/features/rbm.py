"""A restricted Boltzmann machine."""

from typing import Any

import keras
from keras import ops


@keras.saving.register_keras_serializable(package="hypnolab")
class RBM(keras.layers.Layer):
    """A restricted Boltzmann machine, whose output is its hidden units' probabilities.

        P(h = 1 | v) = σ(v W + b)          E[v | h] = σ(W h + a), or W h + a with linear visible units

    A stack of machines is a feed-forward network, which `fit` trains like any other.
    `contrastive_divergence` gives the update for training without labels (Giri et al., section 1.1).

    Args:
        units: The number of hidden units. Giri et al. use 200.
        linear_visible: Whether the visible units are linear, for inputs that leave 0..1. It changes the
            reconstruction, and not the output.
        seed: The seed of the first weights and of the sampled hidden states.

    Input shape:
        `[batch, ..., visible]`.

    Output shape:
        `[batch, ..., units]`.

    Example:
        >>> import numpy as np
        >>> layer = RBM(200)
        >>> x = np.random.default_rng(0).random((8, 28), "float32")
        >>> layer(x).shape
        TensorShape([8, 200])
    """

    def __init__(
        self, units: int, *, linear_visible: bool = False, seed: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if units < 1:
            raise ValueError(f"units must be at least 1, not {units}.")
        self.units = units
        self.linear_visible = linear_visible
        self.seed = seed
        self.supports_masking = True
        self.seed_generator = keras.random.SeedGenerator(seed)

    def build(self, input_shape: tuple[int | None, ...]) -> None:
        self.input_spec = keras.InputSpec(min_ndim=2, axes={-1: input_shape[-1]})
        # Uniform within ±4 √(6 / (visible + units)): Glorot's rule for sigmoid units.
        glorot = keras.initializers.VarianceScaling(16.0, "fan_avg", "uniform", seed=self.seed)
        self.kernel = self.add_weight(name="kernel", shape=(input_shape[-1], self.units), initializer=glorot)
        self.hidden_bias = self.add_weight(name="hidden_bias", shape=(self.units,), initializer="zeros")
        # It has no part in the forward pass, so only contrastive divergence changes it.
        self.visible_bias = self.add_weight(
            name="visible_bias", shape=input_shape[-1:], initializer="zeros", trainable=False
        )

    def call(self, visible: Any) -> Any:
        return ops.sigmoid(ops.matmul(visible, self.kernel) + self.hidden_bias)

    def sample(self, hidden: Any) -> Any:
        """Hidden states, each 0 or 1, drawn with these probabilities."""
        noise = keras.random.uniform(ops.shape(hidden), seed=self.seed_generator)
        return ops.cast(noise < ops.cast(hidden, noise.dtype), self.compute_dtype)

    def reconstruct(self, hidden: Any) -> Any:
        """E[v | h], the visible units' expected values."""
        drive = ops.matmul(hidden, ops.transpose(self.kernel)) + self.visible_bias
        if self.linear_visible:
            return drive
        return ops.sigmoid(drive)

    def contrastive_divergence(self, visible: Any) -> tuple[list[Any], Any]:
        """The CD-1 direction of each weight, ⟨v h⟩ of the data − ⟨v h⟩ one Gibbs step on, and that step's v.

        The directions are in the order of `weights`.
        """
        hidden = self.call(visible)
        reconstruction = self.reconstruct(self.sample(hidden))
        hidden_again = self.call(reconstruction)
        in_data = ops.matmul(ops.transpose(visible), hidden)
        in_reconstruction = ops.matmul(ops.transpose(reconstruction), hidden_again)
        pairs = in_data - in_reconstruction
        directions = [
            pairs / ops.cast(ops.shape(visible)[0], pairs.dtype),
            ops.mean(hidden - hidden_again, axis=0),
            ops.mean(visible - reconstruction, axis=0),
        ]
        return directions, reconstruction

    def compute_output_shape(self, input_shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return (*input_shape[:-1], self.units)

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "units": self.units,
            "linear_visible": self.linear_visible,
            "seed": self.seed,
        }
