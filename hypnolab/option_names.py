"""Which reading options are about signals and which about a hypnogram, and refusing an option's misuse."""

from dataclasses import fields

from preprocessing.options import ReadOptions

SIGNAL_OPTIONS = ("channel", "eog", "emg", "unit", "preferred_channels")
HYPNOGRAM_OPTIONS = tuple(field.name for field in fields(ReadOptions) if field.name not in SIGNAL_OPTIONS)


def spell_option(name: str) -> str:
    return "--" + name.removesuffix("_s").replace("_", "-")
