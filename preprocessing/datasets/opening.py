"""From what the user gives as `--data` to a checked dataset, of one cohort or several."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from preprocessing.datasets import shhpsgdb, sleep_edf, summaries, ucddb
from preprocessing.datasets.dataset import ORIGINS, Dataset, NightOutline, NightSource, refuse_nights
from preprocessing.datasets.file_night import SCORER_NOTE, Consensus, FileNight
from preprocessing.datasets.folder import find_nights, list_files, make_absolute
from preprocessing.datasets.manifest import find_manifest, open_manifest
from preprocessing.datasets.simulated import open_simulated
from preprocessing.errors import InputError
from preprocessing.options import TRIMS, ReadOptions
from preprocessing.recordings import is_recording
from preprocessing.recordings.montage import list_signals

Data = str | Path | Dataset

_PUBLIC = (sleep_edf, ucddb, shhpsgdb)
_LOADERS = {name: loader for loader in _PUBLIC for name in loader.NAMES}
DATASET_NAMES = (*_LOADERS, "simulated")

_DEFAULTS = ReadOptions()


def open_dataset(
    data: Data | Sequence[Data],
    *,
    trim: str | Sequence[str | None] | None = None,
    options: ReadOptions | Sequence[ReadOptions] = _DEFAULTS,
    signals: Sequence[str] = ("eeg",),
    consensus: Consensus | None = None,
) -> Dataset:
    """Find a dataset's nights, and check that each can be read. A public dataset is downloaded once.

    Args:
        data: A dataset's name, a folder, a manifest, or `NAME:FOLDER` for that dataset in a local copy.
            A list of them, or of opened datasets, is pooled: each is one cohort.
        trim: The part of each recording to keep, as for `--trim`. By default, each cohort's usual one.
            A list gives one for each cohort.
        options: How to read the files, such as the channel. A list gives them for each cohort.
        signals: What every night must have: roles (`"eeg"`, `"eog"`, `"eog2"`, `"emg"`) or channels' names.
        consensus: For nights with several scorers, a function from their stages `[scorers, n]` to the
            stages `[n]` to use. Without it, one scorer is read.

    Returns:
        The dataset. Each of its `nights` has a `name`, a `subject`, a `cohort` and `attributes`, such as age;
        the signals are read later. With several `cohorts`, names and subjects begin with `cohort/`.

    Raises:
        InputError: One message lists all the nights that cannot be used.

    Example:
        >>> dataset = open_dataset("simulated")
        >>> len(dataset.nights), dataset.nights[0].subject, dataset.trim
        (6, 'sim00', 'none')
        >>> open_dataset(["simulated", "nights"]).nights[-1].cohort
        'nights'
    """
    signals = list_signals(signals)
    given = _list_data(data)
    trims = _one_for_each(trim, given, "trim")
    each_options = _one_for_each(options, given, "channel or options")
    # Options that are given once for all are meant for the cohorts that have recordings.
    are_shared = isinstance(options, ReadOptions) and len(given) > 1

    cohorts: list[Dataset] = []
    faults = []
    for one, own_trim, own_options in zip(given, trims, each_options, strict=True):
        try:
            cohorts += _open(one, own_trim, own_options, signals, consensus, are_shared=are_shared)
        except InputError as error:
            if len(given) == 1:
                raise
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    if are_shared and not any(map(_has_recordings, cohorts)):
        _refuse_options(cohorts[0], each_options[0])
    if len(given) == 1 and isinstance(given[0], Dataset):
        return replace(given[0], signals=signals)
    if len(cohorts) == 1:
        return cohorts[0]
    return _pool(cohorts)


def survey_dataset(
    data: str | Path, *, trim: str | None, options: ReadOptions, signals: Sequence[str] = ("eeg",)
) -> tuple[Dataset, list[NightOutline]]:
    """One cohort and each night's outline. No file is read whole, so `official` is not established."""
    dataset, faults = _find_dataset(data, trim, options)
    _refuse_options(dataset, options)
    return _survey(dataset, signals, faults, str(data))


def split_data(data: str | Path) -> tuple[str | None, Path | None]:
    """The dataset's name and the local path that `data` gives; either may be missing."""
    name, _, folder = str(data).partition(":")
    is_named = isinstance(data, str) and (name.lower() in _LOADERS or data.lower() == "simulated")
    if not is_named:
        return None, make_absolute(str(data))
    if not folder:
        return name.lower(), None
    return name.lower(), make_absolute(folder)


def _list_data(data: Any) -> list[Data]:
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not given or not all(isinstance(one, str | os.PathLike | Dataset) for one in given):
        raise InputError(
            f"data must be a folder, a manifest, one of {', '.join(DATASET_NAMES)}, or a list of these, "
            f"not {repr(data)[:80]}."
        )
    return given


def _one_for_each(value: Any, given: list[Data], name: str) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value] * len(given)
    if len(value) != len(given):
        raise InputError(
            f"{name} has {len(value)} entries for {len(given)} cohort(s). Give one for all, or one for each."
        )
    return list(value)


def _open(
    data: Data,
    trim: str | None,
    options: ReadOptions,
    signals: Sequence[str],
    consensus: Consensus | None,
    *,
    are_shared: bool,
) -> tuple[Dataset, ...]:
    if not isinstance(options, ReadOptions):
        raise InputError(
            f'options must be a ReadOptions, such as ReadOptions(channel="C4-M1"), not {options!r}.'
        )
    if isinstance(data, Dataset):
        if trim or consensus or _are_given(options):
            raise InputError(f"{data.name} is already open. Give the trim and the channel where you open it.")
        return tuple(_survey(cohort, signals, [], cohort.name)[0] for cohort in data.cohorts)

    if consensus and options.scorer:
        raise InputError("--scorer does nothing for a consensus, which is of all scorers. Leave it out.")
    dataset, faults = _find_dataset(data, trim, options)
    if not are_shared:
        _refuse_options(dataset, options)
    if consensus:
        dataset = _use_consensus(dataset, consensus)
    dataset, _ = _survey(dataset, signals, faults, str(data))
    return (_compare_checksums(dataset),)


def _find_dataset(data: str | Path, trim: str | None, options: ReadOptions) -> tuple[Dataset, list[str]]:
    """The nights, and the faults of those that could not be paired."""
    if trim is not None and trim not in TRIMS:
        raise InputError(f'There is no trim "{trim}". Choose from: {", ".join(TRIMS)}.')
    name, path = split_data(data)
    source = ":".join(str(part) for part in (name, path) if part)
    faults: list[str] = []
    if name == "simulated":
        dataset = open_simulated(trim or "none")
    else:
        path = path or _LOADERS[str(name)].download(name)
        _check_path(data, path)
        dataset, faults = _find_in(path, name, trim, options)
    nights = tuple(replace(night, cohort=dataset.name) for night in dataset.nights)
    if _has_recordings(dataset):
        dataset = replace(dataset, options=options)
    return replace(dataset, nights=nights, source=source), faults


def _check_path(data: str | Path, path: Path) -> None:
    if data == "" or not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise InputError(
            f'"{data}" is neither a dataset nor a path that exists. '
            f"Give a folder, a manifest or one of: {', '.join(DATASET_NAMES)}."
        )
    if is_recording(path):
        raise InputError(
            f"{path} is a single EDF file or other recording. "
            "Give the folder that holds it and its hypnogram."
        )


def _find_in(
    path: Path, name: str | None, trim: str | None, options: ReadOptions
) -> tuple[Dataset, list[str]]:
    files = list_files(path) if path.is_dir() else []
    if name:
        dataset = _recognise(path, files, name, trim, options)
        if dataset is None:
            raise InputError(
                f"{path} holds no nights of {name}. Give the folder with its files, as published."
            )
        return dataset, []

    manifest = find_manifest(path, files) if path.is_dir() else path
    if manifest:
        nights, notes, faults = open_manifest(manifest, trim or "none", options)
    else:
        dataset = _recognise(path, files, None, trim, options)
        if dataset:
            return dataset, []
        nights, notes, faults = find_nights(path, files, trim or "none", options)
    name = path.name if path.is_dir() else path.stem
    if name in DATASET_NAMES:  # a name alone does not make it that dataset
        name = f"own-{name}"
    return Dataset(name=name, trim=trim or "none", nights=tuple(nights), notes=tuple(notes)), faults


def _recognise(
    folder: Path, files: list[Path], name: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    loaders = [_LOADERS[name]] if name else _PUBLIC
    for loader in loaders:
        dataset = loader.recognise(folder, files, name, trim, options)
        if dataset:
            return dataset
    if name in (None, *sleep_edf.NAMES):
        return summaries.recognise(folder, files, name, trim)
    return None


def _has_recordings(dataset: Dataset) -> bool:
    return not dataset.summaries and dataset.name != "simulated"


def _are_given(options: ReadOptions) -> bool:
    """A model's preferred channels are not the user's wish."""
    return replace(options, preferred_channels=()) != _DEFAULTS


def _refuse_options(dataset: Dataset, options: ReadOptions) -> None:
    if _are_given(options) and not _has_recordings(dataset):
        kind = "tables of band summaries" if dataset.summaries else "simulated nights"
        raise InputError(
            f"Options for reading files, such as --channel, do nothing for {kind}. Leave them out."
        )


def _use_consensus(dataset: Dataset, consensus: Consensus) -> Dataset:
    nights = tuple(
        replace(night, consensus=consensus) if isinstance(night, FileNight) else night
        for night in dataset.nights
    )
    notes = tuple(note for note in dataset.notes if not note.startswith(SCORER_NOTE))
    return replace(dataset, nights=nights, notes=notes)


def _survey(
    dataset: Dataset, signals: Sequence[str], faults: list[str], place: str
) -> tuple[Dataset, list[NightOutline]]:
    total = len(dataset.nights) + len(faults)
    outlines = []
    for night in dataset.nights:
        try:
            outlines.append(night.outline(tuple(signals)))
        except InputError as error:
            faults.append(str(error))
    refuse_nights(faults, total, place)

    notes = list(dataset.notes)
    origins = {outline.origin for outline in outlines}
    if len(origins) > 1:
        notes.append(f"The dataset mixes {' and '.join(sorted(origins))} nights.")
    channels = Counter(outline.channels[0] for outline in outlines)
    if len(channels) > 1:
        listed = ", ".join(f'"{label}" in {count}' for label, count in channels.items())
        notes.append(f"The nights do not share one channel: {listed}. --channel sets one for all.")
    origin = min(origins, key=ORIGINS.index, default=dataset.origin)
    return replace(
        dataset, origin=origin, signals=tuple(signals), notes=tuple(dict.fromkeys(notes))
    ), outlines


def _compare_checksums(dataset: Dataset) -> Dataset:
    if dataset.origin != "real" or not dataset.published_checksums:
        return dataset
    found = {checksum for night in dataset.nights for checksum in night.checksums().values()}
    foreign = found - dataset.published_checksums
    notes = dataset.notes
    if foreign:
        notes += (
            f"{len(foreign)} of {len(found)} files do not have the checksums that PhysioNet publishes.",
        )
    return replace(dataset, official=found == dataset.published_checksums, notes=notes)


def _pool(cohorts: list[Dataset]) -> Dataset:
    names = _name_cohorts(cohorts)
    nights: list[NightSource] = []
    notes = []
    for name, cohort in zip(names, cohorts, strict=True):
        nights += [_move_to_cohort(night, name) for night in cohort.nights]
        notes += [f"{name}: {note}" for note in cohort.notes]
    return Dataset(
        name="+".join(names),
        trim="+".join(dict.fromkeys(cohort.trim for cohort in cohorts)),
        nights=tuple(nights),
        origin=min((cohort.origin for cohort in cohorts), key=ORIGINS.index),
        summaries=any(cohort.summaries for cohort in cohorts),
        notes=tuple(notes),
        signals=cohorts[0].signals,
        pooled=tuple(
            replace(cohort, name=name, nights=()) for name, cohort in zip(names, cohorts, strict=True)
        ),
    )


def _name_cohorts(cohorts: list[Dataset]) -> list[str]:
    """Those of one name are told apart by the folders around them, or else by a number."""
    requests = Counter((cohort.source, cohort.trim, cohort.options, cohort.nights) for cohort in cohorts)
    for (source, *_), count in requests.items():
        if count > 1:
            raise InputError(f"{source} is given twice as data. Give each cohort once.")

    counts = Counter(cohort.name for cohort in cohorts)
    names: list[str] = []
    for cohort in cohorts:
        name = cohort.name
        path = split_data(cohort.source)[1]
        if counts[name] > 1 and path:
            around = path.parent.name if name in (path.name, path.stem) else path.name
            name = f"{around}-{name}"
        names.append(name)
    if len(set(names)) < len(names):
        return [f"{cohort.name}-{number}" for number, cohort in enumerate(cohorts, 1)]
    return names


def _move_to_cohort(night: NightSource, cohort: str) -> NightSource:
    prefix = f"{cohort}/"
    return replace(
        night, name=prefix + night.own_name, subject=prefix + night.own_subject, cohort=cohort, prefix=prefix
    )
