"""Measures what a .mat file unpacks to, before SciPy makes the arrays that its headers announce.

The layout is that of MathWorks' "MAT-File Format": a series of elements, each a type, a length
and data. An array is an element that holds others.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from scipy.io.matlab import matfile_version

from scenarios import limits
from scenarios.errors import InputError

_HEADER_BYTES = 128
# Types of element.
_ARRAY = 14
_COMPRESSED = 15
# Classes of array.
_STRUCT = 2
_OBJECT = 3
_SPARSE = 5
_OPAQUE = 17

_MOST_PARTS = 7
"""Those of a complex sparse array, which has the most that are no arrays themselves."""
_REMEDY = "Save the case alone, with savecase."


def require_mat_within_limits(path: Path, data: bytes) -> None:
    """Raise an `InputError` if the file is too large or too deep, or another error if damaged."""
    version, _ = matfile_version(io.BytesIO(data))
    if version == 0:
        _require_whole_version_4(data)
    elif version == 1:
        _Measure(path, "<" if data[126:128] == b"IM" else ">").file(data)


def _require_whole_version_4(data: bytes) -> None:
    """Check that each matrix is there in full. This version neither packs nor nests."""
    order = "<" if 0 <= struct.unpack_from("<i", data)[0] <= 5000 else ">"
    at = 0
    while at < len(data):
        kind, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5I", data, at)
        number_bytes = (8, 4, 4, 2, 2, 1)[kind // 10 % 10] * (2 if imaginary else 1)
        at += 20 + name_bytes + rows * columns * number_bytes
    if at > len(data):
        raise ValueError("it is cut off")


class _Measure:
    """One walk through a file of version 5 to 7. `order` is its byte order, as `struct` has it."""

    def __init__(self, path: Path, order: str) -> None:
        self._path = path
        self._order = order
        self._numbers = 0

    def file(self, data: bytes) -> None:
        """Measure each variable, and unpack no more than the limit allows."""
        bytes_left = limits.GRID_MB * 1_000_000
        for kind, content in self._elements(memoryview(data)[_HEADER_BYTES:], padded=False):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(content, bytes_left + 1)
                bytes_left -= len(unpacked)
                if bytes_left < 0:
                    raise self._refusal(f"unpacks to more than the limit of {limits.GRID_MB} MB")
                kind, content = next(self._elements(memoryview(unpacked)))
            if kind != _ARRAY:
                raise ValueError("a variable is no array")
            self._array(content, 1)

    def _elements(self, data: memoryview, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and the data of each element."""
        at = 0
        while at < len(data):
            kind, length = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes stand in the place of the length
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            # The length that Octave gives an array can overshoot. Only its parts take memory.
            if kind != _ARRAY and at + 8 + length > len(data):
                raise ValueError("it is cut off")
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + (-length % 8 if padded else 0)

    def _array(self, data: memoryview, depth: int) -> None:
        if depth > limits.NESTING:
            raise self._refusal(f"is nested beyond the limit of {limits.NESTING} levels")
        self._count(limits.NUMBERS_PER_ARRAY)
        head: list[memoryview] = []
        for kind, content in self._elements(data):
            if kind == _ARRAY:
                self._array(content, depth + 1)
            elif len(head) < _MOST_PARTS:
                head.append(content)
            else:
                raise ValueError("an array has too many parts")
        if head:
            self._count(self._announced(head))

    def _announced(self, head: list[memoryview]) -> int:
        """Return how many values an array claims, from its flags, shape, name and fields' names."""
        array_class = self._integers(head[0])[0] & 0xFF
        if array_class == _OPAQUE:
            return 0
        if array_class == _SPARSE:
            return sum(map(len, head)) // 4
        values = math.prod(max(1, length) for length in self._integers(head[1][:128]))
        if array_class in (_STRUCT, _OBJECT):
            *_, name_bytes, names = head
            fields = len(names) // max(1, self._integers(name_bytes)[0])
            return values * max(1, fields) + fields * limits.NUMBERS_PER_ARRAY
        return values

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def _count(self, numbers: int) -> None:
        self._numbers += numbers
        if self._numbers > limits.GRID_NUMBERS:
            raise self._refusal(
                f"unpacks to more than the limit of {limits.GRID_NUMBERS:,} numbers"
            )

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path}: {cause}. {_REMEDY}")
