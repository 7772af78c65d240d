"""A dataset's features, as one set of epochs."""

from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from experiments.harness.data.feature_store import PartlyResident, map_joined
from experiments.harness.epochs import Epochs
from experiments.harness.reporting import terminal
from preprocessing._support.storage import cache_folder, fingerprint
from preprocessing.datasets.arrays import prepare_nights
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.checks import join_copies
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor

IN_MEMORY_BYTES = 1_800_000_000  # of features; it leaves over half of 4 GB to TensorFlow and the method


def separate_copies(dataset: Dataset) -> tuple[Dataset, list[str]]:
    """The dataset with one subject for all who share a recording, and a warning for each set of copies."""
    dataset, warnings = join_copies(dataset, partial(terminal.track, description="Checking nights"))
    if warnings and len({night.subject for night in dataset.nights}) == 1:
        raise InputError(f"{' '.join(warnings)} There is no other subject to test on, so remove the copies.")
    return dataset, warnings


def prepare_features(dataset: Dataset, extractor: Extractor) -> dict[str, Any]:
    """Fill the cache. Returns the channels, notes, warnings and doubtful nights that reading revealed."""
    return prepare_nights(dataset, extractor, partial(terminal.track, description="Reading nights"))


def load_epochs(dataset: Dataset, extractor: Extractor) -> Epochs:
    """Every night's epochs. Their features are read-only, and shared with the other jobs."""
    labels: dict[str, list[np.ndarray]] = {"stages": [], "stage_4": [], "index": []}
    files = []
    for source in dataset.nights:  # one at a time, since each mapped night holds a file open
        night = load_features(source, extractor)
        files.append(Path(cast(np.memmap, night.features).filename or ""))
        for name, values in labels.items():
            values.append(getattr(night, name))
    counts = [len(index) for index in labels["index"]]
    key = fingerprint([[file.parent.name, file.stat().st_mtime_ns] for file in files])
    mapped = map_joined(
        cache_folder() / "features" / "joined" / f"{key}.bin",
        (np.load(file, mmap_mode="r") for file in files),
        (sum(counts), *night.features.shape[1:]),
        night.features.dtype,
    )
    store: Any = np.asarray(mapped)
    if mapped.nbytes > IN_MEMORY_BYTES:
        store = PartlyResident(mapped, IN_MEMORY_BYTES)
    _, subject_of_night = np.unique([source.subject for source in dataset.nights], return_inverse=True)
    cohorts = list(dict.fromkeys(source.cohort for source in dataset.nights))
    return Epochs(
        subject_of_night=subject_of_night,
        cohort_of_night=np.array([cohorts.index(source.cohort) for source in dataset.nights]),
        store=store,
        rows=np.arange(sum(counts)),
        night=np.repeat(np.arange(len(counts)), counts),
        **{name: np.concatenate(values) for name, values in labels.items()},
    )
