"""run.json: the one description of a run, and what makes two descriptions the same run."""

import dataclasses
import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.harness.data.splitting import Split
from experiments.scoring.caveats import Caveat
from preprocessing._support.storage import fingerprint
from preprocessing.datasets.dataset import Dataset
from preprocessing.options import ReadOptions

PACKAGES = ("hypnolab", "tensorflow", "keras", "numpy", "scipy", "scikit-learn", "soxr")


def describe_run(
    *,
    paper: str,
    title: str,
    variants: Sequence[str],
    dataset: Dataset,
    source: str | Path,
    options: ReadOptions,
    splits: Sequence[Split],
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    caveats: Sequence[Caveat] = (),
    found: Mapping[str, Any] | None = None,
    **more: Any,
) -> dict[str, Any]:
    """The content of run.json. `found` is what reading the nights revealed, and `more` sets other keys."""
    return {
        "paper": paper,
        "title": title,
        "revision": 1,
        "code": "",
        "changed_code": [],
        "facts": {},
        "preset": None,
        "settings": dict(settings or {}),
        "changed_settings": [],
        "variants": list(variants),
        "seed": seed,
        "trim": dataset.trim,
        "reading": dataclasses.asdict(options),
        "data": describe_data(dataset, locate(source)),
        "copies": [],
        "folds": [dataclasses.asdict(split) for split in splits],
        "shortfalls": [],
        "caveats": [caveat._asdict() for caveat in caveats],
        "versions": list_versions(),
        **(found or {}),
        **more,
    }


def describe_data(dataset: Dataset, source: str) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "source": source,
        "origin": dataset.origin,
        "official": dataset.official,
        "summaries": dataset.summaries,
        "nights": {night.name: night.subject for night in dataset.nights},
        "checksums": {name: sha for night in dataset.nights for name, sha in night.checksums().items()},
        "fingerprint": fingerprint([[night.subject, night.identity()] for night in dataset.nights]),
    }


def locate(data: str | Path) -> str:
    """A dataset's name, or a path that holds from any working folder."""
    return str(Path(data).resolve() if Path(data).exists() else data)


def list_versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}}


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # such as tensorflow-cpu in tensorflow's place
        return None
