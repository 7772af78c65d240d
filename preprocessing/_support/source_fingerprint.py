"""A hash of each definition in a Python file, and the names that it uses. The file is read, and never run.

Comments, docstrings, layout, type annotations and the wording of errors do not count. The hashes are the
same on every system and in every version of Python.
"""

import ast
import functools
import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

from preprocessing._support.storage import cache_folder, write_text

ON_IMPORT = "(on import)"  # stands for the statements that define no name
REFERENCE = re.compile(r"\w+(\.\w+)*:\w+")  # "module:name", for code that is imported when it is needed
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}
_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "clear", "remove"}


class Definition(TypedDict):
    hash: str
    uses: list[str]  # dotted names from outside it, such as "keras.layers.Dense", and references


class Outline(TypedDict):
    definitions: dict[str, Definition]
    imports: dict[str, list[str]]  # for each imported name, the full dotted names that it stands for


def hash_text(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


@functools.cache
def outline_source(source: bytes, package: str) -> Outline:
    """The file's top-level definitions. Parsing all our modules takes a second, so outlines are cached."""
    key = hashlib.sha256(_own_source() + package.encode() + source).hexdigest()[:32]
    memo = cache_folder() / "outlines" / f"{key}.json"
    with suppress(OSError, ValueError):
        return json.loads(memo.read_bytes())
    outline = _outline(source, package)
    with suppress(OSError):
        write_text(memo, json.dumps(outline))
    return outline


@functools.cache
def _own_source() -> bytes:
    return Path(__file__).read_bytes()


def _outline(source: bytes, package: str) -> Outline:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # importing the file will say what is wrong
        return {"definitions": {}, "imports": {}}
    statements: dict[str, list[ast.AST]] = {}
    for statement in tree.body:
        if not _is_inert(statement):
            for name in _list_assigned(statement) or [ON_IMPORT]:
                statements.setdefault(name, []).append(statement)
    definitions = {name: describe_nodes(nodes) for name, nodes in statements.items()}
    return {"definitions": definitions, "imports": list_imports(tree, package)}


def describe_nodes(nodes: list[ast.AST]) -> Definition:
    uses = {name for node in nodes for name in _list_uses(node, set())}
    return {"hash": hash_text(_spell(nodes)), "uses": sorted(uses)}


def list_imports(tree: ast.AST, package: str) -> dict[str, list[str]]:
    """Those inside functions too. `from module import *` is listed under the name `*`."""
    imports: dict[str, list[str]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                target = alias.name if alias.asname else alias.name.partition(".")[0]
                imports.setdefault(alias.asname or target, []).append(target)
        elif isinstance(node, ast.ImportFrom):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else ""
            for alias in node.names:
                target = ".".join(filter(None, [parent, node.module, alias.name.strip("*")]))
                imports.setdefault(alias.asname or alias.name, []).append(target)
    return imports


def list_changed(function: ast.AST) -> set[str]:
    """The dotted names whose value this code changes, such as a list to which it appends."""
    changed = set()
    for node in ast.walk(function):
        is_assigned = isinstance(getattr(node, "ctx", None), ast.Store)
        if isinstance(node, ast.Global | ast.Nonlocal):
            changed.update(node.names)
        elif isinstance(node, ast.Attribute) and is_assigned:
            changed.add(_dotted_name(node))
        elif (isinstance(node, ast.Attribute) and node.attr in _MUTATORS) or (
            isinstance(node, ast.Subscript) and is_assigned
        ):
            changed.add(_dotted_name(node.value))
    return changed - {""}


def _is_inert(statement: ast.stmt) -> bool:
    """Whether a top-level statement leaves what the module computes as it is. Imports count by their use."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) in ("TYPE_CHECKING", "__name__ == '__main__'")
    return _is_docstring(statement) or isinstance(statement, ast.Import | ast.ImportFrom)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _list_assigned(node: ast.AST) -> list[str]:
    """The names that a statement binds in its own scope."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Lambda | ast.comprehension):
        return []
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return [node.id]
    return [name for child in ast.iter_child_nodes(node) for name in _list_assigned(child)]


def _list_local(node: ast.AST) -> set[str]:
    """The names that belong to a function or a comprehension."""
    if isinstance(node, FUNCTIONS):
        arguments = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        body = node.body if isinstance(node.body, list) else []
        return arguments.union(*map(_list_assigned, body))
    loops = getattr(node, "generators", ())
    return {name for loop in loops for name in _list_assigned(loop.target)}


def _list_uses(node: Any, local: set[str]) -> Iterator[str]:
    if isinstance(node, list):
        for each in node:
            yield from _list_uses(each, local)
    elif isinstance(node, ast.Constant):
        if isinstance(node.value, str) and REFERENCE.fullmatch(node.value):
            yield node.value
    elif isinstance(node, ast.AST):
        name = _dotted_name(node)
        if name:
            if name.partition(".")[0] not in local:
                yield name
            return
        inner = local | _list_local(node)
        for field, value in _list_fields(node):
            is_outside = field in ("args", "decorator_list")  # a function's defaults and decorators
            yield from _list_uses(value, local if is_outside else inner)


def _dotted_name(node: ast.AST) -> str:
    """Such as `keras.layers.Dense`. It is empty for any other kind of expression."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        owner = _dotted_name(node.value)
        return f"{owner}.{node.attr}" if owner else ""
    return ""


def _list_fields(node: ast.AST) -> list[tuple[str, Any]]:
    """Those that count. Empty ones are left out, because each version of Python adds some."""
    if isinstance(node, ast.Raise):
        return []
    return [
        (field, value)
        for field, value in ast.iter_fields(node)
        if field not in _IGNORED_FIELDS and value is not None and value != []
    ]


def _spell(node: Any) -> str:
    """As `ast.dump`, whose text differs between versions of Python."""
    if isinstance(node, list):
        return "[" + ",".join(_spell(each) for each in node if not _is_docstring(each)) + "]"
    if isinstance(node, ast.JoinedStr):  # versions divide the text of an f-string differently
        return "f" + "".join(map(_spell_text, node.values))
    if isinstance(node, ast.AST):
        fields = ",".join(f"{field}={_spell(value)}" for field, value in _list_fields(node))
        return f"{type(node).__name__}({fields})"
    return ascii(node)


def _spell_text(part: ast.expr) -> str:
    return str(part.value) if isinstance(part, ast.Constant) else _spell(part)
