"""The paper's scores: counted by the second, and averaged over repeats and folds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.giri2016_dbn_lstm.segments import blank_transitions
from experiments.harness.running.run_folder import FoldRecord, Run
from experiments.scoring import agreement
from preprocessing._support.storage import under
from preprocessing.stages import EPOCH_S, find_stretches


def weighted_f1(confusion: np.ndarray) -> np.ndarray:
    """Each stage's F1, weighted by its share of the expert's labels."""
    support = confusion.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return np.nansum(agreement.f1(confusion) * support, axis=-1) / support.sum(axis=-1)


SCORES = {"accuracy": agreement.accuracy, "weighted_f1": weighted_f1}


def count_seconds(expert: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The confusion matrix, in seconds, of epochs' labels `[n]` and segments' predictions `[n, segments]`."""
    segments = predicted.shape[1]
    confusion = agreement.confusion_matrix(np.repeat(expert, segments), predicted.ravel())
    return confusion * (EPOCH_S // segments)


def describe(confusions: np.ndarray) -> dict[str, Any]:
    """Means and sample standard deviations from `[folds, repeats, 5, 5]`, and the summed matrix."""
    described: dict[str, Any] = {"confusion": confusions.sum(axis=(0, 1)).tolist()}
    for name, metric in SCORES.items():
        values = metric(confusions)
        scored = values[np.isfinite(values[:, 0])]  # a fold's test epochs may all be unscored
        described[name] = {
            "folds": [agreement.defined(value) for value in values.mean(axis=1)],
            "mean": None,
            "sd_folds": None,
            "sd_repeats": None,
        }
        if len(scored):
            described[name]["mean"] = float(scored.mean())
            described[name]["sd_folds"] = _sample_deviation(scored.mean(axis=1))
            described[name]["sd_repeats"] = _sample_deviation(scored.mean(axis=0))
    return described


def _sample_deviation(values: np.ndarray) -> float | None:
    if len(values) < 2:
        return None
    return float(values.std(ddof=1))


def summarise(run: Run) -> dict[str, Any]:
    summary: dict[str, Any] = {"variants": {variant: _score(run, variant) for variant in run.variants}}
    audited = [fold for fold in run.folds if fold.audit]
    if audited:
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
            _, night = np.unique(fold.night, return_inverse=True)
            with_gaps_between_nights = night * (fold.epoch.max() + 2) + fold.epoch
            expert = blank_transitions(expert, find_stretches(with_gaps_between_nights))
        confusions.append([count_seconds(expert, stages) for stages in fold.details[variant]["step_stages"]])
    return np.array(confusions)
