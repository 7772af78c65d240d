"""A run's results: as files, as report.html and in the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.experiment import Experiment
from experiments.harness.reporting import plots, terminal
from experiments.harness.reporting.page import Picture, Section, Table, render_page
from experiments.harness.reporting.published import OWN_COPY, published_for
from experiments.harness.reporting.results import compute_results, write_predictions
from experiments.harness.reporting.score_tables import (
    comparison_section,
    featured_variants,
    fold_sections,
    stage_table,
    subject_table,
)
from experiments.harness.running.run_folder import Run, lock
from experiments.harness.settings import spell
from preprocessing._support.storage import write_json, write_text
from preprocessing.datasets.checks import describe_doubts
from preprocessing.stages import UNSCORED

BANNERS = {
    "simulated": "These nights are simulated. The scores say nothing about real sleep.",
    "surrogate": "These signals are a synthesised surrogate. The scores are not scores on the real dataset.",
}
MOST_CURVES = 12


def write_results(folder: Path, experiment: Experiment | None = None, *, published: str | None = None) -> Run:
    """From every finished fold, whichever job trained it. `published` is an outside paper's own figures."""
    with lock(folder, "run"):
        run = Run(folder)
        if published:
            write_text(folder / OWN_COPY, published)
        for variant in run.variants:
            write_predictions(run, variant)
        extras = experiment.summarise(run) if experiment and experiment.summarise else {}
        write_json(folder / "results.json", compute_results(run, extras))
        write_text(folder / "report.html", render_report(run, _own_sections(run, experiment)))
    return run


def print_results(run: Run, experiment: Experiment | None = None) -> None:
    own = [section for section in _own_sections(run, experiment) if section.in_terminal]
    terminal.print_sections([comparison_section(run, brief=True), *fold_sections(run), *own])
    terminal.note(f"\nThe report is {run.folder / 'report.html'}")


def _own_sections(run: Run, experiment: Experiment | None) -> list[Section]:
    return list(experiment.sections(run)) if experiment and experiment.sections else []


def render_report(run: Run, own_sections: Sequence[Section]) -> str:
    """`own_sections` are the paper's."""
    published = published_for(run)
    sections = [
        comparison_section(run),
        *fold_sections(run),
        Section("Nights to check", _doubtful_nights(run)),
        Section("Stages", [_confusions(run), stage_table(run)]),
        Section("Hypnograms", _hypnograms(run)),
        *own_sections,
        Section("Learning curves", _curves(run)),
        Section("Subjects", [subject_table(run)], folded=True),
        Section(
            "As published", [published.citation, *published.tables] if published.citation else [], folded=True
        ),
        Section("How this run was made", _provenance(run), folded=True),
    ]
    return render_page(
        run.description["title"],
        [section for section in sections if section.items],
        subtitle=f"hypnolab · {run.description['paper']} · seed {run.description['seed']}",
        banner=BANNERS.get(run.description["data"]["origin"], ""),
    )


def _doubtful_nights(run: Run) -> list[str | list[str]]:
    nights = run.description.get("doubtful_nights", {})
    doubts = [*run.description.get("copies", ()), *describe_doubts(nights)]
    return ["These nights may change the scores. None of them was left out.", doubts] if doubts else []


def _confusions(run: Run) -> Picture:
    variants = featured_variants(run)
    figure, panels = plots.new_panels(len(variants), height=2.9, per_row=4 if len(variants) % 4 == 0 else 3)
    for axes, variant in zip(panels, variants, strict=True):
        plots.draw_confusion(axes, np.array(run.results["variants"][variant]["confusion"]))
        axes.set_title(variant)
    return Picture.of(figure, f"Confusion matrices, pooled over the folds: {run.label}.")


def _hypnograms(run: Run) -> list[Picture]:
    """The first variant's worst, middle and best nights, so that nothing is picked for its looks."""
    night, epoch, expert = run.pooled("night"), run.pooled("epoch"), run.pooled("expert")
    predicted = {variant: run.probabilities(variant).argmax(axis=1) for variant in featured_variants(run)}
    leader, scored = next(iter(predicted)), expert != UNSCORED
    hits = predicted[leader] == expert
    ranked = sorted(np.unique(night[scored]), key=lambda name: hits[scored & (night == name)].mean())
    shown = {ranked[len(ranked) // 2]: "median", ranked[0]: "worst", ranked[-1]: "best"}
    figures = []
    for name, rank in shown.items():
        rows = {"Expert": expert, **predicted}
        figure, grid = plots.new_figure(len(rows), size=(9.5, 0.4 + 1.1 * len(rows)), sharex=True)
        for axes, (title, stages) in zip(grid.flat, rows.items(), strict=True):
            plots.draw_hypnogram(axes, epoch[night == name], stages[night == name])
            axes.set_title(title, loc="left", fontsize=9, pad=2)
            axes.tick_params(labelsize=8)
        grid[-1, 0].set_xlabel("Hours from the start of the recording")
        which = f"the {rank} of {len(ranked)} test nights for {leader}"
        figures.append(Picture.of(figure, f"{name}: {which if len(ranked) > 1 else 'the only test night'}."))
    return figures


def _curves(run: Run) -> list[Picture]:
    curves: dict[str, list[np.ndarray]] = {}
    for fold in run.folds:
        for name, curve in fold.curves.items():
            curves.setdefault(name, []).append(curve)
    if not curves:
        return []
    figure = plots.plot_learning_curves(dict(list(curves.items())[:MOST_CURVES]))
    return [
        Picture.of(
            figure, "Each line is one fold. Where there is a validation score, the best checkpoint is kept."
        )
    ]


def _provenance(run: Run) -> list[str | list[str] | Table]:
    description = run.description
    folds = [
        [
            str(fold["index"]),
            *(", ".join(fold[side]) or "–" for side in ("test", "validation")),
            str(len(fold["train"])),
        ]
        for fold in run.results["folds"]
    ]
    return [
        f"Channel: {', '.join(description['channels'])}.",
        *_describe_device(description.get("device", {})),
        [*description["warnings"], *description["notes"]],
        Table(
            ["Setting", "Value"],
            [[name, spell(value)] for name, value in run.settings.items()],
            text_columns=2,
        ),
        Table(["Fold", "Test", "Validation", "Training subjects"], folds, text_columns=3),
        ", ".join(f"{package} {version}" for package, version in description["versions"].items() if version),
    ]


def _describe_device(device: dict[str, Any]) -> list[str]:
    if not device.get("threads"):
        return []
    return [f"Device: {', '.join(device['gpus']) or 'CPU'}. Threads for each fold: {device['threads']}."]
