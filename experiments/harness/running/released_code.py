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
    "experiments.harness.running.processor",
    "experiments.harness.running.progress",
    "preprocessing._support.code_fingerprint",
    "preprocessing._support.downloads",
    "preprocessing._support.source_fingerprint",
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
_HASH_LENGTH = 8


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
    released = json.loads(RELEASED.read_bytes())
    method = _fingerprint_method(experiment)
    own_values = method.pop(VALUES)
    files = [
        module.replace(".", "/") + ".py"
        for module, hashes in method.items()
        if not set(hashes) <= set(released["modules"].get(module, "").split())
    ]
    if not files and own_values != released["papers"].get(experiment.name):
        return ["its EXPERIMENT"]
    return files


def fingerprint_papers() -> dict[str, Any]:
    """The content of released.json: what each EXPERIMENT names, and each definition that a paper uses."""
    papers = {}
    modules: dict[str, set[str]] = {}
    for paper in list_papers():
        method = _fingerprint_method(load_experiment(paper))
        papers[paper] = method.pop(VALUES)
        for module, hashes in method.items():
            modules.setdefault(module, set()).update(hashes)
    return {"papers": papers, "modules": {name: " ".join(sorted(modules[name])) for name in sorted(modules)}}


def _fingerprint_method(experiment: Experiment) -> dict[str, list[str]]:
    """By module, the hashes of the method's features, networks and training."""
    modules = fingerprint_modules(*_list_parts(experiment), skip=(*_PLUMBING, *_READING))
    return {module: [each[:_HASH_LENGTH] for each in hashes] for module, hashes in modules.items()}


def _list_parts(experiment: Experiment) -> tuple[Any, ...]:
    return experiment.train, experiment.features, experiment.protocol, experiment.settings, _HARNESS


if __name__ == "__main__":
    write_json(RELEASED, fingerprint_papers())
    print(f"Wrote {RELEASED}")
