"""A run's results: as files, as report.html and in the terminal."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.harness.experiment import Experiment
from experiments.harness.reporting import run_plots, score_tables, terminal
from experiments.harness.reporting.page import Item, Section, Table, render_page
from experiments.harness.reporting.published import OWN_COPY, published_for
from experiments.harness.reporting.results import compute_results, write_predictions
from experiments.harness.reporting.spelling import MISSING, spell_score
from experiments.harness.reporting.statistic_report import plot_statistics, spell_error, statistics_table
from experiments.harness.reporting.stored_run import ScoredEpochs, list_cohorts
from experiments.harness.running.run_folder import Run, lock
from experiments.harness.settings import spell
from experiments.scoring.calibration import TARGET_KAPPA
from preprocessing._support.storage import write_json, write_text
from preprocessing.datasets.checks import describe_doubts

BANNERS = {
    "simulated": "These nights are simulated. The scores say nothing about real sleep.",
    "surrogate": "These signals are a synthesised surrogate. The scores are not scores on the real dataset.",
}
MOST_PLOTTED = 2  # variants whose sleep statistics are drawn


def write_results(folder: Path, experiment: Experiment | None = None, *, published: str | None = None) -> Run:
    """From every finished fold, whichever job trained it. `published` is an outside paper's own figures."""
    with lock(folder, "run"):
        run = Run(folder)
        if published:
            write_text(folder / OWN_COPY, published)
        for variant in run.variants:
            write_predictions(run, variant)
        extras = {}
        if experiment and experiment.summarise:
            extras = experiment.summarise(run)
        write_json(folder / "results.json", compute_results(run, extras))
        write_text(folder / "report.html", render_report(run, _own_sections(run, experiment)))
    return run


def print_results(run: Run, experiment: Experiment | None = None) -> None:
    terminal.print_sections(
        [
            score_tables.comparison_section(run, brief=True),
            Section("Cohorts", score_tables.cohort_tables(run)),
            *score_tables.fold_sections(run),
            *(section for section in _own_sections(run, experiment) if section.in_terminal),
        ]
    )
    terminal.note(f"\nThe report is {run.folder / 'report.html'}")


def render_report(run: Run, own_sections: Sequence[Section]) -> str:
    """The answer comes first, and the rest is folded away. `own_sections` are the paper's."""
    epochs = ScoredEpochs(run)
    sections = [
        score_tables.comparison_section(run),
        Section("Cohorts", score_tables.cohort_tables(run)),
        *score_tables.fold_sections(run),
        Section("In practice", [_practice_table(run)]),
        Section("Nights to check", _doubtful_nights(run)),
        Section("Stages", [run_plots.plot_confusions(run), score_tables.stage_table(run)]),
        *own_sections,
        Section("Hypnograms", run_plots.plot_hypnograms(run, epochs), folded=True),
        Section("Sleep statistics (Bland-Altman)", _sleep_statistics(run, epochs), folded=True),
        Section("Confidence", _confidence(run), folded=True),
        Section("Fewer classes", [score_tables.class_table(run)], folded=True),
        Section("Subgroups", score_tables.subgroup_tables(run), folded=True),
        Section("Subjects", [score_tables.subject_table(run)], folded=True),
        Section("Learning curves", run_plots.plot_curves(run), folded=True),
        Section("As published", _as_published(run), folded=True),
        Section("How this run was made", _provenance(run), folded=True),
    ]
    return render_page(
        run.description["title"],
        sections,
        subtitle=f"hypnolab · {run.description['paper']} · seed {run.description['seed']}",
        caveats=[*_doubt_origins(run), *score_tables.list_caveats(run)],
    )


def _own_sections(run: Run, experiment: Experiment | None) -> list[Section]:
    if experiment is None or experiment.sections is None:
        return []
    return list(experiment.sections(run))


def _doubt_origins(run: Run) -> list[str]:
    cohorts = list_cohorts(run.description)
    doubts = []
    for name, cohort in cohorts.items():
        if cohort["origin"] in BANNERS:
            whose = f"{name}: " if len(cohorts) > 1 else ""
            doubts.append(whose + BANNERS[cohort["origin"]])
    return doubts


def _practice_table(run: Run) -> Table:
    """What the folded sections come to."""
    rows = []
    for variant, scores in score_tables.featured_scores(run).items():
        error = spell_error(scores["statistics"]["total_sleep_time_min"])
        wake_or_sleep = spell_score(scores["fewer_classes"]["2"]["accuracy"])
        to_check = spell_score(scores.get("coverage", {}).get("share_to_check"))
        rows.append([variant, error, wake_or_sleep, to_check])
    columns = ["Variant", "Error of total sleep time (min)", "Wake or sleep right (%)", "Epochs to check (%)"]
    caption = "The error is the bias, with its limits of agreement."
    if all(row[-1] == MISSING for row in rows):  # there are no probabilities
        return Table(columns[:-1], [row[:-1] for row in rows], caption)
    caption += f" Checking so many epochs, the least confident first, brings kappa to {TARGET_KAPPA}."
    return Table(columns, rows, caption)


def _doubtful_nights(run: Run) -> list[Item]:
    doubts = [
        *run.description.get("copies", ()),
        *describe_doubts(run.description.get("doubtful_nights", {})),
    ]
    if not doubts:
        return []
    return ["These nights may change the scores. None of them was left out.", doubts]


def _sleep_statistics(run: Run, epochs: ScoredEpochs) -> list[Item]:
    items: list[Item] = ["Each night's statistics are computed over the epochs that both have staged."]
    for place, (variant, scores) in enumerate(score_tables.featured_scores(run).items()):
        statistics = scores["statistics"]
        if place < MOST_PLOTTED and len(epochs.nights) > 1:
            ours = epochs.model_statistics(variant)
            title = f"{variant} minus the expert"
            items.append(plot_statistics(statistics, epochs.expert_statistics, ours, title=title))
        items.append(statistics_table(statistics, reference="the expert", other=variant))
    return items


def _confidence(run: Run) -> list[Item]:
    shown = {
        name: scores for name, scores in score_tables.featured_scores(run).items() if "coverage" in scores
    }
    if not shown:
        return []
    rows = [
        [
            variant,
            spell_score(scores["calibration"]["ece"]),
            f"{scores['calibration']['brier']:.3f}",
            spell_score(scores["coverage"]["share_to_check"]),
        ]
        for variant, scores in shown.items()
    ]
    columns = [
        "Variant",
        "Calibration error, ECE (%)",
        "Brier score",
        f"To check for kappa {TARGET_KAPPA} (%)",
    ]
    return [run_plots.plot_confidence(shown), Table(columns, rows, "Lower is better in each column.")]


def _as_published(run: Run) -> list[Item]:
    published = published_for(run)
    if not published.citation:
        return []
    return [published.citation, *published.tables]


def _provenance(run: Run) -> list[Item]:
    description = run.description
    settings = [[name, spell(value)] for name, value in run.settings.items()]
    folds = [
        [
            str(fold["index"]),
            ", ".join(fold["test"]) or MISSING,
            ", ".join(fold["validation"]) or MISSING,
            str(len(fold["train"])),
        ]
        for fold in run.results["folds"]
    ]
    versions = [f"{package} {version}" for package, version in description["versions"].items() if version]
    return [
        *_describe_signals(description),
        *_describe_device(description.get("device", {})),
        *(f"{name}: {text}" for name, text in description.get("facts", {}).items()),
        [*description["warnings"], *description["notes"]],
        Table(["Setting", "Value"], settings, text_columns=2),
        Table(["Fold", "Test", "Validation", "Training subjects"], folds, text_columns=3),
        ", ".join(versions),
    ]


def _describe_signals(description: Mapping[str, Any]) -> list[str]:
    signals = description.get("signals", ())
    if len(signals) < 2:
        return [f"Channel: {', '.join(description['channels'])}."]
    return [f"Signal {each['signal']}: {', '.join(each['channels'])}." for each in signals]


def _describe_device(device: Mapping[str, Any]) -> list[str]:
    if not device.get("threads"):
        return []
    return [f"Device: {', '.join(device['gpus']) or 'CPU'}. Threads for each fold: {device['threads']}."]
