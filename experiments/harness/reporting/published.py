"""Each paper's tables, from experiments/PAPER/published.toml."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from experiments.harness.reporting.page import Table
from experiments.harness.reporting.stored_run import StoredRun
from preprocessing._support.text_table import read_text
from preprocessing.errors import InputError
from preprocessing.stages import STAGES

OWN_COPY = "published.toml"


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The conditions under which figures were published. What is None does not apply or is unknown."""

    name: str
    dataset: str
    trained_on: str | None = None  # where the model learned from other data; no run is then set against it
    trim: str | None = None
    channel: str | None = None
    folds: int | None = None
    nights: int | None = None  # where the paper used only some of the dataset's
    epochs: Sequence[int] | None = None  # of W, N1, N2, N3 and REM
    caveats: Sequence[str] = ()  # where our protocol differs on purpose


@dataclass(frozen=True, kw_only=True)
class Result:
    """One row of a published table."""

    method: str
    source: str  # such as "Table II"
    setup: Setup
    scores: Mapping[str, Any]  # as fractions, under the names of results.json
    variant: str | None = None  # ours that stands for it; None for a method that is only cited
    caveats: Sequence[str] = ()
    fold_accuracies: Sequence[float] = ()  # the authors' own in percent, fold by fold


@dataclass(frozen=True, kw_only=True)
class Published:
    citation: str = ""
    results: Sequence[Result] = ()
    tables: Sequence[Table] = ()


def load_published(paper: str) -> Published:
    package = resources.files("experiments")
    # The second place is for a paper of a single file.
    for source in (package / paper / "published.toml", package / "published" / f"{paper}.toml"):
        if source.is_file():
            return _parse(source.read_text(encoding="utf-8"), source)
    return Published()


def published_for(run: StoredRun) -> Published:
    """A paper from outside the package leaves a copy of its figures in the run folder."""
    copy = run.folder / OWN_COPY
    if copy.is_file():
        return _parse(read_text(copy), copy)
    if "evaluated" in run.description:  # its name is the user's choice, and may be a paper's
        return Published()
    return load_published(run.description["paper"])


def read_own_published(experiment: Any) -> str | None:
    """The text of the figures that an outside `Experiment` names, checked before anything is trained."""
    if experiment.published is None:
        return None
    text = read_text(Path(experiment.published))
    _parse(text, experiment.published)
    return text


def _parse(text: str, source: object) -> Published:
    try:
        content = tomllib.loads(text)
        setups = {key: Setup(**setup) for key, setup in content.get("setups", {}).items()}
        results = [_parse_result(row, setups) for row in content.get("results", ())]
        tables = [_parse_table(table) for table in content.get("tables", ())]
        return Published(citation=content["citation"], results=results, tables=tables)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = str(error).replace(".__init__()", "")
        if isinstance(error, KeyError):
            cause = f"it lacks {error}"
        raise InputError(
            f"{source} cannot be read as published figures: {cause}. docs/add-a-paper.md shows the form."
        ) from error


def _parse_result(row: dict[str, Any], setups: Mapping[str, Setup]) -> Result:
    scores = {name: _as_fraction(name, value) for name, value in row["scores"].items()}
    fields: dict[str, Any] = {**row, "setup": setups[row["setup"]], "scores": scores}
    return Result(**fields)


def _parse_table(table: dict[str, Any]) -> Table:
    rows = [[str(cell) for cell in row] for row in table["rows"]]
    fields: dict[str, Any] = {**table, "rows": rows}
    return Table(**fields)


def _as_fraction(name: str, value: Any) -> Any:
    """In the file, scores are in percent but for kappa, and those of each stage are lists."""
    if isinstance(value, list):
        if len(value) != len(STAGES):
            raise ValueError(f"{name} must have a value for each of {', '.join(STAGES)}")
        return {stage: _as_fraction(name, each) for stage, each in zip(STAGES, value, strict=True)}
    if isinstance(value, str):
        raise ValueError(f'{name} must be a number, not "{value}"')
    if (name == "kappa" and value > 1) or (name in ("accuracy", "macro_f1") and not 1 < value <= 100):
        raise ValueError(f"{name} is {value}, but kappa is a fraction and other scores are in percent")
    return value if name == "kappa" else round(value / 100, 8)
