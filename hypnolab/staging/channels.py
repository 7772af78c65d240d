"""A model keeps the EEG channel that it learned from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from preprocessing.options import ReadOptions
from preprocessing.recordings.channels import parse_sites


def prefer_model_channels(options: ReadOptions, description: Mapping[str, Any]) -> ReadOptions:
    """Options that take the model's channel where the user names none and the recording has it."""
    preferred = _labels(description, "preferred_channels" if description.get("any_channel") else "channels")
    return replace(options, preferred_channels=options.preferred_channels or preferred)


def doubt_channels(description: Mapping[str, Any], channels: Sequence[str]) -> list[str]:
    """A warning if the night's EEG, the first of `channels`, is none that the model learned from."""
    learned, used = _labels(description, "channels"), channels[0]
    if description.get("any_channel") or not learned or _meaning(used) in map(_meaning, learned):
        return []
    names = " and ".join(f'"{label}"' for label in learned)
    return [f'The model was trained on {names}, but is given "{used}". Its stages may be much less accurate.']


def _labels(description: Mapping[str, Any], key: str) -> tuple[str, ...]:
    labels = description.get(key)
    return tuple(map(str, labels)) if isinstance(labels, list | tuple) else ()


def _meaning(label: str) -> object:
    return parse_sites(label) or label.casefold()
