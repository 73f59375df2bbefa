"""The generators, static generators, stores and controllable loads of a pandapower network."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from scenarios.grids.grid import GridResource, ResourceKind
from scenarios.grids.resources import as_flexible_loads, with_piecewise_cost, with_polynomial_cost

_KIND_PATTERNS: dict[ResourceKind, str] = {
    "wind_farms": r"(?i)wind|\bw[pt]\d*\b",
    "pv": r"(?i)(?<![a-z])pv|solar|photo",
}


_NO_LIMIT = 1e8
"""pandapower writes 1e9 for "no limit"."""
_LARGEST_LOAD_MW = 1e9
_NO_SEGMENTS = "a pwl_cost that is no list of [from, to, slope]"
_Row = dict[str, Any]


class Resources:
    """Reads the resources in `tables`, which hold the elements in service by kind.

    `controllable` is false unless somebody sets it, except for a generator. So on other elements it
    is believed only in a network that is set up for an optimal power flow: one in which something
    controllable has a cost.

    Attributes:
        found: The resources, in the order of `tables`.
    """

    def __init__(
        self, net: Any, tables: dict[str, pd.DataFrame], bus_names: dict[int, str]
    ) -> None:
        self._polynomials = {
            (row["et"], row["element"]): row.dropna() for _, row in net.poly_cost.iterrows()
        }
        self._segments = {
            (row["et"], row["element"]): row["points"]
            for _, row in net.pwl_cost.iterrows()
            if row["power_type"] == "p"
        }
        self._changes = Counter[str]()
        reactive = net.poly_cost.filter(like="cq").fillna(0) != 0
        self._prices_mvar = reactive.any(axis=None) or (net.pwl_cost.power_type == "q").any()
        rows = {
            (kind, i): {name: value for name, value in row.items() if pd.isna(value) is not True}
            for kind, table in tables.items()
            for i, row in table.to_dict("index").items()
        }
        self._is_for_opf = any(
            self._has_cost(element) and _is_controllable(element[0], row)
            for element, row in rows.items()
        )
        self.found: list[GridResource] = []
        for element, row in rows.items():
            kind = element[0]
            bus = bus_names[row["bus"]]
            label = "gen" if kind == "ext_grid" else kind
            keys = {"name": str(row.get("name", "")) or f"{label}_{bus}", "bus": bus}
            if kind == "load":
                self.found += self._flexible_loads(element, keys, row)
            elif kind == "storage":
                self.found.append(self._store(element, keys, row))
            elif kind == "sgen" and not self._is_dispatched(element, row):
                self.found.append(self._plant(keys, row))
            else:
                self.found.append(self._generator(element, dict(keys), row))
                if kind == "gen" and not _is_controllable(kind, row) and _output_mw(row) < 0:
                    pump = GridResource("flexible_loads", keys)
                    self.found += as_flexible_loads(pump, -_output_mw(row), -_output_mw(row))

    def notes(self) -> list[str]:
        """Say what was changed or left out."""
        notes = [f"{count} of its {what}." for what, count in self._changes.items()]
        return notes + ["the costs of reactive power are left out."] * bool(self._prices_mvar)

    def _has_cost(self, element: tuple[str, int]) -> bool:
        return element in self._polynomials or element in self._segments

    def _is_dispatched(self, element: tuple[str, int], row: _Row) -> bool:
        """Tell whether a static generator needs a generator's cost or minimum."""
        has_minimum = _is_controllable("sgen", row) and 0 < row.get("min_p_mw", 0) < _NO_LIMIT
        return self._has_cost(element) or has_minimum

    def _terms(self, element: tuple[str, int]) -> list[float]:
        """Return an element's polynomial cost, constant term first."""
        given = self._polynomials.get(element, {})
        return [given.get(name, 0.0) for name in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")]

    def _generator(self, element: tuple[str, int], keys: _Row, row: _Row) -> GridResource:
        """Return a generator, which is held at its output unless it is controllable."""
        kind = element[0]
        resource = _generator(kind, keys, row)
        if element in self._segments and element not in self._polynomials:
            resource = _with_slopes(resource, self._segments[element])
        elif element in self._polynomials or kind == "sgen":
            resource = with_polynomial_cost(resource, self._terms(element))
        has_range = _is_controllable(kind, row) and {"min_mvar", "max_mvar"} <= resource.keys.keys()
        if kind == "sgen" and not has_range:
            resource = replace(resource, fixed_mvar=row.get("q_mvar", 0) * row.get("scaling", 1))
        if _is_controllable(kind, row):
            return resource
        if kind == "sgen" and not self._is_for_opf:
            self._changes["static generators are dispatched by cost, though not controllable"] += 1
            return resource
        output_mw = max(0.0, _output_mw(row))
        if _output_mw(row):
            self._changes["generators are not controllable, and keep their output"] += 1
        fixed = {"min_mw": output_mw, "max_mw": output_mw, "must_run": True}
        return replace(resource, keys={"cost_per_mwh": 0.0} | resource.keys | fixed)

    def _plant(self, keys: _Row, row: _Row) -> GridResource:
        """Return a static generator that has no cost."""
        plant = _static_generator(keys, row)
        if row.get("q_mvar", 0) * row.get("scaling", 1):
            self._changes["static generators have a fixed q_mvar, which a run leaves out"] += 1
        if not self._is_for_opf or _is_controllable("sgen", row):
            return plant
        if plant.kind == "wind_farms":
            self._changes["wind farms can be curtailed here, though not controllable"] += 1
            return plant
        self._changes["static generators are not controllable, and are never curtailed"] += 1
        return replace(plant, keys=plant.keys | {"curtailable": False})

    def _flexible_loads(
        self, element: tuple[str, int], keys: _Row, row: _Row
    ) -> list[GridResource]:
        """Return the flexible loads that stand for a load, if it is controllable."""
        if not _is_controllable("load", row):
            return []
        load_mw = _output_mw(row)
        least_mw = max(0.0, row.get("min_p_mw", 0))
        most_mw: float = row["max_p_mw"] if "max_p_mw" in row else max(load_mw, least_mw)
        most_mw = min(most_mw, _LARGEST_LOAD_MW)
        priced = GridResource("flexible_loads", keys, load_mw=load_mw)
        _, linear, square = self._terms(element)
        # pandapower's manual and its solver differ on this sign. Only a falling benefit is convex.
        square = abs(square)
        if row.get("min_q_mvar", 0) != row.get("max_q_mvar", 0):
            self._changes["loads have a reactive range, and keep their q_mvar here"] += 1
        if row.get("min_p_mw", 0) < 0:
            self._changes["loads could also feed in; here they stop at 0"] += 1
        if element in self._segments:
            priced = _with_slopes(priced, _forgone(self._segments[element], most_mw))
        else:
            priced = with_polynomial_cost(priced, [0, -linear - 2 * square * most_mw, square])
            if square:
                self._changes["loads have a quadratic benefit, which is cut into steps"] += 1
        self._changes["loads are controllable, and become flexible loads"] += 1
        return as_flexible_loads(priced, least_mw, most_mw)

    def _store(self, element: tuple[str, int], keys: _Row, row: _Row) -> GridResource:
        """Return a store with its costs of the first MW each way. Charging counts as positive."""
        if not _is_controllable("storage", row) and row.get("p_mw"):
            self._changes["stores are dispatched by the market, though not controllable"] += 1
        if not _has_own_limits(row) and row.get("max_p_mw", 0) != -row.get("min_p_mw", 0):
            self._changes["stores have power one way only, and get as much the other way"] += 1
        store = _store(keys, row)
        constant, below, square = self._terms(element)
        above = below
        try:
            segments = sorted(self._segments.get(element, []))
            if segments:
                below = next((s for start, _, s in segments[::-1] if start < 0), segments[0][2])
                above = next((s for _, end, s in segments if end > 0), segments[-1][2])
        except (TypeError, ValueError, IndexError):
            return replace(store, fault=_NO_SEGMENTS)
        if constant or square or {slope for *_, slope in segments} - {below, above}:
            self._changes["stores keep only the cost of their first MW each way"] += 1
        if above < below:
            return replace(store, fault="a piecewise linear cost that is not convex")
        costs = {"charge_cost_per_mwh": above, "discharge_cost_per_mwh": 0.0 - below}
        return replace(store, keys=store.keys | costs)


def _is_controllable(kind: str, row: _Row) -> bool:
    """Tell whether an element's active power is free. A slack's always is."""
    if kind == "ext_grid" or row.get("slack"):
        return True
    return bool(row.get("controllable", kind == "gen"))


def _generator(kind: str, keys: _Row, row: _Row) -> GridResource:
    """Return a dispatchable generator. Unless it is a slack, its output is the default maximum."""
    columns = {
        "min_mw": "min_p_mw",
        "max_mw": "max_p_mw",
        "min_mvar": "min_q_mvar",
        "max_mvar": "max_q_mvar",
    }
    keys |= {
        key: row[column]
        for key, column in columns.items()
        if abs(row.get(column, math.inf)) < _NO_LIMIT
    }
    if row.get("max_p_mw", 0) >= _NO_LIMIT:
        keys["max_mw"] = math.inf
    slack = kind == "ext_grid" or bool(row.get("slack"))
    if not slack:
        keys = {"max_mw": _output_mw(row)} | keys
    return GridResource("generators", keys, slack)


def _forgone(segments: Any, most_mw: float) -> Any:
    """Restate a load's cost segments in the MW that it goes without, or `None` if they are none."""
    try:
        return [[most_mw - end, most_mw - start, -slope] for start, end, slope in segments[::-1]]
    except (TypeError, ValueError):
        return None


def _with_slopes(resource: GridResource, segments: Any) -> GridResource:
    """Add a piecewise linear cost. Each segment is its first MW, its last, and its cost per MWh."""
    try:
        points = [(segments[0][0], segments[0][0] * segments[0][2])]
        for start_mw, end_mw, slope in segments:
            points.append((end_mw, points[-1][1] + (end_mw - start_mw) * slope))
    except (TypeError, ValueError, IndexError):
        return replace(resource, fault=_NO_SEGMENTS)
    return with_piecewise_cost(resource, points)


def _output_mw(row: dict[str, Any]) -> float:
    return float(row.get("p_mw", 0) * row.get("scaling", 1))


def _reactive_limit(row: dict[str, Any]) -> dict[str, float]:
    """Return an element's reactive range as keys. A limit that it does not give is 0."""
    lower = row.get("min_q_mvar", 0.0)
    upper = row.get("max_q_mvar", 0.0)
    return {"min_mvar": lower, "max_mvar": upper} if lower < upper else {"max_mvar": 0.0}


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
    return GridResource(kind, keys | _reactive_limit(row))


def _has_own_limits(store: _Row) -> bool:
    """Tell whether a store has a limit each way. SimBench's, which no market runs, only deliver."""
    if "min_p_mw" not in store or "max_p_mw" not in store:
        return False
    if _is_controllable("storage", store):
        return bool(store["min_p_mw"] < store["max_p_mw"])
    return bool(store["min_p_mw"] < 0 < store["max_p_mw"])


def _store(keys: dict[str, Any], row: dict[str, Any]) -> GridResource:
    """Return a store whose capacity and level are counted from its minimum energy."""
    sizes_mw = [abs(row.get(column, 0)) for column in ("max_p_mw", "min_p_mw", "p_mw")]
    keys["max_mw"] = max(sizes_mw) or row.get("sn_mva", 0)
    # pandapower counts a store's reactive power as drawn.
    injected = {"min_q_mvar": -row.get("max_q_mvar", 0), "max_q_mvar": -row.get("min_q_mvar", 0)}
    keys |= _reactive_limit(injected)
    if _has_own_limits(row):
        limits_mw = {"max_charge_mw": row["max_p_mw"], "max_discharge_mw": -row["min_p_mw"]}
        keys["max_mw"] = max(limits_mw.values())
        keys |= {name: max(0.0, mw) for name, mw in limits_mw.items() if mw < keys["max_mw"]}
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
