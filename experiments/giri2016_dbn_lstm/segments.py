"""The training nights as one sequence of segments: seconds or, with band summaries, epochs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from experiments.harness.epochs import Epochs
from preprocessing.errors import InputError
from preprocessing.stages import UNSCORED

Reader = Callable[[np.ndarray], np.ndarray]  # from positions of segments, of any shape, their values
TRAINING_PER_VALIDATION = 5


@dataclass(frozen=True, kw_only=True)
class Segments:
    """Every segment stays in place, so that windows hold true neighbours; only the targets are chosen."""

    epochs: Epochs
    stages: np.ndarray  # [segments]
    unbroken: list[slice]  # none spans two nights or a gap
    training: np.ndarray  # positions, in a random order
    validation: np.ndarray

    @classmethod
    def choose(cls, epochs: Epochs, *, drop_transitions: bool, seed: int) -> Self:
        """Section 2: drop the transitions, balance the stages, and split 5:1."""
        per_epoch = epochs.store.shape[1]
        usable = epochs.stages
        if drop_transitions:
            usable = blank_transitions(epochs.stages, epochs.stretches())
        training, validation = balance_and_split(np.repeat(usable, per_epoch), seed=seed)
        return cls(
            epochs=epochs,
            stages=np.repeat(epochs.stages, per_epoch),
            unbroken=unbroken_segments(epochs, per_epoch),
            training=training,
            validation=validation,
        )

    def features(self, positions: np.ndarray) -> np.ndarray:
        """`[*positions.shape, features]`. They are never copied whole: Sleep-EDF-78 has six million."""
        epoch, place = np.divmod(positions, self.epochs.store.shape[1])
        return self.epochs.store[self.epochs.rows[epoch], place]

    def windows(self, read: Reader, length: int) -> Reader:
        """Reads the `length` segments that end at each position."""
        return lambda ends: read(window_positions(ends, self.unbroken, length))


def blank_transitions(stages: np.ndarray, unbroken: Iterable[slice]) -> np.ndarray:
    """The epochs' stages, with the one on each side of every change made UNSCORED."""
    steady = stages.copy()
    for part in unbroken:
        before = stages[part][:-1]
        after = stages[part][1:]
        changes = np.flatnonzero((before != after) & (before != UNSCORED) & (after != UNSCORED))
        steady[part.start + changes] = UNSCORED
        steady[part.start + changes + 1] = UNSCORED
    return steady


def balance_and_split(stages: np.ndarray, *, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions for training and validation, 5:1 at random, with each stage cut to the rarest's count."""
    rng = np.random.default_rng(seed)
    members = [np.flatnonzero(stages == stage) for stage in np.unique(stages) if stage != UNSCORED]
    rarest = min(map(len, members), default=0)
    held_out = rarest * len(members) // (TRAINING_PER_VALIDATION + 1)
    if not held_out:
        raise InputError(
            f"Balancing the stages leaves {rarest * len(members)} training examples, too few to split 5:1. "
            "Add nights, or keep the epochs beside stage changes with --set drop_transitions=false."
        )
    balanced = [rng.choice(group, rarest, replace=False) for group in members]
    chosen = rng.permutation(np.concatenate(balanced))
    return chosen[held_out:], chosen[:held_out]


def unbroken_segments(epochs: Epochs, per_epoch: int) -> list[slice]:
    """The parts of these epochs that have no gap, counted in segments."""
    return [slice(part.start * per_epoch, part.stop * per_epoch) for part in epochs.stretches()]


def window_positions(ends: np.ndarray, unbroken: list[slice], length: int) -> np.ndarray:
    """`[*ends.shape, length]`: what TrailingWindows would read at `ends`, given one part at a time.

    `Epochs.windows` would hold the windows of all segments, and there can be six million.
    """
    starts = np.array([part.start for part in unbroken])
    first = starts[np.searchsorted(starts, ends, side="right") - 1]
    return np.maximum(ends[..., None] + np.arange(1 - length, 1), first[..., None])
