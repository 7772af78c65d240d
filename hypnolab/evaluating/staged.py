"""The predictions of saved models for a dataset's nights, and what limits their scores."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.reporting import terminal
from experiments.scoring import Caveat
from hypnolab.evaluating.names import STAGES_CSV
from hypnolab.evaluating.predictions import Predicted, Predictions
from hypnolab.staging.bundled import NAMES
from hypnolab.staging.channels import ALL, find_eeg_channels
from hypnolab.staging.dataset_nights import predict_source
from hypnolab.staging.members import stage_members
from hypnolab.staging.models import load_model
from hypnolab.staging.predicting import doubt_training
from hypnolab.staging.request import Request
from hypnolab.staging.saved import read_summary
from preprocessing.datasets.dataset import Dataset, NightSource
from preprocessing.datasets.file_night import FileNight
from preprocessing.datasets.provenance import describe_seen, find_seen_subjects
from preprocessing.errors import InputError
from preprocessing.recordings import open_recording

_SEEN_SUBJECTS = "seen-subjects"
# Of the caveats that `stage` stores with a night, those that limit a score too.
_KEPT_KINDS = (_SEEN_SUBJECTS, "training-data", "barely-trained", "other-channel", "rule-changed-stages")
_DESCRIBED_KEYS = ("paper", "variant", "preset", "fold", "seed", "recipe", "version", "credit")


def has_several_channels(request: Request) -> bool:
    return len(request.channels) > 1 or request.channels == (ALL,)


def predict_dataset(request: Request, dataset: Dataset) -> Predicted:
    """Several models or channels are averaged as `stage` averages them."""
    predicted = Predicted()
    for chosen in request.models:
        caveats = [
            *_doubt_subjects(chosen.model.description, dataset, chosen.folder),
            *doubt_training(chosen.model),
        ]
        if len(request.models) > 1:
            caveats = [Caveat(caveat.kind, f"{chosen.name}: {caveat.text}") for caveat in caveats]
        predicted.caveats += caveats
    is_plural = len(request.models) > 1 or has_several_channels(request)
    for night in terminal.track(dataset.nights, "Staging nights"):
        if is_plural and isinstance(night, FileNight):
            _stage_recording(request, night, predicted)
        else:
            _stage_features(request, night, predicted)
    predicted.caveats = list(dict.fromkeys(predicted.caveats))
    predicted.notes = list(dict.fromkeys(predicted.notes))
    return predicted


def describe_models(request: Request) -> dict[str, Any]:
    """What run.json says of the evaluated model, so that `compare` can pool and name it."""
    descriptions = [chosen.model.description for chosen in request.models]
    cohorts = []
    for description in descriptions:
        entries = description.get("trained_on") or [{"data": description.get("data", {}).get("name")}]
        cohorts += [entry["data"] for entry in entries if isinstance(entry, Mapping) and entry.get("data")]
    described: dict[str, Any] = {
        "model": " + ".join(chosen.name for chosen in request.models),
        "trained_on": list(dict.fromkeys(cohorts)),
    }
    if has_several_channels(request):
        described["model"] += f", on the channels: {', '.join(request.channels)}"
    elif len(descriptions) == 1:
        described |= {key: descriptions[0][key] for key in _DESCRIBED_KEYS if key in descriptions[0]}
    return described


def doubt_staged_folders(files: Sequence[Path], dataset: Dataset) -> list[Caveat]:
    """What `stage` wrote keeps its model's caveats when it is scored."""
    caveats = []
    models = set()
    for file in files:
        if file.name != STAGES_CSV:
            continue
        with suppress(InputError):  # the table may have been copied alone
            summary = read_summary(file.parent)
            models |= set(str(summary.get("model")).split(" + "))
            stored = [Caveat(each["kind"], each["text"]) for each in summary.get("caveats", ())]
            caveats += [caveat for caveat in stored if caveat.kind in _KEPT_KINDS]
    for name in sorted(models & set(NAMES)):
        caveats += _doubt_subjects(load_model(name).description, dataset, None)
    return list(dict.fromkeys(caveats))


def _doubt_subjects(description: Mapping[str, Any], dataset: Dataset, folder: Path | None) -> list[Caveat]:
    seen = find_seen_subjects(description, dataset, folder)
    text = describe_seen(seen, dataset)
    if text is None:
        return []
    return [Caveat(_SEEN_SUBJECTS if seen else "unknown-subjects", text)]


def _stage_features(request: Request, source: NightSource, predicted: Predicted) -> None:
    if has_several_channels(request):
        raise InputError(f"{source.name} is not a recording, and has one channel. Leave --channel out.")
    by_model = []
    for chosen in request.models:
        night, probabilities, warnings = predict_source(chosen.model, source)
        by_model.append(probabilities)
        predicted.caveats += [Caveat("model", warning) for warning in warnings]
    predicted.nights[source.name] = Predictions(night.index, np.mean(by_model, axis=0))


def _stage_recording(request: Request, night: FileNight, predicted: Predicted) -> None:
    recording = open_recording(night.recording)
    eegs = find_eeg_channels(recording, request.channels) if request.channels else []
    # Each model prefers its own channel, and not that of the first.
    options = replace(night.options, channel=None, preferred_channels=request.options.preferred_channels)
    ensemble = stage_members(recording, night.read_grid(), replace(request, options=options), eegs)
    staged = np.flatnonzero(ensemble.probabilities.any(axis=1))
    predicted.nights[night.name] = Predictions(staged, ensemble.probabilities[staged])
    channels = dict.fromkeys(member.channels[0] for member in ensemble.members)
    predicted.notes.append(f"The probabilities are the mean over the models and over {', '.join(channels)}.")
    for name, caveats in ensemble.caveats.items():
        predicted.caveats += [Caveat(caveat.kind, f"{name}: {caveat.text}") for caveat in caveats]
