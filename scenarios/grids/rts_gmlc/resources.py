"""Turns the rows of `gen.csv` into units, plants and stores."""

import math
from collections import Counter
from itertools import count, pairwise, takewhile
from typing import Any

from scenarios.grids.grid import GridResource, ResourceKind, Shape
from scenarios.grids.resources import with_piecewise_cost, with_polynomial_cost
from scenarios.grids.rts_gmlc.series import DAY_AHEAD, REAL_TIME, Column, Pointers
from scenarios.grids.rts_gmlc.tables import Row

_PLANTS: dict[str, ResourceKind] = {
    "WIND": "wind_farms",
    "PV": "pv",
    "RTPV": "pv",
    "CSP": "pv",
    "HYDRO": "static_generators",
    "ROR": "static_generators",
}
_MMBTU_PER_MWH = 1e-3
"""In a heat rate of 1 Btu/kWh."""


class Resources:
    """Reads the resources, and collects the shapes that they name.

    Attributes:
        shapes: Their series, in shares of each one's capacity.
    """

    def __init__(self, pointers: Pointers, storage: list[Row]) -> None:
        self._pointers = pointers
        self._reservoirs = {
            row.text("GEN UID"): row for row in storage if row.cells.get("position") != "tail"
        }
        self._changes = Counter[str]()
        self.shapes: dict[str, Shape] = {}

    def read(self, row: Row, bus: str) -> GridResource:
        """Return the resource in a row of `gen.csv`, at the bus of this name."""
        keys: dict[str, Any] = {"name": row.text("GEN UID"), "bus": bus}
        reactive = {"min_mvar": row.number("QMin MVAR", 0), "max_mvar": row.number("QMax MVAR", 0)}
        kind = row.text("Unit Type").upper()
        if kind == "STORAGE":
            return GridResource("storage", keys | reactive | self._store(row))
        if kind in _PLANTS:
            return GridResource(_PLANTS[kind], keys | reactive | self._plant(row, kind))
        return self._unit(row, keys | reactive)

    def notes(self) -> list[str]:
        """Say what was changed or left out."""
        return [f"{count} of its {what}." for what, count in self._changes.items()]

    def _series(self, row: Row, parameter: str, simulation: str = DAY_AHEAD) -> Column | None:
        return self._pointers.column("Generator", row.text("GEN UID"), parameter, simulation)

    def _shape(self, row: Row, label: str, column: Column) -> str:
        name = f"{row.text('GEN UID')} {label}"
        self.shapes[name] = column.shares(row.number("PMax MW"))
        return name

    def _plant(self, row: Row, kind: str) -> dict[str, Any]:
        name = row.text("GEN UID")
        most = self._series(row, "PMax MW")
        if reservoir := self._reservoirs.get(name):
            self._changes["plants have a store of water or heat, which is left out"] += 1
            store = reservoir.text("Storage")
            most = most or self._pointers.column("Generator", store, "Natural_Inflow", alias=name)
        profile = self._shape(row, "available", most) if most else "flat"
        if most is None:
            self._changes["plants have no series, and can give their whole capacity"] += 1
        keys: dict[str, Any] = {"capacity_mw": row.number("PMax MW")}
        if kind == "WIND":
            actual = self._series(row, "PMax MW", REAL_TIME)
            return keys | {
                "forecast": profile,
                "actual": actual and self._shape(row, "actual", actual),
            }
        least = self._series(row, "PMin MW")
        if least and least != most:
            self._changes["plants have a minimum below their series, which is left out"] += 1
        return keys | {"profile": profile, "curtailable": least is None or least != most}

    def _store(self, row: Row) -> dict[str, Any]:
        reservoir = self._reservoirs.get(row.text("GEN UID"))
        if reservoir is None:
            raise row.error("GEN UID", "this store has no row in storage.csv. Add one.")
        discharge_mw = row.number("PMax MW")
        charge_mw = row.number("Pump Load MW", 0) or discharge_mw
        round_trip = (row.number("Storage Roundtrip Efficiency", 0) or 100) / 100
        return {
            "capacity_mwh": 1000 * reservoir.number("Max Volume GWh"),
            "initial_mwh": 1000 * reservoir.number("Initial Volume GWh"),
            "max_mw": max(charge_mw, discharge_mw),
            "max_charge_mw": charge_mw,
            "max_discharge_mw": discharge_mw,
            "charge_efficiency": math.sqrt(max(0.0, round_trip)),
            "discharge_efficiency": math.sqrt(max(0.0, round_trip)),
        }

    def _unit(self, row: Row, keys: dict[str, Any]) -> GridResource:
        min_mw = row.number("PMin MW")
        max_mw = row.number("PMax MW")
        keys |= {"min_mw": min_mw, "max_mw": max_mw}
        if not max_mw:
            return with_polynomial_cost(GridResource("generators", keys), [])
        keys |= {
            "min_up_h": row.number("Min Up Time Hr", 0),
            "min_down_h": row.number("Min Down Time Hr", 0),
            "ramp_mw_per_h": 60 * row.number("Ramp Rate MW/Min", 0) or None,
            "start_mw": min_mw or None,
            "stop_mw": min_mw or None,
            "start_notice_h": row.number("Start Time Hot Hr", 0),
            **self._starts(row),
        }
        for key, parameter in (("availability", "PMax MW"), ("min_output", "PMin MW")):
            if column := self._series(row, parameter):
                keys[key] = self._shape(row, key, column)
        unit = GridResource("generators", keys)
        points = _cost_points(row)
        if len(points) > 1:
            return with_piecewise_cost(unit, points)
        return with_polynomial_cost(unit, [0, _cost_per_mwh(row, "HR_avg_0")])

    def _starts(self, row: Row) -> dict[str, Any]:
        """Return the costs of starts, without those that the minimum down time rules out."""
        fixed_cost = row.number("Non Fuel Start Cost $", 0)
        if stop_cost := row.number("Non Fuel Shutdown Cost $", 0):
            self._changes["units have a shut-down cost, which is added to that of a start"] += 1
        starts: list[dict[str, float]] = []
        for state in ("Hot", "Warm", "Cold"):
            after_h = max(
                row.number(f"Start Time {state} Hr", 0), row.number("Min Down Time Hr", 0)
            )
            fuel_cost = row.number(f"Start Heat {state} MBTU", 0) * _fuel_price(row)
            starts = [start for start in starts if start["after_h"] < after_h]
            cost = max([fixed_cost + stop_cost + fuel_cost, *(start["cost"] for start in starts)])
            starts.append({"after_h": after_h, "cost": cost})
        colder = [after for before, after in pairwise(starts) if after["cost"] > before["cost"]]
        return {"start_up_cost": starts[0]["cost"], "cold_starts": colder}


def _fuel_price(row: Row) -> float:
    return row.number("Fuel Price $/MMBTU")


def _cost_per_mwh(row: Row, heat_rate: str) -> float:
    return row.number(heat_rate) * _MMBTU_PER_MWH * _fuel_price(row) + row.number("VOM", 0)


def _cost_points(row: Row) -> list[tuple[float, float]]:
    """Return the outputs and hourly costs, from an average heat rate and the increments on it."""
    points: list[tuple[float, float]] = []
    mw_before = cost_per_h = 0.0
    columns = takewhile(lambda name: name in row.cells, (f"Output_pct_{k}" for k in count()))
    last = max((k for k, name in enumerate(columns) if row.has(name)), default=-1)
    for k in range(last + 1):
        # The shares are rounded, and the outputs that they stand for are whole kW.
        mw = round(row.number(f"Output_pct_{k}") * row.number("PMax MW"), 3)
        if points and mw <= mw_before:
            break
        cost_per_h += (mw - mw_before) * _cost_per_mwh(row, f"HR_incr_{k}" if k else "HR_avg_0")
        points.append((mw, cost_per_h))
        mw_before = mw
    return points
