"""Tells a file's format, and reads it into sheets."""

import re
from collections.abc import Iterator
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError, did_you_mean
from scenarios.files.text import read_any_text
from scenarios.files.workbooks import Workbook, is_workbook
from scenarios.schema.series import Reading
from scenarios.series.delimited import read_delimited
from scenarios.series.json_tables import read_json
from scenarios.series.parquet_files import read_parquet
from scenarios.series.sheet import Sheet, build_columns

_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zX", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!")
"""How gzip, bzip2, xz, 7z, Zstandard and RAR files start."""


def read_sheets(path: Path, reading: Reading, column: str | None) -> Iterator[Sheet]:
    """Yield a file's cells: a workbook's sheets, a JSON document's tables, or the one table.

    If `reading` names a sheet, only that one is read. JSON tables that have `column` come first.
    """
    start = _first_bytes(path)
    if is_workbook(path):
        book = Workbook(path, limits.SERIES_MB)
        if reading.sheet and reading.sheet not in book.names:
            remedy = did_you_mean(reading.sheet, book.names)
            raise InputError(f"{path}: there is no sheet '{reading.sheet}'. {remedy}")
        for name in [reading.sheet] if reading.sheet else book.names:
            cells = build_columns(path, enumerate(book.rows(name), 1), typed=True)
            yield Sheet(path, f"workbook, sheet '{name}'", f"sheet '{name}', row", *cells)
    elif start == b"PAR1" or path.suffix.lower() in (".parquet", ".pq"):
        yield read_parquet(path)
    elif start.startswith(_PACKED):
        raise InputError(
            f"{path}: is a packed archive. Unpack it, and name the file that it holds."
        )
    else:
        text, encoding = read_any_text(path, limits.SERIES_MB, reading.encoding)
        if re.match(r'\s*(\{|\[\s*[\[{\]"])', text):
            yield from read_json(path, text, reading.sheet, column)
        else:
            yield read_delimited(path, text, encoding)


def _first_bytes(path: Path) -> bytes:
    """Return a file's first four bytes, or none. Its reader says why it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError:
        return b""
