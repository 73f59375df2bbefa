"""Converts a MATPOWER case to a grid."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from market.data.network import BASE_MVA, Branch, Bus, Network
from scenarios.errors import InputError
from scenarios.grids.grid import GridData, GridResource, sum_limits_by_bus, voltage_limits
from scenarios.grids.matpower_files import COLUMN, Case, read_case
from scenarios.grids.resources import with_piecewise_cost, with_polynomial_cost
from scenarios.naming import make_unique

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


def read_matpower(path: Path) -> GridData:
    """Read a case file into a grid, with impedances converted to per unit on `BASE_MVA`."""
    case = read_case(path)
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


def _bus_index(case: Case, table: str, row: int, number: float, index_of: dict[float, int]) -> int:
    if number not in index_of:
        raise case.error(table, row, f"there is no bus {number:g}. Add it, or delete this row.")
    return index_of[number]


def _build_branches(
    case: Case, index_of: dict[float, int], connected: list[bool], base_ratio: float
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
    grid: GridData, case: Case, index_of: dict[float, int], types: list[float]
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
    if any(cost[COLUMN["SHUTDOWN"]] for cost in costs):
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
