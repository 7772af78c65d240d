"""`hypnolab statistics`: from hypnograms, folders and manifests to a study's table and page."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from experiments.scoring import compute_statistics
from hypnolab.staging.corrections import list_night_folders, locked, read_review
from hypnolab.staging.review import doubt_time_in_bed
from hypnolab.staging.saved import REPORT, read_saved_night
from hypnolab.staging.study import (
    TABLE,
    Row,
    describe_staged_night,
    describe_stages,
    format_table,
    is_own_page,
    loses_nothing,
    render_study,
)
from preprocessing._support.storage import write_text
from preprocessing.datasets.folder import list_files, name_nights
from preprocessing.datasets.manifest import find_manifest, is_manifest, read_manifest
from preprocessing.datasets.pairing import list_hypnograms
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnograms
from preprocessing.nights.alignment import Grid, make_grid
from preprocessing.nights.lights import find_time_in_bed
from preprocessing.nights.reading import read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, is_recording, open_recording
from preprocessing.stages import STAGES, UNSCORED, W

_NEEDS = ("hypnogram",)
_MERGED_STAGES = {4: ("light", STAGES[1:3]), 3: ("NREM", STAGES[1:4]), 2: ("sleep", STAGES[1:])}
_MOST_UNSCORED = 0.05  # of the time in bed, before it gets a warning


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A hypnogram's file, or the folder of a staged night, with what is known of it."""

    path: Path
    name: str = ""  # empty until all entries are known, as a name must tell them apart
    options: ReadOptions
    lights_off: str | float | None
    lights_on: str | float | None
    recording: Path | None = None  # it gives the clock, and may mark the lights
    cells: dict[str, str] = field(default_factory=dict)  # a manifest's further columns


@dataclass
class Summary:
    rows: list[Row] = field(default_factory=list)
    notes: dict[str, int] = field(default_factory=dict)  # each with the number of nights that it is true of
    problems: list[str] = field(default_factory=list)  # a sentence for each file that has no row

    def list_warnings(self) -> dict[str, list[str]]:
        """Each warning, with the nights that have it."""
        warnings: dict[str, list[str]] = {}
        for row in self.rows:
            for warning in row.warnings:
                warnings.setdefault(warning, []).append(row.cells["recording"])
        return warnings


def summarise(
    paths: Sequence[Path], out: Path, options: ReadOptions, *, lights_off: str | None, lights_on: str | None
) -> Summary:
    """A bad file does not stop the others. Files in `out` are not read."""
    summary = Summary()
    entries: dict[tuple[str, str], Entry] = {}
    for path in paths:
        asked = Entry(path=path, options=options, lights_off=lights_off, lights_on=lights_on)
        try:
            for entry in _list_entries(asked, out, summary):
                entries.setdefault((os.path.realpath(entry.path), entry.name), entry)
        except InputError as error:
            summary.problems.append(str(error))

    for entry in _name_entries(list(entries.values())):
        try:
            summary.rows += _describe_entry(entry, summary)
        except InputError as error:
            summary.problems.append(str(error))
    return summary


def save_summary(summary: Summary, out: Path) -> None:
    """Write study.csv and report.html, unless that would lose something."""
    text = format_table(summary.rows)
    page = render_study(out, summary.rows, summary.problems, summary.notes, command="statistics", table=TABLE)
    out.mkdir(parents=True, exist_ok=True)
    with locked(out):
        for name, is_free in (
            (TABLE, loses_nothing(out / TABLE, text)),
            (REPORT, is_own_page(out / REPORT, "statistics")),
        ):
            if not is_free:
                raise InputError(f"{out} holds a different {name}, which was kept. Choose another --out.")
        write_text(out / TABLE, text)
        write_text(out / REPORT, page)


def _list_entries(asked: Entry, out: Path, summary: Summary) -> list[Entry]:
    path = asked.path
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    if not path.is_dir() or is_recording(path):
        return _read_manifest(asked, summary) if is_manifest(path, _NEEDS) else [asked]

    files = list_files(path)
    manifest = find_manifest(path, files, _NEEDS)
    if manifest is not None:
        return _read_manifest(replace(asked, path=manifest), summary)

    # A staged night counts once, and its study's table is no hypnogram.
    parents = dict.fromkeys(file.parent for file in files)
    staged = [folder for folder in parents if list_night_folders(folder) == [folder]]
    results = {out.resolve(), *(folder.resolve().parent for folder in staged)}
    others = [
        file
        for file in files
        if file.parent not in staged and not (file.match("study*.csv") and file.resolve().parent in results)
    ]
    found = [*staged, *list_hypnograms(others)]
    if not found:
        raise InputError(f"{path} holds no hypnogram. Check the path.")
    return [replace(asked, path=each) for each in found]


def _read_manifest(asked: Entry, summary: Summary) -> list[Entry]:
    """A night's own lights come before those of the command."""
    manifest = read_manifest(asked.path, _NEEDS)
    summary.problems += manifest.faults
    entries = []
    for night in manifest.nights:
        files = list(night.scorers.values())
        for scorer, file in night.scorers.items():
            options = replace(asked.options, scorer=scorer) if files.count(file) > 1 else asked.options
            entry = Entry(
                path=file,
                name=f"{night.name} ({scorer})" if len(files) > 1 else night.name,
                options=options,
                lights_off=asked.lights_off if night.lights_off is None else night.lights_off,
                lights_on=asked.lights_on if night.lights_on is None else night.lights_on,
                recording=night.recording,
                cells={"subject": night.subject, **night.attributes},
            )
            entries.append(entry)
    return entries


def _name_entries(entries: list[Entry]) -> Iterator[Entry]:
    # A staged night is named by its whole folder, even if that has a dot in it.
    paths = [entry.path.resolve() if entry.path.is_dir() else entry.path.absolute() for entry in entries]
    files = [path.with_name(f"{path.name}.edf") if path.is_dir() else path for path in paths]
    taken = set()
    for entry, own_name in zip(entries, name_nights(files), strict=True):
        name = entry.name or own_name
        if name in taken:
            name = str(entry.path)
        taken.add(name)
        yield replace(entry, name=name)


def _describe_entry(entry: Entry, summary: Summary) -> list[Row]:
    if list_night_folders(entry.path):
        if entry.lights_off or entry.lights_on:
            raise InputError(
                f"{entry.path} is a staged night, which has its own time in bed. "
                "Set its lights in hypnolab review, or give its stages.edf."
            )
        return [describe_staged_night(entry.name, read_review(read_saved_night(entry.path)))]

    if entry.recording is not None:
        recording = open_recording(entry.recording)
        return [_describe_grid(entry, read_grid(recording, entry.path, entry.options), recording, summary)]

    rows = []
    nights = read_hypnograms(entry.path, entry.options, fewer_classes=True)
    for night, columns in nights.items():
        (hypnogram,) = columns.values()
        name = entry.name if len(nights) == 1 else f"{entry.name}/{night}"
        grid = make_grid(hypnogram, str(entry.path))
        row = _describe_grid(replace(entry, name=name), grid, None, summary)
        rows.append(_keep_to_classes(row, hypnogram.classes))
    return rows


def _keep_to_classes(row: Row, classes: int) -> Row:
    """A wearable's light sleep is read as N2, and must not be reported as N2."""
    if classes not in _MERGED_STAGES:
        return row
    name, merged = _MERGED_STAGES[classes]
    cells = {
        column: None if set(column.upper().split("_")) & set(merged) else cell
        for column, cell in row.cells.items()
    }
    if name == "sleep":
        cells["sleep_cycles"] = None
    else:
        cells[f"{name}_min"] = row.cells["N2_min"]
    warning = (
        f'Its class "{name}" stands for {", ".join(merged)}. '
        "It is drawn as N2, and those stages have no figures."
    )
    warnings = [*row.warnings, warning]
    return row._replace(cells=cells | {"warnings": " ".join(warnings)}, warnings=warnings)


def _describe_grid(entry: Entry, grid: Grid, recording: Recording | None, summary: Summary) -> Row:
    is_by_clock = isinstance(entry.lights_off, str) or isinstance(entry.lights_on, str)
    if is_by_clock and grid.start_time is None:
        raise InputError(
            f"{entry.path} has no clock, so the lights cannot be placed by the time of day. "
            "In a manifest, name its recording, or give the seconds from its start in the columns "
            "lights_off_s and lights_on_s."
        )
    time_in_bed = find_time_in_bed(grid, recording, lights_off=entry.lights_off, lights_on=entry.lights_on)
    in_bed = np.isin(np.arange(len(grid.stages)), time_in_bed.epochs)
    stages = grid.stages[in_bed]

    warnings = list(grid.warnings)
    warnings += [caveat.text for caveat in doubt_time_in_bed(grid.stages, time_in_bed)]
    if not np.any(stages > W):
        warnings.append("The night has no sleep in its time in bed, so it has no latencies.")
    unscored_share = np.mean(stages == UNSCORED)
    if unscored_share > _MOST_UNSCORED:
        warnings.append(f"{unscored_share:.0%} of the time in bed is unscored, which lowers the efficiency.")
    for note in (*grid.notes, time_in_bed.note):
        summary.notes[note] = summary.notes.get(note, 0) + 1

    row = describe_stages(
        entry.name, grid.stages, in_bed, compute_statistics(stages), list(dict.fromkeys(warnings))
    )
    for column, cell in entry.cells.items():
        row.cells[f"manifest_{column}" if column in row.cells else column] = cell
    return row
