"""From finished folds to results.json and predictions.csv."""

import csv
from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.harness.reporting.differences import (
    find_counterpart,
    follows_setup,
    has_papers_epochs,
    list_differences,
)
from experiments.harness.reporting.published import Result, published_for
from experiments.harness.running.run_folder import FORMAT_VERSION, Run
from experiments.scoring import agreement
from preprocessing._support.storage import atomic
from preprocessing._support.text_table import as_text
from preprocessing.stages import STAGES, UNSCORED, count_stages, stage_names


def compute_results(run: Run, extras: dict[str, Any]) -> dict[str, Any]:
    """Scores come from the predictions pooled over folds. `extras` are the paper's own."""
    published = published_for(run)
    counterparts = {
        variant: find_counterpart(published, variant, run.description) for variant in run.variants
    }
    epochs = count_stages(run.pooled("expert"))
    differences = list_differences(
        run.description, counterparts, epochs=epochs, finished_folds=len(run.folds)
    )
    own_scores = extras.pop("variants", {})
    variants = {}
    for variant, counterpart in counterparts.items():
        variants[variant] = _score_variant(run, variant) | own_scores.get(variant, {})
        variants[variant]["published"] = counterpart and {
            "method": counterpart.method,
            "source": f"{counterpart.source}, {counterpart.setup.name}",
            **counterpart.scores,
        }
        variants[variant]["difference"] = None
        if counterpart is None:
            continue
        if has_papers_epochs(
            run.description, counterpart.setup, epochs=epochs, finished_folds=len(run.folds)
        ):
            variants[variant]["difference"] = _subtract(variants[variant], counterpart.scores)
        if by_fold := _score_folds(run, variant, counterpart):
            variants[variant]["by_fold"] = by_fold
    return {
        "format_version": FORMAT_VERSION,
        "paper": run.description["paper"],
        "measured_on": run.label,
        "origin": run.description["data"]["origin"],
        "epochs": epochs,
        "folds": [
            {
                **run.description["folds"][fold.index],
                "seconds": round(fold.seconds, 1),
                "threads": fold.threads,
            }
            for fold in run.folds
        ],
        "comparable": not differences,
        "differences": differences,
        "variants": variants,
        **extras,
    }


def _score_variant(run: Run, variant: str) -> dict[str, Any]:
    by_subject = run.confusions(variant)
    confusions = np.array(list(by_subject.values()))
    return {
        **agreement.score(confusions.sum(axis=0)),
        "intervals": agreement.bootstrap_intervals(confusions),
        "subjects": {
            subject: {"epochs": int(confusion.sum()), **agreement.overall_scores(confusion)}
            for subject, confusion in by_subject.items()
        },
    }


def _subtract(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _subtract(ours[name], value) if isinstance(value, Mapping) else ours[name] - value
        for name, value in theirs.items()
        if ours.get(name) is not None
    }


def _score_folds(run: Run, variant: str, counterpart: Result) -> list[dict[str, Any]]:
    """Our accuracy beside the authors', where their folds are known and are ours."""
    theirs = counterpart.fold_accuracies
    if len(theirs) != len(run.description["folds"]) or not follows_setup(run.description, counterpart.setup):
        return []
    hits = {
        fold.index: (fold.probabilities[variant].argmax(axis=1) == fold.expert)[fold.expert != UNSCORED]
        for fold in run.folds
    }
    return [
        {"fold": index, "accuracy": float(right.mean()), "published": round(theirs[index] / 100, 8)}
        for index, right in hits.items()
        if len(right)
    ]


def write_predictions(run: Run, variant: str) -> None:
    """A row for each scored test epoch."""
    with (
        atomic(run.folder / variant / "predictions.csv") as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["night", "subject", "epoch", "fold", "expert", "predicted", *(f"p_{s}" for s in STAGES)]
        )
        for fold in run.folds:
            scored = fold.expert != UNSCORED
            probabilities = fold.probabilities[variant][scored]
            columns = (
                map(as_text, fold.night[scored].tolist()),
                map(as_text, fold.subject[scored].tolist()),
                fold.epoch[scored].tolist(),
                [fold.index] * len(probabilities),
                stage_names(fold.expert[scored]),
                stage_names(probabilities.argmax(axis=1)),
                *((f"{value:.6f}" for value in column) for column in probabilities.T.tolist()),
            )
            writer.writerows(zip(*columns, strict=True))
