"""The LSTM with recurrent batch normalisation, from SeqSleepNet."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

EPSILON = 1e-5


@keras.saving.register_keras_serializable(package="hypnolab")
class BatchNormalizedLSTM(keras.layers.Layer):
    """An LSTM that normalises its two products and its cell state (Cooijmans et al. 2017).

        (f, i, o, g) = γ_x ⊙ N(W x) + γ_h ⊙ N(U h) + β
        c' = σ(f) ⊙ c + σ(i) ⊙ tanh(g)
        h' = σ(o) ⊙ tanh(γ_c ⊙ N(c') + β_c)

    N(z) = (z − mean) / √(variance + 10⁻⁵). Each time step has its own statistics: those of the batch in
    training, and their moving averages otherwise. So the length of the sequences is fixed. A masked step
    keeps the state, repeats the last output, and does not count in the statistics.

    Args:
        units: The size of h and of c; 64 in SeqSleepNet.
        reverse: Read from the last time step to the first. The outputs stay in the order of time.
        momentum: The share of a moving average that each training step keeps.
        regularizer: A penalty on every trainable weight.

    Input shape:
        `[batch, time, features]`

    Output shape:
        `[batch, time, units]`

    Example:
        >>> import numpy as np
        >>> layer = BatchNormalizedLSTM(8, regularizer="l2")
        >>> x = np.random.default_rng(0).normal(size=(4, 6, 3)).astype("float32")
        >>> layer(x).shape
        TensorShape([4, 6, 8])
    """

    def __init__(
        self,
        units: int,
        *,
        reverse: bool = False,
        momentum: float = 0.95,
        regularizer: Any = None,
        **kwargs: Any,
    ) -> None:
        if units < 1 or not 0 <= momentum < 1:
            raise ValueError(f"Expected units >= 1 and 0 <= momentum < 1, not {units} and {momentum}.")
        super().__init__(**kwargs)
        self.units = units
        self.reverse = reverse
        self.momentum = momentum
        self.regularizer = keras.regularizers.get(regularizer)
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def build(self, input_shape: tuple) -> None:
        _, length, features = input_shape
        if length is None:
            raise ValueError("Each time step has its own statistics, so the length must be known, not None.")
        self.input_spec = keras.InputSpec(shape=(None, length, features))
        units = self.units
        gates = 4 * self.units

        def weight(name: str, initializer: Any, *shape: int) -> keras.Variable:
            return self.add_weight(shape, initializer, regularizer=self.regularizer, name=name)

        def statistic(name: str, initializer: str) -> keras.Variable:
            shape = (length, 2 * gates + units)  # W x, U h and c, side by side
            return self.add_weight(shape, initializer, trainable=False, autocast=False, name=name)

        small = keras.initializers.Constant(0.1)
        self.kernel = weight("kernel", "orthogonal", features, gates)
        self.recurrent_kernel = weight("recurrent_kernel", "orthogonal", units, gates)
        self.input_scale = weight("input_scale", small, gates)
        self.recurrent_scale = weight("recurrent_scale", small, gates)
        self.offset = weight("offset", lambda shape, dtype: np.repeat([1.0, 0, 0, 0], units), gates)
        self.cell_scale = weight("cell_scale", small, units)
        self.cell_offset = weight("cell_offset", "zeros", units)
        self.moving_mean = statistic("moving_mean", "zeros")
        self.moving_variance = statistic("moving_variance", "ones")

    def call(self, sequences: Any, mask: Any = None, training: bool = False) -> Any:
        learning = bool(training) and self.trainable
        parts = [4 * self.units, 4 * self.units, self.units]
        # Sums of squares overflow in 16 bits, so under mixed precision the loop runs in 32.
        dtype = self.variable_dtype
        recurrent_kernel = keras.ops.cast(self.recurrent_kernel, dtype)
        input_scale = keras.ops.cast(self.input_scale, dtype)
        recurrent_scale = keras.ops.cast(self.recurrent_scale, dtype)
        offset = keras.ops.cast(self.offset, dtype)
        cell_scale = keras.ops.cast(self.cell_scale, dtype)
        cell_offset = keras.ops.cast(self.cell_offset, dtype)

        def advance(before: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
            means = tf.split(now["mean"], parts)
            variances = tf.split(now["variance"], parts)

            def normalise(part: int, values: Any, scale: Any) -> Any:
                if learning:
                    means[part], variances[part] = _moments(values, now.get("mask"))
                return (values - means[part]) * (scale * tf.math.rsqrt(variances[part] + EPSILON))

            from_state = normalise(1, before["h"] @ recurrent_kernel, recurrent_scale)
            from_input = normalise(0, now["x"], input_scale)
            f, i, o, g = tf.split(from_input + from_state + offset, 4, axis=1)
            c = tf.sigmoid(f) * before["c"] + tf.sigmoid(i) * tf.tanh(g)
            h = tf.sigmoid(o) * tf.tanh(normalise(2, c, cell_scale) + cell_offset)
            if "mask" in now:
                h = tf.where(now["mask"], h, before["h"])
                c = tf.where(now["mask"], c, before["c"])
            statistics = {"mean": tf.concat(means, 0), "variance": tf.concat(variances, 0)}
            return {"h": h, "c": c, **tf.nest.map_structure(tf.stop_gradient, statistics)}

        moving = {"mean": self.moving_mean, "variance": self.moving_variance}
        steps = {name: tf.convert_to_tensor(average) for name, average in moving.items()}
        time_first = tf.transpose(sequences, (1, 0, 2))
        steps["x"] = tf.cast(keras.ops.matmul(time_first, self.kernel), dtype)
        if mask is not None:
            steps["mask"] = tf.transpose(tf.cast(mask, tf.bool))[:, :, None]
        zeros = tf.zeros_like(steps["x"][0, :, : self.units])
        start = {"h": zeros, "c": zeros, **{name: steps[name][0] for name in moving}}
        found = tf.scan(advance, steps, start, parallel_iterations=1, reverse=self.reverse)

        if learning:
            seen = 1.0 if mask is None else tf.reduce_max(tf.cast(steps["mask"], dtype), axis=1)
            for name, average in moving.items():
                average.assign_add((1 - self.momentum) * seen * (found[name] - steps[name]))
        return tf.cast(tf.transpose(found["h"], (1, 0, 2)), self.compute_dtype)

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return (*input_shape[:2], self.units)

    def get_config(self) -> dict[str, Any]:
        own = {"units": self.units, "reverse": self.reverse, "momentum": self.momentum}
        return {**super().get_config(), **own, "regularizer": keras.regularizers.serialize(self.regularizer)}


def _moments(values: Any, mask: Any) -> tuple[Any, Any]:
    """The mean and variance of the rows of `[batch, size]` that `mask` `[batch, 1]` keeps."""
    if mask is None:
        return tf.nn.moments(values, axes=[0])
    return tf.nn.weighted_moments(values, [0], tf.cast(mask, values.dtype))
