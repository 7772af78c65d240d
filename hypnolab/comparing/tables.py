"""A comparison's tables, for the terminal, the page, Markdown and LaTeX alike."""

from collections.abc import Mapping, Sequence

from experiments.harness.reporting import (
    MISSING,
    Table,
    name_metric,
    spell_interval,
    spell_score,
    spell_spread,
)
from experiments.scoring import OVERALL
from hypnolab.comparing.footnotes import Footnotes
from hypnolab.comparing.groups import STAGE_F1, Entry, Group, Scores
from hypnolab.comparing.paired import Pair
from preprocessing.stages import STAGES

_OVERALL_NAMES = {name_metric(metric): metric for metric in OVERALL}


def score_table(group: Group) -> Table:
    entries = group.entries
    footnotes = Footnotes(entries)
    columns = {"Method": [footnotes.name(entry) for entry in entries]}
    caption = f"Scores on {group.data}. They are in percent, except kappa."
    if any(entry.seeds > 1 for entry in entries):
        columns["Seeds"] = [str(entry.seeds or MISSING) for entry in entries]
        caption += " ± is the SD over seeds."
    first_score = len(columns)
    scores = [(entry.scores, entry.sd) for entry in entries]
    columns |= _spell_columns(scores, _OVERALL_NAMES)
    if any(entry.intervals.get("accuracy") for entry in entries):
        columns["95 % interval of accuracy"] = [
            spell_interval(entry.intervals.get("accuracy")) for entry in entries
        ]
    best = _find_best(entries, scores, list(OVERALL), first_column=first_score)
    if best:
        caption += " The best is bold."
    return _from_columns(columns, caption, footnotes, best)


def validation_table(group: Group) -> Table | None:
    """The scores by which to choose among the runs of a sweep."""
    entries = [entry for entry in group.entries if entry.validation]
    if len(entries) < 2:
        return None
    entries.sort(key=lambda entry: -(entry.validation["kappa"] or 0))
    footnotes = Footnotes(entries)
    scores: list[tuple[Scores, Scores]] = [(entry.validation, {}) for entry in entries]
    columns = {"Method": [footnotes.name(entry) for entry in entries]}
    columns |= _spell_columns(scores, _OVERALL_NAMES)
    caption = (
        f"Scores on the validation subjects of the runs on {group.data}. Choose a setting by these, and "
        "report its test score."
    )
    return _from_columns(columns, caption, footnotes, _find_best(entries, scores, list(OVERALL)))


def stage_table(group: Group) -> Table | None:
    entries = [entry for entry in group.entries if any(entry.scores[key] is not None for key in STAGE_F1)]
    if not entries:
        return None
    footnotes = Footnotes(entries)
    scores = [(entry.scores, entry.sd) for entry in entries]
    columns = {"Method": [footnotes.name(entry) for entry in entries]}
    columns |= _spell_columns(scores, dict(zip(STAGES, STAGE_F1, strict=True)))
    caption = f"F1 of each stage in percent, on {group.data}."
    return _from_columns(columns, caption, footnotes, _find_best(entries, scores, STAGE_F1))


def cohort_table(group: Group) -> Table | None:
    entries = [entry for entry in group.entries if entry.trials]
    if not entries or len(entries[0].trials[0].cohorts) < 2:
        return None
    footnotes = Footnotes(entries)
    by_entry = [entry.by_cohort() for entry in entries]
    rows: list[list[str]] = []
    best = []
    for cohort in by_entry[0]:
        scores = [each[cohort] for each in by_entry]
        for row, column in _find_best(entries, scores, list(OVERALL), first_column=2):
            best.append((len(rows) + row, column))
        cells = zip(*_spell_columns(scores, _OVERALL_NAMES).values(), strict=True)
        for entry, own in zip(entries, cells, strict=True):
            rows.append([cohort if entry is entries[0] else "", footnotes.name(entry), *own])
    caption = f"Scores by cohort, on {group.data}."
    return Table(["Cohort", "Method", *_OVERALL_NAMES], rows, caption, 2, footnotes.notes, best)


def pair_table(group: Group, pairs: Sequence[Pair]) -> Table | None:
    pairs = [pair for pair in pairs if pair.data == group.data]
    if not pairs:
        return None
    entries = {entry.method: entry for entry in group.entries if entry.trials}
    footnotes = Footnotes(list(entries.values()))
    rows = []
    for pair in pairs:
        other = pair.second if pair.first == pair.reference else pair.first
        heading = footnotes.name(entries[other])
        for metric in OVERALL:
            rows.append(
                [
                    heading,
                    name_metric(metric),
                    spell_score(pair.differences[metric], metric, sign="+"),
                    spell_interval(pair.intervals[metric], metric, sign="+"),
                    f"{pair.wins[metric]} / {pair.losses[metric]}",
                    _spell_p(pair.p_values[metric]),
                    _spell_p(pair.p_holms[metric]),
                ]
            )
            heading = ""

    reference = footnotes.name(entries[pairs[0].reference])
    what = f"Each method minus {reference}"
    if pairs[0].first == pairs[0].reference:
        what = f"The lead of {reference} over each method"
    caption = (
        f"{what}, on {group.data}. Wins and losses count subjects, and p is from Wilcoxon's signed-rank test "
        "over subjects."
    )
    notes = list(footnotes.notes)
    if pairs[0].subjects < 6:
        notes.append("With fewer than 6 subjects, the test cannot reach p = 0.05.")
    columns = ["Method", "Score", "Difference", "95 % interval", "Wins / losses", "p", "p (Holm)"]
    return Table(columns, rows, caption, 2, notes)


def _spell_p(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _spell_columns(scores: Sequence[tuple[Scores, Scores]], keys: Mapping[str, str]) -> dict[str, list[str]]:
    """For each heading in `keys`, the mean ± SD of each row."""
    return {
        heading: [spell_spread(mean[key], sd.get(key), key) for mean, sd in scores]
        for heading, key in keys.items()
    }


def _find_best(
    entries: Sequence[Entry],
    scores: Sequence[tuple[Scores, Scores]],
    keys: Sequence[str],
    *,
    first_column: int = 1,
) -> list[tuple[int, int]]:
    """The cells that show the highest score of their column, among the entries that are ranked."""
    best = []
    for column, key in enumerate(keys, first_column):
        values = {}
        for row, (entry, (mean, _)) in enumerate(zip(entries, scores, strict=True)):
            value = mean[key]
            if entry.is_ranked and value is not None:
                values[row] = round(value, 3)
        if len(values) > 1:
            best += [(row, column) for row, value in values.items() if value == max(values.values())]
    return best


def _from_columns(
    columns: Mapping[str, Sequence[str]],
    caption: str,
    footnotes: Footnotes,
    best: Sequence[tuple[int, int]],
) -> Table:
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(list(columns), rows, caption, notes=footnotes.notes, best=best)
