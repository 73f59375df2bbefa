"""Converts a pandapower network to a grid, by way of the bus-branch model that pandapower builds.

pandapower's element models are described in Thurner et al. (2018), "pandapower: An Open-Source
Python Tool for Convenient Modeling, Analysis, and Optimization of Electric Power Systems", IEEE
Transactions on Power Systems 33(6).
"""

import contextlib
import copy
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.toolbox import replace_xward_by_internal_elements

from market.data.network import BASE_MVA, Branch, Bus, Network
from market.data.voltage_controls import VoltageControls
from scenarios.errors import Key, KeyedError
from scenarios.grids.grid import GridData, buses_by_area, counted, sum_limits_by_bus, voltage_limits
from scenarios.grids.pandapower_branches import branch_labels, branch_ratings_mva, rating_notes
from scenarios.grids.pandapower_controls import read_shunts, read_taps, transformer_branches
from scenarios.grids.pandapower_resources import Resources
from scenarios.grids.resources import dc_line
from scenarios.naming import make_unique

_UNSUPPORTED = ("line_dc", "ssc", "svc", "tcsc", "vsc")
_COUPLER_PU = 1e-5
"""The impedance of a bus coupler that has a rating and none of its own."""


def from_pandapower(source: Any, key: Key) -> GridData:
    """Convert a pandapower network to a grid, leaving `source` unchanged.

    The electrical model is the one that pandapower's power flow builds, so that taps and switches
    agree with it. A network that cannot be modelled raises a `KeyedError` at `key`.
    """
    net = copy.deepcopy(source)
    slack_buses = _require_supported(net, key)
    if len(net.xward):
        _replace_xwards(net)
    net.sn_mva = BASE_MVA
    dc_lines = in_service(net.dcline)
    net.dcline = net.dcline.iloc[:0]
    rated_couplers = _keep_rated_couplers(net)
    injectors = {kind: in_service(net[kind]) for kind in ("ext_grid", "gen", "sgen", "storage")}
    try:
        # Only the model that runpp builds is wanted, so convergence does not matter.
        with contextlib.suppress(pandapower.LoadflowNotConverged):
            pandapower.runpp(net, init="flat", max_iteration=1, numba=False, lightsim2grid=False)
    except Exception as error:
        cause = f"pandapower cannot model this grid ({error}). Mend it until runpp accepts it."
        raise KeyedError(key, cause) from error
    rows = net._ppc["bus"].real
    ppc_numbers = {i: net._pd2ppc_lookups["bus"][i] for i in in_service(net.bus).index}
    # A bus that is in service stays, even without a path to the slack. Its load goes unserved.
    kept = (rows[:, idx_bus.BUS_TYPE] != idx_bus.NONE) | np.isin(
        rows[:, idx_bus.BUS_I], [*ppc_numbers.values()]
    )
    kept_rows = rows[kept]
    index_of_ppc = {int(number): n for n, number in enumerate(kept_rows[:, idx_bus.BUS_I])}

    names = bus_names(net.bus)
    # A bus has three numbers: in `net.bus`, in pandapower's internal case `_ppc`, and our index.
    index_of = {i: index_of_ppc[number] for i, number in ppc_numbers.items()}
    injectors = {kind: table[table.bus.isin(index_of)] for kind, table in injectors.items()}
    # A static generator that draws power is a load.
    drawing = injectors["sgen"].p_mw * injectors["sgen"].scaling < 0
    load_mva = _load_mva(net, injectors["sgen"][drawing], index_of, len(kept_rows))
    injectors["sgen"] = injectors["sgen"][~drawing]

    # pandapower gives a bus of its own to a line's open end, and to a transformer's star point.
    inner_names = iter(make_unique(["inner"] * len(kept_rows), names.values()))
    first_at = {n: i for i, n in reversed(index_of.items())}
    limits_pu = _voltage_limits(net, index_of)
    buses = [
        Bus(
            name=names[first_at[n]] if n in first_at else next(inner_names),
            shunt_mw=row[idx_bus.GS],
            shunt_mvar=-row[idx_bus.BS],
            **limits_pu.get(n, {}),
        )
        for n, row in enumerate(kept_rows)
    ]
    labels = branch_labels(net, names, rated_couplers)
    branches = _build_branches(net, labels, index_of_ppc, key)
    branch_names = [branch.name for branch in branches]
    branch_of = transformer_branches(net, make_unique(labels), branch_names)
    taps, tap_notes = read_taps(net, branch_of, branch_names)
    shunts, shunt_notes = read_shunts(net, index_of, names)
    loads = in_service(net.load)
    own = Resources(net, injectors | {"load": loads[loads.bus.isin(index_of)]}, names)
    regulating = [row for kind in ("gen", "ext_grid") for _, row in injectors[kind].iterrows()]
    slacks = [index_of[bus] for bus in slack_buses]
    zones = net.bus.get("zone", pd.Series()).dropna()
    grid = GridData(
        Network(buses=buses, branches=branches, root=slacks[0]),
        {names[i]: n for i, n in index_of.items()},
        load_mva.real.tolist(),
        load_mva.imag.tolist(),
        kept_rows[:, idx_bus.BASE_KV].tolist(),
        setpoints_pu={index_of[row.bus]: row.vm_pu for row in regulating},
        limits_mvar=sum_limits_by_bus(
            [(index_of[row.bus], *_range_mvar(row)) for row in regulating]
        ),
        dispatch_mva=[
            (index_of[row.bus], sign * row.scaling * complex(row.p_mw, getattr(row, "q_mvar", 0)))
            for kind, sign in (("gen", 1), ("sgen", 1), ("storage", -1))
            for row in injectors[kind].itertuples()
        ],
        resources=own.found,
        other_slacks=slacks[1:],
        notes=[*rating_notes(net), *own.notes()],
        controls=VoltageControls(taps=taps, shunts=shunts),
        transformers=list(branch_of.values()),
        control_notes=tap_notes + shunt_notes,
        areas=buses_by_area(
            {names[i]: str(zone).removesuffix(".0") for i, zone in zones.items() if i in index_of}
        ),
    )
    connected = dc_lines.from_bus.isin(index_of) & dc_lines.to_bus.isin(index_of)
    return _with_dc_lines(grid, dc_lines[connected], names)


def _with_dc_lines(grid: GridData, table: pd.DataFrame, names: dict[int, str]) -> GridData:
    """Add DC lines. As in pandapower, each sends one way, and without `max_p_mw` a fixed power."""
    if table.empty:
        return grid
    lines = []
    link_mw = defaultdict[int, float](float)
    for row in table.to_dict("records"):
        ends = [names[row["from_bus"]], names[row["to_bus"]]]
        start, end = ends if row["p_mw"] >= 0 else reversed(ends)
        sent_mw = abs(row["p_mw"])
        most_mw = row.get("max_p_mw")
        range_mw = (sent_mw, sent_mw) if pd.isna(most_mw) else (0.0, most_mw)
        name = row["name"] if isinstance(row["name"], str) else None
        lines.append(dc_line(name, start, end, range_mw, row["loss_percent"], row["loss_mw"]))
        link_mw[grid.places[start]] += sent_mw
        link_mw[grid.places[end]] -= sent_mw * (1 - row["loss_percent"] / 100) - row["loss_mw"]
    note = f"the converters of {counted(len(lines), 'DC line')} hold no voltage."
    return replace(
        grid, link_mw=dict(link_mw), resources=grid.resources + lines, notes=[*grid.notes, note]
    )


def _replace_xwards(net: Any) -> None:
    """Replace each extended ward by its parts, of which the generator only holds a voltage."""
    gens = net.gen.index
    # pandapower reckons the impedance on 1 MVA, and labels it with the network's base.
    net.sn_mva = 1
    impedances = net.impedance.index
    replace_xward_by_internal_elements(net)
    net.gen.loc[net.gen.index.difference(gens), "controllable"] = False
    net.impedance["is_xward"] = ~net.impedance.index.isin(impedances)


def _keep_rated_couplers(net: Any) -> Any:
    """Give an impedance to closed bus couplers that have a rating, and return their indices.

    pandapower would fuse their buses, and no flow would be left to limit.
    """
    switches = net.switch.reindex(columns=["et", "closed", "in_ka", "z_ohm", "bus"])
    is_fused = (switches.et == "b") & switches.closed.astype(bool) & ~(switches.z_ohm > 0)
    rated = switches[is_fused & (switches.in_ka.astype(float) > 0)]
    base_ohm = net.bus.vn_kv[rated.bus].to_numpy() ** 2 / BASE_MVA
    if len(rated):
        net.switch.loc[rated.index, "z_ohm"] = _COUPLER_PU * base_ohm
    return rated.index


def _voltage_limits(net: Any, index_of: dict[int, int]) -> dict[int, dict[str, Any]]:
    """Return each of our buses' voltage limits: the tightest, where several are fused."""
    table = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    limits: dict[int, dict[str, Any]] = {}
    for i, given in zip(table.index, table.to_numpy().tolist(), strict=True):
        if i in index_of:
            own = limits.setdefault(index_of[i], {})
            for name, vm_pu in voltage_limits(*given).items():
                own[name] = (max if name == "min_vm_pu" else min)(vm_pu, own.get(name, vm_pu))
    return limits


def _range_mvar(row: pd.Series) -> tuple[float, float]:
    """Return a generator's lower and upper reactive limits, which are infinite if not given."""
    given = row.dropna()
    return given.get("min_q_mvar", -math.inf), given.get("max_q_mvar", math.inf)


def _load_mva(net: Any, drawing: pd.DataFrame, index_of: dict[int, int], buses: int) -> Any:
    """Return the complex load at each bus. `drawing` are static generators that count as load.

    This includes buses without supply, which pandapower's own model leaves out.
    """
    total = np.zeros(buses, dtype=complex)

    def add(table: pd.DataFrame, mva: Any) -> None:
        known = table.bus.isin(index_of).to_numpy()
        indices = np.array([index_of[i] for i in table.bus[known]], dtype=int)
        np.add.at(total, indices, np.asarray(mva, complex)[known])

    loads, wards, motors = (in_service(net[kind]) for kind in ("load", "ward", "motor"))
    add(loads, (loads.p_mw + 1j * loads.q_mvar) * loads.scaling)
    add(drawing, -(drawing.p_mw + 1j * drawing.q_mvar) * drawing.scaling)
    add(wards, wards.ps_mw + 1j * wards.qs_mvar)
    motor_mw = (
        motors.pn_mech_mw * motors.loading_percent / motors.efficiency_percent * motors.scaling
    )
    add(motors, motor_mw * (1 + 1j * np.tan(np.arccos(motors.cos_phi.astype(float)))))
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = in_service(net[kind])
        mva = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
        add(table, sign * table.scaling * mva)
    return total


def _require_supported(net: Any, key: Key) -> list[int]:
    """Refuse what would otherwise be misread, and return the slacks' buses."""
    for kind in _UNSUPPORTED:
        if kind in net and len(in_service(net[kind])):
            cause = f"the grid holds a '{kind}' element, which is not supported. Replace it."
            raise KeyedError(key, cause)
    if (in_service(net.load).filter(like="const_").fillna(0) != 0).any(axis=None):
        cause = "voltage-dependent loads are not supported. Set their const_* columns to 0."
        raise KeyedError(key, cause)
    gens = in_service(net.gen)
    slacks = [*in_service(net.ext_grid).bus, *gens[gens.slack].bus]
    slacks = [int(bus) for bus in slacks if bus in in_service(net.bus).index]
    if not slacks:
        raise KeyedError(key, "the grid has no slack. Put an ext_grid in service.")
    return slacks


def in_service(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a pandapower element table that are in service."""
    return table[table.in_service.astype(bool)]


def bus_names(table: pd.DataFrame) -> dict[int, str]:
    """Return a name for each bus index: its own if all have distinct names, or else the index."""
    named = table.name.notna().all() and table.name.astype(str).is_unique
    return {i: str(name if named else i) for i, name in table.name.items()}


def _build_branches(
    net: Any, labels: list[str], index_of_ppc: dict[int, int], key: Key
) -> list[Branch]:
    """Return the branches in service, as π models."""
    rows = net._ppc["branch"].real
    ratings_mva = branch_ratings_mva(net)
    branches = []
    for k, (row, name) in enumerate(zip(rows, make_unique(labels), strict=True)):
        start = index_of_ppc.get(int(row[idx_brch.F_BUS]))
        end = index_of_ppc.get(int(row[idx_brch.T_BUS]))
        if not row[idx_brch.BR_STATUS] or start is None or end is None:
            continue
        if row[idx_brch.BR_R_ASYM] or row[idx_brch.BR_X_ASYM]:
            raise KeyedError(key, f"impedance {name} differs by direction. Make both the same.")
        ratio = row[idx_brch.TAP] or 1.0
        g = row[idx_brch.BR_G]
        b = row[idx_brch.BR_B]
        branches.append(
            Branch(
                name=name,
                from_bus=start,
                to_bus=end,
                r_pu=row[idx_brch.BR_R],
                x_pu=row[idx_brch.BR_X],
                ratio=ratio,
                shift_degree=row[idx_brch.SHIFT],
                from_shunt_pu=(g / 2 / ratio**2, b / 2 / ratio**2),
                to_shunt_pu=((g + row[idx_brch.BR_G_ASYM]) / 2, (b + row[idx_brch.BR_B_ASYM]) / 2),
                rating_mva=ratings_mva[k],
            )
        )
    return branches
