"""A day-ahead round's data, set up by the simulators' own desks but without mosaik."""

from dataclasses import dataclass

from market.rounds import DsoRound, Rules, TsoRound
from scenarios.calendar import Span
from scenarios.system import System
from simulators.dso_desk import DsoDesk
from simulators.signals import Condition, Gate, Notice
from simulators.tso_desk import TsoDesk
from simulators.wind import Weather


@dataclass(frozen=True)
class Round:
    tso: TsoRound
    dsos: dict[str, DsoRound]
    rules: Rules


def planned_round(system: System, day: int, span: Span | None = None) -> Round:
    """With nothing out and no losses. `span` is the day unless it is given."""
    calendar, rules = system.calendar, system.rules
    gate = Gate(market="day_ahead", day=day, span=span or calendar.days[day])
    notice = Notice(gate=gate, conditions=dict.fromkeys(system.timeline.networks, Condition()))
    outlook = Weather(system.wind, calendar).outlook(notice)
    return Round(
        TsoDesk(system.tso, calendar, rules).open(outlook),
        {dso.name: DsoDesk(dso, calendar, rules).open(outlook) for dso in system.dsos},
        system.regulation.over(gate.span),
    )
