"""The clock's simulator: gate closures, outages, repairs and load steps as SimPy processes."""

from collections.abc import Generator
from typing import Any

import simpy

from market.logs import get_logger
from scenarios.calendar import Calendar, Span
from scenarios.system import Timeline
from simulators.base import Inputs, Simulator, sent
from simulators.signals import Delivery, Gate, Notice, OutageEvent
from simulators.uncertainty.outages import Disturbances

_log = get_logger(__name__)

_Process = Generator[simpy.Event, None, None]


class Clock(Simulator):
    """The simulator that calls each market round, and says what is out of service in it.

    A day-ahead round is called at its gate closure, and a balancing round at the start of each
    balancing period. An outage, repair or load step within a period calls another balancing round
    for the rest of that period. The clock has no inputs.

    Parameters:
        calendar: The run's `Calendar`, as a JSON object.
        timeline: The `Timeline` of outages and load steps, as a JSON object.
        after_minute: For a resumed run, the last minute that has been simulated. Optional.

    Outputs:
        notices: A `Notice` for each round that is due, for `Wind`.
        deliveries: A `Delivery` with each balancing notice. It is for the recorder alone, since no
            market may know when the next event comes.
    """

    model = "Clock"
    parameters = ["calendar", "timeline", "after_minute"]
    attributes = ["notices", "deliveries"]

    def set_up(self, **parameters: Any) -> None:
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._disturbances = Disturbances(Timeline.model_validate(parameters["timeline"]))
        self._day_ahead_gates: list[Gate] = []
        self._first_minute = 0
        self._events = simpy.Environment()
        self._events.process(self._close_day_ahead_gates())
        self._events.process(self._close_balancing_gates())
        # A resumed run passes over what has been, and a later stretch over what is not its own.
        minute = 0
        after = parameters.get("after_minute")
        if after is None:
            after = self._calendar.days[self._calendar.first_day].start_minute - 1
        while minute <= after:
            self._call_rounds(minute, self._disturbances.advance(minute))
            minute = self.next_minute(minute)
        self._first_minute = minute

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        if minute < self._first_minute:
            return {}
        news = self._disturbances.advance(minute)
        for event in news:
            self._log_event(event, minute)
        return self._call_rounds(minute, news)

    def next_minute(self, minute: int) -> int:
        """Return the minute of the next gate closure or event, or else the end of the run."""
        due = self._events.peek(), self._disturbances.next_minute, self._calendar.whole.end_minute
        return int(min(due))

    def _call_rounds(self, minute: int, news: list[OutageEvent]) -> dict[str, Any]:
        """Return the outputs for the rounds that are due, given this minute's events."""
        self._day_ahead_gates = []
        while self._events.peek() <= minute:
            self._events.step()
        notices = [self._day_ahead_notice(gate) for gate in self._day_ahead_gates]
        period = self._balancing_gate.span
        if minute != period.start_minute and not news:
            return sent(notices=notices)
        if news or minute == 0:
            self._conditions = self._disturbances.conditions(minute)
            end_minute = self._calendar.whole.end_minute
            self._later_conditions = self._disturbances.later_conditions(minute, end_minute)
        rest = Span(start_minute=minute, period_minutes=period.end_minute - minute, periods=1)
        gate = self._balancing_gate.replace(span=rest)
        notices.append(
            Notice(gate=gate, conditions=self._conditions, later_conditions=self._later_conditions)
        )
        minutes = int(min(self._disturbances.next_minute, period.end_minute)) - minute
        return sent(notices=notices, deliveries=[Delivery(gate=gate, minutes=minutes, news=news)])

    def _day_ahead_notice(self, gate: Gate) -> Notice:
        """Announce a day with whatever is out now, for as long as that will last."""
        span = gate.span
        return Notice(
            gate=gate,
            conditions=self._disturbances.conditions(span.start_minute),
            later_conditions=self._disturbances.later_conditions(
                span.start_minute, self._calendar.extended(span).end_minute
            ),
        )

    def _log_event(self, event: OutageEvent, minute: int) -> None:
        time = f"{self._calendar.time(minute):%Y-%m-%d %H:%M} UTC"
        if event.amount is None:
            kind = event.kind.capitalize()
            _log.info("%s of %s (%s) at %s", kind, event.subject, event.operator, time)
        else:
            message = "Load step of %+g MW on %s (%s) at %s"
            _log.info(message, event.amount, event.subject, event.operator, time)

    def _close_day_ahead_gates(self) -> _Process:
        for day, span in enumerate(self._calendar.days):
            yield self._events.timeout(self._calendar.gate_minutes[day] - self._events.now)
            self._day_ahead_gates.append(Gate(market="day_ahead", day=day, span=span))

    def _close_balancing_gates(self) -> _Process:
        period = self._calendar.whole.replace(periods=1)
        for day, span in enumerate(self._calendar.days):
            for minute in range(span.start_minute, span.end_minute, period.period_minutes):
                yield self._events.timeout(minute - self._events.now)
                delivery = period.replace(start_minute=minute)
                self._balancing_gate = Gate(market="balancing", day=day, span=delivery)
