"""What the simulators send each other, apart from the dialogue in `market.messages`."""

from typing import Literal

from market.messages import Ask, Reply
from market.outcomes import Certificate, Deal, DsoSchedule, Incident, TsoSchedule
from market.record import Profile, Record
from market.settlement import Account
from scenarios.calendar import Calendar, Span
from simulators.powerflow import AreaFlow


class Gate(Record):
    """A round is due, for these periods of this market day."""

    market: Literal["day_ahead", "balancing"]
    day: int
    span: Span

    def planned_period(self, calendar: Calendar) -> int:
        """The day-ahead period in which this balancing period lies."""
        day = calendar.days[self.day]
        return (self.span.start_minute - day.start_minute) // day.period_minutes

    def share(self, calendar: Calendar) -> float:
        """How much of that period it covers."""
        return self.span.period_minutes / calendar.days[self.day].period_minutes


class Outlook(Record):
    """All that a round may know of the wind: forecasts day-ahead, the outcome in balancing."""

    gate: Gate
    forecast_mw: dict[str, Profile]
    available_mw: dict[str, Profile]
    reserve_up_mw: Profile
    reserve_down_mw: Profile


class Letter(Record):
    dso: str
    gate: Gate
    ask: Ask


class Response(Record):
    dso: str
    reply: Reply


class TsoResult(Record):
    gate: Gate
    schedule: TsoSchedule
    account: Account
    certificate: Certificate
    solve_seconds: float


class DsoResult(Record):
    """The schedule has the TSO's calls of reserve in it."""

    gate: Gate
    name: str
    schedule: DsoSchedule
    account: Account
    deal: Deal
    traded_mw: Profile
    called_mw: Profile


class FlowResult(Record):
    """By operator. A power flow that diverged has incidents and no areas."""

    gate: Gate
    areas: dict[str, AreaFlow]
    incidents: dict[str, list[Incident]]
