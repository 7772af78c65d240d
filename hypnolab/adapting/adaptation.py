"""Adapt a model to a lab's scored nights, and write the result as a model folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness import prepare_features
from experiments.harness.reporting import terminal
from experiments.scoring import Caveat, confusion_matrix, defined, doubt_shift, kappa, score
from hypnolab.adapting import reviewed
from hypnolab.adapting.fitting import (
    FEWEST_EPOCHS,
    TIME_BLOCKS,
    ScoredNight,
    fit_correction,
    judge_gain,
    predict_left_out,
)
from hypnolab.staging.adapted import CORRECTION, FORMAT_VERSION, ORIGINAL, Correction
from hypnolab.staging.channels import prefer_model_channels
from hypnolab.staging.dataset_nights import predict_source
from hypnolab.staging.models import Model, copy_model, find_model_folder, load_model, name_model
from hypnolab.staging.predicting import doubt_training
from hypnolab.staging.request import refuse_idle_options
from preprocessing._support.storage import atomic, fingerprint, save_arrays, write_json
from preprocessing.datasets import open_dataset
from preprocessing.datasets.arrays import refuse_unused_channels
from preprocessing.datasets.checks import join_copies
from preprocessing.datasets.dataset import Dataset
from preprocessing.datasets.provenance import describe_training, find_seen_subjects
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.stages import STAGES, UNSCORED

_INHERITED = (
    *("paper", "variant", "preset", "data", "stages", "epoch_s", "rate_hz", "features"),
    *("version", "credit", "caveats"),
)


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
        caveats: Those of the warnings that limit the figures, each with its `kind` and `text`.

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
    caveats: tuple[Caveat, ...] = field(default=(), repr=False)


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
        data: A folder of recordings with their hypnograms, a manifest, a dataset's name, or a study that
            a person has reviewed. Of that, only the epochs that they confirmed or changed are learned from.
        out: A new folder. It becomes a model for `stage`, and needs no other folder.
        model: A model folder, a bundled model's name, or "yasa". By default, the newest bundled model.
        trim: The part of each night to use. By default, the dataset's usual one.
        **reading: The fields of `preprocessing.ReadOptions`, such as `channel` and `codes`.

    Returns:
        The agreement before and after, and whether the adapted model was kept.

    Raises:
        InputError: The data or the model cannot be used, a scoring is shifted, or `out` is not empty.

    Example:
        >>> import hypnolab
        >>> adaptation = hypnolab.adapt("nights", out="our-model")
        >>> staged = hypnolab.stage("night.edf", model=adaptation.folder)
    """
    out = Path(out).expanduser()
    _refuse_folder(out)
    if not isinstance(model, str | os.PathLike | None):
        raise InputError("adapt copies one model into its result, so give that model's folder or name.")
    source = find_model_folder(model)
    original = load_model(model)
    options = ReadOptions(**reading)
    refuse_idle_options(options, original.features, has_hypnogram=True)
    refuse_unused_channels(original.features, options)
    options = prefer_model_channels(options, original.description)

    signals = original.features.signals
    study = reviewed.open_reviewed_study(data, options, trim, signals)
    dataset = study or open_dataset(data, trim=trim, options=options, signals=signals)
    found = prepare_features(dataset, original.features)
    dataset, copies = join_copies(dataset)
    nights, staging_warnings = _stage_nights(dataset, original)

    corrected = predict_left_out(nights)
    adapted, verdict = judge_gain(nights, corrected)
    correction = fit_correction(nights)

    before = _confuse_by_subject(nights, [night.probabilities for night in nights])
    after = _confuse_by_subject(nights, corrected)
    caveats = [
        *doubt_training(original),
        *_doubt_fit(correction, len(before)),
        *_doubt_seen(dataset, original, source),
    ]
    if study:
        caveats.append(Caveat("reviewed-epochs", reviewed.CAVEAT))
    warnings = [*copies, *found["warnings"], *staging_warnings, *(caveat.text for caveat in caveats)]
    result = Adaptation(
        folder=out,
        adapted=adapted,
        verdict=verdict,
        before=score(np.sum(list(before.values()), axis=0)),
        after=score(np.sum(list(after.values()), axis=0)),
        subjects={subject: _compare(before[subject], after[subject]) for subject in before},
        notes=(*found["notes"], *filter(None, [original.description.get("credit")])),
        warnings=tuple(dict.fromkeys(warnings)),
        caveats=tuple(caveats),
    )

    _refuse_folder(out)  # again, since reading may have taken minutes
    with atomic(out.resolve()) as folder:
        if adapted:
            copy_model(source, folder / ORIGINAL)
            save_arrays(folder / CORRECTION, asdict(correction))
            write_json(folder / "model.json", _describe(original.description, dataset, found, correction))
        else:
            copy_model(source, folder)
        write_json(folder / "adaptation.json", _report(result, original))
        if out.exists():
            out.resolve().rmdir()  # Windows renames nothing over a folder, even an empty one
    return result


def _refuse_folder(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Choose a new one with --out.")
    if out.resolve() == Path.cwd():
        raise InputError("The model cannot be the current folder. Choose a new one with --out.")


def _stage_nights(dataset: Dataset, model: Model) -> tuple[list[ScoredNight], list[str]]:
    """The nights that have scored epochs, and warnings. A shifted scoring is refused."""
    nights = []
    warnings = []
    sequences = {}
    for source in terminal.track(dataset.nights, "Staging"):
        night, probabilities, doubts = predict_source(model, source, doubting_channels=False)
        warnings += doubts
        scored = ScoredNight.of(night, probabilities)
        if not np.isfinite(scored.clues).all():
            raise InputError(f"The features of {source.name} are NaN or infinite. Check its unit.")
        if len(scored.stages):
            nights.append(scored)
            by_epoch = np.full((2, night.index[-1] + 1), UNSCORED, np.int8)
            by_epoch[:, night.index] = night.stages, probabilities.argmax(axis=1)
            sequences[night.name] = (by_epoch[0], by_epoch[1])
    if not nights:
        raise InputError(
            f"No epoch of {dataset.name} has both a signal and a stage, so there is nothing to fit."
        )
    shift = doubt_shift(sequences)
    if shift:
        raise InputError(
            f"{shift} A model would learn the shift, so correct such a scoring or leave its night out."
        )
    return nights, warnings


def _confuse_by_subject(
    nights: Sequence[ScoredNight], probabilities: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    by_subject: dict[str, Any] = {}
    for night, own in zip(nights, probabilities, strict=True):
        confusion = confusion_matrix(night.stages, own.argmax(axis=1))
        by_subject[night.subject] = by_subject.get(night.subject, 0) + confusion
    return by_subject


def _compare(before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
    return {
        "epochs": int(before.sum()),
        "kappa_before": defined(kappa(before)),
        "kappa_after": defined(kappa(after)),
    }


def _doubt_fit(correction: Correction, subjects: int) -> list[Caveat]:
    caveats = []
    if subjects == 1:
        text = (
            f"There is one subject, so the test leaves out each of {TIME_BLOCKS} blocks of time. "
            "It says nothing about other people."
        )
        caveats.append(Caveat("one-subject", text))
    rare = [stage for stage, is_learned in zip(STAGES, correction.stages, strict=True) if not is_learned]
    if rare:
        text = (
            f"Fewer than {FEWEST_EPOCHS} epochs are scored as {', '.join(rare)}, "
            "so the model keeps its own probabilities for these."
        )
        caveats.append(Caveat("rare-stages", text))
    return caveats


def _doubt_seen(dataset: Dataset, original: Model, folder: Path | None) -> list[Caveat]:
    seen = find_seen_subjects(original.description, dataset, folder)
    if not seen:
        return []
    text = (
        f"The original model was trained on {len(seen)} of these subjects, such as {seen[0]}. "
        "The agreement is therefore higher than it will be on new nights."
    )
    return [Caveat("seen-subjects", text)]


def _describe(
    original: Mapping[str, Any], dataset: Dataset, found: Mapping[str, Any], correction: Correction
) -> dict[str, Any]:
    """The adapted model's model.json. `found` is what reading the dataset revealed."""
    digest = fingerprint(correction.weights.tolist())[:8]
    description = {
        "format_version": FORMAT_VERSION,
        "name": f"{name_model(original)}, adapted to {dataset.name} ({digest})",
        **{key: original[key] for key in _INHERITED if key in original},
        "channels": found["channels"],
        "signals": found["signals"],
        "any_channel": dataset.summaries and original.get("any_channel", False),  # tables name no channel
        "reads_context": True,
        "trained_on": [*original.get("trained_on", ()), *describe_training(dataset)],
    }
    if dataset.origin != "real":  # so that `stage` warns of it
        description["data"] = {"name": dataset.name, "origin": dataset.origin}
    return description


def _report(result: Adaptation, original: Model) -> dict[str, Any]:
    report = {"original": name_model(original.description), **asdict(result)}
    del report["folder"]
    report["caveats"] = [caveat._asdict() for caveat in result.caveats]
    return report
