"""The paper's Tables 1 to 7 and Figures 3 to 9 for a run, and the audit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.giri2016_dbn_lstm.scores import SCORES
from experiments.harness.reporting import Picture, Section, Table, plots, spell_score
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import defined, row_shares
from preprocessing.stages import EPOCH_S, HYPNOGRAM_ORDER, STAGES

PROTOCOLS = {
    "previous-second": "Repeat the previous second's true label",
    "true-labels": "LSTM fed the {} earlier segments' true labels",
    "sorted": "DBN + LSTM, windows of {} sorted by true class",
}
WINDOW_STYLES = {"5": ("-", "o"), "10": ("--", "s"), "15": (":", "^"), "20": ("-.", "D")}
_MOST_NIGHTS = 10


def sections(run: Run) -> Iterator[Section]:
    scores = run.results["variants"]
    yield Section("Per second and per epoch", [_overview(run)], in_terminal=True)
    if "audit" in run.results:
        yield _audit(run)

    items: list[Picture | Table] = [_plot_folds(run)]
    groups = {
        "As Table 1": [variant for variant in scores if "lstm" in variant],
        "As Tables 2 and 5": [name for name in ("dbn", "lstm-15", "dbn-hmm", "dbn-lstm-5") if name in scores],
    }
    for title, variants in groups.items():
        if variants:
            items.append(_fold_table(run, variants, title))
    if "dbn-hmm" in scores:
        items.append(_confusion_table(run, "dbn-hmm", "As Tables 3 and 6"))
    if "dbn-lstm-5" in scores:
        items.append(_confusion_table(run, "dbn-lstm-5", "As Tables 4 and 7"))
        items.append(_plot_nights(run, "dbn-lstm-5"))
    yield Section("The paper's tables and figures, for this run", items)

    times = {variant: each["times"] for variant, each in scores.items() if "times" in each}
    if times:
        yield Section("The LSTM's running time", [_plot_times(run, times)])


def _overview(run: Run) -> Table:
    rows = []
    for variant, scores in run.results["variants"].items():
        for label, unit in ((variant, "second"), ("", "epoch")):
            accuracy = scores[f"per_{unit}"]["accuracy"]
            weighted_f1 = scores[f"per_{unit}"]["weighted_f1"]
            values = [accuracy["mean"], accuracy["sd_folds"], accuracy["sd_repeats"], weighted_f1["mean"]]
            rows.append([label, unit, *map(spell_score, values)])
    caption = f"Percent: means over the folds and {run.settings['repeats']} repeat(s), as in the paper."
    if run.settings["features"] == "band-summary":
        caption += " A segment is an epoch here, so both units give the same scores."
    columns = ["Variant", "Per", "Accuracy", "SD of folds", "SD of repeats", "Weighted F1"]
    return Table(columns, rows, caption, text_columns=2)


def _audit(run: Run) -> Section:
    audit = run.results["audit"]

    def accuracy(described: Mapping[str, Any]) -> str:
        return spell_score(described["accuracy"]["mean"])

    # Older runs hold the honest scores only for all their folds together.
    honest = audit.get("honest") or {
        name: each["per_second"] for name, each in run.results["variants"].items()
    }
    rows = [[variant, "honest", accuracy(described)] for variant, described in honest.items()]
    rows += [
        [f"{variant}, not tested beside stage changes", "INVALID", accuracy(described)]
        for variant, described in audit.get("without_transitions", {}).items()
        if variant in ("dbn", "dbn-hmm")  # the two that Längkvist's code scores
    ]
    for key, label in PROTOCOLS.items():
        rows += [
            [label.format(name.rpartition("-")[2]), "INVALID", accuracy(described)]
            for name, described in audit["invalid_protocols"].items()
            if name.startswith(key)
        ]
    segment = "an epoch" if run.settings["features"] == "band-summary" else "a second"
    caption = (
        f"Percent, the mean of {len(audit['folds'])} fold(s). A segment is {segment}. The paper reports 98.8."
    )
    return Section(
        "Audit of the 98.8 % claim",
        [
            Table(["Method", "Protocol", "Accuracy per second"], rows, caption, text_columns=2),
            "The invalid protocols read the test labels, so none of them can stage a new night. They show "
            "what a leak is worth. That the paper's figure comes from one is an inference: we have not seen "
            "its code.",
        ],
        in_terminal=True,
    )


def _fold_table(run: Run, variants: list[str], title: str) -> Table:
    def spell_row(label: str, key: str, fold_place: int | None = None) -> list[str]:
        row = [label]
        for variant in variants:
            values = [run.results["variants"][variant]["per_second"][name][key] for name in SCORES]
            if fold_place is not None:
                values = [by_fold[fold_place] for by_fold in values]
            row.append(" / ".join(map(spell_score, values)))
        return row

    rows = [spell_row(str(fold.index), "folds", place) for place, fold in enumerate(run.folds)]
    rows.append(spell_row("Mean", "mean"))
    rows.append(spell_row("SD", "sd_folds"))
    return Table(["Fold", *variants], rows, f"{title}: accuracy / weighted F1 per second, in percent.")


def _confusion_table(run: Run, variant: str, title: str) -> Table:
    confusion = np.array(run.results["variants"][variant]["per_second"]["confusion"])
    rows = []
    for stage, shares in zip(STAGES, row_shares(confusion), strict=True):
        rows.append([stage, *(spell_score(defined(share)) for share in shares)])
    return Table(["Expert", *STAGES], rows, f"{title}: {variant}, in percent of each stage's seconds.")


def _plot_folds(run: Run) -> Picture:
    figure, grid = plots.new_figure(size=(9.5, 3.2))
    axes = grid[0, 0]
    folds = [fold.index for fold in run.folds]
    for variant, scores in run.results["variants"].items():
        accuracy = 100 * np.array(scores["per_second"]["accuracy"]["folds"], float)
        axes.plot(folds, accuracy, label=variant, **_style(variant))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Fold", ylabel="Accuracy per second (%)")
    figure.legend(loc="outside right upper", frameon=False)
    return Picture.of(figure, f"As Figures 3 to 6: {run.label}.")


def _plot_nights(run: Run, variant: str) -> Picture:
    folds = run.folds[:_MOST_NIGHTS]
    figure, panels = plots.new_panels(len(folds), height=1.9, per_row=2)
    for axes, fold in zip(panels, folds, strict=True):
        night = fold.night == fold.night[0]
        predicted = fold.details[variant]["epoch_stages"][0][night]
        hours = (fold.epoch[night] + 0.5) * EPOCH_S / 3600
        axes.plot(
            hours,
            np.argsort(HYPNOGRAM_ORDER)[predicted] + 0.2,
            "|",
            markersize=4,
            color=plots.STAGE_COLOURS[0],
        )
        plots.draw_hypnogram(axes, fold.epoch[night], fold.expert[night])
        axes.set_title(f"Fold {fold.index}: {fold.night[0]}", fontsize=10)
        axes.set_xlabel("Hours from the start of the recording")
    caption = f"As Figure 7: the expert's stages (line) and those of {variant} (orange marks), by the epoch."
    return Picture.of(figure, caption)


def _plot_times(run: Run, times: Mapping[str, Mapping[str, list[float]]]) -> Picture:
    figure, grid = plots.new_figure(1, 2, size=(9.5, 3.2))
    titles = {"training_s": f"Training, {run.settings['lstm_passes']} passes", "test_s": "Staging"}
    for axes, (key, title) in zip(grid.flat, titles.items(), strict=True):
        for variant, measured in times.items():
            axes.plot(measured["windows"], measured[key], label=variant, **_style(variant))
        axes.set(title=title, xlabel="Windows", ylabel="Time (s)", xlim=0, ylim=0)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return Picture.of(
        figure,
        "As Figures 8 and 9, on this run's machine, as the mean over the folds. One pass was timed, and "
        "multiplied by the number of passes. The published times are among the paper's tables.",
    )


def _style(variant: str) -> Mapping[str, Any]:
    family = variant.rstrip("-0123456789")
    colours = {"dbn": 0, "lstm": 2, "dbn-hmm": 3, "dbn-lstm": 4}
    line, marker = WINDOW_STYLES.get(variant.rpartition("-")[2], ("-", "o"))
    return {
        "color": plots.STAGE_COLOURS[colours[family]],
        "linestyle": line,
        "marker": marker,
        "markersize": 4,
    }
