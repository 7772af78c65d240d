"""What makes two descriptions the same run, so that one may go on in the other's folder."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from preprocessing._support.storage import fingerprint

# Two commands are the same run if these agree, and their code and facts. Folds to train, --final, --audit
# and --jobs may differ.
IDENTITY = ("paper", "preset", "settings", "variants", "seed", "trim", "reading", "data", "folds")
_MOST_LISTED = 8


def hash_recipe(description: Mapping[str, Any]) -> str:
    """The same for runs that differ only in their seed."""
    parts = {key: description[key] for key in (*IDENTITY, "code", "facts") if key != "seed"}
    parts["data"] = description["data"]["fingerprint"]
    return fingerprint(parts)


def list_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Why the stored run `old` is not the run `new`. The list is empty if it is."""
    new = json.loads(json.dumps(new))
    for key in ("paper", "preset"):  # every other difference follows from one of these
        if old[key] != new[key]:
            return [_spell_change(key, old[key], new[key])]
    if "recipe" not in old:
        return [
            "an earlier release of hypnolab made it with other code, so this release cannot go on with it"
        ]

    changes = []
    for key in ("settings", "reading", "facts"):
        shared = [name for name in new[key] if name in old[key]]
        changes += _spell_changes(shared, old[key], new[key])
    changes += _spell_changes(["variants", "seed", "trim"], old, new)
    if not changes and old["data"]["fingerprint"] != new["data"]["fingerprint"]:
        changes.append("the data differ")
    if len(old["folds"]) != len(new["folds"]):
        changes.append(_spell_change("folds", len(old["folds"]), len(new["folds"])))
    if not changes and old["code"] != new["code"]:
        changes.append("the code has changed since it was made")
    if not changes and old["recipe"] != new["recipe"]:
        changes.append("its folds or its list of settings differ")
    return changes


def _spell_changes(keys: Sequence[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [_spell_change(key, old[key], new[key]) for key in keys if old[key] != new[key]]


def _spell_change(key: str, there: Any, here: Any) -> str:
    def brief(value: Any) -> Any:
        is_long = isinstance(value, list) and len(value) > _MOST_LISTED
        return f"a list of {len(value)}" if is_long else value

    return f"{key} is {brief(there)} there and {brief(here)} here"
