"""A reviewed study as a dataset, in which only the epochs that a person looked at are scored."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hypnolab.option_names import HYPNOGRAM_OPTIONS, SIGNAL_OPTIONS, spell_option
from hypnolab.staging.corrections import REVIEW, list_night_folders, read_corrected_nights
from hypnolab.staging.saved import STAGES_EDF
from preprocessing.datasets.dataset import ORIGINS, Dataset
from preprocessing.datasets.file_night import FileNight
from preprocessing.datasets.folder import guess_subject, list_files
from preprocessing.errors import InputError
from preprocessing.nights.alignment import Grid, make_unscored_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, select_recordings

CAVEAT = (
    "Only the epochs that a person confirmed or changed were fitted and scored. "
    "Those are mostly the doubtful "
    "ones, and the person saw the model's stage, so the agreement is not that of whole nights."
)


@dataclass(frozen=True, kw_only=True)
class ReviewedNight(FileNight):
    """Its `hypnogram` is the file of the review."""

    onset_s: float
    stages: np.ndarray = field(compare=False, repr=False)

    def read_scoring(self, recording: Recording, hypnogram: Path, options: ReadOptions) -> Grid:
        grid = make_unscored_grid(recording, self.onset_s)
        if len(grid.stages) != len(self.stages):
            raise InputError(f"{hypnogram} is not a review of {recording.path}: their lengths differ.")
        return replace(grid, stages=self.stages)

    def keep_epochs(self, recording: Recording, grid: Grid, index: np.ndarray) -> np.ndarray:
        """The whole night, so that the model sees it as it did when it was staged."""
        return index


def open_reviewed_study(
    data: object, options: ReadOptions, trim: str | None, signals: tuple[str, ...]
) -> Dataset | None:
    """None if `data` is not what `stage` wrote."""
    if not isinstance(data, str | Path):
        return None
    path = Path(data).expanduser()
    folders = {folder.name: folder for folder in list_night_folders(path)}
    if not folders:
        return None
    corrected = read_corrected_nights(path)
    if not corrected:
        if any(
            file.name != STAGES_EDF and file.parent.name not in folders
            for file in select_recordings(list_files(path))
        ):
            return None  # a folder of scored nights, into which some were staged too
        raise InputError(
            f"{path} holds model-labelled stages alone, from which a model can learn nothing. Confirm or "
            "change some with hypnolab review, or give a folder of scored nights."
        )
    for name in HYPNOGRAM_OPTIONS:
        if getattr(options, name) is not None:
            raise InputError(
                f"{spell_option(name)} describes a hypnogram, and {path} is a review. Leave it out."
            )
    if trim not in (None, "none"):
        raise InputError(f"Every reviewed epoch of {path} is used. Leave --trim out.")

    name = path.resolve().name
    named = {option: getattr(options, option) for option in SIGNAL_OPTIONS if getattr(options, option)}
    nights = tuple(
        ReviewedNight(
            name=night.name,
            subject=guess_subject(night.name),
            cohort=name,
            trim="none",
            recording=night.recording,
            hypnogram=folders[night.name] / REVIEW,
            options=replace(night.options, **named),
            onset_s=night.onset_s,
            stages=night.stages,
        )
        for night in corrected
    )
    origins = {night.outline(signals).origin for night in nights}
    subjects = len({night.subject for night in nights})
    note = (
        f"{len(nights)} of the {len(folders)} staged nights have epochs that a person looked at. "
        "By their names, "
        f"they are of {subjects} subject(s)."
    )
    return Dataset(
        name=name,
        trim="none",
        nights=nights,
        origin=min(origins, key=ORIGINS.index),
        notes=(note,),
        signals=signals,
    )
