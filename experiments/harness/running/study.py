"""A study: one run for each combination of seeds and swept settings."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.running.plan import Plan
from experiments.harness.settings import normalise_key, spell
from preprocessing._support.storage import fingerprint
from preprocessing.errors import InputError

MOST_RUNS = 1000
_LONGEST_VALUES = 50  # characters in a folder's name; Windows limits the length of a path


def list_seeds(seed: Any) -> list[int]:
    given = list(itertools.islice(seed, MOST_RUNS + 1)) if is_list(seed) else [seed]
    try:
        seeds = [operator.index(each) for each in given]
    except TypeError:
        seeds = []
    if not seeds:
        raise InputError(f"seed must be a whole number or a list of them, not {seed!r}.")
    for each in seeds:
        if seeds.count(each) > 1:
            raise InputError(f"The seed {each} is given twice. The same seed gives the same run.")
    return seeds


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def plan_sweep(
    make_plan: Callable[..., Plan], overrides: Mapping[str, Any], sweep: Any, *, seeds: int
) -> list[Plan]:
    """A plan for each combination of the sweep's values. `make_plan` takes `overrides`."""
    values = check_sweep(sweep, overrides)
    count = seeds * math.prod(map(len, values.values()))
    if count > MOST_RUNS:
        raise InputError(f"These seeds and sweeps make more than {MOST_RUNS:,} runs. Divide the study.")
    plans: list[Plan] = []
    for combination in itertools.product(*values.values()):
        changes = dict(zip(values, combination, strict=True))
        plan = replace(make_plan(overrides={**overrides, **changes}), swept=tuple(values))
        if any(plan.settings == other.settings for other in plans):
            raise InputError(
                f"The sweep gives the run with {_spell_values(plan)} twice. Give each value once."
            )
        plans.append(plan)
    return plans


def check_sweep(sweep: Any, overrides: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values to try, by the name of each setting."""
    if not isinstance(sweep, Mapping):
        raise InputError(f'sweep must be a dict, such as {{"dropout": [0.1, 0.5]}}, not {sweep!r}.')
    fixed = {normalise_key(key) for key in overrides}
    values: dict[str, list[Any]] = {}
    for typed_key, given in sweep.items():
        key = normalise_key(typed_key)
        if key in fixed or key in values:
            raise InputError(f"The setting {key} is given twice. Set it or sweep it, and do so once.")
        if key == "seed":
            raise InputError("Seeds are not swept. Repeat --seed, or give a list of seeds in Python.")
        values[key] = [_as_plain(value) for value in given] if is_list(given) else []
        if len(values[key]) < 2:
            raise InputError(f"A sweep of {key} needs two or more values, not {given!r}.")
    return values


def _as_plain(value: Any) -> Any:
    """NumPy's numbers cannot be written to run.json."""
    return value.item() if isinstance(value, np.generic) else value


def name_run(plan: Plan) -> str:
    """What sets it apart from the other runs of its study, in words."""
    return ", ".join(filter(None, [_spell_values(plan), f"seed {plan.seed}"]))


def _spell_values(plan: Plan) -> str:
    return ", ".join(f"{key}={spell(getattr(plan.settings, key))}" for key in plan.swept)


def choose_folder(plan: Plan, parent: Path) -> Path:
    """Its name depends on this run alone, so a study with more seeds or values finds the run again."""
    values = "-".join(f"{key}-{spell(getattr(plan.settings, key))}" for key in sorted(plan.swept))
    values = values.replace(",", "+")
    plain = re.sub(r"[^\w.+-]", "_", values, flags=re.ASCII)
    if plain != values or len(plain) > _LONGEST_VALUES:
        plain = f"{plain[:_LONGEST_VALUES]}-{fingerprint(values)[:6]}"
    return parent / "-".join(filter(None, [plan.experiment.name, plain, f"seed-{plan.seed}"]))


def check_parent(parent: Path) -> None:
    if parent.is_file():
        raise InputError(f"{parent} is a file. Choose a folder with --out.")
    if (parent / "run.json").exists():
        raise InputError(
            f"{parent} holds one run, and a study needs a folder for each of its runs. "
            "It is left as it is. Choose another --out."
        )


def find_comparison_folder(folders: Sequence[Path], out: str | Path | None) -> Path:
    """Beside the runs, unless the user chose their parent."""
    if out:
        return Path(out)
    return folders[0].parent / f"comparison-{fingerprint([folder.name for folder in folders])[:6]}"
