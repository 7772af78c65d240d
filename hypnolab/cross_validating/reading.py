"""A user's model: the examples that it learns from, and its form for the consecutive epochs of a night."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import keras
import numpy as np

from experiments.harness import Epochs
from hypnolab.cross_validating.shapes import Shape, find_layout
from keras_models.layers import TrailingWindows
from keras_models.model_folder import doubt_probabilities
from keras_models.night_model import NightModel, build_night_model, predict_whole_night
from keras_models.trainer import compile_forward
from preprocessing.errors import InputError
from preprocessing.stages import STAGES, UNSCORED

PROBED_EXAMPLES = 4


class Reading:
    """How a model reads a night, as its shapes, its loss and its first outputs tell.

    Args:
        model: The user's compiled model.
        sample: The features of some scored epochs, `[n, ...]`. The model is tried on them.
        signals: The names along the features' last axis, if it runs over signals.
        sequence_length: The epochs in a sequence, for a model that takes any number.
    """

    def __init__(
        self, model: keras.Model, sample: np.ndarray, signals: Sequence[str], sequence_length: int | None
    ) -> None:
        if isinstance(model, NightModel):
            model.fit()  # it refuses, and names the form to train
        self.model = model
        self.layout = find_layout(model, sample.shape[1:], signals, sequence_length)
        self.length = self.layout.length
        output = self._probe(sample, self.length)
        if self.layout.whole_night and self.length:
            self._probe(sample, self.length + 1)
        self.stages_all = output.ndim == 3  # of a sequence, and not only its last epoch
        self.one_hot = _needs_one_hot(model)
        gives_logits = doubt_probabilities(output) is not None
        if _loss_needs_probabilities(model) and (output.min() < 0 or not output.any()):
            raise InputError(
                "The model gives logits, but its loss expects probabilities, so it would not learn. End the "
                'model with activation="softmax", or give the loss from_logits=True.'
            )
        self.night_model = self._build_for_nights(sample.shape[1:], gives_logits)
        self._forward = compile_forward(self.night_model)

    def predict(self, epochs: Epochs) -> np.ndarray:
        if self.layout.whole_night:
            return epochs.map_nights(partial(predict_whole_night, self._forward))
        if self.length:
            return epochs.map_stretches(self._forward)
        return epochs.map(self._forward)

    def examples(self, epochs: Epochs, rng: np.random.Generator | None) -> np.ndarray:
        """Positions in `epochs`, `[examples]` or `[examples, length]`. `rng` moves the sequences."""
        is_scored = epochs.stages != UNSCORED
        if not self.length:
            return np.flatnonzero(is_scored)
        if not self.stages_all:
            windows = epochs.windows(self.length, offset=1 - self.length, overhang="repeat")
            return windows[is_scored]
        offsets: Any = 0
        if rng:
            offsets = rng.integers(self.length, size=len(epochs.stretches())) - self.length // 2
        windows = epochs.windows(
            self.length, step=self.length, offset=offsets, overhang="move", pad_short=True
        )
        return windows[is_scored[windows].any(axis=1)]

    def batch(self, epochs: Epochs, positions: np.ndarray, weights: np.ndarray) -> tuple[Any, ...]:
        """Inputs, labels and sample weights. Unscored epochs are context, and weigh nothing."""
        inputs = self.layout.arrange(epochs.take(positions).astype(np.float32))
        if isinstance(inputs, list):  # tf.data takes no lists
            inputs = tuple(inputs)
        if self.length and not self.stages_all:
            positions = positions[:, -1]
        stages = epochs.stages[positions]
        known = np.maximum(stages, 0)
        labels: np.ndarray = known.astype(np.int32)
        if self.one_hot:
            labels = np.eye(len(STAGES), dtype=np.float32)[known]
        sample_weights = weights[known] * (stages != UNSCORED)
        return inputs, labels, sample_weights.astype(np.float32)

    def _probe(self, sample: np.ndarray, length: int | None) -> np.ndarray:
        """The untrained model's output. Real features are used, because noise may be outside its domain."""
        batch = (1 if self.layout.whole_night else PROBED_EXAMPLES, *([length] if length else []))
        positions = np.resize(np.arange(len(sample)), batch)
        output = self.model(self.layout.arrange(sample[positions].astype(np.float32)))
        if not hasattr(output, "shape"):
            raise InputError("The model must have one output, but it gives several outputs.")
        if self.layout.whole_night and output.shape != (*batch, len(STAGES)):
            raise InputError(
                f"A whole-night model must give {len(STAGES)} outputs for each epoch, but for {length} "
                f"epochs it gives the shape {[None, *output.shape[1:]]}. Pool its samples into epochs."
            )
        if output.shape not in ((batch[0], len(STAGES)), (*batch, len(STAGES))):
            raise InputError(
                f"The model must have one output, with a last axis for {', '.join(STAGES)}, "
                f"but it gives the shape {[None, *output.shape[1:]]}."
            )
        output = np.asarray(output, np.float32)
        if not np.isfinite(output).all():
            raise InputError(
                "Before any training, the model gives NaN or infinite values for these features. Check its "
                "logarithms and divisions: raw epochs are in microvolts, and spectrograms in decibels."
            )
        return output

    def _build_for_nights(self, features: Shape, gives_logits: bool) -> keras.Model:
        """From features `[n, ...]` to probabilities `[n, 5]`."""
        leading: Shape = (self.length,) if self.length else ()
        if self.layout.whole_night:
            leading = (None,)
        example = keras.Input((*leading, *features))
        output = self.model(self.layout.arrange(example))
        output = keras.layers.Activation("softmax" if gives_logits else "linear", dtype="float32")(output)
        network = keras.Model(example, output, name="network")
        if not self.length:
            return network
        if self.stages_all:
            return build_night_model(network)
        night = keras.Input(features)
        windows = TrailingWindows(self.length, dtype="float32")(night)
        return NightModel(night, network(windows))


def weigh_stages(stages: np.ndarray, given: Sequence[float] | None, *, balanced: bool) -> np.ndarray:
    if not balanced:
        return np.array(given or [1.0] * len(STAGES))
    counts = np.bincount(stages[stages != UNSCORED], minlength=len(STAGES))
    return counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))


def _find_loss(model: keras.Model) -> Any:
    (loss,) = keras.tree.flatten(model.loss)
    return keras.losses.get(loss)


def _name_keras_loss(loss: Any) -> str:
    """Its name in lower case. It is empty for a loss of the user's own."""
    if loss is None or not getattr(loss, "__module__", "").startswith("keras."):
        return ""
    return getattr(loss, "__name__", type(loss).__name__).lower()


def _loss_needs_probabilities(model: keras.Model) -> bool:
    loss = _find_loss(model)
    if "crossentropy" not in _name_keras_loss(loss):
        return False
    return not isinstance(loss, keras.Loss) or not loss.get_config().get("from_logits")


def _needs_one_hot(model: keras.Model) -> bool:
    """Keras's own losses need that, but for the sparse ones. Any other loss gets what it can take."""
    loss = _find_loss(model)
    if loss is None:
        return False
    if _name_keras_loss(loss):
        return "sparse" not in _name_keras_loss(loss)
    try:
        loss(keras.ops.zeros(2, "int32"), keras.ops.ones((2, len(STAGES))) / len(STAGES))
    except Exception:  # TensorFlow has several errors for a wrong shape or type
        return True
    return False
