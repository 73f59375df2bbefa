"""The TSO's units in its market: output, reserve, fuel and ramps, under their commitment.

While the commitment is open, the limits at starts and stops are those of Gentile, Morales-España
and Ramos (2017), "A tight MIP formulation of the unit commitment problem with start-up and
shut-down constraints", EURO Journal on Computational Optimization 5. They bound each segment of the
cost curve too, and the ramps are the two-period ones of Damci-Kurt, Küçükyavuz, Rajan and Atamtürk
(2016), "A polyhedral study of production ramping", Mathematical Programming 158.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.data.base import NEGLIGIBLE_MW
from market.data.results import Dispatch, MarketEvent, Schedule
from market.resources.base import (
    Changes,
    Costs,
    PowerTerm,
    ReserveTerm,
    ResourceModel,
    add_convex_cost,
)
from market.resources.generators.commitment import Switching, is_on
from market.resources.generators.reach import Reach, Transmission, ramping_h, reaches
from market.resources.generators.records import Unit, UnitState
from market.solver.pyomo_helpers import FREE, constraints, variables


class UnitModel(ResourceModel[Unit, Transmission]):
    """Unit commitment, output, reserve and ramps."""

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
            h * unit.no_load_cost_per_h * b.on[g, t] + self._switching.start_cost[g, t]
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

    def events(self) -> Iterator[MarketEvent]:
        """Report where a series of limits has moved a unit faster than its ramp."""
        b = self.b
        area = self.area
        for g, (unit, state) in enumerate(zip(self.resources, area.states, strict=True)):
            if not (unit.max_series_mw or unit.min_series_mw):
                continue
            on = [state.on, *is_on(b, g, area.periods)]
            output_mw = [state.output_mw, *self.over_time(b.p, g)]
            for t, (before_mw, mw) in enumerate(pairwise(output_mw)):
                if before_mw is None or mw is None or not (on[t] and on[t + 1]):
                    continue
                hours = ramping_h(area, t, area.reserve_delivery_h)
                beyond_mw = abs(mw - before_mw) - unit.ramp_mw(1 if mw > before_mw else -1, hours)
                if beyond_mw > NEGLIGIBLE_MW:
                    kind = "ramp_overridden"
                    yield MarketEvent(period=t, kind=kind, subject=unit.name, amount=beyond_mw)

    @classmethod
    def single_period(cls, area: Transmission, plan: Schedule, t: int) -> Changes:
        """Let the running units go as far as they can ramp in the time in which reserve is due."""
        units = []
        planned = plan.of_kind("generator")
        free = dict.fromkeys(("ramp_mw_per_h", "ramp_down_mw_per_h", "start_mw", "stop_mw"))
        for whole, entry in zip(cls.select(area), planned, strict=True):
            unit = whole.in_period(t)
            ends_mw = [
                entry.p_mw[t] + d * unit.ramp_mw(d, area.reserve_delivery_h) for d in (-1, 1)
            ]
            low_mw, high_mw = np.clip(ends_mw, unit.min_mw, unit.max_mw).tolist()
            units.append(unit.replace(min_mw=low_mw, max_mw=high_mw, out_periods=0, **free))
        return {"units": units, "states": [UnitState()] * len(units)}

    def _add_commitment(self) -> None:
        area = self.area
        ramping_hours = [ramping_h(area, t, area.reserve_delivery_h) for t in area.periods]
        self._switching = Switching(self.b, [area.hours(t) for t in area.periods])
        self._reaches: list[list[Reach]] = []
        for g, (unit, state) in enumerate(zip(self.resources, area.states, strict=True)):
            on = area.commitment[g] if area.commitment else None
            if on is None:
                available = [unit.in_period(t).available for t in area.periods]
                if unit.needs_commitment:
                    self._switching.leave_open(g, unit, state, available)
                else:
                    on = available
            if on is not None:
                self._switching.hold(g, unit, state, on)
            self._reaches.append(reaches(unit, state, on, ramping_hours))
        self._switching.name_counts(self.resources)

    def _add_output(self) -> None:
        b = self.b
        area = self.area
        index = {(g, t): FREE for g in range(len(self.resources)) for t in area.periods}
        b.p = variables(index)
        b.r_up = variables(index)
        b.r_down = variables(index)
        b.output_limits = pyo.ConstraintList()
        for g, t in index:
            unit = self._reaches[g][t].unit
            p = b.p[g, t]
            on = b.on[g, t]
            decided = (g, t) not in b.commit
            p.bounds = (unit.min_mw * on, unit.max_mw * on) if decided else (0, unit.max_mw)
            may_run = not decided or on
            holds_up = may_run and area.reserve_up_mw[t]
            holds_down = may_run and area.reserve_down_mw[t]
            # Reserve that has a whole period to come is limited by that period's ramp alone.
            has_ramp = t or area.states[g].output_mw is not None
            has_period = has_ramp and area.reserve_delivery_h >= area.hours(t)
            delivery_h = math.inf if has_period else area.reserve_delivery_h
            for reserve, holds, direction in ((b.r_up, holds_up, 1), (b.r_down, holds_down, -1)):
                most_mw = unit.reserve_reach_mw(direction, delivery_h) if holds else 0
                reserve[g, t].bounds = 0, most_mw
            if not decided:
                self._limit_while_on(g, t, p + b.r_up[g, t], 0.0, unit.max_mw)
            elif holds_up:
                b.output_limits.add(p + b.r_up[g, t] <= unit.max_mw)
            if holds_down or not decided:
                b.output_limits.add(p - b.r_down[g, t] >= unit.min_mw * on)
            # What cannot move is a number, and costs a following TSO no KKT conditions.
            for variable in (p, b.r_up[g, t], b.r_down[g, t]):
                if variable.lb == variable.ub == 0:
                    variable.fix(0)

    def _limit_while_on(self, g: int, t: int, mw: Any, first_mw: float, width_mw: float) -> None:
        """Limit a band of an uncommitted unit's output, which a start or a stop may cut short."""
        b = self.b
        reach = self._reaches[g][t]
        start_cut_mw, stop_cut_mw = (
            min(width_mw, max(0.0, first_mw + width_mw - end_mw))
            for end_mw in (reach.start_mw, reach.stop_mw)
        )
        if (g, t + 1) not in b.stop:
            stop_cut_mw = 0.0
        cuts_mw = [(start_cut_mw, stop_cut_mw)]
        both_mw = min(start_cut_mw, stop_cut_mw)
        if both_mw and t not in self._switching.window(t + 1, reach.unit.min_up_h):
            # A run of one period has both ends, and loses only the larger cut.
            cuts_mw = [(start_cut_mw, stop_cut_mw - both_mw), (start_cut_mw - both_mw, stop_cut_mw)]
        for start_mw, stop_mw in cuts_mw:
            lost_mw = start_mw * b.start[g, t] + stop_mw * b.stop.get((g, t + 1), 0)
            b.output_limits.add(mw + lost_mw <= width_mw * b.on[g, t])

    def _add_fuel_costs(self) -> None:
        """Give a unit with cost steps a variable for each segment of its cost curve."""
        b = self.b
        b.segment = variables({})
        b.stacked = constraints()
        self._fuel_per_h: list[list[Any]] = [[] for _ in self.area.periods]
        for g, by_period in enumerate(self._reaches):
            for t, reach in enumerate(by_period):
                unit = reach.unit
                fuel_per_h = self._fuel_per_h[t]
                p = b.p[g, t]
                if not unit.cost_steps or p.fixed:
                    fuel_per_h.append(unit.polynomial_cost_per_h(p))
                    continue
                base_cost_per_h, segments = unit.segments()
                parts = [b.segment[g, k, t] for k in range(len(segments))]
                fuel_per_h.append(base_cost_per_h * b.on[g, t])
                first_mw = unit.min_mw
                for part, (width_mw, cost) in zip(parts, segments, strict=True):
                    part.bounds = 0, width_mw
                    fuel_per_h.append(cost * part)
                    if (g, t) in b.commit:
                        self._limit_while_on(g, t, part, first_mw, width_mw)
                    first_mw += width_mw
                # The segments imply its bounds, and a limit stated twice has no bounded dual.
                p.bounds = FREE
                b.stacked[g, t] = p - unit.min_mw * b.on[g, t] - sum(parts), 0

    def _add_ramps(self) -> None:
        """Limit the change between two periods in which a unit is on.

        A call of reserve must fit into the same ramp as the schedule.
        """
        self.b.ramps = pyo.ConstraintList()
        for g, (unit, state) in enumerate(zip(self.resources, self.area.states, strict=True)):
            if not unit.is_slow:
                continue
            for t in self.area.periods:
                stopped = any(
                    (g, s) not in self.b.commit and not self.b.on[g, s] for s in (t - 1, t)
                )
                if not stopped and (t or state.output_mw is not None):
                    self._add_ramp(g, t, state.output_mw)
            if state.on and state.period_start_mw is not None:
                self._add_period_ramp(g, state.period_start_mw)

    def _add_ramp(self, g: int, t: int, initial_mw: Any) -> None:
        b = self.b
        reach = self._reaches[g][t]
        before = low_mw = high_mw = stop_mw = initial_mw
        if t:
            earlier = self._reaches[g][t - 1]
            before = b.p[g, t - 1]
            low_mw = earlier.unit.min_mw
            high_mw = earlier.unit.max_mw
            stop_mw = earlier.stop_mw
        start = b.start[g, t]
        stop = b.stop[g, t]
        running = b.on[g, t] - start
        if reach.rise_mw < reach.unit.max_mw - low_mw:
            most_mw = reach.rise_mw * running + reach.start_mw * start - low_mw * stop
            b.ramps.add(b.p[g, t] + b.r_up[g, t] - before <= most_mw)
        if reach.fall_mw < high_mw - reach.unit.min_mw:
            most_mw = reach.fall_mw * running + stop_mw * stop - reach.unit.min_mw * start
            b.ramps.add(before - b.p[g, t] + b.r_down[g, t] <= most_mw)

    def _add_period_ramp(self, g: int, start_mw: float) -> None:
        """Keep the parts of a period that an event has split to one period's ramp between them."""
        b = self.b
        if (g, 0) not in b.commit and not b.on[g, 0]:
            return
        reach = self._reaches[g][0]
        unit = reach.unit
        rise_mw, fall_mw = (unit.ramp_mw(d, self.area.reserve_delivery_h) for d in (1, -1))
        if (most_mw := start_mw + rise_mw) < unit.max_mw:
            b.ramps.add(b.p[g, 0] <= max(most_mw, unit.min_mw))
        if (least_mw := start_mw - fall_mw) > unit.min_mw:
            b.ramps.add(b.p[g, 0] >= min(least_mw, unit.max_mw) * b.on[g, 0])

    def _add_end_costs(self) -> None:
        b = self.b
        last = self.area.periods[-1]
        self._end_costs = []
        for g, (unit, state) in enumerate(zip(self.resources, self.area.states, strict=True)):
            if state.sequel:
                self._end_costs.append(self._switching.later_cost(g, unit, state, state.sequel))
            if state.end_cost and not b.p[g, last].fixed:
                # Wider than its range, so that no limit is stated twice.
                low_mw = unit.min_mw - 1
                high_mw = unit.max_mw + 1
                # A unit that is off has no ramp ahead of it.
                free_mw = min(max(state.end_cost.anchor, low_mw), high_mw)
                mw = b.p[g, last] + free_mw * (1 - b.on[g, last])
                cost = add_convex_cost(b, ("output", g), mw, state.end_cost, (low_mw, high_mw))
                self._end_costs.append(cost)
