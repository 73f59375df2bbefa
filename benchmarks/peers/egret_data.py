"""Restates a day-ahead round of the TSO as Egret's model data, rule for rule."""

from collections.abc import Sequence
from typing import Any

from market.data.network import BASE_MVA
from market.data.rules import Rules
from market.resources.generators import Unit, UnitState
from market.rounds import TsoRound

_LONG_H = 1000


def with_shared_rules(tso: TsoRound) -> TsoRound:
    """Leave out what the two state differently: stores, downward reserve and its delivery time.

    Egret needs an initial output, so a unit that has none gets its least.
    """
    states = [
        state.replace(output_mw=unit.min_mw * state.on) if state.output_mw is None else state
        for unit, state in zip(tso.units, tso.states, strict=True)
    ]
    return tso.replace(
        states=states,
        storage=[],
        storage_states=[],
        reserve_down_mw=[0.0] * len(tso.periods),
        base_reserve_mw={},
        reserve_delivery_h=24.0,
    )


def model_data(tso: TsoRound, rules: Rules) -> dict[str, Any]:
    """Return the JSON for a round that has hourly periods, shared rules and no DSOs."""
    names = [bus.name for bus in tso.network.buses]
    generators = {
        unit.name: {"bus": names[unit.bus], **_thermal(unit, state)}
        for unit, state in zip(tso.units, tso.states, strict=True)
        if unit.max_mw
    }
    for plant in tso.renewables:
        generators[plant.name] = {
            "bus": names[plant.bus],
            "generator_type": "renewable",
            "in_service": True,
            "p_min": 0.0 if plant.curtailable else _series(plant.available_mw),
            "p_max": _series(plant.available_mw),
        }
    branches = {
        branch.name: {
            "from_bus": names[branch.from_bus],
            "to_bus": names[branch.to_bus],
            "in_service": True,
            "branch_type": "line",
            "reactance": branch.x_pu * branch.ratio,
            "rating_long_term": branch.rating_mva,
        }
        for branch in tso.network.branches
    }
    dc_lines = {
        line.name: {
            "from_bus": names[line.bus],
            "to_bus": names[line.to_bus],
            "in_service": True,
            "rating_long_term": line.max_mw,
        }
        for line in tso.resources("dc_lines")
    }
    loads = {
        name: {"bus": name, "in_service": True, "p_load": _series(mw)}
        for name, mw in zip(names, tso.load_mw, strict=True)
    }
    return {
        "system": {
            "baseMVA": BASE_MVA,
            "reference_bus": names[tso.network.root],
            "reference_bus_angle": 0.0,
            "time_keys": [str(t) for t in tso.periods],
            "time_period_length_minutes": 60,
            "load_mismatch_cost": rules.value_of_lost_load,
            "reserve_shortfall_cost": rules.reserve_shortfall_cost,
            "reserve_requirement": _series(tso.reserve_up_mw),
        },
        "elements": {
            "bus": {name: {} for name in names},
            "load": loads,
            "generator": generators,
            "branch": branches,
            "dc_branch": dc_lines,
        },
    }


def _series(values: Sequence[float]) -> dict[str, Any]:
    return {"data_type": "time_series", "values": list(values)}


def _thermal(unit: Unit, state: UnitState) -> dict[str, Any]:
    corners_mw = [unit.min_mw]
    for width_mw, _ in unit.segments()[1]:
        corners_mw.append(corners_mw[-1] + width_mw)
    costs = [[mw, unit.no_load_cost_per_h + unit.fuel_cost_per_h(mw)] for mw in corners_mw]
    starts = [[cold.after_h, cold.cost] for cold in unit.cold_starts]
    return {
        "generator_type": "thermal",
        "in_service": True,
        "p_min": unit.min_mw,
        "p_max": unit.max_mw,
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": costs},
        "startup_cost": [[unit.min_down_h, unit.start_up_cost], *starts],
        "min_up_time": unit.min_up_h,
        "min_down_time": unit.min_down_h,
        "ramp_up_60min": min(unit.ramp_mw(1, 1), unit.max_mw),
        "ramp_down_60min": min(unit.ramp_mw(-1, 1), unit.max_mw),
        "startup_capacity": unit.held_to(unit.start_mw).max_mw,
        "shutdown_capacity": unit.held_to(unit.stop_mw).max_mw,
        "initial_status": (state.hours_in_state or _LONG_H) * (1 if state.on else -1),
        "initial_p_output": state.output_mw,
    }
