"""The figures of `agree` as sections, for the terminal and for the page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.harness.reporting import (
    MISSING,
    Item,
    Picture,
    Section,
    Table,
    plot_statistics,
    plots,
    spell_error,
    spell_interval,
    spell_number,
    spell_score,
    spell_spread,
    statistics_table,
)
from experiments.scoring import CLASSES, SCORES, merge_stages
from hypnolab.agreeing.figures import ALL_SCORERS, Tallies, Tally
from hypnolab.agreeing.panel import Night, Panel
from preprocessing.stages import EPOCH_S, UNSCORED

MOST_PRINTED_PAIRS = 10  # more are shown as a matrix
MOST_DRAWN_RATERS = 12
MOST_PLOTTED_STATISTICS = 4
Results = Mapping[str, Any]


def main_sections(results: Results, *, with_caveats: bool) -> list[Section]:
    """The answer. In the terminal the caveats stand with it, and on the page above it."""
    pairs = [_pair_table(results["pairs"])]
    if len(results["pairs"]) > MOST_PRINTED_PAIRS:
        pairs = [_kappa_matrix(results)]
    sections = [Section("Against the consensus", _consensus_tables(results)[:1]), Section("Pairs", pairs)]
    if with_caveats and results["caveats"]:
        sections.append(Section("Caveats", [[caveat["text"] for caveat in results["caveats"]]]))
    return sections


def page_sections(results: Results, panel: Panel, tallies: Tallies) -> list[Section]:
    every_pair = [_pair_table(results["pairs"])] if len(results["pairs"]) > MOST_PRINTED_PAIRS else []
    return [
        *main_sections(results, with_caveats=False),
        Section("Where they part", [_confusion_table(results), *_plot_nights(results, panel, tallies)]),
        Section("Stages against the consensus", _consensus_tables(results)[1:], folded=True),
        Section("Confusion matrices", _matrix_tables(results), folded=True),
        *_statistic_sections(results, panel, tallies),
        Section("Every pair", every_pair, folded=True),
        Section("Nights", [_night_table(results)], folded=True),
        Section("How the files were read", [results["notes"]] if results["notes"] else [], folded=True),
    ]


def _consensus_tables(results: Results) -> list[Table]:
    """The overall scores, and the F1 of each stage."""
    scores = results.get("consensus")
    if not scores:
        return []
    names = {name: name for name in results["scorers"]} | {ALL_SCORERS: "All scorers"}
    names |= {name: name for name in results["models"]}
    shown = {label: scores[name] for name, label in names.items() if name in scores}

    rows = []
    for name, label in names.items():
        if name in scores:
            own = scores[name]
            kind = "model" if name in results["models"] else "scorer"
            cells = [spell_spread(own[metric], own["sd"][metric], metric) for metric in SCORES]
            rows.append([label, kind, str(len(own["stage_f1"])), f"{own['nights']:,}", *cells])
    caption = (
        "Mean ± SD over nights, in percent except kappa. Each scorer is judged by all the others, and each "
        "model by all but the night's worst scorer (Guillot et al. 2020). F1 weights each stage by its size."
    )
    overall = Table(["Name", "Kind", "Classes", "Nights", "F1", "Accuracy", "Kappa"], rows, caption, 2)

    stages = list(dict.fromkeys(stage for own in shown.values() for stage in own["stage_f1"]))
    rows = [
        [label, *(spell_score(own["stage_f1"].get(each)) for each in stages)] for label, own in shown.items()
    ]
    caption = "F1 in percent, as the mean over nights. A night without the stage counts as 0."
    return [overall, Table(["Name", *stages], rows, caption)]


def _pair_table(pairs: Sequence[Results]) -> Table:
    rows = [
        [
            pair["first"],
            pair["second"],
            str(len(pair["classes"])),
            f"{pair['epochs']:,}",
            f"{100 * pair['accuracy']:.2f}",
            spell_score(pair["kappa"], "kappa"),
            spell_interval(pair["intervals"]["kappa"], "kappa"),
            spell_error(pair["statistics"]["total_sleep_time_min"]),
        ]
        for pair in pairs
    ]
    columns = ["First", "Second", "Classes", "Epochs", "Accuracy (%)", "Kappa", "95 % interval"]
    caption = (
        "Pooled over the epochs that both have staged. Total sleep time is the second's minus the first's: "
        "the bias, with its limits of agreement."
    )
    return Table([*columns, "Total sleep time (min)"], rows, caption, text_columns=2)


def _kappa_matrix(results: Results) -> Table:
    raters = [*results["scorers"], *results["models"]]
    kappas = {(pair["first"], pair["second"]): pair["kappa"] for pair in results["pairs"]}
    rows = []
    for place, second in enumerate(raters):
        cells = [spell_score(kappas.get((first, second)), "kappa") for first in raters[:place]]
        rows.append([f"{place + 1}  {second}", *cells, *[""] * (len(raters) - 1 - place)])
    caption = "Kappa of each pair, pooled over the epochs that both have staged. The columns number the rows."
    return Table(["Name", *map(str, range(1, len(raters)))], rows, caption)


def _confusion_table(results: Results) -> Table:
    """Which two stages are taken for one another, among the scorers and between scorers and models."""
    counts: dict[str, Counter[str]] = {"Among scorers": Counter(), "Models against scorers": Counter()}
    for pair in results["pairs"]:
        if pair["first"] in results["models"]:
            continue
        counter = counts["Models against scorers" if pair["second"] in results["models"] else "Among scorers"]
        confusion = np.array(pair["confusion"])
        for row, column in zip(*np.triu_indices(len(confusion), k=1), strict=True):
            stages = f"{pair['classes'][row]} or {pair['classes'][column]}"
            counter[stages] += int(confusion[row, column] + confusion[column, row])
    counts = {heading: counter for heading, counter in counts.items() if counter.total()}

    commonest = sum(counts.values(), Counter[str]()).most_common(6)
    rows = []
    for stages, _ in commonest:
        shares = [
            spell_score(each[stages] / each.total()) if stages in each else MISSING
            for each in counts.values()
        ]
        rows.append([stages, *shares])
    return Table(["Stages", *counts], rows, "The commonest disagreements, in percent of all disagreements.")


def _matrix_tables(results: Results) -> list[Table]:
    """Each model against a single scorer, or two scorers against each other."""
    if len(results["scorers"]) > 2:
        return []
    tables = []
    for pair in results["pairs"]:
        if pair["first"] not in results["scorers"]:
            continue
        rows = []
        for name, counts, shares in zip(
            pair["classes"], pair["confusion"], pair["confusion_percent"], strict=True
        ):
            cells = [
                f"{spell_number(share)} ({count:,})" for share, count in zip(shares, counts, strict=True)
            ]
            rows.append(
                [name, *cells, spell_score(pair["recall"][name]), spell_score(pair["specificity"][name])]
            )
        caption = f"{pair['first']} in rows and {pair['second']} in columns: percent of the row, and epochs."
        tables.append(Table(["Stage", *pair["classes"], "Sensitivity", "Specificity"], rows, caption))
    return tables


def _plot_nights(results: Results, panel: Panel, tallies: Tallies) -> list[Picture]:
    """The worst night and the middle one, so that nothing is picked for its looks."""
    ranked = _rank_nights(results)
    nights = {night.name: night for night in panel.nights}
    shown = {ranked[len(ranked) // 2]["night"]: "the median", ranked[0]["night"]: "the lowest"}
    pictures = []
    for name, rank in shown.items():
        night = nights[name]
        if name in tallies.hypnograms:
            reference = ("The consensus", tallies.hypnograms[name].stages, panel.scorer_classes)
            raters = list(night.stages)
        else:
            first, *raters = night.stages
            reference = (first, night.stages[first], panel.classes[first])
        caption = (
            f"{name}, with {rank} agreement of {len(ranked):,} nights." if len(ranked) > 1 else f"{name}."
        )
        caption += " Orange marks the epochs that differ from the top row."
        figure = _draw_night(night, reference, raters[:MOST_DRAWN_RATERS], panel.classes)
        pictures.append(Picture.of(figure, caption))
    return pictures


def _draw_night(
    night: Night, reference: tuple[str, np.ndarray, int], raters: Sequence[str], classes: Mapping[str, int]
) -> Any:
    """`reference` is the top row: its title, its stages and its number of classes."""
    _, expected, expected_classes = reference
    rows = [reference, *((rater, night.stages[rater], classes[rater]) for rater in raters)]
    figure, grid = plots.new_figure(len(rows), size=(plots.PAGE_WIDTH, 0.6 + 0.95 * len(rows)), sharex=True)
    plots.fix_margins(figure, left=0.6, between=(0, 0.35))
    index = np.arange(len(expected))
    for axes, (title, stages, count) in zip(grid.flat, rows, strict=True):
        names = {code: name for name, code in CLASSES[count].items()}
        plots.draw_hypnogram(axes, index, merge_stages(stages, count), names=names)
        shared = min(count, expected_classes)
        differs = merge_stages(stages, shared) != merge_stages(expected, shared)
        differs &= (stages != UNSCORED) & (expected != UNSCORED)
        spans = [(epoch * EPOCH_S / 3600, EPOCH_S / 3600) for epoch in index[differs]]
        axes.broken_barh(spans, (-0.4, len(names)), color="#f6cd8f", linewidth=0)
        axes.set_title(title, loc="left", fontsize=9, pad=2, y=1, parse_math=False)
        axes.tick_params(labelsize=7.5)
    grid[-1, 0].set_xlabel("Hours from the first epoch")
    return figure


def _statistic_sections(results: Results, panel: Panel, tallies: Tallies) -> list[Section]:
    """Each rater against the consensus or, without one, against the scorer."""
    comparisons: list[tuple[str, str, Results, Tally]] = []
    for rater in [*panel.models, *panel.scorers]:
        if rater in results.get("consensus", ()):
            statistics = results["consensus"][rater]["statistics"]
            comparisons.append((rater, "the consensus", statistics, tallies.against_consensus[rater]))
    if not comparisons:
        for pair in results["pairs"]:
            if pair["first"] in panel.scorers:
                tally = tallies.pairs[pair["first"], pair["second"]]
                comparisons.append((pair["second"], pair["first"], pair["statistics"], tally))

    sections = []
    for place, (rater, reference, statistics, tally) in enumerate(comparisons):
        items: list[Item] = [statistics_table(statistics, reference=reference, other=rater)]
        if place < MOST_PLOTTED_STATISTICS and len(tally.references) > 1:
            title = f"{rater} minus {reference}"
            items.insert(0, plot_statistics(statistics, tally.references, tally.others, title=title))
        is_folded = len(comparisons) > 1
        sections.append(Section(f"Sleep statistics of {rater} (Bland-Altman)", items, folded=is_folded))
    return sections


def _night_table(results: Results) -> Table:
    rows = [
        [
            night["night"],
            str(night["raters"]),
            f"{night['epochs']:,}",
            spell_score(night["accuracy"]),
            spell_score(night["kappa"], "kappa"),
        ]
        for night in _rank_nights(results)
    ]
    columns = ["Night", "Hypnograms", "Epochs", "Accuracy (%)", "Kappa"]
    return Table(columns, rows, "The mean over all pairs, with the lowest agreement first.")


def _rank_nights(results: Results) -> list[Results]:
    return sorted(results["nights"], key=lambda night: night["accuracy"])
