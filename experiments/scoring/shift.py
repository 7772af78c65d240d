"""Whether two sequences of stages are out of step: the one test for scorings, predictions and corrections.

Two scorings of one night agree best where they are in step, and the agreement falls off within a few epochs,
because the changes of stage no longer meet. So every shift is tried, and one is reported if it gives such a
peak and agrees better than no shift by more than chance would.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

SURE_Z = 4.0  # by chance, fewer than 1 in 30,000
PEAK_Z = 3.0
LIKELY_Z = 2.0  # enough where the shift also gives a high kappa or a sharp peak
FAIR_KAPPA = 0.2
GOOD_KAPPA = 0.4
HIGH_KAPPA = 0.65  # two different nights do not reach it at any shift
CLEAR_GAIN = 0.1
FEWEST_EPOCHS = 50

_PEAK_WIDTH = 4  # epochs


class Shift(NamedTuple):
    nights: tuple[str, ...]  # in which it was found
    epochs: int  # the second sequence agrees best with this added to its epoch numbers
    kappa: float  # as given
    shifted_kappa: float


class _Night(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    kappas: np.ndarray  # for each shift, from 1 - length to length - 1

    @property
    def best_shift(self) -> int:
        return int(self.kappas.argmax()) - len(self.first) + 1

    def kappa(self, shift: int) -> float:
        return float(self.kappas[np.clip(shift + len(self.first) - 1, 0, len(self.kappas) - 1)])


def doubt_shift(
    nights: Mapping[str, tuple[np.ndarray, np.ndarray]],
    *,
    names: tuple[str, str] = ("The scoring", "the model's stages"),
) -> str | None:
    """A sentence if the two sequences of some night are out of step, and else None.

    Args:
        nights: For each night, two arrays of stages by epoch number, in which -1 is unscored. Their lengths
            may differ.
        names: What the sentence calls the first and the second sequence. It begins with the first.
    """
    shift = find_shift(nights)
    if shift is None:
        return None
    size = abs(shift.epochs)
    unit = "epoch" if size == 1 else "epochs"
    direction = "earlier" if shift.epochs > 0 else "later"
    return (
        f"{names[0]} seems shifted against {names[1]} in {name_nights(shift)}: kappa rises from "
        f"{shift.kappa:.2f} to {shift.shifted_kappa:.2f} if it is moved {size} {unit} ({size * EPOCH_S} s) "
        f"{direction}. Check where each of them starts."
    )


def name_nights(shift: Shift) -> str:
    if len(shift.nights) > 3:
        return f"{len(shift.nights)} nights, such as {shift.nights[0]}"
    return ", ".join(shift.nights)


def find_shift(nights: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Shift | None:
    """A shift that the nights share, or else the commonest of those that single nights show."""
    prepared = {name: _prepare(*pair) for name, pair in nights.items() if min(map(len, pair))}
    if not prepared:
        return None
    shared = _find_shared_shift(list(prepared.values()))
    if shared:
        gaining = [name for name, night in prepared.items() if night.kappa(shared) > night.kappa(0) - 0.02]
        return _describe(prepared, gaining, shared)
    names_by_shift: dict[int, list[str]] = {}
    for name, night in prepared.items():
        shift = _find_own_shift(night)
        if shift:
            names_by_shift.setdefault(shift, []).append(name)
    if not names_by_shift:
        return None
    commonest = max(names_by_shift, key=lambda shift: len(names_by_shift[shift]))
    return _describe(prepared, names_by_shift[commonest], commonest)


def shift_stages(stages: np.ndarray, shift: int, length: int) -> np.ndarray:
    """`length` epochs, with `shift` added to the number of each stage's epoch."""
    moved = np.full(length, UNSCORED, np.int8)
    start = min(max(shift, 0), length)
    kept = stages[max(-shift, 0) :][: length - start]
    moved[start : start + len(kept)] = kept
    return moved


def weigh_gain(reference: np.ndarray, given: np.ndarray, other: np.ndarray) -> float:
    """How surely `other` agrees better with `reference` than `given` does, in standard errors."""
    return _to_z(_count_gains(reference, given, other))


def _prepare(first: np.ndarray, second: np.ndarray) -> _Night:
    length = max(len(first), len(second))
    first = shift_stages(np.asarray(first), 0, length)
    second = shift_stages(np.asarray(second), 0, length)
    return _Night(first, second, _kappa_by_shift(first, second))


def _kappa_by_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Kappa at every shift at once, by correlation. It is 0 where under half of the epochs overlap."""
    length = len(first)
    size = 1 << (2 * length - 1).bit_length()
    stages = np.arange(len(STAGES))[:, None]
    ours = np.fft.rfft(first == stages, size)
    theirs = np.fft.rfft(second == stages, size).conj()

    def count(spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft(spectrum, size)[..., np.arange(1 - length, length)].round()

    hits = count((ours * theirs).sum(axis=0))
    our_totals = count(ours * theirs.sum(axis=0))
    their_totals = count(ours.sum(axis=0) * theirs)
    overlap = our_totals.sum(axis=0)
    by_chance = (our_totals * their_totals).sum(axis=0) / np.maximum(overlap, 1)
    kappas = (hits - by_chance) / np.maximum(overlap - by_chance, 1)
    shorter = min(np.sum(first != UNSCORED), np.sum(second != UNSCORED))
    return np.where(overlap >= max(FEWEST_EPOCHS, shorter / 2), kappas, 0.0)


def _find_own_shift(night: _Night) -> int:
    """The shift at which this night agrees best, if it is beyond doubt; else 0."""
    shift = night.best_shift
    best = night.kappa(shift)
    gain = best - night.kappa(0)
    if not shift or best < GOOD_KAPPA:
        return 0
    z = _weigh_shift([night], 0, shift)
    if abs(shift) <= _PEAK_WIDTH:
        return shift if z >= SURE_Z or (z >= PEAK_Z and gain >= CLEAR_GAIN / 2) else 0
    if z < LIKELY_Z and gain < GOOD_KAPPA:  # such a gain counts also where too few epochs overlap for a test
        return 0
    is_high = best >= HIGH_KAPPA and gain >= 1.5 * CLEAR_GAIN
    is_sharp = gain >= CLEAR_GAIN / 2 and _weigh_peak([night], shift) >= PEAK_Z
    return shift if is_high or is_sharp else 0


def _find_shared_shift(nights: list[_Night]) -> int:
    """The shift at which the nights agree best on average, if their evidence together is beyond doubt."""
    longest = max(len(night.first) for night in nights)
    kappas = np.zeros(2 * longest - 1)
    for night in nights:
        margin = longest - len(night.first)
        kappas[margin : len(kappas) - margin] += night.kappas / len(nights)
    shift = int(kappas.argmax()) - longest + 1
    if not shift or kappas.max() < FAIR_KAPPA or _weigh_shift(nights, 0, shift) < SURE_Z:
        return 0
    return shift if abs(shift) <= _PEAK_WIDTH or _weigh_peak(nights, shift) >= SURE_Z else 0


def _weigh_peak(nights: list[_Night], shift: int) -> float:
    """Two nights' cycles can match by chance at some shift, but then their changes of stage do not meet."""
    before = _weigh_shift(nights, shift - _PEAK_WIDTH, shift)
    after = _weigh_shift(nights, shift + _PEAK_WIDTH, shift)
    return (before + after) / 2


def _weigh_shift(nights: list[_Night], given_shift: int, other_shift: int) -> float:
    gains = [_count_gains_between(night, given_shift, other_shift) for night in nights]
    return _to_z(np.concatenate(gains))


def _count_gains_between(night: _Night, given_shift: int, other_shift: int) -> np.ndarray:
    given = shift_stages(night.second, given_shift, len(night.first))
    other = shift_stages(night.second, other_shift, len(night.first))
    return _count_gains(night.first, given, other)


def _count_gains(reference: np.ndarray, given: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The epochs gained (or lost) by `other`, summed over each run, since neighbours are not independent."""
    all_scored = (reference != UNSCORED) & (given != UNSCORED) & (other != UNSCORED)
    gains = ((other == reference).astype(int) - (given == reference))[all_scored]
    if not len(gains):
        return gains
    run_starts = np.flatnonzero(np.diff(gains, prepend=2))
    return np.add.reduceat(gains, run_starts)


def _to_z(gains: np.ndarray) -> float:
    """A sign test, in which each run could as well have been a loss as a gain."""
    return float(gains.sum() / np.sqrt(max(np.square(gains).sum(), 1)))


def _describe(nights: Mapping[str, _Night], names: list[str], shift: int) -> Shift:
    given = np.mean([nights[name].kappa(0) for name in names])
    shifted = np.mean([nights[name].kappa(shift) for name in names])
    return Shift(tuple(names), shift, float(given), float(shifted))
