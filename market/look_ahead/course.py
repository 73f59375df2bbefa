"""The course that the TSO expects the coming periods to take, and what leaving it would cost."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from market.data.base import NEGLIGIBLE_MW, Record
from market.data.convex import ConvexCost, Step
from market.data.results import Dispatch, Position, TsoSchedule
from market.data.rules import Rules
from market.resources.generators import Reach, Unit, committed_reaches, ramping_h
from market.rounds import TsoRound

_QUADRATIC_SHARES = 1 / 16, 1 / 4, 1 / 2, 1
"""Where a quadratic cost's chords end, as shares of a unit's room."""
_SAME_PRICE = 1e-3
"""Nodal prices that differ by more than this share show congestion between their buses."""


class Stage(Record):
    """A solved part of the course: a day-ahead plan, or a look-ahead."""

    edges: list[int]
    """The minute at which each period starts, and last the minute at which they end."""
    tso: TsoRound
    schedule: TsoSchedule
    positions: dict[str, Position]

    @functools.cached_property
    def reaches(self) -> list[list[Reach]]:
        """What each unit may do in each period, under the commitment."""
        return committed_reaches(self.tso, self.schedule.commitment)


@dataclass(frozen=True)
class _Margin:
    """What one resource could still do, as steps of MW with their prices per MWh."""

    bus: int
    up: list[Step] = field(default_factory=list)
    down: list[Step] = field(default_factory=list)
    unit: int | None = None
    shared: bool = True
    """Whether several parties may count on it. Shed load waits for whoever can serve it."""


class Period:
    """One period of the course, with the merit order of what is left in it."""

    def __init__(self, stage: Stage, t: int, rules: Rules) -> None:
        self.stage = stage
        self.t = t
        self.start_minute, self.end_minute = stage.edges[t : t + 2]
        self.hours = stage.tso.hours(t)
        self.ramping_h = ramping_h(stage.tso, t, stage.tso.reserve_delivery_h)
        self.neighbours: list[tuple[Period, float]] = []
        """The periods before and after it, each with the time to ramp between the two."""
        self._rules = rules

    @functools.cached_property
    def _units(self) -> list[Dispatch]:
        return self.stage.schedule.of_kind("generator")

    @functools.cached_property
    def _parts(self) -> list[set[int]]:
        return list(map(set, self.stage.tso.network_in(self.t).parts()))

    def is_on(self, g: int) -> bool:
        """Say whether unit `g` is to run."""
        return (self._units[g].on or [])[self.t]

    def output_mw(self, g: int) -> float:
        """Return the output that is expected of unit `g`."""
        return self._units[g].p_mw[self.t]

    def price(self, bus: int) -> float:
        """Return the expected nodal price, per MWh."""
        return self.stage.schedule.bus_prices[bus][self.t]

    def unbalanced_mw(self, kind: str) -> float:
        """Return the `shed_load` or the `surplus` that the market expects, as a positive MW."""
        return sum(abs(entry.p_mw[self.t]) for entry in self.stage.schedule.of_kind(kind))

    @property
    def is_scarce(self) -> bool:
        """Whether a penalty sets the price anywhere.

        Load that is shed for its reactive power can leave the price far below the penalty.
        """
        prices = [by_period[self.t] for by_period in self.stage.schedule.bus_prices]
        return is_scarce(prices, self._rules) or self.unbalanced_mw("shed_load") > NEGLIGIBLE_MW

    @property
    def switching_worth(self) -> float:
        """The most that starting or stopping any unit would gain per MWh, at its prices."""
        units = [unit.in_period(self.t) for unit in self.stage.tso.units]
        worths = [switching_worth(u, self.is_on(g), self.price(u.bus)) for g, u in enumerate(units)]
        # A unit that a start or a stop holds down gains as much from being on for longer.
        worths += [
            switching_worth(unit, False, self.price(unit.bus))
            for g, unit in enumerate(units)
            if self.is_on(g) and self.limits(g).max_mw < unit.max_mw
        ]
        return max([*worths, *self._support_worths(units)], default=0.0)

    def limits(self, g: int) -> Unit:
        """Return unit `g` with its limits in this period, those of a start or a stop included."""
        return self.stage.reaches[g][self.t].unit

    def _support_worths(self, units: list[Unit]) -> Iterator[float]:
        """Yield what each switch gains per MWh by easing a binding cut, valued as lost load."""
        events = self.stage.schedule.incidents
        binding = {e.subject for e in events if (e.kind, e.period) == ("limit_binds", self.t)}
        for cut in self.stage.tso.corrections:
            for g, mw in cut.per_running_unit.items():
                if cut.period == self.t and cut.name in binding and units[g].needs_commitment:
                    eased_mw = mw if self.is_on(g) else -mw
                    yield self._rules.value_of_lost_load * eased_mw / (units[g].max_mw or 1)

    def needed_reserve_mw(self, g: int, direction: int) -> float:
        """Return the part of a unit's reserve, up (1) or down (-1), that no other could take."""
        held_mw = []
        room_mw = 0.0
        for entry in self._units:
            by_period = entry.reserve_up_mw if direction > 0 else entry.reserve_down_mw
            held_mw.append((by_period or [])[self.t])
        if held_mw[g] < NEGLIGIBLE_MW:
            return 0.0
        for margin in self._margins:
            if margin.unit != g:
                room_mw += sum(mw for mw, _ in (margin.up if direction > 0 else margin.down))
        return min(max(0.0, sum(held_mw) - room_mw), held_mw[g])

    def residual_supply(
        self, bus: int, anchor_mw: float, *, share: float = 1.0, without: int | None = None
    ) -> ConvexCost:
        """Return the hourly cost of drawing more or less than `anchor_mw` at a bus.

        It is the merit order of what the TSO's units and renewables have left, of which the party
        gets its `share`. The unit `without` does not count, nor does anything that lies in another
        island or behind congestion. Then load is shed, or power is left over.
        """
        price = self.price(bus)
        near = _SAME_PRICE * abs(price) + self._rules.tie_break
        island = next(part for part in self._parts if bus in part)
        lost_load = self._rules.value_of_lost_load
        up = [(1.0, max(price, lost_load))]
        down = [(1.0, min(price, -lost_load))]
        for margin in self._margins:
            if margin.bus not in island or (without is not None and margin.unit == without):
                continue
            part = share if margin.shared else 1.0
            if self.price(margin.bus) >= price - near:
                up += [(part * mw, max(cost, price)) for mw, cost in margin.up]
            if self.price(margin.bus) <= price + near:
                down += [(part * mw, min(cost, price)) for mw, cost in margin.down]
        return ConvexCost.around(anchor_mw, down, up)

    @functools.cached_property
    def _margins(self) -> list[_Margin]:
        t = self.t
        lost_load = self._rules.value_of_lost_load
        margins = [self._unit_margin(g) for g in range(len(self._units)) if self.is_on(g)]
        for entry in self.stage.schedule.dispatch:
            mw = entry.p_mw[t]
            if entry.bus is None:
                continue
            if entry.available_mw:
                margins.append(_Margin(entry.bus, [(entry.available_mw[t] - mw, 0)], [(mw, 0)]))
            elif entry.kind == "shed_load":
                margins.append(_Margin(entry.bus, down=[(mw, lost_load)], shared=False))
            elif entry.kind == "surplus":
                margins.append(_Margin(entry.bus, up=[(-mw, -lost_load)], shared=False))
        return margins

    def _unit_margin(self, g: int) -> _Margin:
        """Let a unit move only as far as keeps its outputs before and after within reach."""
        unit = self.limits(g)
        mw = self.output_mw(g)
        low_mw = unit.min_mw
        high_mw = unit.max_mw
        for other, hours in self.neighbours:
            if other.is_on(g):
                onward = 1 if other.start_minute < self.start_minute else -1
                low_mw = max(low_mw, min(mw, other.output_mw(g) - unit.ramp_mw(-onward, hours)))
                high_mw = min(high_mw, max(mw, other.output_mw(g) + unit.ramp_mw(onward, hours)))
        return _Margin(unit.bus, _fuel_steps(unit, mw, high_mw), _fuel_steps(unit, mw, low_mw), g)


def periods_of(stages: Sequence[Stage], rules: Rules) -> list[Period]:
    """List the periods of consecutive stages, each linked to its neighbours."""
    periods = [Period(stage, t, rules) for stage in stages for t in stage.tso.periods]
    for before, after in pairwise(periods):
        before.neighbours.append((after, after.ramping_h))
        after.neighbours.append((before, after.ramping_h))
    return periods


def switching_worth(unit: Unit, on: bool, price: float) -> float:
    """Return what starting or stopping a unit would gain per MWh, at the nodal price there."""
    if not unit.needs_commitment or (on and not unit.min_mw) or not unit.max_mw:
        return 0.0
    mw = unit.min_mw if on else unit.max_mw
    margin = price - (unit.fuel_cost_per_h(mw) + unit.no_load_cost_per_h) / mw
    return -margin if on else margin


def is_scarce(prices: Sequence[float], rules: Rules) -> bool:
    """Say whether any of these prices is so far from 0 that only a penalty can have set it."""
    return max(map(abs, prices), default=0) >= rules.value_of_lost_load / 2


def _fuel_steps(unit: Unit, start_mw: float, end_mw: float) -> list[Step]:
    """Return the steps of a unit's marginal cost between two outputs, as chords if quadratic."""
    points_mw = [start_mw, end_mw]
    if unit.quadratic_cost:
        points_mw += [start_mw + share * (end_mw - start_mw) for share in _QUADRATIC_SHARES]
    low_mw, high_mw = sorted((start_mw, end_mw))
    points_mw += [step.above_mw for step in unit.cost_steps if low_mw < step.above_mw < high_mw]
    return [
        (b - a, (unit.fuel_cost_per_h(b) - unit.fuel_cost_per_h(a)) / (b - a))
        for a, b in pairwise(sorted(points_mw))
        if b - a > NEGLIGIBLE_MW
    ]
