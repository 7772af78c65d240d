"""Predictions on the grid of the experts' scoring, wherever they came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from experiments.scoring import LIKELY_Z, Caveat, shift_stages, weigh_gain
from hypnolab.evaluating.files import PredictionReader, Reading
from preprocessing.datasets.dataset import list_some
from preprocessing.errors import InputError
from preprocessing.hypnograms import Hypnogram
from preprocessing.nights.alignment import Grid, find_placement
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

# The reader of hypnograms advises these options. Each has a twin for predictions.
_HYPNOGRAM_OPTION = re.compile(r"(?<![\w-])--(?=(?:codes|column|epoch-length|scorer|times)\b)")
_TIE = 1e-6


@dataclass(frozen=True)
class Predictions:
    """Those of one night."""

    epoch: np.ndarray  # numbers on the grid; some may lie beyond it
    probabilities: np.ndarray  # [len(epoch), 5]
    hypnogram: Hypnogram | None = None  # as it was read, if it was read from a file

    def stages_by_epoch(self) -> np.ndarray:
        """From epoch 0 on, with UNSCORED where there is no prediction."""
        stages = np.full(self.epoch.max(initial=0) + 1, UNSCORED, np.int8)
        is_on_grid = self.epoch >= 0
        stages[self.epoch[is_on_grid]] = self.probabilities[is_on_grid].argmax(axis=1)
        return stages


@dataclass
class Predicted:
    """Predictions by the data's names for the nights, and what was assumed or doubted on the way."""

    nights: dict[str, Predictions] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    files: dict[str, Path] = field(default_factory=dict)


def read_predictions(path: Path, reader: PredictionReader, *, as_given: bool) -> Predicted:
    """Read them as hypnograms are read, and put them on each night's clock as hypnograms are."""
    try:
        reading = reader.read(path)
        is_numbered = any(each.first_epoch is not None for each in reading.hypnograms.values())
        if reader.first_epoch is not None and not is_numbered:
            raise InputError(f"{path} is not read by epoch numbers. Leave --prediction-first-epoch out.")
        if reader.first_epoch is None and not as_given:
            reading = _settle_first_epoch(path, reading, reader)
    except InputError as error:
        raise InputError(name_prediction_options(str(error))) from None
    predicted = Predicted(files=reading.files)
    notes = list(reading.notes)
    files_by_warning: dict[str, list[str]] = {warning: [path.name] for warning in reading.warnings}
    for night, hypnogram in reading.hypnograms.items():
        grid = reader.grids[night]
        placement = find_placement(hypnogram, grid, "The file")
        predicted.nights[night] = _place(hypnogram, placement.first_epoch)
        notes += hypnogram.notes
        warnings = [*hypnogram.warnings, *placement.warnings]
        if placement.is_by_clock:
            notes.append("The predictions were aligned with the recording by the clock.")
        elif hypnogram.start_time is not None:
            warnings.append(
                "The data have no clock to match, so the predictions were taken to start with them."
            )
        if abs(placement.offset_s) > 1:
            notes.append(
                "The predicted epochs do not start with the scored ones. Each is compared with the epoch "
                "that it overlaps most."
            )
        for warning in warnings:
            files_by_warning.setdefault(warning, []).append(reading.files[night].name)
    predicted.notes = [f"{path.name}: {name_prediction_options(note)}" for note in dict.fromkeys(notes)]
    for warning, names in files_by_warning.items():
        text = f"{list_some(list(dict.fromkeys(names)), 3)}: {name_prediction_options(warning)}"
        predicted.caveats.append(Caveat("reading", text))
    _settle_late_scorings(predicted, reader.grids)
    return predicted


def name_prediction_options(message: str) -> str:
    return _HYPNOGRAM_OPTION.sub("--prediction-", message)


def _place(hypnogram: Hypnogram, first_epoch: int) -> Predictions:
    """Where a file's stage is not its likeliest, as after smoothing, the stage decides."""
    staged = np.flatnonzero(hypnogram.stages != UNSCORED)
    chosen = np.eye(len(STAGES))[hypnogram.stages[staged]]
    if hypnogram.probabilities is None:
        return Predictions(first_epoch + staged, chosen, hypnogram)
    given = hypnogram.probabilities[staged]
    agrees = given.any(axis=1) & ((given * chosen).sum(axis=1) > given.max(axis=1) - _TIE / 2)
    untied = (given + _TIE * chosen) / (1 + _TIE)
    return Predictions(first_epoch + staged, np.where(agrees[:, None], untied, chosen), hypnogram)


def _settle_first_epoch(path: Path, reading: Reading, reader: PredictionReader) -> Reading:
    """Epochs count from 0, unless no night has a 0 and the recordings' ends or the stages show otherwise."""
    numbered = {night: each for night, each in reading.hypnograms.items() if each.first_epoch == 0}
    if not numbered or any(each.onset_s <= 0 for each in numbered.values()):
        return reading
    from_1 = replace(reader, first_epoch=1).read(path)
    starts_at_1 = any(from_1.hypnograms[night].onset_s == 0 for night in numbered)
    overruns = any(_ends_one_epoch_late(each, reader.grids[night]) for night, each in numbered.items())
    if not starts_at_1 and not overruns:
        return reading
    grids = {night: reader.grids[night] for night in numbered}
    z = _weigh(grids, _place_all(reading, grids), _place_all(from_1, grids))
    if z >= LIKELY_Z or (starts_at_1 and overruns and z > -LIKELY_Z):
        from_1.notes.append("No night has an epoch 0; --prediction-first-epoch 0 counts from 0 all the same.")
        return from_1
    if z <= -LIKELY_Z or not starts_at_1:
        return reading
    raise InputError(
        f"{path} has no epoch 0. If it counts the epochs from 1, give --prediction-first-epoch 1. If it "
        "counts from 0 and has no prediction for the first epoch, give --prediction-first-epoch 0."
    )


def _ends_one_epoch_late(hypnogram: Hypnogram, grid: Grid) -> bool:
    end_s = hypnogram.onset_s + EPOCH_S * len(hypnogram.stages)
    return EPOCH_S <= end_s - grid.duration_s < 2 * EPOCH_S


def _place_all(reading: Reading, grids: Mapping[str, Grid]) -> dict[str, Predictions]:
    hypnograms = reading.hypnograms
    return {
        night: _place(hypnograms[night], find_placement(hypnograms[night], grid).first_epoch)
        for night, grid in grids.items()
    }


def _settle_late_scorings(predicted: Predicted, grids: Mapping[str, Grid]) -> None:
    """Where a scoring starts late in an epoch, labels without times can be meant in two ways.

    A tool that sees only the recording counts from its start. One that was given the scoring, as our own
    runs are, counts the scored epochs. The two differ by one epoch.
    """
    open_grids = {
        night: grids[night]
        for night, found in predicted.nights.items()
        if found.hypnogram and found.hypnogram.timing != "times" and grids[night].onset_s > EPOCH_S / 2
    }
    if not open_grids:
        return
    moved = {
        night: replace(predicted.nights[night], epoch=predicted.nights[night].epoch + 1)
        for night in open_grids
    }
    z = _weigh(open_grids, predicted.nights, moved)
    reading = "those of the recording, from its start"
    if z >= LIKELY_Z:
        predicted.nights |= moved
        reading = "those of the scoring, which they fit far better"
    text = (
        f"The scoring of {list_some(list(open_grids), 3)} starts more than half an epoch off the recording's "
        f"epochs. The predictions have no times, and their epochs were taken to be {reading}. A column "
        '"onset_s", in seconds from the recording\'s start, leaves no doubt.'
    )
    if abs(z) >= LIKELY_Z:
        predicted.notes.append(text)
    else:
        predicted.caveats.append(Caveat("reading", text))


def _weigh(
    grids: Mapping[str, Grid], given: Mapping[str, Predictions], other: Mapping[str, Predictions]
) -> float:
    """How surely `other` agrees better with the experts than `given` does."""

    def join(nights: Mapping[str, Predictions]) -> np.ndarray:
        laid = [shift_stages(nights[name].stages_by_epoch(), 0, len(grids[name].stages)) for name in grids]
        return np.concatenate(laid)

    experts = np.concatenate([grid.stages for grid in grids.values()])
    return weigh_gain(experts, join(given), join(other))
