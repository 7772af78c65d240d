"""Finding the recording of a staged night, and making sure that it is the one that was staged."""

from collections.abc import Sequence
from pathlib import Path

from hypnolab.staging import charts
from hypnolab.staging.batch import find_recordings
from hypnolab.staging.corrections import Review, read_options
from hypnolab.staging.report import read_spectrogram
from hypnolab.staging.saved import SavedNight
from hypnolab.staging.source import is_unchanged, list_places
from preprocessing.errors import InputError
from preprocessing.nights.alignment import make_unscored_grid
from preprocessing.nights.quality import measure_spectrum
from preprocessing.nights.reading import cut_night
from preprocessing.recordings import Recording, open_recording, recording_stem
from preprocessing.stages import EPOCH_S


def explain_absence(review: Review) -> str:
    """Why `Review.find_recording` found none."""
    name = review.night.summary["recording"]
    sources = review.list_sources()
    if not sources:
        return f"The results of {name} do not say where its recording is."
    places = list_places(sources[0], review.night.folder)
    if places:
        return f"The recording {places[0]} has changed since it was staged."
    return f"The recording of {name} has moved: it is no longer at {sources[0]['path']}."


def choose_recording(review: Review, given: Path, candidates: Sequence[Path]) -> Path:
    """The night's recording among the `candidates`, which are the file `given` or those in that folder."""
    name = review.night.summary["recording"]
    if len(candidates) > 1:
        candidates = [path for path in candidates if recording_stem(path).casefold() == name.casefold()]
    refusal = InputError(f"{given} holds no recording called {name}. Name the file itself.")
    for path in candidates:
        try:
            _check_recording(review, path)
        except InputError as error:
            refusal = error
        else:
            return path
    raise refusal


def list_candidates(given: Path) -> list[Path]:
    if not given.exists():
        raise InputError(f"There is no file or folder {given}.")
    return find_recordings([given])


def draw_spectrogram(night: SavedNight, recording: Recording) -> bytes:
    """From the signal, as `stage` drew it."""
    grid = make_unscored_grid(recording, night.onset_s)
    if len(grid.stages) != len(night.stages):
        raise InputError(
            f"{recording.path} is not the recording that was staged: it has {len(grid.stages)} epochs "
            f"of {EPOCH_S} s, and {night.folder} has {len(night.stages)}."
        )
    options = read_options(night)
    eeg = cut_night(recording, grid, rate_hz=100.0, signals=("eeg",), optional_signals=(), options=options)
    spectrum = measure_spectrum(eeg.epochs[:, 0], eeg.rate_hz)
    return charts.draw_spectrogram(spectrum, eeg.index, len(night.stages))


def _check_recording(review: Review, path: Path) -> None:
    """A file with another checksum, such as one that was anonymised, must still hold the same EEG."""
    if any(is_unchanged(source, path) for source in review.list_sources()):
        return
    night = review.night
    staged = read_spectrogram(night.folder)
    if staged is None:
        raise InputError(
            f"{path} cannot be compared with what was staged, because {night.folder} has lost its report. "
            "Stage the recording again."
        )
    if not charts.show_same_signal(staged, draw_spectrogram(night, open_recording(path))):
        raise InputError(
            f"{path} is not the recording that was staged: its EEG differs from that of {night.folder}. "
            "Name another file, or stage this one."
        )
