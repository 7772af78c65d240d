"""All the figures in one plot, with a panel for each group."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.harness.reporting import Picture, plots, spell_spread
from experiments.scoring import agreement
from hypnolab.comparing.footnotes import Footnotes
from hypnolab.comparing.groups import Entry, Group

# Rosenberg and Van Hout (2013): over 2,500 scorers, each against the majority.
EXPERT_AGREEMENT = 0.826
# In characters of a line.
LONGEST_NAME = 48
LONGEST_TITLE = 80


class ComparisonFigure(Figure):
    """A Matplotlib figure that also gives itself as a PNG file's bytes."""

    caption = (
        "Filled points are runs, with 95 % intervals over subjects and a dot for each seed; hollow ones are "
        "published. Each panel has its own data. The experts' line is from Rosenberg and Van Hout (2013)."
    )
    media_type = "image/png"

    def picture(self) -> Picture:
        return Picture.of(self, self.caption, dpi=150)

    @property
    def image(self) -> bytes:
        return self.picture().image

    @property
    def uri(self) -> str:
        return self.picture().uri

    def _repr_png_(self) -> bytes:
        return self.image


def plot_groups(groups: Sequence[Group], remarks: Sequence[str] = ()) -> ComparisonFigure:
    """The caveats and the `remarks` stand under the plot, so that it can be shown alone."""
    footnotes = Footnotes([entry for group in groups for entry in group.entries])
    notes = [line for note in (*footnotes.notes, *remarks) for line in textwrap.wrap(note, 150)]
    names = [
        [textwrap.fill(footnotes.name(each), LONGEST_NAME) for each in group.entries] for group in groups
    ]
    heights = [_measure_panel(own) for own in names]

    height = 0.7 + sum(heights) + 0.45 * len(groups) + 0.15 * len(notes)
    figure = ComparisonFigure(figsize=(plots.PAGE_WIDTH, height), layout="constrained")
    grid = figure.subplots(len(groups), squeeze=False, sharex=True, height_ratios=heights)
    for axes, group, own in zip(grid.flat, groups, names, strict=True):
        _draw_group(axes, group, own)
    grid[-1, 0].set_xlabel(f"Accuracy (%). Dashed: agreement among experts, {100 * EXPERT_AGREEMENT:.1f} %")
    if notes:
        figure.supxlabel("\n".join(notes), x=0.01, ha="left", fontsize=8, color="#6b4c00", parse_math=False)
    return figure


def _measure_panel(names: Sequence[str]) -> float:
    """Its height in inches."""
    lines = max(name.count("\n") for name in names) + 1
    return (0.11 + 0.14 * lines) * (len(names) + 0.4)


def _draw_group(axes: Axes, group: Group, names: Sequence[str]) -> None:
    for row, entry in enumerate(group.entries):
        _draw_entry(axes, row, entry)
    axes.axvline(100 * EXPERT_AGREEMENT, color=plots.ACCENT, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(names)), names, fontsize=8.5, parse_math=False)
    axes.set_ylim(len(names) - 0.3, -0.7)
    title = group.data
    if len(title) > LONGEST_TITLE:
        title = "\n".join(textwrap.fill(part, LONGEST_TITLE) for part in title.split(": ", 1))
    axes.set_title(title, loc="left", y=1, fontsize=9, parse_math=False)
    axes.grid(color="#e6eaef")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)


def _draw_entry(axes: Axes, row: int, entry: Entry) -> None:
    colour = plots.INK if entry.is_ranked else plots.GREY
    bounds = entry.intervals.get("accuracy")
    if bounds:
        axes.plot([100 * bounds[0], 100 * bounds[1]], [row, row], color=colour, linewidth=1.2)
    if entry.seeds > 1:
        seeds = [100 * agreement.accuracy(trial.confusions.sum(axis=0)) for trial in entry.trials]
        axes.plot(seeds, [row + 0.27] * len(seeds), ".", color=colour, markersize=4, alpha=0.5)
    accuracy = entry.scores["accuracy"]
    if accuracy is not None:
        fill = colour if entry.trials else "white"
        axes.plot(100 * accuracy, row, "o", color=colour, markerfacecolor=fill)
    figures = spell_spread(accuracy, entry.sd.get("accuracy"))
    axes.text(
        1.01, row, figures, transform=axes.get_yaxis_transform(), va="center", fontsize=8.5, color=colour
    )
