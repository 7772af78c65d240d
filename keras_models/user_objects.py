"""Note which of the user's layers, functions and features a model needs, and find them again.

They are looked for in code that is imported already. Nothing here imports a module, because a name in a
model folder must never be able to run code.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

import keras

from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor

# A name, its module and the module's file. For Keras also the `key` that it looks up, and `function`.
Note = Mapping[str, Any]

LIBRARIES = ("keras", "keras_models", "preprocessing")
SCRIPTS = {"__main__", "__mp_main__"}
KERAS_BASES = (
    keras.Operation,
    keras.initializers.Initializer,
    keras.regularizers.Regularizer,
    keras.constraints.Constraint,
)
LAMBDA_REFUSAL = (
    "it holds a Python lambda, which is stored as code, and a model folder never runs code. "
    "Use a subclass of keras.layers.Layer in its place. The folder's saved_model works in plain TensorFlow"
)


def note_features(extractor: Extractor) -> Note | None:
    """Where the extractor's class is defined, unless it is one of ours."""
    kind = type(extractor)
    if _is_library(kind.__module__):
        return None
    return _note(kind.__name__, kind.__module__)


def note_keras_objects(config: Mapping[str, Any]) -> list[Note]:
    """What a model's configuration names beyond Keras and this library."""
    by_key = {note["key"]: note for note in _walk(config)}
    return list(by_key.values())


def holds_lambda(notes: Sequence[Note]) -> bool:
    return any(note["key"] == "__lambda__" for note in notes)


def find_user_code(features: Note | None, keras_objects: Sequence[Note]) -> tuple[Any, dict[str, Any]]:
    """The extractor's class, if it is the user's, and Keras's `custom_objects`.

    One error names all that is missing.
    """
    if holds_lambda(keras_objects):
        raise InputError(LAMBDA_REFUSAL)
    found = {note["key"]: _find_keras_object(note) for note in keras_objects}
    missing = [note for note in keras_objects if found[note["key"]] is None]
    kind = _find_class(features, [Extractor]) if features else None
    if features and kind is None:
        missing.insert(0, features)
    if missing:
        raise InputError(_describe_missing(missing))
    return kind, found


def _note(name: str, module: str) -> Note:
    return {"name": name, "module": module, "file": getattr(sys.modules.get(module), "__file__", None)}


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in LIBRARIES


def _walk(config: Any) -> Iterator[Note]:
    if isinstance(config, list):
        for part in config:
            yield from _walk(part)
    elif isinstance(config, dict):
        note = _note_entry(config)
        if note:
            yield note
        yield from _walk(list(config.values()))


def _note_entry(entry: dict[str, Any]) -> Note | None:
    kind = entry.get("class_name")
    if kind == "__lambda__":
        return {"name": "lambda", "module": None, "file": None, "key": kind, "function": True}
    if kind is None or "registered_name" not in entry:
        return None
    is_function = kind == "function"
    key = entry["config"] if is_function else (entry["registered_name"] or kind)
    registered = keras.saving.get_registered_object(key)
    module = registered.__module__ if registered else (entry.get("module") or "__main__")
    if _is_library(module):
        return None
    if module == "builtins":  # all that Keras keeps of an activation's module
        if hasattr(keras.activations, key):
            return None
        module = "__main__"
    return {**_note(key.rpartition(">")[2], module), "key": key, "function": is_function}


def _find_keras_object(note: Note) -> Any:
    """A function must be registered: otherwise a folder could name any function, and have it called."""
    registered = keras.saving.get_custom_objects()
    if note["key"] in registered:
        return registered[note["key"]]
    if not note["function"]:
        return _find_class(note, KERAS_BASES)
    registered_later = (function for key, function in registered.items() if key.endswith(f">{note['key']}"))
    return next(registered_later, None)


def _find_class(note: Note, bases: Sequence[type]) -> Any:
    """The imported subclass of one of `bases` that the note describes, or None.

    The same code may have been a script then and be a module now, or the other way round. A class of that
    name from a library, or from a module with another name and another file, is not taken.
    """
    named = [
        kind
        for base in bases
        for kind in _list_subclasses(base)
        if kind.__name__ == note["name"] and not _is_library(kind.__module__)
    ]
    same = [kind for kind in named if kind.__module__ == note["module"]]
    moved = [kind for kind in named if _may_be_same(note, _note(kind.__name__, kind.__module__))]
    candidates = same or moved
    return candidates[-1] if candidates else None


def _list_subclasses(base: type) -> Iterator[type]:
    """Of two with one name and parent, as when a notebook's cell is run again, the later comes last."""
    children: list[type] = type.__subclasses__(base)
    for kind in children:
        yield kind
        yield from _list_subclasses(kind)


def _may_be_same(then: Note, now: Note) -> bool:
    if SCRIPTS & {then["module"], now["module"]}:
        return True
    if not then.get("file") or not now.get("file"):
        return False
    name = PureWindowsPath(then["file"]).name  # it takes both kinds of slash
    return name != "__init__.py" and name == PureWindowsPath(now["file"]).name


def _describe_missing(notes: Sequence[Note]) -> str:
    needed = ", ".join(f"{note['name']} from {_name_place(note)}" for note in notes)
    text = (
        f"it needs your own code: {needed}. A model folder never runs code. Give the file that defines it "
        "with --code FILE.py. In Python, import or run that code first, and then load the model"
    )
    functions = [note["name"] for note in notes if note.get("function")]
    if functions:
        text += f". Put @keras.saving.register_keras_serializable() above {', '.join(functions)}"
    return text


def _name_place(note: Note) -> str:
    if note.get("file"):
        return note["file"]
    if note["module"] in SCRIPTS:
        return "a notebook or a script"
    return f"the module {note['module']}"
