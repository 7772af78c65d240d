"""SMOTE (Chawla et al. 2002) on raw epochs, made batch by batch.

imbalanced-learn returns the whole enlarged set, through several copies of the signal. Here only each
epoch's neighbours are kept, and a synthetic epoch exists only while its batch does.
"""

from collections.abc import Callable

import numpy as np
from sklearn.neighbors import NearestNeighbors

from preprocessing.stages import STAGES, UNSCORED

NEIGHBOURS = 5
Reader = Callable[[np.ndarray], np.ndarray]  # from rows `[n]` to a copy of their epochs `[n, samples]`


class Smote:
    """Synthetic epochs that would raise every stage to `share` of the commonest one's count."""

    def __init__(self, read: Reader, stages: np.ndarray, *, share: float) -> None:
        counts = np.bincount(stages[stages != UNSCORED], minlength=len(STAGES))
        self.missing = np.maximum(round(share * counts.max()) - counts, 0)
        self.missing[counts < 2] = 0  # a single epoch has nothing to interpolate towards
        self._read = read
        self._rows = {
            stage: np.flatnonzero(stages == stage) for stage in np.flatnonzero(self.missing).tolist()
        }
        self._neighbours = {stage: self._find_neighbours(rows) for stage, rows in self._rows.items()}

    def draw(self, stage: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """`[count, samples]`, each x + u (x' - x): x' is one of x's nearest of its stage, u is uniform."""
        rows = self._rows[stage]
        neighbours = self._neighbours[stage]
        chosen = rng.integers(len(rows), size=count)
        partners = rng.integers(neighbours.shape[1], size=count)
        start = self._standardised(rows[chosen])
        end = self._standardised(neighbours[chosen, partners])
        return start + rng.random((count, 1), np.float32) * (end - start)

    def _find_neighbours(self, rows: np.ndarray) -> np.ndarray:
        search = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(rows) - 1), algorithm="brute")
        search.fit(self._standardised(rows))
        return rows[search.kneighbors(return_distance=False)]

    def _standardised(self, rows: np.ndarray) -> np.ndarray:
        epochs = np.asarray(self._read(rows), np.float32)
        epochs -= epochs.mean(axis=1, keepdims=True)
        variances = np.einsum("ij,ij->i", epochs, epochs) / epochs.shape[1]  # `std` would copy them all
        epochs /= np.maximum(np.sqrt(variances), 1e-6)[:, None]
        return epochs
