"""What the grid adds to results.json."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.harness.running.run_folder import Run
from experiments.moradi2021_wvd.variants import Cell, to_classes
from experiments.scoring import agreement

PROTOCOLS = ("training", "shuffled", "held_out")  # the audit's three confusion matrices


def summarise(run: Run) -> dict[str, Any]:
    """`chosen_on_validation` is the method's score. The best of 120 test scores would flatter it."""
    chosen = [next(name for name in run.variants if fold.details[name]["chosen"]) for fold in run.folds]
    probabilities = np.concatenate(
        [fold.probabilities[name] for fold, name in zip(run.folds, chosen, strict=True)]
    )
    confusion = agreement.confusion_matrix(run.pooled("expert"), probabilities.argmax(axis=1))
    used, available = np.array([fold.details[run.variants[0]]["training_epochs"] for fold in run.folds]).T
    summary = {
        "variants": {variant: _summarise_cell(run, variant) for variant in run.variants},
        "chosen_on_validation": {"cells": chosen, **agreement.score(confusion)},
        "training_epochs": {"used": used.tolist(), "available": available.tolist()},
    }
    summary["rankings"] = _rank_columns(run, summary["variants"])
    audits = [fold.audit for fold in run.folds if fold.audit]
    if audits:
        summary["audit"] = _summarise_audits(audits)
    return summary


def _summarise_audits(audits: Sequence[Mapping[str, np.ndarray]]) -> dict[str, Any]:
    """Scores by recipe, cell and protocol, pooled over the audited folds."""
    summary: dict[str, Any] = {}
    for key in audits[0]:
        recipe, cell = key.split("/")
        confusions = np.sum([each[key] for each in audits], axis=0)
        scores = map(agreement.overall_scores, confusions)
        summary.setdefault(recipe, {})[cell] = dict(zip(PROTOCOLS, scores, strict=True))
    return summary


def _rank_columns(run: Run, cells: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, int]]:
    """The last rows of Tables 3 and 4: each column's place by its mean over the thresholds that were run."""
    expert = run.pooled("expert")
    errors = defaultdict(list)
    seconds = defaultdict(list)
    for name, cell in cells.items():
        confusion = agreement.confusion_matrix(expert, run.probabilities(name).argmax(axis=1))
        errors[Cell.named(name).column].append(1 - agreement.accuracy(confusion))
        seconds[Cell.named(name).column].append(cell["seconds"])
    return {"accuracy": rank_by_mean(errors), "seconds": rank_by_mean(seconds)}


def rank_by_mean(columns: Mapping[str, Sequence[float]]) -> dict[str, int]:
    """The lowest mean has rank 1. Equal means share a rank, and the next rank follows it, as in the paper."""
    _, places = np.unique([np.mean(values) for values in columns.values()], return_inverse=True)
    return dict(zip(columns, (places + 1).tolist(), strict=True))


def _summarise_cell(run: Run, variant: str) -> dict[str, Any]:
    """Means over the folds."""
    details = [fold.details[variant] for fold in run.folds]
    summary: dict[str, Any] = {
        name: float(np.mean([each[name] for each in details]))
        for name in ("validation_accuracy", "seconds", "features")
    }
    summary["converged"] = all(each["converged"] for each in details)
    if run.settings["classes"] == 6:
        expert = to_classes(run.pooled("expert"), run.pooled("stage_4"), 6)
        predicted = np.concatenate([each["classes"] for each in details])
        confusion = agreement.confusion_matrix(expert, predicted, classes=6)
        summary["six_classes"] = {**agreement.overall_scores(confusion), "confusion": confusion.tolist()}
    return summary
