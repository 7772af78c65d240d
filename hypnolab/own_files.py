"""Writing a command's outputs into a folder that may hold the user's files too.

A hidden record keeps the checksum of each file that the command wrote. Only a file that still has its
checksum is ever replaced or removed.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path

from preprocessing._support.storage import atomic, cache_lock, hash_file, write_json
from preprocessing.datasets.dataset import list_some
from preprocessing.errors import InputError

Record = dict[str, list[str]]  # for each file, the checksums with which it counts as ours


def write_own_files(
    folder: Path,
    files: Mapping[str, str | bytes],
    *,
    command: str,
    find_unrecorded: Callable[[Path], list[Path]] | None = None,
) -> None:
    """Write all of `files`, by their paths within `folder`, or none. The command's other old files go.

    `find_unrecorded` gives the files that a release wrote which kept no record.
    """
    if folder.is_file():
        raise InputError(f"{folder} is a file. Choose a folder with --out.")
    contents = {name: _as_bytes(content) for name, content in files.items()}
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    record_path = folder / f".hypnolab-{command}.json"

    with cache_lock(folder / f"hypnolab-{command}"):
        record = _read_record(record_path)
        if find_unrecorded and not record:
            record = {path.name: [hash_file(path)] for path in find_unrecorded(folder)}
        earlier = [name for name in record if _has_checksum(folder / name, record[name])]
        for name, checksum in checksums.items():
            record[name] = [*record.get(name, ()), checksum]
        present = [name for name in contents if (folder / name).exists()]
        foreign = [name for name in present if not _has_checksum(folder / name, record[name])]
        if foreign:
            raise InputError(
                f"{folder} holds {list_some(foreign)}, which `hypnolab {command}` did not write, or which "
                "was edited since. Nothing was overwritten. Choose another --out, or move that away."
            )

        # With the old and the new checksums on record, an interruption leaves no file that seems foreign.
        write_json(record_path, record)
        for name, content in contents.items():
            with atomic(folder / name) as temporary:
                temporary.write_bytes(content)
        for name in earlier:
            if name not in contents:  # it would pass for a part of the new result
                (folder / name).unlink()
        write_json(record_path, {name: [checksum] for name, checksum in checksums.items()})


def _as_bytes(content: str | bytes) -> bytes:
    if isinstance(content, bytes):
        return content
    return content.encode(errors="replace")  # a file's name in the text may not be Unicode


def _read_record(path: Path) -> Record:
    """A damaged record vouches for no file, and none vouches for a file outside its folder."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        inside = [name for name in record if not Path(name).anchor and ".." not in Path(name).parts]
        return {name: list(record[name]) for name in inside}
    except (OSError, ValueError, TypeError):
        return {}


def _has_checksum(path: Path, checksums: list[str]) -> bool:
    return path.is_file() and hash_file(path) in checksums
