"""A staged night as files: the model's, which never change, and those that follow a person's review."""

import csv
import filecmp
import io
import json
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from experiments.scoring import Caveat, compute_totals, find_runs
from hypnolab.staging import charts
from hypnolab.staging.corrections import (
    CHANGED,
    CONFIRMED,
    MODEL_LABELLED,
    REVIEW,
    Review,
    locked,
    read_review,
)
from hypnolab.staging.report import Drawings, draw_signals, make_unicode, render_report
from hypnolab.staging.result import Evidence, StagingResult
from hypnolab.staging.saved import (
    FORMAT_VERSION,
    MEMBERS,
    REPORT,
    STAGES_CSV,
    STAGES_EDF,
    SUMMARY,
    answers_request,
    read_saved_night,
    read_summary,
)
from hypnolab.staging.source import describe_source
from hypnolab.staging.traces import Montage
from preprocessing._support.storage import atomic, write_json, write_text
from preprocessing._support.text_table import as_text
from preprocessing.errors import InputError
from preprocessing.recordings import is_recording
from preprocessing.recordings.recording import UNKNOWN_DATE
from preprocessing.stages import EPOCH_S, STAGES, stage_names

REVIEWED_CSV = "reviewed.csv"
REVIEWED_EDF = "reviewed.edf"
REVIEWED_SUMMARY = "reviewed-statistics.json"

_CSV_ROW = "%d,%.12g,%s" + ",%.6f" * (1 + len(STAGES))
_ROUNDING = 1e-4
_LAST_EDF_DATE = date(2084, 12, 31)
_MODEL_NAME_LETTERS = 40  # what is left of the header's field
_STATUS_TEXTS = {
    CONFIRMED: "Confirmed by a person",
    CHANGED: "Changed by a person",
    MODEL_LABELLED: "Model-labelled",
}


def save_results(staged: StagingResult, folder: Path) -> None:
    """Write the night's folder. Nothing in it that says something else is replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, where the results' folder should be. Choose another --out.")
    is_new = not folder.exists()
    fresh = (folder.parent if is_new else folder) / f".partial-{uuid.uuid4().hex[:12]}"
    fresh.mkdir(parents=True)
    try:
        _write_stages(staged, fresh, folder)
        night = read_saved_night(fresh)
        evidence = staged._evidence
        spectrogram = charts.draw_spectrogram(evidence.spectrum, evidence.night.index, len(night.stages))
        drawings = draw_signals(
            night, Montage(evidence.recording, evidence.options, night.onset_s), spectrogram
        )
        write_text(fresh / REPORT, render_report(Review(night=night), drawings))
        if is_new:
            with suppress(OSError):  # another command may have made it meanwhile
                fresh.rename(folder)
                return
        with locked(folder):
            _update_folder(folder, fresh, drawings)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)


def save_reviewed(review: Review, drawings: Drawings) -> None:
    """Write the files that follow from review.json. The caller holds the folder's lock."""
    night = review.night
    onsets_s = night.onset_s + EPOCH_S * np.arange(len(night.stages))
    names = stage_names(review.stages)
    columns = {
        "epoch": range(len(names)),
        "onset_s": _spell_onsets(onsets_s),
        "stage": names,
        "status": review.statuses,
    }
    write_text(night.folder / REVIEWED_CSV, format_csv(columns, zip(*columns.values(), strict=True)))

    in_bed = _describe_periods(review.periods, night.onset_s)
    annotations = _annotate_stages(onsets_s, names) + _annotate_review(review, in_bed["in_bed_periods_s"])
    with atomic(night.folder / REVIEWED_EDF) as temporary:
        _write_edf(temporary, annotations, night.start, night.summary["model"])

    caveats = [*night.summary.get("caveats", ()), Caveat("reviewed", review.describe())._asdict()]
    summary = {
        "format_version": FORMAT_VERSION,
        **{key: night.summary[key] for key in ("recording", "model", "channels")},
        **in_bed,
        **review.statistics,
        **review.count_epochs(),
        "caveats": caveats,
        "warnings": review.warnings,
    }
    write_json(night.folder / REVIEWED_SUMMARY, summary)
    write_text(night.folder / REPORT, render_report(review, drawings))


def format_csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def _write_stages(staged: StagingResult, fresh: Path, folder: Path) -> None:
    """Write the model's files to `fresh`, which will become `folder`."""
    lines = [",".join(["epoch", "onset_s", "stage", "confidence", *(f"p_{name}" for name in STAGES)])]
    rows = zip(staged.onsets_s.tolist(), staged.stages, staged.probabilities.tolist(), strict=True)
    for epoch, (onset_s, stage, probabilities) in enumerate(rows):
        lines.append(_CSV_ROW % (epoch, onset_s, stage, max(probabilities), *probabilities))
    write_text(fresh / STAGES_CSV, "\n".join(lines) + "\n")
    _write_edf(
        fresh / STAGES_EDF, _annotate_stages(staged.onsets_s, staged.stages), staged.start, staged.model
    )
    members = _name_members(staged)
    if members:
        header = ["epoch", "onset_s", *(as_text(make_unicode(name)) for name in members)]
        columns = [range(len(staged.onsets_s)), _spell_onsets(staged.onsets_s), *members.values()]
        write_text(fresh / MEMBERS, format_csv(header, zip(*columns, strict=True)))
    write_json(fresh / SUMMARY, _summarise(staged, folder))


def _spell_onsets(onsets_s: np.ndarray) -> list[str]:
    return [f"{onset_s:.12g}" for onset_s in onsets_s.tolist()]


def _describe_periods(periods: Sequence[range], onset_s: float) -> dict[str, Any]:
    """The time in bed, in seconds from the recording's start: from end to end, and nap by nap."""
    periods_s = [[onset_s + EPOCH_S * period.start, onset_s + EPOCH_S * period.stop] for period in periods]
    return {"in_bed_s": [periods_s[0][0], periods_s[-1][1]], "in_bed_periods_s": periods_s}


def _list_faults(evidence: Evidence) -> dict[str, list[int]]:
    found = {f"EEG {fault}": epochs for fault, epochs in evidence.faults.items()}
    found["the models disagree"] = evidence.disputed
    return {fault: np.flatnonzero(epochs).tolist() for fault, epochs in found.items() if epochs.any()}


def _name_members(staged: StagingResult) -> dict[str, list[str]]:
    """Each member's own stages, if there are several, under names that differ."""
    if len(staged.members) < 2:
        return {}
    members: dict[str, list[str]] = {}
    for number, member in enumerate(staged.members, 1):
        name = f"{member.name} ({number})" if member.name in members else member.name
        members[name] = member.stages
    return members


def _summarise(staged: StagingResult, folder: Path) -> dict[str, Any]:
    evidence = staged._evidence
    path = evidence.recording.path
    is_file = path.is_file() and is_recording(path)  # an array or a Raw may have only a name
    return {
        "format_version": FORMAT_VERSION,
        "recording": staged.name,
        "model": staged.model,
        "models": [info._asdict() for info in staged.model_info],
        "channels": staged.channels,
        "members": list(_name_members(staged)),
        "start": staged.start and staged.start.isoformat(),
        **_describe_periods(evidence.in_bed.periods, float(staged.onsets_s[0])),
        **staged.statistics,
        "hypnogram": evidence.hypnogram and evidence.hypnogram.name,
        "agreement": staged.agreement,
        "scoring": None if evidence.scoring is None else " ".join(stage_names(evidence.scoring)),
        "faults": _list_faults(evidence),
        "review": [span._asdict() for span in staged.review],
        "notes": staged.notes,
        "warnings": staged.warnings,
        "caveats": [caveat._asdict() for caveat in staged.caveats],
        "reading": {name: getattr(evidence.options, name) for name in ("channel", "eog", "emg", "unit")},
        "request": evidence.request,
        "source": describe_source(path, folder) if is_file else None,
    }


def _update_folder(folder: Path, fresh: Path, drawings: Drawings) -> None:
    if _differs_by_rounding(folder, fresh):
        shutil.copyfile(folder / STAGES_CSV, fresh / STAGES_CSV)  # a review names this very file
    if _holds_the_same_with_a_scoring(folder, fresh):
        return
    lost = _find_loss(folder, fresh)
    if lost:
        raise InputError(
            f"{folder} holds a different {lost}, which was kept. Choose another --out, or move it away."
        )
    review = read_review(replace(read_saved_night(fresh), folder=folder))
    for file in sorted(fresh.iterdir()):
        file.replace(folder / file.name)
    if (folder / REVIEW).exists():
        save_reviewed(review, drawings)


def _differs_by_rounding(folder: Path, fresh: Path) -> bool:
    """Another processor, or another number of threads, changes the last digits of the probabilities."""
    try:
        old = read_saved_night(folder)
    except InputError:
        return False
    new = read_saved_night(fresh)
    if old.onset_s != new.onset_s or not np.array_equal(old.stages, new.stages):
        return False
    return np.allclose(old.probabilities, new.probabilities, rtol=0, atol=_ROUNDING)


def _holds_the_same_with_a_scoring(folder: Path, fresh: Path) -> bool:
    """Then the folder says all that the new result does, and more."""
    try:
        old = read_summary(folder)
    except InputError:
        return False
    new = read_summary(fresh)
    if not old["agreement"] or new["agreement"]:
        return False
    if old.get("source") and new["source"]:
        same_recording = old["source"]["checksums"] == new["source"]["checksums"]
        if same_recording and answers_request(old, new["request"]):
            return True
    return _find_loss(folder, fresh, compared=("in_bed_s",)) is None


def _find_loss(folder: Path, fresh: Path, compared: Sequence[str] = ("in_bed_s", "agreement")) -> str | None:
    """An earlier file that says something which the new ones do not. Adding the agreement loses nothing."""
    for name in (STAGES_CSV, STAGES_EDF, MEMBERS):
        exists = (folder / name).exists() and (fresh / name).exists()
        if exists and not filecmp.cmp(folder / name, fresh / name, shallow=False):
            return name
    if not (folder / STAGES_CSV).exists() and (folder / REPORT).exists():
        return REPORT
    if not (folder / SUMMARY).exists():
        return None
    try:
        old = json.loads((folder / SUMMARY).read_bytes())
        figures = {key: old[key] for key in (*compared, *compute_totals(np.zeros(1, int)))}
    except (ValueError, LookupError, TypeError, RecursionError):
        return SUMMARY
    return None if _is_part_of(figures, read_summary(fresh)) else SUMMARY


def _is_part_of(old: Any, new: Any) -> bool:
    """A later release may add figures."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return all(_is_part_of(value, new.get(key)) for key, value in old.items())
    return old is None or old == new


def _annotate_stages(onsets_s: np.ndarray, names: Sequence[str]) -> list[edfio.EdfAnnotation]:
    """An annotation for each epoch, with EDF+'s standard texts."""
    texts = [f"Sleep stage {name.replace('REM', 'R')}" for name in names]
    marks = zip(onsets_s.tolist(), texts, strict=True)
    return [edfio.EdfAnnotation(onset_s, EPOCH_S, text) for onset_s, text in marks]


def _annotate_review(review: Review, periods_s: Sequence[Sequence[float]]) -> list[edfio.EdfAnnotation]:
    """Whose each run of stages is, and the lights where they are not the recording's edges."""
    annotations = []
    for first, stop in find_runs(np.array(review.statuses)):
        onset_s = review.night.onset_s + EPOCH_S * first
        text = _STATUS_TEXTS[review.statuses[first]]
        annotations.append(edfio.EdfAnnotation(onset_s, EPOCH_S * (stop - first), text))
    if not review.in_bed.all():
        for off_s, on_s in periods_s:
            annotations.append(edfio.EdfAnnotation(off_s, None, "Lights off"))
            annotations.append(edfio.EdfAnnotation(on_s, None, "Lights on"))
    return annotations


def _write_edf(
    path: Path, annotations: list[edfio.EdfAnnotation], start: datetime | None, model: str
) -> None:
    """With the recording's start, the model's name and no patient."""
    start = start or datetime.combine(UNKNOWN_DATE, time())
    day = start.date() if UNKNOWN_DATE < start.date() <= _LAST_EDF_DATE else None
    model = re.sub(r"[^!-~]+", "_", model)[:_MODEL_NAME_LETTERS]
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=day, equipment_code="hypnolab", additional=[model]),
        starttime=start.time(),
        annotations=annotations,
    ).write(path)
