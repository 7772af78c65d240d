"""The readers of the formats. Each takes a Source, and gives None if the file is of another format.

A format that fixes where its stages are gives a Scoring. One that holds tables gives those, to choose from.
"""

from preprocessing.hypnograms.formats.annotations import read_edf, read_mne, read_rdann, read_wfdb
from preprocessing.hypnograms.formats.arrays import read_json, read_matlab, read_numpy
from preprocessing.hypnograms.formats.markup import read_xml
from preprocessing.hypnograms.formats.text import read_dreams, read_elan, read_text_table, read_zurich
from preprocessing.hypnograms.formats.workbook import read_workbook
from preprocessing.hypnograms.scoring import Scoring, Source
from preprocessing.hypnograms.tables.variables import Tables

_BINARY = (read_mne, read_edf, read_matlab, read_numpy, read_workbook, read_wfdb)
_TEXT = (read_xml, read_json, read_elan, read_dreams, read_rdann, read_zurich)


def read_format(source: Source) -> Scoring | Tables:
    """Recognise the format by the file's content. Text that is of no other format is a table."""
    for read in (*_BINARY, *_TEXT):
        found = read(source)
        if found:
            return found
    return read_text_table(source)
