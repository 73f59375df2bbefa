"""Grids from pandapower. Import this module late: pandapower takes seconds to load."""

import contextlib
import copy
import functools
import inspect
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus

from market.network import BASE_MVA, Branch, Bus, Network
from scenarios.errors import InputError, Key, KeyedError, suggest
from scenarios.grids import Grid, numbered
from scenarios.text import read_text

_UNSUPPORTED = (
    *("asymmetric_load", "asymmetric_sgen", "dcline", "impedance", "line_dc", "motor"),
    *("ssc", "svc", "tcsc", "trafo3w", "vsc", "ward", "xward"),
)
# Ratings from here on are placeholders for "unlimited": MATPOWER cases use 9900.
_UNRATED_MVA = 9000.0


def named_grid(name: str, key: Key) -> Grid:
    makers = {
        found: maker
        for found, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks.")
        and not found.startswith(("_", "get_"))
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD
            for p in inspect.signature(maker).parameters.values()
        )
    }
    if name not in makers:
        remedy = suggest(name, ["single_bus", *makers])
        raise KeyedError(key, f"'{name}' is no pandapower network and no .json file. {remedy}")
    return from_pandapower(_made(makers[name]), key)


@functools.cache
def _made(maker: Any) -> Any:
    return maker()


def json_grid(path: Path, key: Key) -> Grid:
    text = read_text(path)
    remedy = "Save the grid with pandapower.to_json."
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON. {remedy}") from error
    try:
        net = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower has no error type of its own for a bad file
        raise KeyedError(key, f"pandapower cannot read {path} ({error}). {remedy}") from error
    if not isinstance(net, pandapower.pandapowerNet):
        raise KeyedError(key, f"{path} holds no pandapower network. {remedy}")
    return from_pandapower(net, key)


def from_pandapower(source: Any, key: Key) -> Grid:
    """Take the grid's electrical model from pandapower, so that taps and switches agree."""
    net = copy.deepcopy(source)
    slack_bus = _require_supported(net, key)
    net.sn_mva = BASE_MVA
    try:
        # Only the model that runpp builds is wanted, so convergence does not matter.
        with contextlib.suppress(pandapower.LoadflowNotConverged):
            pandapower.runpp(net, init="flat", max_iteration=1, numba=False, lightsim2grid=False)
    except Exception as error:
        cause = f"pandapower cannot model this grid ({error}). Mend it until runpp accepts it."
        raise KeyedError(key, cause) from error
    rows = net._ppc["bus"].real
    found = {i: net._pd2ppc_lookups["bus"][i] for i in _in_service(net.bus).index}
    # A bus that is in service stays, even without a path to the slack. Its load goes unserved.
    kept = (rows[:, idx_bus.BUS_TYPE] != idx_bus.NONE) | np.isin(
        rows[:, idx_bus.BUS_I], [*found.values()]
    )
    live = rows[kept]
    place_of = {int(number): n for n, number in enumerate(live[:, idx_bus.BUS_I])}

    names = _names(net.bus)
    at = {i: place_of[number] for i, number in found.items()}
    loads = _in_service(net.load)
    loads = loads[loads.bus.isin(at)]
    load_mw, load_mvar = (
        np.bincount([at[i] for i in loads.bus], loads[part] * loads.scaling, len(live)).tolist()
        for part in ("p_mw", "q_mvar")
    )

    # pandapower gives the open end of a line a bus of its own.
    open_ends = iter(numbered(["open end"] * len(live)))
    first = {n: i for i, n in reversed(at.items())}
    buses = [
        Bus(
            name=names[first[n]] if n in first else next(open_ends),
            shunt_mw=row[idx_bus.GS],
            shunt_mvar=-row[idx_bus.BS],
            **(_voltage_band(net.bus.loc[first[n]]) if n in first else {}),
        )
        for n, row in enumerate(live)
    ]
    branches = _branches(net, names, place_of, live[:, idx_bus.BASE_KV])
    sources = {kind: _in_service(net[kind]) for kind in ("gen", "ext_grid")}
    sources = {kind: table[table.bus.isin(at)] for kind, table in sources.items()}
    return Grid(
        Network(buses=buses, branches=branches, root=at[slack_bus]),
        {names[i]: n for i, n in at.items()},
        load_mw,
        load_mvar,
        {at[row.bus]: row.vm_pu for table in sources.values() for row in table.itertuples()},
        _limits_mvar(sources, at),
        _generators(net, sources, names),
        {kind: len(_in_service(net[kind])) for kind in ("gen", "sgen", "storage")},
    )


def _require_supported(net: Any, key: Key) -> int:
    """Refuse what would otherwise be misread, and return the slack bus."""
    for kind in _UNSUPPORTED:
        if kind in net and len(_in_service(net[kind])):
            cause = f"the grid holds a '{kind}' element, which is not supported. Replace it."
            raise KeyedError(key, cause)
    if (_in_service(net.load).filter(like="const_").fillna(0) != 0).any(axis=None):
        cause = "voltage-dependent loads are not supported. Set their const_* columns to 0."
        raise KeyedError(key, cause)
    gens = _in_service(net.gen)
    slacks = [*_in_service(net.ext_grid).bus, *gens[gens.slack].bus]
    if len(slacks) != 1:
        cause = f"the grid has {len(slacks)} slacks. Leave exactly one ext_grid in service."
        raise KeyedError(key, cause)
    return int(slacks[0])


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service.astype(bool)]


def _names(table: pd.DataFrame) -> dict[int, str]:
    """The elements' names if those tell them apart, and otherwise their pandapower indices."""
    named = table.name.notna().all() and table.name.astype(str).is_unique
    return {i: str(name if named else i) for i, name in table.name.items()}


def _voltage_band(bus: pd.Series) -> dict[str, Any]:
    band = {limit: bus.get(limit) for limit in ("min_vm_pu", "max_vm_pu")}
    # pandapower writes 0 and 2 for "no limit", and pins a slack with two equal limits.
    band = {limit: vm for limit, vm in band.items() if pd.notna(vm) and 0 < vm < 2}
    return {} if band.get("min_vm_pu", 0) >= band.get("max_vm_pu", 2) else band


def _branches(net: Any, names: dict[int, str], place_of: dict[int, int], kv: Any) -> list[Branch]:
    rows, spans = net._ppc["branch"].real, net._pd2ppc_lookups["branch"]
    labels, sizes = ["switch"] * len(rows), np.full(len(rows), np.nan)
    for kind, ends in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        if kind in spans:
            table, span = net[kind], slice(*spans[kind])
            labels[span] = [f"{names[a]}-{names[b]}" for a, b in table[ends].to_numpy()]
            size = table.max_i_ka * math.sqrt(3) if kind == "line" else table.sn_mva
            sizes[span] = size * table.df * table.parallel

    branches = []
    for k, (row, name) in enumerate(zip(rows, numbered(labels), strict=True)):
        start, end = (place_of.get(int(row[side])) for side in (idx_brch.F_BUS, idx_brch.T_BUS))
        if not row[idx_brch.BR_STATUS] or start is None or end is None:
            continue
        ratio = row[idx_brch.TAP] or 1.0
        g, b = row[idx_brch.BR_G], row[idx_brch.BR_B]
        rating_mva = sizes[k] * (kv[start] if k in range(*spans.get("line", (0, 0))) else 1)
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
                rating_mva=rating_mva if 0 < rating_mva < _UNRATED_MVA else None,
            )
        )
    return branches


def _limits_mvar(
    sources: dict[str, pd.DataFrame], at: dict[int, int]
) -> dict[int, tuple[float, float]]:
    limits: dict[int, tuple[float, float]] = {}
    for table in sources.values():
        ends = table.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        ends = ends.fillna({"min_q_mvar": -math.inf, "max_q_mvar": math.inf})
        for bus, (least, most) in zip(table.bus, ends.to_numpy().tolist(), strict=True):
            low, high = limits.get(at[bus], (0, 0))
            limits[at[bus]] = low + least, high + most
    return limits


def _generators(
    net: Any, sources: dict[str, pd.DataFrame], names: dict[int, str]
) -> list[dict[str, object]]:
    costs = {(row["et"], row["element"]): row for _, row in net.poly_cost.iterrows()}
    generators = []
    for kind in ("ext_grid", "gen"):
        for i, row in sources[kind].iterrows():
            cost = costs.get((kind, i), {})
            keys = {
                "name": row["name"] if pd.notna(row["name"]) else f"gen_{names[row.bus]}",
                "bus": names[row.bus],
                "min_mw": row.get("min_p_mw"),
                "max_mw": row.get("max_p_mw"),
                "no_load_cost_per_h": cost.get("cp0_eur"),
                "cost_per_mwh": cost.get("cp1_eur_per_mw"),
                "quadratic_cost": cost.get("cp2_eur_per_mw2"),
            }
            generators.append({key: value for key, value in keys.items() if pd.notna(value)})
    unique = numbered([str(generator["name"]) for generator in generators])
    return [keys | {"name": name} for keys, name in zip(generators, unique, strict=True)]
