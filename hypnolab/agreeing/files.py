"""Finding each rater's hypnogram of each night. A rater is a scorer or a model.

Nights are matched by their names, and never by the order of files.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from experiments.harness.reporting import terminal
from hypnolab.staging.saved import STAGES_CSV, SUMMARY
from preprocessing.datasets.dataset import list_some
from preprocessing.datasets.folder import list_files
from preprocessing.datasets.pairing import list_hypnograms, night_key
from preprocessing.errors import InputError
from preprocessing.hypnograms import Hypnogram, read_hypnograms
from preprocessing.hypnograms.labels import parse_code
from preprocessing.options import ReadOptions
from preprocessing.stages import EPOCH_S

_Nights = dict[str, dict[str, Hypnogram]]  # by night and by column


class Found(NamedTuple):
    night: str
    rater: str
    path: Path
    hypnogram: Hypnogram


def find_hypnograms(path: Path, raters: Mapping[str, ReadOptions]) -> dict[str, dict[str, Found]]:
    """By night and by rater. `raters` says how the files of each are read."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    if path.is_file():
        found = list(_read_table(path, _stem(path), raters))
    elif any((path / rater).is_dir() for rater in raters):
        found = _read_folders(path, raters)
    else:
        found = _read_tables(path, raters)

    nights: dict[str, dict[str, Found]] = {}
    for each in _settle_numbering(found):
        earlier = nights.setdefault(each.night, {}).setdefault(each.rater, each)
        if earlier is not each:
            raise InputError(
                f'{earlier.path} and {each.path} both hold the night {each.night} of "{each.rater}". '
                "Keep one of them, or give the nights different names."
            )
    present = {each.rater for each in found}
    for rater in raters:
        if rater not in present:
            _refuse_absent(found[0].path, rater, raters[rater])
    return nights


def _settle_numbering(found: list[Found]) -> Iterator[Found]:
    """A file without an epoch 0 is read as counting from 1. The other files may show that it counts from 0.

    A rater who has an epoch 0 anywhere counts from 0. One who never has an epoch 1 does as the others.
    """
    from_zero = {each.rater for each in found if each.hypnogram.first_epoch == 0}
    from_one = {
        each.rater for each in found if each.hypnogram.first_epoch == 1 and not each.hypnogram.onset_s
    }
    from_one -= from_zero
    files = {each.path for each in found if from_zero and each.rater not in from_one}
    for each in found:
        hypnogram = each.hypnogram
        if each.path in files and hypnogram.first_epoch == 1:
            notes = [note for note in hypnogram.notes if "count epochs from" not in note]
            notes.append("Epochs are taken to count from 0, as in the other files.")
            hypnogram = replace(hypnogram, onset_s=hypnogram.onset_s + EPOCH_S, notes=tuple(notes))
        yield each._replace(hypnogram=hypnogram)


def _read_tables(folder: Path, raters: Mapping[str, ReadOptions]) -> list[Found]:
    """A table for each night, with a column for each rater."""
    files = _list_tables(folder)
    if all(path.parent != folder for path in files) and not _has_raters(files[0], raters):
        folders = sorted({path.relative_to(folder).parts[0] for path in files})
        raise InputError(
            f"{folder} has no folder or column named {list_some(list(raters))}. "
            f"Its folders are: {', '.join(folders[:20])}."
        )
    found: list[Found] = []
    for path in terminal.track(files, "Reading nights"):
        night = "/".join([*path.relative_to(folder).parent.parts, _stem(path)])
        found += _read_table(path, night, raters)
    return found


def _has_raters(path: Path, raters: Mapping[str, ReadOptions]) -> bool:
    with suppress(InputError):
        return any(_read_table(path, "", raters))
    return False


def _read_table(path: Path, night: str, raters: Mapping[str, ReadOptions]) -> Iterator[Found]:
    """`night` names the file's night, if it has only one."""
    nights: _Nights = {}
    for options in dict.fromkeys(raters.values()):
        columns = [rater for rater in raters if raters[rater] == options]
        for part in _read_columns(path, options, columns):
            for name, hypnograms in part.items():
                nights.setdefault(name, {}).update(hypnograms)
    for name, hypnograms in nights.items():
        for rater, hypnogram in hypnograms.items():
            yield Found(name if len(nights) > 1 else night, rater, path, hypnogram)


def _read_columns(path: Path, options: ReadOptions, columns: list[str]) -> list[_Nights]:
    """All at once or, if --codes does not fit them all, one by one."""
    if options.column:
        raise InputError(f"--column would do nothing: --scorer and --model name the columns of {path}.")
    try:
        return [read_hypnograms(path, options, columns=columns, fewer_classes=True)]
    except InputError:
        if options.codes is None:
            raise
    return [_read_coded_or_named(path, options, [column]) for column in columns]


def _read_coded_or_named(path: Path, options: ReadOptions, columns: list[str]) -> _Nights:
    """--codes may be meant for another rater, so it is left out where the labels are names of stages."""
    try:
        return read_hypnograms(path, options, columns=columns, fewer_classes=True)
    except InputError:
        if options.codes is None:
            raise
        with suppress(InputError):
            nights = read_hypnograms(path, replace(options, codes=None), columns=columns, fewer_classes=True)
            labels = {
                label for night in nights.values() for each in night.values() for label in each.meanings
            }
            if all(parse_code(label) is None for label in labels):
                return nights
        raise


def _read_folders(folder: Path, raters: Mapping[str, ReadOptions]) -> list[Found]:
    """A folder for each rater, with a hypnogram for each night."""
    for rater in raters:
        if not (folder / rater).is_dir():
            folders = sorted(each.name for each in folder.iterdir() if each.is_dir() and each.name[0] != ".")
            raise InputError(f'{folder} has no folder "{rater}". It has: {", ".join(folders[:20])}.')
    files = [(rater, path) for rater in raters for path in _list_tables(folder / rater)]
    raters_by_stem = defaultdict(set)
    for rater, path in files:
        raters_by_stem[_match_key(_stem(path))].add(rater)
    spellings: dict[str, str] = {}
    found = []
    for rater, path in terminal.track(files, "Reading hypnograms"):
        nights = _read_coded_or_named(path, raters[rater], [])
        for name, hypnograms in nights.items():
            if len(nights) == 1:
                stem = _stem(path)
                # Where other raters have a night_1 too, its 1 is the night's and not that of the rater "1".
                if len(raters_by_stem[_match_key(stem)]) == 1:
                    stem = _drop_rater(stem, rater)
                name = _name_night(path.relative_to(folder / rater).parent, stem)
            night = spellings.setdefault(_match_key(name), name)
            found.append(Found(night, rater, path, hypnograms[""]))
    return found


def _list_tables(folder: Path) -> list[Path]:
    files = list_files(folder)
    # Of a folder that `hypnolab stage` wrote, only the model's stages are wanted.
    staged = [path for path in files if path.name == STAGES_CSV and path.with_name(SUMMARY).is_file()]
    if staged:
        return staged
    # What `hypnolab agree` wrote here is no input.
    written = [record.parent for record in folder.glob("**/.hypnolab-agree.json")]
    outputs = [
        place / name for place in written for name in ("consensus", "agreement.json", "agreement.html")
    ]
    files = [path for path in files if not any(path.is_relative_to(output) for output in outputs)]
    tables = list_hypnograms(files)
    if not tables:
        raise InputError(f"{folder} holds no hypnogram. Give a table, or a folder of tables or of folders.")
    return tables


def _drop_rater(stem: str, rater: str) -> str:
    """Without the last word that is the rater's name."""
    word = re.escape(rater)
    places = list(re.finditer(rf"(?i)^{word}[ _.-]+|[ _.-]+{word}(?![^ _.-])", stem))
    if not places:
        return stem
    return stem[: places[-1].start()] + stem[places[-1].end() :]


def _name_night(inner_folder: Path, stem: str) -> str:
    """The file's path in its rater's folder, without words such as "hypnogram"."""
    key = night_key(Path(f"{stem}.csv"))
    if stem.lower().startswith(key):
        key = stem[: len(key)]  # in its own case
    return "/".join(dict.fromkeys(part for part in (*inner_folder.parts, key) if part)) or stem


def _match_key(night: str) -> str:
    return re.sub(r"[ _]", "-", night.casefold())


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _refuse_absent(path: Path, rater: str, options: ReadOptions) -> None:
    read_hypnograms(path, options, columns=[rater], fewer_classes=True)  # its error lists the file's columns
    raise InputError(f'{path} has no stages of "{rater}".')
