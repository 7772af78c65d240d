"""Settings: the paper's values, then a preset's, then the user's."""

import dataclasses
import difflib
import math
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from experiments.harness.experiment import Experiment
from preprocessing.errors import InputError

PRESETS = ("smoke", "quick", "paper")
TRUTHS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def setting(
    default: Any,
    meaning: str,
    *,
    at_least: float | None = None,
    below: float | None = None,
    neutral: bool = False,
    variants: Sequence[str] = (),
) -> Any:
    """A field of a paper's settings: bool, int, float, str, a Literal, a tuple of one of them, or `X | None`.

    A number must be above zero unless `at_least` says otherwise. Changing a `neutral` setting is no
    departure from the paper. If only some `variants` read it, changing it without them is refused.
    """
    metadata = {
        "meaning": meaning,
        "at_least": at_least,
        "below": below,
        "neutral": neutral,
        "variants": variants,
    }
    return dataclasses.field(default=default, metadata=metadata)


def offered_presets(experiment: Experiment) -> list[str]:
    return [preset for preset in PRESETS if preset == "paper" or preset in experiment.presets]


def normalise_key(typed: Any) -> str:
    return str(typed).strip().lower().replace("-", "_")


def resolve_settings(experiment: Experiment, preset: str | None, overrides: Mapping[str, Any]) -> Any:
    """The settings of a run. An override is a value, or text as typed after `--set KEY=`."""
    if preset not in (None, *offered_presets(experiment)):
        raise InputError(
            f'{experiment.name} has no preset "{preset}". It has: {", ".join(offered_presets(experiment))}. '
            "Choose one with --preset."
        )
    fields = {field.name: field for field in dataclasses.fields(experiment.settings)}
    kinds = typing.get_type_hints(experiment.settings)
    values: dict[str, Any] = {}
    if preset is not None and preset != "paper":
        values.update(experiment.presets[preset])
    for typed_key, value in overrides.items():
        key = normalise_key(typed_key)
        if key not in fields:
            close = difflib.get_close_matches(key, fields, n=1)
            hint = f"Did you mean {close[0]}? " if close else ""
            raise InputError(
                f'{experiment.name} has no setting "{typed_key}". {hint}It has: {", ".join(fields)}.'
            )
        if kinds[key] is Any:  # an argument of the user's own function, which checks it
            values[key] = value
            continue
        try:
            values[key] = _parse(spell(value), kinds[key], fields[key].metadata)
        except ValueError as error:
            raise InputError(f'The setting {key} must be {error}, not "{spell(value)}".') from None
    return experiment.settings(**values)


def check_settings_matter(settings: Any, preset: Any, variants: Sequence[str]) -> None:
    """Refuse a change from the preset's settings that none of these variants would notice."""
    for field in dataclasses.fields(settings):
        readers = field.metadata.get("variants")
        changed = getattr(settings, field.name) != getattr(preset, field.name)
        if changed and readers and not set(readers) & set(variants):
            raise InputError(
                f"The setting {field.name} would do nothing: it is for {', '.join(readers)} only."
            )


def spell(value: Any) -> str:
    """A value as one would type it."""
    if isinstance(value, tuple | list):
        return ",".join(map(spell, value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value)


def departures_from_paper(settings: Any) -> list[str]:
    """Each changed setting, such as "filters=128 (paper: 1000)"."""
    return [
        f"{field.name}={spell(getattr(settings, field.name))} (paper: {spell(field.default)})"
        for field in dataclasses.fields(settings)
        if getattr(settings, field.name) != field.default and not field.metadata.get("neutral")
    ]


def _parse(text: str, kind: Any, limits: Mapping[str, Any]) -> Any:
    """Raises ValueError with a description of what was expected."""
    text = text.strip()
    members = typing.get_args(kind)
    if type(None) in members:
        if text.lower() == "none":
            return None
        return _parse(text, members[0], limits)
    if typing.get_origin(kind) is Literal:
        for choice in members:
            if spell(choice).lower() == text.lower():
                return choice
        raise ValueError(f"one of {', '.join(map(spell, members))}")
    if typing.get_origin(kind) is tuple:
        parts = text.strip("()[]").rstrip(", ").split(",")
        if members[-1] is not Ellipsis and len(parts) != len(members):
            raise ValueError(f"{len(members)} values with commas between them")
        return tuple(_parse(part, members[0], limits) for part in parts)
    if kind is bool:
        if text.lower() not in TRUTHS:
            raise ValueError("true or false")
        return TRUTHS[text.lower()]
    if kind in (int, float):
        return _parse_number(text, kind, limits)
    return text


def _parse_number(text: str, kind: type, limits: Mapping[str, Any]) -> float:
    low = limits.get("at_least")
    high = limits.get("below")
    expected = "a whole number" if kind is int else "a number"
    expected += " above 0" if low is None else f" of at least {low:g}"
    if high is not None:
        expected += f" and below {high:g}"
    try:
        number = float(text)
    except ValueError:
        raise ValueError(expected) from None
    is_too_low = number <= 0 if low is None else number < low
    is_too_high = high is not None and number >= high
    if not math.isfinite(number) or is_too_low or is_too_high or kind(number) != number:
        raise ValueError(expected)
    return kind(number)


def split_values(experiment: Experiment, key: str, text: str) -> list[str]:
    """The values after `--sweep KEY=`. Commas divide them, so `+` joins the parts of one, as in `eeg+eog`."""
    values = [value.strip() for value in text.split(",")]
    kind = typing.get_type_hints(experiment.settings).get(normalise_key(key))
    has_parts = any(typing.get_origin(each) is tuple for each in (kind, *typing.get_args(kind)))
    if has_parts:
        return [value.replace("+", ",") for value in values]
    return values
