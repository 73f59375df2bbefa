"""Measures what a zipped workbook unpacks to, before its reader lays it out in memory."""

import copy
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError

_CELL_BYTES = 32
"""What the reader takes for each cell that a sheet spans, even an empty one."""
_CHUNK_BYTES = 1 << 20
_REFERENCE = re.compile(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_ROW = re.compile(rb"<(?:\w+:)?row\b")
_BARE_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?! r=|[^<>]*\sr\s*=)")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b")
_SHARED_CELL = re.compile(rb"""t(?<=\st)\s*=\s*["']s["'][^<>]*>(?:<[^<>]*>|[^<\d])*+(\d{1,9})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated\s*=\s*["']\+?(\d+)""")
_ODS_SPACES = re.compile(rb"""text:c\s*=\s*["']\+?(\d+)""")


def require_small_when_unpacked(path: Path, archive: zipfile.ZipFile, max_mb: int) -> None:
    """Refuse an archive whose parts, cells or repeated texts take more than `max_mb` MB."""
    limits.require_size(path, sum(part.file_size for part in archive.filelist), max_mb)
    for part in archive.filelist:
        require_declared_size(archive, part)
    text_sizes: list[int] = []
    parts = [part for part in archive.filelist if not part.filename.endswith(".bin")]
    for part in parts:
        if part.filename.lower().endswith("sharedstrings.xml"):
            text_sizes = [len(text) for text in _SHARED_TEXT.split(archive.read(part))[1:]]
    most = min(limits.CELLS, max_mb * 1_000_000 // _CELL_BYTES)
    text_bytes = 0
    for part in parts:
        xml = archive.read(part)
        is_ods = part.filename == "content.xml"
        measures = _measure_ods(xml) if is_ods else [_measure_xlsx(xml, text_sizes)]
        for rows, columns, size in measures:
            if rows * columns > most:
                cause = f"a sheet spans {rows:,} rows by {columns:,} columns"
                raise InputError(
                    f"{path}: {cause}. The limit is {most:,} cells: delete the stray ones."
                )
            text_bytes += size
            limits.require_size(path, text_bytes, max_mb)


def require_declared_size(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    """Raise `BadZipFile` if a part is longer than it says. The reader would unpack all of it."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{part.filename} is packed in an unusual way")
    longer = copy.copy(part)
    longer.file_size += 2 * _CHUNK_BYTES
    size = 0
    with archive.open(longer) as file:
        while chunk := file.read(_CHUNK_BYTES):
            size += len(chunk)
            if size > part.file_size:
                raise zipfile.BadZipFile(f"{part.filename} is longer than it says")


def _measure_xlsx(xml: bytes, text_sizes: list[int]) -> tuple[int, int, int]:
    """Return the rows and columns that a sheet spans, and the bytes of shared text in its cells."""
    if b"sheetData" not in xml:
        return 0, 0, 0
    letters = set()
    rows = 0
    for reference in _REFERENCE.finditer(xml):
        if reference[1]:
            letters.add(reference[1].upper())
            rows = max(rows, int(reference[2]))
    columns = max(map(_column_number, letters), default=0)
    if _BARE_CELL.search(xml):  # such a cell follows the one before it
        lines = _ROW.split(xml)
        rows = max([len(lines) - 1, *(int(found[2]) for found in _REFERENCE.finditer(xml))])
        columns += max(len(_BARE_CELL.findall(line)) for line in lines)
    used = (int(cell[1]) for cell in _SHARED_CELL.finditer(xml))
    return rows, columns, sum(text_sizes[k] for k in used if k < len(text_sizes))


def _measure_ods(xml: bytes) -> Iterator[tuple[int, int, int]]:
    """For each cell with a value, yield its last row, its sheet's width so far, and its bytes.

    A row or a cell may stand for any number of equal ones.
    """
    row = column = width = 0
    row_repeats = 1
    for tag in _ODS_TAG.finditer(xml):
        found = _ODS_REPEATS.search(tag[2])
        repeats = int(found[1]) if found else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row += repeats
            row_repeats = repeats
            column = 0
        else:
            column += repeats
            if b"value" in tag[2] or b"formula" in tag[2]:
                width = max(width, column)
                following = _ODS_TAG.search(xml, tag.end())
                cell = xml[tag.start() : following.start() if following else len(xml)]
                size = len(cell) + sum(map(int, _ODS_SPACES.findall(cell)))
                yield row, width, size * repeats * row_repeats


def _column_number(letters: bytes) -> int:
    """Return 1 for column A, 27 for AA, and so on."""
    number = 0
    for letter in letters[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number
