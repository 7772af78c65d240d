"""What a paper's `train` is given. Keras is imported late, so that this module starts no TensorFlow."""

from __future__ import annotations

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from experiments.harness.data.feature_store import release_features
from experiments.harness.epochs import Epochs
from experiments.harness.running.progress import Reporter
from experiments.harness.training import Batches, Schedule, Score, train_resumably
from experiments.harness.validation import ValidationAccuracy
from preprocessing.datasets.dataset import Dataset
from preprocessing.features.extractor import Extractor

if TYPE_CHECKING:
    from keras_models.training.trainer import Trainer


@dataclass
class Estimate:
    """The seconds that a fold will take."""

    fold_s: float = 0.0
    may_stop_early: bool = False
    steps_s: float = 0.0  # the part of `fold_s` that training steps take, with the drawing of their batches
    batches_s: float = 0.0  # the drawing alone
    validation_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Fold:
    """Training, validation and test epochs. The test labels are hidden, so nothing can be fitted to them."""

    index: int | None  # None for the final model, which has no test epochs
    train: Epochs
    validation: Epochs
    development: Epochs  # training and validation epochs together
    test: Epochs
    dataset: Dataset
    named_variants: tuple[str, ...]  # those that the user asked for by name
    run_seed: int
    scratch: Path  # survives an interruption, and is deleted when the fold is finished
    report: Reporter  # report(task, done, total) moves the progress bar
    bfloat16: bool = False  # whether `fit` trains in mixed precision
    estimate: Estimate | None = None  # only in a rehearsal, which adds the time of what it leaves out
    curves: dict[str, np.ndarray] = field(default_factory=dict)

    def seed(self, name: str) -> int:
        """A seed for one part of the work, whatever else runs before or beside it."""
        return zlib.crc32(f"{self.run_seed}/{self.index}/{name}".encode()) % 2**31

    def reseed(self, name: str) -> int:
        """Seed Keras as well. Call it before building each network."""
        from keras_models.training.seeding import set_seed

        set_seed(self.seed(name))
        return self.seed(name)

    def fit(
        self,
        name: str,
        trainer: Trainer,
        batches: Batches,
        schedule: Schedule,
        *,
        score: Score | None = None,
        shared: Epochs | None = None,
    ) -> None:
        """Train, keeping the weights with the best `score`. What was done under `name` is not redone.

        `shared` is for a network that other variants or runs need too. Give it the epochs that `batches`
        draws from. The trained weights are then kept in the cache, and always computed in float32.
        """
        from experiments.harness.shared_training import find_shared, load_shared

        release_features(self.train.store)
        if shared is None:
            with _precision(trainer, bfloat16=self.bfloat16):
                self.curves[name] = self._train(name, trainer, batches, schedule, score)
            return
        if score is not None:
            raise ValueError("A shared network keeps its last weights, so it takes no score.")
        path = find_shared(name, trainer, batches, schedule, epochs=shared, seed=self.seed(name))
        if path.exists():
            self.curves[name] = load_shared(path, trainer.model)
        else:
            self.curves[name] = self._train_shared(path, name, trainer, batches, schedule)

    def repeats(self, count: int) -> Iterator[Fold]:
        """This fold, then copies that have their own seeds and checkpoints, and leave no learning curves."""
        yield self
        for number in range(2, count + 1):
            yield self._repeat(f"repeat-{number}")

    def extract(self, extractor: Extractor, epochs: Epochs) -> Epochs:
        """Other features of a few epochs, read from their nights again."""
        parts = []
        for night in np.unique(epochs.night):
            read = self.dataset.nights[night].extract(extractor)
            wanted = epochs.index[epochs.night == night]
            parts.append(read.features[np.searchsorted(read.index, wanted)])
        rows = np.argsort(np.argsort(epochs.night, kind="stable"))
        return replace(epochs, store=np.concatenate(parts), rows=rows)

    def _train(
        self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule, score: Score | None
    ) -> np.ndarray:
        self._speed_up(name, trainer, batches, schedule)
        if isinstance(score, ValidationAccuracy):
            score.follow(schedule)
        curve = train_resumably(
            trainer,
            batches,
            schedule,
            score=score,
            seed=self.seed(name),
            checkpoint=self.scratch / f"{name}.npz",
            report=lambda done: self.report(name, done, schedule.steps),
        )
        if isinstance(score, ValidationAccuracy):
            return score.thin(curve)
        return curve

    def _train_shared(
        self, path: Path, name: str, trainer: Trainer, batches: Batches, schedule: Schedule
    ) -> np.ndarray:
        from experiments.harness.shared_training import save_shared

        curve = self._train(name, trainer, batches, schedule, None)
        save_shared(path, trainer.model, curve)
        return curve

    def _speed_up(self, name: str, trainer: Trainer, batches: Batches, schedule: Schedule) -> None:
        from keras_models.fast.choice import speed_up

        rng = np.random.default_rng([self.seed(name), 0])
        speed_up(trainer, steps=schedule.steps, draw=lambda: batches(rng, range(1)))

    def _repeat(self, name: str) -> Fold:
        def report(task: str, done: int, total: int) -> None:
            self.report(f"{task}, {name}", done, total)

        return replace(self, run_seed=self.seed(name), scratch=self.scratch / name, report=report, curves={})


def _precision(trainer: Trainer, *, bfloat16: bool) -> contextlib.AbstractContextManager[None]:
    from keras_models.training.precision import has_bfloat16, in_bfloat16

    if not bfloat16:
        return contextlib.nullcontext()
    if not has_bfloat16():
        warnings.warn(
            "This machine has no bfloat16 instructions, so bfloat16=true makes training slower, not faster.",
            stacklevel=3,
        )
    return in_bfloat16(trainer.model)
