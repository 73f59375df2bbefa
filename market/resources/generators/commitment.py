"""When the TSO's units are on, start and stop, and what their starts cost.

Minimum up and down times are the turn-on and turn-off inequalities of Rajan and Takriti (2005),
"Minimum up/down polytopes of the unit commitment problem with start-up costs", IBM Research Report
RC23628.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import pyomo.environ as pyo

from market.data.base import NEGLIGIBLE_MW, Profile
from market.resources.generators.records import ROUNDING_H, Sequel, Unit, UnitState
from market.solver.pyomo_helpers import variables
from market.solver.structure import hints_of

_SAME_SIZE = 0.85
"""A unit counts as alike with a larger one down to this share of that one's maximum."""
_SIGHT_H = 24.0
"""The most hours past the end for which a minimum time is charged."""
_COUNT_WEIGHT = 4
"""How much more a count of units is expected to matter than any one of them."""


class Switching:
    """The commitment in the TSO's block.

    `b.on`, `b.start` and `b.stop` hold variables where there is a choice, and numbers elsewhere.
    The binary variables among them are `b.commit`.

    Attributes:
        start_cost: The cost of any start, by unit and period.
    """

    def __init__(self, b: pyo.Block, lengths_h: Sequence[float]) -> None:
        self._b = b
        self._lengths_h = lengths_h
        self._periods = range(len(lengths_h))
        self._starts_h = list(accumulate(lengths_h[:-1], initial=0.0))
        b.commit = variables({}, domain=pyo.Binary)
        b.starting = variables({})
        b.stopping = variables({})
        b.cold = variables({})
        b.commitment_rules = pyo.ConstraintList()
        b.on = {}
        b.start = {}
        b.stop = {}
        self.start_cost: dict[tuple[int, int], Any] = {}

    def hold(self, g: int, unit: Unit, state: UnitState, on: Sequence[bool]) -> None:
        """Add a unit whose commitment is given."""
        b = self._b
        b.on[g, -1] = int(state.on)
        for t, cost in enumerate(start_costs(unit, state, on, self._lengths_h)):
            b.on[g, t] = int(on[t])
            b.start[g, t] = max(0, b.on[g, t] - b.on[g, t - 1])
            b.stop[g, t] = max(0, b.on[g, t - 1] - b.on[g, t])
            self.start_cost[g, t] = cost

    def leave_open(self, g: int, unit: Unit, state: UnitState, available: Sequence[bool]) -> None:
        """Add a unit whose commitment is to be decided."""
        b = self._b
        b.on[g, -1] = int(state.on)
        for t in self._periods:
            for by_period, variable in (
                (b.on, b.commit),
                (b.start, b.starting),
                (b.stop, b.stopping),
            ):
                by_period[g, t] = variable[g, t]
                variable[g, t].bounds = 0, 1
            b.commitment_rules.add(b.start[g, t] - b.stop[g, t] == b.on[g, t] - b.on[g, t - 1])
            starts = sum(b.start[g, s] for s in self.window(t, unit.min_up_h))
            stops = sum(b.stop[g, s] for s in self.window(t, unit.min_down_h))
            b.commitment_rules.add(starts <= b.on[g, t])
            b.commitment_rules.add(stops <= 1 - b.on[g, t])
            self.start_cost[g, t] = self._start_cost(g, unit, state, t)
        for t in state.barred_starts:
            b.starting[g, t].ub = 0
        for t in self._owed_periods(unit, state, available):
            b.commit[g, t].bounds = int(state.on), int(state.on)
        for t in self._periods:
            if not available[t]:
                b.commit[g, t].bounds = 0, 0

    def later_cost(self, g: int, unit: Unit, state: UnitState, sequel: Sequel) -> Any:
        """Return what a unit's last state, and the minimum time that it still owes, will cost."""
        b = self._b
        end_h = sum(self._lengths_h)
        cost = sequel.start_cost * (1 - b.on[g, self._periods[-1]])
        if sequel.off_h is not None:
            cost += self._later_surcharges(g, unit, state, end_h + sequel.off_h)
        for t, start_h in enumerate(self._starts_h):
            unwanted_h = start_h + unit.min_up_h - end_h - sequel.on_h
            cost += sequel.unwanted_cost_per_h * max(0.0, min(unwanted_h, _SIGHT_H)) * b.start[g, t]
            if sequel.off_h is not None:
                missing_h = start_h + unit.min_down_h - end_h - sequel.off_h
                cost += (
                    sequel.missing_cost_per_h * max(0.0, min(missing_h, _SIGHT_H)) * b.stop[g, t]
                )
        return cost

    def _later_surcharges(self, g: int, unit: Unit, state: UnitState, start_h: float) -> Any:
        """Return what the time off before the end adds to the cost of a start after it."""
        b = self._b
        cost: Any = 0
        hotter_cost = unit.start_up_cost
        off_h = 0.0 if state.on else state.hours_in_state
        for k, cold in enumerate(unit.cold_starts):
            surcharge = cold.cost - hotter_cost
            hotter_cost = cold.cost
            since_h = start_h - cold.after_h + ROUNDING_H
            is_settled = since_h > sum(self._lengths_h) or (off_h is not None and since_h < -off_h)
            if is_settled:
                continue
            stops = sum(b.stop[g, t] for t in self._periods if self._starts_h[t] > since_h)
            is_cold = 1 - b.on[g, self._periods[-1]] - stops
            if (g, 0) in b.commit:
                variable = b.cold[g, k, len(self._periods)]
                variable.bounds = 0, 1
                b.commitment_rules.add(variable >= is_cold)
                cost += surcharge * variable
            else:
                cost += surcharge * max(0, is_cold)
        return cost

    def name_counts(self, units: Sequence[Unit]) -> None:
        """Let the search branch on how many units of about the same size are on, in each period."""
        b = self._b
        counts = hints_of(b).counts
        undecided = [g for g in range(len(units)) if (g, 0) in b.commit]
        sizes: list[list[int]] = []
        for g in sorted(undecided, key=lambda g: -units[g].max_mw):
            if not sizes or units[g].max_mw < _SAME_SIZE * units[sizes[-1][0]].max_mw:
                sizes.append([])
            sizes[-1].append(g)
        for alike in sizes:
            mw = max(units[alike[0]].max_mw, NEGLIGIBLE_MW)
            for t in self._periods:
                counts += [([b.commit[g, t]], mw) for g in alike]
                counts.append(([b.commit[g, t] for g in alike], _COUNT_WEIGHT * mw))

    def window(self, t: int, hours: float) -> range:
        """Return period `t`, and those that began less than so many hours before it."""
        first = bisect_right(self._starts_h, self._starts_h[t] - hours + ROUNDING_H)
        return range(min(t, first), t + 1)

    def _owed_periods(self, unit: Unit, state: UnitState, available: Sequence[bool]) -> range:
        """Return the periods for which a unit must stay as it enters the round."""
        count = 0
        if state.hours_in_state is not None:
            owed_h = (unit.min_up_h if state.on else unit.min_down_h) - state.hours_in_state
            count = sum(start_h < owed_h - ROUNDING_H for start_h in self._starts_h)
        if not state.on:
            return range(count)
        if state.output_mw is not None and unit.stop_mw is not None:
            stop_mw = max(unit.stop_mw, unit.in_period(0).min_mw)
            count = max(count, int(state.output_mw > stop_mw + NEGLIGIBLE_MW))
        # An outage ends a unit's time on, however short that was.
        return range(min(count, [*available, False].index(False)))

    def _start_cost(self, g: int, unit: Unit, state: UnitState, t: int) -> Any:
        """Return the cost of a hot start, and each surcharge unless a stop was recent enough."""
        b = self._b
        cost = unit.start_up_cost * b.start[g, t]
        hotter_cost = unit.start_up_cost
        for k, cold in enumerate(unit.cold_starts):
            surcharge = cold.cost - hotter_cost
            hotter_cost = cold.cost
            off_h = 0.0 if state.on else state.hours_in_state
            if off_h is not None and off_h + self._starts_h[t] < cold.after_h - ROUNDING_H:
                continue
            recent = set(self.window(t, cold.after_h)) - set(self.window(t, unit.min_down_h))
            is_cold = b.start[g, t]
            if recent:
                is_cold = b.cold[g, k, t]
                is_cold.bounds = 0, 1
                stops = sum(b.stop[g, s] for s in sorted(recent))
                b.commitment_rules.add(is_cold >= b.start[g, t] - stops)
            cost += surcharge * is_cold
        return cost


def start_costs(
    unit: Unit, state: UnitState, on: Iterable[bool], lengths_h: Iterable[float]
) -> Profile:
    """Return what a unit's starts cost in each period, under a given commitment."""
    costs = []
    was_on = state.on
    in_state_h = state.hours_in_state
    for is_on, hours in zip(on, lengths_h, strict=True):
        costs.append(unit.start_cost(in_state_h) if is_on and not was_on else 0.0)
        if is_on != was_on:
            was_on = is_on
            in_state_h = 0.0
        if in_state_h is not None:
            in_state_h += hours
    return costs


def is_on(b: pyo.Block, g: int, periods: range) -> list[bool]:
    """Read from a solved block of the TSO whether unit `g` is on, in each period."""
    return [pyo.value(b.on[g, t]) > 0.5 for t in periods]
