"""Clears a DSO's local market at given prices, and reads its schedule."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.clearing.price_rules import capped, select_dso_prices
from market.clearing.shedding_order import order_shedding
from market.data.base import NEGLIGIBLE_MW, Profile
from market.data.curves import Bid, Curve
from market.data.results import Dispatch, DsoSchedule, MarketEvent, Position, Prices
from market.data.rules import Rules
from market.models.dso import add_trade, dso_block, payments_at, position_of
from market.resources.storage import storage_values
from market.rounds import DsoRound, Exchange
from market.solver.matrix_form import InfeasibleError
from market.solver.problem import Problem, values_of
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables

_ROUNDING_MW = 1e-7


class DsoMarket:
    """A DSO's own problem, built once and cleared at any prices."""

    def __init__(self, dso: DsoRound, rules: Rules, exchange: Exchange | Profile = "free") -> None:
        """Build the model, with a rule on the exchange or a target profile for it, in MW.

        A rule is kept even by shedding load. A profile is followed only as far as that sheds none.
        """
        self._dso = dso
        self._rules = rules
        self._firm_rule = isinstance(exchange, str)
        self._model = model = pyo.ConcreteModel()
        model.dso = b = dso_block(dso, rules)
        add_trade(b, dso)
        _add_exchange_rule(b, dso, exchange)
        penalty_per_mwh = (2 if self._firm_rule else 0.5) * rules.value_of_lost_load
        penalty = penalty_per_mwh * sum(dso.hours(t) * mw for t, mw in _breaches(b))
        model.objective = pyo.Objective(expr=b.cost + penalty)
        reserves = dict(enumerate([*b.reserve_up_mw, *b.reserve_down_mw]))
        model.reserve_mw = variables(dict.fromkeys(reserves, FREE))
        model.reserves = constraints()
        for i, parts in reserves.items():
            model.reserves[i] = model.reserve_mw[i] - parts, 0
        self._quantities = [*b.exchange_mw.values(), *model.reserve_mw.values()]
        self._problem = Problem(model)

    def least_cost(self, prices: Prices) -> float:
        """Solve at these prices, and return the DSO's minimum cost, including its payments."""
        self._set_payments(prices)
        self._problem.set_bounds([], [], [])
        return self._problem.solve().value

    def clear(self, prices: Prices) -> DsoSchedule:
        """Return the schedule that is best for the DSO at these prices."""
        self.least_cost(prices)
        order_shedding(self._problem, dsos=[self._model.dso])
        return self._schedule(position_of(self._model.dso), self._local_prices())

    def clear_at_position(self, position: Position, prices: Prices) -> tuple[DsoSchedule, float]:
        """Return the cheapest schedule that keeps a position, and its cost including payments."""
        self._set_payments(prices)
        # With the position fixed, local prices could be anything at which nobody moves.
        # A little room picks those nearest to the TSO's.
        self._solve_near(position, NEGLIGIBLE_MW)
        local = self._local_prices()
        try:
            cost = self._solve_near(position, 0.0)
        except InfeasibleError:
            cost = self._solve_near(position, _ROUNDING_MW)
        order_shedding(self._problem, dsos=[self._model.dso])
        return self._schedule(position, local), cost

    def bid(self) -> Bid:
        """Trace the DSO's demand curve for imports, in a round of one period without reserve."""
        self.least_cost(Prices(imports=[0], exports=[0], reserve_up=[0], reserve_down=[0]))
        path = self._problem.path()
        exchange = self._problem.column(self._quantities[0])
        curve = Curve.from_breakpoints(path.trace(exchange, -np.inf, np.inf), -self._dso.period_h)
        return Bid(
            curve=curve,
            least_cost=path.cost,
            contracted_mw=self._dso.contracted_mw[0],
        )

    def _set_payments(self, prices: Prices) -> None:
        profiles = prices.imports, prices.exports, prices.reserve_up, prices.reserve_down
        self._problem.set_extra_cost(payments_at(self._model.dso, self._dso, *profiles))

    def _solve_near(self, position: Position, width_mw: float) -> float:
        """Return the minimum cost with every quantity within `width_mw` of the position."""
        at_mw = np.array(position.quantities_mw)
        self._problem.set_bounds(self._quantities, at_mw - width_mw, at_mw + width_mw)
        return self._problem.solve().value

    def _local_prices(self) -> dict[str, Any]:
        """Return the fields of `DsoSchedule` that come from the last solution's duals."""
        b = self._model.dso
        dso = self._dso
        select_dso_prices(b, dso, self._rules, self._problem, firm_rule=self._firm_rule)
        dual = self._problem.dual
        prices = np.tile([dual(b.balance[t]) for t in dso.periods], (len(dso.load_mw), 1))
        lengths_h = np.array([dso.hours(t) for t in dso.periods])
        at_connection = prices[0] / lengths_h
        for t in dso.periods:
            for island, _ in b.sections[t][1:]:
                prices[island.within, t] = dual(b.island_balance[island.slack, t])
        for (k, t), limit in b.limit.items():
            prices[:, t] -= dual(limit) * b.limits[t].per_mw[k]
        return {
            "bus_prices": capped(prices / lengths_h, self._rules),
            "marginal_value": capped(at_connection, self._rules),
            "storage_values": storage_values(b, dso, dual),
        }

    def _schedule(self, position: Position, prices: dict[str, Any]) -> DsoSchedule:
        b = self._model.dso
        dso = self._dso
        slack = {key: self._problem.slack(row) for key, row in b.limit.items()}
        unmet = sorted(key for key, mw in b.cut_slack.items() if mw.value > NEGLIGIBLE_MW)
        return DsoSchedule(
            dispatch=list(_dispatch(b)),
            **prices,
            energy_cost=values_of(b.energy_cost),
            capacity_cost=values_of(b.capacity_cost),
            generation_cost=pyo.value(b.generation_cost),
            cost=pyo.value(b.cost),
            incidents=list(_events(b, dso, slack)),
            unmet=sorted({name for name, _ in unmet}),
            unmet_in=unmet,
            position=position,
            storage_room_mw=list(_storage_room_mw(b, dso, slack)),
        )


def _add_exchange_rule(b: pyo.Block, dso: DsoRound, exchange: Exchange | Profile) -> None:
    """Add the rule or the target as soft constraints, which `b.forced` MW may violate.

    Direction 1 keeps the exchange at or below its target, and -1 at or above.
    """
    directions: tuple[int, ...]
    if exchange == "free":
        directions = ()
    elif exchange == "import":
        directions = (-1,)
    else:
        directions = (-1, 1)

    if not isinstance(exchange, str):
        target_mw = exchange
    elif exchange == "scheduled":
        target_mw = dso.contracted_mw
    else:
        target_mw = [0.0 for _ in dso.periods]

    b.forced = variables(
        {(direction, t): POSITIVE for direction in directions for t in dso.periods}
    )
    b.rule = constraints()
    for (direction, t), mw in b.forced.items():
        b.rule[direction, t] = direction * (b.exchange_mw[t] - target_mw[t]) - mw <= 0


def _breaches(b: pyo.Block) -> Iterator[tuple[int, Any]]:
    """Yield the MW that count against the rule on the exchange, each with its period.

    A surplus or a deficit counts too, so that neither serves to keep the rule.
    """
    yield from ((t, mw) for (_, t), mw in b.forced.items())
    if len(b.forced):
        for (n, t), mw in (*b.deficit.items(), *b.surplus.items()):
            connected, _ = b.sections[t][0]
            if connected.within[n]:
                yield t, mw


def _dispatch(b: pyo.Block) -> Iterator[Dispatch]:
    yield from b.portfolio.dispatch()
    yield Dispatch(name="load", kind="load", bus=None, p_mw=[0.0 - mw for mw in b.demand_mw])
    periods = range(len(b.sections))
    zeros = [0.0 for _ in periods]
    for bus, shed_mw in _shed_mw(b).items():
        if any(shed_mw):
            yield Dispatch(name="shed_load", kind="shed_load", bus=bus, p_mw=shed_mw)
    # What a resource goes without has no reactive part, unlike the load at its bus.
    for kind, variable, sign in (("shed_load", b.deficit, 1), ("surplus", b.surplus, -1)):
        values = variable.extract_values()
        for bus in sorted({n for (n, _), mw in values.items() if mw}):
            p_mw = [sign * values.get((bus, t), 0.0) + 0.0 for t in periods]
            q_mvar = zeros if sign > 0 else None
            yield Dispatch(name=kind, kind=kind, bus=bus, p_mw=p_mw, q_mvar=q_mvar)


def _shed_mw(b: pyo.Block) -> dict[int | None, Profile]:
    """Return the shed load by period: bus by bus while there are islands, and else under `None`."""
    shed_mw: dict[int | None, Profile] = defaultdict(lambda: [0.0] * len(b.sections))
    for t, sections in enumerate(b.sections):
        if len(sections) == 1:
            shed_mw[None][t] += b.shed[t].value
            continue
        by_bus_mva = np.sum([section.shed_mva(shed.value) for section, shed in sections], axis=0)
        for bus, mw in enumerate(by_bus_mva.real.tolist()):
            shed_mw[bus][t] += mw
    return shed_mw


def _events(
    b: pyo.Block, dso: DsoRound, slack: dict[tuple[int, int], float]
) -> Iterator[MarketEvent]:
    for t, mw in b.shed.extract_values().items():
        if mw > NEGLIGIBLE_MW:
            yield MarketEvent(period=t, kind="shed_load", subject="feeder", amount=mw)
    for kind, place, variable in (
        ("shed_load", "island of bus", b.island_shed),
        ("shed_load", "bus", b.deficit),
        ("surplus", "bus", b.surplus),
    ):
        for (n, t), mw in variable.extract_values().items():
            if mw > NEGLIGIBLE_MW:
                subject = f"{place} {dso.feeder.network.buses[n].name}"
                yield MarketEvent(period=t, kind=kind, subject=subject, amount=mw)
    for (direction, t), mw in b.forced.extract_values().items():
        if mw > NEGLIGIBLE_MW:
            yield MarketEvent(
                period=t,
                kind="forced_exchange",
                subject="import" if direction > 0 else "export",
                amount=mw,
            )
    yield from b.portfolio.events()
    binding = {(t, b.limits[t].names[k]) for (k, t), mw in slack.items() if mw < NEGLIGIBLE_MW}
    for t, name in sorted(binding):
        yield MarketEvent(period=t, kind="limit_binds", subject=name)


def _storage_room_mw(
    b: pyo.Block, dso: DsoRound, slack: dict[tuple[int, int], float]
) -> Iterator[tuple[Profile, Profile]]:
    """Yield each store's lowest and highest net charging that the feeder could carry, by period.

    The stores share equally the slack that the schedule leaves under each limit.
    """
    stores = dso.feeder.storage
    for s, store in enumerate(stores):
        lower_mw = [-store.discharge_limit_mw for _ in dso.periods]
        upper_mw = [store.charge_limit_mw for _ in dso.periods]
        for (k, t), room in slack.items():
            weight = len(stores) * float(b.limits[t].per_mw[k, store.bus])
            planned_mw = b.charge[s, t].value - b.discharge[s, t].value
            if weight > 0:
                upper_mw[t] = min(upper_mw[t], planned_mw + room / weight)
            elif weight < 0:
                lower_mw[t] = max(lower_mw[t], planned_mw + room / weight)
        yield lower_mw, upper_mw
