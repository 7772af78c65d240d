"""Reading a whole dataset: filling the feature cache, and plain arrays for any model."""

import dataclasses
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from preprocessing.datasets.cache import load_features
from preprocessing.datasets.checks import Track, describe_doubts, find_doubtful_nights, join_copies
from preprocessing.datasets.dataset import Dataset, refuse_nights
from preprocessing.datasets.opening import Data, open_dataset
from preprocessing.errors import InputError
from preprocessing.features.band_summary import BandSummary
from preprocessing.features.extractor import Extractor
from preprocessing.features.raw import RawEpochs
from preprocessing.features.spectrogram import Spectrogram
from preprocessing.options import ReadOptions
from preprocessing.recordings.montage import list_signals
from preprocessing.stages import UNSCORED

_NAMED: dict[str, type[Extractor]] = {
    "raw": RawEpochs,
    "spectrogram": Spectrogram,
    "band-summary": BandSummary,
}
_DEFAULTS = ReadOptions()
_NAMED_NIGHTS = 3
_ALIKE_NOTES = 8


def load_arrays(
    data: Data | Sequence[Data],
    features: str | Extractor = "raw",
    *,
    signals: Sequence[str] | None = None,
    trim: str | Sequence[str | None] | None = None,
    channel: str | Sequence[str | None] | None = None,
    options: ReadOptions | Sequence[ReadOptions] = _DEFAULTS,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Load the scored epochs of a dataset, ready for Keras or scikit-learn.

    The epochs come night by night, in time order. Copies of a recording and faulty signals give warnings,
    and nothing is left out because of them.

    Args:
        data: A dataset's name, a folder or a manifest, as for `--data`; or what `open_dataset` returned.
            A list of them is pooled, and each is one cohort.
        features: `"raw"` (`[n, 3000]`, in uV at 100 Hz), `"spectrogram"` (`[n, 29, 129]`, in dB),
            `"band-summary"` (`[n, 18]`), or an `Extractor`.
        signals: Roles (`"eeg"`, `"eog"`, `"eog2"`, `"emg"`) or channels' names. They become the last axis
            of `x`, in this order. Without them the EEG is read, and there is no such axis.
        trim: The part of each recording to keep, as for `--trim`. By default, each cohort's usual one.
        channel: The channel for the role `"eeg"`, as for `--channel`.
        options: The other options for reading files. Like `trim` and `channel`, they may be a list with an
            entry for each cohort.

    Returns:
        `x`, the features; `y`, the stages, with 0 to 4 for W, N1, N2, N3 and REM; and `groups`, each
        epoch's subject. Subjects who share a recording are one group. Split by `groups`, never by epoch.

    Example:
        >>> x, y, groups = load_arrays("nights", features="spectrogram")
        >>> x.shape[1:], len(x) == len(y) == len(groups)
        ((29, 129), True)
        >>> load_arrays("simulated", signals=("eeg", "eog", "emg"))[0].shape
        (1800, 3000, 3)
    """
    extractor = choose_extractor(features, signals)
    options = _add_channel(options, channel)
    if signals is not None:
        refuse_unused_channels(extractor, options)
    dataset = open_dataset(data, trim=trim, options=options, signals=extractor.signals)
    dataset, copies = join_copies(dataset)
    for warning in (*copies, *prepare_nights(dataset, extractor)["warnings"]):
        warnings.warn(warning, stacklevel=2)

    # Two passes, so that only one night's file is open at a time and nothing is held twice.
    stages = [load_features(source, extractor).stages for source in dataset.nights]
    counts = [np.count_nonzero(each != UNSCORED) for each in stages]
    first = load_features(dataset.nights[0], extractor).features
    x = np.empty((sum(counts), *first.shape[1:]), first.dtype)
    for source, each, rows in zip(dataset.nights, stages, np.split(x, np.cumsum(counts)[:-1]), strict=True):
        rows[:] = load_features(source, extractor).features[each != UNSCORED]
    y = np.concatenate(stages).astype(np.int64)
    groups = np.repeat([night.subject for night in dataset.nights], counts)
    return x, y[y != UNSCORED], groups


def choose_extractor(
    features: str | Extractor | type[Extractor], signals: Sequence[str] | None = None
) -> Extractor:
    """The extractor that the arguments `features` and `signals` stand for."""
    extractor: Any = features
    if isinstance(features, str):
        extractor = _NAMED.get(features.lower())
    if isinstance(extractor, type) and issubclass(extractor, Extractor):
        extractor = extractor()
    if not isinstance(extractor, Extractor):
        raise InputError(
            f"features must be {', '.join(map(repr, _NAMED))} or a preprocessing.Extractor, not {features!r}."
        )
    if signals is None:
        return extractor

    signals = list_signals(signals)
    can_choose = any(field.name == "signals" for field in dataclasses.fields(extractor))
    if can_choose and not extractor.has_signal_axis:
        return dataclasses.replace(extractor, signals=signals)  # type: ignore[call-arg]
    if signals != tuple(extractor.signals):
        raise InputError(
            f"{type(extractor).__name__} reads the signals {tuple(extractor.signals)}, not {signals}. "
            f"Leave the argument out, or use the features {', '.join(map(repr, _NAMED))}, which read any. "
            "An Extractor of your own sets `signals` in its class."
        )
    return extractor


def refuse_unused_channels(extractor: Extractor, options: ReadOptions | Sequence[ReadOptions]) -> None:
    """A channel is chosen for a role, so it does nothing where that role is not read."""
    read = (*extractor.signals, *extractor.optional_signals)
    for each in options if isinstance(options, list | tuple) else [options]:
        for role, option in (("eeg", "channel"), ("eog", "eog"), ("emg", "emg")):
            if getattr(each, option, None) and not any(signal in (role, f"{role}2") for signal in read):
                raise InputError(
                    f'--{option} would do nothing: it chooses the signal "{role}", and the signals are '
                    f'{", ".join(read)}. Leave it out, or add "{role}" to signals.'
                )


def prepare_nights(dataset: Dataset, extractor: Extractor, track: Track = iter) -> dict[str, Any]:
    """Fill the cache, naming every unreadable night at once. Returns what reading them revealed."""
    faults = []
    signals: dict[str, dict[str, Any]] = {}
    first_of_kind: dict[str, str] = {}
    notes = defaultdict(list)
    cautions = defaultdict(list)
    for source in track(dataset.nights):
        try:
            night = load_features(source, extractor)
        except InputError as error:
            faults.append(str(error))
            continue
        for signal, role, channel in zip(night.signals, night.roles, night.channels, strict=True):
            entry = signals.setdefault(signal, {"signal": signal, "role": role, "channels": []})
            if channel not in entry["channels"]:
                entry["channels"].append(channel)
        first_of_kind.setdefault(f"{night.features.dtype} {list(night.features.shape[1:])}", night.name)
        for note in night.notes:
            notes[note].append(night.name)
        for warning in night.warnings:
            cautions[warning].append(night.name)
    refuse_nights(faults, len(dataset.nights))
    if len(first_of_kind) > 1:
        listing = ", ".join(f"{kind} in {name}" for kind, name in first_of_kind.items())
        raise InputError(f"Every epoch's features must have one type and shape. They are {listing}.")

    for cohort in dataset.cohorts:
        for note in cohort.notes:
            notes.pop(note, None)
    in_order = [
        signals[name] for name in (*extractor.signals, *extractor.optional_signals) if name in signals
    ]
    doubtful = find_doubtful_nights(dataset)
    return {
        "channels": list(in_order[0]["channels"]) if in_order else [],
        "signals": in_order,
        "notes": [*dataset.notes, *_attribute_remarks(_join_alike(notes))],
        "warnings": [*_attribute_remarks(cautions), *describe_doubts(doubtful)],
        "doubtful_nights": doubtful,
    }


def _join_alike(nights_of: dict[str, list[str]]) -> dict[str, list[str]]:
    """Of many notes that differ only in numbers and file names, one stands for all."""
    alike = defaultdict(list)
    for note in nights_of:
        alike[re.sub(r"\S*\d\S*", "", note)].append(note)
    joined = {}
    for notes in alike.values():
        if len(notes) > _ALIKE_NOTES:
            joined[f"{notes[0]} (This is one of them; `hypnolab inspect` shows each.)"] = [
                night for note in notes for night in nights_of[note]
            ]
        else:
            joined |= {note: nights_of[note] for note in notes}
    return joined


def _attribute_remarks(nights_of: dict[str, list[str]]) -> list[str]:
    """Each remark once, after the nights that it is about."""
    sentences = []
    for remark, nights in nights_of.items():
        if len(nights) > _NAMED_NIGHTS:
            sentences.append(f"{len(nights)} nights: {remark}")
        elif len(nights) == 1 and nights[0] in remark:
            sentences.append(remark)
        else:
            sentences.append(f"{', '.join(nights)}: {remark}")
    return sentences


def _add_channel(options: Any, channel: Any) -> Any:
    """Either may be one for all cohorts, or a list."""
    if not channel:
        return options
    if isinstance(channel, str) and isinstance(options, ReadOptions):
        return dataclasses.replace(options, channel=channel)
    channels = [channel] * len(options) if isinstance(channel, str) else channel
    if not isinstance(channels, list | tuple) or not all(isinstance(one, str | None) for one in channels):
        raise InputError(f"channel must be a name, or a list with a name for each cohort, not {channel!r}.")
    each_options = [options] * len(channels) if isinstance(options, ReadOptions) else options
    if len(each_options) != len(channels):
        raise InputError("channel and options must have one entry for each cohort.")
    return [
        dataclasses.replace(each, channel=name or each.channel)
        for each, name in zip(each_options, channels, strict=True)
    ]
