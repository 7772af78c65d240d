"""The paper's metrics beside its Tables 1 to 4, and SleepEEGNet's attention."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.harness.epochs import cut_windows
from experiments.harness.reporting import MISSING, Picture, Section, Table, name_metric, plots, spell_score
from experiments.harness.reporting.published import load_published
from experiments.harness.running.run_folder import FoldRecord, Run
from experiments.scoring.agreement import defined
from preprocessing.stages import STAGES, UNSCORED, stage_names

TABLES = {
    "cnn": "Table 1",
    "gru-autoencoder": "Table 2",
    "gru-embedding": "Table 3",
    "sleepeegnet": "Table 4",
}
ROWS = {
    "stage_accuracy": "Accuracy",
    "f1": "F1",
    "recall": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
}


def stage_accuracy(confusion: np.ndarray) -> np.ndarray:
    """The "accuracy" of section 3.4: each stage's, against all the others taken as one."""
    mistakes = confusion.sum(axis=0) + confusion.sum(axis=1) - 2 * np.diagonal(confusion)
    return 1 - mistakes / (confusion.sum() or np.nan)


def summarise(run: Run) -> dict[str, Any]:
    variants = {}
    for variant in run.variants:
        confusion = np.sum(list(run.confusions(variant).values()), axis=0)
        accuracies = stage_accuracy(confusion)
        variants[variant] = {
            "one_vs_rest_accuracy": defined(accuracies.mean()),
            "stage_accuracy": dict(zip(STAGES, map(defined, accuracies), strict=True)),
        }
    return {"variants": variants}


def sections(run: Run) -> Iterator[Section]:
    metric = "one_vs_rest_accuracy"
    means = ", ".join(
        f"{name} {spell_score(scores[metric])}" for name, scores in run.results["variants"].items()
    )
    remark = f"{name_metric(metric)}: {means}. Random guesses score 68.0."
    yield Section("Beside the paper's Tables 1 to 4", [_beside_tables(run), remark], in_terminal=True)
    if "sleepeegnet" in run.variants:
        yield Section("Attention", [_plot_attention(run.folds[0])])


def _beside_tables(run: Run) -> Table:
    printed = {result.source: result.scores for result in load_published("lekah_seq2seq").results}
    rows = []
    for variant in run.variants:
        ours = run.results["variants"][variant]
        theirs = printed[TABLES[variant]]
        labels = [variant, TABLES[variant], "", "", ""]
        for label, (metric, name) in zip(labels, ROWS.items(), strict=True):
            row = [label, name]
            for stage in STAGES:
                quoted = f"{100 * theirs[metric][stage]:.0f}" if metric in theirs else MISSING
                row.append(f"{spell_score(ours[metric][stage])} ({quoted})")
            rows.append(row)
    caption = (
        "Percent: ours (the paper's). Tables 1 to 3 are printed to the nearest 10. "
        "A stage's accuracy is that of telling it from all the others."
    )
    return Table(["Variant", "Score", *STAGES], rows, caption, text_columns=2)


def _plot_attention(fold: FoldRecord) -> Picture:
    """The mean map, and the maps of the two sequences in which the expert changes stage most often."""
    details = fold.details["sleepeegnet"]
    maps = details["attention"]
    start, stop = details["stretch"]
    length = maps.shape[1]
    predicted = fold.probabilities["sleepeegnet"].argmax(axis=1)
    rows = cut_windows([slice(start, stop)], length, step=length, overhang="move")
    expert = fold.expert[rows]
    changes = np.count_nonzero(np.diff(expert), axis=1) * (expert != UNSCORED).all(axis=1)
    shown = np.argsort(-changes, kind="stable")[:2]

    figure, panels = plots.new_panels(1 + len(shown), height=3.3)
    top = max(maps.mean(axis=0).max(), maps[shown].max(initial=0))
    places = [str(place + 1) for place in range(length)]
    _draw_attention(panels[0], maps.mean(axis=0), places, places, top=top)
    panels[0].set(
        title=f"Mean of {len(maps)} sequences", xlabel="Epoch looked at", ylabel="Epoch being staged"
    )
    for axes, sequence in zip(panels[1:], shown, strict=True):
        decoded = predicted[rows[sequence]]
        _draw_attention(axes, maps[sequence], stage_names(expert[sequence]), stage_names(decoded), top=top)
        axes.set(title=f"From epoch {fold.epoch[rows[sequence, 0]]}", xlabel="Expert", ylabel="Decoded")
    figure.colorbar(panels[0].images[0], ax=panels, shrink=0.7, label="Weight")
    caption = (
        f"Where sleepeegnet's decoder looks in {fold.night[start]}, a test night of fold {fold.index}: "
        "on average, and where the expert changes stage most often. Each row sums to 1."
    )
    return Picture.of(figure, caption)


def _draw_attention(
    axes: Axes, weights: np.ndarray, columns: Sequence[str], rows: Sequence[str], *, top: float
) -> None:
    axes.imshow(weights, cmap="Blues", vmin=0, vmax=top)
    axes.set_xticks(range(len(columns)), columns, fontsize=7)
    axes.set_yticks(range(len(rows)), rows, fontsize=7)
    axes.spines[:].set_visible(False)
