"""Reads MATPOWER cases from .m and .mat files, without running MATLAB."""

import io
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from market.data.network import BASE_MVA, Branch, Bus, Network
from scenarios import limits
from scenarios.errors import InputError
from scenarios.files.text import read_any_text
from scenarios.grids.grid import GridData, GridResource, sum_limits_by_bus, voltage_limits
from scenarios.grids.matlab import INDICES, Matrix, read_statements
from scenarios.grids.resources import with_piecewise_cost, with_polynomial_cost
from scenarios.naming import make_unique

_COLUMN = {name: k - 1 for table in INDICES.values() for name, k in table.items()}
_MIN_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_MAY_BE_INFINITE = {
    "gen": ("QMAX", "QMIN", "PMAX", "PMIN", "MBASE"),
    "branch": ("RATE_A", "RATE_B", "RATE_C"),
}
_GENERATOR_LIMITS = {"min_mw": "PMIN", "max_mw": "PMAX", "min_mvar": "QMIN", "max_mvar": "QMAX"}
_NOT_MODELLED = ("A", "N", "if", "reserves", "softlims")
_UNRATED_MVA = 9900
"""The rating that MATPOWER cases write for "unlimited", besides 0."""
_MIN_REACTANCE_PU = 1e-6
"""The reactance given to a branch that has no impedance at all."""

# MATPOWER's bus types and cost models.
_PQ = 1
_SLACK = 3
_ISOLATED = 4
_PIECEWISE_LINEAR = 1
_POLYNOMIAL = 2


@dataclass(frozen=True)
class _Case:
    """The fields of a case's `mpc`, and for a .m file the line of each row of its matrices."""

    path: Path
    fields: dict[str, Any]
    lines: dict[str, list[int]]

    def error(self, table: str, row: int, message: str) -> InputError:
        """Return an error whose message is led by the file and the place of a matrix's row."""
        place = (
            f"line {self.lines[table][row]}" if table in self.lines else f"{table} row {row + 1}"
        )
        return InputError(f"{self.path}, {place}: {message}")

    def table(self, name: str) -> Matrix:
        """Return the columns of a matrix that are used, after checking their number and values."""
        found = self.fields.get(name)
        min_columns = _MIN_COLUMNS[name]
        if not isinstance(found, np.ndarray) and name != "gencost":
            raise InputError(f"{self.path}: there is no matrix mpc.{name}. Give a MATPOWER case.")
        if found is None or not found.size:
            return np.zeros((0, min_columns))
        if found.shape[1] < min_columns:
            cause = f"{name} has {found.shape[1]} columns. It needs {min_columns}."
            raise self.error(name, 0, cause)
        used = found if name == "gencost" else found[:, :min_columns]
        invalid = ~np.isfinite(used)
        for column in _MAY_BE_INFINITE.get(name, ()):
            invalid[:, _COLUMN[column]] = np.isnan(used[:, _COLUMN[column]]) & (column != "MBASE")
        if invalid.any():
            row, k = np.argwhere(invalid)[0]
            cause = f"column {k + 1} of {name} comes to {used[row, k]}"
            raise self.error(name, row, f"{cause}. Check it, and any conversion by a base of 0.")
        return np.asarray(used)

    def records(self, name: str, indices: str) -> list[dict[str, float]]:
        """Return a matrix's rows by column name. `indices` names the `idx_*` function for it."""
        table = self.table(name)
        names = [n for n in INDICES[indices] if n not in ("PQ", "PV", "REF", "NONE")]
        return [dict(zip(names, row, strict=False)) for row in table.tolist()]


def read_matpower(path: Path) -> GridData:
    """Read a case file into a grid, with impedances converted to per unit on `BASE_MVA`."""
    case = _read_mat(path) if path.suffix.lower() == ".mat" else _read_m(path)
    base = case.fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError(f"{path}: there is no positive mpc.baseMVA. Give a MATPOWER case.")
    links = case.fields.get("dcline")
    if isinstance(links, np.ndarray):
        in_service = np.flatnonzero(links[:, 2:3])
        if len(in_service):
            cause = "DC lines are not supported. Set its status to 0."
            raise case.error("dcline", in_service[0], cause)

    rows = case.records("bus", "idx_bus")
    index_of = dict[float, int]()
    for n, bus in enumerate(rows):
        if index_of.setdefault(bus["BUS_I"], n) != n or bus["BUS_I"] % 1:
            raise case.error("bus", n, f"bus {bus['BUS_I']:g} needs a whole number of its own.")
    slacks = [n for n, bus in enumerate(rows) if bus["BUS_TYPE"] == _SLACK]
    if not slacks:
        raise InputError(f"{path}: no bus is the slack. Give one the type 3.")
    buses = [
        Bus(
            name=f"{bus['BUS_I']:.0f}",
            shunt_mw=bus["GS"],
            shunt_mvar=-bus["BS"],
            **voltage_limits(bus["VMIN"], bus["VMAX"]),
        )
        for bus in rows
    ]
    connected = [bus["BUS_TYPE"] != _ISOLATED for bus in rows]
    branches, notes = _build_branches(case, index_of, connected, BASE_MVA / base.item())
    left_out = sorted({name.split(".")[0] for name in case.fields} & set(_NOT_MODELLED))
    grid = GridData(
        Network(buses=buses, branches=branches, root=slacks[0]),
        {bus.name: n for n, bus in enumerate(buses)},
        [bus["PD"] * on for bus, on in zip(rows, connected, strict=True)],
        [bus["QD"] * on for bus, on in zip(rows, connected, strict=True)],
        [bus["BASE_KV"] for bus in rows],
        setpoints_pu={n: rows[n]["VM"] or 1 for n in slacks},
        other_slacks=slacks[1:],
        notes=notes + [f"the constraints in mpc.{name} are left out." for name in left_out],
    )
    return _with_generators(grid, case, index_of, [bus["BUS_TYPE"] for bus in rows])


def _read_m(path: Path) -> _Case:
    workspace = read_statements(path, read_any_text(path, limits.GRID_MB)[0])
    # Version 1 of the format returns its matrices one by one.
    prefix = "" if workspace.result.startswith("[") else f"{workspace.result}."

    def case_fields(by_name: dict[str, Any]) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): value
            for name, value in by_name.items()
            if name.startswith(prefix)
        }

    return _Case(path, case_fields(workspace.values), case_fields(workspace.lines))


def _read_mat(path: Path) -> _Case:
    """Read a .mat file that holds a case as one struct, or as separate matrices."""
    data = limits.read_bytes(path, limits.GRID_MB)
    try:
        kinds = {name: kind for name, _, kind in whosmat(io.BytesIO(data))}
        wanted = [
            n for n, kind in kinds.items() if kind == "struct" or n in ("baseMVA", *_MIN_COLUMNS)
        ]
        found = loadmat(io.BytesIO(data), variable_names=wanted)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        cause = f"not a .mat file that can be read ({error})"
        raise InputError(f"{path}: {cause}. Save it with savecase, or with save -v7.") from error
    structs = [found[n] for n in wanted if "bus" in (found[n].dtype.names or ()) and found[n].size]
    if len(structs) > 1:
        raise InputError(f"{path}: holds {len(structs)} cases. Save each in a file of its own.")
    fields = {n: structs[0][n].flat[0] for n in structs[0].dtype.names} if structs else found
    return _Case(path, {name: _as_matrix(value) for name, value in fields.items()}, {})


def _as_matrix(value: Any) -> Matrix | None:
    """Return a numeric array as a matrix of floats, and `None` for anything else."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return np.atleast_2d(value).astype(float)
    return None


def _bus_index(case: _Case, table: str, row: int, number: float, index_of: dict[float, int]) -> int:
    if number not in index_of:
        raise case.error(table, row, f"there is no bus {number:g}. Add it, or delete this row.")
    return index_of[number]


def _build_branches(
    case: _Case, index_of: dict[float, int], connected: list[bool], base_ratio: float
) -> tuple[list[Branch], list[str]]:
    """Return the branches in service, and notes. `base_ratio` is `BASE_MVA` over the case's."""
    rows = case.records("branch", "idx_brch")
    branches = []
    shorted = 0
    names = make_unique([f"{row['F_BUS']:.0f}-{row['T_BUS']:.0f}" for row in rows])
    for k, (row, name) in enumerate(zip(rows, names, strict=True)):
        start = _bus_index(case, "branch", k, row["F_BUS"], index_of)
        end = _bus_index(case, "branch", k, row["T_BUS"], index_of)
        if not (row["BR_STATUS"] and connected[start] and connected[end]):
            continue
        ratio = row["TAP"] or 1.0
        charging = row["BR_B"] / base_ratio / 2
        rating = row["RATE_A"]
        x_pu = row["BR_X"] * base_ratio
        if not row["BR_R"] and not row["BR_X"]:
            x_pu = _MIN_REACTANCE_PU
            shorted += 1
        branches.append(
            Branch(
                name=name,
                from_bus=start,
                to_bus=end,
                r_pu=row["BR_R"] * base_ratio,
                x_pu=x_pu,
                ratio=ratio,
                shift_degree=row["SHIFT"],
                from_shunt_pu=(0, charging / ratio**2),
                to_shunt_pu=(0, charging),
                rating_mva=rating if 0 < rating < math.inf and rating != _UNRATED_MVA else None,
            )
        )
    notes = []
    if shorted:
        notes.append(f"{shorted} branches have no impedance, and get {_MIN_REACTANCE_PU:g} pu.")
    return branches, notes


def _with_generators(
    grid: GridData, case: _Case, index_of: dict[float, int], types: list[float]
) -> GridData:
    """Return the grid with the case's generators in service. `types` gives each bus's type."""
    rows = case.records("gen", "idx_gen")
    costs = case.table("gencost").tolist()
    if 0 < len(costs) < len(rows):
        cause = f"gencost has {len(costs)} rows for {len(rows)} generators. Add the others."
        raise case.error("gencost", len(costs) - 1, cause)
    resources = []
    dispatch_mva = []
    ranges = []
    setpoints_pu = dict(grid.setpoints_pu)
    names = make_unique([f"gen_{row['GEN_BUS']:.0f}" for row in rows])
    for g, (row, name) in enumerate(zip(rows, names, strict=True)):
        n = _bus_index(case, "gen", g, row["GEN_BUS"], index_of)
        if row["GEN_STATUS"] <= 0 or types[n] == _ISOLATED:
            continue
        if types[n] != _PQ:
            setpoints_pu[n] = row["VG"] or 1
        dispatch_mva.append((n, complex(row["PG"], row["QG"])))
        ranges.append((n, row["QMIN"], row["QMAX"]))
        keys: dict[str, Any] = {"name": name, "bus": grid.network.buses[n].name}
        for key, column in _GENERATOR_LIMITS.items():
            if math.isfinite(row[column]) or (key == "max_mw" and row[column] > 0):
                keys[key] = row[column]
        own = GridResource("generators", keys, is_slack=types[n] == _SLACK)
        resources.append(_with_cost(own, costs[g]) if costs else own)
    notes = []
    if len(costs) > len(rows):
        notes.append("the costs of reactive power are left out.")
    if any(cost[_COLUMN["SHUTDOWN"]] for cost in costs):
        notes.append("shut-down costs are added to start-up costs.")
    return replace(
        grid,
        setpoints_pu=setpoints_pu,
        limits_mvar=sum_limits_by_bus(ranges),
        dispatch_mva=dispatch_mva,
        resources=resources,
        notes=grid.notes + notes,
    )


def _with_cost(resource: GridResource, cost: list[float]) -> GridResource:
    """Return the generator with the costs in its row of `gencost`."""
    model, start_up, shut_down, count, *numbers = cost
    needed = int(count) * (2 if model == _PIECEWISE_LINEAR else 1)
    if model not in (_PIECEWISE_LINEAR, _POLYNOMIAL) or not 0 <= needed <= len(numbers):
        return replace(resource, fault="a row of gencost that fits neither cost model")
    resource = replace(resource, keys=resource.keys | {"start_up_cost": start_up + shut_down})
    if model == _POLYNOMIAL:
        return with_polynomial_cost(resource, numbers[:needed][::-1])
    points = list(zip(numbers[:needed:2], numbers[1:needed:2], strict=True))
    return with_piecewise_cost(resource, points)
