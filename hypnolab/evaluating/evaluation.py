"""`evaluate`: a run folder from predictions, with no training."""

import hashlib
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness import (
    Run,
    Split,
    check_free,
    check_name,
    claim,
    default_folder,
    describe_run,
    open_earlier_run,
    prepare_features,
    record_path,
    survey_machine,
)
from experiments.harness.reporting import terminal, write_results
from experiments.scoring import Caveat, find_consensus
from hypnolab.evaluating.files import PredictionReader
from hypnolab.evaluating.names import NightNames
from hypnolab.evaluating.plausibility import doubt_agreement, doubt_lengths, find_misreading
from hypnolab.evaluating.predictions import Predicted, read_predictions
from hypnolab.evaluating.staged import (
    describe_models,
    doubt_staged_folders,
    has_several_channels,
    predict_dataset,
)
from hypnolab.option_names import SIGNAL_OPTIONS
from hypnolab.staging.channels import ALL, list_channel_names, prefer_model_channels
from hypnolab.staging.request import ChosenModel, ModelChoice, Request, make_request
from preprocessing._support.storage import save_arrays
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.checks import join_copies
from preprocessing.datasets.dataset import Dataset, NightFeatures, list_some
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.options import ReadOptions
from preprocessing.stages import UNSCORED

_FINGERPRINT = "the fingerprint of the predictions"


@dataclass(frozen=True, kw_only=True)
class _LabelsOnly(Extractor):
    name = "labels-only"

    def extract(self, night: Night) -> np.ndarray:
        return np.zeros((len(night.index), 1), np.float32)

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        return np.zeros((len(summaries), 1), np.float32)


def evaluate(
    data: str | Path | Sequence[str | Path],
    *,
    model: ModelChoice | Sequence[ModelChoice] = None,
    predictions: str | Path | None = None,
    name: str | None = None,
    trim: str | None = None,
    out: str | Path | None = None,
    consensus: bool = False,
    channel: str | Sequence[str] | None = None,
    prediction_column: str | None = None,
    prediction_codes: str | None = None,
    prediction_epoch_length_s: float | None = None,
    prediction_first_epoch: int | None = None,
    prediction_times: str | None = None,
    prediction_scorer: str | None = None,
    as_given: bool = False,
    **reading: Any,
) -> Run:
    """Score a saved model, or another tool's predictions, against a dataset's experts. Nothing is trained.

    Args:
        data: A dataset's name, a folder or a manifest. With a list, each is a cohort.
        model: A model folder, `"bundled"`, `"yasa"`, or what `load_model` gave. A list of them is averaged.
        predictions: In place of `model`, a table, a folder with a file for each night, or one night's file.
            They hold stages, probabilities or both.
        name: The variant's name in the results. By default, that of the model or the file.
        trim: The part of each night to score. By default, the dataset's usual one.
        out: The run folder. By default, one under `runs/`.
        consensus: Score against the consensus of each night's scorers.
        channel: The EEG that the model reads. Several names, or `"all"`, are averaged.
        prediction_column: The column or variable that holds the predictions, or `"probabilities"`.
        prediction_codes: What the predictions' labels mean, such as `"0=W,1=N1,2=N2,3=N3,4=REM"`.
        prediction_epoch_length_s: The seconds that each prediction stands for, if not 30.
        prediction_first_epoch: The number that the predictions give to the recording's first epoch.
        prediction_times: What their column of numbers holds, as `times` says it of a hypnogram.
        prediction_scorer: Whose rows to read, where a file of predictions names several scorers.
        as_given: Score the predictions even if they seem shifted or wrongly coded.
        **reading: The other fields of `preprocessing.ReadOptions`. They apply to the data.

    Returns:
        An ordinary run folder with one variant, opened. `compare` takes it.

    Raises:
        InputError: A file cannot be used, or the predictions are shifted, doubled or for other nights.

    Example:
        >>> import hypnolab
        >>> hypnolab.evaluate("nights", model="bundled", out="runs/bundled").variants
        ['bundled']
    """
    started = time.monotonic()
    options = ReadOptions(**reading)
    prediction_options = ReadOptions(
        column=prediction_column,
        codes=prediction_codes,
        epoch_length_s=prediction_epoch_length_s,
        times=prediction_times,
        scorer=prediction_scorer,
    )
    if (model is None) == (predictions is None):
        raise InputError("Give either --model or --predictions.")
    request = None
    path = Path(predictions or "").expanduser()
    if model is not None:
        if prediction_options != ReadOptions() or prediction_first_epoch is not None or as_given:
            raise InputError(
                "The --prediction options and --as-given do nothing beside --model. Leave them out."
            )
        about_signals = {option: reading[option] for option in SIGNAL_OPTIONS if option in reading}
        request = make_request(model, channel, ReadOptions(**about_signals))
    elif not path.exists():
        raise InputError(f"There is no file or folder {predictions}.")
    name = check_name(name or _default_name(model, request, path))

    options = _name_one_channel(options, list_channel_names(channel), request)
    extractor = _choose_extractor(request)
    preferring = options
    if request:
        preferring = prefer_model_channels(options, request.models[0].model.description)
    vote = _vote if consensus else None
    dataset = open_dataset(data, trim=trim, options=preferring, signals=extractor.signals, consensus=vote)
    dataset, copies = join_copies(dataset)
    found = prepare_features(dataset, extractor)
    nights = {night.name: _labels_of(load_features(night, extractor)) for night in dataset.nights}
    if request:
        predicted = predict_dataset(request, dataset)
        evaluated = describe_models(request)
    else:
        grids = {night.name: night.read_grid() for night in dataset.nights}
        reader = PredictionReader(
            NightNames(dataset.nights), grids, prediction_options, prediction_first_epoch
        )
        predicted = read_and_check(path, reader, dataset, as_given=as_given)
        evaluated = {"predictions": path.resolve().name}
    record = _join(nights, predicted, name)
    _count_matches(nights, predicted, record, None if request else path)

    subjects = tuple(sorted(set(record["subject"].tolist())))
    machine = survey_machine()
    description = describe_run(
        paper=name,
        title=f"Evaluation of {evaluated.get('model') or evaluated['predictions']}",
        variants=[name],
        dataset=dataset,
        options=options,
        splits=[Split(index=0, test=subjects, validation=(), train=())],
        settings={_FINGERPRINT: _fingerprint(record, name)},
        caveats=predicted.caveats,
        found=found,
        evaluated=evaluated,
        copies=copies,
        shortfalls=[caveat.text for caveat in predicted.caveats],
        device={"kind": "GPU" if machine.gpus else "CPU", "cores": machine.cores, "threads": None},
        notes=[*found["notes"], *predicted.notes],
    )
    folder = Path(out) if out else default_folder(description)
    earlier_settings = {_FINGERPRINT: _fingerprint(record, name, of_stages_alone=True)}
    earlier_run = open_earlier_run(folder, description | {"settings": earlier_settings})
    if earlier_run and earlier_run.folds:
        return earlier_run
    check_free(folder, description)  # before `claim` puts its lock there
    claim(folder, description)
    save_arrays(record_path(folder, "fold-00"), record | {"seconds": time.monotonic() - started})
    for note in description["notes"]:
        terminal.note(note)
    for warning in (*copies, *found["warnings"], *description["shortfalls"]):
        terminal.warn(warning)
    return write_results(folder)


def _vote(scorings: np.ndarray) -> np.ndarray:
    """Dreem's consensus of `[scorers, n]`."""
    return find_consensus({f"{at:03}": stages for at, stages in enumerate(scorings)}).stages


def _default_name(model: object, request: Request | None, path: Path) -> str:
    if request is None:
        name = Path(path.resolve().name.removesuffix(".gz")).stem
    else:
        choices = model if isinstance(model, list | tuple) else [model]
        name = "+".join(map(_name_model, choices, request.models))
    return re.sub(r"[^\w+-]+", "-", name).strip("-+")[:60] or "predictions"


def _name_model(given: object, chosen: ChosenModel) -> str:
    if isinstance(given, str) and not Path(given).exists():  # such as bundled or yasa
        return given
    description = chosen.model.description
    return str(description.get("variant") or description.get("name") or "model")


def _name_one_channel(options: ReadOptions, channels: Sequence[str], request: Request | None) -> ReadOptions:
    """Options with the first channel that is named. The others are found in each recording later."""
    if request and channels and not any("eeg" in chosen.model.features.signals for chosen in request.models):
        signals = ", ".join(request.models[0].model.features.signals)
        raise InputError(f"This model reads its own signals ({signals}) and no other. Leave --channel out.")
    if request is None and len(channels) > 1:
        raise InputError("Several --channel options do nothing beside --predictions. Give one at most.")
    if not channels or list(channels) == [ALL]:
        return options
    return replace(options, channel=channels[0])


def _choose_extractor(request: Request | None) -> Extractor:
    """One model's own features are computed for all nights first, on all cores, and kept."""
    if request is None or len(request.models) > 1 or has_several_channels(request):
        return _LabelsOnly()
    model = request.models[0].model
    return model.features if hasattr(model, "predict_features") else _LabelsOnly()


def _labels_of(night: NightFeatures) -> NightFeatures:
    """Each mapped night holds a file open, and a dataset may have thousands."""
    return replace(night, features=np.empty(0))


def read_and_check(path: Path, reader: PredictionReader, dataset: Dataset, *, as_given: bool) -> Predicted:
    predicted = read_predictions(path, reader, as_given=as_given)
    if not predicted.nights:
        raise InputError(f"{path} holds no predicted stage. Give the files that hold the predictions.")
    cause = find_misreading(reader.grids, predicted.nights)
    if cause and not as_given:
        raise InputError(f"{path} {cause}. If the predictions are right as they are, add --as-given.")
    if cause:
        predicted.caveats.append(Caveat("misread-predictions", f"{path.name} {cause}."))
    if not dataset.summaries:  # whose recordings may be longer than their rows
        predicted.caveats += doubt_lengths(reader.grids, predicted.nights)
    predicted.caveats += doubt_agreement(reader.grids, predicted.nights)
    predicted.caveats += doubt_staged_folders(list(predicted.files.values()), dataset)
    return predicted


def _join(nights: Mapping[str, NightFeatures], predicted: Predicted, name: str) -> dict[str, np.ndarray]:
    """A fold's record, of the epochs that are both in the data and in the predictions."""
    parts = []
    for night in nights.values():
        if night.name not in predicted.nights:
            continue
        given = predicted.nights[night.name]
        epochs, ours, theirs = np.intersect1d(night.index, given.epoch, return_indices=True)
        parts.append(
            {
                "night": np.full(len(epochs), night.name),
                "subject": np.full(len(epochs), night.subject),
                "epoch": epochs,
                "expert": night.stages[ours],
                "stage_4": night.stage_4[ours],
                f"probabilities/{name}": given.probabilities[theirs].astype(np.float32),
            }
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _count_matches(
    nights: Mapping[str, NightFeatures],
    predicted: Predicted,
    record: Mapping[str, np.ndarray],
    path: Path | None,
) -> None:
    """Note how many epochs matched, and add a caveat if some are missing."""
    scored = sum(int(np.sum(night.stages != UNSCORED)) for night in nights.values())
    matched = int(np.sum(record["expert"] != UNSCORED))
    if not matched:
        raise InputError(
            f"No epoch of {path or 'the model'} is a scored epoch of the data. Count the epochs from 0 at "
            "the start of the recording, or give times on the recording's clock."
        )
    note = f"{matched:,} of the {scored:,} scored epochs matched a prediction."
    spare = sum(len(night.epoch) for night in predicted.nights.values()) - matched
    if spare and path:
        note += f" {spare:,} other predictions are unscored or outside the trim."
    predicted.notes.append(note)
    if matched == scored:
        return
    text = f"{scored - matched:,} scored epochs have no prediction, and are not counted."
    absent = [name for name in nights if name not in predicted.nights]
    if absent:
        text += f" There is none for {list_some(absent, 3)}."
    elif path and matched < 0.95 * scored:
        text += " Another --trim may fit the predictions."
    predicted.caveats.append(Caveat("missing-predictions", text))


def _fingerprint(record: Mapping[str, np.ndarray], name: str, *, of_stages_alone: bool = False) -> str:
    """Other predictions are another run, also where only their probabilities differ clearly.

    Earlier releases stored the fingerprint of the stages alone.
    """
    probabilities = record[f"probabilities/{name}"]
    digest = hashlib.sha256(record["epoch"].tobytes())
    digest.update(probabilities.argmax(axis=1).tobytes())
    if not of_stages_alone:
        digest.update(f"{probabilities.max(axis=1).mean(dtype=float):.4f}".encode())
    return digest.hexdigest()[:12]
