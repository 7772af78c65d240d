"""Bundled models on subjects that they never saw, beside the first release's model and YASA.

python -m benchmarks.bundled_model DATA... --bundle FOLD_0 --bundle FOLD_1 ... --yasa
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click
import numpy as np

from experiments.harness.reporting import Table, spell_score, terminal
from experiments.harness.running.flags import HELP, reading_options, run_command
from experiments.scoring.agreement import OVERALL, confusion_matrix, score
from experiments.scoring.calibration import calibration_error
from experiments.scoring.sleep_statistics import compute_statistics
from hypnolab.staging.members import select_epochs
from hypnolab.staging.models import load_model
from hypnolab.staging.yasa_model import YasaModel, choose_rate_hz
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset, NightFeatures
from preprocessing.datasets.file_night import FileNight
from preprocessing.features.band_levels import BandLevels
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

WHOLE = "whole"
INPUTS = {WHOLE: 7 * 24 * 60, "30 min": 30}  # minutes at a time

Answers = dict[str, list[np.ndarray]]  # for each of INPUTS, the probabilities of each night

bundle_option = click.option(
    "--bundle",
    "bundles",
    metavar="DIR|NAME",
    multiple=True,
    default=["bundled"],
    help="Repeatable. Each night is staged by the first that was not trained on its subject.",
)


def choose_unseen(models: Sequence[Any], subject: str) -> Any:
    """The first model that was not trained on the subject, or None."""
    for model in models:
        if not any(subject in entry["subjects"] for entry in model.description.get("trained_on", ())):
            return model
    return None


def cut_excerpts(index: np.ndarray, minutes: int) -> list[np.ndarray]:
    """The rows of each so many minutes, by the clock."""
    places = (index - index[0]) * EPOCH_S // (60 * minutes)
    return [np.flatnonzero(places == place) for place in np.unique(places)]


def predict_in_excerpts(model: Any, features: np.ndarray, index: np.ndarray, minutes: int) -> np.ndarray:
    excerpts = cut_excerpts(index, minutes)
    return np.vstack([model.predict_features(features[rows], index[rows]) for rows in excerpts])


def _keep_unseen(dataset: Dataset, bundles: Sequence[str]) -> Dataset:
    """With the bundles of some folds only, every model is measured on the subjects of those folds."""
    models = [load_model(bundle) for bundle in bundles]
    nights = (
        tuple(night for night in dataset.nights if choose_unseen(models, night.subject)) or dataset.nights
    )
    subjects = {night.subject for night in nights}
    terminal.note(
        f"{dataset.name}: {len(nights)} of {len(dataset.nights)} nights, of {len(subjects)} subjects."
    )
    return replace(dataset, nights=nights)


def _stage_with_bundles(nights: Sequence[NightFeatures], bundles: Sequence[str]) -> Answers | None:
    """None if every bundle was trained on some night's subject."""
    models = [load_model(bundle) for bundle in bundles]
    answers: Answers = {name: [] for name in INPUTS}
    for night in nights:
        model = choose_unseen(models, night.subject)
        if model is None:
            return None
        for name, minutes in INPUTS.items():
            answers[name].append(predict_in_excerpts(model, night.features, night.index, minutes))
    return answers


def _stage_with_yasa(sources: Sequence[FileNight], nights: Sequence[NightFeatures]) -> Answers:
    """From the EEG alone, as `stage --model yasa` gives it to YASA."""
    model = YasaModel()
    answers: Answers = {name: [] for name in INPUTS}
    for source, trimmed in zip(sources, nights, strict=True):
        files = (source.recording, source.hypnogram)
        rate_hz = choose_rate_hz(read_night(*files, options=source.options).source_rates_hz)
        night = read_night(*files, rate_hz=rate_hz, options=source.options)
        night = select_epochs(night, np.isin(night.index, trimmed.index))
        for name, minutes in INPUTS.items():
            if name == WHOLE:
                answers[name].append(model.predict(night))
                continue
            excerpts = [select_epochs(night, rows) for rows in cut_excerpts(night.index, minutes)]
            answers[name].append(np.vstack([model.features.extract(excerpt) for excerpt in excerpts]))
    return answers


def _stage_dataset(
    dataset: Dataset, nights: Sequence[NightFeatures], bundles: Sequence[str], with_yasa: bool
) -> dict[str, Answers]:
    """The answers of each model that has not seen these subjects."""
    models = {}
    for name, folders in (("bundled", bundles), ("bundled-1", ["bundled-1"])):
        answers = _stage_with_bundles(nights, folders)
        if answers is None:
            terminal.note(f"{name} is left out for {dataset.name}, because it was trained on some of it.")
        else:
            models[name] = answers
    if with_yasa and not dataset.summaries:
        sources = [source for source in dataset.nights if isinstance(source, FileNight)]
        models["YASA"] = _stage_with_yasa(sources, nights)
    if "bundled" in models and "YASA" in models:
        models["both"] = {}
        for name in INPUTS:
            pairs = zip(models["bundled"][name], models["YASA"][name], strict=True)
            models["both"][name] = [(ours + theirs) / 2 for ours, theirs in pairs]
    return models


def _spell_agreement(nights: Sequence[NightFeatures], parts: Sequence[np.ndarray]) -> list[str]:
    expert = np.concatenate([night.stages for night in nights])
    probabilities = np.vstack(parts)
    scores = score(confusion_matrix(expert, probabilities.argmax(axis=1)))
    return [
        *(spell_score(scores[name], name) for name in OVERALL),
        *(spell_score(scores["recall"][stage]) for stage in STAGES),
        spell_score(calibration_error(probabilities, expert)),
    ]


def _measure_night(stages: np.ndarray, night: NightFeatures) -> np.ndarray:
    """Total sleep time, sleep latency and N3 in minutes, over the scored epochs."""
    grid = np.full(night.index[-1] + 1 - night.index[0], UNSCORED)
    grid[night.index - night.index[0]] = np.where(night.stages == UNSCORED, UNSCORED, stages)
    statistics = compute_statistics(grid)
    latency_min = statistics["sleep_latency_min"]
    if latency_min is None:
        latency_min = statistics["time_in_bed_min"]
    return np.array([statistics["total_sleep_time_min"], latency_min, statistics["stage_min"]["N3"]])


def _spell_errors(nights: Sequence[NightFeatures], parts: Sequence[np.ndarray]) -> list[str]:
    """The mean error and, in brackets, the mean absolute error."""
    errors = [
        _measure_night(part.argmax(axis=1), night) - _measure_night(night.stages, night)
        for night, part in zip(nights, parts, strict=True)
    ]
    return [f"{column.mean():+.1f} ({np.abs(column).mean():.1f})" for column in np.transpose(errors)]


@click.command(help=__doc__, context_settings=HELP)
@click.argument("data", nargs=-1, required=True)
@click.option("--yasa", is_flag=True, help="Also run YASA, alone and with the bundles. It needs the extra.")
@bundle_option
@reading_options
def command(data: tuple[str, ...], yasa: bool, bundles: tuple[str, ...], options: ReadOptions) -> None:
    agreement = []
    errors = []
    for each in data:
        dataset = _keep_unseen(open_dataset(each, options=options), bundles)
        nights = [load_features(source, BandLevels()) for source in dataset.nights]
        for model, answers in _stage_dataset(dataset, nights, bundles, yasa).items():
            for name, parts in answers.items():
                agreement.append([dataset.name, model, name, *_spell_agreement(nights, parts)])
            errors.append([dataset.name, model, *_spell_errors(nights, answers[WHOLE])])
    columns = ["Data", "Model", "Input", "Accuracy", "Macro F1", "Kappa", *STAGES, "Calibration error"]
    terminal.print_table(Table(columns, agreement, "Under each stage is its recall.", text_columns=3))
    columns = ["Data", "Model", "Total sleep time", "Sleep latency", "N3"]
    caption = "Model minus expert, in minutes: the mean over nights, and the mean absolute error."
    terminal.print_table(Table(columns, errors, caption, text_columns=2))


if __name__ == "__main__":
    run_command(command)
