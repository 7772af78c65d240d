"""What scoring reads of a run folder, and its test epochs arranged by night."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from experiments.scoring import agreement
from experiments.scoring.statistic_errors import Measures, measure_night
from preprocessing.errors import InputError
from preprocessing.stages import UNSCORED


class StoredRun(Protocol):
    """A `Run` without its results. `Run` gets those from this package, which therefore cannot import it."""

    folder: Path
    description: dict[str, Any]

    @property
    def variants(self) -> list[str]: ...

    @property
    def folds(self) -> Sequence[Any]: ...

    @property
    def label(self) -> str: ...

    def pooled(self, name: str) -> np.ndarray: ...

    def probabilities(self, variant: str) -> np.ndarray: ...


class ScoredEpochs:
    """The test epochs that the expert scored, in the order of nights and, within a night, of time."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        if not run.folds:
            raise InputError(f"{run.folder} has no results yet: no fold is finished. Run its command again.")
        scored = np.flatnonzero(run.pooled("expert") != UNSCORED)
        if not len(scored):
            raise InputError(f"{run.folder} has no results yet: no finished fold has a scored test epoch.")
        names, night = _number_names(run.pooled("night")[scored])
        order = np.lexsort((run.pooled("epoch")[scored], night))
        self._rows = scored[order]

        self.nights: list[str] = names.tolist()
        self.night = night[order]  # each epoch's place in `nights`
        self.epoch = run.pooled("epoch")[self._rows]
        self.expert = run.pooled("expert")[self._rows]
        self._starts = np.searchsorted(self.night, np.arange(len(names)))
        subjects = run.pooled("subject")[self._rows[self._starts]]
        self.subject_of: dict[str, str] = dict(zip(self.nights, subjects.tolist(), strict=True))
        self.subjects = sorted(set(self.subject_of.values()))

    def probabilities(self, variant: str) -> np.ndarray:
        return self._run.probabilities(variant)[self._rows].astype(np.float64)

    def predicted(self, variant: str) -> np.ndarray:
        return self._run.probabilities(variant).argmax(axis=1)[self._rows]

    def by_night(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split an array that has an entry for each epoch."""
        return dict(zip(self.nights, np.split(values, self._starts[1:]), strict=True))

    def night_confusions(self, variant: str) -> dict[str, np.ndarray]:
        confusions = agreement.confusions_by_group(self.expert, self.predicted(variant), self.night)
        return dict(zip(self.nights, confusions, strict=True))

    def subject_confusions(self, variant: str) -> np.ndarray:
        """`[subjects, 5, 5]`"""
        owner = np.searchsorted(self.subjects, list(self.subject_of.values()))
        return agreement.confusions_by_group(self.expert, self.predicted(variant), owner[self.night])

    def model_statistics(self, variant: str) -> list[Measures]:
        return [measure_night(stages) for stages in self.by_night(self.predicted(variant)).values()]

    @cached_property
    def cohorts(self) -> dict[str, list[str]]:
        """The tested nights of each cohort that has any."""
        tested = {}
        for name, cohort in list_cohorts(self._run.description).items():
            tested[name] = [night for night in cohort["nights"] if night in self.subject_of]
        return {name: nights for name, nights in tested.items() if nights}

    @cached_property
    def expert_statistics(self) -> list[Measures]:
        return [measure_night(stages) for stages in self.by_night(self.expert).values()]


def list_cohorts(description: Mapping[str, Any]) -> dict[str, Any]:
    """Each cohort's `origin` and `nights`. A run of an earlier release has one, and does not list it."""
    data = description["data"]
    return data.get("cohorts") or {data["name"]: {"origin": data["origin"], "nights": data.get("nights", ())}}


def _number_names(names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct names, and each entry's place among them. Only their changes need sorting."""
    changes = np.ones(len(names), bool)
    changes[1:] = names[1:] != names[:-1]
    distinct, places = np.unique(names[changes], return_inverse=True)
    return distinct, places[changes.cumsum() - 1]
