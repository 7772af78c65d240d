"""The method of `cross_validate`: build the user's model, check it, and train it on one fold."""

import inspect
import json
import re
import types
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import keras_models  # noqa: F401  (first, so that TensorFlow starts quietly)

# isort: split
import keras
import numpy as np

from experiments.harness import Fold, Trained
from hypnolab.cross_validating.fitting import fit_resumably
from hypnolab.cross_validating.reading import Reading, weigh_stages
from keras_models.night_model import walk_layers
from preprocessing._support.code_fingerprint import fingerprint_code
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.stages import UNSCORED

EPOCHS_IN_A_BATCH = 128
FEWEST_IN_A_BATCH = 4
SAMPLE_EPOCHS = 16


@dataclass(frozen=True, kw_only=True)
class OwnModel:
    """The parts of an `Experiment`. Each method takes the settings of one run."""

    build_model: Callable[..., keras.Model]
    callbacks: Sequence[keras.callbacks.Callback]
    features: Callable[[Any], Extractor]
    arguments: Mapping[str, str]  # the swept settings that `build_model` takes, each with its name there

    def train(self, fold: Fold, settings: Any, variants: Sequence[str]) -> Iterator[Trained]:
        (name,) = variants
        fold.reseed("model")
        reading = self._read(settings, fold.train.scored().take(slice(SAMPLE_EPOCHS)))
        usual_batch = max(FEWEST_IN_A_BATCH, EPOCHS_IN_A_BATCH // (reading.length or 1))
        fit_resumably(
            reading,
            fold,
            name=name,
            passes=settings.epochs,
            batch_size=settings.batch_size or usual_batch,
            weights=weigh_stages(fold.train.stages, settings.class_weight, balanced=settings.balanced),
            callbacks=self.callbacks,
        )
        yield Trained(
            variant=name,
            probabilities=reading.predict(fold.test),
            model=reading.night_model,
            reads_context=reading.length is not None,
            whole_night=reading.layout.whole_night,
        )

    def check(self, settings: Any, dataset: Dataset) -> Any:
        """Try the model on the first night, so that one that cannot work leaves no run folder behind."""
        night = load_features(dataset.nights[0], self.features(settings))
        scored_first = np.argsort(night.stages == UNSCORED, kind="stable")
        reading = self._read(settings, night.features[scored_first[:SAMPLE_EPOCHS]])
        trained = {id(weight) for weight in reading.model.trainable_weights}
        if any(id(weight) in trained for weight in self.build(settings).trainable_weights):
            raise InputError(
                "build_model returns the same model each time, or the same layers, so they would learn from "
                "the test subjects. Build the model inside it."
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a lambda gets its own warning when the model is saved
                json.dumps(keras.saving.serialize_keras_object(reading.night_model))
        except (NotImplementedError, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"Keras could not save this model after its training: {cause}") from error
        return settings

    def describe(self, settings: Any) -> str:
        """The model's layers, loss and optimiser as text, which changes when they do."""
        model = self.build(settings)
        # The user's own layers are known by their code.
        layers = [
            layer
            for layer in walk_layers(model)
            if type(layer).__module__.startswith("keras") and not hasattr(layer, "layers")
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = json.dumps([layers, model.optimizer, model.loss], default=_describe_object)
        # Keras numbers its layers as it makes them, and names shared objects by their place in memory.
        return re.sub(r'_\d+"|, "shared_object_id": \d+|"code": "[^"]*"|"seed": \d+', '"', text)

    def build(self, settings: Any) -> keras.Model:
        arguments = {name: getattr(settings, key) for key, name in self.arguments.items()}
        if settings.signals and "signals" in inspect.signature(self.build_model).parameters:
            arguments["signals"] = settings.signals
        try:
            inspect.signature(self.build_model).bind(**arguments)
        except TypeError as error:
            raise InputError(
                f"build_model cannot be called: {error}. It is given only signals, and what is swept."
            ) from None
        model = self.build_model(**arguments)
        if not isinstance(model, keras.Model):
            raise InputError(
                f"build_model must return a Keras model, but it returned {type(model).__name__}."
            )
        if getattr(model, "optimizer", None) is None:
            raise InputError(
                "build_model must return a compiled model. Call model.compile(optimizer, loss) in it."
            )
        return model

    def _read(self, settings: Any, sample: np.ndarray) -> Reading:
        extractor = self.features(settings)
        signals = (*extractor.signals, *extractor.optional_signals) if extractor.has_signal_axis else ()
        return Reading(self.build(settings), sample, signals, settings.sequence_length)


def check_builder(build_model: Any) -> None:
    if isinstance(build_model, keras.Layer) or not callable(build_model):
        raise InputError("Give a function that builds the model, because each fold needs a new one.")


def list_callbacks(callbacks: Any) -> tuple[keras.callbacks.Callback, ...]:
    """One callback alone is taken too, as Keras's `fit` does."""
    given = keras.tree.flatten([] if callbacks is None else callbacks)
    for callback in given:
        if not isinstance(callback, keras.callbacks.Callback):
            raise InputError(f"callbacks must be a list of Keras callbacks, but it holds {callback!r}.")
    return tuple(given)


def _describe_object(value: Any) -> Any:
    if isinstance(value, types.FunctionType):
        return fingerprint_code(value)
    if hasattr(value, "get_config"):
        return [type(value).__name__, value.get_config()]
    return type(value).__name__
