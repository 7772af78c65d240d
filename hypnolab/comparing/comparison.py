"""`compare`, and the files that it writes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from experiments.harness import Run
from experiments.harness.reporting import Section, Table, render_page
from experiments.scoring import Caveat
from hypnolab.comparing import formats, tables
from hypnolab.comparing.groups import Group, group_entries
from hypnolab.comparing.latex import to_latex
from hypnolab.comparing.naming import find_trials, make_rows
from hypnolab.comparing.paired import Pair, pair_entries
from hypnolab.comparing.plot import ComparisonFigure, plot_groups
from hypnolab.comparing.transfer import transfer_tables
from hypnolab.comparing.trials import read_trials
from hypnolab.own_files import write_own_files

# How the files of earlier releases begin. Those kept no record of what they wrote.
_EARLIER_FILES = {
    "comparison.html": b"<!DOCTYPE html>",
    "comparison.png": b"\x89PNG",
    "comparison.md": b"Scores in percent, except kappa.",
    "comparison.tex": b"\\begin{table}\n\\caption{Scores in percent, except kappa.",
    "comparison.csv": b"data,method,source,accuracy,accuracy_low,",
    "comparison-pairs.csv": b"data,first,second,subjects,p_value,p_holm,",
}


@dataclass(frozen=True)
class Comparison:
    """Runs and published figures side by side. `compare` makes it.

    Attributes:
        groups: What was tested on the same epochs. Each has `data`, in words, and `entries`, best first.
            An entry has `method`, `scores`, `sd`, `seeds`, `intervals` and `caveats`.
        pairs: Each method against its group's reference: `differences`, `intervals` and `p_values`.
        caveats: What limits the comparison as a whole, such as a run that is left out.

    Example:
        >>> import hypnolab
        >>> comparison = hypnolab.compare(hypnolab.evaluate("nights", model="bundled", out="runs/bundled"))
        >>> comparison.plot().savefig("accuracy.pdf")
    """

    groups: Sequence[Group]
    pairs: Sequence[Pair]
    caveats: Sequence[Caveat] = ()

    def plot(self) -> ComparisonFigure:
        """The accuracies as a Matplotlib figure, with a panel for each group."""
        return plot_groups(self.groups, [caveat.text for caveat in self.caveats])

    def sections(self) -> list[Section]:
        """The tables, under their headings."""
        ours = [group for group in self.groups if any(entry.trials for entry in group.entries)]
        published = self.groups[len(ours) :]
        scores = [tables.score_table(group) for group in ours]
        scores[0] = replace(scores[0], notes=[*scores[0].notes, *(caveat.text for caveat in self.caveats)])
        by_heading: dict[str, Sequence[Table | None]] = {
            "Scores": scores,
            "Validation scores": [tables.validation_table(group) for group in ours],
            "Paired differences": [tables.pair_table(group, self.pairs) for group in ours],
            "Stages": [tables.stage_table(group) for group in ours],
            "Cohorts": [tables.cohort_table(group) for group in ours],
            "Training cohort against test cohort": transfer_tables(ours),
            "Published on other epochs": [tables.score_table(group) for group in published],
        }
        sections = [Section(title, list(filter(None, items))) for title, items in by_heading.items()]
        return [section for section in sections if section.items]

    def tables(self) -> list[Table]:
        """Every table, the scores first."""
        return [item for section in self.sections() for item in section.items if isinstance(item, Table)]

    def save(self, folder: str | Path) -> None:
        """Write comparison.html, .png, .csv, .md and .tex, and the CSV files of the pairs and the cohorts.

        Raises:
            InputError: The folder holds a file of such a name that is the user's own.
        """
        picture = self.plot().picture()
        scores, *others = self.sections()
        sections = [replace(scores, items=[*scores.items, picture]), *others]
        every_table = self.tables()
        files: dict[str, str | bytes] = {
            "comparison.html": render_page("Comparison", sections, subtitle="hypnolab"),
            "comparison.png": picture.image,
            "comparison.md": "\n".join(map(formats.to_markdown, every_table)),
            "comparison.tex": "\n".join(map(to_latex, every_table)),
            "comparison.csv": formats.to_csv(formats.score_records(self.groups)),
        }
        if self.pairs:
            files["comparison-pairs.csv"] = formats.to_csv(formats.pair_records(self.pairs))
        by_cohort = formats.cohort_records(self.groups)
        if len({record["cohort"] for record in by_cohort}) > 1:
            files["comparison-cohorts.csv"] = formats.to_csv(by_cohort)
        write_own_files(Path(folder), files, command="compare", find_unrecorded=_find_earlier_files)


def compare(
    runs: Iterable[Run | str | Path] | Run | str | Path,
    *,
    reference: Run | str | Path | None = None,
    labels: Mapping[str | Path, str] | None = None,
) -> Comparison:
    """Compare runs with one another, and with the figures published for their variants.

    Runs that differ only in their seed form one row, and each row is named by what sets it apart.

    Args:
        runs: Run folders, as paths or opened, or folders that hold them.
        reference: The row against which the others are tested, by its name or its run. By default the best.
        labels: Your own names for rows, by their run folder or their usual name.

    Returns:
        The scores in groups, and the paired differences. Nothing is written until its `save` is called.

    Raises:
        InputError: A folder holds no run, or `reference` or a label fits none.

    Example:
        >>> import hypnolab
        >>> run = hypnolab.evaluate("nights", model="bundled", out="runs/bundled")
        >>> [entry.method for entry in hypnolab.compare([run]).groups[0].entries]
        ['bundled']
    """
    if isinstance(runs, Run | str | Path):
        runs = [runs]
    trials, left_out = read_trials(runs)
    rows = make_rows(trials, {_as_key(key): label for key, label in (labels or {}).items()})
    chosen = []
    if reference is not None:
        chosen = find_trials(rows, _as_key(reference), option="--reference")
    groups = group_entries(rows)
    pairs = [pair for group in groups for pair in pair_entries(group, chosen)]
    return Comparison(groups, pairs, left_out)


def _as_key(run: Run | str | Path) -> str | Path:
    return run.folder if isinstance(run, Run) else run


def _find_earlier_files(folder: Path) -> list[Path]:
    """Those that begin as an earlier release's, and were last written together with its page."""
    page = folder / "comparison.html"
    if not page.is_file() or b"<title>Runs and published figures</title>" not in page.read_bytes():
        return []
    found = []
    for name, beginning in _EARLIER_FILES.items():
        path = folder / name
        is_as_old = path.is_file() and abs(path.stat().st_mtime - page.stat().st_mtime) < 5
        if is_as_old and path.read_bytes().startswith(beginning):
            found.append(path)
    return found
