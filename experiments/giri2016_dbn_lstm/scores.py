"""The paper's scores: counted by the second, and averaged over repeats and folds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.giri2016_dbn_lstm.segments import blank_transitions
from experiments.scoring import agreement
from preprocessing._support.storage import under
from preprocessing.stages import EPOCH_S, find_stretches

if TYPE_CHECKING:
    from experiments.harness.running.run_folder import FoldRecord, Run


def weighted_f1(confusion: np.ndarray) -> np.ndarray:
    """Each stage's F1, weighted by its share of the expert's labels."""
    support = confusion.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return np.nansum(agreement.f1(confusion) * support, axis=-1) / support.sum(axis=-1)


SCORES = {"accuracy": agreement.accuracy, "weighted_f1": weighted_f1}


def count_seconds(expert: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The confusion matrix, in seconds, of epochs' labels `[n]` and segments' predictions `[n, segments]`."""
    segments = predicted.shape[1]
    return agreement.confusion_matrix(np.repeat(expert, segments), predicted.ravel()) * (EPOCH_S // segments)


def describe(confusions: np.ndarray) -> dict[str, Any]:
    """Means and sample standard deviations from `[folds, repeats, 5, 5]`, and the summed matrix."""
    described: dict[str, Any] = {"confusion": confusions.sum(axis=(0, 1)).tolist()}
    for name, metric in SCORES.items():
        values = metric(confusions)
        scored = values[np.isfinite(values[:, 0])]  # a fold's test epochs may all be unscored
        described[name] = {
            "folds": [agreement.defined(value) for value in values.mean(axis=1)],
            "mean": float(scored.mean()) if len(scored) else None,
            "sd_folds": float(scored.mean(axis=1).std(ddof=1)) if len(scored) > 1 else None,
            "sd_repeats": float(scored.mean(axis=0).std(ddof=1)) if scored[:, 1:].size else None,
        }
    return described


def summarise(run: Run) -> dict[str, Any]:
    summary: dict[str, Any] = {"variants": {variant: _score(run, variant) for variant in run.variants}}
    if audited := [fold for fold in run.folds if fold.audit]:
        summary["audit"] = {
            "folds": [fold.index for fold in audited],
            "honest": {variant: describe(_count(audited, variant)) for variant in run.variants},
            "without_transitions": {
                variant: describe(_count(audited, variant, drop_transitions=True)) for variant in run.variants
            },
            "invalid_protocols": {
                name: describe(np.array([[fold.audit[f"invalid/{name}"]] for fold in audited]))
                for name in under("invalid", audited[0].audit)
            },
        }
    return summary


def _score(run: Run, variant: str) -> dict[str, Any]:
    details = [fold.details[variant] for fold in run.folds]
    epochs = [
        [agreement.confusion_matrix(fold.expert, stages) for stages in each["epoch_stages"]]
        for fold, each in zip(run.folds, details, strict=True)
    ]
    per_second = describe(_count(run.folds, variant))
    scores = {
        **{f"{name}_per_second": per_second[name]["mean"] for name in SCORES},
        "per_second": per_second,
        "per_epoch": describe(np.array(epochs)),
    }
    if "times" in details[0]:
        windows, pass_s, test_s = np.mean([each["times"] for each in details], axis=0).T
        training_s = pass_s * run.settings["lstm_passes"]
        scores["times"] = {
            "windows": windows.tolist(),
            "training_s": training_s.tolist(),
            "test_s": test_s.tolist(),
        }
    return scores


def _count(folds: Sequence[FoldRecord], variant: str, *, drop_transitions: bool = False) -> np.ndarray:
    """Confusion matrices in seconds, `[folds, repeats, 5, 5]`."""
    confusions = []
    for fold in folds:
        expert = fold.expert
        if drop_transitions:
            night = np.unique(fold.night, return_inverse=True)[1]
            expert = blank_transitions(expert, find_stretches(night * (fold.epoch.max() + 2) + fold.epoch))
        confusions.append([count_seconds(expert, stages) for stages in fold.details[variant]["step_stages"]])
    return np.array(confusions)
