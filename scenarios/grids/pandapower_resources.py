"""The generators, static generators and stores of a pandapower network."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from scenarios.grids.grid import GridResource, ResourceKind
from scenarios.grids.resources import with_piecewise_cost, with_polynomial_cost

_KIND_PATTERNS: dict[ResourceKind, str] = {
    "wind_farms": r"(?i)wind|\bw[pt]\d*\b",
    "pv": r"(?i)(?<![a-z])pv|solar|photo",
}


def read_resources(
    net: Any, tables: dict[str, pd.DataFrame], bus_names: dict[int, str]
) -> Iterator[GridResource]:
    """Yield a resource for each row of `tables`, which hold the elements in service by kind.

    A static generator that has a cost becomes a dispatchable generator.
    """
    polynomials = {(row["et"], row["element"]): row for _, row in net.poly_cost.iterrows()}
    piecewise = {
        (row["et"], row["element"]): row["points"]
        for _, row in net.pwl_cost.iterrows()
        if row["power_type"] == "p"
    }
    for kind, table in tables.items():
        for i, found in table.iterrows():
            row = found.dropna().to_dict()
            bus = bus_names[row["bus"]]
            label = "gen" if kind == "ext_grid" else kind
            keys = {"name": str(row.get("name", "")) or f"{label}_{bus}", "bus": bus}
            if kind == "storage":
                yield _store(keys, row)
            elif (kind, i) in polynomials:
                terms = polynomials[kind, i][["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]]
                yield with_polynomial_cost(_generator(kind, keys, row), terms.tolist())
            elif (kind, i) in piecewise:
                yield _with_slopes(_generator(kind, keys, row), piecewise[kind, i])
            elif kind == "sgen":
                yield _static_generator(keys, row)
            else:
                yield _generator(kind, keys, row)


def _generator(kind: str, keys: dict[str, Any], row: dict[str, Any]) -> GridResource:
    """Return a dispatchable generator. Unless it is a slack, its output is the default maximum."""
    columns = {
        "min_mw": "min_p_mw",
        "max_mw": "max_p_mw",
        "min_mvar": "min_q_mvar",
        "max_mvar": "max_q_mvar",
    }
    # pandapower writes 1e9 for "no limit".
    keys |= {key: row[column] for key, column in columns.items() if abs(row.get(column, 1e9)) < 1e8}
    if row.get("max_p_mw", 0) >= 1e8:
        keys["max_mw"] = math.inf
    slack = kind == "ext_grid" or bool(row.get("slack"))
    if not slack:
        keys = {"max_mw": _output_mw(row)} | keys
    return GridResource("generators", keys, slack)


def _with_slopes(resource: GridResource, segments: Any) -> GridResource:
    """Add a piecewise linear cost. Each segment is its first MW, its last, and its cost per MWh."""
    try:
        points = [(segments[0][0], segments[0][0] * segments[0][2])]
        for start_mw, end_mw, slope in segments:
            points.append((end_mw, points[-1][1] + (end_mw - start_mw) * slope))
    except (TypeError, ValueError, IndexError):
        return replace(resource, fault="a pwl_cost that is no list of [from, to, slope]")
    return with_piecewise_cost(resource, points)


def _output_mw(row: dict[str, Any]) -> float:
    return float(row.get("p_mw", 0) * row.get("scaling", 1))


def _reactive_limit(row: dict[str, Any]) -> dict[str, float]:
    """Return the widest symmetric reactive range within an element's limits, as `max_mvar`."""
    return {"max_mvar": max(0.0, min(row.get("max_q_mvar", 0), -row.get("min_q_mvar", 0)))}


def _static_generator(keys: dict[str, Any], row: dict[str, Any]) -> GridResource:
    """Return a free, curtailable plant. Its type or its profile may say that it is wind or PV."""
    description = f"{row.get('type', '')} {row.get('profile', '')}"
    kind: ResourceKind = next(
        (k for k, pattern in _KIND_PATTERNS.items() if re.search(pattern, description)),
        "static_generators",
    )
    controllable_mw = row.get("max_p_mw", 0) if row.get("controllable") else 0
    keys["capacity_mw"] = max(0.0, _output_mw(row), controllable_mw)
    if "shape" in row:
        keys["forecast" if kind == "wind_farms" else "profile"] = row["shape"]
    return GridResource(kind, keys if kind == "wind_farms" else keys | _reactive_limit(row))


def _store(keys: dict[str, Any], row: dict[str, Any]) -> GridResource:
    """Return a store whose capacity and level are counted from its minimum energy."""
    sizes_mw = [abs(row.get(column, 0)) for column in ("max_p_mw", "min_p_mw", "p_mw")]
    keys |= {"max_mw": max(sizes_mw) or row.get("sn_mva", 0), **_reactive_limit(row)}
    if "max_e_mwh" in row:
        keys["capacity_mwh"] = row["max_e_mwh"] - row.get("min_e_mwh", 0)
    if "soc_percent" in row and "max_e_mwh" in row:
        level_mwh = row["soc_percent"] / 100 * row["max_e_mwh"] - row.get("min_e_mwh", 0)
        keys["initial_mwh"] = min(max(level_mwh, 0), keys["capacity_mwh"])
    efficiency = row.get("efficiency_percent")
    if efficiency:
        # SimBench writes a share here, not a percentage.
        share = efficiency / (100 if efficiency > 1 else 1)
        keys |= {"charge_efficiency": share, "discharge_efficiency": share}

    return GridResource("storage", keys)
