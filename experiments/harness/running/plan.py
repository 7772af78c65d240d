"""A run's options, checked and resolved. Making a plan writes nothing and needs no TensorFlow."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.harness.data.loading import separate_copies
from experiments.harness.data.splitting import Split, describe_shortfalls, split_for_final, split_subjects
from experiments.harness.experiment import Experiment, Protocol
from experiments.harness.running.description import describe_run
from experiments.harness.running.released_code import fingerprint_run, list_changed_code
from experiments.harness.settings import check_settings_matter, departures_from_paper, resolve_settings
from experiments.scoring.caveats import Caveat
from preprocessing.datasets import DATASET_NAMES, Dataset, open_dataset
from preprocessing.datasets.arrays import refuse_unused_channels
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

Data = str | Path | Dataset | Sequence[str | Path | Dataset]
Trim = str | Sequence[str | None] | None
Options = ReadOptions | Sequence[ReadOptions]
_MOST_LISTED_VARIANTS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that decides a run's results. It is what a worker is sent."""

    experiment: Experiment
    preset: str | None  # None for a user's model, which has only its own settings
    settings: Any
    overridden: tuple[str, ...]  # the settings that are not the preset's
    swept: tuple[str, ...] = ()  # the settings that the other runs of its study vary
    variants: tuple[str, ...]
    named_variants: tuple[str, ...]
    seed: int
    options: Options
    dataset: Dataset
    copies: tuple[str, ...]  # a warning for each recording that the data hold twice
    protocol: Protocol
    splits: tuple[Split, ...]

    @property
    def final_split(self) -> Split:
        return split_for_final(_list_subjects(self.dataset), self.protocol)

    def choose_splits(self, only_folds: Sequence[int]) -> list[Split]:
        for index in only_folds:
            if not 0 <= index < len(self.splits):
                raise InputError(f"There is no fold {index}. This run has folds 0 to {len(self.splits) - 1}.")
        return [split for split in self.splits if not only_folds or split.index in only_folds]

    def describe(self) -> dict[str, Any]:
        """The content of run.json."""
        experiment = self.experiment
        settings = dataclasses.asdict(self.settings)
        return describe_run(
            paper=experiment.name,
            title=experiment.title,
            variants=self.variants,
            dataset=self.dataset,
            options=self.options,
            splits=self.splits,
            settings=settings,
            seed=self.seed,
            caveats=self._list_caveats(),
            revision=experiment.revision,
            code=fingerprint_run(experiment, self.settings, self.dataset),
            changed_code=list_changed_code(experiment),
            facts=dict(experiment.facts(self.settings)) if experiment.facts else {},
            preset=self.preset,
            changed_settings=departures_from_paper(self.settings),
            overridden=self.overridden,
            sweep={key: settings[key] for key in self.swept},
            named_variants=self.named_variants,
            copies=self.copies,
            shortfalls=describe_shortfalls(self.splits, self.protocol),
        )

    def _list_caveats(self) -> list[Caveat]:
        caveats = [Caveat("copied-nights", warning) for warning in self.copies]
        if self.splits[0].test_block:
            text = "The model was trained on other hours of the one subject on whom it was tested."
            caveats.append(Caveat("one-subject", text))
        return caveats


def make_plan(
    experiment: Experiment,
    *,
    data: Data | None,
    preset: str | None,
    overrides: Mapping[str, Any],
    variants: Sequence[str],
    trim: Trim,
    options: Options,
    folds: int | None,
    seed: int,
    before_download: Callable[[], None] = lambda: None,
) -> Plan:
    usual = resolve_settings(experiment, preset, {})
    settings = resolve_settings(experiment, preset, overrides)
    named = _check_variants(experiment, settings, variants)
    chosen = named or experiment.variants_for(settings)
    check_settings_matter(settings, usual, chosen)
    overridden = tuple(name for name, value in vars(settings).items() if value != getattr(usual, name))
    for variant in named:
        settings = dataclasses.replace(settings, **experiment.on_request.get(variant, {}))

    if data is None:
        data = experiment.data(settings) if callable(experiment.data) else experiment.data
    given: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if any(one in DATASET_NAMES and one != "simulated" for one in given):
        before_download()
    signals = experiment.features(settings).signals
    dataset = open_dataset(given, trim=trim, options=options, signals=signals)
    if experiment.adapt:
        settings = experiment.adapt(settings, dataset)

    protocols = [experiment.protocol(settings, cohort.name) for cohort in dataset.cohorts]
    trims = _choose_trims(given, trim, dataset, protocols)
    if trims:
        dataset = open_dataset(given, trim=trims, options=options, signals=signals)
    dataset, copies = separate_copies(_choose_nights(dataset, protocols))
    protocol = _join_protocols(protocols)
    return Plan(
        experiment=experiment,
        preset=preset,
        settings=settings,
        overridden=overridden,
        variants=chosen,
        named_variants=named,
        seed=seed,
        options=options,
        dataset=dataset,
        copies=tuple(copies),
        protocol=protocol,
        splits=tuple(split_subjects(_list_subjects(dataset), protocol, folds)),
    )


def check_channels_matter(plans: Sequence[Plan]) -> None:
    """Refuse the choice of a channel that none of these runs would read."""
    refusals = []
    for plan in plans:
        try:
            refuse_unused_channels(plan.experiment.features(plan.settings), plan.options)
        except InputError as error:
            refusals.append(error)
    if len(refusals) == len(plans):
        raise refusals[0]


def _check_variants(experiment: Experiment, settings: Any, typed: Sequence[str]) -> tuple[str, ...]:
    known = (*experiment.variants_for(settings), *experiment.on_request)
    named = [variant.strip().lower() for variant in typed]
    choices = ", ".join(known)
    if len(known) > _MOST_LISTED_VARIANTS:
        choices = f"{', '.join(known[:3])} … {known[-1]}"
    for variant in named:
        if variant not in known:
            raise InputError(f'{experiment.name} has no variant "{variant}". It has: {choices}.')
    return tuple(variant for variant in known if variant in named)


def _choose_trims(
    given: Sequence[Any], trim: Trim, dataset: Dataset, protocols: Sequence[Protocol]
) -> list[str | None] | None:
    """A trim for each cohort: the user's, or else the paper's. None if the dataset has them already."""
    if len(given) != len(protocols):  # the user has pooled the cohorts, with their trims
        return None
    asked = list(trim) if isinstance(trim, list | tuple) else [trim] * len(given)
    trims: list[Any] = []
    is_changed = False
    for one, own, cohort, protocol in zip(given, asked, dataset.cohorts, protocols, strict=True):
        if own is None and not isinstance(one, Dataset) and protocol.trim not in (None, cohort.trim):
            trims.append(protocol.trim)
            is_changed = True
        else:
            trims.append(own)
    return trims if is_changed else None


def _choose_nights(dataset: Dataset, protocols: Sequence[Protocol]) -> Dataset:
    nights: list[Any] = []
    for cohort, protocol in zip(dataset.cohorts, protocols, strict=True):
        nights += protocol.choose_nights(cohort.nights) if protocol.choose_nights else cohort.nights
    return dataclasses.replace(dataset, nights=tuple(nights))


def _join_protocols(protocols: Sequence[Protocol]) -> Protocol:
    """Pooled cohorts take the fewest folds that the paper gives for any of them."""
    if len(protocols) == 1:
        return protocols[0]
    return Protocol(
        folds=min((protocol.folds for protocol in protocols if protocol.folds), default=None),
        validation_subjects=max(protocol.validation_subjects for protocol in protocols),
    )


def _list_subjects(dataset: Dataset) -> dict[str, str]:
    """Each subject's cohort. One who has a night in two cohorts belongs to the first."""
    cohorts: dict[str, str] = {}
    for night in dataset.nights:
        cohorts.setdefault(night.subject, night.cohort)
    return cohorts
