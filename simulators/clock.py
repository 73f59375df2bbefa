"""The event calendar: SimPy processes that close the markets' gates."""

from collections.abc import Generator
from typing import Any

import simpy

from scenarios.calendar import Calendar
from simulators.base import Inputs, Simulator, sent
from simulators.signals import Gate

_Process = Generator[simpy.Event, None, None]


class Clock(Simulator):
    model, parameters, attributes = "Clock", ["calendar"], ["gates"]

    def set_up(self, **parameters: Any) -> None:
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._due: list[Gate] = []
        self._events = simpy.Environment()
        self._events.process(self._day_ahead())
        self._events.process(self._balancing())

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        self._due = []
        while self._events.peek() <= minute:
            self._events.step()
        # The first day's two gates close together, and balancing needs the plan.
        return sent(gates=sorted(self._due, key=lambda gate: gate.market != "day_ahead"))

    def next_minute(self, minute: int) -> int:
        return int(min(self._events.peek(), self._calendar.whole.end_minute))

    def _day_ahead(self) -> _Process:
        for day, span in enumerate(self._calendar.days):
            yield self._events.timeout(self._calendar.gate_minutes[day] - self._events.now)
            self._due.append(Gate(market="day_ahead", day=day, span=span))

    def _balancing(self) -> _Process:
        period = self._calendar.whole.replace(periods=1)
        for day, span in enumerate(self._calendar.days):
            for minute in range(span.start_minute, span.end_minute, period.period_minutes):
                yield self._events.timeout(minute - self._events.now)
                delivery = period.replace(start_minute=minute)
                self._due.append(Gate(market="balancing", day=day, span=delivery))
