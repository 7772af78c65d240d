"""SleepEEGNet's decoder."""

from typing import Any

import keras
import tensorflow as tf

from keras_models.conventions import STAGE_COUNT, UNSCORED
from keras_models.layers.recurrent.feedback_decoder import skip_masked

NO_LABEL = STAGE_COUNT  # the token before the first epoch, and after an unscored one


def build_lstm_cell(units: int, *, inputs: int, **kwargs: Any) -> keras.layers.LSTMCell:
    """A cell that starts as TensorFlow 1's did: Glorot's range for the two kernels joined into one."""
    limit = (6 / (inputs + units + 4 * units)) ** 0.5
    kernel = keras.initializers.RandomUniform(-limit, limit)
    recurrent = keras.initializers.RandomUniform(-limit, limit)
    return keras.layers.LSTMCell(units, kernel_initializer=kernel, recurrent_initializer=recurrent, **kwargs)


@keras.saving.register_keras_serializable(package="hypnolab")
class AttentionDecoder(keras.layers.Layer):
    """SleepEEGNet's decoder: stacked LSTMs with Luong's attention, which emit one stage at a time.

        h_t = LSTMs([embedding(y_(t−1)), a_(t−1)])        α_t = softmax over s of h_t · (e_s W_key)
        a_t = [h_t, Σ_s α_ts e_s] W_a                     p_t = softmax(a_t W_out)

    Given `stages`, y is the expert's label (teacher forcing). Without them, y_t = argmax p_t.
    A masked epoch gets no attention and is skipped, and the mask is passed on.

    Args:
        units: The width of each LSTM. SleepEEGNet has 256 after a bidirectional encoder.
        depth: The number of LSTMs (2).
        attention_units: The width of a (64).
        embedding_units: The width of a label's embedding (10).

    Input shape:
        The encoder's outputs e, `[batch, time, features]`. Its final states, `[batch, 2 * depth, units]`:
        h and c of each layer in turn. Optionally `stages`, `[batch, time]`, with -1 for an unknown one.

    Output shape:
        Probabilities p, `[batch, time, 5]`. Attention α, `[batch, time, time]`, whose rows sum to 1.

    Example:
        >>> import numpy as np
        >>> layer = AttentionDecoder(units=8, depth=1, attention_units=4, embedding_units=3)
        >>> x = [np.random.default_rng(0).normal(size=(2, 10, 6)), np.zeros((2, 2, 8))]
        >>> [tuple(output.shape) for output in layer(*x)]
        [(2, 10, 5), (2, 10, 10)]
    """

    def __init__(
        self, *, units: int, depth: int, attention_units: int, embedding_units: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.sizes = {
            "units": units,
            "depth": depth,
            "attention_units": attention_units,
            "embedding_units": embedding_units,
        }
        for name, size in self.sizes.items():
            if size < 1:
                raise ValueError(f"{name} must be at least 1, not {size}.")
        self.cells = [
            build_lstm_cell(units, inputs=inputs, dtype=self.dtype_policy)
            for inputs in [embedding_units + attention_units] + [units] * (depth - 1)
        ]
        self.input_spec = keras.InputSpec(ndim=3)
        self.supports_masking = True

    def build(self, encoded_shape: tuple) -> None:
        units = self.sizes["units"]
        attention_units = self.sizes["attention_units"]
        embedding_units = self.sizes["embedding_units"]
        features = encoded_shape[-1]
        self.input_spec = keras.InputSpec(ndim=3, axes={-1: features})
        uniform = keras.initializers.RandomUniform(-1, 1)
        self.embedding = self.add_weight((NO_LABEL + 1, embedding_units), uniform, name="embedding")
        self.key_kernel = self.add_weight((features, units), name="key_kernel")
        self.attention_kernel = self.add_weight((units + features, attention_units), name="attention_kernel")
        self.output_kernel = self.add_weight((attention_units, STAGE_COUNT), name="output_kernel")
        for level, cell in enumerate(self.cells):
            cell.build((None, units if level else embedding_units + attention_units))

    def call(self, encoded: Any, states: Any, stages: Any = None, encoded_mask: Any = None) -> tuple:
        units = self.sizes["units"]
        depth = self.sizes["depth"]
        if tuple(states.shape[1:]) != (2 * depth, units):
            raise ValueError(f"Expected states [batch, {2 * depth}, {units}], found {states.shape}.")
        keys = encoded @ self.key_kernel
        batch = tf.shape(encoded)[0]
        length = keras.ops.shape(encoded)[1]
        dtype = encoded.dtype

        def decode(previous: tuple, epoch: Any) -> tuple:
            _, _, carried_before = previous
            label, attended, states = carried_before
            hidden = tf.concat([label @ self.embedding, attended], axis=-1)
            new_states = []
            for level, cell in enumerate(self.cells):
                hidden, state = cell(hidden, states[2 * level : 2 * level + 2])
                new_states += state

            scores = tf.reduce_sum(keys * hidden[:, None], axis=2)
            if encoded_mask is not None:
                scores = tf.where(encoded_mask, scores, dtype.min)
            attention = tf.nn.softmax(scores)
            context = tf.reduce_sum(encoded * attention[:, :, None], axis=1)
            attended = tf.concat([hidden, context], axis=-1) @ self.attention_kernel

            logits = attended @ self.output_kernel
            stage = tf.argmax(logits, axis=-1) if stages is None else stages[:, epoch]
            carried = (one_hot(tf.cast(stage, "int32")), attended, new_states)
            return logits, attention, skip_masked(encoded_mask, epoch, carried, carried_before)

        def one_hot(stage: Any) -> Any:
            return tf.one_hot(tf.where(stage == UNSCORED, NO_LABEL, stage), NO_LABEL + 1, dtype=dtype)

        logits = tf.zeros((batch, STAGE_COUNT), dtype)
        attention = tf.zeros((batch, length), dtype)
        attended = tf.zeros((batch, self.sizes["attention_units"]), dtype)
        start = (one_hot(tf.fill((batch,), UNSCORED)), attended, tf.unstack(states, axis=1))
        logits, attention, _ = tf.scan(decode, tf.range(length), (logits, attention, start))
        return tf.nn.softmax(tf.transpose(logits, (1, 0, 2))), tf.transpose(attention, (1, 0, 2))

    def compute_mask(self, encoded: Any, mask: Any) -> list:
        return [mask, mask]

    def compute_output_shape(self, encoded_shape: tuple) -> tuple:
        batch, length, _ = encoded_shape
        return (batch, length, STAGE_COUNT), (batch, length, length)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self.sizes}
