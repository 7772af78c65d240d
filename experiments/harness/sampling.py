"""Which training epochs go into each batch.

A batch depends on its step's number alone, so an interrupted run goes on with the same batches.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.harness.epochs import Epochs
from preprocessing.stages import UNSCORED


class BalancedSampler:
    """Reads each stage's examples in a shuffled cycle, and shuffles again when they run out."""

    def __init__(self, stages: np.ndarray, *, batch_size: int, seed: int) -> None:
        present = [stage for stage in np.unique(stages) if stage != UNSCORED]
        self._members = [np.flatnonzero(stages == stage) for stage in present]
        self._per_stage = max(1, batch_size // len(present))
        self._seed = seed
        self._latest: dict[int, tuple[int, np.ndarray]] = {}

    def draw(self, steps: range) -> np.ndarray:
        """Positions `[len(steps), batch]` for these consecutive steps."""
        places = np.arange(steps.start * self._per_stage, steps.stop * self._per_stage)
        columns = []
        for group, members in enumerate(self._members):
            cycles, offsets = np.divmod(places, len(members))
            picks = [self._order(group, cycle)[offsets[cycles == cycle]] for cycle in np.unique(cycles)]
            columns.append(np.concatenate(picks).reshape(len(steps), -1))
        return np.concatenate(columns, axis=1)

    def _order(self, group: int, cycle: int) -> np.ndarray:
        if group not in self._latest or self._latest[group][0] != cycle:
            shuffled = np.random.default_rng([self._seed, group, cycle]).permutation(self._members[group])
            self._latest[group] = cycle, shuffled
        return self._latest[group][1]


class ShuffledPasses:
    """Passes over `examples` in a random order. The last examples of a pass, short of a batch, are left out.

    Args:
        examples: Positions, which may repeat. If they are fewer than `batch_size`, they form one batch.
        batch_size: The examples in a batch.
        seed: Decides the orders.
        reshuffle: If false, every pass has the order of the first.
    """

    def __init__(self, examples: np.ndarray, *, batch_size: int, seed: int, reshuffle: bool = True) -> None:
        self._examples = examples
        self._seed = seed
        self._reshuffle = reshuffle
        self._batch_size = min(batch_size, len(examples))
        self.steps_per_pass = len(examples) // self._batch_size

    def draw(self, steps: range) -> np.ndarray:
        """Examples `[len(steps), batch]` for these consecutive steps."""
        passes, places = np.divmod(np.asarray(steps), self.steps_per_pass)
        return np.concatenate([self._batches(each)[places[passes == each]] for each in np.unique(passes)])

    def _batches(self, number: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, number if self._reshuffle else 0])
        order = rng.permutation(self._examples)[: self.steps_per_pass * self._batch_size]
        return order.reshape(self.steps_per_pass, self._batch_size)


class ConsecutiveBatches:
    """Reads groups of sequences in turn. A group's sequences lie side by side, one in each row of the batch.

    Each step takes the next `length` epochs of every row, until the longest has ended. What is missing is
    padded with zeros and UNSCORED. Give an instance to `fold.fit`, with `Trainer(carry_state=True)`.

    Args:
        epochs: The training epochs.
        groups: Each has at most `rows` ranges of positions in `epochs`. After the last comes the first.
        rows: The batch size.
        length: The epochs that one step takes from a row.
    """

    def __init__(self, epochs: Epochs, groups: Sequence[Sequence[range]], *, rows: int, length: int) -> None:
        self.epochs = epochs
        self.groups = groups
        self.rows = rows
        self.length = length
        steps_of_groups = [math.ceil(max(map(len, group)) / length) for group in groups]
        self._first_steps = np.cumsum([0, *steps_of_groups])

    @property
    def steps(self) -> int:
        """The steps that read every group once."""
        return int(self._first_steps[-1])

    def read(self, group: int, row: int, positions: range) -> np.ndarray:
        """The features of some epochs of one sequence. Override it to augment them."""
        return self.epochs.take(slice(positions.start, positions.stop))

    def __call__(self, rng: np.random.Generator, steps: range) -> tuple[Any, np.ndarray]:
        """`((features, begins), stages)`; `begins` `[len(steps)]` marks the first step of a group."""
        shape = (len(steps), self.rows, self.length)
        store = self.epochs.store
        features = np.zeros((*shape, *store.shape[1:]), store.dtype)
        stages = np.full(shape, UNSCORED, self.epochs.stages.dtype)
        numbers = np.asarray(steps) % self.steps
        groups = np.searchsorted(self._first_steps, numbers, side="right") - 1
        offsets = (numbers - self._first_steps[groups]) * self.length
        for step, (group, offset) in enumerate(zip(groups, offsets, strict=True)):
            for row, sequence in enumerate(self.groups[group]):
                positions = sequence[offset : offset + self.length]
                if positions:
                    features[step, row, : len(positions)] = self.read(group, row, positions)
                    stages[step, row, : len(positions)] = self.epochs.stages[positions]
        return (features, offsets == 0), stages
