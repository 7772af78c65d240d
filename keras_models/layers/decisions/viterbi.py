"""Decoding of a hidden Markov model with discrete observations."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_models.layers.sequences.night_layer import NightLayer


@keras.saving.register_keras_serializable(package="hypnolab")
class Viterbi(NightLayer):
    """The likeliest states of a hidden Markov model that observes a classifier's best class o_t.

        δ_1(j) = start[j] · emission[j, o_1]
        δ_t(j) = max_i δ_(t−1)(i) · transition[i, j] · emission[j, o_t]

    Masked segments are skipped. The layer has no weights, and no gradient passes through it
    (Giri et al., section 1.2).

    Args:
        start: `[states]`, the probability of each first state.
        transition: `[states, states]`, the probability of going from the row's state to the column's.
        emission: `[states, classes]`, the probability of the classifier's answer in each state.

    Input shape:
        Scores `[batch, time, classes]`. In a `NightModel`, also one sequence `[time, classes]`.

    Output shape:
        The same with `states` last, one-hot.

    Example:
        >>> import numpy as np
        >>> steady = [[0.9, 0.1], [0.1, 0.9]]
        >>> layer = Viterbi(start=[0.5, 0.5], transition=steady, emission=[[0.7, 0.3], [0.3, 0.7]])
        >>> x = np.eye(2, dtype="float32")[[[0, 0, 1, 0, 0], [1, 1, 1, 0, 1]]]
        >>> np.argmax(layer(x), axis=-1).tolist()
        [[0, 0, 0, 0, 0], [1, 1, 1, 1, 1]]
    """

    def __init__(self, *, start: Any, transition: Any, emission: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.start = np.asarray(start, np.float64)
        self.transition = np.asarray(transition, np.float64)
        self.emission = np.asarray(emission, np.float64)
        states = self.start.size
        shapes = (self.start.shape, self.transition.shape, self.emission.shape[:-1])
        if shapes != ((states,), (states, states), (states,)):
            raise ValueError(
                "Expected start [states], transition [states, states] and emission [states, classes], found "
                f"{self.start.shape}, {self.transition.shape} and {self.emission.shape}."
            )
        for name, table in self._tables().items():
            if (table < 0).any() or not np.allclose(table.sum(axis=-1), 1):
                raise ValueError(f"Each row of {name} must hold probabilities that sum to 1.")
        self.input_spec = keras.InputSpec(min_ndim=2, max_ndim=3, axes={-1: self.emission.shape[1]})
        self.supports_masking = True

    def build(self, input_shape: tuple[int | None, ...]) -> None:
        if len(input_shape) == 3:  # a batch of sequences is safe in any model
            self.in_night_model = True

    def call(self, scores: Any, mask: Any = None) -> Any:
        observed = tf.argmax(scores, axis=-1)
        present = tf.ones_like(observed, tf.bool) if mask is None else mask
        if len(scores.shape) == 2:
            path = self._decode(observed[:, None], present[:, None])[:, 0]
        else:
            path = tf.transpose(self._decode(tf.transpose(observed), tf.transpose(present)))
        return tf.one_hot(path, self.start.size, dtype=self.compute_dtype)

    def _decode(self, observed: Any, present: Any) -> Any:
        """Both are `[time, batch]`, as is the path."""
        # float64, because log probabilities are summed over a whole night of seconds.
        start = tf.math.log(self.start)
        transition = tf.math.log(self.transition)
        emission = tf.math.log(self.emission)
        evidence = tf.gather(tf.transpose(emission), observed)
        present = present[..., None]
        zeros = tf.zeros_like(evidence[0])
        arriving_from = tf.transpose(transition)

        def advance(arrival: Any, segment: tuple[Any, Any]) -> Any:
            """From the best score of arriving in each state, that of arriving at the next segment."""
            own_evidence, is_present = segment
            moved = tf.reduce_max((arrival + own_evidence)[:, :, None] + transition, axis=1)
            return tf.where(is_present, moved, arrival)

        def retreat(onward: Any, segment: tuple[Any, Any]) -> Any:
            """From the cost of reaching the next chosen state, the cost of reaching this segment's."""
            own_best, is_present = segment
            state = tf.argmax(own_best + onward, axis=-1)
            return tf.where(is_present, tf.gather(arriving_from, state), onward)

        # Scanning every segment, and dropping the last result, spares one from being a special case.
        first_arrival = zeros + start
        arrivals = tf.scan(advance, (evidence, present), first_arrival)
        best = tf.concat([first_arrival[None], arrivals[:-1]], axis=0) + evidence
        onwards = tf.scan(retreat, (best, present), zeros, reverse=True)
        return tf.argmax(best + tf.concat([onwards[1:], zeros[None]], axis=0), axis=-1)

    def compute_output_shape(self, input_shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return (*input_shape[:-1], self.start.size)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **{name: table.tolist() for name, table in self._tables().items()}}

    def _tables(self) -> dict[str, np.ndarray]:
        return {"start": self.start, "transition": self.transition, "emission": self.emission}
