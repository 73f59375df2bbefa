"""The TSO's market in Pyomo. docs/model.md gives the same equations."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import pyomo.environ as pyo

from market.network import BASE_MVA
from market.rounds import Rules, TsoRound

# A DSO's import goes unserved only once the TSO has no load of its own left to shed.
_DEFICIT_MARKUP = 2.0


class Counterparty(Protocol):
    """A DSO's position, by period: plain numbers, or somebody else's variables."""

    @property
    def exchange_mw(self) -> Any: ...
    @property
    def reserve_up_mw(self) -> Any: ...
    @property
    def reserve_down_mw(self) -> Any: ...


def tso_block(tso: TsoRound, dsos: Mapping[str, Counterparty], rules: Rules) -> pyo.Block:
    """A block with variables, constraints and `cost`; the caller says who minimises what."""
    b = pyo.Block(concrete=True)
    _add_commitment(b, tso)
    _add_output(b, tso)
    _add_ramps(b, tso)
    _add_reserve_requirement(b, tso, dsos)
    _add_network(b, tso, dsos)
    _add_costs(b, tso, rules)
    return b


def _add_commitment(b: pyo.Block, tso: TsoRound) -> None:
    """Set `on` and `start`: variables where there is a choice, numbers elsewhere."""
    undecided = [
        (g, t)
        for g, unit in enumerate(tso.units)
        for t in tso.periods
        if tso.commitment is None and unit.needs_commitment
    ]
    b.switch = pyo.Var(undecided, domain=pyo.Binary)
    b.starting = pyo.Var(undecided, bounds=(0, 1))
    b.commitment_rules = pyo.ConstraintList()
    b.on, b.start = {}, {}
    for g, (unit, state) in enumerate(zip(tso.units, tso.states, strict=True)):
        b.on[g, -1] = int(state.on)
        if (g, 0) not in b.switch:
            for t in tso.periods:
                b.on[g, t] = int(tso.commitment[g][t]) if tso.commitment else 1
                b.start[g, t] = max(0, b.on[g, t] - b.on[g, t - 1])
            continue

        up, down = (max(1, _periods_in(h, tso)) for h in (unit.min_up_h, unit.min_down_h))
        for t in tso.periods:
            b.on[g, t], b.start[g, t] = b.switch[g, t], b.starting[g, t]
            b.commitment_rules.add(b.start[g, t] >= b.on[g, t] - b.on[g, t - 1])
            # Started within the last `up` periods: still on. On `down` periods ago: no start since.
            started = [b.start[g, s] for s in range(t, -1, -1)]
            b.commitment_rules.add(sum(started[:up]) <= b.on[g, t])
            b.commitment_rules.add(sum(started[:down]) <= 1 - b.on[g, max(-1, t - down)])
        if state.hours_in_state is not None:
            owed_h = (unit.min_up_h if state.on else unit.min_down_h) - state.hours_in_state
            for t in tso.periods[: max(0, _periods_in(owed_h, tso))]:
                b.switch[g, t].bounds = int(state.on), int(state.on)


def _periods_in(hours: float, tso: TsoRound) -> int:
    return math.ceil(hours / tso.period_h - 1e-9)


def _add_output(b: pyo.Block, tso: TsoRound) -> None:
    units = range(len(tso.units))
    b.p = pyo.Var(units, tso.periods)
    b.r_up = pyo.Var(units, tso.periods)
    b.r_down = pyo.Var(units, tso.periods)
    b.output_limits = pyo.ConstraintList()
    for g, unit in enumerate(tso.units):
        reach_mw = unit.max_mw - unit.min_mw
        if unit.ramp_mw_per_h is not None:
            reach_mw = min(reach_mw, unit.ramp_mw_per_h * tso.reserve_delivery_h)
        for t in tso.periods:
            p, on, decided = b.p[g, t], b.on[g, t], (g, t) not in b.switch
            p.bounds = (unit.min_mw * on, unit.max_mw * on) if decided else (0, unit.max_mw)
            b.r_up[g, t].bounds = 0, reach_mw if tso.reserve_up_mw[t] else 0
            b.r_down[g, t].bounds = 0, reach_mw if tso.reserve_down_mw[t] else 0
            if tso.reserve_up_mw[t] or not decided:
                b.output_limits.add(p + b.r_up[g, t] <= unit.max_mw * on)
            if tso.reserve_down_mw[t] or not decided:
                b.output_limits.add(p - b.r_down[g, t] >= unit.min_mw * on)

    b.wind = pyo.Var(
        range(len(tso.wind)), tso.periods, bounds=lambda _, w, t: (0, tso.wind[w].available_mw[t])
    )
    b.sold = {(name, k): band for name, sold in tso.bands.items() for k, band in enumerate(sold)}
    b.called = pyo.Var(
        list(b.sold), bounds=lambda _, name, k: (-b.sold[name, k].down_mw, b.sold[name, k].up_mw)
    )


def _add_ramps(b: pyo.Block, tso: TsoRound) -> None:
    """Ramps bind between two periods in which the unit is on; it starts and stops freely."""
    b.ramps = pyo.ConstraintList()
    for g, (unit, state) in enumerate(zip(tso.units, tso.states, strict=True)):
        if unit.ramp_mw_per_h is None:
            continue
        step_mw = unit.ramp_mw_per_h * tso.period_h
        if step_mw >= unit.max_mw - unit.min_mw:
            continue
        for t in tso.periods:
            before = b.p[g, t - 1] if t else state.output_mw
            if before is not None:
                b.ramps.add(b.p[g, t] - before <= step_mw + unit.max_mw * (1 - b.on[g, t - 1]))
                b.ramps.add(before - b.p[g, t] <= step_mw + unit.max_mw * (1 - b.on[g, t]))


def _add_reserve_requirement(b: pyo.Block, tso: TsoRound, dsos: Mapping[str, Counterparty]) -> None:
    b.needed = {("up", t): mw for t, mw in enumerate(tso.reserve_up_mw) if mw}
    b.needed |= {("down", t): mw for t, mw in enumerate(tso.reserve_down_mw) if mw}
    b.shortfall = pyo.Var(list(b.needed), bounds=(0, None))

    def requirement(_: pyo.Block, way: str, t: int) -> Any:
        own = b.r_up if way == "up" else b.r_down
        bought = [(d.reserve_up_mw if way == "up" else d.reserve_down_mw)[t] for d in dsos.values()]
        held = sum(own[g, t] for g in range(len(tso.units))) + sum(bought)
        return held + b.shortfall[way, t] >= b.needed[way, t]

    b.requirement = pyo.Constraint(list(b.needed), rule=requirement)


def _add_network(b: pyo.Block, tso: TsoRound, dsos: Mapping[str, Counterparty]) -> None:
    """DC power flow. Shed load, deficit and surplus keep the market feasible on any position."""
    network = tso.network
    buses = range(len(network.buses))
    connected = set(tso.dso_buses.values())
    b.loaded = [n for n in buses if max(tso.load_mw[n]) > 0]
    b.connected = sorted(connected)
    b.feeding = sorted(
        connected | {u.bus for u in tso.units} | {n for n in buses if min(tso.load_mw[n]) < 0}
    )
    b.shed = pyo.Var(b.loaded, tso.periods, bounds=lambda _, n, t: (0, max(0, tso.load_mw[n][t])))
    b.deficit = pyo.Var(b.connected, tso.periods, bounds=(0, None))
    b.surplus = pyo.Var(b.feeding, tso.periods, bounds=(0, None))
    # Radians times BASE_MVA, so that a difference over a reactance is in MW.
    b.angle = pyo.Var(buses, tso.periods)
    b.balance = pyo.Constraint(buses, tso.periods)
    b.flow_limit = pyo.Constraint(range(len(network.branches)), tso.periods)

    for t in tso.periods:
        b.angle[network.root, t].fix(0)
        inflow: list[list[Any]] = [[] for _ in buses]
        for g, unit in enumerate(tso.units):
            inflow[unit.bus].append(b.p[g, t])
        for w, farm in enumerate(tso.wind):
            inflow[farm.bus].append(b.wind[w, t])
        for name, dso in dsos.items():
            inflow[tso.dso_buses[name]].append(-dso.exchange_mw[t])
        for name, k in b.sold:
            inflow[tso.dso_buses[name]].append(b.called[name, k])
        for n in b.loaded:
            inflow[n].append(b.shed[n, t])
        for n in b.connected:
            inflow[n].append(b.deficit[n, t])
        for n in b.feeding:
            inflow[n].append(-b.surplus[n, t])
        for k, branch in enumerate(network.branches):
            mw_per_angle = 1 / (branch.x_pu * branch.ratio)
            shift_mw = mw_per_angle * math.radians(branch.shift_degree) * BASE_MVA
            sent, received = b.angle[branch.from_bus, t], b.angle[branch.to_bus, t]
            inflow[branch.from_bus] += [-mw_per_angle * sent, mw_per_angle * received, shift_mw]
            inflow[branch.to_bus] += [mw_per_angle * sent, -mw_per_angle * received, -shift_mw]
            if branch.rating_mva is not None:
                flow = mw_per_angle * sent + -mw_per_angle * received - shift_mw
                b.flow_limit[k, t] = -branch.rating_mva, flow, branch.rating_mva
        for n in buses:
            b.balance[n, t] = pyo.quicksum(inflow[n]), tso.load_mw[n][t]


def _add_costs(b: pyo.Block, tso: TsoRound, rules: Rules) -> None:
    h, units = tso.period_h, list(enumerate(tso.units))
    b.energy_cost, b.capacity_cost, generation = [], [], []
    for t in tso.periods:
        fuel = h * sum(
            u.cost_per_mwh * b.p[g, t] + u.quadratic_cost * b.p[g, t] ** 2 for g, u in units
        )
        running = sum(
            h * u.no_load_cost_per_h * b.on[g, t] + u.start_up_cost * b.start[g, t]
            for g, u in units
        )
        reserve = sum(u.reserve_cost * (b.r_up[g, t] + b.r_down[g, t]) for g, u in units)
        shortfall = sum(b.shortfall[way, t] for way in ("up", "down") if (way, t) in b.needed)
        unbalanced = (
            sum(b.shed[n, t] for n in b.loaded)
            + sum(_DEFICIT_MARKUP * b.deficit[n, t] for n in b.connected)
            + sum(b.surplus[n, t] for n in b.feeding)
        )
        b.energy_cost.append(fuel + h * rules.value_of_lost_load * unbalanced)
        b.capacity_cost.append(running + h * (reserve + rules.reserve_shortfall_cost * shortfall))
        generation.append(fuel + running)
    calls = h * sum(band.price * b.called[key] for key, band in b.sold.items())
    b.generation_cost = pyo.Expression(expr=sum(generation))
    b.cost = pyo.Expression(expr=sum(b.energy_cost) + sum(b.capacity_cost) + calls)
