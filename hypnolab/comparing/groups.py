"""What may be ranked together: figures that were measured on the same epochs of the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.harness import spell
from experiments.harness.reporting import (
    SEEN_SUBJECTS,
    SWEEP,
    Result,
    Setup,
    find_counterpart,
    has_papers_epochs,
    list_cohorts,
)
from experiments.scoring import OVERALL, Caveat, agreement, count_of
from hypnolab.comparing.naming import Row
from hypnolab.comparing.trials import Trial
from preprocessing.datasets.dataset import list_some
from preprocessing.stages import STAGES

Scores = Mapping[str, float | None]
# A model that saw its test subjects, or predictions that seem to be the expert's, take no place in a ranking.
UNRANKED = (SEEN_SUBJECTS, "too-good")
STAGE_F1 = tuple(f"f1_{stage}" for stage in STAGES)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A variant of runs that differ only in their seed, or a published row. Scores are fractions."""

    method: str
    source: str
    protocol: str  # the same as a sentence
    scores: Scores  # the mean over seeds of accuracy, macro_f1, kappa and f1_W … f1_REM
    sd: Scores = field(default_factory=dict)  # over seeds; empty for one seed
    intervals: Mapping[str, Sequence[float] | None] = field(default_factory=dict)
    validation: Scores = field(default_factory=dict)  # where the runs kept it, as those of a sweep do
    caveats: Sequence[Caveat] = ()
    # [subjects, 5, 5], the mean over seeds; None if published
    confusions: np.ndarray | None = field(default=None, repr=False)
    trials: Sequence[Trial] = field(default=(), repr=False)

    @property
    def seeds(self) -> int:
        return len(self.trials)

    @property
    def is_ranked(self) -> bool:
        return all(caveat.kind not in UNRANKED for caveat in self.caveats)

    def by_cohort(self) -> dict[str, tuple[Scores, Scores]]:
        """The mean and SD of the scores in each cohort."""
        names = self.trials[0].cohorts if self.trials else ()
        return {name: score_seeds([trial.cohorts[name] for trial in self.trials]) for name in names}


@dataclass(frozen=True)
class Group:
    data: str
    entries: list[Entry]  # by falling accuracy, and the unranked last


def group_entries(rows: Sequence[Row]) -> list[Group]:
    """The runs' groups, then those of the figures published for their variants."""
    groups: dict[Any, Group] = {}
    for row in rows:
        key = row.first.test_epochs
        if key not in groups:
            groups[key] = Group(_describe_data(row.first, taken=[each.data for each in groups.values()]), [])
        groups[key].entries.append(_make_entry(row))

    trials = [row.first for row in rows]
    listed = set()
    for trial in trials:
        for result in _published_beside(trial):
            setup = result.setup
            alone = (_describe_setup(setup), tuple(setup.epochs or ()), setup.nights)
            place = _group_to_join(setup, trials) or alone
            if (place, result.method) not in listed:
                listed.add((place, result.method))
                group = groups.setdefault(place, Group(_describe_setup(setup), []))
                group.entries.append(_published_entry(result, trial.description["paper"]))

    for group in groups.values():
        group.entries.sort(key=lambda entry: (not entry.is_ranked, -(entry.scores["accuracy"] or 0)))
    return list(groups.values())


def score_seeds(confusions: Sequence[np.ndarray]) -> tuple[Scores, Scores]:
    """The mean and the SD of each score, from one matrix for each seed."""
    stacked = np.array(confusions)
    by_seed = {name: metric(stacked) for name, metric in OVERALL.items()}
    by_seed |= dict(zip(STAGE_F1, agreement.f1(stacked).T, strict=True))
    means = {name: agreement.defined(values.mean()) for name, values in by_seed.items()}
    if len(stacked) == 1:
        return means, {}
    return means, {name: agreement.defined(values.std(ddof=1)) for name, values in by_seed.items()}


def _make_entry(row: Row) -> Entry:
    trials = row.trials
    scores, sd = score_seeds([trial.confusions.sum(axis=0) for trial in trials])
    confusions = row.first.confusions
    if len(trials) > 1:
        confusions = np.mean([trial.confusions for trial in trials], axis=0)
    intervals = {name: agreement.interval(samples) for name, samples in resample_seeds(trials).items()}
    return Entry(
        method=row.name,
        source=_describe_source(row.first),
        protocol=_describe_protocol(row.first),
        scores=scores,
        sd=sd,
        intervals=intervals,
        validation=_mean_validation(trials),
        caveats=_gather_caveats(row),
        confusions=confusions,
        trials=trials,
    )


def resample_seeds(trials: Sequence[Trial]) -> dict[str, np.ndarray]:
    """Each overall score, as the mean over seeds, in bootstrap samples of the subjects."""
    by_seed = np.array([agreement.resample_subjects(trial.confusions) for trial in trials])
    return {name: metric(by_seed).mean(axis=0) for name, metric in OVERALL.items()}


def _mean_validation(trials: Sequence[Trial]) -> Scores:
    known = [trial.validation for trial in trials if trial.validation]
    if len(known) < len(trials):
        return {}
    by_seed = {name: np.array([scores[name] for scores in known], float) for name in OVERALL}
    return {name: agreement.defined(values.mean()) for name, values in by_seed.items()}


def _gather_caveats(row: Row) -> list[Caveat]:
    """Those of all its seeds. One that holds for some seeds only says for which."""
    caveats = []
    for caveat in dict.fromkeys(caveat for trial in row.trials for caveat in trial.caveats):
        seeds = [str(trial.seed) for trial in row.trials if caveat in trial.caveats]
        if len(seeds) < len(row.trials):
            caveat = caveat._replace(text=f"With seed {list_some(seeds)}: {caveat.text}")
        caveats.append(caveat)
    if row.varied and all(caveat.kind != SWEEP for caveat in caveats):
        text = (
            f"The runs that differ in {list_some(row.varied)} are judged on test subjects. If you choose "
            "among them by these scores, the chosen score is too high."
        )
        caveats.append(Caveat(SWEEP, text))
    return caveats


def _describe_data(trial: Trial, *, taken: Sequence[str]) -> str:
    description = trial.description
    cohorts = []
    for name, cohort in list_cohorts(description).items():
        if name == cohort["origin"] == "simulated":
            cohorts.append("simulated nights")
        else:
            cohorts.append(f"{name} ({cohort['origin']} data)")
    parts = [" + ".join(cohorts), f"trim {description['trim']}"]
    scorer = description["reading"].get("scorer") or description["reading"].get("column")
    if scorer:
        parts.append(f"scorer {spell(scorer)}")
    epochs = count_of(sum(trial.stage_counts.values()), "epoch")
    words = f"{', '.join(parts)}: {epochs} of {count_of(len(trial.confusions), 'subject')}"
    if words in taken:  # other files or labels of the same name and size
        words += f", as in {trial.folder}"
    return words


def _describe_source(trial: Trial) -> str:
    if trial.evaluated:
        return "evaluated, not trained"
    preset = trial.description["preset"] or "own settings"
    return f"run: {preset}, {trial.finished_folds} of {len(trial.description['folds'])} folds"


def _describe_protocol(trial: Trial) -> str:
    if trial.evaluated:
        return "Evaluated, not trained here."
    description = trial.description
    folds = count_of(len(description["folds"]), "fold")
    if trial.finished_folds < len(description["folds"]):
        folds = f"{trial.finished_folds} of {folds}"
    kind = "of time" if description["folds"][0].get("test_block") else "by subject"
    settings = f"the preset {description['preset']}" if description["preset"] else "its own settings"
    return f"Cross-validated in {folds} {kind}, with {settings}."


def _describe_setup(setup: Setup) -> str:
    parts = [setup.dataset]
    if setup.trim:
        parts.append(f"trim {setup.trim}")
    if setup.channel:
        parts.append(setup.channel)
    if setup.trained_on:
        parts.append(f"trained on {setup.trained_on}")
    return f"{', '.join(parts)}, as published"


def _published_beside(trial: Trial) -> list[Result]:
    """The row of the trial's variant, and the methods that the paper cites beside it."""
    own = find_counterpart(trial.published, trial.variant, trial.description)
    if own is None:
        return []
    conditions = (own.setup.dataset, own.setup.trim)
    cited = [row for row in trial.published.results if not row.variant]
    return [own, *(row for row in cited if (row.setup.dataset, row.setup.trim) == conditions)]


def _published_entry(result: Result, paper: str) -> Entry:
    scores = {metric: result.scores.get(metric) for metric in OVERALL}
    for key, stage in zip(STAGE_F1, STAGES, strict=True):
        scores[key] = result.scores.get("f1", {}).get(stage)
    return Entry(
        method=result.method,
        source=f"published: {paper}, {result.source}",
        protocol=f"As published ({paper}: {result.source}).",
        scores=scores,
    )


def _group_to_join(setup: Setup, trials: Sequence[Trial]) -> str | None:
    """That of the runs on exactly the published epochs, if all of them have the published channel too."""

    def is_alike(trial: Trial) -> bool:
        counts = trial.stage_counts
        if list(counts.values()) != list(setup.epochs or ()):
            return False
        return has_papers_epochs(trial.description, setup, epochs=counts, finished_folds=trial.finished_folds)

    unlike = {trial.test_epochs for trial in trials if not is_alike(trial)}
    return next((trial.test_epochs for trial in trials if trial.test_epochs not in unlike), None)
