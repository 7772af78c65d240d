"""Plots that several reports share. They draw on Matplotlib figures without touching pyplot's state.

Matplotlib is imported only when a figure is made, so that --help does not wait for it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.scoring.agreement import row_shares
from preprocessing.stages import EPOCH_S, HYPNOGRAM_ORDER, REM, STAGE_COLOURS, STAGES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK = "#27496d"
ACCENT = STAGE_COLOURS[REM]
GREY = "#8a94a0"
LINE_COLOURS = (INK, ACCENT, "#e9a23b", "#3d8fc4", "#4c956c", "#7d5ba6", "#8a5a44", GREY)
PAGE_WIDTH = 9.5  # inches


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches, and its axes `[rows, columns]`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def new_panels(count: int, *, height: float, per_row: int = 3) -> tuple[Figure, list[Axes]]:
    """`count` axes of equal size, in rows."""
    columns = min(count, per_row)
    rows = math.ceil(count / per_row)
    width = PAGE_WIDTH * min(1, (columns + 0.5) / per_row)
    figure, grid = new_figure(rows, columns, size=(width, height * rows))
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def fix_margins(figure: Figure, *, left: float = 0.7, between: tuple[float, float] = (0.25, 0.55)) -> None:
    """Set the margins in inches, and the gaps as shares of a panel. It halves the time that drawing takes."""
    from matplotlib import rc_context

    width, height = figure.get_size_inches()
    with rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)  # None means the user's default
    figure.subplots_adjust(
        left=left / width,
        right=1 - 0.15 / width,
        bottom=0.5 / height,
        top=1 - 0.3 / height,
        wspace=between[0],
        hspace=between[1],
    )


def draw_hypnogram(
    axes: Axes, index: np.ndarray, stages: np.ndarray, *, names: Mapping[int, str] | None = None
) -> None:
    """Stages against hours from the recording's start. Gaps and unscored epochs stay blank.

    `names` gives the stages that occur, where they are fewer than five.
    """
    names = names or dict(enumerate(STAGES))
    order = [stage for stage in HYPNOGRAM_ORDER if stage in names]
    first = index.min()
    levels = np.full(index.max() - first + 1, np.nan)
    for level, stage in enumerate(order):
        levels[index[stages == stage] - first] = level
    hours = (first + np.arange(len(levels) + 1)) * EPOCH_S / 3600
    levels = np.append(levels, np.nan)

    # Each epoch is a line from its start to its end, so that one between two gaps shows too.
    times = np.repeat(hours, 2)[1:]
    steps = np.repeat(levels, 2)[:-1]
    axes.plot(times, steps, color=INK, linewidth=0.8)
    if REM in order:
        rem = np.where(steps == order.index(REM), steps, np.nan)
        axes.plot(times, rem, color=ACCENT, linewidth=3, solid_capstyle="butt")
    axes.set_yticks(range(len(order)), [names[stage] for stage in order])
    axes.set(xlim=(hours[0], hours[-1]), ylim=(-0.4, len(order) - 0.6))


def draw_confusion(axes: Axes, confusion: np.ndarray, *, names: Sequence[str] = STAGES) -> None:
    """Each cell's share of the expert's row in percent, above its count."""
    shares = np.nan_to_num(row_shares(confusion))
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(confusion):
        share = shares[row, column]
        colour = "white" if share > 0.55 else "black"
        text = f"{share:.0%}\n{count}" if count else "0"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5, in_layout=False)
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Predicted", ylabel="Expert")
    axes.spines[:].set_visible(False)


def plot_learning_curves(curves: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """A panel for each network, with a line for each fold. A curve's columns are step, loss and score."""
    figure, panels = new_panels(len(curves), height=2.5)
    for axes, (name, folds) in zip(panels, curves.items(), strict=True):
        style = {"linewidth": 1, "alpha": max(0.3, len(folds) ** -0.5), "marker": ".", "markersize": 2}
        for curve in folds:
            axes.plot(curve[:, 0], curve[:, 1], color=INK, **style)
        axes.set(title=name, xlabel="Step")
        axes.set_ylabel("Training loss", color=INK)
        if np.isfinite(folds[0][:, 2]).any():
            twin = axes.twinx()
            for curve in folds:
                twin.plot(curve[:, 0], curve[:, 2], color=ACCENT, **style)
            twin.set_ylabel("Validation score", color=ACCENT)
            twin.spines["top"].set_visible(False)
    return figure
