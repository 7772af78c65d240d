"""The guard that every MATLAB file passes before SciPy reads it, for us or for MNE.

`scipy.io.loadmat` has no limits, and crashes the process on a value of the wrong type. So the file is walked
first. No value is kept, since an EEGLAB dataset may hold gigabytes.
"""

import math
import struct
import zlib
from typing import BinaryIO, NamedTuple

HEADER_BYTES = 128
MAX_NESTING = 32

_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_ARRAY = 14
_PACKED = 15
# The classes of arrays.
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_NUMBERS = range(6, 16)
_FUNCTION = 16
_OPAQUE = 17
# How many plain elements each class begins with: its flags, shape and name, then its own.
_PLAIN_ELEMENTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _TEXT: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}
_PLAIN_ELEMENTS |= dict.fromkeys(_NUMBERS, 4)
_MOST_PLAIN_ELEMENTS = 8
_COMPLEX = 0x800
_KEPT_BYTES = 128
_PIECE_BYTES = 1 << 20


class DamagedMatlabFile(Exception):
    """One of its variables does not hold what it announces."""


class MatlabLimitPassed(Exception):
    """Its message is the limit, such as "32 levels of nesting"."""


def is_matlab(header: bytes) -> bool:
    """Whether a file's first 128 bytes are those of versions 5 to 7."""
    return header[126:HEADER_BYTES] in (b"IM", b"MI")


def check_matlab(file: BinaryIO, *, max_bytes: int, max_values: int) -> None:
    """Raise one of the two errors above unless the file is safe to load. `max_bytes` is when unpacked."""
    file.seek(0)
    header = file.read(HEADER_BYTES)
    if not is_matlab(header):
        raise DamagedMatlabFile
    byte_order = "<" if header.endswith(b"IM") else ">"
    try:
        _Walk(byte_order, max_bytes, max_values).walk_file(file)
    except (struct.error, zlib.error, ValueError) as error:
        raise DamagedMatlabFile from error


class _Element(NamedTuple):
    length: int
    beginning: bytes


class _Unpacking:
    """Reads a zlib stream a piece at a time."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        self._file = file
        self._bytes_left = length
        self._zlib = zlib.decompressobj()
        self._ready = bytearray()

    def read(self, size: int) -> bytes:
        while len(self._ready) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail
            if not packed:
                packed = self._file.read(min(self._bytes_left, 1 << 16))
                self._bytes_left -= len(packed)
            piece = self._zlib.decompress(packed, _PIECE_BYTES)
            if not piece and not packed:
                break
            self._ready += piece
        piece = bytes(self._ready[:size])
        del self._ready[:size]
        return piece


class _Walk:
    def __init__(self, byte_order: str, max_bytes: int, max_values: int) -> None:
        self._byte_order = byte_order
        self._max_bytes = max_bytes
        self._max_values = max_values
        self._values = 0
        self._unpacked_bytes = 0

    def walk_file(self, file: BinaryIO) -> None:
        while tag := file.read(8):
            kind, length = self._integers(tag)
            end = file.tell() + length
            stream: BinaryIO | _Unpacking = file
            if kind == _PACKED:
                stream = _Unpacking(file, length)
                kind, length = self._integers(stream.read(8))
            _require(kind == _ARRAY and length > 0)
            self._unpacked_bytes += length
            if self._unpacked_bytes > self._max_bytes:
                raise MatlabLimitPassed(f"{self._max_bytes // 10**6:,} MB when unpacked")
            self._walk_array(stream, length, depth=0)
            file.seek(end)

    def _walk_array(self, stream: BinaryIO | _Unpacking, bytes_left: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise MatlabLimitPassed(f"{MAX_NESTING} levels of nesting")
        self._count_values(1)
        plain: list[_Element] = []
        children = 0
        while bytes_left > 0:
            tag = stream.read(8)
            kind, length = self._integers(tag)
            is_small = kind >> 16 > 0  # an element of up to four bytes lies inside its tag
            padded = 0 if is_small else length + -length % 8
            bytes_left -= 8 + padded
            _require(bytes_left > -8)
            if kind == _ARRAY:
                self._walk_array(stream, length, depth + 1)
                children += 1
                continue
            _require(kind & 0xFFFF in _PLAIN_TYPES and not children and len(plain) < _MOST_PLAIN_ELEMENTS)
            if is_small:
                length = kind >> 16
                plain.append(_Element(length, tag[4 : 4 + length]))
                continue
            plain.append(_Element(length, stream.read(min(padded, _KEPT_BYTES))[:length]))
            for passed in range(_KEPT_BYTES, padded, _PIECE_BYTES):
                stream.read(min(_PIECE_BYTES, padded - passed))
        if plain or children:
            self._check_content(plain, children)

    def _check_content(self, plain: list[_Element], children: int) -> None:
        """An array holds just what its class and shape announce."""
        _require(len(plain) > 1 and plain[0].length == 8)
        flags, _ = self._integers(plain[0].beginning)
        family = flags & 0xFF
        count = 1
        if family not in (_FUNCTION, _OPAQUE):
            shape = self._integers(plain[1].beginning)
            count = math.prod(shape)
            # An empty array may claim any size in its other dimensions, which SciPy would lay out.
            _require(count > 0 or math.prod(filter(None, shape)) <= self._max_values)
        holds_numbers = family == _SPARSE or family in _NUMBERS
        if count > self._max_values and not holds_numbers and family != _TEXT:
            self._count_values(count)
        is_complex = holds_numbers and flags & _COMPLEX > 0
        _require(len(plain) == _PLAIN_ELEMENTS.get(family, 0) + is_complex)
        if family in (_STRUCT, _OBJECT):
            name_bytes = max([1, *self._integers(plain[-2].beginning)])
            fields = plain[-1].length // name_bytes
            self._count_values(0 if fields else count)
            count *= fields
        if family == _TEXT and count > plain[-1].length:  # SciPy fills missing letters with blanks
            self._count_values(count)
        _require(children == (0 if holds_numbers or family == _TEXT else count))

    def _count_values(self, values: int) -> None:
        self._values += values
        if self._values > self._max_values:
            raise MatlabLimitPassed(f"{self._max_values:,} values")

    def _integers(self, content: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self._byte_order}{len(content) // 4}I", content)


def _require(holds: bool) -> None:
    if not holds:
        raise DamagedMatlabFile
