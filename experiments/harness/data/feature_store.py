"""All nights' features in one mapped file, which the jobs on a machine share."""

import mmap
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from preprocessing._support.storage import atomic, cache_lock, refuse_unwritable_cache

_UNUSED_S = 30 * 86_400  # such a file is deleted; it is quickly made again from the nights' own
_REGION_BYTES = 2**27


def map_joined(path: Path, parts: Iterable[np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> np.memmap:
    """Map `path`. If it is missing or cut, one job writes it from `parts` while the others wait."""
    size = int(np.prod(shape)) * dtype.itemsize

    def is_whole() -> bool:
        return path.is_file() and path.stat().st_size == size

    try:
        if not is_whole():
            with cache_lock(path):
                if not is_whole():
                    _delete_unused(path.parent)
                    with atomic(path) as temporary, temporary.open("wb") as file:
                        file.writelines(part.data for part in parts)
    except OSError as error:
        refuse_unwritable_cache(error)
    with suppress(OSError):  # it may be another user's
        os.utime(path)
    return np.memmap(path, dtype, "r", shape=shape)


def _delete_unused(folder: Path) -> None:
    for path in folder.glob("*.bin"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _UNUSED_S:
                path.unlink()


class PartlyResident:
    """A mapped array whose first `resident_bytes` stay mapped once they are read.

    The rest is handed back to the system's file cache after each read, so it does not count as the job's
    memory. That costs page faults, but no reading from disk while the machine has memory to spare.
    """

    def __init__(self, mapped: np.memmap, resident_bytes: int) -> None:
        self.shape = mapped.shape
        self.dtype = mapped.dtype
        self._array = np.asarray(mapped)
        self._map = mapped.base
        self._resident_rows = resident_bytes // mapped[0].nbytes
        self._resident_bytes = resident_bytes - resident_bytes % mmap.ALLOCATIONGRANULARITY
        self._region_rows = max(1, _REGION_BYTES // mapped[0].nbytes)

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, key: np.ndarray | tuple[np.ndarray, ...]) -> np.ndarray:
        """By rows, or by rows and places within them."""
        if not isinstance(key, tuple):
            key = (key,)
        axes = np.broadcast_arrays(*key)
        shape = axes[0].shape
        rows, *within = (axis.reshape(-1) for axis in axes)
        regions = (rows - self._resident_rows) // self._region_rows  # below 0 for the resident rows
        taken = self._array[np.where(regions < 0, rows, 0), *within]
        for region in np.unique(regions[regions >= 0]):
            here = np.flatnonzero(regions == region)
            taken[here] = self._array[rows[here], *(axis[here] for axis in within)]
            self.release(self._resident_bytes)
        return taken.reshape(*shape, *taken.shape[1:])

    def release(self, start: int = 0) -> None:
        if isinstance(self._map, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):  # not on Windows
            self._map.madvise(mmap.MADV_DONTNEED, start)


def release_features(store: object) -> None:
    """Hand large features back to the file cache, when a method is done with them. They can still be read."""
    if isinstance(store, PartlyResident):
        store.release()
