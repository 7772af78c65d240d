"""Which night of the data a file, a row or a column of predictions is for. Never by sort order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from hypnolab.evaluating.columns import Whose, judge_name
from preprocessing.datasets.dataset import NightSource, list_some
from preprocessing.errors import InputError
from preprocessing.hypnograms.long_tables import find_night_columns, group_rows
from preprocessing.hypnograms.tables.columns import Column, Table
from preprocessing.recordings import is_edf, open_recording

STAGES_CSV = "stages.csv"  # what `stage` writes in each night's folder

_SLEEP_EDF = re.compile(r"(?<![a-z0-9])s[ct]\d{4}(?!\d)")  # its files add letters that differ by kind
_NOT_HYPNOGRAMS = (".html", ".png", ".jpg", ".svg", ".pdf", ".log", ".md", ".hea", "_description.txt")
_DEEPEST_FOLDER = 4


class NightNames:
    """The nights of a dataset, to be found by the names that other tools give them."""

    def __init__(self, nights: Sequence[NightSource]) -> None:
        self.nights = nights
        self.names = [night.name for night in nights]

    def find(self, name: str) -> str | None:
        """By the night's name, or else by that of a subject who has one night."""
        nights = self._in_named_cohort([name])
        found = _match(name, [night.own_name for night in nights])
        if not found:
            found = _match(name, [night.own_subject for night in nights])
        return nights[found[0]].name if len(found) == 1 else None

    def find_by_parts(self, parts: Sequence[str], *, is_only_night: bool) -> str | None:
        """By the cells of several columns, such as a subject and the number of that subject's night."""
        nights = self._in_named_cohort(parts)
        is_narrowed = False
        for part in reversed(parts):  # the subject's column comes after the night's
            by_name = [nights[at] for at in _match(part, [night.own_name for night in nights])]
            by_subject = [nights[at] for at in _match(part, [night.own_subject for night in nights])]
            number = re.fullmatch(r"(?:[a-z]+[ _-]?)?(\d{1,3})", part.casefold())
            if not is_narrowed and (by_subject or (by_name and not part.isdecimal())):
                nights = by_name if len(by_name) == 1 and not part.isdecimal() else by_subject or by_name
                is_narrowed = True
            elif is_narrowed and by_name and not part.isdecimal():
                nights = by_name
            elif is_narrowed and number:
                fitting = [int(number[1]), None] if is_only_night else [int(number[1])]
                nights = [night for night in nights if _number_within_subject(night) in fitting]
        if is_narrowed and len(nights) == 1:
            return nights[0].name
        return None

    def _in_named_cohort(self, texts: Iterable[str]) -> Sequence[NightSource]:
        folders = {folder for text in texts for folder in re.split(r"[/\\]", text.casefold())}
        return [night for night in self.nights if night.cohort.casefold() in folders] or self.nights

    def refuse_strangers(self, path: Path, strangers: Sequence[str], matched: Iterable[str]) -> list[str]:
        """Names that the data lack are an error if some night lacks predictions, and else a note."""
        present = set(matched)
        lacking = [name for name in self.names if name not in present]
        if not present or (strangers and lacking):
            raise InputError(
                f"{path} is for other nights. It has {list_some(strangers, 3) or 'none'}, which the data "
                f"lack, and it lacks {list_some(lacking, 3)}. Check --data, or use the data's names for the "
                "nights."
            )
        if strangers:
            return [f"The data lack {list_some(strangers, 3)}, so those predictions were not used."]
        return []


def _match(name: str, keys: Sequence[str]) -> list[int]:
    """The keys that a name may stand for, in any letter case, with or without a folder, suffix or ending."""
    name = re.split(r"[/\\]", name.casefold())[-1]
    keys = [key.casefold() for key in keys]
    if name in keys:
        return [at for at, key in enumerate(keys) if key == name]
    within = {key for key in keys if _holds(name, key)}
    longest = {key for key in within if not any(key != other and key in other for other in within)}
    if longest:
        return [at for at, key in enumerate(keys) if key in longest]
    code = _SLEEP_EDF.search(name)
    return [at for at, key in enumerate(keys) if _holds(key, name) or (code and code[0] in key)]


def _holds(text: str, part: str) -> bool:
    return part in text and re.search(rf"(?<![a-z0-9]){re.escape(part)}(?![a-z0-9])", text) is not None


def _number_within_subject(night: NightSource) -> int | None:
    """Which of its subject's nights it is by its name: `sub-01_ses-2` and `SC4012E0` are the second."""
    rest = night.own_name.casefold().replace(night.own_subject.casefold(), "", 1)
    digits = re.search(r"\d+", rest)
    return int(digits[0]) if digits else None


def find_night_rows(path: Path, table: Table, names: NightNames) -> tuple[dict[str, list[int]], list[str]]:
    """The rows of each night of a table that has a column for it, and notes."""
    columns = find_night_columns(table)
    groups = group_rows(table, columns)
    # Beside a subject, a night's number is no name by itself, and the subject alone may mean another night.
    own_names = {night.own_name for night in names.nights}
    counts_nights = len(columns) > 1 and all(
        len(cells[0]) <= 2 and cells[0].isdecimal() and cells[0] not in own_names for cells in groups
    )
    ways = []
    for at, column in enumerate(columns):
        tells_nights_apart = len({cells[at] for cells in groups}) == len(groups)
        if tells_nights_apart and not counts_nights:
            ways.append(([column], {cells: names.find(cells[at]) for cells in groups}))
    if len(columns) > 1:
        nights_of = Counter(cells[1:] for cells in groups)
        by_parts = {
            cells: names.find_by_parts(cells, is_only_night=nights_of[cells[1:]] == 1) for cells in groups
        }
        ways.append((columns, by_parts))
    used, nights = max(ways, key=lambda way: len(set(way[1].values()) - {None}))

    def spell(cells: tuple[str, ...]) -> str:
        return " ".join(cell for cell, column in zip(cells, columns, strict=True) if column in used)

    matched: dict[str, tuple[str, ...]] = {}
    for cells, night in nights.items():
        if night is not None and matched.setdefault(night, cells) != cells:
            raise InputError(
                f'{path} gives the night {night} twice, as "{spell(matched[night])}" and "{spell(cells)}". '
                "Keep one."
            )
    strangers = [spell(cells) for cells, night in nights.items() if night is None]
    if strangers and len(used) > 1 and len(matched) < len(names.names):
        raise _refuse_parts(path, used, strangers[0], names)
    try:
        notes = names.refuse_strangers(path, strangers, matched)
    except InputError as error:
        raise InputError(f"{error} If column {used[0].title} names no nights, rename it.") from None
    return {night: groups[cells] for night, cells in matched.items()}, notes


def _refuse_parts(path: Path, columns: Sequence[Column], stranger: str, names: NightNames) -> InputError:
    titles = " and ".join(column.title for column in columns)
    return InputError(
        f'{path} names its nights by the columns {titles} together, and "{stranger}" is no night of the '
        f'data. Put one column "night" in their place, with the data\'s names: {list_some(names.names, 3)}.'
    )


def find_night_files(folder: Path, names: NightNames) -> tuple[dict[str, Path], list[str]]:
    """Each night's file of predictions in a folder, or in the folders inside it; and notes."""
    files = _list_files(folder)
    staged = [file for file in files if file.name == STAGES_CSV and file.parent != folder]
    by_night: dict[str, list[Path]] = defaultdict(list)
    strangers = []
    for file in staged or files:
        relative = file.relative_to(folder)
        night = None
        if not staged:
            night = names.find(relative.as_posix())
        if night is None and file.parent != folder:
            night = names.find(relative.parent.as_posix())
        if night is not None:
            by_night[night].append(file)
        elif staged:
            strangers.append(file.parent.name)
        elif file.suffix:  # logs often have none
            strangers.append(file.name)
    notes = names.refuse_strangers(folder, strangers, by_night)
    chosen = {night: _choose_file(folder, night, found) for night, found in by_night.items()}
    passed = [file for found in by_night.values() for file in found if file not in chosen.values()]
    if passed:
        example = next(iter(chosen.values())).relative_to(folder)
        notes.append(
            f"The predictions are the files such as {example}, not those such as "
            f"{passed[0].relative_to(folder)}."
        )
    return chosen, notes


def _list_files(folder: Path, depth: int = 0) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__MACOSX")) or path.name.lower().endswith(_NOT_HYPNOGRAMS):
            continue
        if path.is_dir() and depth < _DEEPEST_FOLDER:
            files += _list_files(path, depth + 1)
        elif path.is_file() and not (path.suffix == ".json" and path.with_suffix(".tsv").is_file()):
            files.append(path)
    return files


def _choose_file(folder: Path, night: str, files: list[Path]) -> Path:
    """U-Time saves the experts' stages beside its own, and a folder for each channel beside their vote."""
    own_name = night.rpartition("/")[2].casefold()
    whose = {
        file: judge_name(file.relative_to(folder).as_posix().casefold().replace(own_name, ""))
        for file in files
    }
    best = [file for file in files if whose[file] is not Whose.EXPERT] or files
    best = [file for file in best if whose[file] is Whose.PROGRAM] or best
    best = [file for file in best if "majority" in file.relative_to(folder).parts] or best
    if len(best) > 1:
        best = [file for file in best if not (is_edf(file) and open_recording(file).channels)] or best
    nearest = min(len(file.parts) for file in best)
    best = [file for file in best if len(file.parts) == nearest]
    if len(best) > 1:
        first, second = (file.relative_to(folder) for file in best[:2])
        raise InputError(
            f'{folder} gives the night {night} twice, as "{first}" and "{second}". Keep one, or give a '
            "folder that has one file for each night."
        )
    return best[0]
