"""The fingerprint of a run's code, and whether a paper's code is ours as released.

Before a release, renew the stored fingerprints: `python -m experiments.harness.running.released_code`.
"""

import json
from pathlib import Path
from typing import Any

import experiments
from experiments.harness.experiment import Experiment
from experiments.harness.running.catalogue import list_papers, load_experiment
from preprocessing._support.code_fingerprint import VALUES, fingerprint_code, fingerprint_modules
from preprocessing._support.storage import write_json
from preprocessing.datasets.dataset import Dataset

RELEASED = Path(experiments.__file__).with_name("released.json")
# The harness's part of every method: the epochs of a fold, and the training loop.
_HARNESS = "experiments.harness.running.worker:make_fold"
# A run uses these, but they decide none of its results.
_PLUMBING = (
    "experiments.harness.data.feature_store",
    "experiments.harness.reporting",
    "experiments.harness.running.machine",
    "experiments.harness.running.progress",
    "preprocessing._support.code_fingerprint",
    "preprocessing._support.downloads",
    "preprocessing._support.storage",
    "preprocessing.errors",
)
# Reading the files decides results, but is no part of a paper's method.
_READING = (
    "preprocessing._support",
    "preprocessing.datasets",
    "preprocessing.hypnograms",
    "preprocessing.nights",
    "preprocessing.recordings",
)
_HASH_LENGTH = 12


def fingerprint_run(experiment: Experiment, settings: Any, dataset: Dataset) -> str:
    """It changes when the code that decides this run's results changes."""
    readers = {type(night) for night in dataset.nights}
    more = experiment.identify(settings) if experiment.identify else None
    return fingerprint_code(
        *_list_parts(experiment),
        experiment.revision,
        more,
        sorted(readers, key=lambda reader: reader.__name__),
        skip=_PLUMBING,
    )


def list_changed_code(experiment: Experiment) -> list[str]:
    """The files of a paper's method that are not as released. A user's own experiment has none."""
    if experiment.name not in list_papers() or not RELEASED.exists():
        return []
    released = json.loads(RELEASED.read_bytes()).get(experiment.name, {})
    changed = [
        module for module, now in fingerprint_method(experiment).items() if now != released.get(module)
    ]
    files = [module.replace(".", "/") + ".py" for module in changed if module != VALUES]
    if changed and not files:
        return ["its EXPERIMENT"]
    return files


def fingerprint_method(experiment: Experiment) -> dict[str, str]:
    """A hash for each module that holds a part of the method: its features, networks and training."""
    modules = fingerprint_modules(*_list_parts(experiment), skip=(*_PLUMBING, *_READING))
    return {module: value[:_HASH_LENGTH] for module, value in modules.items()}


def fingerprint_papers() -> dict[str, dict[str, str]]:
    return {paper: fingerprint_method(load_experiment(paper)) for paper in list_papers()}


def _list_parts(experiment: Experiment) -> tuple[Any, ...]:
    return experiment.train, experiment.features, experiment.protocol, experiment.settings, _HARNESS


if __name__ == "__main__":
    write_json(RELEASED, fingerprint_papers())
    print(f"Wrote {RELEASED}")
