"""One repeat of one fold: its examples, and how a network is fitted to them in passes."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np

from experiments.giri2016_dbn_lstm.segments import Reader, Segments
from experiments.giri2016_dbn_lstm.settings import Settings
from experiments.harness.epochs import fill_by_parts
from experiments.harness.fold import Fold
from experiments.harness.sampling import BalancedSampler
from experiments.harness.short_cuts import shorten
from experiments.harness.training import Batches, Schedule
from keras_models.trainer import Trainer, adam, compile_forward
from keras_models.training.conjugate_gradients import ConjugateGradientTrainer

Forward = Callable[[np.ndarray], Any]
_ROWS_AT_ONCE = 8192
# In batches of 500, these give the 2,000 to 20,000 windows of section 3.3.
_TIMED_SIZES = 10
_BATCHES_PER_SIZE = 4


class Repeat:
    """`fold` is one of `Fold.repeats`. Its seed decides the examples."""

    def __init__(self, fold: Fold, settings: Settings) -> None:
        self.fold = fold
        self.settings = settings
        self.segments = Segments.choose(
            fold.train, drop_transitions=settings.drop_transitions, seed=self.fold.seed("segments")
        )
        self._fitted: dict[str, tuple[Trainer, Batches]] = {}

    def steps_per_pass(self, batch: int) -> int:
        return self.settings.batches_per_pass or max(1, len(self.segments.training) // batch)

    def fit(
        self,
        name: str,
        trainer: Trainer,
        *,
        inputs: Reader,
        targets: Reader,
        score: Callable[[], float],
        passes: int,
        batch: int,
        shuffle: bool = False,
        patience: int | None = None,
        stop: Callable[[Sequence[float]], bool] | None = None,
    ) -> None:
        """Validate after each pass, and keep the best.

        Without `shuffle`, the batches come in a fixed order and a last, partial one is left out.
        """
        if not passes:
            return
        training = self.segments.training
        sampler = BalancedSampler(self.segments.stages[training], batch_size=batch, seed=self.fold.seed(name))
        size = min(batch, len(training))
        fixed_batches = training[: len(training) // size * size].reshape(-1, size)

        def batches(_: np.random.Generator, steps: range) -> tuple[np.ndarray, np.ndarray]:
            if shuffle:
                positions = training[sampler.draw(steps)]
            else:
                positions = fixed_batches.take(steps, axis=0, mode="wrap")
            return inputs(positions), targets(positions)

        per_pass = self.steps_per_pass(batch)
        schedule = Schedule(steps=passes * per_pass, check_every=per_pass, patience=patience, stop=stop)

        # `quick`'s short cuts: Adam in place of conjugate gradients, and learning rates that fall to zero.
        if isinstance(trainer, ConjugateGradientTrainer) and self.settings.dbn_learning_rate is not None:
            trainer = Trainer(trainer.model, adam(self.settings.dbn_learning_rate), trainer.loss)
        if type(trainer) is Trainer:
            schedule = shorten(schedule, trainer, cosine_decay=self.settings.cosine_decay)

        self.fold.fit(name, trainer, batches, schedule, score=score)
        self._fitted[name] = (trainer, batches)

    def accuracy(self, model: keras.Model, inputs: Reader) -> Callable[[], float]:
        """A score: the accuracy on the validation examples."""
        forward = compile_forward(model)
        validation = self.segments.validation

        def score() -> float:
            predicted = in_parts(forward, inputs, validation).argmax(axis=1)
            return float(np.mean(predicted == self.segments.stages[validation]))

        return score

    def closeness(self, forward: Forward, inputs: Reader, targets: Reader) -> Callable[[], float]:
        """A score: minus the validation examples' root mean square error, as a mean over the outputs."""
        validation = self.segments.validation
        parts = np.array_split(validation, math.ceil(len(validation) / _ROWS_AT_ONCE))

        def score() -> float:
            squares = sum(np.square(forward(inputs(part)) - targets(part)).sum(axis=0) for part in parts)
            return -float(np.sqrt(squares / len(validation)).mean())

        return score

    def measure_time(self, name: str) -> np.ndarray:
        """Figures 8 and 9: ten rows of a count of windows, and the seconds to learn and to stage them once.

        The network fitted under `name` is left as it was.
        """
        trainer, batches = self._fitted[name]
        weights = trainer.model.get_weights()
        forward = compile_forward(trainer.model)
        rows = []
        for size in range(1 + _TIMED_SIZES):
            steps = range(size * _BATCHES_PER_SIZE, (size + 1) * _BATCHES_PER_SIZE)
            windows, stages = batches(np.random.default_rng(0), steps)
            started = time.perf_counter()
            trainer.run(windows, stages)
            trained = time.perf_counter()
            forward(np.concatenate(windows))
            staged = time.perf_counter()
            rows.append((stages.size, trained - started, staged - trained))
        trainer.model.set_weights(weights)
        return np.cumsum(rows[1:], axis=0)  # the first call builds the graphs


def in_parts(forward: Forward, inputs: Reader, positions: np.ndarray) -> np.ndarray:
    """`forward(inputs(positions))`, a few rows at a time."""

    def compute(part: slice) -> np.ndarray:
        return np.asarray(forward(inputs(positions[part])))

    firsts = range(0, max(len(positions), 1), _ROWS_AT_ONCE)
    parts = [slice(first, first + _ROWS_AT_ONCE) for first in firsts]
    return fill_by_parts(compute, parts, rows=len(positions))


def predict(model: keras.Model, inputs: Reader, count: int) -> np.ndarray:
    """A model's outputs for the first `count` positions."""
    return in_parts(compile_forward(model), inputs, np.arange(count))


def through(layer: keras.Layer, inputs: Reader) -> Reader:
    """Reads what a layer makes of each segment."""

    def read(positions: np.ndarray) -> np.ndarray:
        outputs = layer(inputs(positions.ravel()))
        return np.reshape(outputs, (*positions.shape, -1))

    return read
