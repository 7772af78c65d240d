"""What a paper's `train` is given."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.running.machine import threads_of_this_process
from experiments.harness.running.progress import Reporter
from experiments.harness.training import Batches, Schedule, Score, train_resumably
from preprocessing._support.code_fingerprint import fingerprint_module_of
from preprocessing._support.storage import cache_folder, fingerprint, load_arrays, save_arrays
from preprocessing.datasets.dataset import Dataset
from preprocessing.features.extractor import Extractor

if TYPE_CHECKING:
    from keras_models.training.trainer import Trainer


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
    retrim: Callable[[Epochs, str], Epochs]  # those of these epochs that a narrower trim keeps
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
    ) -> None:
        """Train, keeping the weights with the best `score`. What was done under `name` is not redone."""
        self.curves[name] = train_resumably(
            trainer,
            batches,
            schedule,
            score=score,
            seed=self.seed(name),
            checkpoint=self.scratch / f"{name}.npz",
            report=lambda done: self.report(name, done, schedule.steps),
        )

    def reuse(
        self, name: str, key: Any, compute: Callable[[], Mapping[str, np.ndarray]]
    ) -> Mapping[str, np.ndarray]:
        """Compute once for all runs. `key` (JSON) must hold all that decides the result, data included."""
        path = self._reused_path(name, key, compute)
        if not path.exists():
            save_arrays(path, compute())
        return load_arrays(path)

    def extract(self, extractor: Extractor, epochs: Epochs) -> Epochs:
        """Other features of a few epochs, read from their nights again."""
        parts = []
        for night in np.unique(epochs.night):
            read = self.dataset.nights[night].extract(extractor)
            parts.append(read.features[np.searchsorted(read.index, epochs.index[epochs.night == night])])
        rows = np.argsort(np.argsort(epochs.night, kind="stable"))
        return replace(epochs, store=np.concatenate(parts), rows=rows)

    def _reused_path(self, name: str, key: Any, compute: Callable[..., Any]) -> Path:
        code = fingerprint_module_of(compute)
        parts = [key, self.seed(name), code, threads_of_this_process()]
        return cache_folder() / "trained" / f"{name}-{fingerprint(parts)}.npz"
