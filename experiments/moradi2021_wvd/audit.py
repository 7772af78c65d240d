"""The 97.6 % claim: what the paper's Gaussian SVM scores on epochs that it has, and has not, seen."""

from dataclasses import replace
from itertools import product

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from experiments.moradi2021_wvd.method import fit_cells
from experiments.moradi2021_wvd.settings import MATLAB_KERNEL, SCALED_KERNEL, Settings
from experiments.moradi2021_wvd.variants import LAYERS, THRESHOLDS, Cell, to_classes
from experiments.scoring.agreement import confusion_matrix

RECIPES = {"matlab": MATLAB_KERNEL, "scaled": SCALED_KERNEL}
_SHUFFLED_SHARE = 0.2


def audit(fold: Fold, test: Epochs, settings: Settings) -> dict[str, np.ndarray]:
    """For each recipe and Gaussian cell of the plain distribution, a confusion matrix for each protocol.

    One model gives all three. It is fitted on a random four fifths of the training nights' epochs, and
    scored on those, on the fifth that lies between them, and on the fold's test epochs.
    """
    pool = fold.development.scored()
    order = np.random.default_rng(fold.seed("audit")).permutation(len(pool))
    aside, rest = np.split(order, [int(len(pool) * _SHUFFLED_SHARE)])
    training = pool.select(np.sort(rest[: settings.max_training_epochs]))
    shuffled = pool.select(np.sort(aside[: settings.max_training_epochs]))
    svm = replace(settings, classifier="svm", network_steps=Settings.network_steps)

    confusions: dict[str, np.ndarray] = {}
    cells = [Cell("wvd", layer, "rbf", threshold) for layer, threshold in product(LAYERS, THRESHOLDS)]
    for recipe, kernel in RECIPES.items():
        for fitted in fit_cells(fold, training, replace(svm, **kernel), cells):
            fold.report("audit", len(confusions), len(RECIPES) * len(cells))
            matrices = []
            for epochs in (training, shuffled, test):
                expert = to_classes(epochs.stages, epochs.stage_4, settings.classes)
                predicted = fitted.predict(fitted.scores(epochs))
                matrices.append(confusion_matrix(expert, predicted, classes=settings.classes))
            confusions[f"{recipe}/{fitted.cell.name}"] = np.stack(matrices)
    return confusions
