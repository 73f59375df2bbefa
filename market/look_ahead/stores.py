"""The cost-to-go of a store's level, by dynamic programming over the later periods.

Each later period has a convex cost of the power that the store draws, so the least cost from any
level on is convex too, and the recursion is exact on piecewise linear functions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from market.data.convex import ConvexCost
from market.data.rules import Rules
from market.resources.storage import Storage, StorageState

_STEPS_PER_SIDE = 3
"""A balancing round gets this many steps on each side of the expected level."""


@dataclass(frozen=True)
class StorePeriod:
    """One period of a store's expected course."""

    start_minute: int
    end_minute: int
    max_mw: float
    """Its power either way, which is 0 during an outage."""
    price: ConvexCost
    """The hourly cost of the MW that it draws, its own included, anchored at the expected ones."""
    level_mwh: float
    """The expected level at the period's end."""
    level_cost: ConvexCost | None
    """The price of a target for that level."""


class StoreOutlook:
    """What each level of one store will cost, at any time within its expected course."""

    def __init__(self, store: Storage, periods: Sequence[StorePeriod], rules: Rules) -> None:
        self._store = store
        self._periods = periods
        self._rules = rules
        self._at_ends: list[ConvexCost] = []
        cost = ConvexCost.kink(0, 0, 0).over(0, store.capacity_mwh)
        for period in reversed(periods):
            cost = cost.replace(anchor=period.level_mwh)
            if period.level_cost:
                cost = cost.plus(period.level_cost)
            self._at_ends.insert(0, cost)
            cost = self._earlier(cost, period, period.start_minute)

    def cost_to_go(self, minute: int) -> ConvexCost:
        """Return the later cost of each level at a minute. Its anchor is the expected level."""
        k = next(k for k, period in enumerate(self._periods) if minute <= period.end_minute)
        return self._earlier(self._at_ends[k], self._periods[k], minute)

    def state(self, start_mwh: float, end_minute: int, period_h: float) -> StorageState:
        """Return the store's state for a balancing round that ends at this minute."""
        store = self._store
        rules = self._rules
        cost = self.cost_to_go(end_minute)
        lost_load = rules.below_lost_load
        low_mwh = start_mwh - period_h * store.discharge_limit_mw / store.discharge_efficiency
        high_mwh = start_mwh + period_h * store.charge_limit_mw * store.charge_efficiency
        cost = (
            cost.over(max(0.0, low_mwh), min(store.capacity_mwh, high_mwh))
            .coarsened(_STEPS_PER_SIDE)
            .clipped(-lost_load * store.discharge_efficiency, lost_load / store.charge_efficiency)
            .plus(ConvexCost.kink(cost.anchor, -rules.tie_break, rules.tie_break))
        )
        return StorageState.priced(store, start_mwh, {0: cost})

    def _earlier(self, cost: ConvexCost, period: StorePeriod, minute: int) -> ConvexCost:
        """Step back from the cost at a period's end to the cost at a minute within it."""
        store = self._store
        hours = (period.end_minute - minute) / 60
        if not hours:
            return cost
        least_mw, most_mw = store.replace(max_mw=period.max_mw).injection_range_mw(0)
        charged = hours * store.charge_efficiency
        discharged = hours / store.discharge_efficiency
        gain = ConvexCost.around(
            0,
            [
                (discharged * mw, price * store.discharge_efficiency)
                for mw, price in period.price.steps(-most_mw, 0)
            ],
            [
                (charged * mw, price / store.charge_efficiency)
                for mw, price in period.price.steps(0, -least_mw)
            ],
        )
        drawn_mw = period.price.anchor
        gain = gain.replace(anchor=drawn_mw * (charged if drawn_mw > 0 else discharged))
        holding = store.holding_cost * hours / 2
        return cost.tilted(holding).before(gain).tilted(holding).over(0, store.capacity_mwh)
