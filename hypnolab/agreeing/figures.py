"""From a panel to the figures of agreement.json."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.scoring import (
    CLASSES,
    Measures,
    agreement,
    compare_statistics,
    consensus,
    measure_night,
    merge_stages,
    score_in_classes,
)
from hypnolab.agreeing.panel import Night, Panel
from preprocessing.stages import UNSCORED

ALL_SCORERS = "scorers"


@dataclass
class Tally:
    """One rater against another, or against a consensus. Each list has an entry for each night."""

    classes: int
    confusions: list[np.ndarray] = field(default_factory=list)
    references: list[Measures] = field(default_factory=list)  # the sleep statistics of the first
    others: list[Measures] = field(default_factory=list)


@dataclass
class Tallies:
    pairs: dict[tuple[str, str], Tally]
    against_consensus: dict[str, Tally]  # empty for a single scorer
    soft_agreements: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    hypnograms: dict[str, consensus.Consensus] = field(default_factory=dict)  # of all scorers, by night
    nights: list[dict[str, Any]] = field(default_factory=list)


class _NightMeasures:
    """Sleep statistics over the epochs that two scorings share. Most pairs can reuse them."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, int], Measures] = {}

    def add(self, tally: Tally, reference: np.ndarray, other: np.ndarray) -> None:
        both = (reference != UNSCORED) & (other != UNSCORED)
        if both.any():
            tally.references.append(self._measure(reference[both], tally.classes))
            tally.others.append(self._measure(other[both], tally.classes))

    def _measure(self, stages: np.ndarray, classes: int) -> Measures:
        key = (stages.tobytes(), classes)
        if key not in self._known:
            self._known[key] = measure_night(stages, classes)
        return self._known[key]


def tally_panel(panel: Panel) -> Tallies:
    tallies = Tallies(pairs={}, against_consensus={})
    for first, second in itertools.combinations(panel.raters, 2):
        tallies.pairs[first, second] = Tally(min(panel.classes[first], panel.classes[second]))
    if len(panel.scorers) > 1:
        for rater in panel.raters:
            tallies.against_consensus[rater] = Tally(min(panel.classes[rater], panel.scorer_classes))
    for night in panel.nights:
        measures = _NightMeasures()
        _tally_pairs(tallies, night, measures)
        _tally_consensus(tallies, night, measures, panel)
    return tallies


def _tally_pairs(tallies: Tallies, night: Night, measures: _NightMeasures) -> None:
    confusions = []
    for first, second in itertools.combinations(night.stages, 2):
        tally = tallies.pairs[first, second]
        reference = merge_stages(night.stages[first], tally.classes)
        other = merge_stages(night.stages[second], tally.classes)
        confusion = agreement.confusion_matrix(reference, other)
        if confusion.any():
            confusions.append(confusion)
            tally.confusions.append(confusion)
            measures.add(tally, reference, other)
    if confusions:
        stacked = np.array(confusions)
        tallies.nights.append(
            {
                "night": night.name,
                "raters": len(night.stages),
                "epochs": int(stacked.sum(axis=(1, 2)).max()),
                "accuracy": _mean(agreement.accuracy(stacked)),
                "kappa": _mean(agreement.kappa(stacked)),
            }
        )


def _tally_consensus(tallies: Tallies, night: Night, measures: _NightMeasures, panel: Panel) -> None:
    present = [scorer for scorer in panel.scorers if scorer in night.stages]
    if len(present) < 2:
        return
    scorings = {scorer: merge_stages(night.stages[scorer], panel.scorer_classes) for scorer in present}
    of_all = consensus.find_consensus(scorings)
    if np.all(of_all.stages == UNSCORED):
        return
    tallies.hypnograms[night.name] = of_all
    for scorer, value in consensus.soft_agreements(scorings).items():
        tallies.soft_agreements[scorer].append(value)

    for_scorers, for_models = consensus.references(scorings, of_all.ranking)
    for rater, stages in night.stages.items():
        tally = tallies.against_consensus[rater]
        reference = for_scorers.get(rater, for_models)
        reference = reference._replace(stages=merge_stages(reference.stages, tally.classes))
        stages = merge_stages(stages, tally.classes)
        tally.confusions.append(consensus.weighted_confusion(reference, stages))
        measures.add(tally, reference.stages, stages)


def score_pairs(tallies: Tallies) -> list[dict[str, Any]]:
    """Each pair that shares an epoch, pooled over the nights."""
    pairs = []
    for (first, second), tally in tallies.pairs.items():
        if not tally.confusions:
            continue
        confusions = np.array(tally.confusions)
        pair = {"first": first, "second": second, "nights": len(confusions), "epochs": int(confusions.sum())}
        pair |= score_in_classes(confusions.sum(axis=0), tally.classes)
        pair["intervals"] = agreement.overall_intervals(confusions)
        pair["statistics"] = compare_statistics(tally.references, tally.others)
        pairs.append(pair)
    return pairs


def score_against_consensus(tallies: Tallies, scorers: Sequence[str]) -> dict[str, Any]:
    """For each rater, and for all the scorers together."""
    tallied = {rater: tally for rater, tally in tallies.against_consensus.items() if tally.confusions}
    scores = {}
    for rater, tally in tallied.items():
        scores[rater] = _average_nights(tally.confusions, tally.classes)
        scores[rater]["statistics"] = compare_statistics(tally.references, tally.others)
        if rater in scorers:
            scores[rater]["soft_agreement"] = float(np.mean(tallies.soft_agreements[rater]))
    people = [tally for rater, tally in tallied.items() if rater in scorers]
    if people:
        confusions = [confusion for tally in people for confusion in tally.confusions]
        scores[ALL_SCORERS] = _average_nights(confusions, people[0].classes)
    return scores


def _average_nights(confusions: Sequence[np.ndarray], classes: int) -> dict[str, Any]:
    """The mean and the population SD over nights, as Guillot et al. report them."""
    stacked = np.array(confusions)
    by_night: Mapping[str, np.ndarray] = {name: metric(stacked) for name, metric in consensus.SCORES.items()}
    stage_f1 = np.nan_to_num(agreement.f1(stacked)).mean(axis=0)
    return {
        **{name: _mean(values) for name, values in by_night.items()},
        "sd": {name: _sd(values) for name, values in by_night.items()},
        "stage_f1": {name: float(stage_f1[code - UNSCORED]) for name, code in CLASSES[classes].items()},
        "nights": len(stacked),
    }


def _mean(values: np.ndarray) -> float | None:
    defined = values[np.isfinite(values)]
    return float(defined.mean()) if len(defined) else None


def _sd(values: np.ndarray) -> float | None:
    defined = values[np.isfinite(values)]
    return float(defined.std()) if len(defined) else None
