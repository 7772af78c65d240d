"""The raters' hypnograms of each night, on one clock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import time
from pathlib import Path

import numpy as np

from hypnolab.agreeing.files import Found
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import move_clock
from preprocessing.nights.alignment import find_in_bed, find_placement, make_grid
from preprocessing.stages import EPOCH_S, UNSCORED


@dataclass(frozen=True, kw_only=True)
class Night:
    name: str
    stages: Mapping[str, np.ndarray]  # by rater, all of one length; a rater may be missing
    files: Mapping[str, Path]
    extents: Mapping[str, range]  # the epochs that each rater's file covers
    onset_s: float  # of the first epoch, from the time zero of the first rater's file
    start_time: time | None  # the clock at the first epoch
    has_lights: bool  # epochs outside the marked lights are set to unscored
    warnings: Sequence[tuple[str, str]]  # a rater, and what was doubted in that file


@dataclass(frozen=True, kw_only=True)
class Panel:
    scorers: Sequence[str]
    models: Sequence[str]
    classes: Mapping[str, int]  # how many each rater tells apart
    nights: Sequence[Night]

    @property
    def raters(self) -> list[str]:
        return [*self.scorers, *self.models]

    @property
    def scorer_classes(self) -> int:
        return min(self.classes[scorer] for scorer in self.scorers)


def make_panel(
    found: Mapping[str, Mapping[str, Found]], scorers: Sequence[str], models: Sequence[str]
) -> Panel:
    raters = [*scorers, *models]
    classes = defaultdict(list)
    nights = []
    for name, hypnograms in found.items():
        in_order = [hypnograms[rater] for rater in raters if rater in hypnograms]
        nights.append(_align(name, in_order, scorers))
        for each in in_order:
            classes[each.rater].append(each.hypnogram.classes)
    if all(len(night.stages) < 2 for night in nights):
        examples = {each.rater: each.path for hypnograms in found.values() for each in hypnograms.values()}
        raise InputError(
            f"No night has two raters' hypnograms. Give the files of one night the same name, unlike "
            f"{' and '.join(map(str, list(examples.values())[:2]))}."
        )
    fewest = {rater: min(classes[rater]) for rater in raters}
    return Panel(scorers=scorers, models=models, classes=fewest, nights=nights)


def _align(name: str, found: Sequence[Found], scorers: Sequence[str]) -> Night:
    """On the grid of the first rater, widened to hold everyone's epochs."""
    leader = found[0]
    grid = make_grid(leader.hypnogram, str(leader.path))
    warnings = []
    firsts = {}
    for each in found:
        warnings += [(each.rater, warning) for warning in each.hypnogram.warnings]
        placement = find_placement(each.hypnogram, grid, each.path.name)
        warnings += [(each.rater, warning) for warning in placement.warnings]
        firsts[each.rater] = placement.first_epoch
        if not placement.is_by_clock:
            firsts[each.rater] = round((each.hypnogram.onset_s - leader.hypnogram.onset_s) / EPOCH_S)
    start = min(firsts.values())

    extents = {}
    for each in found:
        first = firsts[each.rater] - start
        extents[each.rater] = range(first, first + len(each.hypnogram.stages))
        _check_overlap(leader, each, firsts[each.rater])
    length = max(extent.stop for extent in extents.values())
    in_bed = _find_in_bed([each for each in found if each.rater in scorers], extents, length)

    stages = {}
    for each in found:
        placed = np.full(length, UNSCORED, np.int8)
        placed[extents[each.rater]] = each.hypnogram.stages
        placed[: in_bed.start] = UNSCORED
        placed[in_bed.stop :] = UNSCORED
        stages[each.rater] = placed

    start_time = grid.start_time
    if start_time is not None:
        start_time, _ = move_clock(start_time, None, start * EPOCH_S)
    return Night(
        name=name,
        stages=stages,
        files={each.rater: each.path for each in found},
        extents=extents,
        onset_s=leader.hypnogram.onset_s + start * EPOCH_S,
        start_time=start_time,
        has_lights=len(in_bed) < length,
        warnings=list(dict.fromkeys(warnings)),
    )


def _check_overlap(leader: Found, other: Found, first_epoch: int) -> None:
    if first_epoch >= len(leader.hypnogram.stages) or first_epoch + len(other.hypnogram.stages) <= 0:
        raise InputError(
            f"By their times, {leader.path} and {other.path} share no epoch. Check that they score the same "
            "night, and count from the same start."
        )


def _find_in_bed(scorings: Sequence[Found], extents: Mapping[str, range], length: int) -> range:
    """The epochs between every scorer's lights off and on, or all if that leaves none."""
    first = 0
    stop = length
    for each in scorings:
        zero_s = extents[each.rater].start * EPOCH_S - each.hypnogram.onset_s
        marked = find_in_bed(each.hypnogram, zero_s, length)
        if marked:
            first = max(first, marked[0])
            stop = min(stop, marked[1])
    return range(first, stop) or range(length)
