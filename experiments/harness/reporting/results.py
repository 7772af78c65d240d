"""From finished folds to results.json and predictions.csv. docs/scores.md explains every key."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.harness.reporting import differences, run_caveats
from experiments.harness.reporting.published import Result, published_for
from experiments.harness.reporting.stored_run import ScoredEpochs, StoredRun
from experiments.scoring import agreement
from experiments.scoring.calibration import score_confidence
from experiments.scoring.caveats import Caveat
from experiments.scoring.classes import score_in_classes
from experiments.scoring.statistic_errors import compare_statistics
from experiments.scoring.subgroups import find_subgroups, score_nights
from preprocessing._support.storage import atomic, read_versioned_json
from preprocessing._support.text_table import as_text
from preprocessing.stages import STAGES, UNSCORED, count_stages, stage_names

FORMAT_VERSION = 1


def read_results(run: StoredRun) -> dict[str, Any]:
    """results.json, brought up to date in memory. The folder is never changed."""
    stored = _read_if_current(run)
    if stored is None:
        return compute_results(run, {})
    if run.folds and "caveats" not in stored:  # written by an earlier release
        _add_reviewers_figures(stored, run, ScoredEpochs(run))
    return stored


def read_caveats(run: StoredRun, epochs: ScoredEpochs, variants: Sequence[str]) -> dict[str, list[Caveat]]:
    """The caveats that `read_results` gives each of these variants, without the cost of its other figures."""
    stored = _read_if_current(run)
    if stored and "caveats" in stored:
        return {name: [Caveat(**each) for each in stored["variants"][name]["caveats"]] for name in variants}
    shared = run_caveats.find_caveats(run, epochs)
    return {name: [*shared, *run_caveats.doubt_constant_stage(run, name)] for name in variants}


def _read_if_current(run: StoredRun) -> dict[str, Any] | None:
    """None if the run was interrupted before it could score its latest folds."""
    path = run.folder / "results.json"
    if not path.is_file():
        return None
    stored = read_versioned_json(path, newest=FORMAT_VERSION, required=("variants", "folds"))
    if run.folds and len(stored["folds"]) != len(run.folds):
        return None
    return stored


def compute_results(run: StoredRun, extras: Mapping[str, Any]) -> dict[str, Any]:
    """Scores come from the predictions pooled over folds. `extras` are the paper's own."""
    epochs = ScoredEpochs(run)
    counts = count_stages(epochs.expert)
    published = published_for(run)
    counterparts = {
        variant: differences.find_counterpart(published, variant, run.description) for variant in run.variants
    }
    unlike = differences.list_differences(
        run.description, counterparts, epochs=counts, finished_folds=len(run.folds)
    )

    variants = {}
    for variant, counterpart in counterparts.items():
        scores = _score_variant(epochs, variant)
        scores |= extras.get("variants", {}).get(variant, {})
        scores |= _beside_published(run, variant, scores, counterpart, counts)
        variants[variant] = scores

    results = {
        "format_version": FORMAT_VERSION,
        "paper": run.description["paper"],
        "measured_on": run.label,
        "origin": run.description["data"]["origin"],
        "caveats": [],
        "epochs": counts,
        "folds": [_describe_fold(run, fold) for fold in run.folds],
        "comparable": not unlike,
        "differences": unlike,
        **extras,
        "variants": variants,
    }
    _add_reviewers_figures(results, run, epochs)
    return results


def _score_variant(epochs: ScoredEpochs, variant: str) -> dict[str, Any]:
    confusions = epochs.subject_confusions(variant)
    subjects = {}
    for subject, confusion in zip(epochs.subjects, confusions, strict=True):
        subjects[subject] = {"epochs": int(confusion.sum()), **agreement.overall_scores(confusion)}
    return {
        **agreement.score(confusions.sum(axis=0)),
        "intervals": agreement.bootstrap_intervals(confusions),
        "subjects": subjects,
    }


def _add_reviewers_figures(results: dict[str, Any], run: StoredRun, epochs: ScoredEpochs) -> None:
    """The caveats, and what goes beyond agreement: sleep statistics, confidence and groups of nights."""
    shared = run_caveats.find_caveats(run, epochs)
    own = {variant: run_caveats.doubt_constant_stage(run, variant) for variant in run.variants}
    results["caveats"] = [each._asdict() for each in (*shared, *run_caveats.join_constant_stages(own))]
    for variant in run.variants:
        scores = results["variants"][variant]
        confusion = np.array(scores["confusion"])
        scores["caveats"] = [each._asdict() for each in (*shared, *own[variant])]
        scores["confusion_percent"] = agreement.confusion_in_percent(confusion)
        scores["fewer_classes"] = {str(count): score_in_classes(confusion, count) for count in (4, 3, 2)}
        scores["statistics"] = compare_statistics(epochs.expert_statistics, epochs.model_statistics(variant))
        scores |= score_confidence(epochs.probabilities(variant), epochs.expert)
        scores |= _score_groups(run, epochs, variant)
        scores |= score_validation(run, variant)


def _score_groups(run: StoredRun, epochs: ScoredEpochs, variant: str) -> dict[str, Any]:
    confusions = epochs.night_confusions(variant)
    cohorts = {}
    for name, nights in epochs.cohorts.items():
        cohorts[name] = score_nights(nights, confusions, epochs.subject_of)

    attributes = run.description["data"].get("attributes", {})
    subgroups = {}
    for column, groups in find_subgroups({night: attributes.get(night, {}) for night in confusions}).items():
        subgroups[column] = {
            name: score_nights(nights, confusions, epochs.subject_of) for name, nights in groups.items()
        }
    return {"cohorts": cohorts, "subgroups": subgroups}


def score_validation(run: StoredRun, variant: str) -> dict[str, Any]:
    """The scores on each fold's validation subjects, pooled, if every fold has kept them."""
    if not all(variant in fold.validation for fold in run.folds):
        return {}
    pooled = np.sum([fold.validation[variant] for fold in run.folds], axis=0)
    return {"validation": agreement.overall_scores(pooled)}


def _describe_fold(run: StoredRun, fold: Any) -> dict[str, Any]:
    planned = run.description["folds"][fold.index]
    return {**planned, "seconds": round(fold.seconds, 1), "threads": fold.threads}


def _beside_published(
    run: StoredRun,
    variant: str,
    scores: Mapping[str, Any],
    counterpart: Result | None,
    counts: Mapping[str, int],
) -> dict[str, Any]:
    beside: dict[str, Any] = {"published": None, "difference": None}
    if counterpart is None:
        return beside
    setup = counterpart.setup
    source = f"{counterpart.source}, {setup.name}"
    beside["published"] = {"method": counterpart.method, "source": source, **counterpart.scores}
    if differences.has_papers_epochs(run.description, setup, epochs=counts, finished_folds=len(run.folds)):
        beside["difference"] = _subtract(scores, counterpart.scores)
    by_fold = _score_folds(run, variant, counterpart)
    if by_fold:
        beside["by_fold"] = by_fold
    return beside


def _subtract(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    difference: dict[str, Any] = {}
    for name, value in theirs.items():
        if ours.get(name) is None:
            continue
        if isinstance(value, Mapping):
            difference[name] = _subtract(ours[name], value)
        else:
            difference[name] = ours[name] - value
    return difference


def _score_folds(run: StoredRun, variant: str, counterpart: Result) -> list[dict[str, Any]]:
    """Our accuracy beside the authors', where their folds are known and are ours."""
    theirs = counterpart.fold_accuracies
    if len(theirs) != len(run.description["folds"]):
        return []
    if not differences.follows_setup(run.description, counterpart.setup):
        return []
    rows = []
    for fold in run.folds:
        confusion = agreement.confusion_matrix(fold.expert, fold.probabilities[variant].argmax(axis=1))
        if confusion.any():
            ours = float(agreement.accuracy(confusion))
            rows.append(
                {"fold": fold.index, "accuracy": ours, "published": round(theirs[fold.index] / 100, 8)}
            )
    return rows


def write_predictions(run: StoredRun, variant: str) -> None:
    """A row for each scored test epoch."""
    header = ["night", "subject", "epoch", "fold", "expert", "predicted", *(f"p_{stage}" for stage in STAGES)]
    with (
        atomic(run.folder / variant / "predictions.csv") as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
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
