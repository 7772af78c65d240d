"""Stage one recording."""

import os
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from experiments.scoring.agreement import confusion_matrix, score
from experiments.scoring.sleep_statistics import compute_statistics
from hypnolab.option_names import HYPNOGRAM_OPTIONS, spell_option
from hypnolab.staging.channels import doubt_channels, prefer_model_channels
from hypnolab.staging.lights import doubt_time_in_bed, find_time_in_bed
from hypnolab.staging.models import open_model
from hypnolab.staging.result import Evidence, Member, ModelInfo, most_likely_stages
from hypnolab.staging.review import SURE, find_spans_to_review
from hypnolab.staging.staged_night import StagedNight
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.night import Night
from preprocessing.nights.quality import judge_quality, measure_spectrum
from preprocessing.nights.reading import cut_night, read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, open_recording
from preprocessing.recordings.mne_formats.raw import is_raw, wrap_raw_object
from preprocessing.recordings.samples import wrap_array

_EARLY_REM_MIN = 15  # the usual bound of a sleep-onset REM period


class Model(Protocol):
    """A bundled model, or an opened model folder."""

    @property
    def features(self) -> Extractor: ...
    @property
    def description(self) -> dict[str, Any]: ...
    def predict(self, night: Night) -> np.ndarray: ...


def stage(
    recording: str | Path | np.ndarray | Any,
    *,
    model: str | Path | Model | None = None,
    hypnogram: str | Path | None = None,
    lights_off: str | None = None,
    lights_on: str | None = None,
    rate_hz: float | None = None,
    **reading: Any,
) -> StagedNight:
    """Stage one recording. Nothing is written until the result's `save` is called.

    Args:
        recording: The path of a recording, an `mne.io.Raw`, or the samples of one EEG channel as an array.
        model: A model from `load_model`, or anything that `load_model` takes. By default, the bundled model.
        hypnogram: The path of a scoring of the same night, to measure agreement with.
        lights_off: A clock time, such as "23:15", at which the statistics start.
        lights_on: A clock time at which the statistics end.
        rate_hz: The sampling rate of an array. An array also needs `unit`.
        **reading: The fields of `preprocessing.ReadOptions`, such as `channel` and `unit`. For an array,
            `channel` says which channel it is.

    Returns:
        The stages, their probabilities and the night's statistics.

    Raises:
        InputError: A file or an option cannot be used.

    Example:
        >>> import hypnolab
        >>> night = hypnolab.stage("night.edf", hypnogram="night.txt")
        >>> -1 <= night.agreement["kappa"] <= 1
        True
        >>> import numpy as np
        >>> samples = np.random.default_rng(0).normal(0, 30, 5 * 60 * 256)
        >>> len(hypnolab.stage(samples, rate_hz=256, unit="uV").stages)
        10
    """
    options = ReadOptions(**reading)
    opened = _open(recording, rate_hz, options)
    model = load_model(model) if model is None or isinstance(model, str | Path) else model
    features = model.features
    refuse_idle_options(options, features, has_hypnogram=hypnogram is not None)
    options = prefer_model_channels(options, model.description)
    grid = read_grid(opened, None if hypnogram is None else Path(hypnogram), options)
    in_bed, bed_note = find_time_in_bed(opened, grid, lights_off, lights_on)
    night = cut_night(
        opened,
        grid,
        rate_hz=features.rate_hz,
        signals=features.signals,
        optional_signals=features.optional_signals,
        options=options,
    )
    predicted = model.predict(night)
    if not np.isfinite(predicted).all():
        raise InputError(
            f"The model gives no probabilities for {opened.path}. Check the unit, or use another model."
        )

    def on_grid(values: np.ndarray) -> np.ndarray:
        filled = np.zeros((night.grid_epochs, *values.shape[1:]), values.dtype)
        filled[night.index] = values
        return filled

    probabilities, bed = on_grid(predicted), slice(in_bed.start, in_bed.stop)
    stages = most_likely_stages(probabilities)
    spectrum = measure_spectrum(night.epochs[:, 0], night.rate_hz)
    quality = judge_quality(night.epochs[:, 0], spectrum, night.source_rates_hz[0])
    faults = {fault: on_grid(found) for fault, found in quality.faults.items()}
    warnings = [*night.warnings, *features.remarks(night), *quality.warnings]
    warnings += doubt_channels(model.description, night.channels)
    statistics = compute_statistics(stages[bed])
    warnings += _doubt_model(model, predicted, statistics) + doubt_time_in_bed(stages, in_bed)
    name = name_model(model.description)
    return StagedNight(
        name=night.name,
        model=name,
        channels=night.channels,
        probabilities=probabilities,
        statistics=statistics,
        agreement=None if hypnogram is None else _measure_agreement(grid.stages, stages, bed),
        review=tuple(find_spans_to_review(probabilities, faults)),
        notes=(*night.notes, bed_note),
        warnings=tuple(warnings),
        caveats=(),
        model_info=(ModelInfo(name),),
        members=(
            Member(model=name, channels=night.channels, probabilities=probabilities, counted=stages >= 0),
        ),
        _evidence=Evidence(
            recording=opened,
            options=options,
            request={"models": [name], "lights_off": lights_off, "lights_on": lights_on},
            night=night,
            spectrum=spectrum,
            in_bed=in_bed,
            faults=faults,
            disputed=np.zeros(len(stages), bool),
            hypnogram=None if hypnogram is None else Path(hypnogram),
            scoring=None if hypnogram is None else grid.stages,
        ),
    )


def load_model(folder: str | Path | None = None) -> Model:
    """Open a model once, to stage many recordings with it.

    Args:
        folder: A model folder that `run`, `cross_validate` or `adapt` wrote, or the name of a bundled model,
            such as "bundled-1". By default, the newest bundled model. Only a folder that holds a Keras model
            needs TensorFlow.

    Returns:
        A model for `stage`. It has `description` (the content of model.json), `features` and
        `predict(night)`. A Keras model folder also gives its Keras `model`.

    Raises:
        InputError: There is no such model, or its folder is damaged.

    Example:
        >>> import hypnolab
        >>> model = hypnolab.load_model()
        >>> model.description["stages"]
        ['W', 'N1', 'N2', 'N3', 'REM']
    """
    return open_model(folder)


def name_model(description: dict[str, Any]) -> str:
    """What the outputs call a model."""
    if description.get("name"):
        return str(description["name"])
    name = "/".join(str(description[key]) for key in ("paper", "variant") if key in description)
    fold, data = description.get("fold"), description.get("data", {}).get("name")
    name = (name or "unnamed") + (f"/fold-{fold:02}" if isinstance(fold, int) else "")
    return name + (f", trained on {data}" if data else "")


def refuse_idle_options(options: ReadOptions, features: Extractor, *, has_hypnogram: bool) -> None:
    for name in HYPNOGRAM_OPTIONS:
        if getattr(options, name) is not None and not has_hypnogram:
            raise InputError(
                f"{spell_option(name)} describes a hypnogram. Give one with --hypnogram, or leave it out."
            )
    for role, named in (("eog", options.eog), ("emg", options.emg)):
        if named and role not in (*features.signals, *features.optional_signals):
            raise InputError(f"This model reads no {role.upper()}. Leave --{role} out.")


def _open(recording: Any, rate_hz: float | None, options: ReadOptions) -> Recording:
    is_path = isinstance(recording, str | os.PathLike)
    if not (is_path or is_raw(recording)):
        return wrap_array(recording, rate_hz=rate_hz, unit=options.unit, label=options.channel or "EEG")
    if rate_hz is not None:
        raise InputError("rate_hz is for an array. A recording states its own rate, so leave it out.")
    return open_recording(Path(recording).expanduser()) if is_path else wrap_raw_object(recording)


def _measure_agreement(scoring: np.ndarray, stages: np.ndarray, bed: slice) -> dict[str, Any]:
    confusion = confusion_matrix(scoring, stages)
    return {
        "epochs": int(confusion.sum()),
        **score(confusion),
        "statistics": compute_statistics(scoring[bed]),
    }


def _doubt_model(model: Model, probabilities: np.ndarray, statistics: dict[str, Any]) -> list[str]:
    """Reasons to distrust the result."""
    doubts = []
    origin = model.description.get("data", {}).get("origin")
    if origin in ("simulated", "surrogate"):
        doubts.append(f"The model was trained on {origin} signals, so its stages say little of a real night.")
    elif model.description.get("preset") == "smoke":
        doubts.append("The model comes from a smoke run and is barely trained.")
    if (unsure := np.mean(probabilities.max(axis=1) < SURE)) > 0.5:
        doubts.append(f"The model is unsure of {unsure:.0%} of the epochs. Check that the channel is an EEG.")
    if (latency_min := statistics["rem_latency_min"]) is not None and latency_min <= _EARLY_REM_MIN:
        doubts.append(
            f"REM is staged {latency_min:g} min after sleep onset. Models mistake quiet wake and N1 for REM, "
            "so review it before trusting the latencies."
        )
    return doubts
