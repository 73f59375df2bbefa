"""Storage, in either operator's market."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from market.data.base import NEGLIGIBLE_MW, Profile, Record
from market.data.convex import ConvexCost
from market.data.results import Dispatch, MarketEvent, Schedule
from market.data.rules import Rules
from market.data.scaling import Fixed, Proportional
from market.resources.base import (
    Activation,
    Area,
    BusPrices,
    Changes,
    Costs,
    DualBound,
    OpenLimits,
    PowerTerm,
    Resource,
    ResourceModel,
    SlaterPoint,
    add_convex_cost,
)
from market.solver.problem import values_of
from market.solver.pyomo_helpers import FREE, constraints, variables

_ROUNDING_MWH = 1e-9


class Storage(Resource):
    """A store. `max_mw` limits charging and discharging, both measured at the grid."""

    capacity_mwh: Proportional[float]
    max_mw: Proportional[float]
    charge_efficiency: Fixed[float] = 1.0
    discharge_efficiency: Fixed[float] = 1.0
    holding_cost: Fixed[float] = 0.0
    """Per MWh that is kept for an hour."""
    max_mvar: Proportional[float] = 0.0
    max_charge_mw: Proportional[float | None] = None
    """A limit below `max_mw` in one direction, like `max_discharge_mw`."""
    max_discharge_mw: Proportional[float | None] = None
    charge_cost_per_mwh: Fixed[float] = 0.0
    """Per MWh drawn from the grid."""
    discharge_cost_per_mwh: Fixed[float] = 0.0
    """Per MWh delivered to it."""

    open_limits: ClassVar[OpenLimits] = {"max_mw": "either", "max_mvar": "injects"}

    @property
    def charge_limit_mw(self) -> float:
        """The most that it can draw."""
        return self.max_mw if self.max_charge_mw is None else min(self.max_mw, self.max_charge_mw)

    @property
    def discharge_limit_mw(self) -> float:
        """The most that it can deliver."""
        limit_mw = self.max_discharge_mw
        return self.max_mw if limit_mw is None else min(self.max_mw, limit_mw)

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        return -self.charge_limit_mw, self.discharge_limit_mw

    def sustained_range_mw(self, hours: float) -> tuple[float, float]:
        most_mw = self.capacity_mwh / self.charge_efficiency / hours
        return -min(self.charge_limit_mw, most_mw), min(self.discharge_limit_mw, most_mw)

    def running_cost_per_h(self) -> ConvexCost:
        """Return its own cost of the MW that it draws, which are negative while it delivers."""
        return ConvexCost.kink(0, -self.discharge_cost_per_mwh, self.charge_cost_per_mwh)

    def values_of_stored_mwh(self, price: float) -> tuple[float, float]:
        """Return what a stored MWh earns when it is sold at a price, and what it costs to buy."""
        return (
            (price - self.discharge_cost_per_mwh) * self.discharge_efficiency,
            (price + self.charge_cost_per_mwh) / self.charge_efficiency,
        )

    def out_of_service(self) -> Self:
        return self.replace(max_mw=0.0, max_mvar=0.0)


class StorageState(Record):
    """A store's level as a round starts, the range in which it must end, and its value then."""

    start_mwh: float
    end_min_mwh: float
    end_max_mwh: float
    end_value_per_mwh: float = 0.0
    level_costs: dict[int, ConvexCost] = {}
    """By period: what the level at its end will cost later, such as a target's price.

    It steers the round, and is not booked.
    """

    @classmethod
    def priced(cls, store: Storage, start_mwh: float, costs: dict[int, ConvexCost]) -> Self:
        """Build the state of a store that may end anywhere, at a price."""
        return cls(
            start_mwh=start_mwh, end_min_mwh=0, end_max_mwh=store.capacity_mwh, level_costs=costs
        )

    @property
    def must_move(self) -> bool:
        """Whether an idle store would end outside its range, by more than rounding."""
        beyond_mwh = max(self.end_min_mwh - self.start_mwh, self.start_mwh - self.end_max_mwh)
        return beyond_mwh > _ROUNDING_MWH


class _Host(Area, Protocol):
    """What stores read from a round."""

    @property
    def storage_states(self) -> list[StorageState]:
        """Where each store starts the round, and where it must end it."""


class StorageModel(ResourceModel[Storage, _Host]):
    """Charging, discharging and the state of charge, which the rows `b.storing` link."""

    record = Storage
    field = "storage"
    rank = 30

    def build(self) -> None:
        b = self.b
        stores = self.resources
        periods = self.area.periods
        index = [(s, t) for s in range(len(stores)) for t in periods]
        now = {(s, t): stores[s].in_period(t) for s, t in index}
        b.charge = variables({key: (0, now[key].charge_limit_mw) for key in index})
        b.discharge = variables({key: (0, now[key].discharge_limit_mw) for key in index})
        b.stored = variables({(s, t): (0, stores[s].capacity_mwh) for s, t in index})
        b.storing = constraints()
        self._level_costs = []
        for s, (store, state) in enumerate(zip(stores, self.area.storage_states, strict=True)):
            b.stored[s, periods[-1]].bounds = state.end_min_mwh, state.end_max_mwh
            for t in periods:
                gained_mwh = self.area.hours(t) * (
                    store.charge_efficiency * b.charge[s, t]
                    - b.discharge[s, t] / store.discharge_efficiency
                )
                b.storing[s, t] = self._level_before(s, t) + gained_mwh - b.stored[s, t], 0
            for t, cost in state.level_costs.items():
                level = b.stored[s, t]
                self._level_costs.append(
                    add_convex_cost(b, ("level", s, t), level, cost, level.bounds)
                )
                # The steps imply its bounds, and a limit stated twice has no bounded dual.
                level.bounds = FREE

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for variable, sign in ((self.b.discharge, 1), (self.b.charge, -1)):
            for s, store in enumerate(self.resources):
                yield PowerTerm(variable[s, t], sign, store.bus)

    def costs(self, t: int) -> Costs:
        # The mean of both ends makes the holding cost the same for any period length.
        holding_per_h = sum(
            store.holding_cost * (self._level_before(s, t) + self.b.stored[s, t]) / 2
            for s, store in enumerate(self.resources)
        )
        running_per_h = sum(
            store.charge_cost_per_mwh * self.b.charge[s, t]
            + store.discharge_cost_per_mwh * self.b.discharge[s, t]
            for s, store in enumerate(self.resources)
            if store.charge_cost_per_mwh or store.discharge_cost_per_mwh
        )
        return Costs(energy=self.area.hours(t) * (holding_per_h + running_per_h))

    def end_value(self) -> Any:
        last = self.area.periods[-1]
        states = enumerate(self.area.storage_states)
        value = sum(state.end_value_per_mwh * self.b.stored[s, last] for s, state in states)
        return value - sum(self._level_costs)

    def dispatch(self) -> Iterator[Dispatch]:
        b = self.b
        for s, store in enumerate(self.resources):
            yield Dispatch(
                name=store.name,
                kind="storage",
                bus=store.bus,
                p_mw=values_of(b.discharge[s, t] - b.charge[s, t] for t in self.area.periods),
                stored_mwh=self.over_time(b.stored, s),
            )

    def events(self) -> Iterator[MarketEvent]:
        """Report a store that wastes energy by charging and discharging at once."""
        for s, t in self.b.charge:
            store = self.resources[s]
            mw = min(self.b.charge[s, t].value, self.b.discharge[s, t].value)
            if mw > NEGLIGIBLE_MW and store.charge_efficiency * store.discharge_efficiency < 1:
                kind = "charging_while_discharging"
                yield MarketEvent(period=t, kind=kind, subject=store.name, amount=mw)

    def slater_point(self, t: int) -> SlaterPoint:
        """Do as at the optimum, since any change would reach into other periods."""
        return SlaterPoint(unchanged=[term.variable for term in self.power_terms(t)])

    def dual_bounds(self, lowest: BusPrices, highest: BusPrices) -> Iterator[DualBound]:
        """Bound the value of stored energy. docs/games.md has the proof."""
        h = self.area.period_h
        periods = self.area.periods
        for s, store in enumerate(self.resources):
            state = self.area.storage_states[s]
            values = [
                value
                for price in (lowest[store.bus].min(), highest[store.bus].max())
                for value in store.values_of_stored_mwh(price / h)
            ]
            if state.level_costs.keys() - {periods[-1]}:
                continue
            values += self._end_values(store, state)
            for t in periods:
                holding_after = store.holding_cost * h * (len(periods) - t)
                holding_before = store.holding_cost * h * t
                ends = min(values) - holding_after, max(values) + holding_before
                yield self.b.storing[s, t], ends

    def obligations(self, per_mw: NDArray[np.float64], t: int) -> Iterator[str]:
        for store, state in zip(self.resources, self.area.storage_states, strict=True):
            if per_mw[store.bus] and state.must_move:
                yield f"the level that {store.name} must reach"

    @classmethod
    def single_period(cls, area: _Host, plan: Schedule, t: int) -> Changes:
        """Start each store at its planned level, and let it end anywhere."""
        states = []
        for s, entry in enumerate(plan.of_kind("storage")):
            levels_mwh = [area.storage_states[s].start_mwh, *(entry.stored_mwh or [])]
            state = StorageState(
                start_mwh=levels_mwh[t],
                end_min_mwh=0,
                end_max_mwh=cls.select(area)[s].capacity_mwh,
                end_value_per_mwh=plan.storage_values[s][t],
            )
            states.append(state)
        return {"storage_states": states}

    @classmethod
    def after_activation(cls, area: _Host, activations: Mapping[str, Activation]) -> Changes:
        states = []
        for store, state in zip(cls.select(area), area.storage_states, strict=True):
            activation = activations[store.name]
            (level_mwh,) = activation.dispatch.stored_mwh or []
            lowest = (
                state.end_value_per_mwh - activation.reversal_price * store.discharge_efficiency
            )
            highest = state.end_value_per_mwh + activation.reversal_price / store.charge_efficiency
            if activation.direction:
                steep = highest - lowest
                slopes = (-steep, 0.0) if activation.direction < 0 else (0.0, steep)
                firm = ConvexCost.kink(level_mwh, *slopes).over(0, store.capacity_mwh)
                cost = firm.plus(state.level_costs[0]) if state.level_costs else firm
                state = state.replace(level_costs={0: cost.clipped(lowest, highest)})
            states.append(state)
        return {"storage_states": states}

    def _end_values(self, store: Storage, state: StorageState) -> list[float]:
        """List the values of the last MWh that the end of the round can force on a store.

        A target that the store can reach forces none: at a value beyond all prices it would run at
        its full rate, and get there.
        """
        if state.end_min_mwh == state.end_max_mwh:
            return []
        cost = state.level_costs.get(self.area.periods[-1])
        if cost is None:
            return [state.end_value_per_mwh]
        values = [state.end_value_per_mwh - slope for slope in cost.slopes]
        working_h = sum(self.area.hours(t) for t in self.area.periods if t >= store.out_periods)
        delivered_mwh = working_h * store.discharge_limit_mw
        lowest_mwh = state.start_mwh - delivered_mwh / store.discharge_efficiency
        highest_mwh = state.start_mwh + working_h * store.charge_limit_mw * store.charge_efficiency
        is_target = len(values) == 2 and values[0] >= 0 >= values[1]
        return [0.0] if is_target and lowest_mwh <= cost.points[1] <= highest_mwh else values

    def _level_before(self, s: int, t: int) -> Any:
        return self.b.stored[s, t - 1] if t else self.area.storage_states[s].start_mwh


def storage_values(b: pyo.Block, area: _Host, dual: Callable[[Any], float]) -> list[Profile]:
    """Read the shadow price of a stored MWh from a solved block, by store and period."""
    stores = range(len(area.storage_states))
    return [[dual(b.storing[s, t]) for t in area.periods] for s in stores]


def midnight_target(store: Storage, target_mwh: float, rules: Rules) -> ConvexCost:
    """Price a level that is missed only to keep load from being shed, or to take up a surplus."""
    price = rules.last_resort_cost
    return ConvexCost.kink(
        target_mwh, -price * store.discharge_efficiency, price / store.charge_efficiency
    )
