"""Keras's own `fit`, with a checkpoint after each pass over the training data."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np

from experiments.harness.fold import Fold
from hypnolab.cross_validating.reading import Reading
from preprocessing._support.storage import load_arrays, save_arrays, under
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

_COUNTERS = ("best", "best_epoch", "wait", "cooldown_counter")  # of EarlyStopping and ReduceLROnPlateau


def fit_resumably(
    reading: Reading,
    fold: Fold,
    *,
    name: str,
    passes: int,
    batch_size: int,
    weights: np.ndarray,
    callbacks: Sequence[keras.callbacks.Callback],
) -> None:
    """Train `reading.model`, and leave it with the weights of its best validation accuracy."""
    model, seed = reading.model, fold.seed("batches")
    callbacks = [copy.copy(each) if _is_from_keras(each) else each for each in callbacks]
    batch_size = min(batch_size, examples := len(reading.examples(fold.train, None)))
    steps = model.steps_per_execution * math.ceil(examples / batch_size / model.steps_per_execution)
    keeper = _Keeper(reading, fold, name, steps, passes, [each for each in callbacks if _is_from_keras(each)])

    def training(first: int) -> Iterator[tuple[np.ndarray, ...]]:
        """A pass depends on its number alone, so a run that goes on sees the same batches."""
        for number in itertools.count(first):
            rng = np.random.default_rng([seed, number])
            order = rng.permutation(reading.examples(fold.train, rng))
            for positions in np.resize(order, (steps, batch_size, *order.shape[1:])):
                yield reading.batch(fold.train, positions, weights)

    if not keeper.stopped and len(keeper.curve) < passes:
        model.fit(
            training(len(keeper.curve)),
            initial_epoch=len(keeper.curve),
            epochs=passes,
            steps_per_epoch=steps,
            validation_data=_Validation(reading, fold, batch_size) if callbacks else None,
            callbacks=[*callbacks, keeper],
            shuffle=False,
            verbose=0,
        )
    model.set_weights(keeper.best)
    fold.curves[name] = np.array(keeper.curve)


def _is_from_keras(callback: keras.callbacks.Callback) -> bool:
    """Those such as EarlyStopping remember their best score, which must not reach the next fold."""
    kinds = type(callback).__mro__
    return any(kind.__module__.startswith("keras.") for kind in kinds if kind is not keras.callbacks.Callback)


class _Validation(keras.utils.PyDataset):
    def __init__(self, reading: Reading, fold: Fold, batch_size: int) -> None:
        super().__init__()
        self._reading, self._epochs = reading, fold.validation
        examples = reading.examples(fold.validation, None)
        self._batches = np.split(examples, range(batch_size, len(examples), batch_size))

    def __len__(self) -> int:
        return len(self._batches)

    def __getitem__(self, index: int) -> tuple[np.ndarray, ...]:
        return self._reading.batch(self._epochs, self._batches[index], np.ones(len(STAGES)))


class _Keeper(keras.callbacks.Callback):
    """Scores each pass, and saves all that training changes, the counters of Keras's callbacks included."""

    def __init__(
        self, reading: Reading, fold: Fold, name: str, steps: int, passes: int, others: Sequence[Any]
    ) -> None:
        super().__init__()
        self._reading, self._fold, self._name, self._others = reading, fold, name, others
        self._steps, self._passes, self._path = steps, passes, fold.scratch / "model.npz"
        model = reading.model
        if not model.optimizer.built:
            model.optimizer.build(model.trainable_variables)
        self._state = [*model.trainable_variables, *model.non_trainable_variables, *model.optimizer.variables]
        self._saved = load_arrays(self._path) if self._path.exists() else {}
        self.curve = self._saved["curve"].tolist() if self._saved else []
        self.best = list(under("best", self._saved).values())
        self.stopped = bool(self._saved.get("stopped"))
        for variable, value in zip(self._state, under("state", self._saved).values(), strict=False):
            variable.assign(value)

    def on_train_begin(self, logs: Any = None) -> None:
        for place, callback in enumerate(self._others):
            vars(callback).update(
                {key: value.item() for key, value in under(f"callback-{place}", self._saved).items()}
            )

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self._fold.report(self._name, len(self.curve) * self._steps + batch + 1, self._passes * self._steps)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not math.isfinite(logs["loss"]):
            raise InputError(
                f"The loss of {self._name} is {logs['loss']} in pass {epoch + 1}. Lower the learning rate, "
                "or scale the input: raw epochs are in microvolts."
            )
        validation = self._fold.validation
        accuracy = validation.accuracy(self._reading.predict(validation))
        if all(accuracy > row[2] for row in self.curve):
            self.best = self.model.get_weights()
        self.curve.append([(epoch + 1) * self._steps, logs["loss"], accuracy])
        arrays: dict[str, Any] = {"curve": self.curve, "stopped": self.model.stop_training}
        arrays |= {f"state/{place}": variable.numpy() for place, variable in enumerate(self._state)}
        arrays |= {f"best/{place}": weight for place, weight in enumerate(self.best)}
        for place, callback in enumerate(self._others):
            counters = {key: getattr(callback, key, None) for key in _COUNTERS}
            arrays |= {
                f"callback-{place}/{key}": value for key, value in counters.items() if value is not None
            }
        save_arrays(self._path, arrays)
