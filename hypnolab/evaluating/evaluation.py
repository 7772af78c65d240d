"""`evaluate`: a run folder from predictions, with no training."""

import dataclasses
import hashlib
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.data.loading import prepare_features
from experiments.harness.data.splitting import Split
from experiments.harness.reporting import terminal
from experiments.harness.reporting.run_report import write_results
from experiments.harness.running.machine import survey_machine
from experiments.harness.running.plan import describe_data, list_versions, locate
from experiments.harness.running.run_folder import Run, check_name, claim, default_folder, record_path
from hypnolab.evaluating.files import list_some, read_predictions
from hypnolab.evaluating.plausibility import find_misreading
from hypnolab.evaluating.predictions import Predictions, Source
from hypnolab.evaluating.training_subjects import doubt_subjects
from hypnolab.staging.channels import doubt_channels, prefer_model_channels
from hypnolab.staging.pipeline import Model, load_model, name_model
from preprocessing._support.storage import save_arrays
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.checks import join_copies
from preprocessing.datasets.dataset import Dataset, NightFeatures
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.options import ReadOptions
from preprocessing.stages import UNSCORED


@dataclasses.dataclass(frozen=True, kw_only=True)
class _LabelsOnly(Extractor):
    name = "labels-only"

    def extract(self, night: Night) -> np.ndarray:
        return np.zeros((len(night.index), 1), np.float32)

    def from_summaries(self, summaries: np.ndarray) -> np.ndarray:
        return np.zeros((len(summaries), 1), np.float32)


def evaluate(
    data: str | Path,
    *,
    model: str | Path | Model | None = None,
    predictions: str | Path | None = None,
    name: str | None = None,
    trim: str | None = None,
    out: str | Path | None = None,
    prediction_codes: str | None = None,
    as_given: bool = False,
    **reading: Any,
) -> Run:
    """Score a saved model, or another tool's predictions, against a dataset's experts. Nothing is trained.

    Args:
        data: A dataset's name, a folder or a manifest.
        model: A model folder, `"bundled"`, or what `load_model` gave.
        predictions: In place of `model`, a table with the columns `night`, `epoch` and `predicted`, or a
            folder with a hypnogram for each night. Epochs count from 0, at the start of the recording.
        name: The variant's name in the results. By default, that of the model or the file.
        trim: The part of each night to score. By default, the dataset's usual one.
        out: The run folder. By default, one under `runs/`.
        prediction_codes: What the predictions' numbers mean, such as `"0=W,1=N1,2=N2,3=N3,4=REM"`.
        as_given: Score the predictions even if they seem shifted or wrongly coded.
        **reading: `channel` and the other options for reading the data.

    Returns:
        An ordinary run folder with one variant, opened. `compare` takes it.

    Raises:
        InputError: A file cannot be used, or the predictions are shifted, doubled or for other nights.

    Example:
        >>> import hypnolab
        >>> hypnolab.evaluate("nights", model="bundled", out="runs/bundled").variants
        ['bundled']
    """
    started, options = time.monotonic(), ReadOptions(**reading)
    if (model is None) == (predictions is None):
        raise InputError("Give either --model or --predictions.")
    if model is not None and (prediction_codes or as_given):
        raise InputError("--prediction-codes and --as-given do nothing beside --model. Leave them out.")
    if predictions is not None and not Path(predictions).exists():
        raise InputError(f"There is no file or folder {predictions}.")
    stager = load_model(model) if isinstance(model, str | Path) else model
    name = check_name(name or _default_name(predictions or model, stager))
    extractor = stager.features if stager else _LabelsOnly()
    preferring = prefer_model_channels(options, stager.description) if stager else options
    dataset, copies = join_copies(
        open_dataset(data, trim=trim, options=preferring, signals=extractor.signals)
    )
    found = prepare_features(dataset, extractor)
    if stager:
        nights, source = _stage(stager, dataset)
        source.warnings.extend(doubt_subjects(stager.description, model, dataset))
    else:
        nights = {night.name: _labels_of(load_features(night, extractor)) for night in dataset.nights}
        source = _read(Path(predictions or ""), nights, prediction_codes, as_given=as_given)
    record = _join(nights, source, name)
    shortfalls = _count_matches(nights, source, record, predictions)

    machine = survey_machine()
    subjects = tuple(sorted(set(record["subject"].tolist())))
    what = name_model(stager.description) if stager else Path(predictions or "").name
    digest = hashlib.sha256(
        record["epoch"].tobytes() + record[f"probabilities/{name}"].argmax(axis=1).tobytes()
    )
    description = {
        "paper": name,
        "title": f"Evaluation of {what}",
        "evaluated": {"model" if stager else "predictions": what},
        "revision": 1,
        "code": "",
        "preset": None,
        "settings": {"the fingerprint of the predictions": digest.hexdigest()[:12]},
        "changed_settings": [],
        "variants": [name],
        "seed": 0,
        "trim": dataset.trim,
        "reading": dataclasses.asdict(options),
        "data": describe_data(dataset, locate(data)),
        "copies": copies,
        "folds": [dataclasses.asdict(Split(index=0, test=subjects, validation=(), train=()))],
        "shortfalls": [*source.warnings, *shortfalls],
        "versions": list_versions(),
        "device": {"kind": "GPU" if machine.gpus else "CPU", "cores": machine.cores, "threads": None},
        **found,
        "notes": [*found["notes"], *source.notes],
    }
    folder = Path(out) if out else default_folder(description)
    claim(folder, description)
    save_arrays(record_path(folder, "fold-00"), record | {"seconds": time.monotonic() - started})
    for note in description["notes"]:
        terminal.note(note)
    for warning in (*copies, *found["warnings"], *description["shortfalls"]):
        terminal.warn(warning)
    return write_results(folder)


def _default_name(given: object, stager: Model | None) -> str:
    if stager is None:
        name = Path(str(given)).resolve().stem
    elif isinstance(given, str) and not Path(given).exists():  # a bundled model's name
        name = given
    else:
        name = stager.description.get("variant", "model")
    return re.sub(r"[^\w+-]+", "-", name).strip("-+")[:60] or "predictions"


def _labels_of(night: NightFeatures) -> NightFeatures:
    """Each mapped night holds a file open, and a dataset may have thousands."""
    return dataclasses.replace(night, features=np.empty(0))


def _stage(model: Model, dataset: Dataset) -> tuple[dict[str, NightFeatures], Source]:
    nights, source = {}, Source({}, [], [])
    for each in terminal.track(dataset.nights, "Staging nights"):
        night = load_features(each, model.features)
        probabilities = model.predict_features(np.asarray(night.features), night.index)  # type: ignore[attr-defined]
        if not np.isfinite(probabilities).all():
            raise InputError(f"The model gives no probabilities for {night.name}. Check its unit.")
        nights[night.name], source.nights[night.name] = (
            _labels_of(night),
            Predictions(night.index, probabilities),
        )
        doubts = doubt_channels(model.description, night.channels)
        source.warnings.extend(doubt for doubt in doubts if doubt not in source.warnings)
    return nights, source


def _read(path: Path, nights: Mapping[str, NightFeatures], codes: str | None, *, as_given: bool) -> Source:
    source = read_predictions(path, list(nights), codes)
    if cause := find_misreading(nights, source.nights):
        if not as_given:
            raise InputError(f"{path} {cause}. If the predictions are right as they are, add --as-given.")
        source.warnings.append(f"{path.name} {cause}.")
    return source


def _join(nights: Mapping[str, NightFeatures], source: Source, name: str) -> dict[str, np.ndarray]:
    """A fold's record, of the epochs that are both in the data and in the predictions."""
    parts = []
    for night in (nights[each] for each in nights if each in source.nights):
        given = source.nights[night.name]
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
    nights: Mapping[str, NightFeatures], source: Source, record: Mapping[str, np.ndarray], path: object
) -> list[str]:
    """Note how many epochs matched. Returns a sentence if some are missing."""
    scored = sum(int(np.sum(night.stages != UNSCORED)) for night in nights.values())
    matched = int(np.sum(record["expert"] != UNSCORED))
    if not matched:
        raise InputError(
            f"No epoch of {path} is a scored epoch of the data. Its epochs may be shifted: "
            "count them from 0, at the start of the recording."
        )
    spare = sum(len(night.epoch) for night in source.nights.values()) - matched
    source.notes.append(
        f"{matched:,} of the {scored:,} scored epochs matched a prediction."
        + (f" {spare:,} other predictions are unscored or outside the trim." if spare and path else "")
    )
    if matched == scored:
        return []
    absent = [name for name in nights if name not in source.nights]
    return [
        f"{scored - matched:,} scored epochs have no prediction, and are not counted."
        + (
            f" There is none for {list_some(absent)}."
            if absent
            else " Another --trim may fit the predictions."
        )
    ]
