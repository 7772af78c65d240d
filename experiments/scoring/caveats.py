"""What limits a figure. It is stored with the figure, and shown wherever the figure is shown."""

from typing import NamedTuple


class Caveat(NamedTuple):
    """In JSON it is an object with these two keys."""

    kind: str  # such as "seen-subjects", for programs to test
    text: str  # one whole sentence, for people


def count_of(number: int, thing: str) -> str:
    """Such as "1 night" or "1,200 nights"."""
    return f"{number:,} {thing}" if number == 1 else f"{number:,} {thing}s"
