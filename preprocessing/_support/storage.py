"""Files on disk: the cache, checksums, named arrays, and writing that never leaves half a file."""

import hashlib
import json
import os
import platform
import re
import shutil
import sys
import time
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import platformdirs

from preprocessing.errors import InputError

_WORTH_REMEMBERING_BYTES = 1_000_000
_SETTLED_NS = 2_000_000_000  # a younger file could change again without its times changing
_PARTIAL = re.compile(
    r"\.partial-(?:(?P<host>[0-9a-f]{4})-(?P<process>[0-9a-f]{1,8})-)?[0-9a-f]{6,12}(?:\..*)?"
)
_HOST = f"{zlib.crc32(platform.node().encode(errors='replace')) & 0xFFFF:04x}"
_ABANDONED_S = 86_400
# An archive of arrays may unpack to this much, or to this many times its size. Ours are not packed at all.
_UNPACKED_BYTES = 50_000_000
_UNPACKED_TIMES = 20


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
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), mode=0o666)  # for all who share it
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
    remove_leftovers(target.parent.absolute())
    temporary = target.with_name(f".partial-{_HOST}-{os.getpid():x}-{uuid.uuid4().hex[:6]}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        _remove(temporary)


@cache
def remove_leftovers(folder: Path) -> None:
    """Delete what `atomic` was writing when its process was killed. A folder is looked through once."""
    for path in folder.glob(".partial-*"):
        with suppress(OSError):
            if _is_abandoned(path):
                _remove(path)


def _is_abandoned(path: Path) -> bool:
    """Only its age can tell if it was written on another machine, which shares the disk."""
    import psutil

    name = _PARTIAL.fullmatch(path.name)
    if name is None:
        return False
    if name["host"] == _HOST and not psutil.pid_exists(int(name["process"], 16) & 0x7FFFFFFF):
        return True
    return time.time() - path.lstat().st_mtime > _ABANDONED_S


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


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
    missing = [key for key in required if key not in value]
    if missing:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}.")
    return value


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """As `np.savez`, whose `allow_pickle` NumPy 2.0 and 2.1 take for the name of an array."""
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asanyarray(value), allow_pickle=False)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. One that would unpack to many times its size is refused unread."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            packed = path.stat().st_size
            if unpacked > max(_UNPACKED_BYTES, _UNPACKED_TIMES * packed):
                raise ValueError(
                    f"its {packed:,} bytes would unpack to {unpacked:,}, and the limit is "
                    f"{_UNPACKED_BYTES // 10**6} MB or {_UNPACKED_TIMES} times its size"
                )
            return {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
    except (
        OSError,
        ValueError,
        EOFError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is damaged ({error}). Copy it again from its source. "
            "If a run wrote it, delete it, and run again to make it anew."
        ) from error


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # The other methods of packing unpack all that they are given, whatever size the archive states.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is not packed as NumPy packs it")
    with archive.open(name) as file:
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except (SyntaxError, TypeError, OverflowError, tokenize.TokenError) as error:
            raise ValueError(f"the header of {name} cannot be read") from error


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays named `prefix/…`, by the rest of their names."""
    return {key[len(prefix) + 1 :]: value for key, value in arrays.items() if key.startswith(f"{prefix}/")}


def file_checksum(path: Path) -> str:
    """SHA-256. That of a large file is remembered in the cache until the file changes."""
    try:
        status = path.stat()
        changed_ns = max(status.st_mtime_ns, status.st_ctime_ns)
        if status.st_size < _WORTH_REMEMBERING_BYTES or time.time_ns() - changed_ns < _SETTLED_NS:
            return hash_file(path)
        state = [str(path.resolve()), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        memo = cache_folder() / "checksums" / fingerprint(state)
        with suppress(OSError, ValueError):
            checksum = memo.read_text(encoding="ascii")
            if re.fullmatch("[0-9a-f]{64}", checksum):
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
