"""The paper's Figure 7: distributions, layers, kernels and thresholds; and the classes of its Table 1."""

from itertools import product
from typing import NamedTuple

import numpy as np

from preprocessing.features.wigner_ville import DISTRIBUTIONS
from preprocessing.stages import N3, STAGES

LAYERS = ("fc7", "fc8")
KERNELS = ("gaussian", "rbf", "polynomial")
THRESHOLDS = ("all", *(f"0.{tenths}" for tenths in range(1, 10)))
STAGE_4 = len(STAGES)  # the sixth class


class Cell(NamedTuple):
    distribution: str
    layer: str
    classifier: str  # an SVM's kernel, or another classifier
    threshold: str

    @classmethod
    def named(cls, variant: str) -> "Cell":
        distribution, layer, *classifier, threshold = variant.split("-")
        return cls(distribution, layer, "-".join(classifier), threshold)

    @property
    def name(self) -> str:
        return "-".join(self)

    @property
    def column(self) -> str:
        """Its column of Tables 3 and 4."""
        return "-".join(self[:3])

    @property
    def fitted_as(self) -> "Cell":
        """`gaussian` and `rbf` are MATLAB's two names for one kernel, so they share a fit."""
        if self.classifier == "rbf":
            return self._replace(classifier="gaussian")
        return self


def list_cells(classifier: str) -> list[Cell]:
    """120 cells for the SVM, and 40 for a classifier without kernels."""
    classifiers = KERNELS if classifier == "svm" else (classifier,)
    return [Cell(*parts) for parts in product(DISTRIBUTIONS, LAYERS, classifiers, THRESHOLDS)]


def to_classes(stages: np.ndarray, stage_4: np.ndarray, count: int) -> np.ndarray:
    """The five stages or, with `count` 6, the R&K classes of the paper's Table 1."""
    return np.where(stage_4 & (count == 6), STAGE_4, stages)


def to_stages(classes: np.ndarray) -> np.ndarray:
    return np.where(classes == STAGE_4, N3, classes)
