"""The check of an EEGLAB dataset, which is a MATLAB file.

SciPy reads it for MNE. It has no limits, and crashes the process on a value of the wrong type, so every
value is passed here first. None is kept, since a dataset may hold gigabytes.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from preprocessing.errors import InputError
from preprocessing.recordings.mne_formats.sizes import MAX_NESTING, MAX_PARTS, check_unpacked, damaged
from preprocessing.recordings.recording import beyond_limit

_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_ARRAY, _PACKED = 14, 15
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMBERS = range(6, 16)
# How many plain elements each class of array begins with: its flags, shape and name, then its own.
_PLAIN_ELEMENTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _TEXT: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}
_PLAIN_ELEMENTS |= dict.fromkeys(_NUMBERS, 4)
_COMPLEX = 0x800
_KEPT_BYTES = 128


def check_eeglab(path: Path) -> list[Path]:
    with path.open("rb") as file:
        head = file.read(128)
        if head.startswith(b"MATLAB 7.3"):
            _check_hdf5(path)
        elif head[126:] in (b"IM", b"MI"):
            _MatlabWalk(path, "<" if head[126:] == b"IM" else ">").walk(file)
        else:
            raise damaged(path, "it is no MATLAB file, as an EEGLAB dataset is")
    return []


def _check_hdf5(path: Path) -> None:
    try:
        import h5py
        import pymatreader  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{path} was saved in MATLAB's format 7.3. To read it, run: pip install pymatreader"
        ) from error
    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_unpacked(path, sum(sizes), path.stat().st_size)


class _Unpacking:
    """Reads a zlib stream a piece at a time."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        self._file, self._left, self._zlib, self._ready = file, length, zlib.decompressobj(), bytearray()

    def read(self, size: int) -> bytes:
        while len(self._ready) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail
            if not packed:
                packed = self._file.read(min(self._left, 1 << 16))
                self._left -= len(packed)
            if not (piece := self._zlib.decompress(packed, 1 << 20)) and not packed:
                break
            self._ready += piece
        piece = bytes(self._ready[:size])
        del self._ready[:size]
        return piece


class _MatlabWalk:
    def __init__(self, path: Path, byte_order: str) -> None:
        self._path, self._order, self._size = path, byte_order, path.stat().st_size
        self._arrays = self._unpacked = 0

    def walk(self, file: BinaryIO) -> None:
        while tag := file.read(8):
            kind, length = self._integers(tag)
            end, stream = file.tell() + length, _Unpacking(file, length) if kind == _PACKED else file
            if kind == _PACKED:
                kind, length = self._integers(stream.read(8))
            self._require(kind == _ARRAY and length > 0)
            self._unpacked += length
            check_unpacked(self._path, self._unpacked, self._size)
            self._walk_array(stream, length, depth=0)
            file.seek(end)

    def _walk_array(self, stream: BinaryIO | _Unpacking, left: int, depth: int) -> None:
        self._arrays += 1
        if depth > MAX_NESTING or self._arrays > MAX_PARTS:
            raise beyond_limit(self._path, f"{MAX_NESTING} levels of nesting, or {MAX_PARTS:,} values")
        plain: list[tuple[int, bytes]] = []  # each element's length, and how it begins
        children = 0
        while left > 0:
            kind, length = self._integers(tag := stream.read(8))
            if kind >> 16:  # an element of up to four bytes lies inside its tag
                self._require(kind & 0xFFFF in _PLAIN_TYPES and not children and len(plain) < 8)
                plain.append((kind >> 16, tag[4 : 4 + (kind >> 16)]))
                left -= 8
                continue
            padded = length + -length % 8
            left -= 8 + padded
            self._require(left > -8)
            if kind == _ARRAY:
                self._walk_array(stream, length, depth + 1)
                children += 1
                continue
            self._require(kind in _PLAIN_TYPES and not children and len(plain) < 8)
            plain.append((length, stream.read(min(padded, _KEPT_BYTES))[:length]))
            for at in range(_KEPT_BYTES, padded, 1 << 20):
                stream.read(min(1 << 20, padded - at))
        if plain or children:
            self._check_content(plain, children)

    def _check_content(self, plain: list[tuple[int, bytes]], children: int) -> None:
        """An array holds just what its class and shape announce."""
        self._require(len(plain) > 1 and plain[0][0] == 8)
        flags, _ = self._integers(plain[0][1])
        family = flags & 0xFF
        count = 1 if family in (_FUNCTION, _OPAQUE) else math.prod(self._integers(plain[1][1]))
        has_values = family == _SPARSE or family in _NUMBERS
        if count > MAX_PARTS and not has_values:
            raise beyond_limit(self._path, f"{MAX_PARTS:,} values")
        self._require(len(plain) == _PLAIN_ELEMENTS.get(family, 0) + (has_values and flags & _COMPLEX > 0))
        if family in (_STRUCT, _OBJECT):
            count *= plain[-1][0] // max([1, *self._integers(plain[-2][1])])  # the number of its fields
        self._require(children == (0 if has_values or family == _TEXT else count))

    def _integers(self, content: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(content) // 4}I", content)

    def _require(self, holds: bool) -> None:
        if not holds:
            raise damaged(self._path, "one of its MATLAB variables does not hold what it announces")
