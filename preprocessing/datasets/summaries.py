"""Folders of band-summary tables, read and written: an epoch a row, with its stage and no signal."""

import gzip
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import atomic, file_checksum
from preprocessing._support.text_table import Columns, decode_text, fold, read_bytes, read_text, split_columns
from preprocessing.datasets import sleep_edf
from preprocessing.datasets.dataset import (
    Cache,
    Dataset,
    NightFeatures,
    NightOutline,
    NightSource,
    check_features,
    skip_cache,
)
from preprocessing.datasets.folder import guess_subject
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.features.band_summary import COLUMNS, BandSummary
from preprocessing.features.extractor import Extractor
from preprocessing.nights.alignment import Grid
from preprocessing.options import LIGHTS_TRIMS
from preprocessing.stages import STAGES, UNSCORED, stage_names

_STAGE_CODES = {name.lower(): code for code, name in enumerate(STAGES)}
_STAGE_CODES |= {"wake": _STAGE_CODES["w"], "r": _STAGE_CODES["rem"], "?": UNSCORED, "": UNSCORED}
_NAMES = ("epoch", "stage", *COLUMNS)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_MAX_EPOCH = 10**6
_MAX_VALUE = float(np.finfo(np.float32).max)
_EXPECTED = {
    "epoch": f"a whole number up to {_MAX_EPOCH:,} that no other row has",
    "stage": f"one of {', '.join(STAGES)} and ?",
}

_TABLE_SUFFIX = re.compile(r"\.[ct]sv(?:\.gz)?$", re.IGNORECASE)


def is_summary_table(path: Path) -> bool:
    try:
        return re.search(r"energy.?a5", read_text(path)[:10_000], re.IGNORECASE) is not None
    except InputError:
        return False


def read_summary_table(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Epoch numbers `[n]`, stages `[n]` and summaries `[n, 18]`, in time order."""
    content = read_bytes(path)
    values = _read_plain(content)
    if values is None:
        values = _read_typed(path, decode_text(content, path))
    values = values[np.argsort(values[:, 0])]
    return values[:, 0].astype(np.int64), values[:, 1].astype(np.int8), values[:, 2:]


def _read_plain(content: bytes) -> np.ndarray | None:
    """A faultless table as a program writes it, several times faster than `_read_typed`."""
    header, *lines = content.decode("latin-1").replace("\r\n", "\n").rstrip("\n").split("\n")
    if header != ",".join(_NAMES) or not lines:
        return None
    try:
        values = np.loadtxt(lines, delimiter=",", comments=None, converters={1: _parse_stage}, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(_NAMES) and not _find_faults(values).any() else None


def _read_typed(path: Path, text: str) -> np.ndarray:
    expected = "the columns epoch and stage, and the 18 band summaries"
    table = split_columns(text, path, _may_be_header, expected=expected)
    places = _find_columns(table)
    mark = _find_decimal_mark([cell for place in places for cell in table.cells(place)])
    values = np.empty((len(table.lines), len(_NAMES)))
    for column, (name, place) in enumerate(zip(_NAMES, places, strict=True)):
        parse = _parse_stage if name == "stage" else partial(_parse_number, decimal_mark=mark)
        values[:, column] = list(map(parse, table.cells(place)))
    faults = _find_faults(values)
    if faults.any():
        row, column = np.argwhere(faults)[0]
        name = _NAMES[column]
        cell = table.cells(places[column])[row]
        raise InputError(
            f'{path}, line {table.lines[row]}, has "{cell[:40]}" as its {name}. '
            f"Make it {_EXPECTED.get(name, 'a plain number, 0 or more')}."
        )
    if table.warnings:  # an epoch must not go missing unnoticed
        raise InputError(f"{table.warnings[0]} Delete those lines, or the mark before them.")
    return values


def _find_faults(values: np.ndarray) -> np.ndarray:
    faults = ~((values >= 0) & (values < _MAX_VALUE))
    faults[:, 1] = np.isnan(values[:, 1])
    epochs = values[:, 0]
    repeated = np.ones(len(epochs), bool)
    repeated[np.unique(epochs, return_index=True)[1]] = False
    faults[:, 0] |= repeated | (epochs != np.floor(epochs)) | (epochs > _MAX_EPOCH)
    return faults


def _spell_headings(header: list[str]) -> list[str]:
    return [re.sub(r"[ -]", "_", fold(cell)) for cell in header]


def _may_be_header(cells: list[str]) -> bool:
    return len(set(_NAMES) & set(_spell_headings(cells))) > 1


def _find_columns(table: Columns) -> list[int]:
    header = _spell_headings(table.header)
    wrong = [name for name in _NAMES if header.count(name) != 1]
    if wrong:
        raise InputError(
            f"{table.path} is no table of band summaries: it needs exactly one column of each of these "
            f"names: {', '.join(wrong)}. Mend its header, or move it out of the folder."
        )
    return [header.index(name) for name in _NAMES]


def _parse_stage(cell: str) -> float:
    return _STAGE_CODES.get(cell.lower(), np.nan)


def _find_decimal_mark(cells: list[str]) -> str:
    """1,234 beside 0.5 may be a thousand, so it does not count as a decimal comma."""
    has_decimal_comma = any("," in cell and not _THOUSANDS.fullmatch(cell) for cell in cells)
    return "," if has_decimal_comma or not any("." in cell for cell in cells) else "."


def _parse_number(cell: str, decimal_mark: str) -> float:
    if decimal_mark not in cell and _THOUSANDS.fullmatch(cell):
        return np.nan
    try:
        return float(cell.replace(decimal_mark, "."))
    except ValueError:
        return np.nan


@dataclass(frozen=True, kw_only=True)
class SummaryNight(NightSource):
    path: Path

    def signal_files(self) -> tuple[Path, ...]:
        return (self.path,)

    def checksums(self) -> dict[str, str]:
        return {self.prefix + self.path.name: file_checksum(self.path)}

    def identity(self) -> Any:
        return {"table": file_checksum(self.path), "trim": self.trim}

    def read_grid(self) -> Grid:
        index, stages, _ = read_summary_table(self.path)
        by_epoch = np.full(index[-1] + 1, UNSCORED, np.int8)
        by_epoch[index] = stages
        return Grid(onset_s=0.0, stages=by_epoch, stage_4=np.zeros(len(by_epoch), bool))

    def has_signal(self, signal: str) -> bool:
        return signal.strip().lower() in ("eeg", self._channel.lower(), self._channel.lower().split()[-1])

    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        """The signals are checked with the features, which a paper may choose by the kind of data."""
        _, stages, _ = self._read_trimmed()
        return NightOutline(stages=stages, channels=(self._channel,))

    def extract(self, extractor: Extractor, cache: Cache = skip_cache) -> NightFeatures:
        content = [self.identity(), self._channel, self._in_bed]
        return cache(content, partial(self._compute, extractor))

    def _compute(self, extractor: Extractor) -> NightFeatures:
        index, stages, summaries = self._read_trimmed()
        features = check_features(extractor.from_summaries(summaries), len(index), extractor)
        asked = (*extractor.signals, *extractor.optional_signals)
        if extractor.has_signal_axis and (len(asked) > 1 or not self.has_signal(asked[0])):
            raise InputError(
                f'The tables of band summaries in {self.path.parent} hold one signal, "{self._channel}", '
                f'and not {", ".join(asked)}. Ask for "eeg" alone, or use recordings.'
            )
        return NightFeatures(
            name=self.name,
            subject=self.subject,
            features=features,
            stages=stages,
            stage_4=np.zeros(len(stages), bool),
            index=index,
            channels=(self._channel,),
            signals=extractor.signals[:1],
        )

    @property
    def _channel(self) -> str:
        return "EEG Fpz-Cz" if sleep_edf.NIGHT_NAME.fullmatch(self.own_name) else "EEG"

    @property
    def _in_bed(self) -> tuple[int, int] | None:
        return sleep_edf.find_in_bed(self.own_name, self.trim)

    def _read_trimmed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        index, stages, summaries = read_summary_table(self.path)
        rows = np.isin(index, trim_night(str(self.path), index, stages, self.trim, self._in_bed))
        return index[rows], stages[rows], summaries[rows]


def recognise(folder: Path, files: list[Path], subset: str | None, trim: str | None) -> Dataset | None:
    """The dataset, if the tables at the top of the folder are band summaries."""
    tables = [path for path in files if path.parent == folder and _TABLE_SUFFIX.search(path.name)]
    if not any(map(is_summary_table, tables[:3])):
        return None
    paths: dict[str, Path] = {}
    for path in tables:
        if paths.setdefault(_TABLE_SUFFIX.sub("", path.name), path) != path:
            raise InputError(f"{folder} holds the night of {path.name} twice. Keep one of its tables.")

    name = None
    if all(map(sleep_edf.NIGHT_NAME.fullmatch, paths)):
        paths = {night: path for night, path in paths.items() if sleep_edf.belongs_to(subset, night)}
        name = subset or sleep_edf.name_dataset(paths)
        trim = trim or "sleep-30"
    if subset and not (name and paths):
        return None
    trim = trim or "none"
    notes = sleep_edf.describe_missing(name, paths)
    if trim in LIGHTS_TRIMS:
        notes += ("The tables may hold less than the whole time in bed; the rows that they have were used.",)
    nights = tuple(_make_night(night, path, trim) for night, path in paths.items())
    return Dataset(name=name or folder.name, summaries=True, trim=trim, nights=nights, notes=notes)


def _make_night(name: str, path: Path, trim: str) -> SummaryNight:
    if not sleep_edf.NIGHT_NAME.fullmatch(name):
        return SummaryNight(name=name, subject=guess_subject(name), path=path, trim=trim)
    attributes = sleep_edf.find_attributes(name)
    return SummaryNight(
        name=name, subject=sleep_edf.subject_of(name), path=path, trim=trim, attributes=attributes
    )


def write_summary_tables(dataset: Dataset, folder: Path | str) -> list[Path]:
    """Write a table of band summaries, `NIGHT.csv.gz`, for each night.

    A table has a row for each epoch: its number, its stage and 18 measurements, to five digits.

    Args:
        dataset: What `open_dataset` returned.
        folder: Where to write the tables; pooled cohorts get a folder each in it. A different table of
            the same name is never replaced.

    Returns:
        The paths of the tables.

    Example:
        >>> from preprocessing import open_dataset
        >>> paths = write_summary_tables(open_dataset("nights"), "tables")
        >>> open_dataset("tables").summaries
        True
    """
    paths = []
    for source in dataset.nights:
        path = Path(folder) / f"{source.name}.csv.gz"
        packed = gzip.compress(_spell_table(source.extract(BandSummary())).encode(), mtime=0)
        if path.exists() and path.read_bytes() != packed:
            raise InputError(f"{path} holds a different table. Choose another folder.")
        with atomic(path) as temporary:
            temporary.write_bytes(packed)
        paths.append(path)
    return paths


def _spell_table(night: NightFeatures) -> str:
    lines = [",".join(_NAMES)]
    for epoch, stage, values in zip(
        night.index, stage_names(night.stages), night.features.tolist(), strict=True
    ):
        measures = ",".join(f"{value:.5g}" for value in values)
        lines.append(f"{epoch},{stage},{measures}")
    return "\n".join(lines) + "\n"
