"""The levels of an operator's stores from round to round, and the targets that they aim at."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from market.data.convex import ConvexCost
from market.data.results import Schedule
from market.data.rules import Rules
from market.look_ahead.course import is_scarce
from market.resources.storage import Storage, StorageState, midnight_target
from scenarios.calendar import Calendar, Horizon, Span
from simulators.operators.day_plan import DayPlan


class StorageLevels:
    """The energy in each of an operator's stores, as balancing rounds are delivered.

    `midnight_mwh` has each store's target at the start of each day, repeated cyclically.
    """

    def __init__(self, midnight_mwh: list[list[float]], calendar: Calendar, rules: Rules) -> None:
        self._midnight_mwh = midnight_mwh
        self._calendar = calendar
        self._rules = rules
        self._start_mwh = self._end_mwh = np.array(self._targets_mwh(calendar.first_day))
        self._expected_mwh: dict[int, list[float]] = {}
        """The levels that are expected as a day starts, by day."""
        self._delivering: Span | None = None

    @property
    def levels_mwh(self) -> list[float]:
        """Each store's level as the present balancing round starts."""
        return list(map(float, self._start_mwh))

    def deliver_until(self, span: Span) -> None:
        """Advance the levels to the start of `span`, which may cut the last period short."""
        last = self._delivering
        if last is not None:
            share = (span.start_minute - last.start_minute) / last.period_minutes
            self._start_mwh = (1 - share) * self._start_mwh + share * self._end_mwh
        self._delivering = span

    def book(self, balanced: Schedule) -> None:
        """Note the levels that a balancing schedule reaches if it is delivered in full."""
        self._end_mwh = np.ravel([store.stored_mwh or [] for store in balanced.of_kind("storage")])

    def expect(self, end_minute: int, levels_mwh: Sequence[Sequence[float]]) -> None:
        """Note the course of each store, of which the end is where the next day's plan starts."""
        day, _ = self._calendar.planned_period(end_minute - 1)
        kept = {old: mwh for old, mwh in self._expected_mwh.items() if old == day}
        self._expected_mwh = kept | {day + 1: [course[-1] for course in levels_mwh]}

    def for_day(self, stores: list[Storage], day: int, periods: int) -> list[StorageState]:
        """Return each store's day-ahead state: from its expected level to its next target."""
        starts_mwh = self._expected_mwh.get(day, self._targets_mwh(day))
        return [
            StorageState.priced(
                store, start, {periods - 1: midnight_target(store, end, self._rules)}
            )
            for store, start, end in zip(
                stores, starts_mwh, self._targets_mwh(day + 1), strict=True
            )
        ]

    def ahead(
        self,
        stores: list[Storage],
        horizon: Horizon,
        plans: Mapping[int, DayPlan],
        worst_prices: Sequence[float] | None,
    ) -> list[StorageState]:
        """Return each store's state in a look-ahead: from its true level, near to its plan.

        With `worst_prices`, a target is missed at what making up for it may cost the next day: the
        worst of those prices and of the plans' own. Without, it is missed only as a last resort.
        """
        tie = self._rules.tie_break
        days = [self._calendar.planned_period(start)[0] for start in horizon.starts]
        states = []
        for s, store in enumerate(stores):
            costs = {}
            for t, (day, end_minute) in enumerate(zip(days, horizon.edges[1:], strict=True)):
                costs[t] = ConvexCost.kink(plans[day].level_mwh(s, end_minute), -tie, tie)
                if end_minute < plans[day].span.end_minute:
                    continue
                costs[t] = midnight_target(store, self._targets_mwh(day + 1)[s], self._rules)
                if worst_prices is not None:
                    prices = [*worst_prices]
                    for planned in set(days):
                        prices += plans[planned].schedule.bus_prices[store.bus]
                    costs[t] = self._at_cost(store, costs[t], prices, last=day == days[-1])
            states.append(StorageState.priced(store, self.levels_mwh[s], costs))
        return states

    def closing_cost(self, stores: list[Storage], plan: DayPlan, schedule: Schedule) -> float:
        """Return the value of what a schedule's last levels lack of the run's last targets.

        Energy is valued at the last day's median price, leaving out any that a penalty has set.
        """
        cost = 0.0
        targets_mwh = self._targets_mwh(len(self._calendar.days))
        for store, entry, mwh in zip(stores, schedule.of_kind("storage"), targets_mwh, strict=True):
            prices = plan.schedule.bus_prices[store.bus]
            usual = [price for price in prices if not is_scarce([price], self._rules)]
            lacking_mwh = mwh - (entry.stored_mwh or [])[-1]
            if_sold, if_bought = store.values_of_stored_mwh(statistics.median(usual or prices))
            cost += (if_bought if lacking_mwh > 0 else if_sold) * lacking_mwh
        return cost

    def memory(self) -> dict[str, Any]:
        """Return the levels at the end of a day, when its last round is delivered in full."""
        expected = list(self._expected_mwh.items())
        return {"stored_mwh": self._end_mwh.tolist(), "expected_mwh": expected}

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore the levels that `memory` returned."""
        self._start_mwh = self._end_mwh = np.array(memory["stored_mwh"])
        self._expected_mwh = dict(memory["expected_mwh"])

    def _at_cost(
        self, store: Storage, target: ConvexCost, prices: list[float], *, last: bool
    ) -> ConvexCost:
        """Price a target at the worst of these prices, but at no more than before.

        Before the `last` one, the later periods value the energy, so only the usual spread is
        charged, which a shortage on the next day outweighs.
        """
        if not last:
            prices = [price for price in prices if not is_scarce([price], self._rules)] or [0.0]
        values = [
            *store.values_of_stored_mwh(min(prices)),
            *store.values_of_stored_mwh(max(prices)),
        ]
        highest = max(values) + self._rules.tie_break
        lowest = min(values) - self._rules.tie_break
        slopes = (-highest, -lowest) if last else (lowest - highest, highest - lowest)
        return ConvexCost.kink(target.anchor, *slopes).clipped(*target.slopes)

    def _targets_mwh(self, day: int) -> list[float]:
        return [levels[day % len(levels)] for levels in self._midnight_mwh]
