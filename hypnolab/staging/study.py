"""One table for a study, with a row for each staged night."""

import csv
import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hypnolab.staging.result import StagingResult
from preprocessing._support.storage import write_text
from preprocessing._support.text_table import as_text

Row = dict[str, str]


def describe_night(name: str, night: StagingResult) -> Row:
    """The night's row. `name` is that of its folder of results."""
    statistics = night.statistics
    values: dict[str, Any] = {
        "recording": name,
        "model": night.model,
        "channel": ", ".join(night.channels),
        **{key: value for key, value in statistics.items() if not isinstance(value, dict)},
        **{f"{stage}_min": value for stage, value in statistics["stage_min"].items()},
        **{f"{stage}_percent_of_sleep": v for stage, v in statistics["stage_percent_of_sleep"].items()},
        "mean_confidence": round(float(night.confidence[night.confidence > 0].mean()), 3),
        "warnings": " ".join(night.warnings),
    }
    return {key: _spell(value) for key, value in values.items()}


def save_study(rows: list[Row], folder: Path) -> Path:
    """Add the rows to study.csv. If that would change anything in it, use study-2.csv, and so on."""
    names = itertools.chain(["study.csv"], (f"study-{number}.csv" for number in itertools.count(2)))
    fresh = {row["recording"]: row for row in rows}
    while (merged := _merge(path := folder / next(names), fresh)) is None:
        pass
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(merged)
    write_text(path, text.getvalue())
    return path


def _merge(path: Path, fresh: Mapping[str, Row]) -> list[Row] | None:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            earlier = list(csv.DictReader(file))
    except FileNotFoundError:
        return list(fresh.values())
    except (IsADirectoryError, UnicodeError, csv.Error):
        return None
    columns = list(next(iter(fresh.values())))
    if not earlier or any(list(row) != columns or fresh.get(row["recording"], row) != row for row in earlier):
        return None
    known = {row["recording"] for row in earlier}
    return earlier + [row for name, row in fresh.items() if name not in known]


def _spell(value: str | float | None) -> str:
    if isinstance(value, str):
        return as_text(value.encode(errors="replace").decode())  # a file's name need not be Unicode
    return "" if value is None else f"{value:g}"
