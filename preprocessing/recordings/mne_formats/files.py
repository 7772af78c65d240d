"""Opening a file with MNE."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from preprocessing.errors import InputError
from preprocessing.recordings.file_names import AMBIGUOUS_MNE_FORMATS, MNE_FORMATS, find_suffix
from preprocessing.recordings.mne_formats.matlab import check_eeglab
from preprocessing.recordings.mne_formats.raw import MneRecording, blame_file, wrap_raw
from preprocessing.recordings.mne_formats.sizes import check_brainvision, check_fif
from preprocessing.recordings.other_files import describe_other_file

_CHECKS = {"FIF": check_fif, "BrainVision": check_brainvision, "EEGLAB": check_eeglab}
_NO_RECORDING = (b"%PDF", b"version https://git-lfs", b"/annex/objects")


def import_mne(purpose: str) -> Any:
    try:
        import mne
    except ImportError as error:
        raise InputError(f"{purpose} needs MNE. Install it with: pip install mne") from error
    return mne


def open_mne_file(path: Path) -> MneRecording:
    kind = (MNE_FORMATS | AMBIGUOUS_MNE_FORMATS)[find_suffix(path)]
    if path.is_file():
        with path.open("rb") as file:
            if not (head := file.read(32)) or head.startswith(_NO_RECORDING):
                raise InputError(describe_other_file(path))
    mne = import_mne(f"{path} is named as a {kind} recording, and reading it")
    with blame_file(path, kind):
        parts = _CHECKS[kind](path) if kind in _CHECKS else []
        raw = mne.io.read_raw(path, verbose="error")
        recording = wrap_raw(raw, path, kind, _find_stored_units(raw, kind))
    files = {file.resolve(): file for file in [*filter(None, raw.filenames), *parts, path]}
    return replace(
        recording,
        files=tuple(sorted(files.values(), key=lambda file: file != path)),
        whole_channels={} if path.suffix.lower() == ".gz" else None,
    )


def _find_stored_units(raw: Any, kind: str) -> dict[str, str]:
    if kind == "EEGLAB":  # it states no unit, and MNE takes it to be this one
        return dict.fromkeys(raw.ch_names, "uV")
    # MNE has no public name for these. A test holds that --unit means the same as it does for EDF.
    return getattr(raw, "_orig_units", {}) if kind == "BrainVision" else {}
