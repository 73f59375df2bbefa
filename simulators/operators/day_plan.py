"""What an operator keeps of a day-ahead round, for the balancing of that day."""

import numpy as np

from market.data.base import Profile, Record
from market.data.results import DsoSchedule, ReserveAward, Schedule, Trade, TsoSchedule
from market.resources import dc_lines
from market.resources.base import Resource
from market.resources.generators import UnitState
from market.resources.renewables import Renewable
from market.rounds import LimitTightening, SecurityCut
from scenarios.calendar import Span
from scenarios.system import RESERVED_RESOURCES


class DayPlan(Record):
    """An operator's schedule for a day, with what it assumed. Lists run over the day's periods."""

    span: Span
    schedule: Schedule
    start_mwh: list[float]
    """The level at which each store begins the day."""
    demand_mw: Profile
    """The load with the losses."""
    loss_mw: list[Profile]
    """The losses by bus, like `loss_mvar`."""
    loss_mvar: list[Profile]
    branches_out: list[list[int]]

    def period_at(self, minute: int) -> int:
        """Return the index of the period in which a minute lies."""
        return (minute - self.span.start_minute) // self.span.period_minutes

    def level_mwh(self, s: int, minute: int) -> float:
        """Return the planned level of store `s` at a minute."""
        levels_mwh = [self.start_mwh[s], *(self.schedule.of_kind("storage")[s].stored_mwh or [])]
        return float(np.interp(minute, self.span.edges, levels_mwh))

    def deviation_mw(self, t: int, demand_mw: float, resources: list[Resource]) -> float:
        """Return what the operator lacks if it keeps to period `t` as far as it can.

        `resources` are those that run, as they are in a balancing round. Others give nothing.
        """
        ranges_mw = {resource.name: resource.injection_range_mw(0) for resource in resources}
        renewables = {resource.name for resource in resources if isinstance(resource, Renewable)}
        lacking_mw = demand_mw - self.demand_mw[t]
        for entry in self.schedule.dispatch:
            if entry.name in RESERVED_RESOURCES or entry.kind == dc_lines.KIND:
                continue
            low_mw, high_mw = ranges_mw.get(entry.name, (0.0, 0.0))
            lacking_mw += entry.p_mw[t] - min(max(entry.p_mw[t], low_mw), high_mw)
            if entry.name in renewables and entry.available_mw:
                lacking_mw -= max(0.0, high_mw - entry.available_mw[t])
        return lacking_mw


class TsoPlan(DayPlan):
    """The TSO's plan, with the DSOs' contracts and the security cuts that it was made under."""

    schedule: TsoSchedule
    trades: dict[str, Trade]
    awards: dict[str, list[list[ReserveAward]]]
    """The reserve that may be called, by DSO and period."""
    start_cost: Profile
    """The cost of all the starts in each period."""
    unit_states: list[UnitState]
    """How the units were to enter the day, with what is expected of them after it."""
    cuts: list[SecurityCut]
    error_shares: dict[str, list[dict[int, float]]]


class DsoPlan(DayPlan):
    """A DSO's plan, with its contract and the tightenings that it was made under."""

    schedule: DsoSchedule
    trade: Trade
    tightenings: list[LimitTightening]
