"""Folders of band-summary tables, read and written: an epoch a row, with its stage and no signal."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import file_checksum
from preprocessing._support.text_table import decode_text, fold, number_rows, read_bytes, read_text
from preprocessing.datasets import sleep_edf
from preprocessing.datasets.dataset import Dataset, NightFeatures, NightOutline, NightSource, check_features
from preprocessing.datasets.folder import guess_subject
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.features.band_summary import COLUMNS
from preprocessing.features.extractor import Extractor
from preprocessing.options import LIGHTS_TRIMS
from preprocessing.stages import STAGES, UNSCORED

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

_Rows = list[tuple[int, list[str]]]

_TABLE_NAME = re.compile(r"(.+)\.[ct]sv(?:\.gz)?", re.IGNORECASE)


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
    rows = _select_columns(path, number_rows(text))
    mark = _find_decimal_mark([cell for _, cells in rows for cell in cells])
    values = np.array(
        [
            [_parse_stage(cell) if at == 1 else _parse_number(cell, mark) for at, cell in enumerate(cells)]
            for _, cells in rows
        ]
    )
    faults = _find_faults(values)
    if faults.any():
        row, column = np.argwhere(faults)[0]
        line, cells = rows[row]
        name = _NAMES[column]
        raise InputError(
            f'{path}, line {line}, has "{cells[column][:40]}" as its {name}. '
            f"Make it {_EXPECTED.get(name, 'a plain number, 0 or more')}."
        )
    return values


def _find_faults(values: np.ndarray) -> np.ndarray:
    faults = ~((values >= 0) & (values < _MAX_VALUE))
    faults[:, 1] = np.isnan(values[:, 1])
    epochs = values[:, 0]
    repeated = np.ones(len(epochs), bool)
    repeated[np.unique(epochs, return_index=True)[1]] = False
    faults[:, 0] |= repeated | (epochs != np.floor(epochs)) | (epochs > _MAX_EPOCH)
    return faults


def _select_columns(path: Path, rows: _Rows) -> _Rows:
    headers = [[re.sub(r"[ -]", "_", fold(cell)) for cell in cells] for _, cells in rows[:20]]
    at = max(range(len(headers)), key=lambda row: len(set(_NAMES) & set(headers[row])), default=0)
    header = headers[at] if headers else []
    if wrong := [name for name in _NAMES if header.count(name) != 1]:
        raise InputError(
            f"{path} is no table of band summaries: it needs exactly one column of each of these names: "
            f"{', '.join(wrong)}. Mend its header, or move it out of the folder."
        )
    columns = [header.index(name) for name in _NAMES]
    width = max(position for position, name in enumerate(header) if name) + 1
    body = [row for row in rows[at + 1 :] if row[1] != rows[at][1] and not row[1][0].startswith("#")]
    if not body:
        raise InputError(f"{path} has a header but no epochs. Write it again.")
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells under {width} columns. Mend the line."
            )
    return [(line, [cells[column] for column in columns]) for line, cells in body]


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
    name: str
    subject: str
    path: Path
    trim: str

    def checksums(self) -> dict[str, str]:
        return {self.path.name: file_checksum(self.path)}

    def identity(self) -> Any:
        return {"table": file_checksum(self.path), "trim": self.trim}

    def extract(self, extractor: Extractor) -> NightFeatures:
        index, stages, summaries = self._read()
        return NightFeatures(
            name=self.name,
            subject=self.subject,
            features=check_features(extractor.from_summaries(summaries), len(index), extractor),
            stages=stages,
            stage_4=np.zeros(len(stages), bool),
            index=index,
            channels=self._channels(),
        )

    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        return NightOutline(stages=self._read()[1], channels=self._channels())

    def _channels(self) -> tuple[str, ...]:
        return ("EEG Fpz-Cz" if sleep_edf.NIGHT_NAME.fullmatch(self.name) else "EEG",)

    def _read(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        index, stages, summaries = read_summary_table(self.path)
        in_bed = sleep_edf.widen_in_bed(self.name, self.trim, sleep_edf.published_in_bed(self.name))
        window = trim_night(str(self.path), index, stages, self.trim, in_bed)
        rows = slice(*np.searchsorted(index, (window.start, window.stop)))
        return index[rows], stages[rows], summaries[rows]


def recognise(folder: Path, files: list[Path], subset: str | None, trim: str | None) -> Dataset | None:
    """The dataset, if the tables at the top of the folder are band summaries."""
    tables = [(found[1], p) for p in files if p.parent == folder and (found := _TABLE_NAME.fullmatch(p.name))]
    if not any(is_summary_table(path) for _, path in tables[:3]):
        return None
    paths = dict(tables)
    if twins := [path for night, path in tables if paths[night] != path]:
        raise InputError(f"{folder} holds the night of {twins[0].name} twice. Keep one of its tables.")
    is_sleep_edf = all(map(sleep_edf.NIGHT_NAME.fullmatch, paths))
    if subset:
        paths = {
            night: p for night, p in paths.items() if is_sleep_edf and sleep_edf.belongs_to(subset, night)
        }
        if not paths:
            return None
    name = (subset or sleep_edf.name_dataset(paths)) if is_sleep_edf else None
    trim = trim or ("sleep-30" if is_sleep_edf else "none")
    notes = sleep_edf.describe_missing(name, paths)
    if trim in LIGHTS_TRIMS:
        notes += ("The tables may hold less than the whole time in bed; the rows that they have were used.",)
    nights = tuple(
        SummaryNight(
            name=night,
            subject=sleep_edf.subject_of(night)
            if sleep_edf.NIGHT_NAME.fullmatch(night)
            else guess_subject(night),
            path=path,
            trim=trim,
        )
        for night, path in paths.items()
    )
    return Dataset(
        name=name or folder.name,
        origin="real",
        official=False,
        summaries=True,
        trim=trim,
        nights=nights,
        notes=notes,
    )
