"""One value and gradient of NCA's objective, 4,096 features of 160 epochs (ncafs needs 33 GB for 1,000).

Both sides work in float32 on one thread. Ours visits each pair of epochs once, and ncafs in both orders.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.peers import peer_worker

REQUIREMENTS = ("ncafs==0.2.1", "numpy==2.4.6", "scipy==1.17.1", "scikit-learn==1.9.1")
EPOCHS = 160
FEATURES = 4096


def _with_ncafs(folder: str) -> Callable[[], object]:
    """Its table of differences is made once a fit, so it is left out of the time."""
    import numpy as np
    from ncafs.core import cost_nca, pairwise_feature_distance

    features, labels, weights = np.load(f"{folder}/problem.npz").values()
    differences = pairwise_feature_distance(features).astype(np.float32)  # faster than its own float64
    weights = weights.astype(np.float32)
    wrong = (labels[:, None] != labels).astype(np.float32)

    def evaluate() -> tuple[float, np.ndarray]:
        return cost_nca(weights, differences, wrong, 1.0, 1 / len(labels))

    np.save(f"{folder}/answer.npy", np.append(*evaluate()))
    return evaluate


@contextmanager
def contenders() -> Iterator[tuple[Callable[[], object], Callable[[], object]]]:
    from keras_models.heads.nca import NcaObjective

    rng = np.random.default_rng(0)
    features = rng.normal(size=(EPOCHS, FEATURES)).astype(np.float32)
    labels = rng.integers(6, size=EPOCHS)
    weights = rng.uniform(0, 0.1, FEATURES)  # so small that every pair counts, which is our slowest case
    objective = NcaObjective(features, labels, regularisation=1 / EPOCHS)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "problem.npz", features, labels, weights)
        with peer_worker(REQUIREMENTS, _with_ncafs, folder) as baseline:
            if not np.allclose(
                np.append(*objective(weights)), np.load(Path(folder) / "answer.npy"), 1e-3, 1e-7
            ):
                raise RuntimeError(
                    "ncafs's value or gradient and ours differ, so their times cannot be compared."
                )
            yield baseline, lambda: objective(weights)
