"""run.json: the one description of a run, and what makes two descriptions the same run."""

import dataclasses
import importlib.metadata
import json
import platform
from collections.abc import Mapping, Sequence
from typing import Any

from experiments.harness.data.splitting import Split
from experiments.scoring.caveats import Caveat
from preprocessing._support.storage import fingerprint
from preprocessing.datasets.dataset import Dataset
from preprocessing.options import ReadOptions

PACKAGES = ("hypnolab", "tensorflow", "keras", "numpy", "scipy", "scikit-learn", "soxr")
# Two commands are the same run if these agree, and their code and facts. Folds to train, --final, --audit
# and --jobs may differ.
IDENTITY = ("paper", "preset", "settings", "variants", "seed", "trim", "reading", "data", "folds")
_MOST_LISTED = 8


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
    description["recipe"] = _hash_recipe(description)
    return description


def _hash_recipe(description: Mapping[str, Any]) -> str:
    """The same for runs that differ only in their seed."""
    parts = {key: description[key] for key in (*IDENTITY, "code", "facts") if key != "seed"}
    parts["data"] = description["data"]["fingerprint"]
    return fingerprint(parts)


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


def list_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Why the stored run `old` is not the run `new`. The list is empty if it is."""
    new = json.loads(json.dumps(new))
    for key in ("paper", "preset"):  # every other difference follows from one of these
        if old[key] != new[key]:
            return [_spell_change(key, old[key], new[key])]
    if "recipe" not in old:
        return [
            "an earlier release of hypnolab made it with other code, so this release cannot go on with it"
        ]

    changes = []
    for key in ("settings", "reading", "facts"):
        shared = [name for name in new[key] if name in old[key]]
        changes += _spell_changes(shared, old[key], new[key])
    changes += _spell_changes(["variants", "seed", "trim"], old, new)
    if not changes and old["data"]["fingerprint"] != new["data"]["fingerprint"]:
        changes.append("the data differ")
    if len(old["folds"]) != len(new["folds"]):
        changes.append(_spell_change("folds", len(old["folds"]), len(new["folds"])))
    if not changes and old["code"] != new["code"]:
        changes.append("the code has changed since it was made")
    if not changes and old["recipe"] != new["recipe"]:
        changes.append("its folds or its list of settings differ")
    return changes


def _spell_changes(keys: Sequence[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [_spell_change(key, old[key], new[key]) for key in keys if old[key] != new[key]]


def _spell_change(key: str, there: Any, here: Any) -> str:
    def brief(value: Any) -> Any:
        is_long = isinstance(value, list) and len(value) > _MOST_LISTED
        return f"a list of {len(value)}" if is_long else value

    return f"{key} is {brief(there)} there and {brief(here)} here"
