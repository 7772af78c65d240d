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
LIKELY_Z = 2.0  # enough where the shift also gives a clear gain and a sharp peak
FAIR_KAPPA = 0.2
GOOD_KAPPA = 0.4
CLEAR_GAIN = 0.1
SHARP_PEAK_Z = 3.5
FEWEST_EPOCHS = 50

_SMALL_SHIFTS = (-2, -1, 1, 2)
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
    """A small shift that all nights share, or else the commonest of those that single nights show."""
    prepared = {name: _prepare(*pair) for name, pair in nights.items() if min(map(len, pair))}
    if not prepared:
        return None
    names_by_shift: dict[int, list[str]] = {}
    for name, night in prepared.items():
        shift = _find_own_shift(night)
        if shift:
            names_by_shift.setdefault(shift, []).append(name)
    shared = _find_shared_shift(list(prepared.values()))
    if shared:
        return _describe(prepared, list(prepared), shared)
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
    shift = int(night.kappas.argmax()) - len(night.first) + 1
    best = night.kappa(shift)
    if not shift or best < GOOD_KAPPA:
        return 0
    z = _to_z(_count_gains_between(night, 0, shift))
    if abs(shift) <= _PEAK_WIDTH and z >= SURE_Z:
        return shift
    # Two nights' cycles can match by chance at some shift, but then their changes of stage do not meet.
    beside = [_count_gains_between(night, shift + step, shift) for step in (-_PEAK_WIDTH, _PEAK_WIDTH)]
    is_sharp = np.mean([_to_z(gains) for gains in beside]) >= SHARP_PEAK_Z
    is_clear = z >= LIKELY_Z and best >= night.kappa(0) + CLEAR_GAIN
    is_nearly_exact = best >= max(0.9, night.kappa(0) + 2 * CLEAR_GAIN)
    return shift if (is_sharp and is_clear) or is_nearly_exact else 0


def _find_shared_shift(nights: list[_Night]) -> int:
    """An epoch or two show only where the stage changes, so the evidence of all nights is pooled."""
    best_shift = 0
    best_gain = 0
    for shift in _SMALL_SHIFTS:
        gains = np.concatenate([_count_gains_between(night, 0, shift) for night in nights])
        is_sure = _to_z(gains) >= SURE_Z and np.mean([night.kappa(shift) for night in nights]) >= FAIR_KAPPA
        if is_sure and gains.sum() > best_gain:
            best_shift = shift
            best_gain = gains.sum()
    peaks = [int(night.kappas.argmax()) - len(night.first) + 1 for night in nights]
    # On the slope of a larger shift, a small one gains too.
    return best_shift if np.median(np.abs(peaks)) <= max(_SMALL_SHIFTS) else 0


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
