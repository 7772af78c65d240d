"""Protocols and caveats as footnotes: a letter beside a name, and a sentence under the table or the plot."""

import itertools
import string
from collections import Counter
from collections.abc import Iterator, Sequence

from hypnolab.comparing.groups import Entry


class Footnotes:
    """Those of some entries. The commonest protocol, and a caveat that holds for all, need no letter."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        protocols = dict.fromkeys(entry.protocol for entry in entries)
        ours = [entry for entry in entries if entry.trials]
        usual = Counter(entry.protocol for entry in ours or entries).most_common(1)[0][0]
        caveats = Counter(text for entry in entries for text in _list_caveats(entry))
        general = [text for text, count in caveats.items() if count == len(entries)]
        particular = [text for text in (*caveats, *protocols) if text not in (usual, *general)]
        self._letters = dict(zip(particular, _letters(), strict=False))

        if len(protocols) > 1:
            usual = f"Unless marked: {usual[0].lower()}{usual[1:]}"
        self.notes = [
            usual,
            *(f"Caveat: {text}" for text in general),
            *(f"[{letter}] {text}" for text, letter in self._letters.items()),
        ]

    def mark(self, text: str, entry: Entry) -> str:
        """`text`, followed by the letters of the entry's footnotes."""
        own = [entry.protocol, *_list_caveats(entry)]
        letters = [letter for note, letter in self._letters.items() if note in own]
        if not letters:
            return text
        return f"{text} [{','.join(letters)}]"

    def name(self, entry: Entry) -> str:
        name = entry.method if entry.is_ranked else f"{entry.method}, not ranked"
        return self.mark(name, entry)


def _list_caveats(entry: Entry) -> list[str]:
    return list(dict.fromkeys(caveat.text for caveat in entry.caveats))


def _letters() -> Iterator[str]:
    """a to z, then aa, ab and so on."""
    for length in itertools.count(1):
        yield from map("".join, itertools.product(string.ascii_lowercase, repeat=length))
