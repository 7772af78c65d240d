"""A run's options, checked and resolved. Making a plan writes nothing and needs no TensorFlow."""

import dataclasses
import importlib.metadata
import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.harness.data.loading import separate_copies
from experiments.harness.data.splitting import Split, describe_shortfalls, split_for_final, split_subjects
from experiments.harness.experiment import Experiment, Protocol
from experiments.harness.settings import check_settings_matter, departures_from_paper, resolve_settings
from preprocessing._support.code_fingerprint import fingerprint_code
from preprocessing._support.storage import fingerprint
from preprocessing.datasets import open_dataset
from preprocessing.datasets.dataset import Dataset
from preprocessing.datasets.opening import DATASET_NAMES
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

PACKAGES = (
    "hypnolab",
    "tensorflow",
    "keras",
    "numpy",
    "scipy",
    "scikit-learn",
    "soxr",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that decides a run's results. It is what a worker is sent."""

    experiment: Experiment
    preset: str | None  # None for a user's model, which has only its own settings
    settings: Any
    overridden: tuple[str, ...]  # the settings that are not the preset's
    variants: tuple[str, ...]
    named_variants: tuple[str, ...]
    seed: int
    data: str
    options: ReadOptions
    dataset: Dataset
    copies: tuple[str, ...]  # a warning for each recording that the data hold twice
    protocol: Protocol
    splits: tuple[Split, ...]

    @property
    def final_split(self) -> Split:
        return split_for_final([night.subject for night in self.dataset.nights], self.protocol)

    def choose_splits(self, only_folds: Sequence[int]) -> list[Split]:
        for index in only_folds:
            if not 0 <= index < len(self.splits):
                raise InputError(f"There is no fold {index}. This run has folds 0 to {len(self.splits) - 1}.")
        return [split for split in self.splits if not only_folds or split.index in only_folds]

    def describe(self) -> dict[str, Any]:
        """The content of run.json."""
        dataset, experiment = self.dataset, self.experiment
        return {
            "paper": experiment.name,
            "title": experiment.title,
            "revision": experiment.revision,
            "code": fingerprint_code(
                experiment.revision, experiment.train, experiment.features(self.settings), self.settings
            ),
            "facts": dict(experiment.facts(self.settings)) if experiment.facts else {},
            "preset": self.preset,
            "settings": dataclasses.asdict(self.settings),
            "changed_settings": departures_from_paper(self.settings),
            "overridden": self.overridden,
            "variants": self.variants,
            "named_variants": self.named_variants,
            "seed": self.seed,
            "trim": dataset.trim,
            "reading": dataclasses.asdict(self.options),
            "data": describe_data(dataset, self.data),
            "copies": self.copies,
            "folds": [dataclasses.asdict(split) for split in self.splits],
            "shortfalls": describe_shortfalls(self.splits, self.protocol),
            "versions": list_versions(),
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


def make_plan(
    experiment: Experiment,
    *,
    data: str | Path | None,
    preset: str | None,
    overrides: Mapping[str, Any],
    variants: Sequence[str],
    trim: str | None,
    options: ReadOptions,
    folds: int | None,
    seed: int,
    before_download: Callable[[], None] = lambda: None,
) -> Plan:
    settings = resolve_settings(experiment, preset, overrides)
    named = _check_variants(experiment, settings, variants)
    chosen = named or experiment.variants_for(settings)
    needed = {key: value for name in named for key, value in experiment.on_request.get(name, {}).items()}
    usual = resolve_settings(experiment, preset, {})
    check_settings_matter(settings, usual, chosen)
    overridden = tuple(name for name, value in vars(settings).items() if value != getattr(usual, name))
    settings = dataclasses.replace(settings, **needed)
    if data is None:
        data = experiment.data(settings) if callable(experiment.data) else experiment.data
    if data in DATASET_NAMES and data != "simulated":
        before_download()
    signals = experiment.features(settings).signals
    dataset = open_dataset(data, trim=trim, options=options, signals=signals)
    if experiment.adapt:
        settings = experiment.adapt(settings, dataset)
    _check_channels(experiment, settings, options)
    protocol = experiment.protocol(settings, dataset.name)
    if trim is None and protocol.trim not in (None, dataset.trim):
        dataset = open_dataset(data, trim=protocol.trim, options=options, signals=signals)
    dataset = dataclasses.replace(dataset, nights=dataset.nights[: protocol.first_nights])
    if protocol.choose_nights:
        dataset = dataclasses.replace(dataset, nights=tuple(protocol.choose_nights(dataset.nights)))
    dataset, copies = separate_copies(dataset)
    return Plan(
        experiment=experiment,
        preset=preset,
        settings=settings,
        overridden=overridden,
        variants=chosen,
        named_variants=named,
        seed=seed,
        data=locate(data),
        options=options,
        dataset=dataset,
        copies=tuple(copies),
        protocol=protocol,
        splits=tuple(split_subjects([night.subject for night in dataset.nights], protocol, folds)),
    )


def _check_variants(experiment: Experiment, settings: Any, typed: Sequence[str]) -> tuple[str, ...]:
    known = (*experiment.variants_for(settings), *experiment.on_request)
    named = [variant.strip().lower() for variant in typed]
    for variant in named:
        if variant not in known:
            choices = ", ".join(known) if len(known) <= 12 else f"{', '.join(known[:3])} … {known[-1]}"
            raise InputError(f'{experiment.name} has no variant "{variant}". It has: {choices}.')
    return tuple(variant for variant in known if variant in named)


def _check_channels(experiment: Experiment, settings: Any, options: ReadOptions) -> None:
    extractor = experiment.features(settings)
    for role in ("eog", "emg"):
        if getattr(options, role) and role not in (*extractor.signals, *extractor.optional_signals):
            raise InputError(f"--{role} would do nothing: {experiment.name} reads no {role.upper()} here.")


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # such as tensorflow-cpu in tensorflow's place
        return None
