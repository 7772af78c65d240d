"""A hash of the code that some objects use, so that results of older code never pass for the new code's.

It follows names from one definition to the next, through our packages and the user's own files, and stops
at installed libraries. Our code is read from its files. The user's is followed as it stands in memory,
because a script or a notebook sets its values as it runs.
"""

import ast
import dataclasses
import dis
import enum
import functools
import importlib.machinery
import inspect
import linecache
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import psutil

from preprocessing._support.source_fingerprint import (
    FUNCTIONS,
    ON_IMPORT,
    REFERENCE,
    Outline,
    describe_nodes,
    hash_text,
    list_changed,
    list_imports,
    outline_source,
)

VALUES = "(values)"  # the part for what belongs to no module
_OUR_PACKAGES = ("hypnolab", "experiments", "keras_models", "preprocessing")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic, enum.Enum)


def fingerprint_code(*objects: Any, skip: Sequence[str] = ()) -> str:
    """`objects` are functions, classes, instances or plain values. Modules under `skip` do not count."""
    return hash_text(repr(fingerprint_modules(*objects, skip=skip)))


def fingerprint_modules(*objects: Any, skip: Sequence[str] = ()) -> dict[str, list[str]]:
    """The same in parts: for each module, the hashes of those of its definitions that are used."""
    reader = _Reader(skip)
    reader.read_object(objects)
    reader.definitions.setdefault(VALUES, set()).add(repr(reader.values))
    return {module: sorted(map(hash_text, found)) for module, found in sorted(reader.definitions.items())}


class _Reader:
    def __init__(self, skip: Sequence[str]) -> None:
        self.definitions: dict[str, set[str]] = {}  # by module
        self.values: list[str] = []
        self._skip = tuple(f"{name}." for name in skip)
        self._outlines: dict[str, Outline | None] = {}
        self._seen_names: set[tuple[str, str]] = set()
        self._seen_objects: dict[int, Any] = {}  # holding an object keeps its id from being used again

    # Code in files.

    def _follow_path(self, path: str) -> None:
        """`path` is a module's full name, and then perhaps a name in that module."""
        module, _, rest = path.partition(".")
        if not _is_followed(module):
            return
        while rest and not self._defines(module, rest):
            child, _, after = rest.partition(".")
            if _find_source(f"{module}.{child}") is None:
                break
            module = f"{module}.{child}"
            rest = after
        outline = self._outline(module)
        if outline is not None:
            for name in [rest] if rest else outline["definitions"]:
                self._follow_name(module, name)

    def _defines(self, module: str, name: str) -> bool:
        outline = self._outline(module)
        return outline is not None and name.partition(".")[0] in outline["definitions"]

    def _follow_name(self, module: str, name: str) -> None:
        """`name` is as the module's own code writes it."""
        outline = self._outline(module)
        if outline is None or (module, name) in self._seen_names:
            return
        self._seen_names.add((module, name))
        first = name.partition(".")[0]
        if REFERENCE.fullmatch(name):
            self._follow_path(name.replace(":", "."))
        elif first not in outline["definitions"]:
            self._follow_import(module, name, outline["imports"])
        elif first != name:
            self._follow_name(module, first)
        else:
            definition = outline["definitions"][name]
            self._note(module, definition["hash"])
            for used in (*definition["uses"], ON_IMPORT):
                self._follow_name(module, used)

    def _follow_import(self, module: str, name: str, imports: Mapping[str, list[str]]) -> None:
        first, dot, rest = name.partition(".")
        for target in imports.get(first, ()):
            self._note(module, f"{first} is {target}")
            self._follow_path(target + dot + rest)
        if first not in imports:
            for target in imports.get("*", ()):
                self._follow_path(f"{target}.{name}")

    def _outline(self, module: str) -> Outline | None:
        if module not in self._outlines:
            self._outlines[module] = None
            path = _find_source(module)
            if path and path.suffix == ".py" and not f"{module}.".startswith(self._skip):
                self._outlines[module] = _outline_file(path, module)
                if _is_older_than_its_file(module, path):
                    self._note(module, "edited since it was loaded")
        return self._outlines[module]

    def _note(self, module: str, text: str) -> None:
        self.definitions.setdefault(module, set()).add(text)

    # Objects in memory.

    def read_object(self, value: Any) -> None:
        if isinstance(value, str) and REFERENCE.fullmatch(value):
            self._follow_path(value.replace(":", "."))
        if isinstance(value, _PLAIN):
            self.values.append(repr(value))
        elif isinstance(value, tuple):
            self.values.append(f"{len(value)} items")
            for each in value:
                self.read_object(each)
        elif isinstance(value, set | frozenset):
            self.values.extend(sorted(map(fingerprint_code, value)))
        elif id(value) not in self._seen_objects:
            self._seen_objects[id(value)] = value
            self.read_object(self._open(value))

    def _open(self, value: Any) -> Any:
        """Take note of the object's own code, and return what it holds."""
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, Mapping):
            return tuple(value.items())
        if isinstance(value, np.ndarray):
            return tuple(value.flat) if value.dtype == object else (value.shape, value.tobytes())
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, types.ModuleType):
            return self._open_module(value)
        if isinstance(value, type):
            return self._open_class(value)
        if isinstance(value, types.FunctionType):
            return self._open_function(value), getattr(value, "__wrapped__", None)
        if inspect.getattr_static(value, "__wrapped__", None) is not None:
            return value.__wrapped__
        if isinstance(value, types.BuiltinFunctionType | np.ufunc):
            return value.__name__
        return type(value), _list_settings(value)

    def _open_module(self, module: types.ModuleType) -> Any:
        if _is_ours(module.__name__):
            self._follow_path(module.__name__)
        elif _is_followed(module.__name__):
            return tuple(item for item in vars(module).items() if not item[0].startswith("__"))
        return module.__name__

    def _open_class(self, kind: type) -> Any:
        if _is_ours(kind.__module__):
            self._follow_name(kind.__module__, kind.__qualname__)
        if _is_ours(kind.__module__) or not _is_followed(kind.__module__):
            return kind.__name__
        # Python and Keras keep their own notes on a class under names that begin with an underscore.
        members = [
            (name, member)
            for name, member in vars(kind).items()
            if not name.startswith("_") or isinstance(member, types.FunctionType | staticmethod | classmethod)
        ]
        return kind.__name__, kind.__bases__, members

    def _open_function(self, function: types.FunctionType) -> Any:
        module = function.__globals__.get("__name__", "__main__")
        if not _is_followed(module) or f"{module}.".startswith(self._skip):
            return function.__qualname__
        if _is_ours(module) and "<" not in function.__code__.co_qualname:  # neither a lambda nor nested
            self._follow_name(module, function.__code__.co_qualname)
            return function.__qualname__
        nodes = _find_nodes(function)
        closure = _read_closure(function)
        if nodes:
            definition = describe_nodes(nodes)
            own_hash = definition["hash"]
            uses = definition["uses"]
        else:
            own_hash, uses = _describe_compiled(function.__code__)
        # A script has another name when it is imported, so the user's functions are filed under none.
        if _is_ours(module):
            self._note(module, own_hash)
        tree = ast.Module(nodes, [])  # type: ignore[arg-type]
        imports = list_imports(tree, function.__globals__.get("__package__") or "")
        outputs = list_changed(tree)  # such as a list of losses, which is a result and not a part of the code
        held = []
        for name in uses:
            first = name.partition(".")[0]
            if ":" in name:
                self._follow_path(name.replace(":", ".").rstrip("."))
            elif first in imports:
                self._follow_import(VALUES, name, imports)
            elif first in closure or not _is_ours(module):
                held.append(self._look_up(name, function.__globals__ | closure, outputs))
            else:
                self._follow_name(module, name)
        return own_hash, held, function.__defaults__, function.__kwdefaults__

    def _look_up(self, name: str, scope: Mapping[str, Any], outputs: set[str]) -> Any:
        """The value of a dotted name, as far as it leads through modules."""
        first, *attributes = name.split(".")
        value = scope.get(first)
        while attributes and isinstance(value, types.ModuleType) and _is_followed(value.__name__):
            if _is_ours(value.__name__):
                self._follow_path(".".join([value.__name__, *attributes]))
                return value.__name__
            value = getattr(value, attributes.pop(0), None)
        if any(f"{name}.".startswith(f"{output}.") for output in outputs):
            return None
        return value


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in _OUR_PACKAGES


def _is_followed(module: str) -> bool:
    """Whether it is ours or the user's, and no installed library."""
    package = module.partition(".")[0]
    if package in _OUR_PACKAGES or package == "__main__":
        return True
    if package in sys.stdlib_module_names:
        return False
    path = _find_source(package)
    if path is None:
        return True
    is_installed = bool({"site-packages", "dist-packages"} & set(path.parts))
    return not is_installed and not path.is_relative_to(_standard_library())


@functools.cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")


def _find_source(module: str) -> Path | None:
    """The module's file, or a namespace package's folder, without importing it or its parents."""
    origin = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if origin:
        return Path(origin)
    parent, _, name = module.rpartition(".")
    search = None
    if parent:
        home = _find_source(parent)
        if home is None or (home.is_file() and home.stem != "__init__"):
            return None
        search = [str(home.parent if home.is_file() else home)]
    spec = importlib.machinery.PathFinder.find_spec(name, search)
    if spec is None:
        return None
    return Path(spec.origin or next(iter(spec.submodule_search_locations or ())))


def _outline_file(path: Path, module: str) -> Outline:
    if path.stem != "__init__":
        return outline_source(path.read_bytes(), module.rpartition(".")[0])
    stub = path.with_suffix(".pyi")  # it lists the names of a package that imports them lazily
    return outline_source((stub if stub.exists() else path).read_bytes(), module)


def _is_older_than_its_file(module: str, path: Path) -> bool:
    """Whether this process runs other code than the file holds now, as a notebook does after an edit."""
    if module not in sys.modules or not _was_edited_lately(path):
        return False
    members = list(vars(sys.modules[module]).values())
    members += [each for kind in members if isinstance(kind, type) for each in vars(kind).values()]
    loaded = {each.__code__ for each in members if isinstance(each, types.FunctionType)}
    return not {code for code in loaded if code.co_filename == str(path)} <= _compile_file(path)


def _was_edited_lately(path: Path) -> bool:
    return path.stat().st_mtime > _start_of_process()


@functools.cache
def _start_of_process() -> float:
    return psutil.Process().create_time()


def _compile_file(path: Path) -> set[types.CodeType]:
    try:
        return set(_walk_code(compile(path.read_bytes(), path, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return set()


def _walk_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _walk_code(constant)


def _find_nodes(function: types.FunctionType) -> list[ast.AST]:
    """The function's source, from its file or its notebook cell. Two lambdas on one line give two nodes."""
    code = function.__code__
    path = Path(code.co_filename)
    source: str | bytes = "".join(linecache.getlines(code.co_filename))
    if not code.co_filename.startswith("<") and path.is_file():
        if _was_edited_lately(path) and code not in _compile_file(path):
            return []
        source = path.read_bytes()
    return _index_functions(source).get((code.co_name, code.co_firstlineno), [])


@functools.lru_cache(maxsize=64)
def _index_functions(source: str | bytes) -> dict[tuple[str, int], list[ast.AST]]:
    """By name and first line."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return {}
    index: dict[tuple[str, int], list[ast.AST]] = {}
    for node in ast.walk(tree):
        if isinstance(node, FUNCTIONS):
            first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            index.setdefault((getattr(node, "name", "<lambda>"), first_line), []).append(node)
    return index


def _describe_compiled(code: types.CodeType) -> tuple[str, list[str]]:
    """A hash and the names used, for a function without source, such as one typed at Python's prompt."""
    steps = [step for inner in _walk_code(code) for step in dis.get_instructions(inner)]
    steps = [step for step in steps if not isinstance(step.argval, types.CodeType)]
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    modules = {f"{step.argval}:" for step in steps if step.opname == "IMPORT_NAME"}
    text = fingerprint_code([(step.opname, step.argval) for step in steps])
    return text, sorted({*names, *modules, *code.co_freevars})


def _read_closure(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            values[name] = None
    return values


def _list_settings(instance: Any) -> list[tuple[str, Any]]:
    """The attributes that an object was given, and not those that it gathers in use."""
    kind = type(instance)
    held = dict(getattr(instance, "__dict__", {}))
    if dataclasses.is_dataclass(instance):
        held = {field.name: getattr(instance, field.name, None) for field in dataclasses.fields(instance)}
    elif not all(_is_followed(base.__module__) for base in kind.__mro__[:-1]):
        held = _keep_given(kind, held)
    gathered = _list_own_attributes(kind, in_constructor=False)
    return [(name, value) for name, value in held.items() if name not in gathered]


def _keep_given(kind: Any, held: dict[str, Any]) -> dict[str, Any]:
    """A library's object also keeps working state. Its constructor says which attributes are settings."""
    constructor = getattr(inspect.unwrap(kind.__init__), "__code__", None)
    arguments = inspect.getargs(constructor) if constructor else None
    takes_any = arguments and arguments.varkw and len(arguments.args) == 1 and not arguments.varargs
    if issubclass(kind, types.SimpleNamespace) or (takes_any and not _is_followed(kind.__init__.__module__)):
        return {name: value for name, value in held.items() if not name.startswith("_")}
    own = _list_own_attributes(kind, in_constructor=True)
    named = arguments.args if arguments else []
    simple = (*_PLAIN, tuple, list, dict, types.FunctionType, functools.partial)
    return {
        name: value
        for name, value in held.items()
        if name in own or (name in named and isinstance(value, simple))
    }


def _list_own_attributes(kind: type, *, in_constructor: bool) -> set[str]:
    """The attributes that the user's own methods set: in `__init__`, or in the others."""
    changed: set[str] = set()
    for base in kind.__mro__:
        if _is_followed(base.__module__) and not _is_ours(base.__module__):
            for name, method in vars(base).items():
                is_constructor = name in ("__init__", "__post_init__")
                if isinstance(method, types.FunctionType) and is_constructor == in_constructor:
                    changed.update(*map(list_changed, _find_nodes(method)))
    return {name.removeprefix("self.") for name in changed if name.startswith("self.")}
