"""Stage one recording."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scoring import Caveat, compute_statistics, confusion_matrix, doubt_shift, score
from hypnolab.staging.channels import ALL, find_eeg_channels, find_eeg_rows, tell_of_other_channels
from hypnolab.staging.members import Ensemble, stage_members
from hypnolab.staging.predicting import doubt_training
from hypnolab.staging.request import ChosenModel, ModelChoice, Request, make_request
from hypnolab.staging.result import Evidence, Member, ModelInfo, most_likely_stages
from hypnolab.staging.review import (
    doubt_confidence,
    doubt_early_rem,
    doubt_time_in_bed,
    find_early_rem,
    find_spans_to_review,
)
from hypnolab.staging.staged_night import StagedNight
from preprocessing.errors import InputError
from preprocessing.nights.lights import find_time_in_bed
from preprocessing.nights.reading import read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, open_recording
from preprocessing.recordings.mne_formats.raw import is_raw, wrap_raw_object
from preprocessing.recordings.samples import ArrayRecording, wrap_array


def stage(
    recording: str | Path | np.ndarray | Any,
    *,
    model: ModelChoice | Sequence[ModelChoice] = None,
    channel: str | Sequence[str] | None = None,
    hypnogram: str | Path | None = None,
    lights_off: str | None = None,
    lights_on: str | None = None,
    rate_hz: float | None = None,
    **reading: Any,
) -> StagedNight:
    """Stage one recording. Nothing is written until the result's `save` is called.

    Args:
        recording: The path of a recording, an `mne.io.Raw`, or an array of one channel or of several.
        model: Anything that `load_model` takes or gives, a stager of your own, or a list of these, whose
            probabilities are averaged. By default, the bundled model.
        channel: An EEG channel, a list of them, or "all". Each epoch gets the mean over those that are sound
            there. By default, one is chosen. For an array it names every channel, in order, and each EEG
            among them is staged.
        hypnogram: The path of a scoring of the same night, to measure agreement with.
        lights_off: A clock time, such as "23:15", at which the statistics start.
        lights_on: A clock time at which the statistics end.
        rate_hz: The sampling rate of an array. An array also needs `unit`.
        **reading: The other fields of `preprocessing.ReadOptions`, such as `eog` and `unit`.

    Returns:
        The stages, their probabilities and the night's statistics.

    Raises:
        InputError: A file, a model or an option cannot be used.

    Example:
        >>> import hypnolab
        >>> night = hypnolab.stage("night.edf", hypnogram="night.txt")
        >>> -1 <= night.agreement["kappa"] <= 1
        True
        >>> import numpy as np
        >>> samples = np.random.default_rng(0).normal(0, 30, (2, 5 * 60 * 256))
        >>> hypnolab.stage(samples, rate_hz=256, unit="uV", channel=["C4-M1", "C3-M2"]).channels
        ('C4-M1', 'C3-M2')
    """
    options = ReadOptions(**reading)
    request = make_request(
        model, channel, options, hypnogram=hypnogram, lights_off=lights_off, lights_on=lights_on
    )
    return stage_recording(_open(recording, rate_hz, request), request)


def stage_recording(recording: Recording, request: Request) -> StagedNight:
    grid = read_grid(recording, request.hypnogram, request.options)
    in_bed = find_time_in_bed(grid, recording, lights_off=request.lights_off, lights_on=request.lights_on)
    ensemble = stage_members(recording, grid, request, _choose_eegs(recording, request))
    stages = most_likely_stages(ensemble.probabilities)
    statistics = compute_statistics(stages[in_bed.epochs])
    channels = _list_channels(ensemble.members)

    caveats = _gather_model_caveats(request.models, ensemble)
    caveats += doubt_confidence(ensemble.probabilities)
    caveats += doubt_early_rem(stages, in_bed)
    caveats += doubt_time_in_bed(stages, in_bed)
    agreement = None
    if request.hypnogram is not None:
        of_agreement = _doubt_agreement(recording, request, ensemble.night.name, grid.stages, stages)
        caveats += of_agreement
        agreement = _measure_agreement(grid.stages, stages, in_bed.epochs, of_agreement)

    urgent = {"the models disagree": ensemble.disputed, "early REM": find_early_rem(stages, in_bed)}
    notes = [*ensemble.notes, in_bed.note]
    if not request.channels and "eeg" in request.models[0].model.features.signals:
        notes += tell_of_other_channels(recording, channels)
    warnings = [*ensemble.warnings, *(caveat.text for caveat in caveats)]
    return StagedNight(
        name=ensemble.night.name,
        model=" + ".join(chosen.name for chosen in request.models),
        model_info=tuple(map(_describe_model, request.models)),
        channels=channels,
        probabilities=ensemble.probabilities,
        members=ensemble.members,
        statistics=statistics,
        agreement=agreement,
        review=tuple(find_spans_to_review(ensemble.probabilities, ensemble.faults, urgent)),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        caveats=tuple(dict.fromkeys(caveats)),
        _evidence=Evidence(
            recording=recording,
            options=ensemble.options,
            request=request.describe(),
            night=ensemble.night,
            spectrum=ensemble.spectrum,
            in_bed=in_bed,
            faults=ensemble.faults,
            disputed=ensemble.disputed,
            hypnogram=request.hypnogram,
            scoring=None if request.hypnogram is None else grid.stages,
        ),
    )


def _open(recording: Any, rate_hz: float | None, request: Request) -> Recording:
    is_path = isinstance(recording, str | os.PathLike)
    if not (is_path or is_raw(recording)):
        labels = request.channels
        if labels in ((), (ALL,)):
            labels = ("EEG",)
        return wrap_array(recording, rate_hz=rate_hz, unit=request.options.unit, label=labels)
    if rate_hz is not None:
        raise InputError("rate_hz is for an array. A recording states its own rate, so leave it out.")
    if is_path:
        return open_recording(Path(recording).expanduser())
    return wrap_raw_object(recording)


def _choose_eegs(recording: Recording, request: Request) -> list[str]:
    if not request.channels:
        return []
    if isinstance(recording, ArrayRecording):
        return find_eeg_rows(recording)
    refuse_idle_channels(request)
    return find_eeg_channels(recording, request.channels)


def refuse_idle_channels(request: Request) -> None:
    if request.channels and not any("eeg" in chosen.model.features.signals for chosen in request.models):
        signals = ", ".join(request.models[0].model.features.signals)
        raise InputError(f"This model reads its own signals ({signals}) and no other. Leave --channel out.")


def _list_channels(members: Sequence[Member]) -> tuple[str, ...]:
    eegs = [member.channels[0] for member in members]
    others = [label for member in members for label in member.channels[1:]]
    return tuple(dict.fromkeys(eegs + others))


def _describe_model(chosen: ChosenModel) -> ModelInfo:
    description = chosen.model.description
    version, credit = (description.get(key) for key in ("version", "credit"))
    return ModelInfo(chosen.name, version and str(version), credit and str(credit))


def _gather_model_caveats(models: Sequence[ChosenModel], ensemble: Ensemble) -> list[Caveat]:
    caveats = []
    for chosen in models:
        own = [*doubt_training(chosen.model), *ensemble.caveats[chosen.name]]
        if len(models) > 1:
            own = [Caveat(caveat.kind, f"{chosen.name}: {caveat.text}") for caveat in own]
        caveats += own
    return caveats


def _doubt_agreement(
    recording: Recording, request: Request, name: str, scoring: np.ndarray, stages: np.ndarray
) -> list[Caveat]:
    from preprocessing.datasets.provenance import has_seen_night  # too slow an import for every night

    caveats = []
    path = recording.path if recording.path.is_file() else None
    for chosen in request.models:
        if has_seen_night(chosen.model.description, path, scoring, chosen.folder):
            text = (
                f"The model {chosen.name} was trained on this night or its subject, "
                "so the agreement is higher "
                "than it will be on new nights."
            )
            caveats.append(Caveat("seen-subjects", text))
    shift = doubt_shift({name: (scoring, stages)})
    if shift:
        caveats.append(Caveat("shifted-scoring", shift))
    return caveats


def _measure_agreement(
    scoring: np.ndarray, stages: np.ndarray, in_bed: np.ndarray, caveats: Sequence[Caveat]
) -> dict[str, Any]:
    confusion = confusion_matrix(scoring, stages)
    return {
        "epochs": int(confusion.sum()),
        **score(confusion),
        "statistics": compute_statistics(scoring[in_bed]),
        "caveats": [caveat._asdict() for caveat in caveats],
    }
