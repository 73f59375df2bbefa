"""Tells what is new since the TSO last planned, and so when it looks ahead or commits anew."""

from typing import Any

import numpy as np

from market.data.base import NEGLIGIBLE_MW, Record
from market.data.results import TsoSchedule
from market.data.rules import Rules
from market.look_ahead.course import Period, Stage
from market.rounds import TsoRound
from scenarios.calendar import Calendar
from scenarios.system import TSO
from simulators.operators.tso import TsoState
from simulators.signals import Forecast, Notice, Outlook

_NOTICEABLE_MW = 10 * NEGLIGIBLE_MW
_STALE_SHARE = 0.02
"""An error that has moved by this share of the load calls a look-ahead within the hour."""
_UNRESERVED_SHARE = 0.05
"""However little reserve was bought, an error below this share of the load calls no re-planning."""


class _Knowledge(Record):
    """What the TSO knew when it last planned, against which it tells what is new."""

    news: bool = False
    """Whether anything has turned out otherwise than planned, so far in the run."""
    is_next_day_short: bool = False
    """Whether a plan has just been made that a re-planning may still prepare for."""
    notice: Notice | None = None
    looked_ahead_on: Forecast | None = None
    committed_on: Forecast | None = None
    foreseen_mwh: dict[int, float] = {}
    """The shed load and surplus that the commitment left, by scarce day-ahead period's start."""


class Triggers:
    """The causes of a look-ahead and of a re-planning. docs/operation.md lists them."""

    def __init__(self, state: TsoState, calendar: Calendar, rules: Rules) -> None:
        self._state = state
        self._calendar = calendar
        self._rules = rules
        self._is_finer = calendar.balancing_minutes < calendar.days[0].period_minutes
        self._known = _Knowledge()
        self._replanned_minute = -1
        self._reacted_to = -1, 0
        """The minute and the number of cuts of the last pass that called a re-planning."""

    @property
    def news(self) -> bool:
        """Whether anything has turned out otherwise than planned, so far in the run."""
        return self._known.news

    def note_plan(self, outlook: Outlook, *, is_dso_short: bool) -> None:
        """Take note of a day-ahead round.

        A plan takes the day before as given. So if it is short, that is news for the day before.
        """
        periods = self._state.course.periods_from(outlook.gate.span.start_minute)
        is_short = is_dso_short or any(period.is_scarce for period in periods)
        self._learn(
            notice=self._known.notice or _notice_of(outlook),
            foreseen_mwh=self._known.foreseen_mwh | self._unbalanced_mwh(periods),
            is_next_day_short=is_short and outlook.gate.day > self._calendar.first_day,
        )

    def note_round(self, outlook: Outlook) -> str | None:
        """Take note of a balancing round's outlook, and return any cause to re-plan before it."""
        self._outlook = outlook
        cause = self._event() or ("expected_shortage" if self._known.is_next_day_short else None)
        self._learn(
            notice=_notice_of(outlook),
            news=self.news or _has_errors(outlook) or bool(cause),
            is_next_day_short=False,
        )
        return cause or ("forecast_error" if self._is_beyond_reserve() else None)

    def note_look_ahead(self, *, recommitted: bool) -> None:
        """Take the present forecasts and course as those against which later ones are measured."""
        self._learn(looked_ahead_on=self._state.ahead)
        if recommitted:
            self._replanned_minute = minute = self._outlook.gate.span.start_minute
            self._learn(
                committed_on=self._state.ahead,
                foreseen_mwh=self._unbalanced_mwh(self._state.course.periods_from(minute)),
            )

    def is_stale(self) -> bool:
        """Say whether the course is due to be renewed."""
        gate = self._outlook.gate
        opens_period = gate.span.start_minute % self._calendar.days[0].period_minutes == 0
        last = self._known.looked_ahead_on
        has_grown = last is None or last.horizon.edges[-1] < self._state.ahead.horizon.edges[-1]
        return bool(
            (opens_period and (self._is_finer or _has_errors(self._outlook)))
            or (self.news and (has_grown or gate.starts_day(self._calendar)))
            or self._drift_mw(last)[0] > _STALE_SHARE * self._load_mw
        )

    def note_pass(self, tso: TsoRound, schedule: TsoSchedule) -> bool:
        """Say whether a pass is shorter than expected, and a start or a stop may help.

        That counts at once if it would help much, and otherwise once in a day-ahead period. A
        penalty in the price counts too, since a store may be giving up its target.
        """
        span = self._outlook.gate.span
        minute = span.start_minute
        if self._reacted_to == (minute, len(tso.corrections)):
            return False
        stage = Stage(edges=span.edges, tso=tso, schedule=schedule, positions={})
        actual = Period(stage, 0, self._rules)
        expected = self._state.course.periods_from(minute)[0]
        is_first = not self._is_this_period(self._reacted_to[0])
        is_worse = any(
            actual.unbalanced_mw(kind) > expected.unbalanced_mw(kind) + _NOTICEABLE_MW
            for kind in ("shed_load", "surplus")
        )
        is_dearer = actual.is_scarce and not expected.is_scarce
        may_be_off_course = self._known.news or self._is_finer
        if not (is_worse or schedule.unmet or (is_dearer and may_be_off_course)):
            return False
        if actual.switching_worth <= (0 if is_first else self._much_help):
            return False
        self._reacted_to = minute, len(tso.corrections)
        return True

    def memory(self) -> dict[str, Any]:
        """Return what it knows, in a form that survives JSON."""
        return self._known.message()

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore what `memory` returned."""
        self._known = _Knowledge.model_validate(memory)

    def _event(self) -> str | None:
        """Say whether something has just begun, or has ended where no plan allowed for that."""
        outlook = self._outlook
        before = self._known.notice
        assert before is not None
        minute = outlook.gate.span.start_minute
        last_minute = self._calendar.days[-1].end_minute
        if before.gate.market == "day_ahead":
            last_minute = before.gate.span.end_minute
        ends = {minute, *before.later_conditions, *outlook.later_conditions}
        for end in (end for end in ends if minute <= end < last_minute):
            if before.conditions_at(end) != outlook.conditions_at(end):
                return "outage"
        has_ended = outlook.conditions != before.conditions_at(before.gate.span.start_minute)
        opens_period = minute % self._calendar.days[0].period_minutes == 0
        return "repair" if has_ended and (self._known.news or not opens_period) else None

    def _is_beyond_reserve(self) -> bool:
        """Say whether the error has moved by more than the reserve since the last commitment."""
        if self._is_this_period(self._replanned_minute):
            return False
        ahead = self._state.ahead
        reserve_mw = np.maximum(ahead.reserve_up_mw, ahead.reserve_down_mw).max()
        allowed_mw = max(float(reserve_mw), _UNRESERVED_SHARE * self._load_mw)
        return bool(self._drift_mw(self._known.committed_on).max() > allowed_mw)

    def _drift_mw(self, then: Forecast | None) -> np.ndarray:
        """Return how far the expected errors have moved since a forecast, by period.

        They are those of all wind and of the TSO's load. `None` is the day-ahead forecast.
        """
        now = self._state.ahead
        drift_mw = self._net_error_mw(now)
        if then is not None:
            earlier_mw = np.append(self._net_error_mw(then), 0.0)
            drift_mw -= earlier_mw[[then.horizon.period_at(start) for start in now.horizon.starts]]
        return np.asarray(np.abs(drift_mw))

    def _net_error_mw(self, forecast: Forecast) -> np.ndarray:
        load_error = np.subtract(forecast.load_factors.get(TSO, 1.0), 1)
        return np.asarray(np.array(forecast.wind_error_mw) - self._load_mw * load_error)

    def foresees_worse(self) -> bool:
        """Say whether the course is short, or left with power, beyond what the commitment was.

        Only a shortage counts that a start or a stop would help much.
        """
        periods = self._state.course.periods_from(self._outlook.gate.span.start_minute)
        before_mwh = self._known.foreseen_mwh
        if not any(p.is_scarce and p.switching_worth > self._much_help for p in periods):
            return False
        return any(
            mwh > before_mwh.get(start, -1.0) + _NOTICEABLE_MW
            for start, mwh in self._unbalanced_mwh(periods).items()
        )

    def _unbalanced_mwh(self, periods: list[Period]) -> dict[int, float]:
        """Sum shed load and surplus by day-ahead period, for those in which a penalty is priced."""
        found: dict[int, float] = {}
        step = self._calendar.days[0].period_minutes
        for period in periods:
            if period.is_scarce:
                mw = period.unbalanced_mw("shed_load") + period.unbalanced_mw("surplus")
                start = period.start_minute // step * step
                found[start] = found.get(start, 0.0) + period.hours * mw
        return found

    @property
    def _much_help(self) -> float:
        """The gain per MWh from a unit that relieves a twentieth of a MW with each of its own."""
        return self._rules.value_of_lost_load / 20

    @property
    def _load_mw(self) -> float:
        """The TSO's mean load of the day, with what the DSOs import."""
        plan = self._state.plans[self._outlook.gate.day]
        imports_mw = [np.abs(trade.position.exchange_mw).mean() for trade in plan.trades.values()]
        return max(NEGLIGIBLE_MW, float(np.mean(plan.demand_mw) + sum(imports_mw)))

    def _is_this_period(self, minute: int) -> bool:
        """Say whether a minute lies in the present day-ahead period."""
        step = self._calendar.days[0].period_minutes
        return minute // step == self._outlook.gate.span.start_minute // step

    def _learn(self, **changes: Any) -> None:
        self._known = self._known.replace(**changes)


def _notice_of(outlook: Outlook) -> Notice:
    return Notice(**{name: getattr(outlook, name) for name in Notice.model_fields})


def _has_errors(outlook: Outlook) -> bool:
    """Say whether any wind, load or PV differs from its day-ahead forecast in this period."""
    wind_mw = [mw[0] - outlook.forecast_mw[farm][0] for farm, mw in outlook.available_mw.items()]
    factors = [*outlook.load_factors.values(), *outlook.pv_factors.values()]
    return any(abs(mw) > NEGLIGIBLE_MW for mw in wind_mw) or any(f != 1 for f in factors)
