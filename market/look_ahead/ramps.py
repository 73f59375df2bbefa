"""The cost-to-go of a slow unit's output: what it costs to fall behind its expected course.

Within a corridor, the unit can still reach every later output and its reserve, so nothing is lost.
From outside it ramps back at full speed, and others make up the difference on the way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from market.data.base import NEGLIGIBLE_MW
from market.data.convex import ConvexCost, Step
from market.data.rules import Rules
from market.look_ahead.course import Period
from market.resources.generators import Unit

_SHARES = 1 / 16, 1 / 4, 1
"""Where the chords of the cost end, as shares of the way from the corridor to the unit's reach."""


@dataclass(frozen=True)
class _Later:
    """A later period, with the MW by which the unit can rise and fall before it."""

    period: Period
    rise_mw: float
    fall_mw: float


def ramp_cost(
    g: int, before_mw: float | None, minutes: range, course: Sequence[Period], rules: Rules
) -> ConvexCost | None:
    """Return the later cost of unit `g`'s output in some minutes, or `None` if it has none.

    `before_mw` is its output so far, if it was running. The minutes lie in the first period of the
    `course`.
    """
    unit = course[0].stage.tso.units[g]
    if unit.ramp_mw(-1, 1) == math.inf:
        return None
    period_h = len(minutes) / 60
    low_mw = unit.min_mw
    high_mw = unit.max_mw
    if before_mw is not None:
        low_mw = max(low_mw, before_mw - unit.ramp_mw(-1, period_h))
        high_mw = min(high_mw, before_mw + unit.ramp_mw(1, period_h))
    later = list(_within_reach(g, unit, minutes, course))
    if not later:
        return None

    floor_mw = max(_needed_mw(g, one, 1) for one in later)
    ceiling_mw = min(_needed_mw(g, one, -1) for one in later)
    if floor_mw <= low_mw and ceiling_mw >= high_mw:
        return None
    # Its reserve each way may ask for more than one output can give.
    floor_mw, ceiling_mw = sorted((floor_mw, ceiling_mw))
    below = _steps(g, unit, later, floor_mw, min(low_mw, floor_mw), rules)
    above = _steps(g, unit, later, ceiling_mw, max(high_mw, ceiling_mw), rules)
    cost = ConvexCost.around(floor_mw, below, [(ceiling_mw - floor_mw, 0.0), *above])
    if course[0].unbalanced_mw("shed_load") > NEGLIGIBLE_MW:
        return cost
    # These costs err on the high side, so they alone are no reason to shed load.
    dearest = unit.fuel_cost_per_h(high_mw + 1) - unit.fuel_cost_per_h(high_mw)
    return cost.clipped(-math.inf, period_h * max(0.0, rules.below_lost_load - dearest))


def end_range_mw(g: int, minutes: range, course: Sequence[Period]) -> tuple[float, float] | None:
    """Return the outputs in some minutes from which unit `g` can ramp to all its later limits.

    Those are its series of limits, and `stop_mw` before a stop. `None` is any output.
    """
    unit = course[0].stage.tso.units[g]
    has_series = unit.max_series_mw or unit.min_series_mw
    if not unit.is_slow or not (has_series or unit.stop_mw is not None):
        return None
    step_h = max(course[0].stage.tso.reserve_delivery_h, len(minutes) / 60)
    floor_mw = unit.min_mw
    ceiling_mw = unit.max_mw
    for period in (period for period in course if period.start_minute >= minutes.stop):
        later = period.stage.tso.units[g].in_period(period.t)
        hours = (period.start_minute - minutes.stop) / 60
        if not period.is_on(g):
            if later.available and unit.stop_mw is not None:
                ceiling_mw = min(ceiling_mw, unit.stop_mw + (hours and unit.ramp_mw(-1, hours)))
            break
        floor_mw = max(floor_mw, later.min_mw - unit.ramp_mw(1, hours + step_h))
        ceiling_mw = min(ceiling_mw, later.max_mw + unit.ramp_mw(-1, hours + step_h))
    return None if (floor_mw, ceiling_mw) == (unit.min_mw, unit.max_mw) else (floor_mw, ceiling_mw)


def run_up_cost(g: int, running: Sequence[Period]) -> float:
    """Return what these periods cost beyond their course, if unit `g` only starts in the first."""
    cost = 0.0
    most_mw = math.inf
    for k, period in enumerate(running):
        unit = period.stage.tso.units[g].in_period(period.t)
        most_mw = (
            most_mw + unit.ramp_mw(1, period.hours) if k else unit.held_to(unit.start_mw).max_mw
        )
        cost += period.hours * _cost_per_h(g, unit, period, min(most_mw, period.output_mw(g)))
    return cost


def _cost_per_h(g: int, unit: Unit, period: Period, reached_mw: float) -> float:
    """Return what it costs to have a unit at another output than its course, with others' help."""
    expected_mw = period.output_mw(g)
    if reached_mw == expected_mw:
        return 0.0
    others = period.residual_supply(unit.bus, 0.0, without=g).value(expected_mw - reached_mw)
    return others + (unit.fuel_cost_per_h(reached_mw) - unit.fuel_cost_per_h(expected_mw))


def _within_reach(g: int, unit: Unit, minutes: range, course: Sequence[Period]) -> Iterator[_Later]:
    """Yield the periods after some minutes, until the unit stops or could reach any output."""
    minute = minutes.stop
    hours = 0.0
    most_h = max(course[0].stage.tso.reserve_delivery_h, len(minutes) / 60)
    for period in course:
        if period.end_minute <= minute:
            continue
        hours += min(most_h, period.ramping_h)
        most_h = (period.end_minute - max(minute, period.start_minute)) / 60
        # A move through its whole range is as good as any faster one.
        range_mw = unit.max_mw - unit.min_mw
        rise_mw = unit.ramp_mw(1, hours)
        fall_mw = unit.ramp_mw(-1, hours)
        if min(rise_mw, fall_mw) >= range_mw or not period.is_on(g):
            return
        yield _Later(period, min(rise_mw, range_mw), min(fall_mw, range_mw))


def _needed_mw(g: int, later: _Later, direction: int) -> float:
    """Return the output from which the unit just reaches a later one, with its reserve."""
    period = later.period
    reach_mw = later.rise_mw if direction > 0 else later.fall_mw
    return period.output_mw(g) + direction * (period.needed_reserve_mw(g, direction) - reach_mw)


def _steps(
    g: int, unit: Unit, later: list[_Later], edge_mw: float, far_mw: float, rules: Rules
) -> list[Step]:
    """Return the cost's steps from an edge of the corridor outwards, none of them free."""
    width_mw = abs(far_mw - edge_mw)
    if width_mw < NEGLIGIBLE_MW:
        return []
    direction = 1 if far_mw > edge_mw else -1
    steps = []
    rise = rules.tie_break
    share_before = 0.0
    cost_before = _cost(g, unit, later, edge_mw, rules)
    for share in _SHARES:
        cost = _cost(g, unit, later, edge_mw + share * (far_mw - edge_mw), rules)
        step_mw = (share - share_before) * width_mw
        rise = max(rise, (cost - cost_before) / step_mw + rules.tie_break)
        steps.append((step_mw, direction * rise))
        share_before = share
        cost_before = cost
    return steps


def _cost(g: int, unit: Unit, later: list[_Later], output_mw: float, rules: Rules) -> float:
    """Return what the later periods cost beyond their course, after this output."""
    cost = 0.0
    for one in later:
        period = one.period
        expected_mw = period.output_mw(g)
        reached_mw = min(max(expected_mw, output_mw - one.fall_mw), output_mw + one.rise_mw)
        per_h = _cost_per_h(g, unit, period, reached_mw)
        for direction in (1, -1):
            missing_mw = max(0.0, direction * (_needed_mw(g, one, direction) - output_mw))
            reserve_mw = period.needed_reserve_mw(g, direction)
            per_h += rules.reserve_shortfall_cost * min(missing_mw, reserve_mw)
        cost += period.hours * per_h
    return cost
