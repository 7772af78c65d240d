"""Keras's own `fit`, with a checkpoint after each pass over the training data."""

import copy
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np

from experiments.harness import Checkpoint, Fold
from hypnolab.cross_validating.reading import Reading
from preprocessing._support.storage import under
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

_COUNTERS = ("best", "best_epoch", "wait", "cooldown_counter")  # of EarlyStopping and ReduceLROnPlateau
_TIMED_STEPS = 10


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
    model = reading.model
    examples = len(reading.examples(fold.train, None))
    batch_size = min(batch_size, examples)
    steps = model.steps_per_execution * math.ceil(examples / batch_size / model.steps_per_execution)

    def batches(first_pass: int) -> Iterator[tuple[Any, ...]]:
        """A pass depends on its number alone, so a run that goes on sees the same batches."""
        for number in itertools.count(first_pass):
            rng = np.random.default_rng([fold.seed("batches"), number])
            order = rng.permutation(reading.examples(fold.train, rng))
            for positions in np.resize(order, (steps, batch_size, *order.shape[1:])):
                yield reading.batch(fold.train, positions, weights)

    if fold.estimate is not None:  # a rehearsal
        fold.estimate.fold_s += passes * _time_one_pass(reading, fold, batches(0), steps)
        fold.estimate.may_stop_early |= bool(callbacks)
        return

    if not model.optimizer.built:
        model.optimizer.build(model.trainable_variables)
    variables = [*model.trainable_variables, *model.non_trainable_variables, *model.optimizer.variables]
    checkpoint = Checkpoint(fold.scratch / "model.npz", model, variables)
    callbacks = [copy.copy(each) if _is_from_keras(each) else each for each in callbacks]
    keeper = _Keeper(reading, fold, checkpoint, callbacks, name=name, steps=steps, passes=passes)
    done = len(checkpoint.curve)
    if done < passes and not checkpoint.notes.get("stopped"):
        model.fit(
            batches(done),
            initial_epoch=done,
            epochs=passes,
            steps_per_epoch=steps,
            validation_data=_Validation(reading, fold, batch_size) if callbacks else None,
            callbacks=[*callbacks, keeper],
            shuffle=False,
            verbose=0,
        )
    checkpoint.restore_best()
    fold.curves[name] = np.array(checkpoint.curve)


def _time_one_pass(reading: Reading, fold: Fold, batches: Iterator[tuple[Any, ...]], steps: int) -> float:
    """The seconds of a pass and its validation. The first call of each builds a graph, and is not timed."""
    reading.model.train_on_batch(*next(batches))
    reading.predict(fold.validation)
    timed_steps = min(steps, _TIMED_STEPS)
    started = time.perf_counter()
    for batch in itertools.islice(batches, timed_steps):
        reading.model.train_on_batch(*batch)
    trained = time.perf_counter()
    reading.predict(fold.validation)
    return (trained - started) * steps / timed_steps + time.perf_counter() - trained


def _is_from_keras(callback: keras.callbacks.Callback) -> bool:
    """Those such as EarlyStopping remember their best score, which must not reach the next fold."""
    kinds = type(callback).__mro__
    return any(kind.__module__.startswith("keras.") for kind in kinds if kind is not keras.callbacks.Callback)


class _Validation(keras.utils.PyDataset):
    def __init__(self, reading: Reading, fold: Fold, batch_size: int) -> None:
        super().__init__()
        self._reading = reading
        self._epochs = fold.validation
        examples = reading.examples(fold.validation, None)
        self._batches = np.split(examples, range(batch_size, len(examples), batch_size))

    def __len__(self) -> int:
        return len(self._batches)

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self._reading.batch(self._epochs, self._batches[index], np.ones(len(STAGES)))


class _Keeper(keras.callbacks.Callback):
    """Scores each pass and saves the checkpoint, with the counters of Keras's other callbacks."""

    def __init__(
        self,
        reading: Reading,
        fold: Fold,
        checkpoint: Checkpoint,
        callbacks: Sequence[keras.callbacks.Callback],
        *,
        name: str,
        steps: int,
        passes: int,
    ) -> None:
        super().__init__()
        self._reading = reading
        self._fold = fold
        self._checkpoint = checkpoint
        self._others = [callback for callback in callbacks if _is_from_keras(callback)]
        self._name = name
        self._steps = steps
        self._passes = passes

    def on_train_begin(self, logs: Any = None) -> None:
        for place, callback in enumerate(self._others):
            for key, value in under(f"callback-{place}", self._checkpoint.notes).items():
                setattr(callback, key, value.item())

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        done = len(self._checkpoint.curve) * self._steps + batch + 1
        self._fold.report(self._name, done, self._passes * self._steps)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not math.isfinite(logs["loss"]):
            raise InputError(
                f"The loss of {self._name} is {logs['loss']} in pass {epoch + 1}. Lower the learning rate, "
                "or scale the input: raw epochs are in microvolts."
            )
        checkpoint = self._checkpoint
        validation = self._fold.validation
        accuracy = validation.accuracy(self._reading.predict(validation))
        if all(accuracy > earlier for _, _, earlier in checkpoint.curve):
            checkpoint.keep_best()
        checkpoint.curve.append([(epoch + 1) * self._steps, logs["loss"], accuracy])
        checkpoint.notes["stopped"] = self.model.stop_training
        for place, callback in enumerate(self._others):
            for key in _COUNTERS:
                if getattr(callback, key, None) is not None:
                    checkpoint.notes[f"callback-{place}/{key}"] = getattr(callback, key)
        checkpoint.save()
