"""Folds by subject. They depend on the subjects alone, so runs with other seeds or papers can be paired."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.harness.experiment import Protocol
from preprocessing.errors import InputError
from preprocessing.stages import STAGES, UNSCORED

TIME_BLOCKS = 5
Subjects = Sequence[str] | Mapping[str, str]  # of one cohort, or each with the name of its cohort


@dataclass(frozen=True, kw_only=True)
class Split:
    """Who is on which side of one fold."""

    index: int | None  # None for the final model
    test: tuple[str, ...]
    validation: tuple[str, ...]
    train: tuple[str, ...]
    validates_on_block: bool = False  # a contiguous part of each training night stands in for subjects
    test_block: tuple[int, int] | None = None  # with one subject: which of how many blocks of time

    @property
    def name(self) -> str:
        return "final" if self.index is None else f"fold-{self.index:02d}"


def split_subjects(subjects: Subjects, protocol: Protocol, folds: int | None = None) -> list[Split]:
    """Deal each cohort's sorted subjects to the folds in turn. A lone subject is cut into blocks of time."""
    cohort_of = _sort_subjects(subjects)
    everyone = list(cohort_of)
    if folds is not None and folds < 2:
        raise InputError(f"--folds must be at least 2, not {folds}.")
    if len(everyone) == 1:
        count = folds or TIME_BLOCKS
        return [_split(index, cohort_of, (), protocol, test_block=(index, count)) for index in range(count)]
    if folds is not None and folds > len(everyone):
        raise InputError(f"--folds {folds} needs {folds} subjects, and the data have {len(everyone)}.")

    cohorts: dict[str, list[str]] = {}
    for subject, cohort in cohort_of.items():
        cohorts.setdefault(cohort, []).append(subject)
    largest = max(map(len, cohorts.values()))
    count = folds or max(2, min(protocol.folds or largest, largest))
    # Where no cohort has a subject for every fold, each goes on dealing where the last one stopped.
    decks = list(cohorts.values()) if count <= largest else [everyone]
    splits = []
    for index in range(count):
        test = [subject for deck in decks for subject in deck[index::count]]
        splits.append(_split(index, cohort_of, test, protocol))
    return splits


def split_for_final(subjects: Subjects, protocol: Protocol) -> Split:
    return _split(None, _sort_subjects(subjects), (), protocol)


def _sort_subjects(subjects: Subjects) -> dict[str, str]:
    cohort_of = subjects if isinstance(subjects, Mapping) else dict.fromkeys(subjects, "")
    return dict(sorted(cohort_of.items()))


def _split(
    index: int | None,
    cohort_of: Mapping[str, str],
    test: Sequence[str],
    protocol: Protocol,
    test_block: tuple[int, int] | None = None,
) -> Split:
    everyone = list(cohort_of)
    rest = [subject for subject in everyone if subject not in test]
    wanted = protocol.validation_subjects
    published = protocol.published_validation
    if len(test) == 1 and len(published) == len(everyone) and wanted == len(published[0]):
        validation = [everyone[place] for place in published[everyone.index(test[0])]]
    else:
        seed = len(everyone) if index is None else index
        validation = _draw_subjects(rest, cohort_of, min(wanted, len(rest) // 3), seed)
    return Split(
        index=index,
        test=tuple(test),
        validation=tuple(validation),
        train=tuple(subject for subject in rest if subject not in validation),
        validates_on_block=wanted > 0 and not validation,
        test_block=test_block,
    )


def _draw_subjects(subjects: Sequence[str], cohort_of: Mapping[str, str], count: int, seed: int) -> list[str]:
    """At random, and from each cohort in proportion to its size."""
    shuffled = [subjects[place] for place in np.random.default_rng(seed).permutation(len(subjects))]
    sizes = Counter(cohort_of[subject] for subject in subjects)
    drawn: Counter[str] = Counter()
    share_used = {}  # of its cohort, once this subject is drawn
    for subject in shuffled:
        cohort = cohort_of[subject]
        drawn[cohort] += 1
        share_used[subject] = drawn[cohort] / sizes[cohort]
    return sorted(sorted(shuffled, key=share_used.__getitem__)[:count])


def assign_epochs(
    split: Split, *, subject: np.ndarray, night: np.ndarray, stages: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks of the training, validation and test epochs."""
    test = np.isin(subject, split.test)
    validation = np.isin(subject, split.validation)
    if split.test_block:
        block, count = split.test_block
        test[np.array_split(np.arange(len(test)), count)[block]] = True
    if split.validates_on_block:
        for number in np.unique(night[~test]):
            positions = np.flatnonzero((night == number) & ~test)
            validation[_typical_block(positions, stages)] = True
    return ~test & ~validation, validation, test


def _typical_block(positions: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """The fifth of a night whose mix of stages is nearest the whole night's. Its last would often lack N3."""

    def mix(block: np.ndarray) -> np.ndarray:
        scored = stages[block][stages[block] != UNSCORED]
        if not len(scored):
            return np.array([np.inf])
        return np.bincount(scored, minlength=len(STAGES)) / len(scored)

    if len(positions) < TIME_BLOCKS or np.all(stages[positions] == UNSCORED):
        return positions[:0]
    whole = mix(positions)
    return min(np.array_split(positions, TIME_BLOCKS), key=lambda block: np.abs(mix(block) - whole).sum())


def describe_shortfalls(splits: Sequence[Split], protocol: Protocol) -> list[str]:
    """How these folds fall short of the protocol, for want of subjects."""
    notes = []
    if splits[0].test_block:
        notes.append(
            f"There is one subject, so the folds are {len(splits)} contiguous blocks of time, "
            "and the scores say nothing about other people."
        )
    fewest = min(len(split.validation) for split in splits)
    if any(split.validates_on_block for split in splits):
        notes.append(
            "With too few subjects to spare, validation uses a contiguous fifth of each training night."
        )
    elif fewest < protocol.validation_subjects:
        notes.append(
            f"With few subjects, validation uses {fewest} of them, not {protocol.validation_subjects}."
        )
    return notes
