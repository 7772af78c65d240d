"""Which trials form one row of the table, and what that row is called."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.harness import spell
from hypnolab.comparing.trials import Trial
from preprocessing.datasets.dataset import list_some
from preprocessing.errors import InputError

MOST_DIFFERENCES = 4  # in a name; beyond them, the folder says more


@dataclass(eq=False)
class Row:
    """Trials that differ only in their seed."""

    trials: list[Trial]
    label: str | None = None
    name: str = ""
    varied: Sequence[str] = ()  # the settings in which other rows of its method differ from it

    @property
    def first(self) -> Trial:
        return self.trials[0]


def make_rows(trials: Sequence[Trial], labels: Mapping[str | Path, str]) -> list[Row]:
    """Rows with the shortest names that tell apart those of the same test epochs."""
    rows = _pool_seeds(trials)
    _name_rows(rows)
    if not labels:
        return rows
    label_of: dict[Trial, str] = {}
    for key, label in labels.items():
        if not label.strip():
            raise InputError(f"--label gives {key} an empty name. Write it as RUN=TEXT.")
        label_of |= dict.fromkeys(find_trials(rows, key, option="--label"), " ".join(label.split()))
    rows = [part for row in rows for part in _apply_labels(row, label_of)]
    _name_rows(rows)
    return rows


def find_trials(rows: Sequence[Row], key: str | Path, *, option: str) -> list[Trial]:
    """Those that the user means by a row's name, a folder, or a label, paper or variant."""
    wanted = str(key)
    folder = Path(key).resolve()
    tests: list[Callable[[Row, Trial], bool]] = [
        lambda row, trial: row.name == wanted,
        lambda row, trial: trial.folder.resolve() == folder or trial.folder.resolve().name == wanted,
        lambda row, trial: wanted in (row.label, trial.description["paper"], trial.variant),
        lambda row, trial: row.name.endswith(f" ({wanted})"),
        lambda row, trial: bool(wanted) and trial.folder.resolve().is_relative_to(folder),
    ]
    for test in tests:
        found = [trial for row in rows for trial in row.trials if test(row, trial)]
        if found:
            return found
    raise InputError(
        f'{option} "{key}" is none of the runs. Give a run folder, or one of: {quote_names(rows)}.'
    )


def quote_names(rows: Iterable[Row]) -> str:
    names = list(dict.fromkeys(f'"{row.name}"' for row in rows))
    return ", ".join(names) if len(names) <= 20 else list_some(names)


def name_method(paper: str, variant: str) -> str:
    return variant if paper == variant else f"{paper} {variant}"


def _pool_seeds(trials: Sequence[Trial]) -> list[Row]:
    """A second run of one seed is no further seed, so it gets a row of its own."""
    copies: Counter[tuple[str, int]] = Counter()
    pools = defaultdict(list)
    for trial in trials:
        recipe = trial.recipe
        pools[recipe, copies[recipe, trial.seed]].append(trial)
        copies[recipe, trial.seed] += 1
    return [Row(sorted(pool, key=lambda trial: trial.seed)) for pool in pools.values()]


def _apply_labels(row: Row, label_of: Mapping[Trial, str]) -> list[Row]:
    """One label names the whole row. Seeds with different labels are set apart."""
    labels = {label_of[trial] for trial in row.trials if trial in label_of}
    if len(labels) <= 1:
        return [Row(row.trials, min(labels, default=None))]
    by_label = _group_by(row.trials, label_of.get)
    return [Row(trials, label) for label, trials in by_label.items()]


def _name_rows(rows: Sequence[Row]) -> None:
    for label, labelled in _group_by(rows, lambda row: row.label).items():
        one_variant = len({row.first.variant for row in labelled}) == 1
        for row in labelled:
            if label is None:
                row.name = _name_plainly(row)
            elif one_variant or _are_apart(labelled):
                row.name = label
            else:
                row.name = f"{label} {row.first.variant}"

    for same_method in _group_by(rows, _method_and_preset).values():
        varied = _differing([_settings(row) for row in same_method])
        for row in same_method:
            row.varied = varied

    for namesakes in _group_by(rows, lambda row: row.name).values():
        _add_differences(namesakes)
    for rivals in _group_by(rows, lambda row: (row.name, row.first.test_epochs)).values():
        if len(rivals) > 1:
            _add_folders(rivals)


def _name_plainly(row: Row) -> str:
    """Evaluations of several seeds may each have been given a name of their own."""
    names = {name_method(trial.description["paper"], trial.variant) for trial in row.trials}
    if len(names) == 1:
        return names.pop()
    model = row.first.evaluated
    return name_method(model["paper"], model["variant"])


def _add_differences(namesakes: Sequence[Row]) -> None:
    """Settings are named wherever they differ, and all else only among rows of the same test epochs."""
    if _are_apart(namesakes) and namesakes[0].label:
        return
    for row in namesakes:
        rivals = [other for other in namesakes if other.first.test_epochs == row.first.test_epochs]
        alike = [other for other in namesakes if _method_and_preset(other) == _method_and_preset(row)]
        settings = _settings(row)
        traits = _traits(row)
        words = [settings.get(key) for key in _differing([_settings(other) for other in alike])]
        words += [traits.get(key) for key in _differing([_traits(other) for other in rivals])]
        differences = list(dict.fromkeys(word for word in words if word))
        if 0 < len(differences) <= MOST_DIFFERENCES:
            row.name += f" ({', '.join(differences)})"


def _add_folders(rivals: Sequence[Row]) -> None:
    """Where only the code or the predictions differ, the folders are all that has a name."""
    folders = [row.first.folder.resolve() for row in rivals]
    candidates = (
        [re.sub(r"[-_]?seed[-_=]?\d+$", "", folder.name) for folder in folders],
        [folder.parent.name for folder in folders],
        [folder.name for folder in folders],
        [str(row.first.folder) for row in rivals],
    )
    distinct = (names for names in candidates if all(names) and len(set(names)) == len(names))
    for row, name in zip(rivals, next(distinct, candidates[-1]), strict=True):
        row.name += f" ({name})"


def _settings(row: Row) -> dict[str, str]:
    if row.first.evaluated:
        return {}
    return {key: f"{key}={spell(value)}" for key, value in row.first.description["settings"].items()}


def _traits(row: Row) -> dict[str, str]:
    """What else can differ between two runs of one method, in words."""
    trial = row.first
    description = trial.description
    traits = {"preset": description["preset"] or ""}
    signals = [each["signal"] for each in description.get("signals", ())]
    if len(signals) > 1 and "signals" in description["settings"]:
        signals = signals[:1]  # the setting names them
    traits["signals"] = "+".join(signals if len(signals) > 1 else description["channels"][:3])
    if description.get("changed_code"):
        traits["code"] = "edited"
    if trial.evaluated and trial.trained_on:
        traits["trained_on"] = f"trained on {' + '.join(trial.trained_on)}"
    if trial.evaluated.get("fold") is not None:
        traits["fold"] = f"fold {trial.evaluated['fold']}"
    if not trial.evaluated:
        traits["folds"] = f"{len(description['folds'])} folds"
    return traits


def _method_and_preset(row: Row) -> tuple[Any, ...]:
    description = row.first.description
    return description["paper"], row.first.variant, description["preset"], bool(row.first.evaluated)


def _are_apart(rows: Sequence[Row]) -> bool:
    """Whether no two of them stand in the same table."""
    return len({row.first.test_epochs for row in rows}) == len(rows)


def _differing(mappings: Sequence[Mapping[str, str]]) -> list[str]:
    keys = dict.fromkeys(key for mapping in mappings for key in mapping)
    return [key for key in keys if len({mapping.get(key) for mapping in mappings}) > 1]


def _group_by(things: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for thing in things:
        groups[key(thing)].append(thing)
    return groups
