"""A run's scores as tables, for the terminal and the report alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

from experiments.harness.reporting.differences import has_original_signals, main_differences
from experiments.harness.reporting.page import Section, Table
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import OVERALL, PER_STAGE
from preprocessing.stages import STAGES

MOST_FEATURED = 8
NAMES = {"macro_f1": "Macro F1", "f1": "F1", "one_vs_rest_accuracy": "Mean one-against-the-rest accuracy"}
MISSING = "–"


def spell_score(value: float | None, metric: str = "", *, sign: str = "") -> str:
    """Percent, except kappa."""
    if value is None:
        return MISSING
    return f"{value:{sign}.3f}" if metric == "kappa" else f"{100 * value:{sign}.1f}"


def spell_interval(bounds: Sequence[float] | None, metric: str = "", *, sign: str = "") -> str:
    return " to ".join(spell_score(bound, metric, sign=sign) for bound in bounds) if bounds else MISSING


def name_metric(metric: str) -> str:
    return NAMES.get(metric, metric.replace("_", " ").capitalize().replace(" f1", " F1"))


def featured_variants(run: Run) -> list[str]:
    """All of them or, of a large grid, those that have a saved model."""
    if len(run.variants) <= MOST_FEATURED:
        return run.variants
    return ([variant for variant in run.variants if run.model_folders(variant)] or run.variants)[
        :MOST_FEATURED
    ]


def comparison_section(run: Run, *, brief: bool = False) -> Section:
    """Ours beside the published. `brief` keeps the list of what differs to a few lines."""
    results = run.results
    shown = {variant: results["variants"][variant] for variant in featured_variants(run)}
    sources = dict.fromkeys(
        f"{published['method']} ({published['source']})"
        for scores in shown.values()
        if (published := scores["published"])
    )
    rows = [
        ["Variant", "Score", "Ours", "Published", "Difference", "95 % interval of ours"],
        *(
            [variant if place == 0 else "", *row]
            for variant, scores in shown.items()
            for place, row in enumerate(_compare(scores))
        ),
    ]
    columns, *rows = rows
    if not sources:
        columns, rows = ["Variant", "Score", "Result", "95 % interval"], [[*row[:3], row[5]] for row in rows]
    caption = f"{sum(results['epochs'].values()):,} test epochs. Scores are in percent, except kappa."
    items: list[str | list[str] | Table] = [Table(columns, rows, caption, text_columns=2)]
    if sources:
        items += [f"Published: {'; '.join(sources)}.", *_explain(run, shown, brief)]
    elif remarks := [each for each in results["differences"] if not each.startswith("No figure is")]:
        items.append(remarks)
    return Section(f"Results on {run.label}", items, in_terminal=True)


def _explain(run: Run, shown: Mapping[str, Any], brief: bool) -> list[str | list[str]]:
    differences = run.results["differences"]
    if run.results["comparable"]:
        return ["Comparable: the data, epochs, folds and settings are the paper's."]
    lead = (
        "A difference is given where the test epochs are the paper's own. What differs from the paper:"
        if any(scores.get("difference") for scores in shown.values())
        else "No difference is given, because the test epochs are not the paper's own. What differs:"
    )
    listed = main_differences(run.description, differences) if brief else differences
    return [lead, listed, *(["The report has the full list."] if listed != differences else [])]


def _compare(scores: Mapping[str, Any]) -> Iterator[list[str]]:
    published, difference = scores["published"] or {}, scores.get("difference") or {}

    def row(label: str, metric: str, pick: Callable[[Mapping[str, Any]], Any]) -> list[str]:
        return [
            label,
            spell_score(pick(scores), metric),
            spell_score(pick(published), metric),
            spell_score(pick(difference), metric, sign="+"),
            spell_interval(pick(scores["intervals"]), metric),
        ]

    own = [name for name, value in published.items() if isinstance(value, float) and name in scores]
    for metric in dict.fromkeys([*OVERALL, *own]):
        yield row(name_metric(metric), metric, methodcaller("get", metric))
    for stage in published.get("f1", ()):
        yield row(f"F1 {stage}", "f1", partial(_f1_of, stage))


def _f1_of(stage: str, scores: Mapping[str, Any]) -> Any:
    return scores.get("f1", {}).get(stage)


def fold_sections(run: Run) -> list[Section]:
    """Where the authors' accuracy in each fold is known, one fold shows whether a run is on course."""
    real = has_original_signals(run.description)
    rows = [
        [
            variant,
            str(fold["fold"]),
            ", ".join(run.description["folds"][fold["fold"]]["test"]),
            spell_score(fold["accuracy"]),
            spell_score(fold["published"]),
            spell_score(fold["accuracy"] - fold["published"] if real else None, sign="+"),
        ]
        for variant, scores in run.results["variants"].items()
        for fold in scores.get("by_fold", ())
    ]
    caption = "Accuracy in percent." + (
        "" if real else " The authors had other signals, so no difference is given."
    )
    table = Table(["Variant", "Fold", "Test subject", "Ours", "Authors", "Difference"], rows, caption, 3)
    return [Section("Fold by fold", [table], in_terminal=True)] if rows else []


def stage_table(run: Run) -> Table:
    rows = [
        [variant if place == 0 else "", name_metric(metric), *map(spell_score, scores[metric].values())]
        for variant in featured_variants(run)
        for scores in [run.results["variants"][variant]]
        for place, metric in enumerate(PER_STAGE)
    ]
    counts = ["", "Epochs", *(f"{count:,}" for count in run.results["epochs"].values())]
    return Table(["Variant", "Score", *STAGES], [counts, *rows], text_columns=2)


def subject_table(run: Run) -> Table:
    variants = featured_variants(run)
    scores = [run.results["variants"][variant]["subjects"] for variant in variants]
    rows = [
        [
            subject,
            f"{first['epochs']:,}",
            *(
                " / ".join(spell_score(each[subject][metric], metric) for metric in OVERALL)
                for each in scores
            ),
        ]
        for subject, first in scores[0].items()
    ]
    return Table(["Subject", "Epochs", *variants], rows, "Accuracy / macro F1 / kappa")
