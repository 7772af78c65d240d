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
        rng = np.random.default_rng(seed)
        nights = [range(part.start, part.stop) for part in epochs.stretches(settings.segment_epochs)]
        most_samples = int(settings.shift_s * epochs.store.shape[1] / EPOCH_S)
        groups = []
        self.shifts = []
        for _ in range(settings.passes):
            order = rng.permutation(len(nights))
            for first in range(0, len(nights), settings.batch_size):
                group = [nights[place] for place in order[first : first + settings.batch_size]]
                augmented = [_augment(night, rng, most_samples, settings.skip_epochs) for night in group]
                groups.append([kept for kept, _ in augmented])
                self.shifts.append([shift for _, shift in augmented])
        super().__init__(epochs, groups, rows=settings.batch_size, length=settings.sequence_epochs)

    def read(self, group: int, row: int, positions: range) -> np.ndarray:
        """The signal comes `shift` samples later, and the labels stay where they are."""
        shift = self.shifts[group][row]
        samples = self.epochs.store.shape[1]
        # A later signal begins in the epoch before, and an earlier one ends in the epoch after.
        start = positions.start - int(shift > 0)
        stop = positions.stop + int(shift < 0)
        signal = self.epochs.take(slice(start, stop)).ravel()
        first = -shift % samples
        return signal[first : first + len(positions) * samples].reshape(-1, samples)


def _augment(
    night: range, rng: np.random.Generator, most_samples: int, most_epochs: int
) -> tuple[range, int]:
    """The epochs that are kept, and the shift in samples."""
    shift = int(rng.integers(-most_samples, most_samples + 1))
    skipped = int(rng.integers(most_epochs + 1))
    # The epoch at one end would need samples from outside the night.
    kept = range(night.start + int(shift > 0) + skipped, night.stop - int(shift < 0))
    if not kept:
        return night, 0
    return kept, shift
