"""Flexible loads: demand response within a range, which also provides reserve."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

from market.data.results import Dispatch
from market.data.scaling import Fixed, Inverse, Proportional
from market.resources.base import (
    Activation,
    Area,
    BusPrices,
    Changes,
    Costs,
    DualBound,
    OpenLimits,
    PowerTerm,
    ReserveTerm,
    Resource,
    ResourceModel,
    SlaterPoint,
)
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables


class FlexibleLoad(Resource):
    """A load that consumes between `min_mw` and `max_mw`, for a benefit per MWh."""

    min_mw: Proportional[float]
    max_mw: Proportional[float]
    benefit_per_mwh: Fixed[float]
    reserve_cost: Fixed[float] = 0.0
    reserve_quadratic_cost: Inverse[float] = 0.0

    open_limits: ClassVar[OpenLimits] = {"max_mw": "draws"}

    @property
    def call_price_per_mwh(self) -> float:
        return self.benefit_per_mwh

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        return -self.max_mw, -self.min_mw

    def out_of_service(self) -> Self:
        return self.replace(min_mw=0.0, max_mw=0.0)


class FlexibleLoadModel(ResourceModel[FlexibleLoad, Area]):
    """Consumption, `b.flexible`, and the reserve that is sold from it, `b.dr_up` and `b.dr_down`.

    In balancing, the reserve that was sold day-ahead narrows the range and is the TSO's to call.
    """

    record = FlexibleLoad
    field = "flexible_loads"
    rank = 40

    def build(self) -> None:
        b = self.b
        index = [(f, t) for f in range(len(self.resources)) for t in self.area.periods]
        b.flexible = variables(dict.fromkeys(index, FREE))
        b.dr_up = variables(dict.fromkeys(index, POSITIVE))
        b.dr_down = variables(dict.fromkeys(index, POSITIVE))
        b.up_room = constraints()
        b.down_room = constraints()
        self._ranges_mw = {
            (f, t): self._free_range_mw(self.resources[f].in_period(t)) for f, t in index
        }
        for f, t in index:
            low_mw, high_mw = self._ranges_mw[f, t]
            # These rows imply the load's bounds, and a limit stated twice has no bounded dual.
            if self.area.sells_reserve and low_mw < high_mw:
                b.up_room[f, t] = b.flexible[f, t] - b.dr_up[f, t] >= low_mw
                b.down_room[f, t] = b.flexible[f, t] + b.dr_down[f, t] <= high_mw
            else:
                b.flexible[f, t].bounds = low_mw, high_mw
                b.dr_up[f, t].ub = 0
                b.dr_down[f, t].ub = 0

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for f, load in enumerate(self.resources):
            yield PowerTerm(self.b.flexible[f, t], -1, load.bus, self._ranges_mw[f, t])

    def reserve_terms(self, t: int) -> Iterator[ReserveTerm]:
        for f, load in enumerate(self.resources):
            yield ReserveTerm(self.b.dr_up[f, t], self.b.dr_down[f, t], load.bus)

    def max_reserve_mw(self) -> float:
        return sum(high_mw - low_mw for low_mw, high_mw in map(self._free_range_mw, self.resources))

    def costs(self, t: int) -> Costs:
        b = self.b
        loads = list(enumerate(self.resources))
        benefit = sum(load.benefit_per_mwh * b.flexible[f, t] for f, load in loads)
        reserve = sum(
            load.reserve_cost * held[f, t] + load.reserve_quadratic_cost * held[f, t] ** 2
            for f, load in loads
            for held in (b.dr_up, b.dr_down)
        )
        h = self.area.hours(t)
        return Costs(energy=-h * benefit, capacity=h * reserve)

    def dispatch(self) -> Iterator[Dispatch]:
        for f, load in enumerate(self.resources):
            award = self.area.award_of(load.name)
            yield Dispatch(
                name=load.name,
                kind="flexible_load",
                bus=load.bus,
                p_mw=self.over_time(self.b.flexible, f, -1),
                reserve_up_mw=[award.up_mw] if award else self.over_time(self.b.dr_up, f),
                reserve_down_mw=[award.down_mw] if award else self.over_time(self.b.dr_down, f),
            )

    def slater_point(self, t: int) -> SlaterPoint:
        """Consume the least, and sell no reserve."""
        values = [
            (self.b.flexible[f, t], self._ranges_mw[f, t][0]) for f in range(len(self.resources))
        ]
        values += [(mw, 0.0) for term in self.reserve_terms(t) for mw in (term.up, term.down)]
        forgone_per_h = sum(
            (load.max_mw - load.min_mw) * (abs(load.benefit_per_mwh) + self.rules.reserve_price_cap)
            for load in self.resources
        )
        return SlaterPoint(values, extra_cost_per_h=forgone_per_h)

    def dual_bounds(self, lowest: BusPrices, highest: BusPrices) -> Iterator[DualBound]:
        """Bound the duals of the two ends of each load's range. docs/games.md has the proof."""
        for (f, t), up_room in self.b.up_room.items():
            h = self.area.hours(t)
            load = self.resources[f]
            width_mw = load.max_mw - load.min_mw
            # What the first and the last MW of reserve can earn above their cost.
            first = h * max(0.0, self.rules.reserve_price_cap - load.reserve_cost)
            last = max(0.0, first - 2 * h * load.reserve_quadratic_cost * width_mw)
            benefit = h * load.benefit_per_mwh
            yield up_room, (0.0, max(first, highest[load.bus, t] - benefit + last))
            yield self.b.down_room[f, t], (-max(first, benefit - lowest[load.bus, t] + last), 0.0)

    @classmethod
    def after_activation(cls, area: Area, activations: Mapping[str, Activation]) -> Changes:
        """Move the limit behind each activation, leaving room for the reserve that was sold."""
        loads = []
        for load in cls.select(area):
            activation = activations[load.name]
            award = area.award_of(load.name)
            consumed_mw = -activation.dispatch.p_mw[0]
            if activation.direction < 0:
                load = load.replace(min_mw=consumed_mw - (award.up_mw if award else 0))
            elif activation.direction > 0:
                load = load.replace(max_mw=consumed_mw + (award.down_mw if award else 0))
            loads.append(load)
        return {cls.field: loads}

    def _free_range_mw(self, load: FlexibleLoad) -> tuple[float, float]:
        award = self.area.award_of(load.name)
        if award is None:
            return load.min_mw, load.max_mw
        low_mw = min(load.min_mw + award.up_mw, load.max_mw)
        return low_mw, max(low_mw, load.max_mw - award.down_mw)
