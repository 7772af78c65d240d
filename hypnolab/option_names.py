"""Which reading options are about signals and which about a hypnogram, and refusing an option's misuse."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from preprocessing.errors import InputError
from preprocessing.options import ReadOptions

SIGNAL_OPTIONS = ("channel", "eog", "emg", "unit", "preferred_channels")
HYPNOGRAM_OPTIONS = tuple(field.name for field in fields(ReadOptions) if field.name not in SIGNAL_OPTIONS)


def spell_option(name: str) -> str:
    return "--" + name.removesuffix("_s").replace("_", "-")


def take_one(remedy: str) -> Callable[[Any, Any, Sequence[Any]], Any]:
    """A callback for a click option with `multiple=True`. Click alone keeps the last value in silence."""

    def callback(context: Any, option: Any, values: Sequence[Any]) -> Any:
        if len(values) > 1:
            raise InputError(f"{option.opts[0]} is given {len(values)} times, but takes one. {remedy}")
        return values[0] if values else None

    return callback
