"""What a comparison needs of each run. It is small, so that many runs can be compared."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness import Run
from experiments.harness.reporting import (
    Published,
    ScoredEpochs,
    featured_variants,
    list_cohorts,
    published_for,
    read_caveats,
    score_validation,
)
from experiments.scoring import Caveat
from preprocessing._support.storage import fingerprint
from preprocessing.errors import InputError
from preprocessing.stages import count_stages

DEEPEST_SEARCH = 3  # levels of folders below a parent
# Runs that agree in these, and in their test epochs, differ only in their seed.
_RECIPE = ("paper", "preset", "settings", "reading", "folds", "code", "channels", "signals", "changed_code")


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """One variant of one run."""

    folder: Path
    description: Mapping[str, Any]  # run.json
    variant: str
    finished_folds: int
    test_epochs: str  # a fingerprint of the files, epochs and expert's stages
    stage_counts: Mapping[str, int]
    confusions: np.ndarray  # [subjects, 5, 5]
    cohorts: Mapping[str, np.ndarray]  # the confusion matrix of each
    validation: Mapping[str, float | None] | None
    caveats: list[Caveat]
    published: Published

    @property
    def evaluated(self) -> Mapping[str, Any]:
        """What is known of the model, if it was evaluated and not trained here."""
        return self.description.get("evaluated", {})

    @property
    def seed(self) -> int:
        return self.evaluated.get("seed", self.description["seed"])

    @property
    def recipe(self) -> str:
        """Equal for trials that differ only in their seed."""
        if not self.evaluated:
            parts = [self.variant, *(self.description.get(part) for part in _RECIPE)]
        elif self.evaluated.get("recipe"):
            parts = [self.evaluated.get(part) for part in ("recipe", "variant", "fold")]
            parts += [self.description["reading"], self.description["channels"]]
        else:
            parts = [str(self.folder)]
        return fingerprint([self.test_epochs, *parts])

    @property
    def trained_on(self) -> list[str]:
        """The cohorts that the model learned from. It is empty where they are unknown."""
        if not self.evaluated:
            return list(list_cohorts(self.description))
        if "trained_on" in self.evaluated:
            return list(self.evaluated["trained_on"])
        # Earlier releases say it only in the model's name.
        _, _, cohort = self.evaluated.get("model", "").partition(", trained on ")
        return [cohort] if cohort else []


def read_trials(given: Iterable[Run | str | Path]) -> tuple[list[Trial], list[Caveat]]:
    """The trials of runs and of parents of runs, and a caveat for each run that has no result yet."""
    trials: list[Trial] = []
    left_out = []
    for folder in _find_runs(given):
        run = Run(folder)
        if run.folds:
            trials += _summarise(run)
        else:
            left_out.append(Caveat("no-folds", f"{folder} is left out: it has no finished fold."))
    if left_out and not trials:
        raise InputError(f"There is nothing to compare. {left_out[0].text} Run its command again.")
    if not trials:
        raise InputError("There is nothing to compare. Give at least one run folder.")
    return trials, left_out


def _find_runs(given: Iterable[Run | str | Path]) -> list[Path]:
    """Each run once, however often it is named."""
    paths = [each.folder if isinstance(each, Run) else Path(each) for each in given]
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no folder {path}. Give run folders, or a folder that holds them.")
        folders = list(_search(path, DEEPEST_SEARCH))
        # `compare runs/*` also names what an earlier `compare` wrote there.
        is_output = path.name.startswith("comparison") or (path / "comparison.html").exists()
        if not folders and not (is_output and len(paths) > 1):
            raise InputError(f"{path} is not a run folder, and holds none: there is no run.json.")
        for folder in folders:
            found.setdefault(folder.resolve(), folder)
    return list(found.values())


def _search(path: Path, depth: int) -> Iterator[Path]:
    if (path / "run.json").is_file():
        yield path
    elif depth and path.is_dir():
        for child in sorted(path.iterdir()):
            if not child.name.startswith("."):
                yield from _search(child, depth - 1)


def _summarise(run: Run) -> Iterator[Trial]:
    epochs = ScoredEpochs(run)
    variants = featured_variants(run)
    caveats = read_caveats(run, epochs, variants)
    test_epochs = _fingerprint_epochs(run, epochs)
    published = published_for(run)
    for variant in variants:
        by_night = epochs.night_confusions(variant)
        cohorts = {
            name: np.sum([by_night[night] for night in nights], axis=0)
            for name, nights in epochs.cohorts.items()
        }
        yield Trial(
            folder=run.folder,
            description=run.description,
            variant=variant,
            finished_folds=len(run.folds),
            test_epochs=test_epochs,
            stage_counts=count_stages(epochs.expert),
            confusions=epochs.subject_confusions(variant),
            cohorts=cohorts,
            validation=score_validation(run, variant).get("validation"),
            caveats=caveats[variant],
            published=published,
        )


def _fingerprint_epochs(run: Run, epochs: ScoredEpochs) -> str:
    files = sorted(run.description["data"]["checksums"].values())
    digest = hashlib.sha256(fingerprint([files, epochs.subject_of]).encode())
    for values in (epochs.night, epochs.epoch, epochs.expert):
        digest.update(values.astype(np.int32).tobytes())
    return digest.hexdigest()
