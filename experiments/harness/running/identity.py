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
    """Why the run `new` cannot go on in the folder of the run `old`. The list is empty if it can."""
    changes = list_changed_options(old, new)
    if changes:
        return changes
    if is_of_earlier_release(old):
        return [
            "an earlier release of hypnolab made it with other code, so this release cannot go on with it"
        ]
    if old["code"] != new["code"]:
        return ["the code has changed since it was made"]
    if old["recipe"] != new["recipe"]:
        return ["its folds or its list of settings differ"]
    return []


def is_of_earlier_release(description: Mapping[str, Any]) -> bool:
    return "recipe" not in description


def list_changed_options(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """How the two runs differ in anything but their code."""
    new = json.loads(json.dumps(new))
    for key in ("paper", "preset"):  # every other difference follows from one of these
        if old[key] != new[key]:
            return [_spell_change(key, old[key], new[key])]

    changes = []
    for key in ("settings", "reading", "facts"):
        shared = [name for name in new[key] if name in old.get(key, {})]
        changes += _spell_changes(shared, old.get(key, {}), new[key])
    if is_of_earlier_release(old):
        changes += _list_changes_since_release(old, new)
    changes += _spell_changes(["variants", "seed", "trim"], old, new)
    if not changes and old["data"]["fingerprint"] != new["data"]["fingerprint"]:
        changes.append("the data differ")
    if len(old["folds"]) != len(new["folds"]):
        changes.append(_spell_change("folds", len(old["folds"]), len(new["folds"])))
    return changes


def _list_changes_since_release(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A setting that an earlier release did not have must be at its default."""
    added = [name for name in new.get("overridden", ()) if name not in old["settings"]]
    if "features" in added:  # those releases counted the features of a user's model as its code
        added.remove("features")
    changes = [_spell_change(name, "not set", new["settings"][name]) for name in added]
    if old.get("revision", 1) != new["revision"]:
        changes.append("an earlier release of hypnolab made it, and the method has been corrected since")
    return changes


def _spell_changes(keys: Sequence[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [_spell_change(key, old[key], new[key]) for key in keys if old[key] != new[key]]


def _spell_change(key: str, there: Any, here: Any) -> str:
    def brief(value: Any) -> Any:
        is_long = isinstance(value, list) and len(value) > _MOST_LISTED
        return f"a list of {len(value)}" if is_long else value

    return f"{key} is {brief(there)} there and {brief(here)} here"
