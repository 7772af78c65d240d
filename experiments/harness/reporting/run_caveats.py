"""What limits a run's figures: what run.json records, and what its predictions show."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.harness.reporting.stored_run import ScoredEpochs, StoredRun
from experiments.scoring.agreement import FEWEST_SUBJECTS
from experiments.scoring.caveats import Caveat, count_of
from experiments.scoring.shift import doubt_shift
from preprocessing.datasets.dataset import list_some
from preprocessing.stages import STAGES, UNSCORED

SEEN_SUBJECTS = "seen-subjects"
ONE_STAGE = "one-stage"
SWEEP = "sweep"


def find_caveats(run: StoredRun, epochs: ScoredEpochs) -> list[Caveat]:
    """Those that hold for every variant."""
    description = run.description
    caveats = [
        *_recorded(description),
        *doubt_code(description),
        *doubt_folds(len(run.folds), len(description["folds"])),
        *_doubt_sweep(description),
        *_doubt_scorings(run, epochs),
    ]
    if len(epochs.subjects) < FEWEST_SUBJECTS:
        text = (
            f"The scores rest on {count_of(len(epochs.subjects), 'subject')}, too few for a 95 % interval, "
            f"which needs {FEWEST_SUBJECTS}."
        )
        caveats.append(Caveat("few-subjects", text))
    return list(dict.fromkeys(caveats))


def doubt_code(description: Mapping[str, Any]) -> list[Caveat]:
    changed = description.get("changed_code")
    if not changed:
        return []
    text = f"The code was edited, so this is not the method as hypnolab released it: {list_some(changed)}."
    return [Caveat("changed-code", text)]


def doubt_folds(finished: int, planned: int) -> list[Caveat]:
    if finished == planned:
        return []
    return [Caveat("missing-folds", f"Only {finished} of the {planned} folds have been run.")]


def doubt_constant_stage(run: StoredRun, variant: str) -> list[Caveat]:
    """A model that has learned nothing still scores the share of the commonest stage."""
    constant = {}
    for fold in run.folds:
        scored = fold.expert != UNSCORED
        predicted = np.unique(fold.probabilities[variant][scored].argmax(axis=1))
        if len(predicted) == 1 and len(np.unique(fold.expert[scored])) > 1:
            constant[str(fold.index)] = STAGES[predicted[0]]
    if not constant:
        return []
    stages = " or ".join(dict.fromkeys(constant.values()))
    where = " of each fold" if len(run.folds) > 1 else ""
    if len(constant) < len(run.folds):
        where = f" of fold{'s' * (len(constant) > 1)} {list_some(list(constant))}"
    text = (
        f"{variant} gives one stage, {stages}, to every test epoch{where}, so it does not tell stages apart."
    )
    return [Caveat(ONE_STAGE, text)]


def join_constant_stages(by_variant: Mapping[str, list[Caveat]]) -> list[Caveat]:
    """The variants' own caveats or, for a large grid, one sentence in their place."""
    affected = [variant for variant, caveats in by_variant.items() if caveats]
    if len(affected) <= 4:
        return [caveat for variant in affected for caveat in by_variant[variant]]
    return [Caveat(ONE_STAGE, f"{list_some(affected)} give one stage to every test epoch of a fold.")]


def _recorded(description: Mapping[str, Any]) -> list[Caveat]:
    caveats = [Caveat(each["kind"], each["text"]) for each in description.get("caveats", ())]
    if "caveats" not in description and "evaluated" in description:
        # Earlier releases kept an evaluation's warnings as bare sentences.
        for text in description["shortfalls"]:
            kind = SEEN_SUBJECTS if "in the model's training set" in text else "evaluation"
            caveats.append(Caveat(kind, text))
    return caveats


def _doubt_sweep(description: Mapping[str, Any]) -> list[Caveat]:
    swept = description.get("sweep")
    if not swept:
        return []
    text = (
        f"The sweep over {', '.join(swept)} is judged on test subjects, so its best score is too high. "
        "Choose by the validation scores."
    )
    return [Caveat(SWEEP, text)]


def _doubt_scorings(run: StoredRun, epochs: ScoredEpochs) -> list[Caveat]:
    """Does a night's scoring fit the best variant far better when it is moved in time?"""
    if "evaluated" in run.description:  # `evaluate` makes this test itself, before it scores
        return []
    predictions = (epochs.predicted(variant) for variant in run.variants)
    best = max(predictions, key=lambda predicted: np.sum(predicted == epochs.expert))
    experts = epochs.by_night(epochs.expert)
    models = epochs.by_night(best)
    nights = {}
    for night, numbers in epochs.by_night(epochs.epoch).items():
        on_clock = np.full((2, numbers.max() + 1), UNSCORED, np.int8)
        on_clock[:, numbers] = experts[night], models[night]
        nights[night] = (on_clock[0], on_clock[1])
    doubt = doubt_shift(nights, names=("The scoring", "the model"))
    return [Caveat("shifted-scoring", doubt)] if doubt else []
