"""Bundled models on subjects that they never saw, beside the first release's model and YASA.

python -m benchmarks.bundled_model DATA... --bundle FOLD_0 --bundle FOLD_1 ... --yasa
"""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import click
import numpy as np

from benchmarks.peers import peer_worker
from experiments.harness.reporting import terminal
from experiments.harness.reporting.page import Table
from experiments.harness.reporting.score_tables import spell_score
from experiments.harness.running.flags import HELP, reading_options, run_command
from experiments.scoring.agreement import OVERALL, confusion_matrix, score
from experiments.scoring.calibration import calibration_error
from experiments.scoring.sleep_statistics import compute_statistics
from hypnolab.staging.bundled import BundledModel
from hypnolab.staging.models import load_model
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.dataset import Dataset, NightFeatures
from preprocessing.datasets.file_night import FileNight
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

YASA = ("yasa==0.8.1",)
INPUTS = {"whole": 7 * 24 * 60, "30 min": 30}  # minutes at a time

bundle_option = click.option(
    "--bundle",
    "bundles",
    metavar="DIR|NAME",
    multiple=True,
    default=["bundled"],
    help="Repeatable. Each night is staged by the first that was not trained on its subject.",
)


def choose_unseen(models: Sequence[BundledModel], subject: str) -> BundledModel | None:
    def has_seen(model: BundledModel) -> bool:
        return any(subject in entry["subjects"] for entry in model.description.get("trained_on", ()))

    return next((model for model in models if not has_seen(model)), None)


def cut_excerpts(index: np.ndarray, minutes: int) -> list[np.ndarray]:
    """The rows of each so many minutes, by the clock."""
    places = (index - index[0]) * EPOCH_S // (60 * minutes)
    return [np.flatnonzero(places == place) for place in np.unique(places)]


def predict_in_excerpts(
    model: BundledModel, features: np.ndarray, index: np.ndarray, minutes: int
) -> np.ndarray:
    return np.vstack([model.predict_features(features[p], index[p]) for p in cut_excerpts(index, minutes)])


def _with_yasa(folder: str) -> Callable[[], object]:
    import json
    import warnings
    from pathlib import Path

    import mne
    import numpy as np
    import yasa

    warnings.filterwarnings("ignore", "Trying to unpickle")  # of YASA's own model, at every call

    def stage() -> None:
        recording, channel, spans = json.loads(Path(folder, "request.json").read_text())
        raw = mne.io.read_raw_edf(recording, include=[channel], preload=True, verbose="error")
        probabilities = np.zeros((spans[-1][1], 5))
        for first, stop in spans:
            excerpt = raw.copy().crop(30 * first, min(30 * stop, raw.times[-1]))
            table = yasa.SleepStaging(excerpt, eeg_name=channel).predict().proba
            probabilities[first:stop] = table[["WAKE", "N1", "N2", "N3", "REM"]].to_numpy()[: stop - first]
        np.save(Path(folder, "answer.npy"), probabilities)

    return stage


def stage_with_yasa(sources: Sequence[FileNight]) -> Iterator[dict[str, np.ndarray]]:
    """Each night's probabilities for each of INPUTS, from the EEG alone, which MNE reads from the file."""
    with tempfile.TemporaryDirectory() as folder, peer_worker(YASA, _with_yasa, folder) as stage:
        for source in sources:
            night, answers = read_night(source.recording, source.hypnogram, options=source.options), {}
            if night.grid_onset_s:
                raise InputError(
                    f"{source.name} is scored from later than its start, which YASA cannot follow."
                )
            index = load_features(source, BandLevels()).index
            for name, minutes in INPUTS.items():
                size = 60 * minutes // EPOCH_S
                firsts = [int(first) for first in np.unique((index - index[0]) // size) * size + index[0]]
                # A short last excerpt reaches back, since YASA needs several minutes.
                spans = [(f, min(f + size, night.grid_epochs)) for f in firsts]
                spans = [(max(min(first, stop - 20), 0), stop) for first, stop in spans]
                Path(folder, "request.json").write_text(
                    json.dumps([str(source.recording), night.channels[0], spans])
                )
                stage()
                answers[name] = np.load(Path(folder, "answer.npy"))[index]
            yield answers


def _stage_dataset(
    dataset: Dataset, nights: Sequence[NightFeatures], bundles: Sequence[str], yasa: bool
) -> Iterator[tuple[str, list[dict[str, np.ndarray]]]]:
    """Each model that has not seen these subjects, with its probabilities for each night and input."""
    for name, folders in (("hypnolab", bundles), ("bundled-1", ["bundled-1"])):
        models = [load_model(folder) for folder in folders]
        pairs = [(model, night) for night in nights if (model := choose_unseen(models, night.subject))]
        if len(pairs) < len(nights):
            terminal.note(f"{name} is left out for {dataset.name}, because it was trained on some of it.")
            continue
        yield (
            name,
            [
                {
                    key: predict_in_excerpts(model, night.features, night.index, size)
                    for key, size in INPUTS.items()
                }
                for model, night in pairs
            ],
        )
    if yasa and not dataset.summaries:
        yield "YASA", list(stage_with_yasa([each for each in dataset.nights if isinstance(each, FileNight)]))


def _spell_agreement(nights: Sequence[NightFeatures], parts: Sequence[np.ndarray]) -> list[str]:
    expert, probabilities = np.concatenate([night.stages for night in nights]), np.vstack(parts)
    scores = score(confusion_matrix(expert, probabilities.argmax(axis=1)))
    return [
        *(spell_score(scores[name], name) for name in OVERALL),
        *(spell_score(scores["recall"][stage]) for stage in STAGES),
        spell_score(calibration_error(probabilities, expert)),
    ]


def _spell_errors(nights: Sequence[NightFeatures], parts: Sequence[np.ndarray]) -> list[str]:
    """Over the scored epochs: the mean error and, in brackets, the mean absolute error."""

    def measure(stages: np.ndarray, night: NightFeatures) -> list[float]:
        grid = np.full(night.index[-1] + 1 - night.index[0], UNSCORED)
        grid[night.index - night.index[0]] = np.where(night.stages == UNSCORED, UNSCORED, stages)
        found = compute_statistics(grid)
        latency = (
            found["time_in_bed_min"] if found["sleep_latency_min"] is None else found["sleep_latency_min"]
        )
        return [found["total_sleep_time_min"], latency, found["stage_min"]["N3"]]

    errors = [
        np.subtract(measure(part.argmax(axis=1), night), measure(night.stages, night))
        for night, part in zip(nights, parts, strict=True)
    ]
    return [f"{column.mean():+.1f} ({np.abs(column).mean():.1f})" for column in np.transpose(errors)]


@click.command(help=__doc__, context_settings=HELP)
@click.argument("data", nargs=-1, required=True)
@click.option("--yasa", is_flag=True, help="Also run YASA, installed once into an environment of its own.")
@bundle_option
@reading_options
def command(data: tuple[str, ...], yasa: bool, bundles: tuple[str, ...], options: ReadOptions) -> None:
    agreement, errors = [], []
    for dataset in (open_dataset(each, options=options) for each in data):
        nights = [load_features(source, BandLevels()) for source in dataset.nights]
        for model, answers in _stage_dataset(dataset, nights, bundles, yasa):
            for name in INPUTS:
                parts = [answer[name] for answer in answers]
                agreement.append([dataset.name, model, name, *_spell_agreement(nights, parts)])
            errors.append([dataset.name, model, *_spell_errors(nights, [each["whole"] for each in answers])])
    columns = ["Data", "Model", "Input", "Accuracy", "Macro F1", "Kappa", *STAGES, "Calibration error"]
    terminal.print_table(Table(columns, agreement, "Under each stage is its recall.", text_columns=3))
    columns = ["Data", "Model", "Total sleep time", "Sleep latency", "N3"]
    caption = "Model minus expert, in minutes: the mean over nights, and the mean absolute error."
    terminal.print_table(Table(columns, errors, caption, text_columns=2))


if __name__ == "__main__":
    run_command(command)
