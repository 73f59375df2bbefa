"""Finds the tables in a JSON document, however deep they lie."""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios import limits
from scenarios.errors import InputError, did_you_mean
from scenarios.series.headings import names_part, normalise, says_zone
from scenarios.series.numbers import NUMBER
from scenarios.series.sheet import Sheet, build_columns, require_few_cells
from scenarios.series.stamps import TIME_CELL

Record = dict[str, Any]

_TOP = "."
"""The address of a table that is the document itself."""
_MAX_TABLES = 50
_LONGEST_LABEL = 100


@dataclass(frozen=True)
class _Piece:
    """Rows that stand together in the document. The pieces at one address make a table."""

    address: str
    names: list[str] | None
    """`None` if the rows are bare lists, whose first may be a header."""
    rows: list[list[Any]] | list[Record]
    around: Record
    """The fields of the records that enclose the rows, which hold for each of them."""


def read_json(path: Path, text: str, wanted: str | None, column: str | None) -> Iterator[Sheet]:
    """Yield the tables in a JSON document or in JSON Lines, or the one at the `wanted` address.

    Those whose own records have `column` come first, and the longer before the shorter.
    """
    tables: dict[str, list[_Piece]] = {}
    try:
        for piece in _find_pieces(_parse(text), _TOP, {}):
            tables.setdefault(piece.address, []).append(piece)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply. Give a list of records.") from None
    except ValueError as error:
        cause = f"not valid JSON ({getattr(error, 'msg', error)}). Download or save it again."
        raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: {cause}") from error
    if not tables:
        raise InputError(f"{path}: holds no table. Give a list of records, each with a time.")
    if wanted and len(tables) > 1:
        if wanted not in tables:
            remedy = did_you_mean(wanted, tables)
            raise InputError(f"{path}: there is no table under '{wanted}'. {remedy}")
        tables = {wanted: tables[wanted]}

    def has_column(address: str) -> bool:
        names = {name for piece in tables[address] for name in piece.names or ()}
        names |= {name.rpartition(".")[2] for name in names}
        return column is not None and normalise(column) in map(normalise, names)

    # What a record says once must not be read from each of the rows that it encloses.
    owners = set(filter(has_column, tables)) or set(tables)
    lengths = {address: sum(len(piece.rows) for piece in tables[address]) for address in tables}
    for address in sorted(tables, key=lambda a: (a not in owners, -lengths[a]))[:_MAX_TABLES]:
        rows = _join(path, tables[address], inherit=address in owners)
        cells = build_columns(path, enumerate(rows), typed=True)
        yield Sheet(path, "JSON", "record", *cells, address=address)


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not error.msg.startswith("Extra data"):
            raise
    return json.loads("[" + ",".join(filter(str.strip, text.split("\n"))) + "]")


def _join(path: Path, pieces: list[_Piece], inherit: bool) -> Iterator[list[Any]]:
    """Yield the header and the rows of a table. Its own columns come before those around it."""
    if pieces[0].names is None:
        yield from (row for piece in pieces for row in piece.rows if isinstance(row, list))
        return
    pieces = [piece for piece in pieces if piece.names is not None]
    own = dict.fromkeys(name for piece in pieces for name in piece.names or ())
    around = dict.fromkeys(name for piece in pieces for name in piece.around if inherit)
    count = sum(len(piece.rows) for piece in pieces)
    require_few_cells(path, count, len(own) + len(around))
    repeated = sum(len(piece.rows) * len(str(list(piece.around.values()))) for piece in pieces)
    limits.require_size(path, repeated * inherit, limits.SERIES_MB)
    yield [*own, *(f"parent.{name}" if name in own else name for name in around)]
    for piece in pieces:
        shared = [piece.around.get(name) for name in around]
        for row in piece.rows:
            record = (
                row if isinstance(row, dict) else dict(zip(piece.names or (), row, strict=False))
            )
            yield [*map(record.get, own), *shared]


def _find_pieces(data: Any, address: str, around: Record) -> Iterator[_Piece]:
    """Yield the rows that are in one of the forms that APIs and pandas write, at any depth."""
    if isinstance(data, dict) and data:
        yield from _pieces_of_mapping(data, address, around)
    elif not isinstance(data, list) or not data:
        return
    elif all(isinstance(record, dict) for record in data):
        flat = [_flatten(record) for record in data]
        yield _Piece(address, list(dict.fromkeys(itertools.chain(*flat))), flat, around)
        for record in data:
            if _holds_list(record):
                yield from _pieces_within(record, address, around, f"{address.rstrip('.')}[]")
    elif all(isinstance(row, list) for row in data):
        if any(row and isinstance(row[0], dict) for row in data):
            yield from _find_pieces(list(itertools.chain(*data)), address, around)
        elif data[0] and _is_time(data[0][0]):
            names = ["time", *(str(k) for k in range(2, max(map(len, data)) + 1))]
            yield _Piece(address, names, data, around)
        else:
            yield _Piece(address, None, data, around)


def _pieces_of_mapping(data: Record, address: str, around: Record) -> Iterator[_Piece]:
    rows = data.get("data")
    if isinstance(data.get("columns"), list) and _is_list_of(rows, list):
        # The "split" form of pandas.
        times = data["index"] if isinstance(data.get("index"), list) else itertools.repeat("")
        body = [[time, *row] for time, row in zip(times, data["data"], strict=False)]
        yield _Piece(address, None, [["index", *data["columns"]], *body], around)
    elif all(map(_is_time, data)):
        # A record, a value or a list of records for each time.
        records = []
        for time, entry in data.items():
            if _is_list_of(entry, dict):
                yield from _find_pieces(entry, address, around | {"date": time})
            else:
                records.append(
                    {"time": time, **(entry if isinstance(entry, dict) else {"value": entry})}
                )
        yield from _find_pieces(records, address, around)
    elif all(isinstance(column, dict) and not _holds_more(column) for column in data.values()):
        # A mapping from index to value for each column.
        index = "_index" if "index" in data else "index"
        by_label: dict[str, Record] = {}
        for name, column in data.items():
            for label, value in column.items():
                by_label.setdefault(label, {index: label})[name] = value
        yield _Piece(address, [index, *data], list(by_label.values()), around)
    else:
        yield from _pieces_within(data, address, around, address)


def _pieces_within(record: Record, address: str, around: Record, own: str) -> Iterator[_Piece]:
    """Yield what a record holds: a list of values for each column, at `own`, and deeper tables."""
    labels = {
        name: value
        for name, value in record.items()
        if not isinstance(value, dict | list) and len(str(value)) <= _LONGEST_LABEL
        # An envelope's numbers, such as a count of the rows, would pass for columns of values.
        if own != address or _is_of_time(name) or not re.fullmatch(NUMBER, str(value or 0))
    }
    around = dict(itertools.islice((around | labels).items(), 50))
    columns = {
        name: values
        for name, values in record.items()
        if isinstance(values, list) and values and not isinstance(values[0], dict | list)
    }
    timed = next((values for values in columns.values() if _is_time(values[0])), None)
    length = len(timed or max(columns.values(), key=len, default=[]))
    # Values may stand in records of their own beside the times, each under its name.
    for entry in itertools.chain(*(v for v in record.values() if timed and _is_list_of(v, dict))):
        lists = [v for v in entry.values() if isinstance(v, list) and len(v) == length]
        if isinstance(entry.get("name"), str) and len(lists) == 1:
            columns[entry["name"]] = lists[0]
    columns = {name: values for name, values in columns.items() if len(values) == length}
    if len(columns) > 1:
        yield _Piece(
            own, list(columns), list(map(list, zip(*columns.values(), strict=True))), around
        )
    for name, value in record.items():
        yield from _find_pieces(value, name if address == _TOP else f"{address}.{name}", around)


def _is_time(cell: Any) -> bool:
    return len(text := str(cell)) <= _LONGEST_LABEL and bool(TIME_CELL.fullmatch(text))


def _is_of_time(name: str) -> bool:
    return says_zone(name) or any(names_part(name, role) for role in ("year", "month", "day"))


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _holds_more(record: Record) -> bool:
    return any(isinstance(value, list | dict) for value in record.values())


def _holds_list(record: Record) -> bool:
    """Tell whether a record holds a list or a mapping by time, at any depth."""
    return any(
        isinstance(value, list)
        or (
            isinstance(value, dict)
            and value
            and (_is_time(next(iter(value))) or _holds_list(value))
        )
        for value in record.values()
    )


def _flatten(record: Record, prefix: str = "") -> Record:
    """Return a nested record with dotted names and no lists. A `fields` wrapper adds no prefix."""
    flat: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, "" if name == "fields" else f"{prefix}{name}.")
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat
