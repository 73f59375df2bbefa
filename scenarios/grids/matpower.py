"""Converts a MATPOWER case to a grid."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from market.data.network import BASE_MVA, Branch, Bus, Network
from market.data.voltage_controls import VoltageControls
from scenarios.errors import InputError
from scenarios.grids.grid import (
    GridData,
    GridResource,
    buses_by_area,
    counted,
    sum_limits_by_bus,
    switched_in,
    voltage_limits,
)
from scenarios.grids.matpower_files import COLUMN, Case, read_case
from scenarios.grids.resources import dc_line, with_piecewise_cost, with_polynomial_cost
from scenarios.naming import make_unique

_GENERATOR_LIMITS = {"min_mw": "PMIN", "max_mw": "PMAX", "min_mvar": "QMIN", "max_mvar": "QMAX"}
_NOT_MODELLED = ("A", "N", "if", "reserves", "softlims")
_DC_LINE_COLUMNS = 17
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
    base_ratio = BASE_MVA / base.item()
    branches, transformers, notes = _build_branches(case, index_of, connected, base_ratio)
    left_out = sorted({name.split(".")[0] for name in case.fields} & set(_NOT_MODELLED))
    grid = GridData(
        Network(buses=buses, branches=branches, root=slacks[0]),
        {bus.name: n for n, bus in enumerate(buses)},
        [bus["PD"] * on for bus, on in zip(rows, connected, strict=True)],
        [bus["QD"] * on for bus, on in zip(rows, connected, strict=True)],
        [bus["BASE_KV"] for bus in rows],
        setpoints_pu={n: rows[n]["VM"] or 1 for n in slacks},
        other_slacks=slacks[1:],
        areas=buses_by_area({f"{bus['BUS_I']:.0f}": f"{bus['BUS_AREA']:g}" for bus in rows}),
        notes=notes + [f"the constraints in mpc.{name} are left out." for name in left_out],
        controls=VoltageControls(shunts=switched_in(buses)),
        transformers=transformers,
    )
    grid = _with_generators(grid, case, index_of, [bus["BUS_TYPE"] for bus in rows])
    return _with_dc_lines(grid, case, index_of)


def _optional(case: Case, table: str, column: str) -> list[float]:
    """Return a column that a case need not have. Where it gives no number, that is 0."""
    matrix = case.fields[table]
    if matrix.shape[-1] <= COLUMN[column]:
        return [0.0] * len(matrix)
    return [value if not math.isnan(value) else 0.0 for value in matrix[:, COLUMN[column]].tolist()]


def _bus_index(case: Case, table: str, row: int, number: float, index_of: dict[float, int]) -> int:
    if number not in index_of:
        raise case.error(table, row, f"there is no bus {number:g}. Add it, or delete this row.")
    return index_of[number]


def _build_branches(
    case: Case, index_of: dict[float, int], connected: list[bool], base_ratio: float
) -> tuple[list[Branch], list[int], list[str]]:
    """Return the branches in service, the indices of those that have a `TAP`, and notes.

    `base_ratio` is `BASE_MVA` over the case's.
    """
    rows = case.records("branch", "idx_brch")
    branches: list[Branch] = []
    transformers = []
    shorted = 0
    names = make_unique([f"{row['F_BUS']:.0f}-{row['T_BUS']:.0f}" for row in rows])
    angles = list(zip(*(_optional(case, "branch", c) for c in ("ANGMIN", "ANGMAX")), strict=True))
    for k, (row, name) in enumerate(zip(rows, names, strict=True)):
        start = _bus_index(case, "branch", k, row["F_BUS"], index_of)
        end = _bus_index(case, "branch", k, row["T_BUS"], index_of)
        if not (row["BR_STATUS"] and connected[start] and connected[end]):
            continue
        if row["TAP"]:
            transformers.append(len(branches))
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
                **_angle_limits(case, k, *angles[k]),
            )
        )
    notes = []
    if shorted:
        notes.append(f"{shorted} branches have no impedance, and get {_MIN_REACTANCE_PU:g} pu.")
    return branches, transformers, notes


def _angle_limits(case: Case, row: int, least: float, most: float) -> dict[str, Any]:
    """Return a branch's angle limits, as arguments for `Branch`. Two zeros mean none."""
    if least > most or least >= 360 or most <= -360:
        cause = f"no angle lies between ANGMIN {least:g} and ANGMAX {most:g}."
        raise case.error("branch", row, f"{cause} Write -360 and 360 for no limit.")
    given = {"min_angle_degree": least, "max_angle_degree": most}
    return {name: end for name, end in given.items() if abs(end) < 360 and (least or most)}


def _with_dc_lines(grid: GridData, case: Case, index_of: dict[float, int]) -> GridData:
    """Return the grid with the DC lines in service, and with their flows in its own power flow."""
    matrix = case.fields.get("dcline")
    link_mw = defaultdict[int, float](float)
    lines = []
    for k, row in enumerate(matrix.tolist() if isinstance(matrix, np.ndarray) else []):
        if row[2:3] in ([], [0]):
            continue
        if len(row) < _DC_LINE_COLUMNS or not np.isfinite([row[3], *row[15:17]]).all():
            cause = f"DC lines need {_DC_LINE_COLUMNS} columns, with numbers for flow and losses."
            raise case.error("dcline", k, f"{cause} Complete it, or set its status to 0.")
        start, end = (_bus_index(case, "dcline", k, number, index_of) for number in row[:2])
        sent_mw = row[3]
        fixed_loss_mw, loss_share = row[15:17]
        link_mw[start] += sent_mw
        link_mw[end] -= sent_mw - fixed_loss_mw - loss_share * sent_mw
        bus, to_bus = (grid.network.buses[n].name for n in (start, end))
        lines.append(dc_line(None, bus, to_bus, (row[9], row[10]), 100 * loss_share, fixed_loss_mw))
    if not lines:
        return grid
    note = f"the converters of {counted(len(lines), 'DC line')} hold no voltage."
    return replace(
        grid, link_mw=dict(link_mw), resources=grid.resources + lines, notes=[*grid.notes, note]
    )


def _ramps_mw_per_h(case: Case) -> list[float]:
    """Return each generator's ramp from the longest of its three ramp columns, or 0 without any.

    Those are MW in 1, 10 and 30 minutes. One figure in all three, as in RTS-GMLC, is per minute.
    """
    columns = [_optional(case, "gen", name) for name in ("RAMP_AGC", "RAMP_10", "RAMP_30")]
    return [
        60 * in_1 if in_1 == in_10 == in_30 else 2 * in_30 or 6 * in_10 or 60 * in_1
        for in_1, in_10, in_30 in zip(*columns, strict=True)
    ]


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
    ramps_mw_per_h = _ramps_mw_per_h(case)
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
        if 0 < ramps_mw_per_h[g] < math.inf:
            keys["ramp_mw_per_h"] = ramps_mw_per_h[g]
        fixed_mvar = row["QG"] if types[n] == _PQ else None
        own = GridResource("generators", keys, types[n] == _SLACK, fixed_mvar=fixed_mvar)
        resources.append(_with_cost(own, costs[g]) if costs else own)
    notes = []
    if any(any(_optional(case, "gen", name)) for name in ("PC1", "PC2")):
        notes.append("the generators' capability curves are left out.")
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
