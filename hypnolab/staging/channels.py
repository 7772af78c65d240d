"""Which channels a model is given. It keeps those that it learned from, unless the user names others."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hypnolab.staging.models import Model, name_model
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording
from preprocessing.recordings.channels import parse_sites
from preprocessing.recordings.montage import (
    FURTHER_EEGS,
    ROLES,
    find_channel,
    list_channels,
    list_eeg_derivations,
    role_of,
)

ALL = "all"

_LISTED_CHANNELS = 6


def list_channel_names(channel: object) -> tuple[str, ...]:
    """What was given as `channel`, checked."""
    if channel is None:
        return ()
    names = (channel,) if isinstance(channel, str) else channel
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f'--channel is {channel!r}. Give a name such as "C4-M1", several names, or "{ALL}".')
    if not any(name.strip().lower() == ALL for name in names):
        return tuple(names)
    if len(names) > 1:
        raise InputError(f"--channel {ALL} takes every EEG. Give it alone, or name each channel.")
    return (ALL,)


def find_eeg_channels(recording: Recording, names: Sequence[str]) -> list[str]:
    """The names of the EEGs to stage. A channel that was named twice, in whatever way, counts once."""
    if tuple(names) == (ALL,):
        return [derivation.label for derivation in list_eeg_derivations(recording)]
    distinct: dict[object, str] = {}
    for name in names:
        distinct.setdefault(find_channel(recording, name).terms, name)
    return list(distinct.values())


def find_eeg_rows(array: Recording) -> list[str]:
    """Every EEG among the rows of an array, each against a mastoid if the array has one."""
    labels = [channel.label for channel in array.channels]
    if len(labels) == 1:
        return labels
    try:
        return find_eeg_channels(array, [ALL])
    except InputError:  # the caller has chosen these rows, so they are read as they are
        return [label for label in labels if role_of(label) == "eeg"]


def tell_of_other_channels(recording: Recording, read: Sequence[str]) -> list[str]:
    """A note if `--channel all` would read more."""
    try:
        others = [each.label for each in list_eeg_derivations(recording)]
    except InputError:
        return []
    known = [_meaning(label) for label in read]
    others = [label for label in others if _meaning(label) not in known]
    if not others:
        return []
    listed = ", ".join(others[:_LISTED_CHANNELS])
    if len(others) > _LISTED_CHANNELS:
        listed += f" and {len(others) - _LISTED_CHANNELS} more"
    return [
        f"The recording has more EEG that was not read: {listed}. --channel {ALL} stages with every channel."
    ]


def prefer_model_channels(options: ReadOptions, description: Mapping[str, Any]) -> ReadOptions:
    """Options that take the model's channel where the user names none and the recording has it."""
    key = "preferred_channels" if description.get("any_channel") else "channels"
    return replace(options, preferred_channels=options.preferred_channels or _labels(description, key))


def find_model_signals(recording: Recording, options: ReadOptions, model: Model) -> ReadOptions:
    """Options that take the EOG and EMG that the model learned from, where the recording has them too.

    A signal that the model knows by its channel's name must be there.
    """
    features = model.features
    for signal in features.signals:
        if signal in (*ROLES, *FURTHER_EEGS):
            continue
        try:
            find_channel(recording, signal)
        except InputError as error:
            raise InputError(
                f'The model {name_model(model.description)} reads the channel "{signal}", which '
                f"{recording.path} lacks or has twice. It has: {list_channels(recording)}. Use another model."
            ) from error

    learned = _list_learned(model.description)
    emg = _find_first(recording, _labels(learned, "emg"))
    read = (*features.signals, *features.optional_signals)
    eyes = [_find_first(recording, _labels(learned, role)) for role in ("eog", "eog2") if role in read]
    if emg and not options.emg:
        options = replace(options, emg=emg)
    if all(eyes) and len(set(eyes)) == len(eyes) and not options.eog:
        options = replace(options, eog=tuple(map(str, eyes)))
    return options


def doubt_other_signals(model: Model, channels: Sequence[str]) -> list[str]:
    """A warning for each EOG or EMG that is none that the model learned from."""
    doubts = []
    for signal, given in list(zip(model.features.signals, channels, strict=False))[1:]:
        learned = _labels(_list_learned(model.description), signal)
        if signal in ROLES and learned and _meaning(given) not in map(_meaning, learned):
            doubts.append(_explain_other_channel(learned, given))
    return doubts


def doubt_channels(description: Mapping[str, Any], channels: Sequence[str]) -> list[str]:
    """A warning if the night's EEG, the first of `channels`, is none that the model learned from."""
    learned = _labels(description, "channels")
    given = channels[0]
    if description.get("any_channel") or not learned or _meaning(given) in map(_meaning, learned):
        return []
    return [_explain_other_channel(learned, given)]


def _explain_other_channel(learned: Sequence[str], given: str) -> str:
    names = " and ".join(f'"{label}"' for label in learned)
    return f'The model was trained on {names}, but is given "{given}". Its stages may be much less accurate.'


def _list_learned(description: Mapping[str, Any]) -> Mapping[str, Any]:
    """For each signal, the labels that it had in training. Folders of earlier releases do not say."""
    signals = description.get("signals", ())
    return {each["signal"]: each["channels"] for each in signals if isinstance(each, Mapping)}


def _find_first(recording: Recording, labels: Sequence[str]) -> str | None:
    for label in labels:
        with suppress(InputError):
            find_channel(recording, label)
            return label
    return None


def _labels(description: Mapping[str, Any], key: str) -> tuple[str, ...]:
    labels = description.get(key)
    if not isinstance(labels, list | tuple):
        return ()
    return tuple(map(str, labels))


def _meaning(label: str) -> object:
    return parse_sites(label) or label.casefold()
