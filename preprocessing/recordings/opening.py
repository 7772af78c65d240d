"""From a path to the reader of its format."""

from pathlib import Path

from preprocessing.errors import InputError
from preprocessing.recordings.edf.header import is_edf, open_edf, read_header
from preprocessing.recordings.edf.records import EdfRecording, read_edf_annotations
from preprocessing.recordings.file_names import (
    AMBIGUOUS_MNE_FORMATS,
    MNE_FORMATS,
    describe_other_file,
    find_header_file,
    find_suffix,
)
from preprocessing.recordings.mne_formats.files import open_mne_file
from preprocessing.recordings.mne_formats.raw import MneRecording
from preprocessing.recordings.recording import Annotation, Recording


def open_recording(path: Path) -> Recording:
    """Read the header and find the gaps. Signals are read when they are asked for."""
    path = Path(path)
    if is_edf(path):
        return open_edf(path)
    path = find_header_file(path)
    try:
        path.stat()
        if path.is_dir() or path.is_file():
            if find_suffix(path) in MNE_FORMATS | AMBIGUOUS_MNE_FORMATS:
                return open_mne_file(path)
            raise InputError(describe_other_file(path))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    raise InputError(f"{path} is a pipe or a device. Give the recording as a file.")


def read_annotations(source: Path | Recording) -> list[Annotation]:
    """Every annotation of a recording or an EDF+ file, in time order."""
    if not isinstance(source, Recording):
        source = read_header(Path(source)) if is_edf(source) else open_recording(source)
    if isinstance(source, EdfRecording):
        return read_edf_annotations(source)
    return list(source.annotations) if isinstance(source, MneRecording) else []


def recording_files(path: Path) -> list[Path]:
    """The file itself, and those that hold its samples and markers."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    if is_edf(path) or find_suffix(path) not in MNE_FORMATS | AMBIGUOUS_MNE_FORMATS:
        return [path]
    return list(open_mne_file(path).files)
