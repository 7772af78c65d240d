"""What the stages themselves say of a file: how long its labels last, and whether it can be a night."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from preprocessing.hypnograms.labels import STAGE_4, label_key, parse_code
from preprocessing.hypnograms.scoring import MAX_MARKS, Mark, Scoring, Unreadable
from preprocessing.stages import EPOCH_S, N1, N2, N3, REM, STAGES, UNSCORED, W

_SHORT_STEPS_S = (1, 2, 4, 5)  # of programs that repeat each epoch's label
LONGEST_NIGHT_S = 26 * 3600  # Sleep-EDF records a whole day

_HOUR = 3600 // EPOCH_S
_LONGEST_BOUT_H = {N1: 3, N2: 5, N3: 4, REM: 3}
_LARGEST_SHARE = {N1: 0.8, N3: 0.6, REM: 0.55}  # of sleep
_FEWEST_HIDDEN_EPOCHS = 10
_RARE_CHANGES = {(W, N3), (N1, N3), (REM, N3), (N3, REM)}


def mark_in_order(scoring: Scoring, labels: Sequence[str]) -> list[Mark]:
    """One label after another, from time zero."""
    if len(labels) > MAX_MARKS:
        raise Unreadable(f"has more than {MAX_MARKS:,} labels, the limit. Save one label for each epoch.")
    scoring.timing = "order"
    epoch_s = settle_epoch_length(scoring, labels)
    return [Mark(at * epoch_s, epoch_s, label) for at, label in enumerate(labels)]


def settle_epoch_length(scoring: Scoring, labels: Sequence[str] = ()) -> float:
    """What the user or the file says, else what the labels show, else 30 s. The notes say which."""
    found = _infer(scoring, labels) if scoring.epoch_length_s is None else None
    if found:
        scoring.declare_epoch_length(*found)
        scoring.warnings.append(
            f"Nothing says how long a label lasts. It is taken as {found[0]:g} s, by {found[1]}; "
            "--epoch-length changes that."
        )
    if scoring.epoch_length_s is None:
        scoring.epoch_length_s = EPOCH_S
        scoring.epoch_length_source = ""
        scoring.notes.append(
            f"Each epoch of the file is taken to last {EPOCH_S} s; --epoch-length changes that."
        )
    elif not scoring.counts_epochs:
        scoring.notes.append(
            f"Each epoch of the file lasts {scoring.epoch_length_s:g} s, by {scoring.epoch_length_source}."
        )
    scoring.counts_epochs = True
    return scoring.epoch_length_s


def count_bouts(labels: Sequence[str]) -> list[int]:
    """The labels in each bout, but for the first and the last, which may be cut short."""
    return [sum(1 for _ in bout) for _, bout in groupby(labels)][1:-1]


def _infer(scoring: Scoring, labels: Sequence[str]) -> tuple[float, str] | None:
    """Another length than 30 s, and the evidence for it."""
    bouts = count_bouts(labels)
    recording_s = scoring.source.recording_s
    if recording_s:
        for step_s in (EPOCH_S, *_SHORT_STEPS_S):
            fits = abs(len(labels) * step_s - recording_s) < max(EPOCH_S, 0.05 * recording_s)
            if fits and step_s == EPOCH_S:
                return None
            if fits and bouts and sum(size * step_s >= EPOCH_S / 2 for size in bouts) > 0.9 * len(bouts):
                return step_s, "the length of the recording"
    # A scored night has bouts of every length. If all are multiples of one number, labels were repeated.
    if len(bouts) < 5 or len(set(bouts)) < 3:
        return None
    repeats = math.gcd(*bouts)
    if repeats in (6, 30):
        step_s = EPOCH_S // repeats
        hours = len(labels) * EPOCH_S / 3600
        if len(labels) * EPOCH_S > LONGEST_NIGHT_S:
            return step_s, f"its {len(labels):,} labels, which change only after multiples of {repeats}"
        raise Unreadable(
            f"has {len(labels):,} labels, which change only after multiples of {repeats}. Each may stand for "
            f"{step_s:g} s ({60 * hours / repeats:.0f} minutes in all) or for {EPOCH_S} s "
            f"({hours:.1f} hours). Choose with --epoch-length {step_s:g} or --epoch-length {EPOCH_S}."
        )
    if repeats >= 4 or (repeats > 1 and len(bouts) >= 20):
        scoring.warnings.append(
            f"The stage changes only after multiples of {repeats} labels, so a label may stand for less than "
            f"{EPOCH_S} s. If it does, give its seconds with --epoch-length."
        )
    return None


def find_doubts(grid: np.ndarray) -> list[str]:
    """Warnings about stages on the 30 s grid, among which R&K stage 4 is still STAGE_4."""
    doubts = [f"{doubt} Check the file's times, and --epoch-length." for doubt in _doubt_times(grid)]
    return doubts + [f"{doubt} Check what the labels mean, and --codes." for doubt in doubt_codes(grid)]


def doubt_codes(grid: np.ndarray) -> list[str]:
    """What speaks against the meaning given to the labels: the stages' shares, and their order."""
    stages = np.where(grid == STAGE_4, N3, grid)
    sleep = stages[stages > W]
    doubts = []
    if len(sleep) >= 3 * _HOUR:
        for stage, largest in _LARGEST_SHARE.items():
            share = np.mean(sleep == stage)
            if share > largest:
                doubts.append(f"{share:.0%} of the sleep is {STAGES[stage]}, far more than in a usual night.")
        if not doubts and np.sum(sleep == N3) > 3 * np.sum(sleep == N2) > 0:
            doubts.append("There is over three times as much N3 as N2, which is rare.")
    changes = _list_changes(stages)
    rare = sum(change in _RARE_CHANGES for change in changes)
    if rare >= 6 and rare > 0.15 * len(changes):
        doubts.append(
            f"{rare} of the {len(changes)} changes of stage are rare ones: into N3 from wake, N1 or REM, "
            "or from N3 into REM."
        )
    into_4 = [before for before, after in _list_changes(grid) if after == STAGE_4]
    if len(into_4) >= 4 and into_4.count(N3) < len(into_4) / 3:
        doubts.append("Stage 4 seldom follows stage 3, as it does in a usual night.")
    return doubts


def doubt_missing_stages(stages: np.ndarray, meanings: dict[str, int]) -> list[str]:
    """A night without REM or N3 is real, but so is a lab that gives one of them the code -1 or 6."""
    if np.sum(stages > W) < _HOUR:
        return []
    codes = sorted(text for text, stage in meanings.items() if stage == UNSCORED and parse_code(text))
    asleep = np.flatnonzero(stages > W)
    unscored = np.sum(stages[asleep[0] : asleep[-1]] == UNSCORED)
    missing = [stage for stage in (REM, N3, N2, N1) if stage not in stages]
    if not codes or not missing or unscored < _FEWEST_HIDDEN_EPOCHS:
        return []
    name = STAGES[missing[0]]
    known = {label_key(text): stage for text, stage in meanings.items() if parse_code(text) is not None}
    known[label_key(codes[0])] = missing[0]
    names = {**dict(enumerate(STAGES)), STAGE_4: "S4", UNSCORED: "?"}
    coding = ",".join(f"{label}={names[stage]}" for label, stage in sorted(known.items()))
    return [
        f"The night has no {name}, and {unscored} epochs amid its sleep have the code {' or '.join(codes)}, "
        f'which is taken as unscored. If {codes[0]} is {name}, give --codes="{coding}".'
    ]


def is_usual(stages: np.ndarray) -> bool:
    """Whether there are hours of sleep, much of it N2, and some wake. Only such a night is evidence."""
    sleep = stages[stages > W]
    return len(sleep) >= 2 * _HOUR and bool(np.mean(sleep == N2) > 0.25) and W in stages


def _doubt_times(grid: np.ndarray) -> list[str]:
    scored = grid[grid != UNSCORED]
    doubts = []
    if len(scored) * EPOCH_S > LONGEST_NIGHT_S:
        doubts.append(f"The stages cover {len(scored) / _HOUR:.0f} hours, more than a day.")
    starts = np.flatnonzero(np.diff(grid, prepend=UNSCORED - 1))
    lengths = np.diff(starts, append=len(grid))
    for stage, hours in _LONGEST_BOUT_H.items():
        longest = lengths[grid[starts] == stage].max(initial=0)
        if longest > hours * _HOUR:
            doubts.append(f"{STAGES[stage]} lasts {longest / _HOUR:.1f} hours without a break.")
            break
    if len(scored) >= 20 and len(_list_changes(grid)) > 0.7 * len(scored):
        doubts.append("The stage changes at nearly every epoch, as if each label stood for a whole bout.")
    return doubts


def _list_changes(stages: np.ndarray) -> list[tuple[int, int]]:
    at = np.flatnonzero((np.diff(stages) != 0) & (stages[:-1] != UNSCORED) & (stages[1:] != UNSCORED))
    return list(zip(stages[at].tolist(), stages[at + 1].tolist(), strict=True))
