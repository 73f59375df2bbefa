"""Reads delimited text into a sheet, and finds its delimiter."""

import csv
import re
from pathlib import Path

import pyarrow as pa

from scenarios.errors import InputError
from scenarios.series.sheet import Sheet, build_columns
from scenarios.series.stamps import TIME_CELL, plain_text

_DELIMITERS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')
_WRAPPED = re.compile(r'"((?:[^"]|"")*)"')
_LONGEST_TIME = 120


def read_delimited(path: Path, text: str, encoding: str) -> Sheet:
    """Return the cells of text that is parted by tabs, semicolons, bars, commas or spaces."""
    lines = text.split("\n")
    # A spreadsheet that did not know the delimiter saves each line as one quoted cell.
    if all(_WRAPPED.fullmatch(line) for line in lines if line):
        lines = [line[1:-1].replace('""', '"') for line in lines]
    delimiter = _detect_delimiter(plain_text(pa.array(lines[:200] + lines[-200:])).to_pylist())
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        cells = build_columns(path, ((reader.line_num, row) for row in reader), typed=False)
    except csv.Error as error:
        cause = f"{error}. Look for a quotation mark that is not closed."
        raise InputError(f"{path}, line {reader.line_num}: {cause}") from error
    return Sheet(path, f"{encoding} text, parted by {delimiter!r}", "line", *cells, delimiter)


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that leaves the times whole, or else one that most lines contain.

    `csv.Sniffer` would take decimal commas for delimiters. A space is the last resort.
    """
    scores = {delimiter: _count_timed_rows(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > _count_timed_rows(lines, " ") / 2:
        return best
    unquoted = [_QUOTED.sub("", line) for line in lines]
    for delimiter in _DELIMITERS:
        if sum(delimiter in line for line in unquoted) > len(lines) / 2:
            return delimiter
    return " "


def _count_timed_rows(lines: list[str], delimiter: str) -> float:
    """Count the lines that this delimiter parts outside quotes, and of which a cell is a time.

    A time that holds another delimiter counts a little less: an interval may end in anything.
    """
    parted = [line for line in lines if delimiter in _QUOTED.sub("", line)]
    try:
        rows = list(csv.reader(parted, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    count = 0.0
    for row in rows:
        cells = (cell.strip(" \t'") for cell in row if len(cell) < _LONGEST_TIME)
        time = next(filter(TIME_CELL.fullmatch, cells), None)
        if time and len(row) > 1:
            count += 0.75 if set(time) & set(_DELIMITERS) else 1
    return count
