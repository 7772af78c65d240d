"""A trained network and a night that it has not seen, to look at in a notebook."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import keras
import numpy as np

from experiments.harness import Run, middle_of_each_stage, runner
from keras_models.model_folder import load_model_folder
from preprocessing.datasets import open_dataset
from preprocessing.datasets.dataset import NightSource
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.stages import STAGES


@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """A saved model, and the first test night of its fold. The arrays have a row an epoch."""

    run: Run
    model: keras.Model
    night: str
    features: np.ndarray = field(repr=False)  # what the model takes
    epoch: np.ndarray = field(repr=False)
    expert: np.ndarray = field(repr=False)  # places in STAGES; -1 where unscored
    predicted: dict[str, np.ndarray] = field(repr=False)  # the same, for each of the run's variants

    def one_of_each_stage(self) -> dict[str, int]:
        """The row of the middle epoch of each stage that the expert scored."""
        return {STAGES[self.expert[row]]: int(row) for row in middle_of_each_stage(self.expert)}


def explore(paper: str, variant: str, source: str | Path = "simulated", **options: Any) -> Example:
    """Get a trained network of a paper, and a night that it has not seen.

    Args:
        paper: The paper's name.
        variant: The variant whose model is wanted.
        source: A run folder of this paper, or data on which the first fold is then trained.
        **options: Arguments of `run`, for that training. A run folder has its own, so they are ignored with
            a warning if they differ.

    Returns:
        The Keras `model`, and for the first test night its `features`, `epoch` numbers, `expert` stages and
        `predicted` stages, with `one_of_each_stage()` and the `run`.

    Example:
        >>> import hypnolab
        >>> example = hypnolab.explore("phan2018_cnn", "cnn1", "nights", preset="smoke")
        >>> example.model.predict(example.features[:2], verbose=0).shape
        (2, 5)
    """
    if (Path(source) / "run.json").exists():
        run = Run(source)
        _warn_of_idle(options, run)
    else:
        run = runner.run(paper, data=source, **{"variants": [variant], "only_folds": [0], **options})

    for fold in run.folds:
        folder = run.folder / variant / f"fold-{fold.index:02d}"
        if folder.is_dir() and run.description["paper"] == paper:
            break
    else:
        raise InputError(
            f"{run.folder} holds no model of {paper}'s {variant}. Give a run that does, or data."
        )
    saved = load_model_folder(folder)

    name = str(fold.night[0])
    night = _find_night(run, name, saved.features.signals).extract(saved.features)
    tested = fold.night == name
    return Example(
        run=run,
        model=saved.model,
        night=name,
        features=night.features[np.isin(night.index, fold.epoch[tested])],
        epoch=fold.epoch[tested],
        expert=fold.expert[tested],
        predicted={each: values[tested].argmax(axis=1) for each, values in fold.probabilities.items()},
    )


def _find_night(run: Run, name: str, signals: tuple[str, ...]) -> NightSource:
    """Open the run's data again, as the run opened them."""
    data = run.description["data"]
    cohorts = list(data.get("cohorts", {}).values())
    if not cohorts:  # a run of an earlier release
        cohorts = [{"source": data["source"], "trim": run.description["trim"]}]
    dataset = open_dataset(
        [cohort["source"] for cohort in cohorts],
        trim=[cohort["trim"] for cohort in cohorts],
        options=[_reading_of(run, place) for place in range(len(cohorts))],
        signals=signals,
    )
    for night in dataset.nights:
        if night.name == name and set(night.checksums().values()) <= set(data["checksums"].values()):
            return night
    raise InputError(f"{data['source']} no longer holds {name} as the run read it.")


def _reading_of(run: Run, cohort: int) -> ReadOptions:
    """An option on which the cohorts differ is stored as a list, with an entry for each."""
    options = {}
    for option, value in run.description["reading"].items():
        if isinstance(getattr(ReadOptions, option), tuple):  # itself a list of channels
            by_cohort = bool(value) and isinstance(value[0], list)
        else:
            by_cohort = isinstance(value, list)
        options[option] = value[cohort] if by_cohort else value
    return ReadOptions(**options)


def _warn_of_idle(options: dict[str, Any], run: Run) -> None:
    held = run.description | run.description["reading"]
    idle = [name for name, value in options.items() if held.get(name) != value]
    if idle:
        warnings.warn(
            f"{run.folder} is a finished run, so these options do nothing: {', '.join(idle)}. "
            "To train with them, give data in its place.",
            stacklevel=3,
        )
