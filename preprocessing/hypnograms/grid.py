"""From a file's marks to stages on an unbroken 30 s grid."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from preprocessing.hypnograms.cells import move_clock
from preprocessing.hypnograms.labels import STAGE_4, Switch, find_lights, list_switches, parse_lights
from preprocessing.hypnograms.plausibility import doubt_missing_stages, find_doubts
from preprocessing.hypnograms.scoring import (
    DAY_S,
    MAX_DAYS,
    MAX_MARKS,
    Hypnogram,
    Mark,
    RowProbabilities,
    Scoring,
    Unreadable,
    quote,
)
from preprocessing.stages import EPOCH_S, N3, STAGES, UNSCORED

_JITTER_S = 1.01  # clock times are often rounded to the second
_LONGEST_EPOCH_S = 120
_IF_SAMPLES = "If they count samples and each row is one epoch, give --times none."


def build_hypnogram(scoring: Scoring, meanings: dict[str, int]) -> Hypnogram:
    """Give each epoch the stage that covers most of it. `meanings` says which texts are stages."""
    if len(scoring.marks) > MAX_MARKS:
        raise Unreadable(
            f"has more than {MAX_MARKS:,} labels and events, the limit. Export the stages alone."
        )
    marks = sorted(set(scoring.marks))
    scored = [mark for mark in marks if meanings.get(mark.text, UNSCORED) != UNSCORED]
    if not scored:
        raise Unreadable(_explain_no_stages(scoring))
    _check_span(scoring, scored)
    epoch_s, held = _find_epoch_length(scoring, scored)
    timed = _has_durations(scored, epoch_s)
    blanks, strangers = _find_unscored_marks(marks, scored, meanings, epoch_s, held=held)
    used = sorted(scored + blanks + strangers)
    onsets = np.array([mark.onset_s for mark in used])
    if held:
        ends = _hold_until_next(scoring, onsets, epoch_s)
    else:
        ends = onsets + [mark.duration_s if timed and mark.duration_s else epoch_s for mark in used]
    if not held and not scoring.counts_epochs:
        step = "as long as the file says" if timed else f"{epoch_s:g} s, the step between the file's times"
        scoring.notes.append(f"Each label lasts {step}.")
    stages = np.array([meanings.get(mark.text, UNSCORED) for mark in used])
    origin_s = float(_find_origin(scoring, onsets[stages != UNSCORED], onsets[0], epoch_s))
    if ends.max() - origin_s > MAX_DAYS * DAY_S:
        raise Unreadable(_explain_span(scoring, ends.max() - origin_s))
    grid = _paint(scoring, onsets - origin_s, ends - origin_s, stages)
    _report_strangers(scoring, strangers, len(used))
    probabilities = None
    if scoring.row_probabilities is not None:
        probabilities = _average_probabilities(scoring.row_probabilities, origin_s, len(grid), epoch_s)
    hypnogram = describe_grid(scoring, grid, meanings, origin_s=origin_s, probabilities=probabilities)
    switches = list_switches((mark.onset_s, mark.text) for mark in marks) or _read_lit_epochs(used, meanings)
    return _add_lights(hypnogram, switches, zero_s=origin_s - hypnogram.onset_s, end_s=marks[-1].onset_s)


def describe_grid(
    scoring: Scoring,
    grid: np.ndarray,
    meanings: dict[str, int],
    *,
    origin_s: float,
    probabilities: np.ndarray | None,
) -> Hypnogram:
    """The hypnogram of stages on the 30 s grid, the first at `origin_s`. Stage 4 is still STAGE_4."""
    zero_s = origin_s if scoring.clock_only else 0.0
    start_time = scoring.start_time
    start_date = scoring.start_date
    if zero_s and start_time is not None:
        start_time, start_date = move_clock(start_time, start_date, zero_s)
    change = scoring.clock_change
    if change is not None:
        change = change._replace(onset_s=change.onset_s - zero_s)
    stages = np.where(grid == STAGE_4, N3, grid).astype(np.int8)
    doubts = []
    if not scoring.source.is_predicted and scoring.classes == len(STAGES):
        doubts = find_doubts(grid)
    if scoring.assumed_coding or (scoring.source.is_predicted and scoring.source.options.codes is None):
        doubts += doubt_missing_stages(stages, meanings)
    return Hypnogram(
        stages=stages,
        stage_4=grid == STAGE_4,
        format=scoring.format,
        probabilities=probabilities,
        classes=scoring.classes,
        meanings=meanings,
        timing=scoring.timing,
        first_epoch=scoring.first_epoch,
        onset_s=round(origin_s - zero_s, 6),
        start_time=start_time,
        start_date=start_date,
        clock_change=change,
        is_in_utc=scoring.is_in_utc,
        is_epoch_length_assumed=not scoring.epoch_length_source,
        notes=tuple(scoring.notes),
        warnings=(*scoring.warnings, *doubts),
    )


def _add_lights(
    hypnogram: Hypnogram, switches: tuple[Switch, ...], *, zero_s: float, end_s: float
) -> Hypnogram:
    switches = tuple(Switch(round(switch.onset_s - zero_s, 6), switch.state) for switch in switches)
    off_s, on_s = find_lights(switches, end_s=end_s - zero_s)
    return replace(hypnogram, switches=switches, lights_off_s=off_s, lights_on_s=on_s)


def _average_probabilities(
    rows: RowProbabilities, origin_s: float, epochs: int, epoch_s: float
) -> np.ndarray:
    """Each epoch's mean of the rows that cover it, weighted by the seconds that they cover."""
    order = np.argsort(rows.onsets_s, kind="stable")
    onsets = rows.onsets_s[order] - origin_s
    durations = np.where(rows.durations_s[order] > 1, rows.durations_s[order], epoch_s)
    ends = np.minimum(onsets + durations, np.append(onsets[1:], np.inf))
    areas = rows.probabilities[order] * (ends - onsets)[:, None]
    edges = np.arange(epochs + 1) * float(EPOCH_S)
    sums = np.column_stack([_sum_between(onsets, ends, area, edges) for area in areas.T])
    sums = np.maximum(sums, 0).round(9)
    return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-6)


def _read_lit_epochs(marks: list[Mark], meanings: dict[str, int]) -> tuple[Switch, ...]:
    """Luna gives the label L to the epochs in which the lights are on."""
    lit_labels = {text for text, stage in meanings.items() if stage == UNSCORED and text.upper() == "L"}
    switches = []
    was_lit = False
    for mark in marks:
        is_lit = mark.text in lit_labels
        if is_lit != was_lit:
            switches.append(Switch(mark.onset_s, "on" if is_lit else "off"))
        was_lit = is_lit
    return tuple(switches)


def _check_span(scoring: Scoring, scored: list[Mark]) -> None:
    negative = next((mark for mark in scored if mark.duration_s < 0), None)
    if negative:
        raise Unreadable(f"has a stage at {negative.onset_s:g} s that ends before it starts. Correct it.")
    span_s = max(mark.onset_s + mark.duration_s for mark in scored) - min(scored[0].onset_s, 0)
    if not span_s <= MAX_DAYS * DAY_S or scored[0].onset_s < -DAY_S:
        raise Unreadable(_explain_span(scoring, span_s))


def _explain_span(scoring: Scoring, span_s: float) -> str:
    remedy = f'Correct the times, or name their unit in the header, as in "onset (ms)". {_IF_SAMPLES}'
    if scoring.counts_epochs:
        remedy = "If a label stands for a shorter time, give its seconds with --epoch-length."
    return f"has stages that span {span_s / DAY_S:,.0f} days; the limit is {MAX_DAYS}. {remedy}"


def _explain_no_stages(scoring: Scoring) -> str:
    repeated = [text for text, count in Counter(m.text for m in scoring.marks).most_common(5) if count > 2]
    found = f" Its commonest labels are {', '.join(map(quote, repeated))}." if repeated else ""
    return f'holds no sleep stages.{found} Give the scoring, or explain its labels: --codes "LABEL=N2,…".'


def _has_durations(scored: list[Mark], epoch_s: float) -> bool:
    """Some programs give a stage marker a token duration, such as one sample or one second."""
    return max(mark.duration_s for mark in scored) > min(1, epoch_s / 2)


def _find_epoch_length(scoring: Scoring, scored: list[Mark]) -> tuple[float, bool]:
    """The file's own epoch length, and whether each stage holds until the next one."""
    given = scoring.epoch_length_s
    if scoring.changes_only:
        return given or EPOCH_S, True
    if scoring.counts_epochs and given and all(m.duration_s and not m.duration_s % given for m in scored):
        return given, False
    steps = np.diff([mark.onset_s for mark in scored])
    repeats = np.array([a.text == b.text for a, b in pairwise(scored)])[steps > 0]
    steps = steps[steps > 0]
    if _has_durations(scored, EPOCH_S):
        usual = _find_usual_duration(scored, steps, has_repeats=bool(repeats.any()))
    elif len(steps):
        usual = round(float(np.sort(steps)[(len(steps) - 1) // 2]), 3)
        if abs(usual - EPOCH_S) <= _JITTER_S:
            usual = EPOCH_S
        even_share = np.mean(np.abs(steps - usual) <= min(_JITTER_S, usual / 10))
        is_uneven = even_share < (0.8 if len(steps) > 9 else 0.5)
        may_list_changes = repeats.mean() < 0.2
        if scoring.source.is_predicted:  # a poor model seldom repeats a stage
            may_list_changes = not repeats.any()
        if may_list_changes and (is_uneven or usual > (given or EPOCH_S)):
            return given or EPOCH_S, True
    else:
        usual = None
    if usual is None:
        return given or EPOCH_S, False
    if not 1 <= usual <= _LONGEST_EPOCH_S and usual != given:
        raise Unreadable(
            f"has labels {usual:g} s apart, which is no epoch length. Name the unit of its times in the "
            f'header, as in "onset (ms)" or "time (min)", or give them in seconds. {_IF_SAMPLES}'
        )
    if given and usual > given and not usual % given:
        return given, False
    if given and abs(given - usual) > 0.1:
        raise Unreadable(
            f"has epochs of {usual:g} s by its own times, but {given:g} s by "
            f"{scoring.epoch_length_source or 'default'}. Leave that out, or correct the times."
        )
    return usual, False


def _find_usual_duration(scored: list[Mark], steps: np.ndarray, *, has_repeats: bool) -> float | None:
    """That of an epoch, if the marks are epochs; None if they are bouts."""
    lengths = Counter(round(mark.duration_s, 1) for mark in scored if mark.duration_s)
    usual, count = lengths.most_common(1)[0]
    are_epochs = count > 0.8 * len(scored) and has_repeats
    durations = np.array([mark.duration_s for mark in scored])
    span_s = scored[-1].onset_s + durations[-1] - scored[0].onset_s
    are_short = np.median(durations) < EPOCH_S - _JITTER_S and durations.all()
    if not are_epochs and are_short and durations.sum() < span_s / 2:
        raise Unreadable("lists short events, not a stage for each epoch. Export the sleep stages too.")
    if len(steps) > 1 and not 0.1 < np.median(steps) / np.median(list(lengths.elements())) < 10:
        raise Unreadable(
            f"has stages that last {usual:g} s but start {np.median(steps):g} s apart. "
            'Name the unit of both columns in the header, as in "onset (ms)" or "duration (min)".'
        )
    return usual if are_epochs else None


def _on_grid(seconds: np.ndarray, epoch_s: float) -> np.ndarray:
    return np.abs((seconds + epoch_s / 2) % epoch_s - epoch_s / 2) <= min(_JITTER_S, epoch_s / 10)


def _find_unscored_marks(
    marks: list[Mark], scored: list[Mark], meanings: dict[str, int], epoch_s: float, *, held: bool
) -> tuple[list[Mark], list[Mark]]:
    """Marks that stand in place of a stage: known ones such as `?`, and labels that we do not know.

    A movement or an arousal *during* a stage is neither: it is an event, and the stage stands.
    """
    starts = np.array([mark.onset_s for mark in scored])
    reach = np.maximum.accumulate(starts + [mark.duration_s or epoch_s for mark in scored])
    others = [mark for mark in marks if meanings.get(mark.text, UNSCORED) == UNSCORED]
    onsets, durations = np.array([mark[:2] for mark in others]).reshape(-1, 2).T
    before = np.searchsorted(starts, onsets + epoch_s / 10) - 1
    free = (before < 0) | (onsets > reach[before] - epoch_s / 10)
    fits = free & _on_grid(onsets - starts[np.maximum(before, 0)], epoch_s) & _on_grid(durations, epoch_s)
    by_text = defaultdict(list)
    for mark, fit in zip(others, fits & (durations >= 0), strict=True):
        by_text[mark.text].append(mark if fit else None)
    blanks = []
    strangers = []
    for text, found in by_text.items():
        fitting = [mark for mark in found if mark]
        if text in meanings:
            blanks += fitting
        elif len(fitting) == len(found) and not parse_lights(text):
            onset_s, duration_s, _ = fitting[0]
            among_stages = starts[0] - duration_s <= onset_s < reach[-1] + (duration_s > 0)
            if len(found) > 1 or (among_stages and (duration_s or not held)):
                strangers += fitting
    return blanks, strangers


def _hold_until_next(scoring: Scoring, onsets: np.ndarray, epoch_s: float) -> np.ndarray:
    last = onsets[-1] + epoch_s
    until = "one epoch"
    if scoring.end_s is not None and scoring.end_s > last:
        last = scoring.end_s
        until = "until the recording ends"
    scoring.notes.append(
        f"Only changes of stage are marked: each lasts until the next, and the last {until}."
    )
    distinct = np.unique(onsets)
    return np.append(distinct, last)[np.searchsorted(distinct, onsets) + 1]


def _find_origin(scoring: Scoring, scored_onsets: np.ndarray, first_s: float, epoch_s: float) -> float:
    """The start of the first epoch, on the grid that most stages keep to."""
    if epoch_s != EPOCH_S:
        scoring.notes.append(
            f"Scored in epochs of {epoch_s:g} s; each of {EPOCH_S} s takes the stage that fills most of it."
        )
        return first_s
    phases = np.round(scored_onsets % EPOCH_S) % EPOCH_S
    anchor = scored_onsets[np.argmax(phases == Counter(phases).most_common(1)[0][0])]
    strays = np.count_nonzero(~_on_grid(scored_onsets[1:] - anchor, EPOCH_S))
    if strays:
        scoring.warnings.append(
            f"{strays} of {len(scored_onsets)} stages start off the {EPOCH_S} s grid; "
            "each epoch takes the stage that covers most of it."
        )
    origin = anchor + EPOCH_S * round((first_s - anchor) / EPOCH_S)
    if origin < -_JITTER_S and first_s >= 0:
        origin += EPOCH_S
    return origin


def _paint(scoring: Scoring, onsets: np.ndarray, ends: np.ndarray, stages: np.ndarray) -> np.ndarray:
    epochs = int(ends.max() / EPOCH_S + 0.5)
    if epochs < 1:
        raise Unreadable(
            f"scores {ends.max():g} s, less than an epoch. Is it complete, with times in seconds?"
        )
    edges = np.arange(epochs + 1) * float(EPOCH_S)
    cover = np.array([_cover(onsets[stages == s], ends[stages == s], edges) for s in range(STAGE_4 + 1)])
    scored = _cover(onsets[stages != UNSCORED], ends[stages != UNSCORED], edges)
    grid = np.where(scored >= EPOCH_S / 2, cover.argmax(axis=0), UNSCORED)
    torn = (cover.sum(axis=0) - scored >= EPOCH_S / 2) & (np.ptp(np.sort(cover, axis=0)[-2:], axis=0) < 1)
    if torn.any():
        where = (
            f"{torn.sum()} of {epochs} epochs, the first {edges[torn.argmax()]:g} s after the scoring's start"
        )
        if torn.sum() > max(2, epochs / 20):
            raise Unreadable(
                f"gives two different stages to {where}. Keep one scorer and one night in a file, and "
                "check that its times have their seconds."
            )
        scoring.warnings.append(f"Two different stages are given to {where}. They are left unscored.")
        grid[torn] = UNSCORED
    holes = np.count_nonzero(_cover(onsets, ends, edges) < EPOCH_S / 2)
    if holes and not scoring.source.is_predicted:  # those of predictions are counted where they are scored
        scoring.warnings.append(f"The file has no label for {holes} of {epochs} epochs. They stay unscored.")
    return grid


def _cover(onsets: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Seconds of each epoch that lie in any of the intervals, which are sorted by onset."""
    if not len(onsets):
        return np.zeros(len(edges) - 1)
    ends = np.maximum.accumulate(ends)
    onsets = np.maximum(onsets, np.append(-np.inf, ends[:-1]))
    return _sum_between(onsets, ends, ends - onsets, edges).round(3)


def _sum_between(onsets: np.ndarray, ends: np.ndarray, amounts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much lies between each two edges, if each amount is spread over its interval. None overlap."""
    totals = np.cumsum(amounts)
    knots = np.column_stack([onsets, ends]).ravel()
    running = np.column_stack([totals - amounts, totals]).ravel()
    return np.diff(np.interp(edges, knots, running))


def _report_strangers(scoring: Scoring, strangers: list[Mark], labels: int) -> None:
    if not strangers:
        return
    names = [text for text, _ in Counter(mark.text for mark in strangers).most_common(5)]
    found = f"{len(strangers)} labels that are not known stages ({', '.join(map(quote, names))})"
    remedy = 'Say what they mean, as in --codes "LABEL=N2" or "LABEL=?".'
    if len(strangers) > max(2, labels / 20):
        raise Unreadable(f"has {found} where stages should be. {remedy}")
    scoring.warnings.append(f"The file has {found}; their epochs stay unscored. {remedy}")
