"""From what the user gives as `--data` to a checked dataset."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from preprocessing.datasets import shhpsgdb, sleep_edf, summaries, ucddb
from preprocessing.datasets.dataset import Dataset, NightOutline
from preprocessing.datasets.folder import find_nights, list_files, make_absolute
from preprocessing.datasets.manifest import find_manifest, read_manifest
from preprocessing.datasets.simulated import open_simulated
from preprocessing.errors import InputError
from preprocessing.options import TRIMS, ReadOptions
from preprocessing.recordings import is_recording

_PUBLIC = (sleep_edf, ucddb, shhpsgdb)
_LOADERS = {name: loader for loader in _PUBLIC for name in loader.NAMES}
DATASET_NAMES = (*_LOADERS, "simulated")

_DEFAULTS = ReadOptions()


def open_dataset(
    data: str | Path,
    *,
    trim: str | None = None,
    options: ReadOptions = _DEFAULTS,
    signals: Sequence[str] = ("eeg",),
) -> Dataset:
    """Find a dataset's nights, and check that each can be read. A public dataset is downloaded once.

    Args:
        data: A dataset's name, a folder, a manifest, or `NAME:FOLDER` for that dataset in a local copy.
        trim: The part of each recording to keep, as for `--trim`. By default, the dataset's usual one.
        options: How to read the files, such as the channel.
        signals: What every night must have: any of `"eeg"`, `"eog"`, `"eog2"` and `"emg"`.

    Returns:
        The dataset. Each of its `nights` has a `name` and a `subject`; the signals are read later.

    Raises:
        InputError: One message lists all the nights that cannot be used.

    Example:
        >>> dataset = open_dataset("simulated")
        >>> len(dataset.nights), dataset.nights[0].subject, dataset.trim
        (6, 'sim00', 'none')
    """
    dataset, _ = survey_dataset(data, trim=trim, options=options, signals=signals)
    if dataset.origin != "real" or not dataset.published_checksums:
        return dataset
    found = {checksum for night in dataset.nights for checksum in night.checksums().values()}
    notes = dataset.notes
    if foreign := found - dataset.published_checksums:
        notes += (
            f"{len(foreign)} of {len(found)} files do not have the checksums that PhysioNet publishes.",
        )
    return replace(dataset, official=found == dataset.published_checksums, notes=notes)


def survey_dataset(
    data: str | Path, *, trim: str | None, options: ReadOptions, signals: Sequence[str] = ("eeg",)
) -> tuple[Dataset, list[NightOutline]]:
    """The dataset and each night's outline. No file is read whole, so `official` is not established."""
    if trim is not None and trim not in TRIMS:
        raise InputError(f'There is no trim "{trim}". Choose from: {", ".join(TRIMS)}.')
    dataset, faults = _find_dataset(data, trim, options)
    if replace(options, preferred_channels=()) != _DEFAULTS and (
        dataset.summaries or dataset.origin == "simulated"
    ):
        kind = "tables of band summaries" if dataset.summaries else "simulated nights"
        raise InputError(
            f"Options for reading files, such as --channel, do nothing for {kind}. Leave them out."
        )
    total, outlines = len(dataset.nights) + len(faults), []
    for night in dataset.nights:
        try:
            outlines.append(night.outline(tuple(signals)))
        except InputError as error:
            faults.append(str(error))
    faults = list(dict.fromkeys(faults))
    if len(faults) > 1:
        raise InputError(
            "\n- ".join([f"{len(faults)} of the {total} nights in {data} cannot be used:", *faults])
        )
    if faults:
        raise InputError(faults[0])

    notes = dataset.notes
    origins = {outline.origin for outline in outlines}
    if len(origins) > 1:
        notes += (f"The dataset mixes {' and '.join(sorted(origins))} nights.",)
    if len(channels := Counter(outline.channels[0] for outline in outlines)) > 1:
        listed = ", ".join(f'"{label}" in {count}' for label, count in channels.items())
        notes += (f"The nights do not share one channel: {listed}. --channel sets one for all.",)
    origin = next(origin for origin in ("simulated", "surrogate", "real") if origin in origins)
    return replace(dataset, origin=origin, notes=notes), outlines


def split_data(data: str | Path) -> tuple[str | None, Path | None]:
    """The dataset's name and the local path that `data` gives; either may be missing."""
    name, _, folder = str(data).partition(":")
    if isinstance(data, str) and (name.lower() in _LOADERS or data.lower() == "simulated"):
        return name.lower(), make_absolute(folder) if folder else None
    return None, make_absolute(str(data))


def _find_dataset(data: str | Path, trim: str | None, options: ReadOptions) -> tuple[Dataset, list[str]]:
    name, path = split_data(data)
    if path is None:
        if name == "simulated":
            return open_simulated(trim or "none"), []
        path = _LOADERS[str(name)].download(name)
    if data == "" or not path.exists():
        raise InputError(
            f'"{data}" is neither a dataset nor a path that exists. '
            f"Give a folder, a manifest or one of: {', '.join(DATASET_NAMES)}."
        )
    if is_recording(path):
        raise InputError(
            f"{path} is a single EDF file or other recording. "
            "Give the folder that holds it and its hypnogram."
        )
    files = list_files(path) if path.is_dir() else []
    manifest = None if name else find_manifest(path, files) if path.is_dir() else path
    if manifest is None and (dataset := _recognise(path, files, name, trim, options)):
        return dataset, []
    if name:
        raise InputError(f"{path} holds no nights of {name}. Give the folder with its files, as published.")
    trim = trim or "none"
    nights, notes, faults = (
        read_manifest(manifest, trim, options) if manifest else find_nights(path, files, trim, options)
    )
    name = path.name if path.is_dir() else path.stem
    dataset = Dataset(
        name=f"own-{name}" if name in DATASET_NAMES else name,  # a name alone does not make it that dataset
        origin="real",
        official=False,
        summaries=False,
        trim=trim,
        nights=tuple(nights),
        notes=tuple(notes),
    )
    return dataset, faults


def _recognise(
    folder: Path, files: list[Path], name: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    for loader in (_LOADERS[name],) if name else _PUBLIC:
        if dataset := loader.recognise(folder, files, name, trim, options):
            return dataset
    return summaries.recognise(folder, files, name, trim) if name in (None, *sleep_edf.NAMES) else None
