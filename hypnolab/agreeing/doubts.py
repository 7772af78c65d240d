"""What limits the figures of a panel. Each caveat names the files that it is about."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from experiments.scoring import (
    FEWEST_EPOCHS,
    GOOD_KAPPA,
    Caveat,
    agreement,
    count_of,
    doubt_shift,
    find_shift,
    merge_stages,
    shared_span,
)
from hypnolab.agreeing.panel import Night, Panel
from preprocessing.datasets.dataset import list_some
from preprocessing.stages import REM, STAGES, UNSCORED, W

MOST_WARNINGS = 10
MOST_PLACES = 3  # that a sentence names
# The test for a shift is slow. It sees so many nights together, and so many suspect ones one by one.
MOST_POOLED_NIGHTS = 40
MOST_SUSPECT_NIGHTS = 100
NOTABLE_UNSCORED = 0.01  # of a rater's epochs
CHANCE_KAPPA = 0.2  # "slight" agreement, after Landis and Koch (1977)
MOST_SLEEP_WITHOUT_REM = 1000  # epochs

_Pairs = dict[str, tuple[np.ndarray, np.ndarray]]  # two raters' stages, by the place of their files


def find_caveats(panel: Panel) -> list[Caveat]:
    caveats = [
        *_doubt_alignment(panel),
        *_doubt_classes(panel),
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
                f"count for the others only: {list_some(places, MOST_PLACES)}."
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
            f"{list_some(places, MOST_PLACES)}. Files without times are taken to start together."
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
    notable = [
        f"{rater} leaves {count:,} of {epochs[rater]:,} epochs unscored"
        for rater, count in unscored.items()
        if count > NOTABLE_UNSCORED * epochs[rater]
    ]
    if notable:
        effect = "Against the consensus they count as wrong, and in the pairs they are left out."
        yield Caveat("unscored-epochs", f"{'; '.join(notable)}. {effect}")


def _doubt_classes(panel: Panel) -> Iterator[Caveat]:
    """A wearable's 0 to 3, or 0 and 1, read as the first of the five stages, leave no REM."""
    for rater in panel.raters:
        stages = np.concatenate([night.stages[rater] for night in panel.nights if rater in night.stages])
        is_enough = np.sum(stages > W) > MOST_SLEEP_WITHOUT_REM
        if panel.classes[rater] == len(STAGES) and is_enough and REM not in stages:
            option = "--model-codes" if rater in panel.models else "--codes"
            text = (
                f"{rater} has no REM in any night. If its numbers stand for fewer classes, these figures "
                f"are wrong: give {option} 0=W,1=light,2=deep,3=REM or 0=W,1=sleep, or whatever they mean."
            )
            yield Caveat("no-rem", text)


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
            if rater in panel.models:
                warning = warning.replace("--codes", "--model-codes")
            files[warning].append(f"{_locate(night, rater)} ({rater})")
    warnings = sorted(files, key=lambda warning: -len(files[warning]))
    for warning in warnings[:MOST_WARNINGS]:
        yield Caveat("reading", f"{list_some(files[warning], MOST_PLACES)}: {warning}")
    if len(warnings) > MOST_WARNINGS:
        others = list(
            dict.fromkeys(place for warning in warnings[MOST_WARNINGS:] for place in files[warning])
        )
        yield Caveat("reading", f"Reading raised further doubts about {list_some(others, MOST_PLACES)}.")


def _doubt_alignment(panel: Panel) -> Iterator[Caveat]:
    """Each rater against the first who scored the night: is it the same night, and in step?"""
    couples: dict[tuple[str, str], _Pairs] = defaultdict(dict)
    for night in panel.nights:
        leader, *others = night.stages
        for rater in others:
            classes = min(panel.classes[leader], panel.classes[rater])
            pair = merge_stages(night.stages[rater], classes), merge_stages(night.stages[leader], classes)
            couples[rater, leader][_locate(night, rater, leader)] = pair

    unrelated: dict[str, str] = {}
    for (rater, leader), nights in couples.items():
        names = (f"The scoring of {rater}", f"that of {leader}")
        sample = dict(list(nights.items())[:MOST_POOLED_NIGHTS])
        shift = find_shift(sample)
        if shift and len(shift.nights) == len(sample):
            yield Caveat("shifted-scoring", doubt_shift(sample, names=names) or "")
            continue
        suspects = _find_suspects(nights)
        shifted = [
            place for place in list(suspects)[:MOST_SUSPECT_NIGHTS] if find_shift({place: nights[place]})
        ]
        for place in shifted[:MOST_PLACES]:
            yield Caveat("shifted-scoring", doubt_shift({place: nights[place]}, names=names) or "")
        if len(shifted) > MOST_PLACES:
            further = list_some(shifted[MOST_PLACES:], MOST_PLACES)
            yield Caveat("shifted-scoring", f"{names[0]} also seems shifted in {further}.")
        for place, kappa in suspects.items():
            if kappa < CHANCE_KAPPA and place not in shifted and _can_agree(*nights[place]):
                unrelated.setdefault(place, f"{place} ({rater} against {leader})")
    if unrelated:
        text = (
            f"The agreement is little better than chance (kappa under {CHANCE_KAPPA}) in "
            f"{list_some(list(unrelated.values()), MOST_PLACES)}. Check that both score the same night, "
            "and that their codes and the length of their epochs were read rightly."
        )
        yield Caveat("chance-agreement", text)


def _find_suspects(nights: _Pairs) -> Mapping[str, float]:
    """The kappa of the nights that agree poorly, or better when moved by one epoch. The worst come first."""
    confusions = np.array([agreement.confusion_matrix(*pair) for pair in nights.values()])
    by_night = np.nan_to_num(agreement.kappa(confusions)).tolist()
    kappas = {}
    for (place, (first, second)), kappa in zip(nights.items(), by_night, strict=True):
        earlier = np.count_nonzero(first[1:] == second[:-1])
        later = np.count_nonzero(first[:-1] == second[1:])
        if kappa < GOOD_KAPPA or max(earlier, later) >= np.count_nonzero(first == second):
            kappas[place] = kappa
    return {place: kappas[place] for place in sorted(kappas, key=kappas.__getitem__)}


def _can_agree(first: np.ndarray, second: np.ndarray) -> bool:
    """A low kappa says nothing about a few epochs, or about a night that both find almost without sleep."""
    both = (first != UNSCORED) & (second != UNSCORED)
    return bool(np.sum(both & (first != second)) >= FEWEST_EPOCHS)


def _locate(night: Night, *raters: str) -> str:
    """The raters' files, and the night's name unless those show it."""
    files = " and ".join(dict.fromkeys(str(night.files[rater]) for rater in raters))
    if all(night.name.casefold() in night.files[rater].as_posix().casefold() for rater in raters):
        return files
    return f"{night.name} in {files}"
