"""What in a staged night needs a person's eye: spans of epochs, and figures that look wrong."""

from typing import NamedTuple

import numpy as np

from experiments.scoring import Caveat
from preprocessing.nights.lights import TimeInBed
from preprocessing.stages import EPOCH_S, N2, N3, REM, STAGES, W

SURE = 0.6
BRIDGED_EPOCHS = 1
FEWEST_EPOCHS = 2

_EARLY_REM_MIN = 15  # the usual bound of a sleep-onset REM period
_FIRST_NREM_MIN = 10
_SLEEP_OUT_OF_BED_MIN = 20
_LONGEST_NIGHT_H = 14
_EPOCH_MIN = EPOCH_S / 60


class SpanToReview(NamedTuple):
    first_epoch: int
    epochs: int
    confidence: float  # the mean over its epochs
    reason: str


def find_spans_to_review(
    probabilities: np.ndarray, faults: dict[str, np.ndarray], urgent: dict[str, np.ndarray]
) -> list[SpanToReview]:
    """Runs of doubtful, faulty or urgent epochs, those with the most errors to be expected first.

    `probabilities` is `[n, 5]`, all zero for an epoch without signal. `faults` and `urgent` hold bool `[n]`
    for each reason. An urgent epoch is listed even if it stands alone.
    """
    confidence = probabilities.max(axis=1)
    doubtful = (confidence > 0) & (confidence < SURE)
    flagged = np.flatnonzero(np.any([doubtful, *faults.values(), *urgent.values()], axis=0))
    gaps_before = np.cumsum(confidence == 0)[flagged]
    breaks = (np.diff(flagged) > BRIDGED_EPOCHS + 1) | (np.diff(gaps_before) > 0)

    spans = []
    for run in np.split(flagged, np.flatnonzero(breaks) + 1):
        urgent_reasons = [reason for reason, found in urgent.items() if found[run].any()]
        if len(run) < FEWEST_EPOCHS and not urgent_reasons:
            continue
        reasons = [f"EEG {fault}" for fault, found in faults.items() if found[run].any()]
        reasons += urgent_reasons
        if doubtful[run].any():
            votes = probabilities[run[doubtful[run]]].sum(axis=0)
            rivals = np.argsort(-votes)[:2]
            reasons.append(" or ".join(STAGES[stage] for stage in sorted(rivals)))
        first = int(run[0])
        stop = int(run[-1]) + 1
        mean_confidence = round(float(confidence[first:stop].mean()), 3)
        spans.append(SpanToReview(first, stop - first, mean_confidence, "; ".join(reasons)))
    return sorted(spans, key=lambda span: -span.epochs * (1 - span.confidence))


def doubt_confidence(probabilities: np.ndarray) -> list[Caveat]:
    confidence = probabilities.max(axis=1)
    unsure_share = np.mean(confidence[confidence > 0] < SURE)
    if unsure_share <= 0.5:
        return []
    text = f"The model is unsure of {unsure_share:.0%} of the epochs. Check that the channel is an EEG."
    return [Caveat("unsure", text)]


def find_early_rem(stages: np.ndarray, in_bed: TimeInBed) -> np.ndarray:
    """Bool `[n]`: REM soon after sleep onset, or before the first minutes of N2 and N3, in each nap too."""
    early = np.zeros(len(stages), bool)
    for period in in_bed.periods:
        own = stages[period.start : period.stop]
        since_onset_min = (np.arange(len(own)) - np.argmax(own > W)) * _EPOCH_MIN
        nrem_so_far_min = np.cumsum(np.isin(own, (N2, N3))) * _EPOCH_MIN
        is_early = (since_onset_min <= _EARLY_REM_MIN) | (nrem_so_far_min < _FIRST_NREM_MIN)
        early[period.start : period.stop] = (own == REM) & is_early
    return early


def doubt_early_rem(stages: np.ndarray, in_bed: TimeInBed) -> list[Caveat]:
    early = find_early_rem(stages, in_bed)
    caveats = []
    for number, period in enumerate(in_bed.periods, 1):
        own = slice(period.start, period.stop)
        if not early[own].any():
            continue
        first = int(np.argmax(early[own]))
        latency_min = (first - int(np.argmax(stages[own] > W))) * _EPOCH_MIN
        when = f"{latency_min:g} min after sleep onset"
        if len(in_bed.periods) > 1:
            when += f" in nap {number}"
        if latency_min > _EARLY_REM_MIN:
            when += f", before the first {_FIRST_NREM_MIN} min of N2 or N3"
        text = (
            f"REM is staged {when}. Such early REM may be true sleep-onset REM, but models also mistake "
            f"quiet wake and N1 for REM. Review it, from epoch {period.start + first} on, before trusting "
            "the latencies."
        )
        caveats.append(Caveat("early-rem", text))
    return caveats


def doubt_time_in_bed(stages: np.ndarray, in_bed: TimeInBed) -> list[Caveat]:
    """Where the time in bed does not look like the night."""
    remedy = "--lights-off and --lights-on set the time in bed."
    asleep = stages > W
    outside_min = (asleep.sum() - asleep[in_bed.epochs].sum()) * _EPOCH_MIN
    hours = len(in_bed.epochs) * _EPOCH_MIN / 60
    texts = list(in_bed.warnings)
    if outside_min > _SLEEP_OUT_OF_BED_MIN:
        texts.append(
            f"{outside_min:g} min of sleep lie outside the time in bed, and are in no statistic. {remedy}"
        )
    elif hours > _LONGEST_NIGHT_H:
        texts.append(
            f"The statistics take {hours:.1f} h as time in bed, skewing latency and efficiency. {remedy}"
        )
    return [Caveat("time-in-bed", text) for text in texts]
