"""Converts PyPSA's generators, stores and links to a grid's resources."""

import math
import re
from typing import Any

import numpy as np

from scenarios.grids.grid import GridResource, ResourceKind
from scenarios.grids.pypsa.snapshots import Snapshots
from scenarios.grids.pypsa.tables import Component, Numbers
from scenarios.grids.resources import dc_line
from scenarios.limits import NO_LIMIT

_WEATHER: dict[ResourceKind, str] = {
    "wind_farms": r"(?i)wind",
    "pv": r"(?i)solar|photo|(?<![a-z])pv",
}
_TOKEN_COST_PER_MWH = 0.1
"""Modellers give free plants a cost up to this, only to settle which is curtailed first."""
_Keys = dict[str, Any]


def build_generator(row: Component, snapshots: Snapshots) -> GridResource:
    """Return a generator as a unit, as a free plant with a profile, or as a flexible load."""
    keys: _Keys = {"name": row.name, "bus": row.text("bus")}
    # PyPSA-Eur counts shed load in kW, with a sign of 0.001.
    sign = row.static("sign", 1)
    if abs(sign) < 1e-12:
        raise row.error("its sign is 0. Write 1, or -1 for a consumer.")
    size_mw = min(abs(sign) * row.size("p_nom"), NO_LIMIT)
    least = row.values("p_min_pu")
    most = row.values("p_max_pu", 1)
    if (least > most + 1e-9).any():
        raise row.error("its p_min_pu is above its p_max_pu. Lower the one, or raise the other.")
    if sign < 0:
        least, most = (0.0 - shares for shares in (most, least))
    cost = row.number("marginal_cost") / sign
    square = row.number("marginal_cost_quadratic") / sign**2
    row.leave_out(e_sum_min=-math.inf, e_sum_max=math.inf, p_nom_mod=0)
    if row.flag("maintainable"):
        row.note("have maintenance to schedule, which is left out")
    if row.has("p_set") and np.any(
        row.table.series.get("p_set", {}).get(row.name, row.static("p_set"))
    ):
        row.note("have a p_set, and are dispatched by the market all the same")
    if most.max() <= 0 and least.min() < 0:
        if square or len(least) > 1 or len(most) > 1 or row.flag("committable"):
            row.note("only consume, and keep just their mean limits and their linear cost")
        drawn = {"min_mw": size_mw * abs(most.mean()), "max_mw": size_mw * abs(least.mean())}
        return GridResource("flexible_loads", keys | drawn | {"benefit_per_mwh": cost})
    is_free = abs(cost) <= _TOKEN_COST_PER_MWH and not square and not row.flag("committable")
    if is_free and len(most) > 1 and most.min() >= 0 and not least.any():
        if cost:
            row.note(f"cost {_TOKEN_COST_PER_MWH:g} per MWh or less, and become free plants")
        row.leave_out(ramp_limit_up=math.nan, ramp_limit_down=math.nan, q_set=0)
        return _plant(row, keys, size_mw, most, snapshots)
    keys |= {"cost_per_mwh": cost, "quadratic_cost": square}
    keys |= _limits(row, size_mw, least, most, snapshots)
    keys |= _ramps(row, size_mw / snapshots.step_h)
    keys |= (
        _commitment(row, keys, size_mw, snapshots)
        if row.flag("committable")
        else {"must_run": True}
    )
    if row.has("p_init") and keys.get("initially_on", True):
        keys["initial_mw"] = min(
            max(abs(sign) * row.static("p_init"), keys["min_mw"], 0), keys["max_mw"]
        )
    return GridResource("generators", keys)


def _plant(
    row: Component, keys: _Keys, size_mw: float, most: Numbers, snapshots: Snapshots
) -> GridResource:
    """Return a free plant. Its carrier, or else its name, may say that it is wind or PV."""
    description = row.text("carrier") or row.name
    kind: ResourceKind = next(
        (kind for kind, pattern in _WEATHER.items() if re.search(pattern, description)),
        "static_generators",
    )
    peak = max(1.0, most.max())
    shape = snapshots.shape(f"{row.name} p_max_pu", most / peak)
    profile = {"forecast" if kind == "wind_farms" else "profile": shape}
    return GridResource(kind, keys | {"capacity_mw": float(size_mw * peak)} | profile)


def _limits(
    row: Component, size_mw: float, least: Numbers, most: Numbers, snapshots: Snapshots
) -> _Keys:
    """Return a unit's widest limits, and shapes for those that change in time."""
    peak = float(most.max())
    keys: _Keys = {"min_mw": size_mw * float(least.min()), "max_mw": size_mw * peak}
    for key, attribute, values in (
        ("availability", "p_max_pu", most),
        ("min_output", "p_min_pu", least),
    ):
        if len(values) > 1 and values.max() > 0:
            keys[key] = snapshots.shape(f"{row.name} {attribute}", values.clip(0) / peak)
    return keys


def _ramps(row: Component, full_mw_per_h: float) -> _Keys:
    """Return a unit's ramps. `full_mw_per_h` is what a limit of 1 stands for."""
    if not full_mw_per_h or not (row.has("ramp_limit_up") or row.has("ramp_limit_down")):
        return {}
    keys = {}
    for key, attribute in (
        ("ramp_mw_per_h", "ramp_limit_up"),
        ("ramp_down_mw_per_h", "ramp_limit_down"),
    ):
        keys[key] = min(row.number(attribute, math.inf) * full_mw_per_h, NO_LIMIT)
    return keys


def _commitment(row: Component, limits: _Keys, size_mw: float, snapshots: Snapshots) -> _Keys:
    """Return the keys of a unit that can be switched off."""
    step_h = snapshots.step_h
    on_h = row.static("up_time_before", 1) * step_h
    off_h = row.static("down_time_before") * step_h
    shut_down_cost = row.number("shut_down_cost")
    if shut_down_cost:
        row.note("have a shut-down cost, which is added to their start-up cost")
    keys: _Keys = {
        "no_load_cost_per_h": row.number("stand_by_cost"),
        "start_up_cost": row.number("start_up_cost") + shut_down_cost,
        "min_up_h": row.static("min_up_time") * step_h,
        "min_down_h": row.static("min_down_time") * step_h,
        "initially_on": on_h > 0 and not off_h,
    }
    if off_h or on_h:
        keys["initial_h"] = off_h or on_h
    for key, attribute in (
        ("start_mw", "ramp_limit_start_up"),
        ("stop_mw", "ramp_limit_shut_down"),
    ):
        limit_mw = row.static(attribute, 1) * size_mw
        if limit_mw < limits["min_mw"]:
            row.note(f"have a {attribute} below their minimum, which is raised to that")
        if limit_mw < limits["max_mw"]:
            keys[key] = max(limit_mw, limits["min_mw"])
    return keys


def build_storage_unit(row: Component) -> GridResource:
    """Return a storage unit as a store."""
    size_mw = min(row.size("p_nom"), NO_LIMIT)
    row.leave_out(
        inflow=0,
        standing_loss=0,
        marginal_cost_quadratic=0,
        sign=1,
        **dict.fromkeys(("state_of_charge_set", "p_dispatch_set", "p_store_set"), math.nan),
    )
    keys = {
        "capacity_mwh": size_mw * row.static("max_hours", 1, may_be_infinite=True)
        if size_mw
        else 0.0,
        "discharge_cost_per_mwh": row.number("marginal_cost"),
    }
    if not row.flag("cyclic_state_of_charge"):
        keys["initial_mwh"] = row.static("state_of_charge_initial")
    charging = -size_mw * row.number("p_min_pu", -1), row.number("efficiency_store", 1)
    discharging = size_mw * row.number("p_max_pu", 1), row.number("efficiency_dispatch", 1)
    return _store(row, row.text("bus"), keys, charging, discharging)


def build_store(row: Component, links: tuple[Component, Component] | None = None) -> GridResource:
    """Return a store on an electric bus, or one behind `links`: its charger and its discharger."""
    size_mwh = min(row.size("e_nom"), NO_LIMIT)
    floor_mwh = size_mwh * row.number("e_min_pu")
    row.leave_out(standing_loss=0, marginal_cost_quadratic=0, sign=1, e_set=math.nan)
    cost = row.number("marginal_cost")
    keys = {"capacity_mwh": size_mwh * row.number("e_max_pu", 1) - floor_mwh}
    if not row.flag("e_cyclic"):
        keys["initial_mwh"] = row.static("e_initial") - floor_mwh
    if links is None:
        keys |= {"charge_cost_per_mwh": 0.0 - cost, "discharge_cost_per_mwh": cost}
        return _store(row, row.text("bus"), keys, (NO_LIMIT, 1), (NO_LIMIT, 1))
    charger, discharger = links
    inward, outward = (link.number("efficiency", 1) for link in links)
    in_mw, out_mw = (
        min(link.size("p_nom"), NO_LIMIT) * link.number("p_max_pu", 1) for link in links
    )
    for link in links:
        _leave_out_of_link(link)
        link.leave_out(p_min_pu=0)
    keys["charge_cost_per_mwh"] = charger.number("marginal_cost") - cost * inward
    keys["discharge_cost_per_mwh"] = (discharger.number("marginal_cost") + cost) / (outward or 1)
    return _store(row, charger.text("bus0"), keys, (in_mw, inward), (out_mw * outward, outward))


def _store(
    row: Component,
    bus: str,
    keys: _Keys,
    charging: tuple[float, float],
    discharging: tuple[float, float],
) -> GridResource:
    """Complete a store's keys. Each direction is a limit in MW at the grid, and an efficiency."""
    keys = keys | {"name": row.name, "bus": bus}
    keys["holding_cost"] = row.number("marginal_cost_storage")
    for way, (limit_mw, efficiency) in (("charge", charging), ("discharge", discharging)):
        keys[f"max_{way}_mw"] = max(0.0, limit_mw) if efficiency else 0.0
        keys[f"{way}_efficiency"] = efficiency or 1.0
    keys["max_mw"] = max(keys["max_charge_mw"], keys["max_discharge_mw"])
    if "initial_mwh" in keys:
        level_mwh = min(max(keys["initial_mwh"], 0.0), keys["capacity_mwh"])
        if level_mwh != keys["initial_mwh"]:
            row.note("start outside their capacity, and here at its edge")
        keys["initial_mwh"] = level_mwh
        row.note("aim at their initial level each midnight")
    else:
        row.note("are cyclic, and aim at being half full each midnight")
    return GridResource("storage", keys)


def build_link(row: Component) -> GridResource:
    """Return a link between two electric buses as a DC line."""
    size_mw = min(row.size("p_nom"), NO_LIMIT)
    _leave_out_of_link(row)
    row.leave_out(marginal_cost=0)
    range_mw = size_mw * row.number("p_min_pu"), size_mw * row.number("p_max_pu", 1)
    loss_percent = 100 * (1 - row.number("efficiency", 1))
    if loss_percent and range_mw[0] < 0:
        row.note("lose power when they send it back, where in PyPSA they gain it")
    return dc_line(row.name, row.text("bus0"), row.text("bus1"), range_mw, loss_percent)


def _leave_out_of_link(row: Component) -> None:
    row.leave_out(
        marginal_cost_quadratic=0, delay=0, ramp_limit_up=math.nan, ramp_limit_down=math.nan
    )
    if row.flag("committable"):
        row.note("are committable, and are always on here")
    if any(re.fullmatch(r"bus([2-9]|\d\d+)", column) for column in row.table.rows[row.name]):
        row.note("have more than two buses, and keep only the first two")
