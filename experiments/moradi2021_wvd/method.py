"""Moradi et al. (2021): Wigner-Ville images, a pretrained network's features, NCA and kernel SVMs.

The paper names MATLAB's functions and none of their options, so we take their defaults. A cell is one of
the 120 combinations of its Figure 7.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import keras
import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Trained
from experiments.harness.fold import Fold
from experiments.moradi2021_wvd.backbones import BackboneFeatures, layer_columns
from experiments.moradi2021_wvd.classifiers import (
    FittedCell,
    Selection,
    fit_other_classifier,
    moments,
    sample_epochs,
)
from experiments.moradi2021_wvd.grid import Grid
from experiments.moradi2021_wvd.settings import Settings
from experiments.moradi2021_wvd.variants import Cell, to_classes
from keras_models.heads.kernel_svm import KernelSvm, fit_kernel_svm
from keras_models.heads.nca import NcaSelector
from preprocessing.features.wigner_ville import DISTRIBUTIONS


def features(settings: Settings) -> BackboneFeatures:
    """Sections 3.3 and 4.1: both Wigner-Ville images of each epoch, and AlexNet's fc7 and fc8 of each."""
    return BackboneFeatures.of(settings)


def train(fold: Fold, settings: Settings, variants: Sequence[str]) -> Iterator[Trained]:
    """`fold` holds what `features` gives: `[2 images, fc7 + fc8]` for each epoch."""
    training = sample_epochs(fold.train, settings.max_training_epochs, fold.seed("sample"))
    grid = Grid(fold, settings, variants, training)

    # Sections 4.2 to 5.5: select the features and fit the classifier of each cell.
    for fitted in fit_cells(fold, training, settings, grid.distinct_cells):
        # Section 6, Tables 3 and 4: stage the test epochs, and take the time.
        grid.evaluate(fitted)

    # Section 7 takes the best cell. We choose it on validation epochs, and never on the test epochs.
    yield from grid.results(chosen=grid.best_on_validation())


def fit_cells(
    fold: Fold, training: Epochs, settings: Settings, cells: Iterable[Cell]
) -> Iterator[FittedCell]:
    """Figure 7: for each distribution and layer, select features at each threshold and fit each kernel."""
    labels = to_classes(training.stages, training.stage_4, settings.classes)  # Table 1
    for (distribution, layer), group in groupby(cells, key=lambda cell: (cell.distribution, cell.layer)):
        # Section 5.3: one layer's features of one kind of image.
        image = DISTRIBUTIONS.index(distribution)
        columns = layer_columns(settings.backbone, layer)
        values = read_layer(training, image, columns)

        nca = None
        for cell in group:
            # Sections 4.2 and 5.4, formula 1: keep the features above a share of NCA's largest weight.
            kept = np.arange(len(columns))
            nca_weights = None
            if cell.threshold != "all":
                if nca is None:
                    nca = weigh_features(fold, values, labels, settings)
                nca.set_params(threshold=float(cell.threshold))
                kept = nca.get_support(indices=True)
                nca_weights = nca.weights_

            # Sections 4.3 and 5.5: the classifier reads the kept features. Table 4 gives its time.
            started = time.perf_counter()
            standardise = settings.standardise or settings.classifier != "svm"
            mean, deviation = moments(values[:, kept], standardise=standardise)
            selection = Selection(image=image, columns=columns[kept], mean=mean, deviation=deviation)
            selected = (values[:, kept] - mean) / deviation
            classifier: KernelSvm | keras.Layer
            if settings.classifier == "svm":
                classifier = fit_svm(selected, labels, cell, settings)
            else:
                classifier = fit_other_classifier(fold, settings, cell, selection, selected, labels)
            yield FittedCell(
                cell=cell,
                selection=selection,
                classifier=classifier,
                classes=np.unique(labels),
                nca_weights=nca_weights,
                seconds=time.perf_counter() - started,
            )


def read_layer(epochs: Epochs, image: int, columns: np.ndarray) -> np.ndarray:
    return epochs.map(lambda rows: rows[:, image, columns])


def weigh_features(fold: Fold, values: np.ndarray, labels: np.ndarray, settings: Settings) -> NcaSelector:
    """Section 4.2: neighbourhood component analysis gives each feature a weight."""
    mean, deviation = moments(values, standardise=settings.standardise)
    nca = NcaSelector(
        regularisation=settings.nca_regularisation,
        max_iter=settings.nca_iterations,
        random_state=fold.seed("nca"),
    )
    return nca.fit((values - mean) / deviation, labels)


def fit_svm(selected: np.ndarray, labels: np.ndarray, cell: Cell, settings: Settings) -> KernelSvm:
    """Section 4.3: an SVM for each pair of classes, with a Gaussian or a polynomial kernel."""
    return fit_kernel_svm(
        selected,
        labels,
        kernel=cell.fitted_as.classifier,
        scale=settings.kernel_scale or selected.shape[1] ** 0.5,
        box_constraint=settings.box_constraint,
    )
