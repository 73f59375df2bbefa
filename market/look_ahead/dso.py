"""A DSO's own problem over the rest of the planned days, on given terms of later trade."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.data.base import Profile, Record
from market.data.convex import ConvexCost, Step
from market.data.results import Position
from market.data.rules import Rules
from market.look_ahead.stores import StoreOutlook, StorePeriod
from market.models.dso import dso_block
from market.resources.base import add_convex_cost
from market.rounds import DsoRound
from market.solver.problem import Problem, values_of
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables

_PROBES = 1 / 16, 1 / 4, 1 / 2, 1, 2
"""How far the stores are moved from their course to read the prices, in shares of their power."""
_INSIDE = 1 - 1e-4
"""A probe stops just short of its end, where round figures would put it on a jump in price."""


class DsoProblem(Record):
    """The data of a DSO's look-ahead."""

    dso: DsoRound
    edges: list[int]
    """The minute at which each period starts, and last the minute at which they end."""
    prices: list[ConvexCost]
    """The hourly cost of each exchange, by period."""
    sold: Position | None
    """The reserve that must stay free, if any."""


class DsoLookAhead:
    """The DSO's best course, and the price of moving its stores from that in any period.

    Attributes:
        exchange_mw: The exchange on that course, by period.
        levels_mwh: Each store's level on it, at the end of each period.
    """

    def __init__(self, given: DsoProblem, rules: Rules) -> None:
        self.given = given
        self._dso = dso = given.dso.replace(sells_reserve=given.sold is not None)
        self._rules = rules
        self._model = model = pyo.ConcreteModel()
        model.dso = b = dso_block(dso, rules)
        cost = b.cost + self._add_probes()
        for t, (low_mw, high_mw) in enumerate(b.exchange_range_mw):
            ends_mw = low_mw - 1, high_mw + 1
            cost += dso.hours(t) * add_convex_cost(
                model, (t,), b.exchange_mw[t], given.prices[t], ends_mw
            )
        if given.sold:
            cost += self._add_reserve(given.sold)
        model.objective = pyo.Objective(expr=cost)
        self._problem = Problem(model)
        self._problem.solve()
        self.exchange_mw = values_of(b.exchange_mw.values())
        stores = range(len(dso.storage_states))
        self.levels_mwh = [values_of(b.stored[s, t] for t in dso.periods) for s in stores]
        self._drawn_mw = np.array(values_of(b.charge[key] - b.discharge[key] for key in b.charge))

    def store_outlooks(self) -> list[StoreOutlook]:
        """Return each store's cost-to-go."""
        dso = self._dso
        prices = self._drawing_prices()
        outlooks = []
        for s, store in enumerate(dso.feeder.storage):
            periods = [
                StorePeriod(
                    *minutes,
                    store.in_period(t).max_mw,
                    prices[s, t],
                    self.levels_mwh[s][t],
                    dso.storage_states[s].level_costs.get(t),
                )
                for t, minutes in enumerate(pairwise(self.given.edges))
            ]
            outlooks.append(StoreOutlook(store, periods, self._rules))
        return outlooks

    def _drawing_prices(self) -> dict[tuple[int, int], ConvexCost]:
        """Return the hourly cost of what each store draws, by store and period.

        With their levels set free, all stores draw more, and then less, in all periods at once.
        Each step gets the price at its far end, so no cost is understated.
        """
        model = self._model
        keys = list(model.dso.charge)
        stores = self._dso.feeder.storage
        max_mw = np.array([stores[s].in_period(t).max_mw for s, t in keys])
        least_mw, most_mw = np.reshape(
            [stores[s].in_period(t).injection_range_mw(t) for s, t in keys], (-1, 2)
        ).T
        hours = np.array([self._dso.hours(t) for _, t in keys])
        unbounded = np.full(len(keys), np.inf)
        sides: dict[int, list[list[Step]]] = {}
        for direction in (-1, 1):
            sides[direction] = [[] for _ in keys]
            reached_mw = self._drawn_mw
            prices = np.full(len(keys), -direction * np.inf)
            for share in _PROBES:
                end_mw = np.clip(self._drawn_mw + direction * share * max_mw, -most_mw, -least_mw)
                wanted_mw = reached_mw + _INSIDE * (end_mw - reached_mw)
                self._problem.set_bounds(
                    [*model.wanted.values(), *model.given.values()],
                    np.append(wanted_mw, -unbounded),
                    np.append(wanted_mw, unbounded),
                )
                self._problem.solve()
                read = np.array([self._problem.dual(model.probe[key]) for key in keys]) / hours
                prices = direction * np.maximum(direction * prices, direction * read)
                widths_mw = np.abs(end_mw - reached_mw).tolist()
                for steps, *step in zip(sides[direction], widths_mw, prices.tolist(), strict=True):
                    steps.append((step[0], step[1]))
                reached_mw = end_mw
        return {
            key: ConvexCost.around(float(self._drawn_mw[k]), sides[-1][k], sides[1][k])
            for k, key in enumerate(keys)
        }

    def _add_probes(self) -> Any:
        """Let the stores be asked to draw `wanted`, with any energy that this needs `given`.

        Return the cost of refusing, by which a feeder's limits show as a price.
        """
        model = self._model
        b = model.dso
        model.wanted = variables(dict.fromkeys(b.charge, FREE))
        model.given = variables(dict.fromkeys(b.charge, (0, 0)))
        model.refused = variables({(*key, sign): POSITIVE for key in b.charge for sign in (1, -1)})
        model.probe = constraints()
        for key, storing in b.storing.items():
            storing.set_value(storing.body + model.given[key] == storing.ub)
            refused_mw = model.refused[*key, 1] - model.refused[*key, -1]
            model.probe[key] = b.charge[key] - b.discharge[key] + refused_mw - model.wanted[key], 0
        refusals = (self._dso.hours(t) * mw for (_, t, _), mw in model.refused.items())
        return 2 * self._rules.value_of_lost_load * pyo.quicksum(refusals)

    def _add_reserve(self, sold: Position) -> Any:
        """Keep the reserve that was sold, unless an outage rules that out. Return that price."""
        model = self._model
        b = model.dso
        model.lacking = variables({})
        model.kept = constraints()
        sides: list[tuple[list[Any], Profile]] = [
            (b.reserve_up_mw, sold.reserve_up_mw),
            (b.reserve_down_mw, sold.reserve_down_mw),
        ]
        for side, (held, sold_mw) in enumerate(sides):
            for t in self._dso.periods:
                model.lacking[side, t].bounds = POSITIVE
                model.kept[side, t] = model.lacking[side, t] + held[t] >= sold_mw[t]
        lacking = (self._dso.hours(t) * mw for (_, t), mw in model.lacking.items())
        return 2 * self._rules.value_of_lost_load * pyo.quicksum(lacking)
