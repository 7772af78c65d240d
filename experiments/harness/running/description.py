"""run.json: the one description of a run, whether it was trained or only evaluated."""

import dataclasses
import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from typing import Any

from experiments.harness.data.splitting import Split
from experiments.harness.running.identity import hash_recipe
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
    options: ReadOptions | Sequence[ReadOptions],
    splits: Sequence[Split],
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    caveats: Sequence[Caveat] = (),
    found: Mapping[str, Any] | None = None,
    **more: Any,
) -> dict[str, Any]:
    """The content of run.json. `found` is what reading the nights revealed, and `more` sets other keys."""
    description = {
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
        "reading": _describe_reading(options),
        "data": _describe_data(dataset),
        "copies": [],
        "folds": [dataclasses.asdict(split) for split in splits],
        "shortfalls": [],
        "caveats": [caveat._asdict() for caveat in caveats],
        "versions": _list_versions(),
        **(found or {}),
        **more,
    }
    description["recipe"] = hash_recipe(description)
    return description


def _describe_reading(options: ReadOptions | Sequence[ReadOptions]) -> dict[str, Any]:
    """An option on which the cohorts differ is a list, with an entry for each."""
    if isinstance(options, ReadOptions):
        return dataclasses.asdict(options)
    reading = {}
    for field in dataclasses.fields(ReadOptions):
        values = [getattr(own, field.name) for own in options]
        reading[field.name] = values[0] if len(set(values)) == 1 else values
    return reading


def _describe_data(dataset: Dataset) -> dict[str, Any]:
    nights = dataset.nights
    checksums = {night.prefix + name: sha for night in nights for name, sha in night.checksums().items()}
    return {
        "name": dataset.name,
        "source": ", ".join(cohort.source for cohort in dataset.cohorts),
        "origin": dataset.origin,
        "official": dataset.official,
        "summaries": dataset.summaries,
        "nights": {night.name: night.subject for night in nights},
        "cohorts": {cohort.name: _describe_cohort(cohort) for cohort in dataset.cohorts},
        "attributes": {night.name: dict(night.attributes) for night in nights if night.attributes},
        "checksums": checksums,
        "fingerprint": fingerprint([[night.subject, night.identity()] for night in nights]),
    }


def _describe_cohort(cohort: Dataset) -> dict[str, Any]:
    return {
        "source": cohort.source,
        "origin": cohort.origin,
        "official": cohort.official,
        "summaries": cohort.summaries,
        "trim": cohort.trim,
        "nights": [night.name for night in cohort.nights],
    }


def _list_versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:  # such as tensorflow-cpu in tensorflow's place
            versions[package] = None
    return versions
