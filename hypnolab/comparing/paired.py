"""Each method against a reference, on the same subjects."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.scoring import OVERALL, Caveat, agreement, count_wins, holm, signed_rank_test
from hypnolab.comparing.groups import Entry, Group, resample_seeds
from hypnolab.comparing.trials import Trial
from preprocessing.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Pair:
    """`first` minus `second`. Each mapping has accuracy, macro_f1 and kappa."""

    data: str
    first: str
    second: str
    reference: str  # one of the two: the second if it was chosen, and else the first, which is the best
    subjects: int
    differences: Mapping[str, float | None]
    intervals: Mapping[str, Sequence[float] | None]  # 95 %, from resampling the same subjects for both
    p_values: Mapping[str, float]  # Wilcoxon's signed-rank test over subjects, two-sided
    p_holms: Mapping[str, float]  # corrected for the pairs of its group
    wins: Mapping[str, int]  # the subjects in whom the first is better
    losses: Mapping[str, int]
    caveats: Sequence[Caveat]  # those of both

    @property
    def p_value(self) -> float:
        return self.p_values["accuracy"]

    @property
    def p_holm(self) -> float:
        return self.p_holms["accuracy"]


def pair_entries(group: Group, chosen: Collection[Trial] = ()) -> list[Pair]:
    """Against the entry that holds a `chosen` trial, or else against the best. One subject allows no test."""
    entries = [entry for entry in group.entries if entry.trials]
    references = [entry for entry in entries if any(trial in chosen for trial in entry.trials)]
    if len(references) > 1:
        names = ", ".join(f'"{entry.method}"' for entry in references)
        raise InputError(f"--reference fits several rows: {names}. Give one of these names.")
    if len(entries) < 2 or len(entries[0].trials[0].confusions) < 2:
        return []
    if references:
        reference = references[0]
        couples = [(entry, reference) for entry in entries if entry is not reference]
    else:
        reference = entries[0]
        couples = [(reference, entry) for entry in entries[1:]]

    by_subject = {entry.method: _score_subjects(entry) for entry in entries}
    resampled = {entry.method: resample_seeds(entry.trials) for entry in entries}
    gaps = [_subtract(by_subject[first.method], by_subject[second.method]) for first, second in couples]
    p_values = {name: np.array([signed_rank_test(gap[name]) for gap in gaps]) for name in OVERALL}
    corrected = {name: holm(values) for name, values in p_values.items()}
    subjects = len(reference.trials[0].confusions)

    pairs = []
    for place, (first, second) in enumerate(couples):
        samples = _subtract(resampled[first.method], resampled[second.method])
        intervals = {name: agreement.interval(values) for name, values in samples.items()}
        counts = {name: count_wins(gap) for name, gap in gaps[place].items()}
        pairs.append(
            Pair(
                data=group.data,
                first=first.method,
                second=second.method,
                reference=reference.method,
                subjects=subjects,
                differences={name: _difference(first, second, name) for name in OVERALL},
                intervals=intervals,
                p_values={name: float(values[place]) for name, values in p_values.items()},
                p_holms={name: float(values[place]) for name, values in corrected.items()},
                wins={name: wins for name, (wins, _) in counts.items()},
                losses={name: losses for name, (_, losses) in counts.items()},
                caveats=list(dict.fromkeys([*first.caveats, *second.caveats])),
            )
        )
    return pairs


def _score_subjects(entry: Entry) -> dict[str, np.ndarray]:
    """Seeds are averaged within each subject, because they are no independent tests."""
    by_seed = np.array([trial.confusions for trial in entry.trials])
    return {name: metric(by_seed).mean(axis=0) for name, metric in OVERALL.items()}


def _subtract(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: first[name] - second[name] for name in OVERALL}


def _difference(first: Entry, second: Entry, metric: str) -> float | None:
    ours = first.scores[metric]
    theirs = second.scores[metric]
    if ours is None or theirs is None:
        return None
    return ours - theirs
