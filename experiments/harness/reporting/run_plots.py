"""The pictures of a run's report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.harness.reporting import plots
from experiments.harness.reporting.page import Picture
from experiments.harness.reporting.score_tables import featured_scores, featured_variants
from experiments.harness.reporting.stored_run import ScoredEpochs
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import accuracy

MOST_CURVES = 12


def plot_confusions(run: Run) -> Picture:
    shown = featured_scores(run)
    per_row = 4 if len(shown) % 4 == 0 else 3
    figure, panels = plots.new_panels(len(shown), height=3.1, per_row=per_row)
    for axes, (variant, scores) in zip(panels, shown.items(), strict=True):
        plots.draw_confusion(axes, np.array(scores["confusion"]))
        axes.set_title(variant, y=1)
    caption = f"Confusion matrices, in percent of the expert's row and in epochs: {run.label}."
    return Picture.of(figure, caption)


def plot_hypnograms(run: Run, epochs: ScoredEpochs) -> list[Picture]:
    """The first variant's middle, worst and best nights, so that nothing is picked for its looks."""
    variants = featured_variants(run)
    confusions = epochs.night_confusions(variants[0])
    ranked = sorted(confusions, key=lambda night: float(accuracy(confusions[night])))
    shown = {ranked[len(ranked) // 2]: "median", ranked[0]: "worst", ranked[-1]: "best"}
    numbers = epochs.by_night(epochs.epoch)
    rows = [("Expert", epochs.by_night(epochs.expert))]
    rows += [(variant, epochs.by_night(epochs.predicted(variant))) for variant in variants]

    pictures = []
    for night, rank in shown.items():
        figure, grid = plots.new_figure(
            len(rows), size=(plots.PAGE_WIDTH, 0.5 + 1.1 * len(rows)), sharex=True
        )
        plots.fix_margins(figure, left=0.5, between=(0, 0.35))
        for axes, (title, stages) in zip(grid.flat, rows, strict=True):
            plots.draw_hypnogram(axes, numbers[night], stages[night])
            axes.set_title(title, loc="left", fontsize=9, pad=2, y=1)
            axes.tick_params(labelsize=8)
        grid[-1, 0].set_xlabel("Hours from the start of the recording")
        which = f"the {rank} of {len(ranked)} test nights for {variants[0]}"
        if len(ranked) == 1:
            which = "the only test night"
        pictures.append(Picture.of(figure, f"{night}: {which}."))
    return pictures


def plot_confidence(variants: Mapping[str, Any]) -> Picture:
    """From the scores of the variants that have probabilities."""
    figure, ((reliability, coverage),) = plots.new_figure(1, 2, size=(plots.PAGE_WIDTH, 3.4))
    plots.fix_margins(figure)
    reliability.plot([20, 100], [20, 100], color=plots.GREY, linewidth=0.8, linestyle="--")
    for (variant, scores), colour in zip(variants.items(), plots.LINE_COLOURS, strict=False):
        bins = {name: np.array(values) for name, values in scores["calibration"]["reliability"].items()}
        points = 100 * bins["confidence"], 100 * bins["accuracy"]
        reliability.plot(*points, color=colour, linewidth=1)
        reliability.scatter(*points, s=4 + 150 * bins["epochs"] / bins["epochs"].sum(), color=colour)
        curve = scores["coverage"]
        coverage.plot(100 * np.array(curve["share"]), 100 * np.array(curve["accuracy"]), color=colour)
        coverage.lines[-1].set_label(f" {variant}")  # a legend hides a name that begins with "_"
    reliability.set(title="Reliability", xlabel="Confidence (%)", ylabel="Accuracy (%)")
    coverage.set(title="Accuracy against coverage", xlabel="Most confident epochs kept (%)")
    coverage.set(ylabel="Accuracy (%)", xlim=(0, 100))
    coverage.legend(frameon=False, fontsize=8.5)
    caption = (
        "Left: a point below the dashed line is too confident, and its area grows with its epochs. "
        "Right: the accuracy if only the most confident epochs are kept."
    )
    return Picture.of(figure, caption)


def plot_curves(run: Run) -> list[Picture]:
    curves: dict[str, list[np.ndarray]] = {}
    for fold in run.folds:
        for name, curve in fold.curves.items():
            curves.setdefault(name, []).append(curve)
    if not curves:
        return []
    figure = plots.plot_learning_curves(dict(list(curves.items())[:MOST_CURVES]))
    caption = "Each line is one fold. Where there is a validation score, the best checkpoint is kept."
    return [Picture.of(figure, caption)]
