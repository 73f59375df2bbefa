"""Outages, repairs and load steps as SimPy processes, and the state that they leave."""

from collections import defaultdict
from collections.abc import Generator

import simpy

from scenarios.system import TSO, Disturbance, RecurringEvent, ScheduledEvent, Timeline
from simulators.signals import Availability, OutageEvent
from simulators.uncertainty.islands import find_supply
from simulators.uncertainty.random_streams import random_stream

_Process = Generator[simpy.Event, None, None]


class Disturbances:
    """A discrete-event simulation of a run's outages and load steps, in minutes from its start."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._environment = simpy.Environment()
        self._active: list[tuple[Disturbance, float]] = []
        """Each with the minute at which it ends, which is announced when it begins."""
        self._new_events: list[OutageEvent] = []
        for scheduled in timeline.scheduled:
            self._environment.process(self._run_scheduled(scheduled))
        for recurring in timeline.recurring:
            self._environment.process(self._run_recurring(recurring))

    @property
    def next_minute(self) -> float:
        """The time of the next event, which is infinite if there is none."""
        return float(self._environment.peek())

    def advance(self, minute: int) -> list[OutageEvent]:
        """Simulate up to and including `minute`, and return what began or ended on the way."""
        self._new_events = []
        while self._environment.peek() <= minute:
            self._environment.step()
        return self._new_events

    def conditions(self, lasting_beyond: float) -> dict[str, Availability]:
        """Return each operator's availability, under what has begun and lasts past that minute."""
        timeline = self._timeline
        availability: dict[str, Availability] = {}
        active = [disturbance for disturbance, end in self._active if end > lasting_beyond]
        own = {name: [d for d in active if d.operator == name] for name in timeline.networks}
        branches_out = {
            name: sorted({d.branch for d in own[name] if d.branch is not None}) for name in own
        }
        failed = {
            name: {d.name for d in own[name] if d.branch is None and d.load is None} for name in own
        }
        supply = find_supply(timeline, branches_out, failed)
        for operator, network in timeline.networks.items():
            dead_buses = supply[operator].dead_buses
            islands = supply[operator].islands
            detached = [] if operator == TSO else network.replace(islands=islands).detached()
            extra_mw = defaultdict[int, float](float)
            for disturbance in own[operator]:
                if disturbance.load:
                    bus, mw = disturbance.load
                    extra_mw[bus] += mw
            resources = timeline.resource_buses[operator].items()
            availability[operator] = Availability(
                out=[n for n, bus in resources if n in failed[operator] or bus in dead_buses],
                branches_out=branches_out[operator],
                dead_buses=dead_buses,
                cut_off=operator != TSO and network.root in dead_buses,
                extra_mw=extra_mw,
                islands=islands,
                detached=[n for n, bus in resources if any(bus in i.buses for i in detached)],
            )
        return availability

    def later_conditions(self, after: int, before: int) -> dict[int, dict[str, Availability]]:
        """Return the conditions from each announced end on, between two minutes."""
        ends = sorted({int(end) for _, end in self._active if after < end < before})
        return {end: self.conditions(end) for end in ends}

    def _run_scheduled(self, scheduled: ScheduledEvent) -> _Process:
        end_minute = simpy.core.Infinity if scheduled.end_minute is None else scheduled.end_minute
        if end_minute > 0:
            yield self._environment.timeout(max(0, scheduled.start_minute))
            yield from self._apply_until(scheduled.what, end_minute)

    def _run_recurring(self, recurring: RecurringEvent) -> _Process:
        """Fail and repair an element in turn, after exponential times (a Markov model)."""
        disturbance = recurring.what
        draws = random_stream(self._timeline.seed, "outage", disturbance.operator, disturbance.name)
        while True:
            up_minutes = max(1, round(60 * draws.exponential(recurring.mean_up_h)))
            repair_minutes = max(1, round(60 * draws.exponential(recurring.mean_repair_h)))
            yield self._environment.timeout(up_minutes)
            yield from self._apply_until(disturbance, self._environment.now + repair_minutes)

    def _apply_until(self, disturbance: Disturbance, end_minute: float) -> _Process:
        self._active.append((disturbance, end_minute))
        self._record(disturbance, begins=True)
        yield self._environment.timeout(end_minute - self._environment.now)
        self._active.remove((disturbance, end_minute))
        self._record(disturbance, begins=False)

    def _record(self, disturbance: Disturbance, *, begins: bool) -> None:
        if disturbance.load:
            kind = "load_step"
            _, step_mw = disturbance.load
            amount_mw = step_mw if begins else -step_mw
        else:
            kind = "outage" if begins else "repair"
            amount_mw = None
        subject = disturbance.name if disturbance.branch is None else f"branch {disturbance.name}"
        self._new_events.append(
            OutageEvent(kind=kind, operator=disturbance.operator, subject=subject, amount=amount_mw)
        )
