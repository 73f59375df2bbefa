"""Reads PyPSA's tables from a netCDF file, or from a folder of CSV files."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text
from scenarios.grids.netcdf import Variable, read_variables
from scenarios.grids.pypsa.tables import Numbers, Table, filled_rows

_KINDS = (
    *("buses", "lines", "transformers", "shunt_impedances", "line_types", "transformer_types"),
    *("loads", "generators", "storage_units", "stores", "links", "processes"),
    *("global_constraints", "investment_periods", "scenarios"),
)
_RESULT = re.compile(
    r"[pqe]\d*|mu_.*|v_ang|v_mag_pu|marginal_price|status|start_up|shut_down|spill|loss"
    r"|state_of_charge|p_dispatch|p_store"
)
"""The series that PyPSA computes. Of these, only the dispatch is read."""
_DISPATCH = {("generators", "p"), ("storage_units", "p"), ("stores", "p"), ("links", "p0")}
_TIME_COLUMNS = ("snapshot", "timestep", "name")


@dataclass(frozen=True)
class Source:
    """All that was read for a network.

    Attributes:
        path: The file or the folder.
        tables: A table for every kind of component, which may be empty.
        snapshots: A row for each snapshot, with its label under `snapshot`, and its weightings.
        files: The files that were read in a folder.
    """

    path: Path
    tables: dict[str, Table]
    snapshots: pd.DataFrame
    files: list[Path]


def read_netcdf(path: Path) -> Source:
    """Read a file from `export_to_netcdf`."""

    def is_wanted(name: str) -> bool:
        kind, marker, attribute = name.removesuffix("_i").partition("_t_")
        return _is_read(kind, attribute) if marker else name.startswith((*_KINDS, "snapshots"))

    found = read_variables(path, is_wanted)
    if "buses_i" not in found:
        raise InputError(f"{path}: there is no variable buses_i. Give a PyPSA network.")
    _require_one_future(path, "snapshots_period" in found, any(map(_is_of_scenarios, found)))
    read = {name: variable for name, variable in found.items() if variable}

    def array(name: str, *shape: int) -> np.ndarray:
        if name not in read or read[name].values.shape != (shape or (read[name].values.size,)):
            cause = f"the variable {name} is missing, or does not fit its index"
            raise InputError(f"{path}: {cause}. Save it with export_to_netcdf.")
        return read[name].values

    count = len(array("snapshots")) if "snapshots" in read else 0
    columns = [name for name in read if name == "snapshots" or name.startswith("snapshots_")]
    snapshots = pd.DataFrame(
        {
            name.removeprefix("snapshots_"): _decoded(path, name, array(name, count), read[name])
            for name in columns
        }
    )
    snapshots = _with_labels(snapshots, "snapshots")
    tables = {}
    for kind in _KINDS:
        place = f"{path}, {kind}"
        names = array(f"{kind}_i").astype(str) if f"{kind}_i" in read else np.array([])
        own = [name.removeprefix(f"{kind}_") for name in found if name.startswith(f"{kind}_")]
        static = [a for a in own if a != "i" and not a.startswith(("t_", "pw_")) and len(names)]
        limits.require_grid_table(path, kind, len(names), len(static))
        frame = pd.DataFrame({a: array(f"{kind}_{a}", len(names)) for a in static}, index=names)
        table = tables[kind] = Table(kind, place, filled_rows(place, frame))
        table.unread.update("piecewise data" for a in own if a.startswith("pw_"))
        for attribute in (a[2:] for a in own if a.startswith("t_") and not a.endswith("_i")):
            name = f"{kind}_t_{attribute}"
            if name in read:
                headers = array(f"{name}_i").astype(str).tolist()
                values = array(name, count, len(headers))
                table.series[attribute] = _series(f"{path}, {name}", table, headers, values)
    return Source(path, tables, snapshots, [])


def read_csv_folder(folder: Path) -> Source:
    """Read a folder from `export_to_csv_folder`."""
    present = {p.stem.lower(): p for p in sorted(folder.iterdir()) if p.suffix.lower() == ".csv"}
    parts = {stem: stem.partition("-")[::2] for stem in present}
    wanted = {
        stem: present[stem]
        for stem, (kind, attribute) in parts.items()
        if stem in (*_KINDS, "snapshots") or (attribute and _is_read(kind, attribute))
    }
    sizes = [path.stat().st_size for path in wanted.values() if path.is_file()]
    limits.require_size(folder, sum(sizes), limits.GRID_MB)
    listed = read_attributes(wanted["snapshots"]) if "snapshots" in wanted else pd.DataFrame()
    snapshots = _with_labels(listed.assign(index=listed.index), "index")
    tables = {}
    for kind in _KINDS:
        place = str(folder / f"{kind}.csv")
        frame = read_attributes(wanted[kind]) if kind in wanted else pd.DataFrame()
        limits.require_grid_table(folder, kind, *frame.shape)
        has_periods = "period" in (listed.index.name, *listed)
        _require_one_future(folder, has_periods, "scenario" in (frame.index.name, *frame))
        table = tables[kind] = Table(kind, place, filled_rows(place, frame))
        for stem, (owner, attribute) in parts.items():
            if owner == kind and attribute.endswith("-pw"):
                table.unread.add("piecewise data")
            elif owner == kind and attribute and stem in wanted:
                frame = _in_order(wanted[stem], _read_csv(wanted[stem]), snapshots)
                place = str(wanted[stem])
                table.series[attribute] = _series(place, table, [*frame], frame.to_numpy())
    return Source(folder, tables, snapshots, list(wanted.values()))


def read_attributes(path: Path) -> pd.DataFrame:
    """Return a table of components by their names. A header such as `P nom` stands for `p_nom`.

    The names are in the first column, unless another has the header `name`.
    """
    frame = _read_csv(path)
    headers = [str(frame.index.name), *frame.columns]
    for k, header in enumerate(headers):
        if (plain := re.sub(r"[\s-]+", "_", header.lower())) not in headers:
            headers[k] = plain
    frame = frame.set_axis(headers[1:], axis="columns").rename_axis(headers[0])
    if headers[0] and "name" in frame and headers[0] not in frame:
        return frame.reset_index().set_index("name")
    return frame


def _read_csv(path: Path) -> pd.DataFrame:
    """Return the cells of one of PyPSA's CSV files as texts, by first column and header."""
    text = read_any_text(path, limits.GRID_MB)[0].lstrip("\n")
    header_line = text.partition("\n")[0]
    if "," not in header_line and re.search(r"[;\t|]", header_line):
        cause = "PyPSA separates columns with commas, and this header has none"
        raise InputError(f"{path}, line 1: {cause}. Save it so, with a point for decimals.")
    try:
        width = len(next(csv.reader(io.StringIO(text)), []))
        if width * (text.count("\n") + 1) > limits.GRID_NUMBERS:
            cause = f"it spans more than {limits.GRID_NUMBERS:,} cells"
            raise InputError(f"{path}: {cause}. Cut it down to what the run needs.")
        cells = pd.read_csv(io.StringIO(text), header=None, dtype=object, na_filter=False)
    except (csv.Error, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        cause = f"not a table that can be read ({str(error).strip()})"
        raise InputError(f"{path}: {cause}. Save it with export_to_csv_folder.") from error
    grid = np.frompyfunc(str.strip, 1, 1)(cells.fillna("").to_numpy())
    is_filled = grid != ""
    header, *_ = grid
    kept = is_filled.any(axis=0) | (np.arange(len(header)) == 0)
    body = grid[1:][is_filled[1:].any(axis=1)][:, kept]
    columns = pd.Index(header[kept][1:])
    if columns.has_duplicates or "" in columns:
        cause = "a column's header is missing or there twice"
        raise InputError(f"{path}, line 1: {cause}. Begin the file with a header for each.")
    return pd.DataFrame(body[:, 1:], pd.Index(body[:, 0], name=header[0]), columns)


def _is_read(kind: str, attribute: str) -> bool:
    """Tell whether a series is an input to PyPSA, or else the dispatch that it found."""
    is_input = not _RESULT.fullmatch(attribute) and attribute.isidentifier()
    return kind in _KINDS and (is_input or (kind, attribute) in _DISPATCH)


def _is_of_scenarios(variable: str) -> bool:
    return variable.startswith("scenario")


def _require_one_future(path: Path, has_periods: bool, has_scenarios: bool) -> None:
    if has_periods:
        cause = "the network has investment periods, and a run has one set of assets"
        raise InputError(f"{path}: {cause}. Export the network of one period.")
    if has_scenarios:
        cause = "the network is stochastic, and a run has one set of data"
        raise InputError(f"{path}: {cause}. Export one scenario, from get_scenario.")


def _with_labels(snapshots: pd.DataFrame, index: str) -> pd.DataFrame:
    """Put the snapshots' labels under `snapshot`. In early versions they are the index."""
    if snapshots.empty:
        return pd.DataFrame({"snapshot": ["now"]})
    labels = next(name for name in (*_TIME_COLUMNS, index) if name in snapshots)
    return snapshots.assign(snapshot=snapshots[labels]).reset_index(drop=True)


def _decoded(path: Path, name: str, values: np.ndarray, variable: Variable) -> np.ndarray:
    """Return a variable's values, as times if its unit says since when they count."""
    unit, marker, origin = variable.units.partition(" since ")
    try:
        return (
            np.asarray(pd.Timestamp(origin) + pd.to_timedelta(values, unit)) if marker else values
        )
    except (ValueError, OverflowError, TypeError) as error:
        cause = f"{name} holds no times in '{variable.units}'"
        raise InputError(f"{path}: {cause}. Save it with export_to_netcdf.") from error


def _in_order(path: Path, frame: pd.DataFrame, snapshots: pd.DataFrame) -> pd.DataFrame:
    """Return a series' rows in the snapshots' order. They go by position, or else by label."""
    positions = [str(k) for k in range(len(snapshots))]
    frame = frame.set_axis([re.sub(r"^(\d+)\.0*$", r"\1", label) for label in frame.index])
    for labels in (snapshots.get("index", positions), snapshots.snapshot, positions):
        if sorted(frame.index) == sorted(labels) and frame.index.is_unique:
            return frame.loc[list(labels)]
    cause = f"its {len(frame)} rows do not match the {len(snapshots)} in snapshots.csv"
    raise InputError(f"{path}: {cause}. Begin each with a snapshot's number from 0, or its label.")


def _series(place: str, table: Table, headers: list[str], cells: np.ndarray) -> dict[str, Numbers]:
    """Return a series for each component that has a column."""
    series = {}
    for name, column in zip(headers, cells.T, strict=True):
        if name not in table.rows:
            raise InputError(f"{place}: '{name}' is none of the {table.kind}. Remove its column.")
        try:
            filled = np.where(column == "", np.nan, column) if column.dtype == object else column
            series[name] = filled.astype(float)
        except ValueError as error:
            cause = f"{error}. Write a number, with a point for decimals."
            raise InputError(f"{place}, column '{name}': {cause}") from None
    return series
