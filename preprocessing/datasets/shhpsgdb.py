"""PhysioNet's one sample night of the Sleep Heart Health Study, with its stages in a WFDB annotation file."""

from dataclasses import replace
from pathlib import Path

from preprocessing._support.downloads import fetch_listed, read_checksum_list
from preprocessing.datasets.dataset import Dataset
from preprocessing.datasets.file_night import UnclockedPublicNight
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from preprocessing.recordings.channels import parse_sites

NAMES = ("shhpsgdb",)

_FILES = ("0000.hea", "0000.hypn", "0000.edf")
# The study's EDF files do not name their electrodes.
_STUDY_LABELS = {parse_sites("C3/A2"): "EEG(sec)", parse_sites("C4/A1"): "EEG"}


def download(name: str) -> Path:
    return fetch_listed("shhpsgdb/1.0.0", _FILES, dataset=name)


def recognise(
    folder: Path, files: list[Path], subset: str | None, trim: str | None, options: ReadOptions
) -> Dataset | None:
    """The dataset, if the folder holds 0000.edf and 0000.hypn, and no other night."""
    scorings = [path for path in files if path.suffix == ".hypn"]
    if [path.name for path in scorings] != ["0000.hypn"] or scorings[0].with_suffix(".edf") not in files:
        return None
    recording = scorings[0].with_suffix(".edf")
    channel = options.channel or "C3/A2"
    label = _STUDY_LABELS.get(parse_sites(channel))
    notes = []
    if label and label in [found.label for found in open_recording(recording).channels]:
        notes.append(f'{channel} was taken to be "{label}", as elsewhere in the study.')
        channel = label
    night = UnclockedPublicNight(
        name="0000",
        subject="0000",
        recording=recording,
        hypnogram=scorings[0],
        trim=trim or "none",
        options=replace(options, channel=channel),
    )
    return Dataset(
        name="shhpsgdb",
        trim=night.trim,
        nights=(night,),
        notes=tuple(notes),
        published_checksums=read_checksum_list(recording.parent, _FILES[1:]),
    )
