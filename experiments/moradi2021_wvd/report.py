"""The grid beside the paper's Tables 3 and 4, its Figures 4, 6, 8 and 9, and the audit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.harness.reporting import MISSING, Picture, Section, Table, name_metric, plots, spell_score
from experiments.harness.reporting.published import load_published
from experiments.harness.running.run_folder import Run
from experiments.moradi2021_wvd.summary import PROTOCOLS
from experiments.moradi2021_wvd.variants import KERNELS, LAYERS, THRESHOLDS, Cell
from experiments.scoring.agreement import OVERALL
from preprocessing.features.wigner_ville import DISTRIBUTIONS, WignerVilleImages
from preprocessing.stages import EPOCH_S, STAGES

_RECIPE_NAMES = {"matlab": "Scale 1, raw features", "scaled": "Scaled, standardised"}
_PROTOCOL_NAMES = ("Training epochs", "Shuffled epochs", "Held out")
_BEST_CELLS = 3


def sections(run: Run) -> Iterator[Section]:
    yield Section("The grid of combinations", _describe_grid(run), in_terminal=True)
    yield Section("Beside Tables 3 and 4", [*_heat_maps(run), *_rankings(run)])
    pictures = [*_plot_images(run), *_plot_selection(run)]
    if pictures:
        yield Section("The paper's figures, for this run", pictures)
    if "audit" in run.results:
        yield Section("Audit of the 97.6 %", _describe_audit(run), in_terminal=True)


def _describe_grid(run: Run) -> list[str | list[str] | Table]:
    cells = run.results["variants"]
    distinct = {Cell.named(name).fitted_as: name for name in reversed(cells)}.values()
    best = sorted(distinct, key=lambda name: -(cells[name]["kappa"] or 0))[:_BEST_CELLS]

    def spell(scores: Mapping[str, Any]) -> list[str]:
        return [spell_score(scores[metric], metric) for metric in OVERALL]

    rows = [["Chosen on validation", "each fold's own", *spell(run.results["chosen_on_validation"])]]
    if len(distinct) > 1:
        rows += [["Best on test (optimistic)", name, *spell(cells[name])] for name in best]
    table = Table(
        ["", "Cell", *map(name_metric, OVERALL)],
        rows,
        "Test scores. A cell is one combination. Each fold saves its best cell by validation accuracy.",
        text_columns=2,
    )
    return [table, list(_remarks(run, best[0]))]


def _remarks(run: Run, best: str) -> Iterator[str]:
    cells = run.results["variants"]
    epochs = run.results["training_epochs"]
    yield f"Chosen, fold by fold: {', '.join(run.results['chosen_on_validation']['cells'])}."
    if run.settings["backbone"] == "tiny-random":
        yield "The backbone has random weights: it only exercises the pipeline."
    if run.settings["classifier"] == "svm":
        yield "gaussian and rbf are two names for one kernel, so each pair of cells is one fit."
    six = cells[best].get("six_classes")
    if six:
        yield (
            "The classifiers learned the six R&K classes, and these scores merge stages 3 and 4. "
            f"On all six, {best} has an accuracy of {spell_score(six['accuracy'])} %."
        )
    if epochs["used"] != epochs["available"]:
        yield (
            f"Each fold trained on a random {max(epochs['used']):,} of its up to "
            f"{max(epochs['available']):,} training epochs (max_training_epochs)."
        )
    stopped = sum(not scores["converged"] for scores in cells.values())
    if stopped:
        yield f"Cells whose SVM stopped unconverged, at MATLAB's limit of a million iterations: {stopped}."


def _heat_maps(run: Run) -> list[Picture]:
    published = load_published(run.description["paper"])
    ours = run.results["variants"]
    times = published.tables[0]
    accuracy = {
        "This run": {name: 100 * (scores["accuracy"] or 0) for name, scores in ours.items()},
        "Table 3, as published": {
            str(row.variant): 100 * row.scores["accuracy"] for row in published.results
        },
    }
    seconds = {
        "This run": {name: scores["seconds"] for name, scores in ours.items()},
        "Table 4, as published": {
            f"{column}-{row[0]}": float(value)
            for row in times.rows
            for column, value in zip(times.columns[1:], row[1:], strict=True)
        },
    }
    return [
        _plot_grids(
            accuracy,
            f"Accuracy in percent, on five stages: {run.label}. The published figures are from one other "
            "night, divided in a way that is not stated.",
            vmin=20,
            vmax=100,
            cmap="Blues",
        ),
        _plot_grids(
            seconds,
            "Seconds to fit a cell's classifier and stage its test epochs, as the mean over folds. The paper "
            "does not say what it timed.",
            norm="log",
            vmin=0.01,
            vmax=150,
            cmap="Oranges",
        ),
    ]


def _rankings(run: Run) -> Iterator[Table]:
    ours = run.results.get("rankings")
    if not ours:  # older runs have none
        return
    published = {row[0]: row[1:] for row in load_published(run.description["paper"]).tables[1].rows}
    rows = []
    for column, by_accuracy in ours["accuracy"].items():
        theirs_by_accuracy, theirs_by_time = published.get(column, (MISSING, MISSING))
        by_time = ours["seconds"][column]
        rows.append([column, str(by_accuracy), theirs_by_accuracy, str(by_time), theirs_by_time])
    yield Table(
        ["Column", "Rank by accuracy", "Published", "Rank by time", "Published"],
        rows,
        "As the last rows of Tables 3 and 4. We rank each column by its mean over the thresholds. The "
        "paper does not say how it ranks.",
    )


def _plot_images(run: Run) -> Iterator[Picture]:
    examples = next((each for each in run.folds[0].details.values() if "example_epochs" in each), None)
    if examples is None:
        return
    settings = run.settings
    epochs = examples["example_epochs"]
    images = WignerVilleImages(
        size=settings["image_size"], scale=settings["image_scale"], colour_map=settings["colour_map"]
    )
    figure, grid = plots.new_figure(
        3, len(epochs), size=(9.5, 5.2), sharex=True, sharey="row", height_ratios=(1, 2, 2)
    )
    drawn = images.draw(epochs, DISTRIBUTIONS)
    for panels, epoch, stage, pair in zip(grid.T, epochs, examples["example_stages"], drawn, strict=True):
        panels[0].plot(np.arange(len(epoch)) / images.rate_hz, epoch - epoch.mean(), color=plots.INK, lw=0.3)
        panels[0].set_title(STAGES[stage], fontsize=10)
        for axes, image in zip(panels[1:], pair, strict=True):
            axes.imshow(image, aspect="auto", extent=(0, EPOCH_S, 0, images.rate_hz / 2))
        panels[-1].set_xlabel("Time (s)")
    for axes, label in zip(grid[:, 0], ("EEG (µV)", "WVD (Hz)", "Smoothed WVD (Hz)"), strict=True):
        axes.set_ylabel(label)
    figure.colorbar(images.colour_scale(), ax=grid[1:], label=images.colour_meaning, aspect=30)
    yield Picture.of(
        figure,
        "As Figures 4, 6 and 8: a training epoch of each stage, and the two images that the network reads. "
        "Shrinking a whole epoch to this size already smooths the plain image, so the two are much alike.",
    )


def _plot_selection(run: Run) -> Iterator[Picture]:
    weighed = {name: each for name, each in run.folds[0].details.items() if "nca_weights" in each}
    if not weighed:
        return
    name = max(weighed, key=lambda each: bool(weighed[each]["chosen"]))
    shares = weighed[name]["nca_weights"] / (weighed[name]["nca_weights"].max() or 1)
    figure, grid = plots.new_figure(1, 3, size=(9.5, 2.8), sharex=True, sharey=True)
    for axes, threshold in zip(grid.flat, (None, 0.1, 0.2), strict=True):
        kept = np.arange(len(shares))
        title = f"All {len(kept):,}"
        if threshold:
            kept = np.flatnonzero(shares > threshold)
            title = f"{len(kept):,} above {threshold}"
            axes.axhline(threshold, color="grey", linestyle="--", linewidth=0.8)
        axes.plot(kept, shares[kept], ".", color=plots.INK, markersize=4)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Feature")
    grid[0, 0].set_ylabel("NCA weight / largest weight")
    cell = Cell.named(name)
    yield Picture.of(
        figure,
        f"As Figure 9: the features of {cell.distribution}-{cell.layer} that each threshold keeps, in fold "
        f"{run.folds[0].index}.",
    )


def _plot_grids(grids: Mapping[str, Mapping[str, float]], caption: str, **colours: Any) -> Picture:
    figure, panels = plots.new_figure(1, len(grids), size=(9.5, 3.9), sharey=True)
    for axes, (title, values) in zip(panels.flat, grids.items(), strict=True):
        _draw_grid(axes, values, colours)
        axes.set_title(title, fontsize=10, pad=16)
    panels[0, 0].set_ylabel("NCA threshold")
    return Picture.of(figure, caption)


def _draw_grid(axes: Axes, values: Mapping[str, float], colours: Mapping[str, Any]) -> None:
    """In the paper's order of columns. Cells that were not run stay blank."""
    classifiers = list(dict.fromkeys(Cell.named(name).classifier for name in values))
    if classifiers[0] in KERNELS:
        classifiers = list(KERNELS)
    inputs = [(distribution, layer) for distribution in ("spwvd", "wvd") for layer in LAYERS]
    columns = [(*pair, classifier) for classifier in classifiers for pair in inputs]
    grid = np.array(
        [[values.get(Cell(*column, row).name, np.nan) for column in columns] for row in THRESHOLDS]
    )
    image = axes.imshow(grid, aspect="auto", **colours)
    shades = np.asarray(image.norm(grid.ravel())).reshape(grid.shape)
    for (row, column), value in np.ndenumerate(grid):
        if np.isfinite(value):
            colour = "white" if shades[row, column] > 0.6 else "black"
            decimals = int(value < 10) + int(value < 100)  # three digits in all
            text = f"{value:.{decimals}f}"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7, in_layout=False)
    for place, classifier in enumerate(classifiers):
        left = place * len(inputs) - 0.5
        axes.text(left + len(inputs) / 2, -0.65, classifier, ha="center", fontsize=8)
        axes.axvline(left, color="white", linewidth=3)
    axes.set_xticks(range(len(columns)), ["\n".join(column[:2]) for column in columns], fontsize=6.5)
    axes.set_yticks(range(len(THRESHOLDS)), THRESHOLDS, fontsize=8)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _describe_audit(run: Run) -> list[str | Table | Picture]:
    audit = run.results["audit"]
    rows = [
        [_RECIPE_NAMES[recipe], name, *(spell_score(scores[protocol]["accuracy"]) for protocol in PROTOCOLS)]
        for recipe, cells in audit.items()
        for name, scores in cells.items()
        if Cell.named(name).threshold in ("all", "0.1", "0.6")
    ]
    caption = f"Accuracy in percent on {run.settings['classes']} classes: {run.label}."
    return [
        "Each row is one model, scored on the epochs that it was fitted to, on other epochs drawn at random "
        "from the same nights, and on the test epochs. Only the last is a valid score. The paper does not "
        "say which it reports.",
        Table(["Gaussian kernel", "Cell", *_PROTOCOL_NAMES], rows, caption, text_columns=2),
        _plot_audit(run, caption),
    ]


def _plot_audit(run: Run, caption: str) -> Picture:
    audit = run.results["audit"]
    published = {
        row.variant: row.scores["accuracy"] for row in load_published(run.description["paper"]).results
    }
    figure, grid = plots.new_figure(len(LAYERS), len(audit), size=(9.5, 5.2), sharex=True, sharey=True)
    colours = (plots.STAGE_COLOURS[4], plots.STAGE_COLOURS[0], plots.INK)
    for layer, panels in zip(LAYERS, grid, strict=True):
        names = [Cell("wvd", layer, "rbf", threshold).name for threshold in THRESHOLDS]
        for axes, (recipe, cells) in zip(panels, audit.items(), strict=True):
            axes.plot(
                THRESHOLDS, [100 * published[name] for name in names], "--", color="grey", label="Table 3"
            )
            for protocol, label, colour in zip(PROTOCOLS, _PROTOCOL_NAMES, colours, strict=True):
                accuracy = np.array([cells[name][protocol]["accuracy"] for name in names], float)
                axes.plot(THRESHOLDS, 100 * accuracy, ".-", color=colour, label=label)
            axes.set_title(f"{_RECIPE_NAMES[recipe]}: wvd-{layer}", fontsize=10)
        panels[0].set(ylabel="Accuracy (%)", ylim=(0, 103))
    figure.supxlabel("NCA threshold", fontsize=10)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return Picture.of(figure, caption)
