"""A study's table and page, with a row for each night."""

import csv
import hashlib
import io
import itertools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from hypnolab.staging import charts
from hypnolab.staging.corrections import REVIEW, Review, locked, read_review
from hypnolab.staging.exports import format_csv
from hypnolab.staging.report import MEASURES, load_template, make_unicode
from hypnolab.staging.saved import REPORT, STAGES_CSV, SUMMARY, list_saved_nights, read_saved_night
from preprocessing._support.storage import hash_file, write_text
from preprocessing._support.text_table import as_text
from preprocessing.errors import InputError
from preprocessing.stages import EPOCH_S, STAGES

TABLE = "study.csv"

_LEDGER = ".study.json"  # the rows as they were last made, and the checksums of the tables that we wrote
_LEDGER_VERSION = 1
_SUMMED_UP = {
    **{key: name for key, name in MEASURES.items() if key != "sleep_onset_rem"},
    **{f"{stage}_percent_of_sleep": f"{stage} (% of sleep)" for stage in STAGES[1:]},
}
# Programs may count on the places of these columns, so later ones stand after them.
_FIRST_COLUMNS = (
    *("recording", "model", "channel", "time_in_bed_min", "total_sleep_time_min", "sleep_period_min"),
    *("sleep_efficiency_percent", "sleep_latency_min", "rem_latency_min", "wake_after_sleep_onset_min"),
    *("wake_in_sleep_period_min", "awakenings", "stage_changes", "unscored_min"),
    *(f"{stage}_min" for stage in STAGES),
    *(f"{stage}_percent_of_sleep" for stage in STAGES[1:]),
    *("mean_confidence", "warnings"),
)


class Row(NamedTuple):
    """One night. JSON can hold every field."""

    cells: dict[str, Any]  # by the columns of study.csv
    warnings: Sequence[str]
    remark: str  # what a person did to the stages
    hypnogram: charts.Drawing
    epochs: int
    link: str | None  # to the night's report


class Study(NamedTuple):
    table: Path
    page: Path
    problems: list[str]  # a sentence for each night whose folder cannot be read


def describe_stages(
    name: str, stages: np.ndarray, in_bed: np.ndarray, statistics: Mapping[str, Any], warnings: Sequence[str]
) -> Row:
    cells: dict[str, Any] = {"recording": name, "warnings": " ".join(warnings)}
    cells |= {key: value for key, value in statistics.items() if not isinstance(value, dict | list)}
    for stage in STAGES:
        cells[f"{stage}_min"] = statistics["stage_min"][stage]
    for stage, percent in statistics["stage_percent_of_sleep"].items():
        cells[f"{stage}_percent_of_sleep"] = percent
    for stage, bouts in statistics["bouts"].items():
        cells |= {f"{stage}_bout_{key}": value for key, value in bouts.items()}
    for origin, targets in statistics["transition_probabilities"].items():
        cells |= {f"p_{origin}_to_{target}": value for target, value in targets.items()}
    drawing = charts.draw_hypnogram(stages, in_bed)
    return Row(cells, warnings, "", drawing, len(stages), None)


def describe_staged_night(name: str, review: Review) -> Row:
    """The row follows the review, if there is one."""
    summary = review.night.summary
    row = describe_stages(name, review.stages, review.in_bed, review.statistics, review.warnings)
    confidence = review.night.probabilities.max(axis=1)
    row.cells["model"] = summary["model"]
    row.cells["channel"] = ", ".join(summary["channels"])
    row.cells["mean_confidence"] = round(float(confidence[confidence > 0].mean()), 3)
    row.cells.update(review.count_epochs())
    return row._replace(remark=review.describe() if review.edits else "")


def update_study(folder: Path) -> Study:
    """Make the table and the page anew from the nights' folders.

    A file of the user's under either name is kept, and ours is then called study-2.csv or report-2.html.
    """
    with locked(folder):
        ledger = _read_ledger(folder)
        rows, problems = _collect_rows(folder, ledger)
        text = format_table(rows)
        table = next(path for path in _number(folder / TABLE) if _is_ours(path, text, ledger))
        page = next(path for path in _number(folder / REPORT) if is_own_page(path, "stage"))

        # The ledger knows the old table and the new, so that a kill in between makes neither a stranger.
        checksums = [hashlib.sha256(text.encode()).hexdigest()]
        if table.exists():
            checksums.append(hash_file(table))
        ledger["tables"][table.name] = checksums
        write_text(folder / _LEDGER, json.dumps(ledger))
        write_text(table, text)
        write_text(page, render_study(folder, rows, problems, {}, command="stage", table=table.name))
    return Study(table, page, problems)


def is_study(folder: Path) -> bool:
    """Whether `stage` has written a study's table here."""
    return (folder / _LEDGER).is_file() or (folder / TABLE).is_file()


def read_rows(folder: Path) -> dict[str, Row]:
    """The rows that `update_study` last made, by the name of each night's folder."""
    return {name: Row(*known["row"]) for name, known in _read_ledger(folder)["nights"].items()}


def format_table(rows: Sequence[Row]) -> str:
    present = dict.fromkeys(column for row in rows for column in row.cells)
    columns = [column for column in _FIRST_COLUMNS if column in present]
    columns += [column for column in present if column not in _FIRST_COLUMNS]
    lines = ([_spell(row.cells.get(column)) for column in columns] for row in rows)
    return format_csv(map(_spell, columns), lines)


def render_study(
    folder: Path,
    rows: Sequence[Row],
    problems: Sequence[str],
    notes: Mapping[str, int],
    *,
    command: str,
    table: str,
) -> str:
    return load_template("study.html").render(
        title=folder.resolve().name,
        command=command,
        table=table,
        rows=rows,
        problems=problems,
        notes=notes,
        longest=max((row.epochs for row in rows), default=1),
        epochs_in_hour=3600 // EPOCH_S,
        models=list(dict.fromkeys(row.cells["model"] for row in rows if "model" in row.cells)),
        summaries={name: _sum_up([row.cells[key] for row in rows]) for key, name in _SUMMED_UP.items()},
    )


def loses_nothing(path: Path, text: str) -> bool:
    """Whether the table `text` has every cell of the table at `path`, if there is one."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            earlier = list(csv.DictReader(file))
    except FileNotFoundError:
        return True
    except (OSError, UnicodeError, csv.Error):
        return False
    fresh = {row["recording"]: row for row in csv.DictReader(io.StringIO(text, newline=""))}
    return bool(earlier) and all(
        fresh.get(row.get("recording"), {}).get(column) == cell
        for row in earlier
        for column, cell in row.items()
    )


def is_own_page(path: Path, command: str) -> bool:
    """Whether the name is free, or holds a study's page that this command wrote."""
    if not path.exists():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="hypnolab {command}">'.encode() in file.read(1000)


def _collect_rows(folder: Path, ledger: dict[str, Any]) -> tuple[list[Row], list[str]]:
    """Only a night whose files have changed is read again. The ledger is brought up to date."""
    earlier = ledger["nights"]
    ledger["nights"] = {}
    problems = []
    for night in list_saved_nights(folder):
        statuses = [
            (night / name).stat() for name in (STAGES_CSV, SUMMARY, REVIEW) if (night / name).exists()
        ]
        stamp = [[status.st_ino, status.st_size, status.st_mtime_ns] for status in statuses]
        known = earlier.get(night.name)
        if known is None or known["stamp"] != stamp:
            try:
                row = describe_staged_night(night.name, read_review(read_saved_night(night)))
            except InputError as error:
                problems.append(str(error))
                continue
            known = {"stamp": stamp, "row": row._replace(link=f"{quote(os.fsencode(night.name))}/{REPORT}")}
        ledger["nights"][night.name] = known
    return [Row(*known["row"]) for known in ledger["nights"].values()], problems


def _read_ledger(folder: Path) -> dict[str, Any]:
    """It only saves time and tells our table from a user's, so a damaged one is begun again."""
    try:
        ledger = json.loads((folder / _LEDGER).read_bytes())
        if ledger["format_version"] == _LEDGER_VERSION:
            return ledger
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return {"format_version": _LEDGER_VERSION, "tables": {}, "nights": {}}


def _is_ours(path: Path, text: str, ledger: Mapping[str, Any]) -> bool:
    if path.is_file() and hash_file(path) in ledger["tables"].get(path.name, ()):
        return True
    return loses_nothing(path, text)


def _number(path: Path) -> Iterator[Path]:
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def _sum_up(values: Sequence[float | None]) -> dict[str, float | None]:
    """Over the nights that have the value."""
    present = np.array([value for value in values if value is not None], float)
    summary: dict[str, float | None] = dict.fromkeys(("mean", "sd", "median", "lowest", "highest"))
    summary["nights"] = len(present)
    if len(present):
        summary["mean"] = float(present.mean())
        summary["median"] = float(np.median(present))
        summary["lowest"] = float(present.min())
        summary["highest"] = float(present.max())
    if len(present) > 1:
        summary["sd"] = float(present.std(ddof=1))
    return summary


def _spell(value: str | float | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return as_text(make_unicode(value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}"
