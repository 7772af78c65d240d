"""How a user's model reads a night, as its shapes and its loss tell."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from keras_models.layers.sequences.trailing_windows import TrailingWindows
from keras_models.night_model import NightModel, build_night_model
from keras_models.training.trainer import compile_forward
from preprocessing.errors import InputError
from preprocessing.stages import STAGES, UNSCORED

Shape = tuple[Any, ...]


class Reading:
    """A model, the examples that it learns from, and its form for the consecutive epochs of a night.

    `length` is None for a model of single epochs. `stages_all` says whether a sequence model stages every
    epoch of a sequence, or only the last.
    """

    def __init__(self, model: keras.Model, feature_shape: Shape, sequence_length: int | None) -> None:
        if isinstance(model, NightModel):
            model.fit()  # it refuses, and names the form to train
        self.model = model
        self.length, self.epoch_shape = _match_input(model, feature_shape, sequence_length)
        self.example_shape = (self.length, *self.epoch_shape) if self.length else self.epoch_shape
        output = model(np.random.default_rng(0).normal(size=(2, *self.example_shape)).astype(np.float32))
        shape = getattr(output, "shape", None)
        if shape not in ((2, len(STAGES)), (2, self.length, len(STAGES))):
            given = "several outputs" if shape is None else f"the shape {[None, *shape[1:]]}"
            raise InputError(
                f"The model must have one output, with a last axis for {', '.join(STAGES)}, "
                f"but it gives {given}."
            )
        self.stages_all = len(shape) == 3
        self.one_hot = _needs_one_hot(model)
        output = np.asarray(output, np.float32)
        self.night_model = self._for_nights(
            feature_shape, output.min() < 0 or abs(output.sum(-1) - 1).max() > 0.05
        )
        self._forward = compile_forward(self.night_model)

    def predict(self, epochs: Epochs) -> np.ndarray:
        return epochs.map_stretches(self._forward) if self.length else epochs.map(self._forward)

    def examples(self, epochs: Epochs, rng: np.random.Generator | None) -> np.ndarray:
        """Positions in `epochs`, `[examples]` or `[examples, length]`. `rng` moves the sequences."""
        scored = epochs.stages != UNSCORED
        if not self.length:
            return np.flatnonzero(scored)
        rows = []
        for part in epochs.stretches():
            if self.stages_all:
                count = -(-(part.stop - part.start) // self.length)
                shift = rng.integers(self.length) - self.length // 2 if rng else 0
                starts = part.start + shift + self.length * np.arange(count)
                starts = starts.clip(part.start, max(part.start, part.stop - self.length))
            else:
                starts = np.arange(part.start, part.stop) - self.length + 1
            rows.append((starts[:, None] + np.arange(self.length)).clip(part.start, part.stop - 1))
        positions = np.concatenate(rows)
        return positions[scored[positions].any(axis=1) if self.stages_all else scored[positions[:, -1]]]

    def batch(self, epochs: Epochs, positions: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Inputs, labels and sample weights. Unscored epochs are context, and weigh nothing."""
        inputs = epochs.take(positions).reshape(len(positions), *self.example_shape).astype(np.float32)
        stages = epochs.stages[positions[:, -1] if self.length and not self.stages_all else positions]
        known = np.maximum(stages, 0)
        labels = np.eye(len(STAGES), dtype=np.float32)[known] if self.one_hot else known.astype(np.int32)
        return inputs, labels, (weights[known] * (stages != UNSCORED)).astype(np.float32)

    @staticmethod
    def stage_weights(stages: np.ndarray, given: Sequence[float] | None, *, balanced: bool) -> np.ndarray:
        if not balanced:
            return np.array(given or [1.0] * len(STAGES))
        counts = np.bincount(stages[stages != UNSCORED], minlength=len(STAGES))
        return counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))

    def _for_nights(self, feature_shape: Shape, gives_logits: bool) -> keras.Model:
        """From features `[n, ...]` to probabilities `[n, 5]`."""
        exact = {"dtype": "float32"}
        example = keras.Input((self.length, *feature_shape) if self.length else feature_shape)
        shaped = (
            example
            if example.shape[1:] == self.example_shape
            else keras.layers.Reshape(self.example_shape, **exact)(example)
        )
        output = keras.layers.Activation("softmax" if gives_logits else "linear", **exact)(self.model(shaped))
        network = keras.Model(example, output, name="network")
        if not self.length:
            return network
        if self.stages_all:
            return build_night_model(network)
        night = keras.Input(feature_shape)
        return NightModel(night, network(TrailingWindows(self.length, **exact)(night)))


def _match_input(model: keras.Model, features: Shape, length: int | None) -> tuple[int | None, Shape]:
    """The length of the model's sequences, and the shape in which it takes one epoch."""
    taken = getattr(model, "input_shape", None)
    if taken is None:  # it has no keras.Input, and takes what it is given
        return length, features
    if not isinstance(taken, tuple):
        raise InputError(
            "The model must have one input. To give it several features, join them in an Extractor."
        )

    def fits(sizes: Shape, shape: Shape) -> bool:
        return len(sizes) == len(shape) and all(
            size in (None, wanted) for size, wanted in zip(sizes, shape, strict=True)
        )

    for shape in (features, (*features, 1)):
        if fits(taken[1:], shape) and length is None:
            return None, shape
        if len(taken) > 2 and fits(taken[2:], shape):
            if taken[1] is None and length is None:
                raise InputError("The model takes sequences of any length. Choose one with sequence_length=.")
            if taken[1] and length not in (None, taken[1]):
                raise InputError(f"The model takes sequences of {taken[1]} epochs, not {length}.")
            return taken[1] or length, shape
    raise InputError(
        f"The model takes {list(taken)}, but the features of an epoch have the shape {list(features)}"
        f"{f' and sequence_length is {length}' if length else ''}. Give it keras.Input({features}) or, for "
        f"sequences, keras.Input({(length or 20, *features)}), or choose other features."
    )


def _needs_one_hot(model: keras.Model) -> bool:
    """Keras's own losses need that, but for the sparse ones. Any other loss gets what it can take."""
    (loss,) = keras.tree.flatten(model.loss)
    if loss is None:
        return False
    function = keras.losses.get(loss)
    if function.__module__.startswith("keras."):
        return "sparse" not in getattr(function, "__name__", type(function).__name__).lower()
    try:
        function(keras.ops.zeros(2, "int32"), keras.ops.ones((2, len(STAGES))) / len(STAGES))
    except Exception:  # TensorFlow has several errors for a wrong shape or type
        return True
    return False
