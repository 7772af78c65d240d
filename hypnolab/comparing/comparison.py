"""`compare`, and the files that it writes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.harness.reporting.page import Section, Table, render_page
from experiments.harness.reporting.score_tables import name_metric, spell_interval, spell_score
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import OVERALL
from hypnolab.comparing.formats import to_csv, to_latex, to_markdown
from hypnolab.comparing.groups import Group, group_entries
from hypnolab.comparing.paired import Pair, pair_variants
from hypnolab.comparing.plot import ComparisonFigure, plot_groups
from preprocessing._support.storage import atomic, write_text
from preprocessing.errors import InputError


@dataclass(frozen=True)
class Comparison:
    """Runs and published figures side by side. `compare` makes it.

    Attributes:
        groups: What was tested on the same epochs. Each has `data`, in words, and `entries`, best first.
        pairs: For each two variants of a group, their difference with its interval and p-value.

    Example:
        >>> import hypnolab
        >>> comparison = hypnolab.compare(hypnolab.evaluate("nights", model="bundled", out="runs/bundled"))
        >>> comparison.plot().savefig("accuracy.pdf")
    """

    groups: Sequence[Group]
    pairs: Sequence[Pair]

    def plot(self) -> ComparisonFigure:
        """The accuracies as a Matplotlib figure, with a panel for each group."""
        return plot_groups(self.groups)

    def tables(self) -> list[Table]:
        """The scores and, where there are any, the paired differences."""
        scores = Table(
            ["Data", "Method", "Source", *map(name_metric, OVERALL), "95 % interval of accuracy"],
            [
                [
                    group.data if place == 0 else "",
                    entry.method,
                    entry.source,
                    *(spell_score(entry.scores[metric], metric) for metric in OVERALL),
                    spell_interval(entry.intervals.get("accuracy")),
                ]
                for group in self.groups
                for place, entry in enumerate(group.entries)
            ],
            "Scores in percent, except kappa. Methods are ranked within the same data only.",
            text_columns=3,
        )
        pairs = Table(
            ["First", "Second", "Subjects", "Accuracy", "95 % interval", "p", "p (Holm)"],
            [
                [
                    pair.first,
                    pair.second,
                    str(pair.subjects),
                    spell_score(pair.differences["accuracy"], sign="+"),
                    spell_interval(pair.intervals["accuracy"], sign="+"),
                    f"{pair.p_value:.2g}",
                    f"{pair.p_holm:.2g}",
                ]
                for pair in self.pairs
            ],
            "First minus second, on the same epochs. p is from Wilcoxon's signed-rank test over subjects.",
            text_columns=2,
        )
        return [scores, pairs] if self.pairs else [scores]

    def save(self, folder: str | Path) -> None:
        """Write comparison.html, .png, .csv, .md and .tex, and comparison-pairs.csv if there are pairs."""
        folder, figure, tables = Path(folder), self.plot().picture(), self.tables()
        sections = [
            Section("Scores", [figure, tables[0]]),
            *(Section("Paired differences", [t]) for t in tables[1:]),
        ]
        write_text(
            folder / "comparison.html",
            render_page("Runs and published figures", sections, subtitle="hypnolab"),
        )
        write_text(folder / "comparison.md", "\n".join(map(to_markdown, tables)))
        write_text(folder / "comparison.tex", "\n".join(map(to_latex, tables)))
        with atomic(folder / "comparison.png") as temporary:
            temporary.write_bytes(figure.image)
        scores = [
            {"data": group.data, "method": e.method, "source": e.source, **_flatten(e.scores, e.intervals)}
            for group in self.groups
            for e in group.entries
        ]
        write_text(folder / "comparison.csv", to_csv(scores))
        pairs = [
            {
                name: getattr(pair, name)
                for name in ("data", "first", "second", "subjects", "p_value", "p_holm")
            }
            | _flatten(pair.differences, pair.intervals)
            for pair in self.pairs
        ]
        if pairs:
            write_text(folder / "comparison-pairs.csv", to_csv(pairs))
        else:  # an earlier comparison's pairs would pass for this one's
            (folder / "comparison-pairs.csv").unlink(missing_ok=True)


def compare(runs: Iterable[Run | str | Path] | Run | str | Path) -> Comparison:
    """Compare runs with one another, and with the figures published for their variants.

    Args:
        runs: Run folders, as paths or opened.

    Returns:
        The scores in groups, and the paired differences. Nothing is written until its `save` is called.

    Example:
        >>> import hypnolab
        >>> run = hypnolab.evaluate("nights", model="bundled", out="runs/bundled")
        >>> [entry.method for entry in hypnolab.compare([run]).groups[0].entries]
        ['bundled']
    """
    given = [runs] if isinstance(runs, Run | str | Path) else runs
    opened = [run if isinstance(run, Run) else Run(run) for run in given]
    if not opened:
        raise InputError("There is nothing to compare. Give at least one run folder.")
    groups = group_entries(list({run.folder.resolve(): run for run in opened}.values()))
    return Comparison(groups, [pair for group in groups for pair in pair_variants(group)])


def _flatten(scores: Mapping[str, Any], intervals: Mapping[str, Any]) -> dict[str, Any]:
    columns = {}
    for metric in OVERALL:
        low, high = intervals.get(metric) or (None, None)
        for name, value in ((metric, scores[metric]), (f"{metric}_low", low), (f"{metric}_high", high)):
            columns[name] = None if value is None else round(value, 6)
    return columns
