"""Reads the headers of a Parquet file's pages, which pyarrow does not show.

Pages are unpacked by what their own headers say, whatever the file's footer claims. The headers are
in Thrift's compact protocol.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

_DATA_HEADERS = (5, 8)
_DICTIONARY_HEADER = 7


class Page(NamedTuple):
    """What a page unpacks to."""

    size_bytes: int
    rows: int
    entries: int
    """The number of values, if it is a dictionary."""


def read_pages(data: bytes, start: int, end: int) -> Iterator[Page]:
    """Yield the pages that lie between two offsets.

    Raises:
        ValueError: If a header is damaged.
    """
    reader = _Thrift(data, start)
    while reader.at < end:
        try:
            header = reader.struct()
            rows = sum(header[field][1] for field in _DATA_HEADERS if field in header)
            page = Page(header[2], rows, header.get(_DICTIONARY_HEADER, {1: 0})[1])
            if min(*page, header[3]) < 0:
                raise ValueError("a page has a negative size")
            reader.at += header[3]
        except (LookupError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError("a page has a damaged header") from error
        yield page


class _Thrift:
    """A reader of the types that occur in a page's header."""

    def __init__(self, data: bytes, at: int) -> None:
        self._data = data
        self.at = at

    def struct(self) -> dict[int, Any]:
        """Return the integers and structures in a structure, by the number of their field."""
        fields: dict[int, Any] = {}
        field = 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            field = field + step if step else self._integer()
            if kind in (4, 5, 6):
                # pyarrow skips a field of the wrong type, so it must not hide the right one.
                value = self._integer()
                if kind == 5:
                    fields[field] = value
            elif kind == 8:  # bytes
                length = self._unsigned()
                self.at += length
            elif kind == 12:
                fields[field] = self.struct()
            elif kind not in (1, 2):  # true and false
                raise ValueError("a page has a damaged header")
        return fields

    def _byte(self) -> int:
        self.at += 1
        return self._data[self.at - 1]

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("a page has a damaged header")

    def _integer(self) -> int:
        zigzag = self._unsigned()
        return (zigzag >> 1) ^ -(zigzag & 1)
