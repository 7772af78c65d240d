"""The 97.6 % claim: what the paper's Gaussian SVM scores on epochs that it has, and has not, seen."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.moradi2021_wvd.classifiers import FittedCell, to_classes
from experiments.moradi2021_wvd.settings import MATLAB_KERNEL, SCALED_KERNEL, Settings
from experiments.moradi2021_wvd.variants import LAYERS, THRESHOLDS, Cell
from experiments.scoring import agreement

if TYPE_CHECKING:
    from experiments.harness.epochs import Epochs
    from experiments.harness.fold import Fold
    from experiments.harness.running.run_folder import Run

RECIPES = {"matlab": MATLAB_KERNEL, "scaled": SCALED_KERNEL}
PROTOCOLS = ("training", "shuffled", "held_out")
_SHUFFLED_SHARE = 0.2


def audit(
    fold: Fold, test: Epochs, settings: Settings, *, fit_cells: Callable[..., Iterator[FittedCell]]
) -> dict[str, np.ndarray]:
    """For each recipe and Gaussian cell of the plain distribution, a confusion matrix for each protocol.

    One model gives all three. It is fitted on a random four fifths of the training nights' epochs, and
    scored on those, on the fifth that lies between them, and on the fold's test epochs.
    """
    pool = fold.development.scored()
    order = np.random.default_rng(fold.seed("audit")).permutation(len(pool))
    aside, rest = np.split(order, [int(len(pool) * _SHUFFLED_SHARE)])
    training, shuffled = (
        pool.select(np.sort(part[: settings.max_training_epochs])) for part in (rest, aside)
    )
    svm = replace(settings, classifier="svm", network_steps=Settings.network_steps)

    confusions: dict[str, np.ndarray] = {}
    cells = [Cell("wvd", layer, "rbf", threshold) for layer, threshold in product(LAYERS, THRESHOLDS)]
    for recipe, kernel in RECIPES.items():
        for fitted in fit_cells(fold, training, replace(svm, **kernel), cells):
            fold.report("audit", len(confusions), len(RECIPES) * len(cells))
            matrices = [
                agreement.confusion_matrix(
                    to_classes(epochs.stages, epochs.stage_4, settings.classes),
                    fitted.predict(fitted.scores(epochs)),
                    classes=settings.classes,
                )
                for epochs in (training, shuffled, test)
            ]
            confusions[f"{recipe}/{fitted.cell.name}"] = np.stack(matrices)
    return confusions


def summarise_audit(run: Run) -> dict[str, Any]:
    """Scores by recipe, cell and protocol, pooled over the audited folds; empty without any."""
    audits = [fold.audit for fold in run.folds if fold.audit]
    summary: dict[str, Any] = {}
    for key in audits[0] if audits else ():
        recipe, cell = key.split("/")
        pooled = np.sum([each[key] for each in audits], axis=0)
        summary.setdefault(recipe, {})[cell] = dict(
            zip(PROTOCOLS, map(agreement.overall_scores, pooled), strict=True)
        )
    return summary
