"""Epochs of many nights, in time order."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from preprocessing.stages import UNSCORED, find_stretches

Forward = Callable[[np.ndarray], np.ndarray]
Overhang = Literal["drop", "move", "repeat"]


@dataclass(frozen=True, kw_only=True)
class Epochs:
    """A selection of epochs. Selections share one array of features, so making them costs no memory.

    The arrays from `rows` to `index` have one entry for each epoch. UNSCORED epochs are context for
    sequence models, and must not be trained on.
    """

    store: np.ndarray
    rows: np.ndarray  # each epoch's row in `store`
    stages: np.ndarray
    stage_4: np.ndarray
    night: np.ndarray  # the night's place in the dataset
    index: np.ndarray  # the epoch's number in its night
    cohort_of_night: np.ndarray | None = None  # by a night's place, its cohort's place; None for one cohort
    subject_of_night: np.ndarray | None = None  # likewise, a number for its subject; None if all differ

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def features(self) -> np.ndarray:
        """A copy of all the features. Where they are large, use `take` or `map`."""
        return self.store[self.rows]

    @property
    def cohort(self) -> np.ndarray:
        """The place of each epoch's cohort in the dataset."""
        if self.cohort_of_night is None:
            return np.zeros_like(self.night)
        return self.cohort_of_night[self.night]

    @property
    def subject(self) -> np.ndarray:
        """A number for each epoch's subject."""
        if self.subject_of_night is None:
            return self.night
        return self.subject_of_night[self.night]

    def take(self, positions: np.ndarray | slice) -> np.ndarray:
        """The features at these positions, which may have any shape."""
        return self.store[self.rows[positions]]

    def select(self, positions: np.ndarray | slice) -> Epochs:
        per_epoch = ("rows", "stages", "stage_4", "night", "index")
        return replace(self, **{name: getattr(self, name)[positions] for name in per_epoch})

    def scored(self) -> Epochs:
        return self.select(self.stages != UNSCORED)

    def without_labels(self) -> Epochs:
        return replace(self, stages=np.full_like(self.stages, UNSCORED), stage_4=np.zeros_like(self.stage_4))

    def with_features(self, features: np.ndarray) -> Epochs:
        """The same epochs, described by other features `[len(self), ...]`."""
        return replace(self, store=features, rows=np.arange(len(self)))

    def stretches(self, most_epochs: int | None = None) -> list[slice]:
        """Runs of true neighbours: none spans two nights or a gap.

        A run of more than `most_epochs` is divided into parts of nearly equal length.
        """
        spacing = int(self.index.max(initial=0) - self.index.min(initial=0)) + 2
        whole = find_stretches(self.night * spacing + self.index)
        if most_epochs is None:
            return whole
        return [part for stretch in whole for part in _divide(stretch, most_epochs)]

    def windows(
        self,
        length: int,
        *,
        step: int = 1,
        offset: int | np.ndarray = 0,
        overhang: Overhang = "drop",
        pad_short: bool = False,
    ) -> np.ndarray:
        """Positions `[windows, length]` of consecutive epochs. No window spans two nights or a gap.

        Args:
            length: The epochs in a window.
            step: The epochs from the start of one window to the start of the next.
            offset: Where the first window of a stretch starts. An array gives one for each stretch.
            overhang: What to do with a window that passes an end of its stretch: `"drop"` it, `"move"` it
                inside, or `"repeat"` the epoch at that end.
            pad_short: With `"move"`, fill a stretch that is shorter than a window by repeating its last
                epoch. Otherwise such a stretch is left out.
        """
        return cut_windows(
            self.stretches(), length, step=step, offset=offset, overhang=overhang, pad_short=pad_short
        )

    def map(self, forward: Forward, *, batch: int = 256) -> np.ndarray:
        """Apply a function that treats each epoch by itself."""
        return self._map(forward, [slice(first, first + batch) for first in range(0, len(self), batch)])

    def map_stretches(self, forward: Forward) -> np.ndarray:
        """Apply a function that gives a row for each epoch of a stretch."""
        return self._map(forward, self.stretches())

    def map_nights(self, forward: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a function of one night's features and its epochs' numbers, which gives a row for each."""
        if not len(self):
            return forward(self._blank_row(), np.zeros(1, int))[:0]
        edges = [0, *(np.flatnonzero(np.diff(self.night)) + 1), len(self)]
        nights = [slice(start, stop) for start, stop in pairwise(edges)]
        return fill_by_parts(
            lambda night: forward(self.take(night), self.index[night]), nights, rows=len(self)
        )

    def accuracy(self, probabilities: np.ndarray) -> float:
        """The share of the scored epochs that `probabilities` `[len(self), 5]` get right."""
        is_right = probabilities.argmax(axis=1) == self.stages
        return float(is_right[self.stages != UNSCORED].mean())

    def fingerprint(self) -> str:
        """A hash of the features and labels."""
        digest = hashlib.sha256(self.stages.tobytes())
        for first in range(0, len(self), 256):
            digest.update(self.take(slice(first, first + 256)).data)
        return digest.hexdigest()

    def _map(self, forward: Forward, parts: Sequence[slice]) -> np.ndarray:
        if not parts:
            return forward(self._blank_row())[:0]
        return fill_by_parts(lambda part: forward(self.take(part)), parts, rows=len(self))

    def _blank_row(self) -> np.ndarray:
        """The final model has no test epochs. One row shows the shape of their result."""
        return np.zeros((1, *self.store.shape[1:]), self.store.dtype)


def cut_windows(
    stretches: Sequence[slice],
    length: int,
    *,
    step: int = 1,
    offset: int | np.ndarray = 0,
    overhang: Overhang = "drop",
    pad_short: bool = False,
) -> np.ndarray:
    """As `Epochs.windows`, for any stretches of positions."""
    offsets = np.broadcast_to(offset, len(stretches))
    windows = [np.zeros((0, length), np.int64)]
    for stretch, own_offset in zip(stretches, offsets, strict=True):
        starts = np.arange(stretch.start, stretch.stop, step) + own_offset
        last_start = stretch.stop - length
        if overhang == "move" and (pad_short or last_start >= stretch.start):
            starts = starts.clip(stretch.start, max(stretch.start, last_start))
        elif overhang != "repeat":
            starts = starts[(starts >= stretch.start) & (starts <= last_start)]
        positions = starts[:, None] + np.arange(length)
        windows.append(positions.clip(stretch.start, stretch.stop - 1))
    return np.concatenate(windows)


def _divide(stretch: slice, most_epochs: int) -> list[slice]:
    positions = np.arange(stretch.start, stretch.stop)
    parts = np.array_split(positions, math.ceil(len(positions) / most_epochs))
    edges = [int(part[0]) for part in parts] + [stretch.stop]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def fill_by_parts(compute: Callable[[slice], np.ndarray], parts: Sequence[slice], *, rows: int) -> np.ndarray:
    """The results of one or more parts in one array, without the second copy that concatenating holds."""
    first = compute(parts[0])
    result = np.empty((rows, *first.shape[1:]), first.dtype)
    result[parts[0]] = first
    for part in parts[1:]:
        result[part] = compute(part)
    return result
