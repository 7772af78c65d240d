"""Adapt a model to a lab's scored nights, and write the result as a model folder."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.data.loading import prepare_features
from experiments.harness.reporting import terminal
from experiments.scoring.agreement import confusion_matrix, defined, kappa, score
from hypnolab.adapting.fitting import (
    FEWEST_EPOCHS,
    TIME_BLOCKS,
    ScoredNight,
    fit_correction,
    judge_gain,
    predict_left_out,
)
from hypnolab.staging.adapted import FORMAT_VERSION, Correction
from hypnolab.staging.channels import prefer_model_channels
from hypnolab.staging.models import CORRECTION, ORIGINAL, describe_training, find_model_folder, open_model
from hypnolab.staging.pipeline import name_model, refuse_idle_options
from preprocessing._support.storage import atomic, fingerprint, save_arrays, write_json
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.checks import join_copies
from preprocessing.datasets.dataset import Dataset
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.stages import STAGES

_INHERITED = ("paper", "variant", "preset", "data", "stages", "epoch_s", "rate_hz", "features")
_MODEL_FILES = ("model.json", "weights.npz", "model.keras", CORRECTION)


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    """What `adapt` found. The folder's adaptation.json holds the same.

    Args:
        folder: The model folder that was written, for `stage`.
        adapted: False if adapting did not help, so that the folder holds the original model.
        verdict: The same in words, with the reason.
        before: The original model's `accuracy`, `macro_f1`, `kappa`, `recall` of each stage and more.
        after: The same for the adapted model, each subject staged by one that was fitted to the others.
        subjects: For each subject, the `epochs`, `kappa_before` and `kappa_after`.
        notes: What was assumed of the data.
        warnings: Reasons to doubt the figures.

    Example:
        >>> import hypnolab
        >>> sorted(hypnolab.adapt("nights", out="for-our-lab").after["recall"])
        ['N1', 'N2', 'N3', 'REM', 'W']
    """

    folder: Path
    adapted: bool
    verdict: str
    before: dict[str, Any] = field(repr=False)
    after: dict[str, Any] = field(repr=False)
    subjects: dict[str, dict[str, Any]] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]


def adapt(
    data: str | Path,
    *,
    out: str | Path,
    model: str | Path | None = None,
    trim: str | None = None,
    **reading: Any,
) -> Adaptation:
    """Fit a model to your own scored nights, and keep the result if it helps on subjects left out.

    Args:
        data: A folder of recordings with their hypnograms, a manifest, or a dataset's name.
        out: A new folder. It becomes a model for `stage`, and needs no other folder.
        model: A model folder, or a bundled model's name. By default, the newest bundled model.
        trim: The part of each night to use. By default, the dataset's usual one.
        **reading: The fields of `preprocessing.ReadOptions`, such as `channel` and `codes`.

    Returns:
        The agreement before and after, and whether the adapted model was kept.

    Raises:
        InputError: The data or the model cannot be used, or `out` is not empty.

    Example:
        >>> import hypnolab
        >>> adaptation = hypnolab.adapt("nights", out="our-model")
        >>> staged = hypnolab.stage("night.edf", model=adaptation.folder)
    """
    out, source = Path(out).expanduser(), find_model_folder(model)
    _refuse_folder(out)
    original, options = open_model(source), ReadOptions(**reading)
    refuse_idle_options(options, original.features, has_hypnogram=True)
    options = prefer_model_channels(options, original.description)
    dataset = open_dataset(data, trim=trim, options=options, signals=original.features.signals)
    found = prepare_features(dataset, original.features)
    dataset, copies = join_copies(dataset)
    nights = _stage_nights(dataset, original)

    corrected, correction = predict_left_out(nights), fit_correction(nights)
    before, after = (_confusions(nights, each) for each in ([n.probabilities for n in nights], corrected))
    adapted, verdict = judge_gain(nights, corrected)
    result = Adaptation(
        folder=out,
        adapted=adapted,
        verdict=verdict,
        before=score(np.sum([*before.values()], axis=0)),
        after=score(np.sum([*after.values()], axis=0)),
        subjects={
            subject: {
                "epochs": int(before[subject].sum()),
                "kappa_before": defined(kappa(before[subject])),
                "kappa_after": defined(kappa(after[subject])),
            }
            for subject in before
        },
        notes=tuple(found["notes"]),
        warnings=(*copies, *found["warnings"], *_doubt(dataset, original, correction, len(before))),
    )
    _refuse_folder(out)  # again, since reading may have taken minutes
    with atomic(out.resolve()) as folder:
        _copy_model(source, folder / ORIGINAL if adapted else folder)
        if adapted:
            save_arrays(folder / CORRECTION, asdict(correction))
            description = _describe(original.description, dataset, found["channels"], correction)
            write_json(folder / "model.json", description)
        report = {name: value for name, value in asdict(result).items() if name != "folder"}
        write_json(folder / "adaptation.json", {"original": name_model(original.description), **report})
        if out.exists():
            out.resolve().rmdir()  # Windows renames nothing over a folder, even an empty one
    return result


def _refuse_folder(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Choose a new one with --out.")
    if out.resolve() == Path.cwd():
        raise InputError("The model cannot be the current folder. Choose a new one with --out.")


def _stage_nights(dataset: Dataset, model: Any) -> list[ScoredNight]:
    nights = []
    for source in terminal.track(dataset.nights, "Staging"):
        night = ScoredNight.of(load_features(source, model.features), model)
        if not np.isfinite(night.clues).all():
            raise InputError(f"The model gives no probabilities for {source.name}. Check its unit.")
        nights += [night] if len(night.stages) else []
    if not nights:
        raise InputError(
            f"No epoch of {dataset.name} has both a signal and a stage, so there is nothing to fit."
        )
    return nights


def _confusions(nights: Sequence[ScoredNight], probabilities: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    by_subject: dict[str, Any] = {}
    for night, own in zip(nights, probabilities, strict=True):
        confusion = confusion_matrix(night.stages, own.argmax(axis=1))
        by_subject[night.subject] = by_subject.get(night.subject, 0) + confusion
    return by_subject


def _doubt(dataset: Dataset, original: Any, correction: Correction, subjects: int) -> list[str]:
    doubts = []
    if subjects == 1:
        doubts.append(
            f"There is one subject, so the test leaves out each of {TIME_BLOCKS} blocks of time. "
            "It says nothing about other people."
        )
    if rare := [stage for stage, learned in zip(STAGES, correction.stages, strict=True) if not learned]:
        doubts.append(
            f"Fewer than {FEWEST_EPOCHS} epochs are scored as {', '.join(rare)}, "
            "so the model keeps its own probabilities for these."
        )
    seen = {
        night.subject
        for entry in original.description.get("trained_on", ())
        for night in dataset.nights
        if (entry.get("data") == dataset.name and night.subject in entry.get("subjects", ()))
        or set(night.checksums().values()) <= set(entry.get("checksums", ()))
    }
    if seen:
        doubts.append(
            f"The original model was trained on {len(seen)} of these subjects, such as {min(seen)}. "
            "The agreement is therefore higher than it will be on new nights."
        )
    return doubts


def _copy_model(source: Path, target: Path) -> None:
    """Only what opening it needs, so that the copy is small and can be deleted like any other folder."""
    target.mkdir(parents=True)
    for name in _MODEL_FILES:
        if (source / name).is_file():
            shutil.copyfile(source / name, target / name)
    if (source / CORRECTION).is_file():
        _copy_model(source / ORIGINAL, target / ORIGINAL)


def _describe(
    original: dict[str, Any], dataset: Dataset, channels: list[str], correction: Correction
) -> dict[str, Any]:
    digest = fingerprint(correction.weights.tolist())[:8]
    description = {
        "format_version": FORMAT_VERSION,
        "name": f"{name_model(original)}, adapted to {dataset.name} ({digest})",
        **{key: original[key] for key in _INHERITED if key in original},
        "channels": channels,
        "any_channel": dataset.summaries and original.get("any_channel", False),  # tables name no channel
        "reads_context": True,
        "trained_on": [*original.get("trained_on", ()), describe_training(dataset)],
    }
    if dataset.origin != "real":  # so that `stage` warns of it
        description["data"] = {"name": dataset.name, "origin": dataset.origin}
    return description
