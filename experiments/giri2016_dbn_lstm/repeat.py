"""One repeat of one fold: its examples, and how a network is fitted to them in passes."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.giri2016_dbn_lstm.segments import Reader, Segments
from experiments.harness.epochs import fill_by_parts
from experiments.harness.sampling import BalancedSampler
from experiments.harness.training import Schedule

if TYPE_CHECKING:
    import keras

    from experiments.giri2016_dbn_lstm.settings import Settings
    from experiments.harness.fold import Fold
    from keras_models.training.trainer import Trainer

Forward = Callable[[np.ndarray], Any]
_ROWS_AT_ONCE = 8192
_TIMED_SIZES, _BATCHES_PER_SIZE = 10, 4  # in batches of 500, the 2,000 to 20,000 windows of section 3.3


class Repeat:
    """Later repeats have their own seeds and checkpoints, and leave no learning curves."""

    def __init__(self, fold: Fold, settings: Settings, number: int = 0) -> None:
        name = f"repeat-{number + 1}"

        def report(task: str, done: int, total: int) -> None:
            fold.report(f"{task}, {name}", done, total)

        own: dict[str, Any] = {"run_seed": fold.seed(name), "scratch": fold.scratch / name, "curves": {}}
        self.fold = replace(fold, report=report, **own) if number else fold
        self.settings, self.trainers = settings, dict[str, Any]()
        self.segments = Segments.choose(
            fold.train, drop_transitions=settings.drop_transitions, seed=self.fold.seed("segments")
        )

    def steps_per_pass(self, batch: int) -> int:
        return self.settings.batches_per_pass or max(1, len(self.segments.training) // batch)

    def fit(
        self,
        name: str,
        trainer: Trainer,
        inputs: Reader,
        targets: Reader,
        score: Callable[[], float],
        *,
        passes: int,
        batch: int,
        shuffle: bool = False,
        **stopping: Any,
    ) -> None:
        """Validate after each pass, and keep the best.

        Without `shuffle`, the batches come in a fixed order and a last, partial one is left out.
        """
        training = self.segments.training
        sampler = BalancedSampler(self.segments.stages[training], batch_size=batch, seed=self.fold.seed(name))
        whole_batches = training[: len(training) // batch * batch].reshape(-1, batch)
        whole_batches = whole_batches if len(whole_batches) else training[None]

        def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
            positions = (
                training[sampler.draw(steps)] if shuffle else whole_batches.take(steps, 0, mode="wrap")
            )
            return inputs(positions), targets(positions)

        per_pass = self.steps_per_pass(batch)
        schedule = Schedule(steps=passes * per_pass, check_every=per_pass, **stopping)
        self.fold.fit(name, trainer, batches, schedule, score=score)
        self.trainers[name] = trainer, batches

    def accuracy(self, model: keras.Model, inputs: Reader) -> Callable[[], float]:
        """On the validation examples."""
        from keras_models.training.trainer import compile_forward

        forward, validation = compile_forward(model), self.segments.validation
        stages = self.segments.stages[validation]
        return lambda: float(np.mean(in_parts(forward, inputs, validation).argmax(axis=1) == stages))

    def closeness(self, forward: Forward, inputs: Reader, targets: Reader) -> Callable[[], float]:
        """Minus the validation examples' root mean square error, as a mean over the outputs."""
        validation = self.segments.validation
        parts = np.array_split(validation, -(-len(validation) // _ROWS_AT_ONCE))

        def score() -> float:
            squares = sum(np.square(forward(inputs(part)) - targets(part)).sum(axis=0) for part in parts)
            return -float(np.sqrt(squares / len(validation)).mean())

        return score

    def measure_time(self, name: str) -> np.ndarray:
        """Figures 8 and 9: ten rows of a count of windows, and the seconds to learn and to stage them once.

        The network fitted under `name` is left as it was.
        """
        from keras_models.training.trainer import compile_forward

        trainer, batches = self.trainers[name]
        weights, forward, rows = trainer.model.get_weights(), compile_forward(trainer.model), []
        for first in range(0, (1 + _TIMED_SIZES) * _BATCHES_PER_SIZE, _BATCHES_PER_SIZE):
            windows, stages = batches(np.random.default_rng(0), range(first, first + _BATCHES_PER_SIZE))
            started = time.perf_counter()
            trainer.run(windows, stages)
            trained = time.perf_counter()
            forward(np.concatenate(windows))
            rows.append((stages.size, trained - started, time.perf_counter() - trained))
        trainer.model.set_weights(weights)
        return np.cumsum(rows[1:], axis=0)  # the first call builds the graphs


def in_parts(forward: Forward, inputs: Reader, positions: np.ndarray) -> np.ndarray:
    """`forward(inputs(positions))`, a few rows at a time."""
    parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, max(len(positions), 1), _ROWS_AT_ONCE)]
    return fill_by_parts(
        lambda part: np.asarray(forward(inputs(positions[part]))), parts, rows=len(positions)
    )


def predict(model: keras.Model, inputs: Reader, count: int) -> np.ndarray:
    """A model's outputs for the first `count` positions."""
    from keras_models.training.trainer import compile_forward

    return in_parts(compile_forward(model), inputs, np.arange(count))


def through(layer: keras.Layer, inputs: Reader) -> Reader:
    """Reads what a layer makes of each segment."""

    def read(positions: np.ndarray) -> np.ndarray:
        return np.reshape(layer(inputs(positions.ravel())), (*positions.shape, -1))

    return read
