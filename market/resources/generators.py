"""Dispatchable generators: the TSO's units, with unit commitment, and the DSOs' generators.

Both have a convex cost, quadratic or piecewise linear. Minimum up and down times are the turn-on
and turn-off inequalities of Rajan and Takriti (2005), "Minimum up/down polytopes of the unit
commitment problem with start-up costs", IBM Research Report RC23628.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pyomo.environ as pyo

from market.data.base import Profile, Record
from market.data.convex import ConvexCost
from market.data.results import Dispatch, Schedule
from market.data.scaling import Fixed, Inverse, Proportional
from market.resources.base import (
    Activation,
    Area,
    Changes,
    Costs,
    OpenLimits,
    PowerTerm,
    ReserveTerm,
    Resource,
    ResourceModel,
    SlaterPoint,
    add_convex_cost,
)
from market.solver.problem import values_of
from market.solver.pyomo_helpers import FREE, constraints, variables

_ROUNDING_H = 1e-9

Commitment = list[list[bool]]
"""Whether each unit is on in each period."""


class CostStep(Record):
    """An output from which each further MWh has a higher cost."""

    above_mw: Proportional[float]
    cost_per_mwh: Fixed[float]


class Generator(Resource):
    """The output limits and the cost curve that generators have at both levels."""

    max_mw: Proportional[float]
    min_mw: Proportional[float] = 0.0
    cost_per_mwh: Fixed[float] = 0.0
    quadratic_cost: Inverse[float] = 0.0
    cost_steps: list[CostStep] = []
    """Where the marginal cost rises, in place of a quadratic cost."""

    open_limits: ClassVar[OpenLimits] = {"max_mw": "injects"}

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        return self.min_mw, self.max_mw

    def segments(self) -> tuple[float, list[tuple[float, float]]]:
        """Return the hourly cost of `min_mw`, and above it each segment's MW and cost per MWh."""
        starts_mw = [0.0, *(step.above_mw for step in self.cost_steps)]
        ends_mw = [*starts_mw[1:], self.max_mw]
        costs = [self.cost_per_mwh, *(step.cost_per_mwh for step in self.cost_steps)]
        base_cost_per_h = 0.0
        segments = []
        for start_mw, end_mw, cost in zip(starts_mw, ends_mw, costs, strict=True):
            base_cost_per_h += cost * max(0.0, min(end_mw, self.min_mw) - start_mw)
            width_mw = min(end_mw, self.max_mw) - max(start_mw, self.min_mw)
            if width_mw > 0:
                segments.append((width_mw, cost))
        return base_cost_per_h, segments

    def fuel_cost_per_h(self, output_mw: float) -> float:
        """Return the cost of an output, with any cost steps."""
        cost: float = self.polynomial_cost_per_h(output_mw)
        slope = self.cost_per_mwh
        for step in self.cost_steps:
            cost += (step.cost_per_mwh - slope) * max(0.0, output_mw - step.above_mw)
            slope = step.cost_per_mwh
        return cost

    def polynomial_cost_per_h(self, output_mw: Any) -> Any:
        """Return the cost of an output, which may be a variable, without any cost steps."""
        return self.cost_per_mwh * output_mw + self.quadratic_cost * output_mw**2


class Unit(Generator):
    """A transmission generator, which can be switched off and can hold reserve."""

    no_load_cost_per_h: Proportional[float] = 0.0
    start_up_cost: Proportional[float] = 0.0
    reserve_cost: Fixed[float] = 0.0
    ramp_mw_per_h: Proportional[float | None] = None
    min_up_h: Fixed[float] = 0.0
    min_down_h: Fixed[float] = 0.0
    start_notice_h: Fixed[float] = 0.0
    must_run: bool = False
    available: bool = True

    @property
    def needs_commitment(self) -> bool:
        """Whether being off can ever be better than being on at zero output."""
        costly = bool(self.min_mw or self.no_load_cost_per_h or self.start_up_cost)
        return self.available and costly and not self.must_run

    def out_of_service(self) -> Self:
        return self.replace(available=False)


class UnitState(Record):
    """How a unit enters a round. `None` means that the past sets no limit."""

    on: bool = True
    output_mw: float | None = None
    hours_in_state: float | None = None
    period_start_mw: float | None = None
    """If an event has split a balancing period: the output from which that period's ramp began."""
    barred_starts: list[int] = []
    """In a re-planning: the periods for which it is too late to order a start."""
    end_cost: ConvexCost | None = None
    """In balancing: what the output will cost in later ramping. It steers, and is not booked."""


class LocalGenerator(Generator):
    """A DSO's generator. It is always on, which keeps the DSO's problem convex."""

    max_mvar: Proportional[float] = 0.0

    open_limits: ClassVar[OpenLimits] = {"max_mw": "injects", "max_mvar": "injects"}

    def out_of_service(self) -> Self:
        return self.replace(min_mw=0.0, max_mw=0.0, max_mvar=0.0)


class _Transmission(Area, Protocol):
    """What units read from a `TsoRound`."""

    states: list[UnitState]
    commitment: Commitment | None
    reserve_up_mw: Profile
    reserve_down_mw: Profile
    reserve_delivery_h: float


class UnitModel(ResourceModel[Unit, _Transmission]):
    """Unit commitment, output, reserve and ramps.

    `b.on` and `b.start` hold variables where there is a choice, and numbers elsewhere. The binary
    variables among them are `b.commit`.
    """

    record = Unit
    field = "units"
    levels = ("transmission",)
    rank = 10
    may_have_to_draw = False

    def build(self) -> None:
        self._add_commitment()
        self._add_output()
        self._add_fuel_costs()
        self._add_ramps()
        self._add_end_costs()

    def power_terms(self, t: int) -> list[PowerTerm]:
        return [PowerTerm(self.b.p[g, t], 1, unit.bus) for g, unit in enumerate(self.resources)]

    def reserve_terms(self, t: int) -> list[ReserveTerm]:
        b = self.b
        return [
            ReserveTerm(b.r_up[g, t], b.r_down[g, t], unit.bus)
            for g, unit in enumerate(self.resources)
        ]

    def costs(self, t: int) -> Costs:
        b = self.b
        h = self.area.hours(t)
        units = list(enumerate(self.resources))
        fuel = h * sum(self._fuel_per_h[t])
        running = sum(
            h * unit.no_load_cost_per_h * b.on[g, t] + unit.start_up_cost * b.start[g, t]
            for g, unit in units
        )
        reserve = h * sum(unit.reserve_cost * (b.r_up[g, t] + b.r_down[g, t]) for g, unit in units)
        return Costs(energy=fuel, capacity=running + reserve, generation=fuel + running)

    def end_value(self) -> Any:
        return -sum(self._end_costs)

    def dispatch(self) -> Iterator[Dispatch]:
        b = self.b
        for g, unit in enumerate(self.resources):
            yield Dispatch(
                name=unit.name,
                kind="generator",
                bus=unit.bus,
                p_mw=self.over_time(b.p, g),
                reserve_up_mw=self.over_time(b.r_up, g),
                reserve_down_mw=self.over_time(b.r_down, g),
                on=is_on(b, g, self.area.periods),
            )

    @classmethod
    def single_period(cls, area: _Transmission, plan: Schedule, t: int) -> Changes:
        """Let the running units go as far as they can ramp in the time in which reserve is due."""
        units = []
        planned = plan.of_kind("generator")
        for unit, entry in zip(cls.select(area), planned, strict=True):
            reach_mw = (unit.ramp_mw_per_h or np.inf) * area.reserve_delivery_h
            ends_mw = entry.p_mw[t] + np.array([-reach_mw, reach_mw])
            low_mw, high_mw = np.clip(ends_mw, unit.min_mw, unit.max_mw).tolist()
            units.append(unit.replace(min_mw=low_mw, max_mw=high_mw, ramp_mw_per_h=None))
        return {"units": units, "states": [UnitState()] * len(units)}

    def _add_commitment(self) -> None:
        b = self.b
        area = self.area
        undecided = [
            (g, t)
            for g, unit in enumerate(self.resources)
            for t in area.periods
            if area.commitment is None and unit.needs_commitment
        ]
        b.commit = variables(dict.fromkeys(undecided, (0, 1)), domain=pyo.Binary)
        b.starting = variables(dict.fromkeys(undecided, (0, 1)))
        b.commitment_rules = pyo.ConstraintList()
        b.on = {}
        b.start = {}
        for g, (unit, state) in enumerate(zip(self.resources, area.states, strict=True)):
            b.on[g, -1] = int(state.on)
            if (g, 0) in b.commit:
                self._add_minimum_times(g, unit, state)
                continue
            for t in area.periods:
                b.on[g, t] = int(
                    area.commitment[g][t] if area.commitment else unit.in_period(t).available
                )
                b.start[g, t] = max(0, b.on[g, t] - b.on[g, t - 1])

    def _add_minimum_times(self, g: int, unit: Unit, state: UnitState) -> None:
        b = self.b
        periods = self.area.periods
        starts_h = list(accumulate(map(self.area.hours, periods[:-1]), initial=0.0))

        def window(t: int, hours: float) -> range:
            """Return period `t`, and those that began less than so many hours before it."""
            return range(min(t, bisect_right(starts_h, starts_h[t] - hours + _ROUNDING_H)), t + 1)

        for t in periods:
            b.on[g, t] = b.commit[g, t]
            b.start[g, t] = b.starting[g, t]
            b.commitment_rules.add(b.start[g, t] >= b.on[g, t] - b.on[g, t - 1])
            # Started within the minimum up time: still on. On before the down time: no start since.
            up = window(t, unit.min_up_h)
            down = window(t, unit.min_down_h)
            b.commitment_rules.add(sum(b.start[g, s] for s in up) <= b.on[g, t])
            b.commitment_rules.add(sum(b.start[g, s] for s in down) <= 1 - b.on[g, down[0] - 1])
        for t in state.barred_starts:
            b.starting[g, t].ub = 0
        # An outage ends a unit's time on, however short that was.
        if state.hours_in_state is not None and not (state.on and unit.out_periods):
            owed_h = (unit.min_up_h if state.on else unit.min_down_h) - state.hours_in_state
            for t in periods:
                if starts_h[t] < owed_h - _ROUNDING_H:
                    b.commit[g, t].bounds = int(state.on), int(state.on)
        for t in periods[: unit.out_periods]:
            b.commit[g, t].bounds = 0, 0

    def _add_output(self) -> None:
        b = self.b
        area = self.area
        index = {(g, t): FREE for g in range(len(self.resources)) for t in area.periods}
        b.p = variables(index)
        b.r_up = variables(index)
        b.r_down = variables(index)
        b.output_limits = pyo.ConstraintList()
        for g, unit in enumerate(self.resources):
            reach_mw = unit.max_mw - unit.min_mw
            if unit.ramp_mw_per_h is not None:
                reach_mw = min(reach_mw, unit.ramp_mw_per_h * area.reserve_delivery_h)
            for t in area.periods:
                p = b.p[g, t]
                on = b.on[g, t]
                decided = (g, t) not in b.commit
                p.bounds = (unit.min_mw * on, unit.max_mw * on) if decided else (0, unit.max_mw)
                may_run = not decided or on
                holds_up = may_run and area.reserve_up_mw[t]
                holds_down = may_run and area.reserve_down_mw[t]
                b.r_up[g, t].bounds = 0, reach_mw if holds_up else 0
                b.r_down[g, t].bounds = 0, reach_mw if holds_down else 0
                if holds_up or not decided:
                    b.output_limits.add(p + b.r_up[g, t] <= unit.max_mw * on)
                if holds_down or not decided:
                    b.output_limits.add(p - b.r_down[g, t] >= unit.min_mw * on)
                # What cannot move is a number, and costs a following TSO no KKT conditions.
                for variable in (p, b.r_up[g, t], b.r_down[g, t]):
                    if variable.lb == variable.ub == 0:
                        variable.fix(0)

    def _add_fuel_costs(self) -> None:
        """Give a unit with cost steps a variable for each segment of its cost curve."""
        b = self.b
        b.segment = variables({})
        b.stacked = constraints()
        self._fuel_per_h: list[list[Any]] = [[] for _ in self.area.periods]
        for g, unit in enumerate(self.resources):
            base_cost_per_h, segments = unit.segments()
            for t, fuel_per_h in enumerate(self._fuel_per_h):
                p = b.p[g, t]
                if not unit.cost_steps or p.fixed:
                    fuel_per_h.append(unit.polynomial_cost_per_h(p))
                    continue
                parts = [b.segment[g, k, t] for k in range(len(segments))]
                fuel_per_h.append(base_cost_per_h * b.on[g, t])
                for part, (width_mw, cost) in zip(parts, segments, strict=True):
                    part.bounds = 0, width_mw
                    fuel_per_h.append(cost * part)
                # The segments imply its bounds, and a limit stated twice has no bounded dual.
                p.bounds = FREE
                b.stacked[g, t] = p - unit.min_mw * b.on[g, t] - sum(parts), 0

    def _add_ramps(self) -> None:
        """Limit the change between two periods in which a unit is on. Starts and stops are free.

        A call of reserve must fit into the same ramp as the schedule.
        """
        b = self.b
        b.ramps = pyo.ConstraintList()
        for g, (unit, state) in enumerate(zip(self.resources, self.area.states, strict=True)):
            if unit.ramp_mw_per_h is None:
                continue
            for t in self.area.periods:
                step_mw = unit.ramp_mw_per_h * ramping_h(self.area, t, self.area.reserve_delivery_h)
                before = b.p[g, t - 1] if t else state.output_mw
                stopped = any((g, s) not in b.commit and not b.on[g, s] for s in (t - 1, t))
                if before is None or stopped or step_mw >= unit.max_mw - unit.min_mw:
                    continue
                rise = b.p[g, t] + b.r_up[g, t] - before
                fall = before - b.p[g, t] + b.r_down[g, t]
                b.ramps.add(rise <= step_mw + unit.max_mw * (1 - b.on[g, t - 1]))
                b.ramps.add(fall <= step_mw + unit.max_mw * (1 - b.on[g, t]))
                if t == 0 and state.period_start_mw is not None:
                    whole_mw = unit.ramp_mw_per_h * self.area.reserve_delivery_h
                    moved = b.p[g, 0] - state.period_start_mw
                    b.ramps.add(moved <= whole_mw)
                    b.ramps.add(-moved <= whole_mw + unit.max_mw * (1 - b.on[g, 0]))

    def _add_end_costs(self) -> None:
        b = self.b
        last = self.area.periods[-1]
        self._end_costs = []
        for g, (unit, state) in enumerate(zip(self.resources, self.area.states, strict=True)):
            if state.end_cost and not b.p[g, last].fixed:
                # Wider than its range, so that no limit is stated twice.
                ends_mw = unit.min_mw - 1, unit.max_mw + 1
                cost = add_convex_cost(b, ("output", g), b.p[g, last], state.end_cost, ends_mw)
                self._end_costs.append(cost)


def ramping_h(area: Area, t: int, balancing_h: float) -> float:
    """Return the time that a unit has to reach its output of period `t`.

    That is the period's length. But a long period of a look-ahead that follows short ones must be
    reached in the first balancing period that it holds.
    """
    if not t:
        return area.hours(t)
    return min(area.hours(t), max(area.hours(t - 1), balancing_h))


def is_on(b: pyo.Block, g: int, periods: range) -> list[bool]:
    """Read from a solved block of the TSO whether unit `g` is on, in each period."""
    return [pyo.value(b.on[g, t]) > 0.5 for t in periods]


class LocalGeneratorModel(ResourceModel[LocalGenerator, Area]):
    """A DSO's generators. With cost steps, `b.p` is the least output and `b.segment` the rest."""

    record = LocalGenerator
    field = "generators"
    levels = ("distribution",)
    rank = 10

    def build(self) -> None:
        periods = self.area.periods
        self._segments = {
            (g, k): segment
            for g, generator in enumerate(self.resources)
            if generator.cost_steps
            for k, segment in enumerate(generator.segments()[1])
        }
        self._in_period = {
            (g, t): generator.in_period(t)
            for g, generator in enumerate(self.resources)
            for t in periods
        }
        self.b.p = variables(
            {
                key: (r.min_mw, r.min_mw if r.cost_steps else r.max_mw)
                for key, r in self._in_period.items()
            }
        )
        self.b.segment = variables(
            {
                (g, k, t): (0, min(mw, self._in_period[g, t].max_mw))
                for (g, k), (mw, _) in self._segments.items()
                for t in periods
            }
        )

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for g, generator in enumerate(self.resources):
            yield PowerTerm(self.b.p[g, t], 1, generator.bus)
        for g, k in self._segments:
            yield PowerTerm(self.b.segment[g, k, t], 1, self.resources[g].bus)

    def costs(self, t: int) -> Costs:
        b = self.b
        base = sum(
            self._in_period[g, t].segments()[0]
            if r.cost_steps
            else r.polynomial_cost_per_h(b.p[g, t])
            for g, r in enumerate(self.resources)
        )
        above = sum(cost * b.segment[g, k, t] for (g, k), (_, cost) in self._segments.items())
        fuel = self.area.hours(t) * (base + above)
        return Costs(energy=fuel, generation=fuel)

    def dispatch(self) -> Iterator[Dispatch]:
        b = self.b
        for g, generator in enumerate(self.resources):
            own = [k for owner, k in self._segments if owner == g]
            outputs = (b.p[g, t] + sum(b.segment[g, k, t] for k in own) for t in self.area.periods)
            yield Dispatch(
                name=generator.name, kind="generator", bus=generator.bus, p_mw=values_of(outputs)
            )

    def slater_point(self, t: int) -> SlaterPoint:
        """Run at the least output, which costs more only where generating earns money."""
        return SlaterPoint(
            values=[(term.variable, term.variable.lb) for term in self.power_terms(t)],
            extra_cost_per_h=sum(max(0.0, -r.cost_per_mwh) * r.max_mw for r in self.resources),
        )

    @classmethod
    def after_activation(cls, area: Area, activations: Mapping[str, Activation]) -> Changes:
        generators = []
        for generator in cls.select(area):
            activation = activations[generator.name]
            mw = min(max(activation.dispatch.p_mw[0], generator.min_mw), generator.max_mw)
            if activation.direction > 0:
                generator = generator.replace(min_mw=mw)
            elif activation.direction < 0:
                generator = generator.replace(max_mw=mw)
            generators.append(generator)
        return {cls.field: generators}
