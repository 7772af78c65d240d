"""What may be ranked together: figures that were measured on the same epochs of the same data."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.harness.reporting.differences import find_counterpart, has_papers_epochs
from experiments.harness.reporting.published import Result, Setup, published_for
from experiments.harness.reporting.score_tables import featured_variants
from experiments.harness.running.run_folder import Run
from experiments.scoring.agreement import OVERALL
from preprocessing._support.storage import fingerprint
from preprocessing.stages import UNSCORED


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A variant of a run, or a published row. Scores are fractions."""

    method: str
    source: str
    scores: Mapping[str, float | None]
    intervals: Mapping[str, Sequence[float] | None] = field(default_factory=dict)
    confusions: np.ndarray | None = field(default=None, repr=False)  # [subjects, 5, 5]; None if published


@dataclass(frozen=True)
class Group:
    data: str
    entries: list[Entry]  # by falling accuracy


def group_entries(runs: Sequence[Run]) -> list[Group]:
    """The runs' groups, then those of the figures published for their variants."""
    groups: dict[Any, Group] = {}
    names, keys = _name_runs(runs), {run: _test_epochs(run) for run in runs}
    for run in runs:
        group = groups.setdefault(keys[run], Group(_describe_data(run), []))
        group.entries.extend(_entry(run, variant, names[run]) for variant in featured_variants(run))
    listed = set()
    for run in runs:
        for result in _published_for(run):
            setup = result.setup
            alone = setup.dataset, setup.trim, tuple(setup.epochs or ()), setup.nights, setup.channel
            key = _group_to_join(setup, keys) or alone
            if (key, result.method) not in listed:
                listed.add((key, result.method))
                group = groups.setdefault(key, Group(_describe_setup(setup), []))
                source = f"published: {run.description['paper']}, {result.source}"
                scores = {metric: result.scores.get(metric) for metric in OVERALL}
                group.entries.append(Entry(method=result.method, source=source, scores=scores))
    for group in groups.values():
        group.entries.sort(key=lambda entry: -(entry.scores["accuracy"] or 0))
    return list(groups.values())


def _group_to_join(setup: Setup, keys: Mapping[Run, str]) -> str | None:
    """That of the runs on exactly the published epochs, if all of them have the published channel too."""

    def alike(run: Run) -> bool:
        epochs = run.results["epochs"]
        return list(epochs.values()) == list(setup.epochs or ()) and has_papers_epochs(
            run.description, setup, epochs=epochs, finished_folds=len(run.folds)
        )

    unlike = {key for run, key in keys.items() if not alike(run)}
    return next((key for key in keys.values() if key not in unlike), None)


def _name_runs(runs: Sequence[Run]) -> dict[Run, str]:
    """A run goes by its paper, or by its folder where that is not enough."""
    papers = Counter(run.description["paper"] for run in runs)
    folders = Counter(run.folder.resolve().name for run in runs)

    def name(run: Run) -> str:
        if papers[run.description["paper"]] == 1:
            return run.description["paper"]
        return run.folder.resolve().name if folders[run.folder.resolve().name] == 1 else str(run.folder)

    return {run: name(run) for run in runs}


def _test_epochs(run: Run) -> str:
    order = np.lexsort((run.pooled("epoch"), run.pooled("night")))
    order = order[run.pooled("expert")[order] != UNSCORED]
    digest = hashlib.sha256(fingerprint(sorted(run.description["data"]["checksums"].values())).encode())
    for name in ("night", "subject", "epoch", "expert"):
        digest.update(repr(run.pooled(name)[order].tolist()).encode())
    return digest.hexdigest()


def _describe_data(run: Run) -> str:
    data, results = run.description["data"], run.results
    name = "simulated nights" if data["origin"] == "simulated" else f"{data['name']} ({data['origin']} data)"
    subjects = len(results["variants"][run.variants[0]]["subjects"])
    epochs = sum(results["epochs"].values())
    size = f"{epochs:,} epochs of {subjects} subject{'s' * (subjects > 1)}"
    return f"{name}, trim {run.description['trim']}: {size}"


def _describe_setup(setup: Setup) -> str:
    parts = [setup.dataset, setup.trim and f"trim {setup.trim}", setup.channel]
    return f"{', '.join(filter(None, parts))}, as published"


def _entry(run: Run, variant: str, run_name: str) -> Entry:
    scores, description = run.results["variants"][variant], run.description
    folds = (
        f"{description['preset'] or 'own settings'}, {len(run.folds)} of {len(description['folds'])} folds"
    )
    return Entry(
        method=variant if run_name == variant and not description["preset"] else f"{run_name} {variant}",
        source="evaluated, not trained" if "evaluated" in description else f"run: {folds}",
        scores={metric: scores[metric] for metric in OVERALL},
        intervals={metric: scores["intervals"].get(metric) for metric in OVERALL},
        confusions=np.array(list(run.confusions(variant).values())),
    )


def _published_for(run: Run) -> list[Result]:
    """The rows of the run's variants, and the methods that the paper cites beside them."""
    published = published_for(run)
    found = (find_counterpart(published, variant, run.description) for variant in featured_variants(run))
    own = [result for result in found if result]
    conditions = {(row.setup.dataset, row.setup.trim) for row in own}
    cited = [
        row
        for row in published.results
        if not row.variant and (row.setup.dataset, row.setup.trim) in conditions
    ]
    return own + cited
