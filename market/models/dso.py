"""A DSO's local market in Pyomo: a convex quadratic program. docs/model.md has the equations."""

from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from market.data.base import NEGLIGIBLE_MW
from market.data.results import Position
from market.data.rules import Rules
from market.models.feeder_limits import FeederLimits, feeder_limits
from market.models.feeder_sections import Section, forced_mw, sections_in, shedding_suffices
from market.models.portfolio import Portfolio
from market.resources.base import PowerTerm, ReserveTerm
from market.rounds import DsoRound
from market.solver.problem import values_of
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables
from market.solver.structure import hints_of


def dso_block(dso: DsoRound, rules: Rules) -> pyo.Block:
    """Build a DSO's variables and constraints, and its `cost` without the trade with the TSO.

    The block has no objective: the caller says who minimises what. Its position is in
    `exchange_mw`, `reserve_up_mw` and `reserve_down_mw`, each by period. It sheds `shed` in the
    connected section. `relief` lists, by period, the variables for all else that it can give up:
    an island's load, power that resources must draw, and power that they must inject.
    """
    b = pyo.Block(concrete=True)
    b.portfolio = Portfolio(b, dso, rules, "distribution")
    _add_shedding(b, dso)
    reserves = [_deliverable_reserve(b, t) for t in dso.periods]
    b.reserve_up_mw = [sum(term.up for term in terms) for terms in reserves]
    b.reserve_down_mw = [sum(term.down for term in terms) for terms in reserves]
    rooms = _read_limits(b, dso)
    _add_relief(b, dso, rooms)
    _add_balances(b, dso)
    _add_feeder_limits(b, dso, rooms)
    hints_of(b).limits += b.limit.values()
    _add_costs(b, dso, rules)
    return b


def add_trade(b: pyo.Block, dso: DsoRound) -> None:
    """Split what is not yet contracted into `bought` and `sold`, since each has its own price."""
    b.bought = variables(dict.fromkeys(dso.periods, POSITIVE))
    b.sold = variables(dict.fromkeys(dso.periods, POSITIVE))
    b.trade = constraints()
    for t, contracted_mw in enumerate(dso.contracted_mw):
        b.trade[t] = b.exchange_mw[t] - b.bought[t] + b.sold[t], contracted_mw


def payments_at(
    b: pyo.Block, dso: DsoRound, imports: Any, exports: Any, reserve_up: Any, reserve_down: Any
) -> Any:
    """Return what the DSO pays the TSO at these prices, which may be a leader's variables."""
    return dso.period_h * sum(
        imports[t] * b.bought[t]
        - exports[t] * b.sold[t]
        - reserve_up[t] * b.reserve_up_mw[t]
        - reserve_down[t] * b.reserve_down_mw[t]
        for t in dso.periods
    )


def position_of(b: pyo.Block) -> Position:
    """Read the exchange and the reserve from a solved block."""
    return Position(
        exchange_mw=values_of(b.exchange_mw.values()),
        reserve_up_mw=values_of(b.reserve_up_mw),
        reserve_down_mw=values_of(b.reserve_down_mw),
    )


def forbid_relief(b: pyo.Block) -> None:
    """Make a DSO serve its islands' load and its resources' least demand, and leave no surplus."""
    for mw in chain.from_iterable(b.relief):
        mw.setub(0)


def make_limits_elastic(b: pyo.Block) -> None:
    """Let each of the feeder's limits give way by `b.excess`, which the caller must price."""
    b.excess = variables(dict.fromkeys(b.limit, POSITIVE))
    for key, limit in b.limit.items():
        limit.set_value(limit.body - b.excess[key] <= limit.ub)


def _add_shedding(b: pyo.Block, dso: DsoRound) -> None:
    """Let each section shed its load. `b.sections` pairs each with that variable, by period."""
    b.demand_mw = np.sum(dso.load_mw, axis=0).tolist()
    b.shed = variables({})
    b.island_shed = variables({})
    b.sections = [[] for _ in dso.periods]
    for t in dso.periods:
        for section in sections_in(dso, t):
            shed = b.shed[t] if section.slack is None else b.island_shed[section.slack, t]
            shed.bounds = 0, section.sheddable_mw
            b.sections[t].append((section, shed))


def _deliverable_reserve(b: pyo.Block, t: int) -> list[ReserveTerm]:
    """List the reserve in the connected section, and let none be held in an island."""
    connected, _ = b.sections[t][0]
    terms = b.portfolio.reserve_terms(t)
    for term in terms:
        if not connected.within[term.bus]:
            term.up.setub(0)
            term.down.setub(0)
    return [term for term in terms if connected.within[term.bus]]


def _read_limits(b: pyo.Block, dso: DsoRound) -> list[NDArray[np.float64]]:
    """Set `b.limits`, and return the room that is left under each for resources, by period."""
    b.limits = []
    rooms = []
    load_mw = np.array(dso.load_mw)
    load_mvar = np.array(dso.load_mvar)
    for t in dso.periods:
        if t == 0 or t in dso.later_feeders:
            limits = feeder_limits(dso.feeder_in(t))
        b.limits.append(limits)
        inflexible = limits.per_mw @ load_mw[:, t] + limits.per_mvar @ load_mvar[:, t]
        rooms.append(limits.rhs - inflexible - _withheld_room(dso, limits, t))
    return rooms


def _add_relief(b: pyo.Block, dso: DsoRound, rooms: list[NDArray[np.float64]]) -> None:
    """Let a `deficit` and a `surplus` cancel what is forced on a bus, where that may be needed.

    It may be in an island, and wherever shedding alone cannot keep the limits. This sets `b.terms`:
    by period, these variables and the resources' own.
    """
    b.deficit = variables({})
    b.surplus = variables({})
    b.terms = []
    b.relief = []
    for t in dso.periods:
        terms = b.portfolio.power_terms(t)
        added = []
        for section, _ in b.sections[t]:
            drawn_mw, injected_mw = forced_mw(dso, t, section, _within(section, terms))
            spillable_mw = injected_mw + np.maximum(-section.load_mva.real, 0)
            if not (drawn_mw.any() or spillable_mw.any()):
                continue
            net_mw = drawn_mw - injected_mw
            if dso.firm_minimums:
                drawn_mw = np.zeros_like(drawn_mw)
            if section.slack is None and shedding_suffices(section, b.limits[t], rooms[t], net_mw):
                continue
            for variable, sign, most_mw in (
                (b.deficit, 1, drawn_mw),
                (b.surplus, -1, spillable_mw),
            ):
                for n in np.flatnonzero(most_mw).tolist():
                    variable[n, t].bounds = 0, float(most_mw[n])
                    added.append(PowerTerm(variable[n, t], sign, n))
        b.terms.append(terms + added)
        b.relief.append([shed for _, shed in b.sections[t][1:]] + [term.variable for term in added])


def _within(section: Section, terms: list[PowerTerm]) -> list[PowerTerm]:
    return [term for term in terms if section.within[term.bus]]


def _add_balances(b: pyo.Block, dso: DsoRound) -> None:
    """Balance the connected section against the exchange, and each island by itself."""
    b.exchange_mw = variables(dict.fromkeys(dso.periods, FREE))
    b.balance = constraints()
    b.island_balance = constraints()
    b.exchange_range_mw = []
    for t in dso.periods:
        for section, shed in b.sections[t]:
            terms = [PowerTerm(shed, 1, None), *_within(section, b.terms[t])]
            drawn = sum(-term.sign * term.variable for term in terms)
            demand_mw = b.demand_mw[t]
            if len(b.sections[t]) > 1:
                demand_mw = float(section.load_mva.real.sum())
            if section.slack is not None:
                b.island_balance[section.slack, t] = -drawn, demand_mw
                continue
            b.balance[t] = b.exchange_mw[t] - drawn, demand_mw
            drawn_range_mw = np.sum([term.drawn_range_mw for term in terms], axis=0)
            b.exchange_range_mw.append((drawn_range_mw + demand_mw).tolist())


def _add_feeder_limits(b: pyo.Block, dso: DsoRound, rooms: list[NDArray[np.float64]]) -> None:
    """Make each limit hold under the call of sold reserve that is worst for it.

    A limit that no values within the variables' own bounds could reach is left out. One that they
    just reach stays, since it decides the cost of one more MWh.
    """
    # A tightening can be undone at a price, so that it never leaves the market without a solution.
    amounts = dict.fromkeys(((m.name, m.period) for m in dso.margins), 0.0)
    for margin in dso.margins:
        key = margin.name, margin.period
        amounts[key] = max(amounts[key], margin.amount)
    b.cut_slack = variables({key: (0, amount) for key, amount in amounts.items()})
    b.limit = constraints()
    for t, (limits, room) in enumerate(zip(b.limits, rooms, strict=True)):
        columns, worst = _limit_columns(b, t)
        for k in np.flatnonzero(worst > room - NEGLIGIBLE_MW).tolist():
            used = pyo.quicksum(float(weight[k]) * variable for variable, weight in columns)
            if (limits.names[k], t) in b.cut_slack:
                used -= b.cut_slack[limits.names[k], t]
            b.limit[k, t] = None, used, float(room[k])


def _withheld_room(dso: DsoRound, limits: FeederLimits, t: int) -> NDArray[np.float64]:
    """Return what the TSO's reserve awards and the AC tightenings take of each limit."""
    withheld = np.zeros(len(limits.rhs))
    if dso.bands:
        buses = {resource.name: resource.bus for resource in dso.resources()}
        per_up, per_down = _per_call(limits, [buses[award.load] for award in dso.bands])
        withheld += per_up @ [award.up_mw for award in dso.bands]
        withheld += per_down @ [award.down_mw for award in dso.bands]
    for tightening in dso.margins:
        if tightening.period == t:
            withheld[limits.rows_of(tightening.name, tightening.at_tap_end)] += tightening.amount
    return withheld


def _limit_columns(
    b: pyo.Block, t: int
) -> tuple[list[tuple[Any, NDArray[np.float64]]], NDArray[np.float64]]:
    """Return each variable with its weight in every limit, and the most that they can add to each.

    Reserve adds nothing to that worst case, since a call stays within the resource's bounds.
    """
    limits = b.limits[t]
    columns = []
    worst = np.zeros(len(limits.rhs))
    for section, shed in b.sections[t]:
        per_mw = section.per_shed_mw(limits)
        columns.append((shed, -per_mw))
        worst += np.maximum(-per_mw * shed.ub, 0)
    for term in b.terms[t]:
        per_mw = limits.per_mw[:, term.bus]
        columns.append((term.variable, -term.sign * per_mw))
        worst += np.maximum(*(per_mw * end_mw for end_mw in term.drawn_range_mw))
    for term in b.portfolio.reactive_terms(t):
        per_mvar = limits.per_mvar[:, term.resource.bus]
        columns.append((term.variable, -per_mvar))
        worst += np.abs(per_mvar) * term.variable.ub
    for term in b.portfolio.reserve_terms(t):
        per_up, per_down = _per_call(limits, term.bus)
        columns += [(term.up, per_up), (term.down, per_down)]
    return columns, worst


def _per_call(
    limits: FeederLimits, buses: int | list[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return what a MW called up, and one called down, adds to the limits that it loads."""
    per_mw = limits.per_mw[:, buses]
    return np.maximum(-per_mw, 0), np.maximum(per_mw, 0)


def _add_costs(b: pyo.Block, dso: DsoRound, rules: Rules) -> None:
    h = dso.hours
    costs = [b.portfolio.costs(t) for t in dso.periods]
    b.energy_cost = [
        costs[t].energy + h(t) * (rules.value_of_lost_load * b.shed[t]) for t in dso.periods
    ]
    for t, relief in enumerate(b.relief):
        if relief:
            b.energy_cost[t] += h(t) * rules.value_of_lost_load * sum(relief)
    b.capacity_cost = [cost.capacity for cost in costs]
    b.generation_cost = pyo.Expression(expr=sum(cost.generation for cost in costs))
    slack_cost = rules.cut_slack_cost(may_shed=True) * sum(
        h(t) * mw for (_, t), mw in b.cut_slack.items()
    )
    spent = sum(b.energy_cost) + sum(b.capacity_cost) + slack_cost
    spent += _add_permitted_range(b, dso, rules)
    b.cost = pyo.Expression(expr=spent - b.portfolio.end_value())


def _add_permitted_range(b: pyo.Block, dso: DsoRound, rules: Rules) -> Any:
    """Return the price of an exchange beyond the permitted range. It steers, and is not booked."""
    b.beyond = variables(dict.fromkeys((1, -1) if dso.permitted_mw else (), POSITIVE))
    if not dso.permitted_mw:
        return 0
    low_mw, high_mw = dso.permitted_mw
    b.permitted = pyo.Constraint(
        expr=(low_mw, b.exchange_mw[0] - b.beyond[1] + b.beyond[-1], high_mw)
    )
    return dso.period_h * rules.last_resort_cost * sum(b.beyond.values())
