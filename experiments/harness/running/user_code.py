"""Run a Python file that the user has named: here, and again in the processes that train the folds."""

import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.harness.experiment import Experiment
from preprocessing.errors import InputError

_files: dict[str, Path] = {}  # by module name
_being_imported: list[Path] = []


def import_user_file(path: str | Path) -> ModuleType:
    """Run a Python file that the user has named, as a module."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    name = path.stem.replace(".", "_")
    if _would_hide_a_module(path):
        name = f"user_{name}"
    return _import(name, path.resolve())


def _would_hide_a_module(path: Path) -> bool:
    if path.stem in _files or not path.stem.isidentifier():
        return False
    if path.stem == "__main__":
        return True
    other = importlib.util.find_spec(path.stem)
    return other is not None and Path(other.origin or "").resolve() != path.resolve()


def load_experiment_file(path: Path) -> Experiment:
    """Run the file and take its EXPERIMENT. Its published figures are in a .toml file beside it."""
    experiment = getattr(import_user_file(path), "EXPERIMENT", None)
    if not isinstance(experiment, Experiment):
        raise InputError(f"{path} must define EXPERIMENT = Experiment(...). See docs/add-a-paper.md.")
    if experiment.published is not None:
        return replace(experiment, published=path.resolve().parent / experiment.published)
    for file in (path.with_suffix(".toml"), path.with_name("published.toml")):
        if file.is_file():
            return replace(experiment, published=file.resolve())
    return experiment


def is_being_imported() -> bool:
    return bool(_being_imported)


def with_user_code(task: Callable[..., Any]) -> Callable[..., Any]:
    """The task, for another process. That process loads the user's code before it meets the task."""
    return partial(_call, _UserCode(), task)


def _call(user_code: object, task: Callable[..., Any], **arguments: Any) -> Any:
    return task(**arguments)


class _UserCode:
    """On arrival it turns into a call of `_restore`."""

    def __reduce__(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        keras = sys.modules.get("keras")
        registered = keras.saving.get_custom_objects().items() if keras else ()
        # What a notebook or script defines travels by value, and so arrives without being registered.
        in_script = {name: kind for name, kind in registered if kind.__module__ == "__main__"}
        return _restore, (_files, in_script)


def _restore(files: dict[str, Path], registered: dict[str, Any]) -> None:
    for name, path in files.items():
        if _files.get(name) != path and path.exists():
            _import(name, path)
    for full_name, kind in registered.items():
        package, _, name = full_name.rpartition(">")
        importlib.import_module("keras").saving.register_keras_serializable(package, name)(kind)


def _import(name: str, path: Path) -> ModuleType:
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that the files beside it hide nothing
    module = ModuleType(name)
    module.__file__ = str(path)
    module.__spec__ = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = module
    _files[name] = path
    _being_imported.append(path)
    try:
        source = path.read_bytes()
        if b"keras" in source or b"tensorflow" in source:
            importlib.import_module("keras_models")  # it starts TensorFlow quietly
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))  # never from a stale .pyc
    except Exception as error:
        del sys.modules[name], _files[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from error
    finally:
        _being_imported.pop()
    return module
