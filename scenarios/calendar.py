"""Market days and series on the run's clock, which counts minutes from its start."""

from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta
from datetime import time as TimeOfDay
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from market.data.base import Profile, Record

_NOON = TimeOfDay(12)


class Horizon(Record):
    """Consecutive periods on the run's clock, which need not be of equal length."""

    edges: list[int]
    """The minute at which each period starts, and last the minute at which they end."""

    @property
    def starts(self) -> list[int]:
        """The minute at which each period starts."""
        return self.edges[:-1]

    @property
    def lengths_h(self) -> Profile:
        """The length of each period, in hours."""
        return [(end - start) / 60 for start, end in pairwise(self.edges)]

    def period_at(self, minute: float) -> int:
        """Return the index of the period in which a minute lies."""
        return bisect_right(self.edges, minute) - 1


class Span(Record):
    """A number of consecutive periods of equal length on the run's clock."""

    start_minute: int
    period_minutes: int
    periods: int

    @property
    def period_h(self) -> float:
        """The length of one period, in hours."""
        return self.period_minutes / 60

    @property
    def end_minute(self) -> int:
        """The minute at which the last period ends."""
        return self.start_minute + self.periods * self.period_minutes

    @property
    def edges(self) -> list[int]:
        """The minute at which each period starts, and last the minute at which they end."""
        return [*self.starts, self.end_minute]

    @property
    def starts(self) -> range:
        """The minute at which each period starts."""
        return range(self.start_minute, self.end_minute, self.period_minutes)


class Series(Record):
    """Mean values over consecutive steps from the start of the run."""

    step_minutes: int
    values: list[float]

    def over(self, span: Span | Horizon) -> Profile:
        """Return the mean value in each period of the span.

        Each period must be a whole number of steps, or else the rest of a single step.
        """
        edges = np.array(span.edges) // self.step_minutes
        sums = np.add.reduceat(self.values[edges[0] : edges[-1]], edges[:-1] - edges[0])
        means: Profile = (sums / np.diff(edges)).tolist()
        return means


class Calendar(Record):
    """The market days of a run, their gate closures, and the length of a balancing period."""

    start: datetime
    """Minute 0 of the run, in UTC: the local midnight that begins the first market day."""
    timezone: str
    days: list[Span]
    """Each market day's day-ahead periods."""
    gate_minutes: list[int]
    """The minute at which each day's day-ahead round takes place. The first day's is 0."""
    balancing_minutes: int
    past_midnight_minutes: int = 0
    """How far past its day a day-ahead round looks."""

    @classmethod
    def of(
        cls,
        first: date,
        days: int,
        timezone: str,
        day_ahead_minutes: int,
        balancing_minutes: int,
        gate: TimeOfDay = _NOON,
    ) -> Self:
        """Lay out `days` market days from the date `first`, each between two local midnights.

        A day on which the clocks change has more or fewer periods than the others. `gate` is the
        local time of the day-ahead round, on the day before delivery.

        Raises:
            ValueError: If a day is not a whole number of day-ahead periods long.
        """

        def instant(day: int, hour: TimeOfDay = TimeOfDay.min) -> datetime:
            local = datetime.combine(first + timedelta(day), hour, ZoneInfo(timezone))
            return local.astimezone(UTC)

        def minute(day: int, hour: TimeOfDay = TimeOfDay.min) -> int:
            return (instant(day, hour) - instant(0)) // timedelta(minutes=1)

        spans = []
        for day in range(days):
            periods, remainder = divmod(minute(day + 1) - minute(day), day_ahead_minutes)
            if remainder or not periods:
                raise ValueError(f"{first + timedelta(day)} is no whole number of periods long")
            spans.append(
                Span(start_minute=minute(day), period_minutes=day_ahead_minutes, periods=periods)
            )
        return cls(
            start=instant(0),
            timezone=timezone,
            days=spans,
            gate_minutes=[max(0, minute(day - 1, gate)) for day in range(days)],
            balancing_minutes=balancing_minutes,
        )

    @property
    def whole(self) -> Span:
        """The span of all the run's balancing periods."""
        periods = self.days[-1].end_minute // self.balancing_minutes
        return Span(start_minute=0, period_minutes=self.balancing_minutes, periods=periods)

    @property
    def in_sight(self) -> Self:
        """The calendar that series must cover: with the time past the end as one more day."""
        if not self.past_midnight_minutes:
            return self
        last = self.days[-1]
        periods = self.past_midnight_minutes // last.period_minutes
        beyond = last.replace(start_minute=last.end_minute, periods=periods)
        return self.replace(days=[*self.days, beyond], past_midnight_minutes=0)

    def extended(self, day: Span) -> Span:
        """Return a market day with the periods past midnight at which its round looks."""
        return day.replace(periods=day.periods + self.past_midnight_minutes // day.period_minutes)

    @property
    def first_day(self) -> int:
        """The day with which the simulation begins: the last that is planned only as it starts."""
        gates = zip(self.gate_minutes, self.days, strict=True)
        late = [day for day, (gate, span) in enumerate(gates) if gate == span.start_minute]
        return max(late, default=0)

    def starting_on(self, day: int) -> Self:
        """Return the calendar of a simulation that leaves out all before this day.

        The clock still counts from the run's start, so series and random draws stay in place.
        """
        gates = self.gate_minutes
        return self.replace(
            gate_minutes=[*gates[:day], self.days[day].start_minute, *gates[day + 1 :]]
        )

    def look_ahead(self, minute: int) -> Horizon:
        """Lay out the periods from a minute to the end of the last day that is planned by then.

        They are balancing periods to the end of the next day-ahead period, and day-ahead periods
        from there on.
        """
        end_minute = self.days[bisect_right(self.gate_minutes, minute) - 1].end_minute
        fine = self.balancing_minutes
        coarse = self.days[0].period_minutes
        fine_end = min((minute // coarse + 2) * coarse, end_minute)
        near = range((minute // fine + 1) * fine, fine_end, fine)
        return Horizon(edges=[minute, *near, *range(fine_end, end_minute + 1, coarse)])

    def planned_period(self, minute: int) -> tuple[int, int]:
        """Return the market day in which a minute lies, and the day-ahead period of that day."""
        day = bisect_right(self.days, minute, key=lambda span: span.start_minute) - 1
        span = self.days[day]
        return day, (minute - span.start_minute) // span.period_minutes

    def time(self, minute: int) -> datetime:
        """Return the time in UTC of a minute on the run's clock."""
        return self.start + timedelta(minutes=minute)
