"""What limits the figures of a panel. Each caveat names the files that it is about."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from experiments.scoring import agreement
from experiments.scoring.caveats import Caveat, count_of, name_some
from experiments.scoring.classes import merge_stages
from experiments.scoring.consensus import shared_span
from experiments.scoring.shift import GOOD_KAPPA, doubt_shift, find_shift
from hypnolab.agreeing.panel import Night, Panel
from preprocessing.stages import UNSCORED

MOST_WARNINGS = 10
# The test for a shift is slow. It sees so many nights together, and so many suspect ones one by one.
MOST_POOLED_NIGHTS = 40
MOST_SUSPECT_NIGHTS = 100
NOTABLE_UNSCORED = 0.01  # of a rater's epochs


def find_caveats(panel: Panel) -> list[Caveat]:
    caveats = [
        *_doubt_shifts(panel),
        *_doubt_missing(panel),
        *_doubt_lengths(panel),
        *_doubt_copies(panel),
        *_doubt_unscored(panel),
        *_pass_on_warnings(panel),
    ]
    if len(panel.scorers) == 2:
        text = (
            f"Two scorers have no majority, so where they differ the consensus follows {min(panel.scorers)}, "
            "the first by name. Each scorer is judged by the other."
        )
        caveats.append(Caveat("two-scorers", text))
    if len(panel.nights) < agreement.FEWEST_SUBJECTS:
        text = f"The figures rest on {count_of(len(panel.nights), 'night')}, too few for a 95 % interval."
        caveats.append(Caveat("few-subjects", text))
    return caveats


def _doubt_missing(panel: Panel) -> Iterator[Caveat]:
    for rater in panel.raters:
        lacking = [night for night in panel.nights if rater not in night.stages]
        if lacking:
            places = [_locate(night, next(iter(night.files))) for night in lacking]
            text = (
                f"{rater} has no stages for {len(lacking):,} of the {len(panel.nights):,} nights, which "
                f"count for the others only: {name_some(places)}."
            )
            yield Caveat("missing-scorer", text)


def _doubt_lengths(panel: Panel) -> Iterator[Caveat]:
    uneven = defaultdict(list)
    for night in panel.nights:
        leader, *others = night.extents
        for rater in others:
            if night.extents[rater] != night.extents[leader]:
                own = len(night.extents[rater])
                theirs = len(night.extents[leader])
                uneven[rater].append(f"{_locate(night, rater)} ({own:,} epochs; {leader} has {theirs:,})")
    for rater, places in uneven.items():
        text = (
            f"{rater} begins or ends at another epoch in {count_of(len(places), 'night')}: "
            f"{name_some(places)}. Files without times are taken to start together."
        )
        yield Caveat("unequal-length", text)


def _doubt_unscored(panel: Panel) -> Iterator[Caveat]:
    """Against the consensus, an unscored epoch counts as wrong."""
    if len(panel.scorers) < 2:
        return
    unscored: dict[str, int] = defaultdict(int)
    epochs: dict[str, int] = defaultdict(int)
    for night in panel.nights:
        scorings = {scorer: night.stages[scorer] for scorer in panel.scorers if scorer in night.stages}
        if len(scorings) < 2:
            continue
        span = shared_span(scorings)
        if span.start == span.stop:
            place = _locate(night, next(iter(scorings)))
            yield Caveat("no-consensus", f"The scorers of {place} share no epoch, so it has no consensus.")
        for rater, stages in night.stages.items():
            unscored[rater] += int(np.sum(stages[span] == UNSCORED))
            epochs[rater] += span.stop - span.start
    for rater, count in unscored.items():
        if count > NOTABLE_UNSCORED * epochs[rater]:
            text = (
                f"{rater} leaves {count:,} of {epochs[rater]:,} epochs unscored. Against the consensus they "
                "count as wrong, and in the pairs they are left out."
            )
            yield Caveat("unscored-epochs", text)


def _doubt_copies(panel: Panel) -> Iterator[Caveat]:
    """People and models never agree on every epoch of every night."""
    for place, first in enumerate(panel.raters):
        for second in panel.raters[place + 1 :]:
            shared = [night for night in panel.nights if first in night.stages and second in night.stages]
            is_copy = all(np.array_equal(night.stages[first], night.stages[second]) for night in shared)
            if shared and is_copy:
                text = f"{first} and {second} are the same in every epoch, so one may be a copy of the other."
                yield Caveat("copy", text)


def _pass_on_warnings(panel: Panel) -> Iterator[Caveat]:
    """What the reader doubted, once for all the files that it concerns."""
    files = defaultdict(list)
    for night in panel.nights:
        for rater, warning in night.warnings:
            files[warning].append(f"{_locate(night, rater)} ({rater})")
    warnings = sorted(files, key=lambda warning: -len(files[warning]))
    for warning in warnings[:MOST_WARNINGS]:
        yield Caveat("reading", f"{name_some(files[warning])}: {warning}")
    if len(warnings) > MOST_WARNINGS:
        others = list(
            dict.fromkeys(place for warning in warnings[MOST_WARNINGS:] for place in files[warning])
        )
        yield Caveat("reading", f"Reading raised further doubts about {name_some(others)}.")


def _doubt_shifts(panel: Panel) -> Iterator[Caveat]:
    """Each rater against the first who scored the night."""
    couples: dict[tuple[str, str], dict[str, tuple[np.ndarray, np.ndarray]]] = defaultdict(dict)
    for night in panel.nights:
        leader, *others = night.stages
        for rater in others:
            classes = min(panel.classes[leader], panel.classes[rater])
            pair = merge_stages(night.stages[rater], classes), merge_stages(night.stages[leader], classes)
            couples[rater, leader][_locate(night, rater, leader)] = pair

    for (rater, leader), nights in couples.items():
        names = (f"The scoring of {rater}", f"that of {leader}")
        sample = dict(list(nights.items())[:MOST_POOLED_NIGHTS])
        shift = find_shift(sample)
        if shift and len(shift.nights) == len(sample):
            yield Caveat("shifted-scoring", doubt_shift(sample, names=names) or "")
            continue
        shifted = {
            place: nights[place] for place in _list_suspects(nights) if find_shift({place: nights[place]})
        }
        for place in list(shifted)[:3]:
            yield Caveat("shifted-scoring", doubt_shift({place: shifted[place]}, names=names) or "")
        if len(shifted) > 3:
            yield Caveat(
                "shifted-scoring", f"{names[0]} also seems shifted in {name_some(list(shifted)[3:])}."
            )


def _list_suspects(nights: dict[str, tuple[np.ndarray, np.ndarray]]) -> Sequence[str]:
    """The nights that agree poorly, or better when moved by one epoch. The worst come first."""
    kappas = {}
    for place, (first, second) in nights.items():
        kappa = float(np.nan_to_num(agreement.kappa(agreement.confusion_matrix(first, second))))
        moved = max(np.sum(first[1:] == second[:-1]), np.sum(first[:-1] == second[1:]))
        if kappa < GOOD_KAPPA or moved >= np.sum(first == second):
            kappas[place] = kappa
    return sorted(kappas, key=kappas.__getitem__)[:MOST_SUSPECT_NIGHTS]


def _locate(night: Night, *raters: str) -> str:
    """The raters' files, and the night's name unless those show it."""
    files = " and ".join(dict.fromkeys(str(night.files[rater]) for rater in raters))
    if all(night.name.casefold() in night.files[rater].as_posix().casefold() for rater in raters):
        return files
    return f"{night.name} in {files}"
