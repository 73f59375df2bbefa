"""The TSO's expected course through the planned days, and the cost-to-go that follows from it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from market.data.base import Profile
from market.data.rules import Rules
from market.look_ahead.course import Period, Stage, periods_of
from market.look_ahead.ramps import end_range_mw, ramp_cost
from market.look_ahead.stores import StoreOutlook, StorePeriod
from market.resources.generators import Commitment, Unit, UnitState
from market.resources.storage import StorageState
from market.rounds import TsoRound
from scenarios.calendar import Span


class Course:
    """The day-ahead plans, or the latest look-ahead in their place, and the units' true states.

    `dso_storage_mw` is the power of the DSOs' stores, with which the TSO's share what is left.
    """

    def __init__(self, states: list[UnitState], step_minutes: int, rules: Rules) -> None:
        self.states = states
        """The state of each unit at `minute`."""
        self.minute = 0
        self.dso_storage_mw = 0.0
        self._step_minutes = step_minutes
        self._rules = rules
        self._stages: list[Stage] = []
        self._periods: list[Period] = []
        self._extended: Stage | None = None
        self._extended_periods: list[Period] = []
        self._stores: list[StoreOutlook] | None = None
        self._running: tuple[list[bool], Profile] | None = None
        """The commitment and the outputs of the latest balancing round."""

    def adopt(self, stage: Stage) -> None:
        """Follow this stage from its start on, and forget those that are over."""
        start = stage.edges[0]
        earlier = [old for old in self._stages if self.minute < old.edges[-1] <= start]
        self._follow([*earlier, stage])

    def extend(self, stage: Stage | None) -> None:
        """Let the units prepare for the periods of this stage that lie past the planned days."""
        self._extended = stage
        self._extended_periods = periods_of([stage], self._rules) if stage else []

    def periods_from(self, minute: int) -> list[Period]:
        """List the period in which a minute lies, and all later ones."""
        return [period for period in self._periods if period.end_minute > minute]

    def deliver(self, on: list[bool], output_mw: Profile) -> None:
        """Note what the units do in a balancing round, until the next one."""
        self._running = on, output_mw

    def advance(self, minute: int) -> None:
        """Bring the units' states up to a minute: as delivered, or else as planned."""
        if minute == self.minute:
            return
        if self._running:
            states = _after(self.states, *self._running, (minute - self.minute) / 60)
            if minute % self._step_minutes:
                states = list(map(self._in_same_period, self.states, states))
        else:
            states = self.expected_states(minute)
        self.states = states
        self.minute = minute

    def expected_states(self, minute: int) -> list[UnitState]:
        """Return the states that the course will have led to by a minute."""
        states = self.states
        units = range(len(states))
        for period in self.periods_from(self.minute):
            minutes = min(minute, period.end_minute) - max(self.minute, period.start_minute)
            if minutes > 0:
                on = [period.is_on(g) for g in units]
                states = _after(states, on, [period.output_mw(g) for g in units], minutes / 60)
        return states

    def commitment(self, units: Sequence[Unit], starts: Sequence[int]) -> Commitment:
        """Return the commitment in periods that start at these minutes, less what is out.

        A unit that costs nothing to keep on runs whenever it can.
        """
        periods = [self.periods_from(minute)[0] for minute in starts]
        return [
            [
                unit.in_period(t).available and (period.is_on(g) or not unit.needs_commitment)
                for t, period in enumerate(periods)
            ]
            for g, unit in enumerate(units)
        ]

    def for_replanning(self, tso: TsoRound, starts: Sequence[int]) -> TsoRound:
        """Return a look-ahead whose periods start at these minutes, with what limits new starts.

        Within its notice, a unit makes only a start that has been ordered. Where a start or a stop
        is free of limits, a running unit may not stop for less time than its ramp would take.
        """
        periods = [self.periods_from(minute)[0] for minute in starts]
        units = []
        states = []
        for g, (unit, state) in enumerate(zip(tso.units, tso.states, strict=True)):
            on = [period.is_on(g) for period in periods]
            ordered = [
                t for t, pair in enumerate(pairwise([state.on, *on])) if pair == (False, True)
            ]
            barred = [
                t
                for t, start in enumerate(starts)
                if start < starts[0] + 60 * unit.start_notice_h
                and not (on[t] and ordered and ordered[0] <= t)
            ]
            slowest_mw_per_h = min(unit.ramp_mw(1, 1), unit.ramp_mw(-1, 1))
            is_free = unit.start_mw is None or unit.stop_mw is None
            if slowest_mw_per_h < math.inf and is_free and state.on and not unit.out_periods:
                stops = [t for t, pair in enumerate(pairwise([True, *on])) if pair == (True, False)]
                spells_h = [
                    (starts[b] - starts[a]) / 60 for a, b in zip(stops, ordered, strict=False)
                ]
                ramp_h = min([(unit.max_mw - unit.min_mw) / slowest_mw_per_h, *spells_h])
                unit = unit.replace(min_down_h=max(unit.min_down_h, ramp_h))
            units.append(unit)
            states.append(state.replace(barred_starts=barred))
        return tso.replace(units=units, states=states)

    def unit_states(self, span: Span, on: Sequence[bool]) -> list[UnitState]:
        """Return the units' states for a balancing round, with the later cost of each output."""
        periods = self.periods_from(span.start_minute)
        periods += [p for p in self._extended_periods if p.start_minute >= periods[-1].end_minute]
        minutes = range(span.start_minute, span.end_minute)
        states = []
        for g, state in enumerate(self.states):
            before_mw = state.output_mw if state.on else None
            cost = ramp_cost(g, before_mw, minutes, periods, self._rules) if on[g] else None
            range_mw = end_range_mw(g, minutes, periods) if on[g] else None
            states.append(state.replace(end_cost=cost, end_range_mw=range_mw))
        return states

    def storage_states(self, span: Span, levels_mwh: Sequence[float]) -> list[StorageState]:
        """Return the stores' states for a balancing round, with the later cost of each level."""
        if self._stores is None:
            self._stores = [self._store_outlook(s) for s in range(len(levels_mwh))]
        return [
            outlook.state(mwh, span.end_minute, span.period_h)
            for outlook, mwh in zip(self._stores, levels_mwh, strict=True)
        ]

    def share(self, storage_mw: float) -> float:
        """Return the share of the TSO's merit order on which stores of this power may count."""
        own_mw = sum(store.max_mw for store in self._stages[-1].tso.storage)
        return min(1.0, storage_mw / (own_mw + self.dso_storage_mw or 1))

    def memory(self, minute: int) -> dict[str, Any]:
        """Return the course and the units' states at the end of a day, at this minute."""
        assert self._running
        states = _after(self.states, *self._running, (minute - self.minute) / 60)
        return {
            "minute": minute,
            "states": [state.message() for state in states],
            "stages": [stage.message() for stage in self._stages],
            "extended": self._extended and self._extended.message(),
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore what `memory` returned."""
        self.minute = memory["minute"]
        self.states = [UnitState.model_validate(state) for state in memory["states"]]
        self._follow([Stage.model_validate(stage) for stage in memory["stages"]])
        self.extend(memory["extended"] and Stage.model_validate(memory["extended"]))

    def _in_same_period(self, before: UnitState, after: UnitState) -> UnitState:
        """Carry over the output from which a split period's ramp began, so none is had twice."""
        start_mw = before.period_start_mw if self.minute % self._step_minutes else before.output_mw
        return after.replace(
            period_start_mw=start_mw if before.on and after.on else None,
            is_starting=after.on and (before.is_starting or not before.on),
        )

    def _follow(self, stages: list[Stage]) -> None:
        self._stages = stages
        self._periods = periods_of(stages, self._rules)
        self._stores = None

    def _store_outlook(self, s: int) -> StoreOutlook:
        periods = []
        for period in self._periods:
            t = period.t
            tso = period.stage.tso
            store = tso.storage[s].in_period(t)
            entry = period.stage.schedule.of_kind("storage")[s]
            price = period.residual_supply(
                store.bus, -entry.p_mw[t], share=self.share(store.max_mw)
            )
            periods.append(
                StorePeriod(
                    period.start_minute,
                    period.end_minute,
                    store.max_mw,
                    price.plus(store.running_cost_per_h()),
                    (entry.stored_mwh or [])[t],
                    tso.storage_states[s].level_costs.get(t),
                )
            )
        return StoreOutlook(self._stages[-1].tso.storage[s], periods, self._rules)


def _after(
    states: Sequence[UnitState], on: Sequence[bool], output_mw: Profile, hours: float
) -> list[UnitState]:
    """Return the units' states after they have run like this for so many hours."""
    running = zip(states, on, output_mw, strict=True)
    return [state.after(is_on, mw, hours) for state, is_on, mw in running]
