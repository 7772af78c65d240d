"""Models that stage the consecutive epochs of one night."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import keras
import numpy as np

from keras_models.layers.sequences.join_sequences import JoinSequences
from keras_models.layers.sequences.night_layer import NightLayer
from keras_models.layers.sequences.split_into_sequences import SplitIntoSequences
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

LONGEST_GAP_EPOCHS = 20  # a whole-night model is shown this much of a gap in a recording


@keras.saving.register_keras_serializable(package="hypnolab")
class NightModel(keras.Model):
    """A functional model whose first axis is time: consecutive epochs `[n, ...]` to `[n, 5]`.

    Keras would cut those rows into batches of 32 and shuffle them. Here `predict` and `evaluate` take an
    array whole, whatever `batch_size` says, so `predict(x)` equals `model(x)`. `fit` is refused.
    From a `tf.data.Dataset` or a generator, each batch is read as one night.

    Args:
        *args: `inputs` and `outputs`, as for `keras.Model`.
        **kwargs: `name` and the like, as for `keras.Model`.

    Example:
        >>> import keras, numpy as np
        >>> epochs = keras.Input((1,))
        >>> model = NightModel(epochs, keras.ops.cumsum(epochs, axis=0))
        >>> float(model.predict(np.ones((100, 1)), verbose=0)[-1, 0])
        100.0
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for layer in walk_layers(self):
            if isinstance(layer, NightLayer):
                layer.in_night_model = True

    def predict(self, x: Any, batch_size: int | None = None, *args: Any, **kwargs: Any) -> Any:
        return super().predict(x, _count_rows(x), *args, **kwargs)

    def evaluate(
        self, x: Any = None, y: Any = None, batch_size: int | None = None, *args: Any, **kwargs: Any
    ) -> Any:
        return super().evaluate(x, y, _count_rows(x), *args, **kwargs)

    def get_layer(self, name: str | None = None, index: int | None = None) -> keras.Layer:
        """As Keras's, but a name is also looked for in the networks inside."""
        named = [layer for layer in (*self.layers, *walk_layers(self)) if layer.name == name]
        if named and index is None:
            return named[0]
        return super().get_layer(name, index)

    def fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        inner = [layer.name for layer in self.layers if _reads_sequences(layer)]
        remedy = "build it with its function in keras_models.networks"
        if inner:
            remedy = f'model.get_layer("{inner[0]}"), which shares its weights with this model'
        raise InputError(
            f'The first axis of the model "{self.name}" is time, and fit would cut and shuffle it. '
            f"Train the form that reads [batch, time, ...]: {remedy}."
        )


def build_night_model(
    network: keras.Model, *, sequence_epochs: int | None = None, name: str | None = None
) -> NightModel:
    """Make a model for any number of consecutive epochs from a network that reads sequences.

    The night is cut as `SplitIntoSequences` says, and every epoch gets one row. The two share their weights.

    Args:
        network: A model from `[batch, time, ...]` to `[batch, time, 5]`, with one input and one output.
        sequence_epochs: The length of a sequence, if the network takes any length. Without it, such a
            network reads the whole night as one sequence.
        name: The new model's name. By default, the network's name with `_night` after it.

    Returns:
        A `NightModel` from `[n, ...]` to `[n, 5]`.

    Example:
        >>> import keras, numpy as np
        >>> network = keras.Sequential([keras.Input((10, 8)), keras.layers.Dense(5, activation="softmax")])
        >>> model = build_night_model(network)
        >>> model(np.zeros((23, 8))).shape
        TensorShape([23, 5])
    """
    if not _reads_sequences(network):
        shapes = [getattr(network, side, None) for side in ("input_shape", "output_shape")]
        found = "has no keras.Input" if None in shapes else f"maps {shapes[0]} to {shapes[1]}"
        raise InputError(
            f"Expected a model from [batch, time, ...] to [batch, time, {len(STAGES)}], "
            f'but "{network.name}" {found}.'
        )
    _, length, *epoch_shape = network.input_shape
    if length and sequence_epochs not in (None, length):
        raise InputError(f'"{network.name}" reads sequences of {length} epochs, not {sequence_epochs}.')
    length = length or sequence_epochs
    epochs = keras.Input(epoch_shape, name="epochs")
    if length is None:
        rows = keras.ops.squeeze(network(keras.ops.expand_dims(epochs, 0)), 0)
    else:
        exact = {"dtype": "float32"}  # under mixed precision too, only the network rounds
        sequences = SplitIntoSequences(length=length, **exact)(epochs)
        rows = JoinSequences(**exact)(network(sequences), epochs)
    return NightModel(epochs, rows, name=name or f"{network.name}_night")


def predict_whole_night(
    forward: Callable[[np.ndarray], np.ndarray], features: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """Give a model one night in one piece, with rows of zeros where epochs are missing.

    Args:
        forward: From the features of consecutive epochs `[m, ...]` to a result for each, `[m, 5]`.
        features: Those of the night's epochs, `[n, ...]`.
        index: The epochs' numbers in the night, `[n]`, rising.

    Returns:
        The results `[n, 5]` of the night's own epochs.
    """
    distances = np.minimum(np.diff(index, prepend=index[0]), LONGEST_GAP_EPOCHS + 1)
    rows = np.cumsum(distances)
    if rows[-1] + 1 == len(features):
        return np.asarray(forward(features))
    night = np.zeros((rows[-1] + 1, *features.shape[1:]), features.dtype)
    night[rows] = features
    return np.asarray(forward(night))[rows]


def walk_layers(model: keras.Layer) -> Iterator[keras.Layer]:
    """The layers of a model, and of the models inside it."""
    for layer in getattr(model, "layers", ()):
        yield layer
        yield from walk_layers(layer)


def _reads_sequences(layer: keras.Layer) -> bool:
    """Whether this is a model from one `[batch, time, ...]` to one `[batch, time, 5]`."""
    taken = getattr(layer, "input_shape", None)
    given = getattr(layer, "output_shape", None)
    return (
        isinstance(taken, tuple)
        and isinstance(given, tuple)
        and len(taken) >= 3
        and given[1:] == (taken[1], len(STAGES))
    )


def _count_rows(x: Any) -> int | None:
    """None for a dataset or a generator, which makes its own batches."""
    first = keras.tree.flatten(x)[0]
    if hasattr(first, "shape"):
        return max(first.shape[0], 1)
    return None
