"""Features on disk, keyed by the signals' content, every setting and the code that computes them."""

import hashlib
import json
import re
import shutil
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.code_fingerprint import fingerprint_code
from preprocessing._support.storage import (
    atomic,
    cache_folder,
    file_checksum,
    fingerprint,
    refuse_unwritable_cache,
)
from preprocessing.datasets.dataset import NightFeatures, NightSource
from preprocessing.features.extractor import Extractor, is_built_in

_ARRAYS = ("features", "stages", "stage_4", "index")
_TEXTS = ("channels", "signals", "roles", "notes", "warnings", "remarks")
_BLOCK_BYTES = 1 << 20


def load_features(source: NightSource, extractor: Extractor) -> NightFeatures:
    """The night's features, memory-mapped. They are computed only if the cache lacks a sound copy."""
    return source.extract(extractor, partial(_recall, source, extractor))


def _recall(
    source: NightSource, extractor: Extractor, content: Any, compute: Callable[[], NightFeatures]
) -> NightFeatures:
    key = fingerprint([content, _hash_our_code(), _identify(extractor)])
    name = re.sub(r"[^\w-]", "_", str(extractor.name), flags=re.ASCII)[:40]
    entry = cache_folder() / "features" / f"{name}-{key}"
    if entry.exists():
        with suppress(OSError, ValueError, KeyError, TypeError, EOFError):
            _verify(entry)
            return _read(entry, source)
        shutil.rmtree(entry, ignore_errors=True)
    _write(entry, compute())
    return _read(entry, source)


def _identify(extractor: Extractor) -> list[Any]:
    """Its settings, and its code if that is a user's, which may change at any time, as in a notebook."""
    if is_built_in(type(extractor)):
        return [repr(extractor)]
    return [
        extractor.version,
        fingerprint_code(extractor, vars(extractor)),
        _checksum_installed(type(extractor)),
    ]


@cache
def _hash_our_code() -> str:
    """This whole package, since telling which parts read a night would take a second in every process."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _checksum_installed(kind: type) -> str | None:
    """`fingerprint_code` stops at installed packages, so the class's file stands in for its code."""
    module = Path(getattr(sys.modules.get(kind.__module__), "__file__", None) or "")
    if {"site-packages", "dist-packages"} & set(module.parts) and module.is_file():
        return file_checksum(module)
    return None


def _verify(entry: Path) -> None:
    """A crash or a full disk can leave a file of the right length whose end is zeros."""
    checksums = json.loads((entry / "night.json").read_text(encoding="utf-8"))["crc32"]
    for name in _ARRAYS:
        path = entry / f"{name}.npy"
        status = path.stat()
        state = (status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
        if _checksum_once(path, state) != checksums[name]:
            raise ValueError(f"{path} has changed since it was written.")


@lru_cache(maxsize=50_000)
def _checksum_once(path: Path, state: tuple[int, ...]) -> int:
    """A run loads a night many times. `state` makes a file that has changed be read again."""
    return _checksum(path)


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _read(entry: Path, source: NightSource) -> NightFeatures:
    texts = json.loads((entry / "night.json").read_text(encoding="utf-8"))
    fields: dict[str, Any] = {name: tuple(texts[name]) for name in _TEXTS}
    for name in _ARRAYS:
        fields[name] = np.load(entry / f"{name}.npy", mmap_mode="r" if name == "features" else None)
    return NightFeatures(name=source.name, subject=source.subject, **fields)


def _write(entry: Path, night: NightFeatures) -> None:
    try:
        with atomic(entry) as folder:
            folder.mkdir()
            checksums = {}
            for name in _ARRAYS:
                path = folder / f"{name}.npy"
                np.save(path, np.ascontiguousarray(getattr(night, name)), allow_pickle=False)
                checksums[name] = _checksum(path)
            texts = {name: getattr(night, name) for name in _TEXTS}
            (folder / "night.json").write_text(json.dumps({**texts, "crc32": checksums}), encoding="utf-8")
    except OSError as error:
        if not entry.is_dir():  # else another process has just written the same entry
            refuse_unwritable_cache(error)
