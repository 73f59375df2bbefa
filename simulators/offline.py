"""Rounds without mosaik, for checks and assessments. The operators are those of a run.

Nothing is ever out of service here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from market.arrangements.driver import Driver
from market.arrangements.registry import COMMON_MARKET
from market.assessments.flexibility import ClearedDay
from market.data.rules import Rules
from market.messages import Reply
from market.rounds import DsoRound, TsoRound
from scenarios.calendar import Span
from scenarios.system import TSO, System
from simulators.ac_check.checker import AcChecker
from simulators.failures import OperatorFailure, RoundError
from simulators.operators.conductor import ClearedRound, Conductor, Request
from simulators.operators.participant import Participant
from simulators.signals import Check, FlowResult, Gate, Injections, Letter, Notice, Outlook
from simulators.uncertainty.forecast_error import WindModel
from simulators.uncertainty.outages import Disturbances
from simulators.uncertainty.weather import Weather


@dataclass(frozen=True)
class Round:
    """Every operator's data for one round."""

    tso: TsoRound
    dsos: dict[str, DsoRound]
    rules: Rules


class Operators:
    """The TSO, the DSOs and the grid in one process, with their messages handed on directly.

    Attributes:
        flow: The AC outcome of the last round that was conducted.
    """

    flow: FlowResult

    def __init__(self, system: System, arrangement: str = COMMON_MARKET) -> None:
        calendar = system.calendar
        self._system = system
        self._weather = Weather(system.wind, calendar)
        self._tso = Conductor(
            system.tso, calendar, system.regulation, arrangement, previews=system.needs_previews
        )
        self.dsos = {dso.name: Participant(dso, calendar, system.rules) for dso in system.dsos}
        self._checker = AcChecker(system.tso, system.dsos, system.correction_limit)
        self._injections: dict[str, Injections] = {}

    def build_round(self, gate: Gate) -> Round:
        """Set up a round without clearing it."""
        outlook = self._announce(gate)
        dsos = {name: dso.state.build_round(outlook) for name, dso in self.dsos.items()}
        rules = self._system.regulation.over(gate.span)
        return Round(self._tso.state.build_round(outlook), dsos, rules)

    def clear_once(self, gate: Gate) -> Round:
        """Clear and book a round without any AC check, and return what it was played on."""
        cleared, _ = Driver(self._tso.clear(self._announce(gate))).run(self._deliver)
        dsos = {name: dso.agent.dso for name, dso in self.dsos.items()}
        return Round(cleared.tso, dsos, cleared.rules)

    def conduct(self, gate: Gate) -> ClearedRound:
        """Clear a round as a run would, AC corrections included. Raises `RoundError` on failure."""
        try:
            return Driver(self._tso.conduct(self._announce(gate))).run(self._respond)
        except OperatorFailure as failure:
            raise RoundError(f"{failure} `cosim check` may say more.") from failure

    def _announce(self, gate: Gate) -> Outlook:
        conditions = Disturbances(self._system.timeline).conditions(0)  # before any event
        self._outlook = self._weather.outlook(Notice(gate=gate, conditions=conditions))
        return self._outlook

    def _respond(self, request: Request) -> dict[str, Reply] | Check:
        return self._check(request) if isinstance(request, Injections) else self._deliver(request)

    def _deliver(self, letters: list[Letter]) -> dict[str, Reply]:
        replies = {}
        for letter in letters:
            replies[letter.dso], injections = self.dsos[letter.dso].reply(self._outlook, letter.ask)
            if injections:
                self._injections[letter.dso] = injections
        return replies

    def _check(self, injections: Injections) -> Check:
        checks, flow = self._checker.check({TSO: injections, **self._injections})
        if flow:
            self.flow = flow
        for name, dso in self.dsos.items():
            dso.apply_ac_check(checks[name])
        return checks[TSO]


def planned_round(system: System, day: int, span: Span | None = None) -> Round:
    """Set up a day-ahead round, without losses and from the run's first state.

    `span` takes the place of the whole day.
    """
    gate = Gate(market="day_ahead", day=day, span=span or system.calendar.days[day])
    return Operators(system).build_round(gate)


def planned_days(system: System) -> list[Round]:
    """Set up every day-ahead round of a run, as `planned_round` does one."""
    operators = Operators(system)
    return [operators.build_round(gate) for gate in _day_ahead_gates(system)]


def scheduled_days(
    system: System, arrangement: str, coverage: float
) -> Iterator[tuple[ClearedDay, str]]:
    """Clear each day ahead as a run would, and yield it with its round's status.

    `coverage` is the share of wind errors that each day's error interval is to hold.
    """
    operators = Operators(system, arrangement)
    wind = WindModel(system.wind.replace(reserve_coverage=coverage), system.calendar)
    for gate in _day_ahead_gates(system):
        cleared = operators.conduct(gate)
        agents = {name: dso.agent for name, dso in operators.dsos.items()}
        intervals = wind.error_intervals(gate.span)
        day = ClearedDay(
            cleared.tso,
            {name: agent.dso for name, agent in agents.items()},
            cleared.rules,
            cleared.outcome.tso,
            {name: agent.schedule for name, agent in agents.items()},
            {direction: interval.shares for direction, interval in intervals.items()},
            {direction: interval.mw for direction, interval in intervals.items()},
        )
        yield day, cleared.outcome.certificate.status


def _day_ahead_gates(system: System) -> list[Gate]:
    days = enumerate(system.calendar.days)
    return [Gate(market="day_ahead", day=day, span=span) for day, span in days]
