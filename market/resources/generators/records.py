"""The data of generators. Each has a convex cost, quadratic or piecewise linear."""

import math
from typing import Any, ClassVar, Self

from market.data.base import NEGLIGIBLE_MW, Profile, Record
from market.data.convex import ConvexCost
from market.data.scaling import Fixed, Inverse, Proportional
from market.resources.base import OpenLimits, Resource

ROUNDING_H = 1e-9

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


class ColdStart(Record):
    """A time off from which a start has a higher cost."""

    after_h: Fixed[float]
    cost: Proportional[float]


class Unit(Generator):
    """A transmission generator, which can be switched off and can hold reserve.

    Its limits may change in time, so read them through `in_period`.
    """

    no_load_cost_per_h: Proportional[float] = 0.0
    start_up_cost: Proportional[float] = 0.0
    reserve_cost: Fixed[float] = 0.0
    ramp_mw_per_h: Proportional[float | None] = None
    min_up_h: Fixed[float] = 0.0
    min_down_h: Fixed[float] = 0.0
    start_notice_h: Fixed[float] = 0.0
    must_run: bool = False
    available: bool = True
    ramp_down_mw_per_h: Proportional[float | None] = None
    """The fastest fall, where that differs from `ramp_mw_per_h`."""
    start_mw: Proportional[float | None] = None
    """The most output and upward reserve in its first period on."""
    stop_mw: Proportional[float | None] = None
    """The same in its last."""
    cold_starts: list[ColdStart] = []
    """Where the cost of a start rises above `start_up_cost`."""
    max_series_mw: Proportional[Profile] = []
    """A maximum below `max_mw` in each period, or nothing."""
    min_series_mw: Proportional[Profile] = []
    """A minimum above `min_mw` in each period, or nothing."""

    @property
    def needs_commitment(self) -> bool:
        """Whether being off can ever be better than being on at zero output."""
        costly = self.min_mw or self.no_load_cost_per_h or self.start_up_cost or self.cold_starts
        return self.available and bool(costly or any(self.min_series_mw)) and not self.must_run

    @property
    def is_slow(self) -> bool:
        """Whether its output in one period limits that in the next."""
        limits = self.ramp_mw_per_h, self.ramp_down_mw_per_h, self.start_mw, self.stop_mw
        return any(limit is not None for limit in limits)

    def ramp_mw(self, direction: int, hours: float) -> float:
        """Return how far it can move up (1) or down (-1) in so many hours. That may be infinite."""
        mw_per_h = (self.ramp_down_mw_per_h if direction < 0 else None) or self.ramp_mw_per_h
        return math.inf if mw_per_h is None else mw_per_h * hours

    def reserve_reach_mw(self, direction: int, delivery_h: float) -> float:
        """Return the most reserve, up (1) or down (-1), that it can deliver in time."""
        return min(self.max_mw - self.min_mw, self.ramp_mw(direction, delivery_h))

    def start_cost(self, off_h: float | None) -> float:
        """Return the cost of a start after so many hours off. `None` is longer than any."""
        reached = (c for c in self.cold_starts if off_h is None or off_h >= c.after_h - ROUNDING_H)
        return max([self.start_up_cost, *(start.cost for start in reached)])

    def held_to(self, most_mw: float | None) -> Self:
        """Return it with its maximum lowered to a limit, but not below its minimum."""
        if most_mw is None or most_mw >= self.max_mw:
            return self
        return self.replace(max_mw=max(self.min_mw, most_mw))

    def in_period(self, t: int) -> Self:
        """Return it with the limits of period `t`. It is out where those leave no output."""
        unit = super().in_period(t)
        if not (self.max_series_mw or self.min_series_mw):
            return unit
        low_mw = max([self.min_mw, *self.min_series_mw[t : t + 1]])
        high_mw = min([self.max_mw, *self.max_series_mw[t : t + 1]])
        unit = unit.replace(max_series_mw=[], min_series_mw=[])
        if high_mw < low_mw - NEGLIGIBLE_MW or high_mw <= 0 < self.max_mw:
            return unit.out_of_service()
        return unit.replace(min_mw=min(low_mw, high_mw), max_mw=high_mw)

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        unit = self.in_period(t)
        return unit.min_mw, unit.max_mw

    def sustained_range_mw(self, hours: float) -> tuple[float, float]:
        return max(self.min_mw, min(self.min_series_mw, default=0.0)), self.max_mw

    def out_of_service(self) -> Self:
        return self.replace(available=False)


class Sequel(Record):
    """What is expected of a unit once the planned days are over, and what hindering that costs."""

    off_h: float | None
    """The time until it is first on, or `None` if that is not in sight."""
    on_h: float
    """How long it is on from the start."""
    start_cost: float
    """If it is to be on at once and has been stopped: a hot start, and what its run-up lacks."""
    missing_cost_per_h: float
    """For each hour in which it is needed, and its minimum down time keeps it off."""
    unwanted_cost_per_h: float
    """For each hour in which it is not, and its minimum up time keeps it on."""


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
    """What its last output will cost in later ramping. It steers, and is not booked."""
    sequel: Sequel | None = None
    """With a look-ahead past midnight: what its last starts and stops will cost, likewise."""
    end_range_mw: tuple[float, float] | None = None
    """Where its last output must lie, if it is on, to ramp to later limits or to a stop."""
    is_starting: bool = False
    """If an event has split a balancing period: whether it was started in that period."""

    def after(self, on: bool, output_mw: float | None, hours: float) -> "UnitState":
        """Return the state after the unit has run like this for so many hours."""
        so_far_h = self.hours_in_state if on == self.on else 0.0
        in_state_h = None if so_far_h is None else so_far_h + hours
        return UnitState(on=on, output_mw=output_mw, hours_in_state=in_state_h)


class LocalGenerator(Generator):
    """A DSO's generator. It is always on, which keeps the DSO's problem convex."""

    max_mvar: Proportional[float] = 0.0

    open_limits: ClassVar[OpenLimits] = {"max_mw": "injects", "max_mvar": "injects"}

    def out_of_service(self) -> Self:
        return self.replace(min_mw=0.0, max_mw=0.0, max_mvar=0.0)
