"""Files on disk: the cache, checksums, named arrays, and writing that never leaves half a file."""

import hashlib
import json
import os
import shutil
import sys
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import platformdirs

from preprocessing.errors import InputError

_WORTH_REMEMBERING_BYTES = 1_000_000
_SETTLED_NS = 2_000_000_000  # a younger file could change again without its times changing


def cache_folder() -> Path:
    """The user's cache of downloads and features; HYPNOLAB_CACHE moves it."""
    return Path(os.environ.get("HYPNOLAB_CACHE") or platformdirs.user_cache_path("hypnolab")).expanduser()


def refuse_unwritable_cache(error: OSError) -> NoReturn:
    raise InputError(
        f"The cache in {cache_folder()} cannot be written: {error.strerror or error}. "
        "Make room there or mend its permissions, or set HYPNOLAB_CACHE to another folder."
    ) from error


@contextmanager
def cache_lock(target: Path, *, waiting: str | None = None) -> Iterator[None]:
    """Let one process at a time write `target`. `waiting` is printed if another one is at it."""
    import filelock

    target.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(
        target.with_name(f".{target.name}.lock"), mode=0o666
    )  # for all users of the cache
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        if waiting:
            print(waiting, file=sys.stderr)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Yield a temporary name, with `target`'s suffix, to write a file or folder to; rename it on success."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary)
        else:
            temporary.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with atomic(target) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_json(target: Path, value: Any) -> None:
    write_text(target, json.dumps(value, indent=2, allow_nan=False) + "\n")


def fingerprint(value: Any) -> str:
    """A stable cache key for anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def read_versioned_json(path: Path, *, newest: int, required: tuple[str, ...]) -> dict[str, Any]:
    """Read one of our own descriptions, such as run.json, refusing a format from a later release."""
    try:
        value = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from error
    version = value.get("format_version") if isinstance(value, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by hypnolab: it has no format_version.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and we read up to {newest}. Upgrade hypnolab."
        )
    if missing := [key for key in required if key not in value]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}.")
    return value


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """As `np.savez`, whose `allow_pickle` NumPy 2.0 and 2.1 take for the name of an array."""
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asanyarray(value), allow_pickle=False)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, and run again to make it anew.") from error


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays named `prefix/…`, by the rest of their names."""
    return {key[len(prefix) + 1 :]: value for key, value in arrays.items() if key.startswith(f"{prefix}/")}


def file_checksum(path: Path) -> str:
    try:
        status = path.stat()
        changed_ns = max(status.st_mtime_ns, status.st_ctime_ns)
        if status.st_size < _WORTH_REMEMBERING_BYTES or time.time_ns() - changed_ns < _SETTLED_NS:
            return hash_file(path)
        state = [str(path.resolve()), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        memo = cache_folder() / "checksums" / fingerprint(state)
        with suppress(OSError, ValueError):
            if len(checksum := memo.read_text()) == 64:
                return checksum
        checksum = hash_file(path)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    with suppress(OSError):
        write_text(memo, checksum)
    return checksum


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
