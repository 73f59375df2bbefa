"""The limits on one unit's output in each period of a round, such that some course keeps them all.

A round may inherit an output from which its limits cannot be met: a derating may be steeper than
the ramp, or a planned stop too near. A series of limits then overrides the ramp, and the ramp
overrides the limit at a stop, each by no more than it must.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from market.data.base import Profile
from market.resources.base import Area
from market.resources.generators.records import Commitment, Unit, UnitState


@dataclass(frozen=True)
class Reach:
    """What a unit may do in one period, if it is on."""

    unit: Unit
    """The unit as it is then. Under a given commitment, its maximum allows for starts and stops."""
    rise_mw: float
    """The most by which its output may lie above that of the period before."""
    fall_mw: float
    start_mw: float
    """The most that it gives if this is its first period on."""
    stop_mw: float
    """The same if this is its last."""


class Transmission(Area, Protocol):
    """What units read from a `TsoRound`."""

    @property
    def units(self) -> list[Unit]:
        """The dispatchable generators."""

    @property
    def states(self) -> list[UnitState]:
        """How each enters the round."""

    @property
    def commitment(self) -> Commitment | None:
        """Whether each is on in each period, unless that is open."""

    @property
    def reserve_up_mw(self) -> Profile:
        """The requirement for upward reserve."""

    @property
    def reserve_down_mw(self) -> Profile:
        """The requirement for downward reserve."""

    @property
    def reserve_delivery_h(self) -> float:
        """The time in which reserve is due."""


def committed_reaches(area: Transmission, commitment: Commitment) -> list[list[Reach]]:
    """Return each unit's limits in each period, under a commitment."""
    hours = [ramping_h(area, t, area.reserve_delivery_h) for t in area.periods]
    units = zip(area.units, area.states, commitment, strict=True)
    return [reaches(unit, state, on, hours) for unit, state, on in units]


def ramping_h(area: Area, t: int, balancing_h: float) -> float:
    """Return the time that a unit has to reach its output of period `t`.

    That is the period's length. But a long period of a look-ahead that follows short ones must be
    reached in the first balancing period that it holds.
    """
    if not t:
        return area.hours(t)
    return min(area.hours(t), max(area.hours(t - 1), balancing_h))


def reaches(
    unit: Unit, state: UnitState, on: Sequence[bool] | None, ramping_hours: Sequence[float]
) -> list[Reach]:
    """Return a unit's limits in each period. `on` is its commitment, unless that is open."""
    units = [unit.in_period(t) for t in range(len(ramping_hours))]
    if not unit.is_slow:
        return [Reach(now, math.inf, math.inf, now.max_mw, now.max_mw) for now in units]
    found = []
    was_on = state.on
    before_mw = None if state.output_mw is None else (state.output_mw, state.output_mw)
    for t, (now, hours) in enumerate(zip(units, ramping_hours, strict=True)):
        rise_mw = unit.ramp_mw(1, hours)
        fall_mw = unit.ramp_mw(-1, hours)
        low_mw = now.min_mw
        high_mw = now.max_mw
        is_on = now.available if on is None else on[t]
        if was_on and is_on and before_mw:
            rise_mw = max(rise_mw, low_mw - before_mw[1])
            fall_mw = max(fall_mw, before_mw[0] - high_mw)
            low_mw = max(low_mw, before_mw[0] - fall_mw)
            high_mw = min(high_mw, before_mw[1] + rise_mw)
        is_last = t + 1 == len(units)
        # A unit that goes out of service is not stopped in good order.
        stop_mw = unit.stop_mw if is_last or units[t + 1].available else None
        if is_on and ((state.is_starting and not t) or (on is not None and not was_on)):
            now = now.held_to(unit.start_mw)
        if is_on and is_last and state.end_range_mw:
            floor_mw, ceiling_mw = state.end_range_mw
            now = now.held_to(max(low_mw, ceiling_mw))
            now = now.replace(min_mw=max(now.min_mw, min(floor_mw, high_mw, now.max_mw)))
        elif is_on and on is not None and not is_last and not on[t + 1] and stop_mw is not None:
            now = now.held_to(max(low_mw, stop_mw))
        ends_mw = (
            units[t].held_to(mw).held_to(now.max_mw).max_mw for mw in (unit.start_mw, stop_mw)
        )
        found.append(Reach(now, rise_mw, fall_mw, *ends_mw))
        was_on = is_on
        before_mw = low_mw, min(high_mw, now.max_mw)
    return found
