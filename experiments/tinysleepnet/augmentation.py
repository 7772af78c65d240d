"""TinySleepNet's two augmentations, which are drawn again for each night in each pass."""

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.sampling import ConsecutiveBatches
from experiments.tinysleepnet.settings import Settings
from preprocessing.stages import EPOCH_S


class AugmentedNights(ConsecutiveBatches):
    """The batches of all passes: the nights in a new order each time, `batch_size` of them side by side.

    A night that has gaps, or is cut into segments, counts as several.
    """

    def __init__(self, epochs: Epochs, settings: Settings, *, seed: int) -> None:
        rng, size = np.random.default_rng(seed), settings.batch_size
        nights = [range(part.start, part.stop) for part in epochs.stretches()]
        if settings.segment_epochs:
            nights = [segment for night in nights for segment in _cut(night, settings.segment_epochs)]
        most = int(settings.shift_s * epochs.store.shape[1] / EPOCH_S)
        groups, self.shifts = [], []
        for _ in range(settings.passes):
            order = rng.permutation(len(nights))
            for first in range(0, len(nights), size):
                drawn = [
                    _augment(nights[night], rng, most, settings.skip_epochs)
                    for night in order[first : first + size]
                ]
                groups.append([kept for kept, _ in drawn])
                self.shifts.append([shift for _, shift in drawn])
        super().__init__(epochs, groups, rows=size, length=settings.sequence_epochs)

    def read(self, group: int, row: int, positions: range) -> np.ndarray:
        """The signal comes `shift` samples later, and the labels stay where they are."""
        shift, samples = self.shifts[group][row], self.epochs.store.shape[1]
        signal = self.epochs.take(slice(positions.start - (shift > 0), positions.stop + (shift < 0))).ravel()
        return signal[-shift % samples :][: len(positions) * samples].reshape(-1, samples)


def _cut(night: range, most_epochs: int) -> list[range]:
    """Segments of nearly equal length."""
    parts = np.array_split(night, -(-len(night) // most_epochs))
    return [range(part[0], part[-1] + 1) for part in parts]


def _augment(
    night: range, rng: np.random.Generator, most_samples: int, most_epochs: int
) -> tuple[range, int]:
    """The epochs that are kept, and the shift in samples."""
    shift, skipped = int(rng.integers(-most_samples, most_samples + 1)), int(rng.integers(most_epochs + 1))
    # The epoch at one end would need samples from outside the night.
    kept = range(night.start + (shift > 0) + skipped, night.stop - (shift < 0))
    return (kept, shift) if kept else (night, 0)
