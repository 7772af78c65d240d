"""Staging each EEG channel with each model, and averaging the results."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from experiments.scoring import Caveat
from hypnolab.staging import yasa_model
from hypnolab.staging.bundled import NAMES, BundledModel
from hypnolab.staging.channels import (
    doubt_channels,
    doubt_other_signals,
    find_model_signals,
    prefer_model_channels,
)
from hypnolab.staging.models import Model, find_original
from hypnolab.staging.predicting import doubt_early_rem_rule, has_early_rem_rule, predict_night
from hypnolab.staging.request import ChosenModel, Request
from hypnolab.staging.result import Member
from hypnolab.staging.soundness import (
    ABSENT,
    SOUND,
    Measurement,
    Soundness,
    judge_channels,
    lay_on_grid,
    measure_channel,
)
from preprocessing.errors import InputError
from preprocessing.nights.alignment import Grid
from preprocessing.nights.night import Night
from preprocessing.nights.quality import Spectrum, measure_spectrum
from preprocessing.nights.reading import cut_night
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording
from preprocessing.recordings.montage import choose_signals
from preprocessing.recordings.recording import Derivation
from preprocessing.stages import EPOCH_S, STAGES

_SURVEY_RATE_HZ = 100.0
_KEPT_SAMPLES = 40_000_000  # channels beyond these are read a second time, and not held in memory
_RELEASED_UNSCREENED = NAMES[:2]  # their results for one channel never change

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble:
    """Arrays have a row for each epoch of the recording."""

    members: tuple[Member, ...]
    probabilities: np.ndarray
    disputed: np.ndarray  # the models give different stages
    faults: dict[str, np.ndarray]  # of the channels that were counted, where none was sound
    night: Night  # the first EEG
    spectrum: Spectrum
    options: ReadOptions  # they name the first EEG
    notes: list[str]
    warnings: list[str]
    caveats: dict[str, list[Caveat]]  # for each model


@dataclass(frozen=True, kw_only=True, eq=False)
class _Task:
    """One model on one channel."""

    chosen: ChosenModel
    options: ReadOptions
    signals: dict[str, Derivation] = field(repr=False)

    @property
    def first_signal(self) -> str:
        return next(iter(self.signals))

    @property
    def channel(self) -> object:
        """It is equal for the tasks that read the same EEG."""
        return self.signals[self.first_signal].terms


class _Survey(NamedTuple):
    measurement: Measurement
    night: Night | None  # if there is room to keep it
    spectrum: Spectrum | None


class _Outcome(NamedTuple):
    member: Member
    notes: Sequence[str]
    warnings: Sequence[str]
    caveats: list[Caveat]


def stage_members(recording: Recording, grid: Grid, request: Request, eegs: Sequence[str]) -> Ensemble:
    """Without `eegs`, each model reads the channel that suits it."""
    tasks = [task for chosen in request.models for task in _plan(recording, chosen, request.options, eegs)]
    surveys, warnings = _survey_channels(recording, grid, tasks)
    tasks = [task for task in tasks if task.channel in surveys]
    judged = judge_channels([survey.measurement for survey in surveys.values()])
    verdicts = dict(zip(surveys, judged, strict=True))
    best_grades = np.min([verdict.grades for verdict in judged], axis=0)

    def stage_task(task: _Task) -> _Outcome:
        night = _read_for_model(recording, grid, task, surveys[task.channel].night)
        verdict = verdicts[task.channel]
        counted = (verdict.grades == best_grades) & (best_grades != ABSENT)
        is_screened = len(surveys) > 1 or not _takes_one_channel_as_it_is(task.chosen.model)
        return _stage_member(task.chosen, night, counted, verdict.hidden & is_screened)

    # Other models have threads of their own, or may not be safe to share.
    all_bundled = all(isinstance(task.chosen.model, BundledModel) for task in tasks)
    outcomes = _map(stage_task, tasks, recording.reading_threads if all_bundled else 1)
    members = tuple(outcome.member for outcome in outcomes)
    probabilities, disputed = average_members(members)

    first = surveys[tasks[0].channel]
    night = first.night or _read_first_signal(recording, grid, tasks[0])
    caveats: dict[str, list[Caveat]] = {chosen.name: [] for chosen in request.models}
    for outcome in outcomes:
        caveats[outcome.member.model] += outcome.caveats
    return Ensemble(
        members=members,
        probabilities=probabilities,
        disputed=disputed,
        faults=_find_remaining_faults(judged, best_grades),
        night=night,
        spectrum=first.spectrum or measure_spectrum(night.epochs[:, 0], night.rate_hz),
        options=replace(tasks[0].options, channel=tasks[0].options.channel or night.channels[0]),
        notes=[note for outcome in outcomes for note in outcome.notes],
        warnings=[
            *warnings,
            *(warning for outcome in outcomes for warning in outcome.warnings),
            *(warning for verdict in judged for warning in verdict.warnings),
        ],
        caveats=caveats,
    )


def average_members(members: Sequence[Member]) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each model's channels, then over the models; and where the models disagree."""
    if len(members) == 1:
        return members[0].probabilities, np.zeros(len(members[0].counted), bool)
    by_model = []
    for name in dict.fromkeys(member.model for member in members):
        own = [member.probabilities * member.counted[:, None] for member in members if member.model == name]
        by_model.append(_average(own))
    probabilities = _average(by_model)
    votes = np.zeros(probabilities.shape, bool)
    for own_mean in by_model:
        staged = np.flatnonzero(own_mean.any(axis=1))
        votes[staged, own_mean[staged].argmax(axis=1)] = True
    return probabilities, votes.sum(axis=1) > 1


def _average(probabilities: Sequence[np.ndarray]) -> np.ndarray:
    """A row of zeros has no vote."""
    votes = np.sum([each.any(axis=1, keepdims=True) for each in probabilities], axis=0, dtype=np.float32)
    return np.sum(probabilities, axis=0) / np.maximum(votes, 1)


def _plan(
    recording: Recording, chosen: ChosenModel, options: ReadOptions, eegs: Sequence[str]
) -> list[_Task]:
    """Every signal is looked for before any is read."""
    features = chosen.model.features
    options = prefer_model_channels(options, chosen.model.description)
    options = find_model_signals(recording, options, chosen.model)
    if not eegs or "eeg" not in features.signals:
        choices = [options]
    else:
        choices = [replace(options, channel=name) for name in eegs]
    tasks = []
    for choice in choices:
        signals, _ = choose_signals(recording, features.signals, features.optional_signals, choice)
        tasks.append(_Task(chosen=chosen, options=choice, signals=signals))
    return tasks


def _survey_channels(
    recording: Recording, grid: Grid, tasks: Sequence[_Task]
) -> tuple[dict[object, _Survey], list[str]]:
    """The channels that have a signal, and a warning for each other. Every model must have one left."""
    readers: dict[object, _Task] = {}
    for task in tasks:
        readers.setdefault(task.channel, task)
    samples = len(grid.stages) * EPOCH_S * _SURVEY_RATE_HZ
    kept = list(readers)[: max(1, int(_KEPT_SAMPLES // samples))]

    def survey(task: _Task) -> _Survey | InputError:
        try:
            night = _read_first_signal(recording, grid, task)
        except InputError as error:
            return error
        spectrum = measure_spectrum(night.epochs[:, 0], night.rate_hz)
        measurement = measure_channel(night, spectrum)
        if task.channel in kept:
            return _Survey(measurement, night, spectrum)
        return _Survey(measurement, None, None)

    found = dict(zip(readers, _map(survey, list(readers.values()), recording.reading_threads), strict=True))
    surveys = {channel: each for channel, each in found.items() if isinstance(each, _Survey)}
    errors = {channel: each for channel, each in found.items() if isinstance(each, InputError)}
    served = {task.chosen.name for task in tasks if task.channel in surveys}
    for task in tasks:
        if task.chosen.name not in served:
            raise errors[task.channel]
    causes = [str(error).partition(" Choose another channel")[0] for error in errors.values()]
    return surveys, [f"{cause} That channel was left out." for cause in causes]


def _read_first_signal(recording: Recording, grid: Grid, task: _Task) -> Night:
    return cut_night(
        recording,
        grid,
        rate_hz=_SURVEY_RATE_HZ,
        signals=(task.first_signal,),
        optional_signals=(),
        options=task.options,
    )


def _read_for_model(recording: Recording, grid: Grid, task: _Task, surveyed: Night | None) -> Night:
    features = task.chosen.model.features
    signals = task.signals
    rate_hz = features.rate_hz
    if isinstance(features, yasa_model.YasaProbabilities):
        rate_hz = yasa_model.choose_rate_hz([derivation.rate_hz for derivation in signals.values()])
    if surveyed and (surveyed.signals, surveyed.rate_hz) == (tuple(signals), rate_hz):
        return surveyed
    return cut_night(
        recording,
        grid,
        rate_hz=rate_hz,
        signals=features.signals,
        optional_signals=features.optional_signals,
        options=task.options,
    )


def _takes_one_channel_as_it_is(model: Model) -> bool:
    """So that YASA's probabilities are its own, and a released model's stay as they were."""
    original = find_original(model)
    return (
        isinstance(original, yasa_model.YasaModel) or original.description.get("name") in _RELEASED_UNSCREENED
    )


def _stage_member(chosen: ChosenModel, night: Night, counted: np.ndarray, hidden: np.ndarray) -> _Outcome:
    """The sound epochs are staged as if the `hidden` ones were a gap.

    The hidden ones get stages only if some are `counted`, for want of a better channel.
    """
    model = chosen.model
    is_hidden = hidden[night.index]
    shown = night
    if is_hidden.any():
        shown = select_epochs(night, ~is_hidden)

    parts = []
    if np.any(is_hidden & counted[night.index]):
        parts.append(night)
    if len(shown.index):
        parts.append(shown)
    probabilities = np.zeros((night.grid_epochs, len(STAGES)), np.float32)
    for part in parts:
        staged = lay_on_grid(predict_night(model, part), part)
        probabilities = np.where(staged.any(axis=1, keepdims=True), staged, probabilities)

    caveats = [Caveat("other-channel", text) for text in doubt_channels(model.description, night.channels)]
    caveats += [Caveat("other-channel", text) for text in doubt_other_signals(model, night.channels)]
    caveats += [Caveat("unfit-signal", text) for text in model.features.remarks(night)]
    if has_early_rem_rule(model) and len(shown.index):
        caveats += doubt_early_rem_rule(model, model.features.extract(shown), shown.index)
    channels = night.channels
    if isinstance(model.features, yasa_model.YasaProbabilities):
        channels = tuple(channels[place] for place in yasa_model.list_read_signals(night))
    member = Member(model=chosen.name, channels=channels, probabilities=probabilities, counted=counted)
    notes = list(night.notes)
    if is_hidden.any() and len(shown.index):
        notes.append(
            f'The other epochs of "{channels[0]}" were staged without {is_hidden.sum()} faulty ones.'
        )
    return _Outcome(member, notes, night.warnings, caveats)


def select_epochs(night: Night, rows: np.ndarray) -> Night:
    return replace(
        night,
        epochs=night.epochs[rows],
        stages=night.stages[rows],
        stage_4=night.stage_4[rows],
        index=night.index[rows],
    )


def _find_remaining_faults(verdicts: Sequence[Soundness], best_grades: np.ndarray) -> dict[str, np.ndarray]:
    faults: dict[str, np.ndarray] = {}
    for verdict in verdicts:
        matters = (verdict.grades == best_grades) & (best_grades != SOUND)
        for fault, found in verdict.faults.items():
            faults[fault] = faults.get(fault, False) | (found & matters)
    return faults


def _map(function: Callable[[Item], Answer], items: Sequence[Item], threads: int) -> list[Answer]:
    if threads == 1 or len(items) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
