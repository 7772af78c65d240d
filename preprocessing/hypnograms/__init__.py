"""Hypnograms in any format, recognised by content.

A reader in `formats` turns a file into marks as written (`scoring`), by way of `tables` where it holds any.
`codes` says which marks are stages, `grid` puts those on the 30 s grid, and `plausibility` asks whether the
result can be a night. `reading` joins these steps, and `long_tables` does so for many nights at once.
"""

from preprocessing.hypnograms.long_tables import read_hypnograms
from preprocessing.hypnograms.reading import read_hypnogram, read_scorers
from preprocessing.hypnograms.scoring import Hypnogram

__all__ = ["Hypnogram", "read_hypnogram", "read_hypnograms", "read_scorers"]
