"""The TSO's market in Pyomo: unit commitment with a DC optimal power flow and reserve.

docs/model.md has the equations.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Protocol

import pyomo.environ as pyo

from market.data.rules import Rules
from market.models.portfolio import Portfolio
from market.models.tso_network import Injection, Monitored, add_network, add_ptdf_network
from market.models.tso_reserve import Reserves, add_reserve
from market.rounds import TsoRound
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables


class Counterparty(Protocol):
    """A DSO's position, by period: plain numbers, or somebody else's variables."""

    @property
    def exchange_mw(self) -> Any:
        """Its import."""

    @property
    def reserve_up_mw(self) -> Any:
        """The upward reserve that it sells."""

    @property
    def reserve_down_mw(self) -> Any:
        """The downward reserve that it sells."""


def open_position(periods: range) -> pyo.Block:
    """Build a counterparty whose quantities are all free variables, listed in `quantities_mw`."""
    b = pyo.Block(concrete=True)
    b.exchange_mw = variables(dict.fromkeys(periods, FREE))
    b.reserve_up_mw = variables(dict.fromkeys(periods, FREE))
    b.reserve_down_mw = variables(dict.fromkeys(periods, FREE))
    parts = b.exchange_mw, b.reserve_up_mw, b.reserve_down_mw
    b.quantities_mw = [mw for part in parts for mw in part.values()]
    return b


def tso_block(
    tso: TsoRound,
    dsos: Mapping[str, Counterparty],
    rules: Rules,
    monitored: Monitored | None = None,
) -> pyo.Block:
    """Build the TSO's variables and constraints, and its `cost` without the DSOs' payments.

    The block has no objective: the caller says who minimises what. With `monitored`, the grid is
    in PTDF form, with those branch limits alone and no nodal balances.
    """
    b = pyo.Block(concrete=True)
    b.portfolio = Portfolio(b, tso, rules, "transmission")
    b.awards = {(name, k): award for name, own in tso.bands.items() for k, award in enumerate(own)}
    b.called = variables({key: (-award.down_mw, award.up_mw) for key, award in b.awards.items()})
    _add_standby(b, tso)
    injections = [_injections(b, tso, dsos, t) for t in tso.periods]
    b.cut_slack = variables(dict.fromkeys(range(len(tso.corrections)), POSITIVE))
    b.security_cut = constraints()
    if monitored is None:
        add_network(b, tso, injections)
    else:
        add_ptdf_network(b, tso, injections, monitored)
    add_reserve(b, tso, _reserves(b, tso, dsos))
    _add_costs(b, tso, rules)
    return b


def _injections(
    b: pyo.Block, tso: TsoRound, dsos: Mapping[str, Counterparty], t: int
) -> list[Injection]:
    return [
        *((term.bus, term.sign * term.variable) for term in b.portfolio.power_terms(t)),
        *((tso.dso_buses[name], -dso.exchange_mw[t]) for name, dso in dsos.items()),
        *((tso.dso_buses[name], mw) for (name, _), mw in b.called.items()),
        *_standby(b, tso, "energy", t),
    ]


def _add_standby(b: pyo.Block, tso: TsoRound) -> None:
    """Add what is taken of the standby offers. Energy and upward reserve share a unit's range."""
    b.standby = variables(
        {(k, o.period): (min(0, o.mw), max(0, o.mw)) for k, o in enumerate(tso.standby)}
    )
    taken = defaultdict(list)
    for k, offer in enumerate(tso.standby):
        taken[offer.unit, offer.period, offer.product].append(b.standby[k, offer.period])
    b.standby_capacity = constraints()
    for (g, t, product), mw in taken.items():
        if product == "up" and (g, t, "energy") in taken:
            max_mw = tso.units[g].in_period(t).max_mw
            b.standby_capacity[g, t] = sum(mw + taken[g, t, "energy"]) <= max_mw


def _standby(b: pyo.Block, tso: TsoRound, product: str, t: int) -> list[Injection]:
    return [
        (tso.units[offer.unit].bus, b.standby[k, t])
        for k, offer in enumerate(tso.standby)
        if offer.period == t and offer.product == product
    ]


def _reserves(b: pyo.Block, tso: TsoRound, dsos: Mapping[str, Counterparty]) -> Reserves:
    held: dict[tuple[str, int], list[Injection]] = {}
    for t in tso.periods:
        own = b.portfolio.reserve_terms(t)
        held["up", t] = [(term.bus, term.up) for term in own] + _standby(b, tso, "up", t)
        held["down", t] = [(term.bus, term.down) for term in own] + _standby(b, tso, "down", t)
        for name, dso in dsos.items():
            held["up", t].append((tso.dso_buses[name], dso.reserve_up_mw[t]))
            held["down", t].append((tso.dso_buses[name], dso.reserve_down_mw[t]))
    return held


def _add_costs(b: pyo.Block, tso: TsoRound, rules: Rules) -> None:
    h = tso.hours
    unbalanced: list[list[Any]] = [[] for _ in tso.periods]
    for variable in (b.shed, b.deficit, b.surplus):
        for (_, t), mw in variable.items():
            unbalanced[t].append(h(t) * rules.value_of_lost_load * mw)
    costs = [b.portfolio.costs(t) for t in tso.periods]
    b.energy_cost = []
    b.capacity_cost = []
    for t, cost in enumerate(costs):
        shortfall = sum(b.shortfall[key] for key in (("up", t), ("down", t)) if key in b.needed)
        b.energy_cost.append(cost.energy + pyo.quicksum(unbalanced[t]))
        b.capacity_cost.append(cost.capacity + h(t) * (rules.reserve_shortfall_cost * shortfall))
    b.generation_cost = pyo.Expression(expr=sum(cost.generation for cost in costs))
    call_cost = h(0) * sum(award.price * b.called[key] for key, award in b.awards.items())
    slack_cost = sum(
        h(cut.period) * rules.cut_slack_cost(may_shed=cut.may_shed) * b.cut_slack[i]
        for i, cut in enumerate(tso.corrections)
    )
    standby_cost = sum(
        h(t) * (tso.standby[k].price * mw + tso.standby[k].quadratic_cost * mw**2)
        for (k, t), mw in b.standby.items()
    )
    spent = sum(b.energy_cost) + sum(b.capacity_cost) + call_cost + slack_cost + standby_cost
    b.cost = pyo.Expression(expr=spent - b.portfolio.end_value())
