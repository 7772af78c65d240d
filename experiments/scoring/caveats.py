"""What limits a figure. It is stored with the figure, and shown wherever the figure is shown."""

from collections.abc import Sequence
from typing import NamedTuple


class Caveat(NamedTuple):
    """In JSON it is an object with these two keys."""

    kind: str  # such as "seen-subjects", for programs to test
    text: str  # one whole sentence, for people


def count_of(number: int, thing: str) -> str:
    """Such as "1 night" or "1,200 nights"."""
    return f"{number:,} {thing}" if number == 1 else f"{number:,} {thing}s"


def name_some(names: Sequence[str]) -> str:
    """A list that is short enough for a sentence."""
    if len(names) <= 4:
        return ", ".join(names)
    return f"{', '.join(names[:3])} and {len(names) - 3:,} more"
