"""pandapower's JSON and Excel files, read as plain tables.

pandapower's own loaders import and construct whatever classes a file names, so they are not used.
"""

import json
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text
from scenarios.files.workbooks import Workbook

_PARAMETERS = ("version", "format_version", "name", "f_hz", "sn_mva")
_OPTIONS = ("trafo_model", "switch_rx_ratio", "neglect_open_switch_branches")
_NUMERIC_DTYPES = {
    f"{kind}{bits}" for kind in ("int", "uint", "float", "Int") for bits in (16, 32, 64)
}
_MAX_COLUMNS = 1_000
_LOOKED_UP = ("bus", "bus_dc", "ext_grid", "gen", "xward")
"""The tables for which pandapower makes arrays as long as their largest index."""
_MAX_INDEX = 99_999_999
_SAVE = "Save the grid with pandapower.to_json or to_excel."


def read_pandapower_file(path: Path) -> tuple[Any, list[str]]:
    """Return the pandapower network in a JSON or Excel file, and notes on what was left out."""
    try:
        entries = (
            _read_json_entries(path)
            if path.suffix.lower() == ".json"
            else _read_excel_entries(path)
        )
        if not isinstance(entries.get("bus"), pd.DataFrame):
            raise InputError(f"{path}: holds no pandapower network. {_SAVE}")
        _require_small_indices(path, entries)
        return _build_network(entries)
    except InputError:
        raise
    except Exception as error:  # neither pandas nor pandapower has one kind for a bad table
        cause = f"not a pandapower network that can be read ({type(error).__name__}: {error})"
        raise InputError(f"{path}: {cause}. {_SAVE}") from error


def _require_small_indices(path: Path, entries: dict[str, Any]) -> None:
    for name in _LOOKED_UP:
        table = entries.get(name)
        if isinstance(table, pd.DataFrame) and len(table) and table.index.max() > _MAX_INDEX:
            raise InputError(
                f"{path}: {name} has the index {table.index.max()}, and the limit is "
                f"{_MAX_INDEX:,}. Renumber the grid with pandapower's "
                "create_continuous_elements_index."
            )


class _Tally:
    """Counts the cells of a file's tables, and refuses the first that passes a limit."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._cells = 0

    def count(self, name: str, rows: int, columns: int) -> None:
        """Count a table that is about to be made."""
        limits.require_grid_table(self._path, name, rows, columns)
        if columns > _MAX_COLUMNS:
            cause = f"{name} has {columns:,} columns, and the limit is {_MAX_COLUMNS:,}"
            raise InputError(f"{self._path}: {cause}. Delete the stray ones.")
        self._cells += (rows + limits.NUMBERS_PER_ARRAY) * columns
        if self._cells > limits.GRID_NUMBERS:
            cause = f"its tables have more than the limit of {limits.GRID_NUMBERS:,} cells"
            raise InputError(f"{self._path}: {cause}. Delete those that are no part of the grid.")


def _build_network(entries: dict[str, Any]) -> tuple[Any, list[str]]:
    """Fill an empty network with a file's parameters and input tables. Return it with notes."""
    net = pandapower.create_empty_network()
    notes = []
    net.format_version = entries.get("version", net.format_version)
    for name, entry in entries.items():
        if name in _PARAMETERS and isinstance(entry, str | int | float):
            net[name] = entry
        elif name == "user_pf_options":
            net[name] = {option: entry[option] for option in _OPTIONS if option in entry}
        elif name == "controller":
            if len(entry):
                notes.append(f"its {len(entry)} controllers are left out.")
        elif isinstance(entry, pd.DataFrame):
            is_known = isinstance(net.get(name), pd.DataFrame)
            is_input = name != "group" and not name.startswith("res_")
            if name.endswith("_table") or (is_known and is_input):
                table = entry.drop(columns="geo", errors="ignore")
                net[name] = table.assign(geo=None) if name in ("bus", "line") else table
        elif isinstance(net.get(name), pd.DataFrame):
            raise ValueError(f"'{name}' is not a table")
    pandapower.convert_format(net)
    return net, notes


def _read_json_entries(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_any_text(path, limits.GRID_MB)[0])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON. {_SAVE}") from error
    if isinstance(data, dict) and data.get("_class") == "pandapowerNet":
        data = json.loads(data["_object"]) if isinstance(data["_object"], str) else data["_object"]
    if not isinstance(data, dict):
        return {}
    entries = {}
    tally = _Tally(path)
    for name, entry in data.items():
        if (
            isinstance(entry, dict)
            and entry.get("_class") == "DataFrame"
            and entry.get("orient") == "split"
        ):
            entry = _json_table(name, entry, tally)
        elif isinstance(entry, dict) and entry.get("_module") == "numpy" and name in _PARAMETERS:
            entry = float(entry["_object"])
        entries[name] = entry
    return entries


def _json_table(name: str, entry: dict[str, Any], tally: _Tally) -> pd.DataFrame:
    """Return a serialised DataFrame as a table. Cells that hold objects become `None`."""
    parts = json.loads(entry["_object"])
    rows = [[None if isinstance(cell, dict) else cell for cell in row] for row in parts["data"]]
    # pandas pads rows that are short or missing.
    width = max([len(parts["columns"]), *map(len, rows)])
    tally.count(name, max(len(rows), len(parts["index"])), width)
    table = pd.DataFrame(rows, parts["index"], parts["columns"], dtype=object)
    return _restore_dtypes(table, entry.get("dtype"))


def _excel_value(cell: Any) -> Any:
    """Return `None` for an empty cell, and an `int` for a whole number."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return None if cell == "" else cell


def _read_excel_entries(path: Path) -> dict[str, Any]:
    book = Workbook(path, limits.GRID_MB)
    tables = {}
    tally = _Tally(path)
    for name in book.names:
        header, *rows = list(book.rows(name)) or [[""]]
        tally.count(name, len(rows), len(header))
        rows = [[_excel_value(cell) for cell in row] for row in rows if row[0] != ""]
        index = [row[0] for row in rows]
        tables[name] = pd.DataFrame([row[1:] for row in rows], index, header[1:], dtype=object)
    types: dict[str, dict[str, str]] = {}
    for _, row in tables.get("dtypes", pd.DataFrame()).iterrows():
        types.setdefault(row["element"], {})[row["column"]] = row["dtype"]
    entries = {name: _restore_dtypes(table, types.get(name)) for name, table in tables.items()}
    if "points" in entries.get("pwl_cost", ()):
        points = entries["pwl_cost"].points.str.replace("(", "[").str.replace(")", "]")
        entries["pwl_cost"]["points"] = points.map(json.loads)
    for name in ("parameters", "user_pf_options"):
        entries[name] = tables[name].iloc[0].to_dict() if len(tables.get(name, ())) else {}
    return entries | {name: v for name, v in entries["parameters"].items() if name in _PARAMETERS}


def _restore_dtypes(table: pd.DataFrame, types: Any) -> pd.DataFrame:
    """Give a table's columns the dtypes that the file records, where those are plain ones."""
    table = table.set_axis(table.index.astype("int64")) if table.empty else table
    for column in table:
        wanted = types.get(column) if isinstance(types, dict) else None
        if wanted == "bool":
            table[column] = (
                table[column].map({True: True, False: False, None: False}.__getitem__).astype(bool)
            )
        elif wanted in _NUMERIC_DTYPES:
            numbers = pd.to_numeric(table[column])
            nullable = wanted.startswith("Int")
            needs_nan = numbers.isna().any() and not nullable
            table[column] = numbers.astype(float if needs_nan else wanted)
        elif wanted is None:
            table[column] = table[column].infer_objects()
    return table
