"""The folds and the epochs of both papers (the CNN paper's sections III-A and III-B)."""

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Protocol
from experiments.phan_shared.settings import PhanSettings
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset
from preprocessing.features.spectrogram import Spectrogram
from preprocessing.options import AROUND_BED_TRIMS

# The author's validation subjects for each test subject of Sleep-EDF-20, counted from 1
# (data_split_eval.mat in github.com/pquochuy/MultitaskSleepNet).
AUTHORS_VALIDATION = (
    (3, 10, 11, 14), (4, 17, 18, 19), (1, 13, 15, 17), (9, 11, 15, 20), (9, 11, 13, 18),
    (9, 14, 17, 20), (1, 3, 10, 17), (6, 15, 18, 20), (3, 11, 12, 17), (5, 13, 14, 19),
    (1, 3, 4, 10), (8, 9, 11, 19), (1, 8, 14, 18), (1, 3, 16, 20), (1, 8, 9, 14),
    (3, 5, 6, 14), (3, 10, 14, 16), (2, 6, 9, 15), (6, 13, 15, 20), (1, 4, 7, 18),
)  # fmt: skip


def protocol(settings: PhanSettings, dataset: str) -> Protocol:
    """Leave one subject out, and validate on four."""
    authors = []
    if dataset == "sleep-edf-20":
        authors = [[subject - 1 for subject in fold] for fold in AUTHORS_VALIDATION]
    return Protocol(validation_subjects=settings.validation_subjects, published_validation=authors)


def select_in_bed(epochs: Epochs, dataset: Dataset) -> Epochs:
    """From epochs of Setting 2, those of Setting 1. Epochs of any other trim are all kept."""
    kept = np.ones(len(epochs), bool)
    for place in np.unique(epochs.night):
        night = dataset.nights[place]
        if night.trim in AROUND_BED_TRIMS:
            in_bed = load_features(night.with_trim("in-bed"), Spectrogram()).index
            own = epochs.night == place
            kept[own] = np.isin(epochs.index[own], in_bed)
    return epochs.select(kept)
