"""The run folder: claiming it, and reading it back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from experiments.harness.reporting import terminal
from experiments.harness.reporting.results import read_results
from experiments.harness.running.identity import (
    IDENTITY,
    is_of_earlier_release,
    list_changed_options,
    list_changes,
)
from experiments.scoring.agreement import confusion_matrix
from preprocessing._support.storage import fingerprint, load_arrays, read_versioned_json, under, write_json
from preprocessing.errors import InputError

FORMAT_VERSION = 1
WORK = ".work"
_OWN_FILES = ("folds", "run.json", "results.json", "report.html", "published.toml")


def lock(folder: Path, name: str) -> FileLock:
    """Jobs on several machines may share a run folder. The system frees a dead job's locks."""
    (folder / WORK).mkdir(parents=True, exist_ok=True)
    return FileLock(folder / WORK / f"{name}.lock")


def record_path(folder: Path, split_name: str) -> Path:
    """Written last, so that it marks the fold as finished."""
    return folder / "folds" / f"{split_name}.npz"


def audit_path(folder: Path, split_name: str) -> Path:
    return folder / "folds" / f"{split_name}-audit.npz"


def check_name(name: str) -> str:
    """A variant's name is a folder's name too."""
    if not re.fullmatch(r"\w[\w .+-]{0,63}(?<![ .])", name) or name.lower() in _OWN_FILES:
        raise InputError(
            f'"{name}" cannot name a model. Use up to 64 letters, digits, spaces and the signs . _ + -, '
            f"and none of: {', '.join(_OWN_FILES)}."
        )
    return name


def default_folder(description: Mapping[str, Any]) -> Path:
    """Named after what it holds, it resumes the same run and never meets another."""
    identity = [
        description["recipe"],
        description["seed"],
        sorted(description.get("sweep", ())),
    ]
    data = re.sub(r"[^\w .+-]", "_", description["data"]["name"])[:60]
    parts = description["paper"], data, description["preset"], fingerprint(identity)[:6]
    return Path("runs") / "-".join(filter(None, parts))


def check_free(folder: Path, description: Mapping[str, Any]) -> None:
    """Refuse a folder that holds anything but this same run."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Choose a folder with --out.")
    occupied = folder.is_dir() and any(not entry.name.startswith(".") for entry in folder.iterdir())
    if (folder / "run.json").exists():
        changes = list_changes(Run(folder).description, description)
        if changes:
            raise InputError(
                f"{folder} holds a different run: {'; '.join(changes)}. "
                "It is left as it is. Choose another --out."
            )
    elif occupied:
        raise InputError(f"{folder} holds other files, and no run. Choose a new or empty folder with --out.")


def open_earlier_run(folder: Path, description: Mapping[str, Any]) -> "Run | None":
    """The same run as an earlier release made it, if the folder holds that. Nothing may be added to it."""
    if not (folder / "run.json").is_file():
        return None
    run = Run(folder)
    if not is_of_earlier_release(run.description) or list_changed_options(run.description, description):
        return None
    terminal.warn(
        f"An earlier release of hypnolab made {folder}. It is opened as it is, so no change since then, to "
        "hypnolab or to your own code, is in its results. To compute them again, choose another --out."
    )
    return run


def claim(folder: Path, description: Mapping[str, Any]) -> None:
    with lock(folder, "run"):
        check_free(folder, description)
        if not (folder / "run.json").exists():
            write_json(folder / "run.json", {"format_version": FORMAT_VERSION, **description})
            return
        # A manifest may have gained a column, such as age. That needs new scores, but no new training.
        stored = Run(folder).description
        if stored["data"]["attributes"] != description["data"]["attributes"]:
            stored["data"]["attributes"] = description["data"]["attributes"]
            write_json(folder / "run.json", stored)


@dataclass(frozen=True)
class FoldRecord:
    """A finished fold. The arrays have an entry a test epoch, unscored ones (expert -1) included."""

    index: int
    night: np.ndarray
    subject: np.ndarray
    epoch: np.ndarray
    expert: np.ndarray
    stage_4: np.ndarray
    seconds: float
    threads: int | None  # None in folders of the first release
    probabilities: dict[str, np.ndarray]  # by variant
    details: dict[str, dict[str, np.ndarray]]  # by variant: its `Trained.details`
    curves: dict[str, np.ndarray]  # by network: rows of step, loss and validation score
    audit: dict[str, np.ndarray]
    validation: dict[str, np.ndarray]  # in a sweep, by variant: the validation epochs' confusion matrix


class Run:
    """A run folder, opened for reading.

    Args:
        folder: What `run`, `cross_validate` or `evaluate` wrote.

    Attributes:
        folder: The folder's path.
        description: The content of run.json.

    Example:
        >>> import hypnolab
        >>> hypnolab.evaluate("nights", model="bundled", out="runs/bundled").folder.name
        'bundled'
        >>> run = hypnolab.Run("runs/bundled")
        >>> run.variants, run.probabilities("bundled").shape[1]
        (['bundled'], 5)
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not (self.folder / "run.json").is_file():
            raise InputError(f"{folder} is not a run folder: it has no run.json.")
        self.description = read_versioned_json(
            self.folder / "run.json", newest=FORMAT_VERSION, required=IDENTITY
        )

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def variants(self) -> list[str]:
        return self.description["variants"]

    @property
    def settings(self) -> dict[str, Any]:
        return self.description["settings"]

    @cached_property
    def results(self) -> dict[str, Any]:
        """The content of results.json."""
        return read_results(self)

    @cached_property
    def folds(self) -> list[FoldRecord]:
        """The finished folds, in order."""
        folds = []
        for index in range(len(self.description["folds"])):
            name = f"fold-{index:02d}"
            if record_path(self.folder, name).exists():
                folds.append(self._read(index, name))
        return folds

    @property
    def label(self) -> str:
        """The data, folds and preset, which go with every score."""
        description = self.description
        data = description["data"]
        name = f"{data['name']} ({data['origin']} data)"
        if data["origin"] == "simulated":
            name = "simulated nights"
        start = f"{name}, trim {description['trim']}"
        if "evaluated" in description:
            return f"{start}, no folds or preset: nothing was trained"
        planned = len(description["folds"])
        folds = f"{planned} folds"
        if len(self.folds) < planned:
            folds = f"{len(self.folds)} of {folds}"
        kind = "of time" if description["folds"][0]["test_block"] else "by subject"
        preset = f"preset {description['preset']}" if description["preset"] else "own settings"
        return f"{start}, {folds} {kind}, {preset}"

    def pooled(self, name: str) -> np.ndarray:
        """`night`, `subject`, `epoch`, `expert` or `stage_4` of all finished folds, end to end."""
        return np.concatenate([getattr(fold, name) for fold in self.folds])

    def probabilities(self, variant: str) -> np.ndarray:
        """`[epochs, 5]`, in the order of `pooled`."""
        if variant not in self.variants:
            raise InputError(f'{self.folder} has no variant "{variant}". It has: {", ".join(self.variants)}.')
        return np.concatenate([fold.probabilities[variant] for fold in self.folds])

    def confusions(self, variant: str) -> dict[str, np.ndarray]:
        """A confusion matrix for each test subject."""
        predicted = self.probabilities(variant).argmax(axis=1)
        expert = self.pooled("expert")
        subjects, owner = self._subjects
        return {
            str(subject): confusion_matrix(expert[owner == place], predicted[owner == place])
            for place, subject in enumerate(subjects)
        }

    def model_folders(self, variant: str) -> list[Path]:
        """The variant's saved models: the final one first, if there is one, then the folds'."""
        return sorted(path.parent for path in (self.folder / variant).glob("f*/model.json"))

    @cached_property
    def _subjects(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.pooled("subject"), return_inverse=True)

    def _read(self, index: int, name: str) -> FoldRecord:
        arrays = load_arrays(record_path(self.folder, name))
        audit = audit_path(self.folder, name)
        return FoldRecord(
            index=index,
            night=arrays["night"],
            subject=arrays["subject"],
            epoch=arrays["epoch"],
            expert=arrays["expert"],
            stage_4=arrays["stage_4"],
            seconds=float(arrays["seconds"]),
            threads=int(arrays["threads"]) if "threads" in arrays else None,
            probabilities=under("probabilities", arrays),
            details={variant: under(f"details/{variant}", arrays) for variant in self.variants},
            curves=under("curves", arrays),
            audit=load_arrays(audit) if audit.exists() else {},
            validation=under("validation", arrays),
        )
