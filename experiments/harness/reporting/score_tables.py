"""A run's scores as tables, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.harness.reporting.differences import UNPUBLISHED, has_original_signals, main_differences
from experiments.harness.reporting.page import Item, Section, Table
from experiments.harness.reporting.spelling import name_metric, spell_interval, spell_score
from experiments.harness.reporting.stored_run import list_cohorts
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import FEWEST_SUBJECTS, OVERALL, PER_STAGE
from preprocessing.stages import STAGES

MOST_FEATURED = 8
_CLASSES = {"4": "W, light, deep, REM", "3": "W, NREM, REM", "2": "W, sleep"}


def featured_variants(run: Run) -> list[str]:
    """All of them or, of a large grid, those that have a saved model."""
    if len(run.variants) <= MOST_FEATURED:
        return run.variants
    saved = [variant for variant in run.variants if run.model_folders(variant)]
    return (saved or run.variants)[:MOST_FEATURED]


def featured_scores(run: Run) -> dict[str, Any]:
    return {variant: run.results["variants"][variant] for variant in featured_variants(run)}


def list_caveats(run: Run) -> list[str]:
    return [caveat["text"] for caveat in run.results["caveats"]]


def comparison_section(run: Run, *, brief: bool = False) -> Section:
    """Ours beside the published. `brief` is for the terminal: it adds the caveats, and shortens the rest."""
    shown = featured_scores(run)
    published = [scores["published"] for scores in shown.values() if scores["published"]]
    columns = ["Variant", "Score", "Ours", "Published", "Difference", "95 % interval of ours"]
    rows = [row for variant, scores in shown.items() for row in _headed(variant, list(_compare(scores)))]
    if not published:
        columns = ["Variant", "Score", "Result", "95 % interval"]
        rows = [[*row[:3], row[5]] for row in rows]
    caption = f"{sum(run.results['epochs'].values()):,} test epochs. Scores are in percent, except kappa."
    notes = [f"Caveat: {text}" for text in list_caveats(run)] if brief else []

    items: list[Item] = [Table(columns, rows, caption, text_columns=2, notes=notes)]
    if published:
        sources = dict.fromkeys(f"{each['method']} ({each['source']})" for each in published)
        items.append(f"Published: {'; '.join(sources)}.")
        items += _explain(run, shown, brief)
    else:
        remarks = [each for each in run.results["differences"] if not each.startswith(UNPUBLISHED)]
        remarks = [each for each in remarks if each not in list_caveats(run)]
        if remarks:
            items.append(remarks)
    return Section(f"Results on {run.label}", items, in_terminal=True)


def _explain(run: Run, shown: Mapping[str, Any], brief: bool) -> list[Item]:
    if run.results["comparable"]:
        return ["Comparable: the code, data, epochs, folds and settings are the paper's."]
    lead = "No difference is given, because the data or the test epochs are not the paper's. What differs:"
    if any(scores.get("difference") for scores in shown.values()):
        lead = "A difference is given where the test epochs are the paper's own. What differs from the paper:"
    differences = run.results["differences"]
    main = main_differences(run.description, differences)
    if brief and main != differences:
        return [lead, main, "The report has the full list."]
    return [lead, differences]


def _compare(scores: Mapping[str, Any]) -> Iterator[list[str]]:
    """A row for each overall score, and for whatever else the paper gives."""
    published = scores["published"] or {}
    sources = (scores, published, scores.get("difference") or {}, scores["intervals"])
    papers_own = [name for name, value in published.items() if isinstance(value, float) and name in scores]
    for metric in dict.fromkeys([*OVERALL, *papers_own]):
        yield _score_row(name_metric(metric), metric, *(source.get(metric) for source in sources))
    for stage in published.get("f1", ()):
        yield _score_row(f"F1 {stage}", "f1", *(source.get("f1", {}).get(stage) for source in sources))


def _score_row(label: str, metric: str, *values: Any) -> list[str]:
    ours, published, difference, interval = values
    return [
        label,
        spell_score(ours, metric),
        spell_score(published, metric),
        spell_score(difference, metric, sign="+"),
        spell_interval(interval, metric),
    ]


def fold_sections(run: Run) -> list[Section]:
    """Where the authors' accuracy in each fold is known, one fold shows whether a run is on course."""
    is_real = has_original_signals(run.description)
    rows = []
    for variant, scores in run.results["variants"].items():
        for fold in scores.get("by_fold", ()):
            difference = fold["accuracy"] - fold["published"] if is_real else None
            rows.append(
                [
                    variant,
                    str(fold["fold"]),
                    ", ".join(run.description["folds"][fold["fold"]]["test"]),
                    spell_score(fold["accuracy"]),
                    spell_score(fold["published"]),
                    spell_score(difference, sign="+"),
                ]
            )
    if not rows:
        return []
    caption = "Accuracy in percent."
    if not is_real:
        caption += " The authors had other signals, so no difference is given."
    table = Table(["Variant", "Fold", "Test subject", "Ours", "Authors", "Difference"], rows, caption, 3)
    return [Section("Fold by fold", [table], in_terminal=True)]


def cohort_tables(run: Run) -> list[Table]:
    """Nothing for a single cohort, whose scores are the run's."""
    cohorts = list_cohorts(run.description)
    if len(cohorts) == 1:
        return []
    groups = {}
    for variant, scores in featured_scores(run).items():
        for name, group in scores["cohorts"].items():
            groups[variant, f"{name} ({cohorts[name]['origin']} data)"] = group
    return [_group_table("Cohort", groups)]


def subgroup_tables(run: Run) -> list[Table]:
    by_column: dict[str, dict[tuple[str, str], Any]] = {}
    for variant, scores in featured_scores(run).items():
        for column, groups in scores["subgroups"].items():
            by_column.setdefault(column, {}).update({(variant, name): each for name, each in groups.items()})
    return [_group_table(column, groups) for column, groups in by_column.items()]


def _group_table(column: str, groups: Mapping[tuple[str, str], Any]) -> Table:
    """`groups` holds scores by variant and group."""
    rows = []
    for (variant, name), group in groups.items():
        interval = spell_interval(group["intervals"]["kappa"], "kappa")
        if group["too_small"]:
            interval = "too small to judge"
        counts = [f"{group[count]:,}" for count in ("subjects", "nights")]
        rows.append([variant, name, *counts, *_overall_cells(group), interval])
    notes = []
    if any(group["too_small"] for group in groups.values()):
        notes.append(f"A group of fewer than {FEWEST_SUBJECTS} subjects is too small to judge.")
    columns = ["Variant", column, "Subjects", "Nights", *map(name_metric, OVERALL), "95 % interval of kappa"]
    return Table(columns, rows, text_columns=2, notes=notes)


def class_table(run: Run) -> Table:
    rows = []
    for variant, scores in featured_scores(run).items():
        own = []
        for count, merged in scores["fewer_classes"].items():
            recalls = " / ".join(map(spell_score, merged["recall"].values()))
            own.append([_CLASSES[count], *_overall_cells(merged), recalls])
        rows += _headed(variant, own)
    columns = ["Variant", "Classes", *map(name_metric, OVERALL), "Recall of each class"]
    return Table(columns, rows, "Light sleep is N1 and N2, and deep sleep is N3.", text_columns=2)


def stage_table(run: Run) -> Table:
    rows = [["", "Epochs", *(f"{count:,}" for count in run.results["epochs"].values())]]
    for variant, scores in featured_scores(run).items():
        own = [[name_metric(metric), *map(spell_score, scores[metric].values())] for metric in PER_STAGE]
        rows += _headed(variant, own)
    return Table(["Variant", "Score", *STAGES], rows, text_columns=2)


def subject_table(run: Run) -> Table:
    by_variant = [scores["subjects"] for scores in featured_scores(run).values()]
    rows = []
    for subject, first in by_variant[0].items():
        cells = [" / ".join(_overall_cells(subjects[subject])) for subjects in by_variant]
        rows.append([subject, f"{first['epochs']:,}", *cells])
    return Table(["Subject", "Epochs", *featured_variants(run)], rows, "Accuracy / macro F1 / kappa")


def _overall_cells(scores: Mapping[str, Any]) -> list[str]:
    return [spell_score(scores[metric], metric) for metric in OVERALL]


def _headed(heading: str, rows: Sequence[list[str]]) -> list[list[str]]:
    """The rows with a further first column, which holds the heading once."""
    return [[heading, *rows[0]], *(["", *row] for row in rows[1:])]
