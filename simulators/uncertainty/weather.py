"""The forecasts and outcomes of wind, load and PV that each round may see."""

from typing import Any

import numpy as np

from market.data.base import Profile
from scenarios.calendar import Calendar, Horizon, Span
from scenarios.system import RelativeError, WindSystem
from simulators.signals import Forecast, Notice, Outlook
from simulators.uncertainty.forecast_error import ErrorInterval, WindModel
from simulators.uncertainty.random_streams import autoregressive, random_stream


class Weather:
    """A whole run's wind, load and PV outcomes, drawn from its seed.

    Each operator's relative errors of load and PV are first-order autoregressive processes.
    """

    def __init__(self, system: WindSystem, calendar: Calendar) -> None:
        self._wind = WindModel(system, calendar)
        self._system = system
        self._calendar = calendar
        self._reserve_mw: dict[int, dict[str, Profile]] = {}
        """The day-ahead requirement of the latest days, by day and direction."""
        self._step_minutes = calendar.balancing_minutes
        self._factors: dict[str, dict[str, np.ndarray]] = {"load": {}, "pv": {}}
        for kind, error in (("load", system.load_error), ("pv", system.pv_error)):
            if not error.std:
                continue
            for name in system.operators:
                shocks = random_stream(system.seed, kind, name).standard_normal(
                    calendar.whole.periods
                )
                draws = autoregressive(shocks, error.autocorrelation ** (self._step_minutes / 60))
                self._factors[kind][name] = np.maximum(1 + error.std * draws, 0)

    def outlook(self, notice: Notice, fed_mw: dict[str, Profile] | None = None) -> Outlook:
        """Add the weather to a notice: forecasts and reserve needs, or in balancing outcomes.

        `fed_mw` takes the place of some farms' outcomes.
        """
        span = notice.gate.span
        known: dict[str, Any] = dict(notice) | {"forecast_mw": self._wind.forecast_mw(span)}
        if notice.gate.market == "day_ahead":
            intervals = self._wind.error_intervals(span)
            self._keep_reserve(notice.gate.day, intervals)
            return Outlook(
                **known,
                available_mw=known["forecast_mw"],
                **self._reserve(span, {name: interval.mw for name, interval in intervals.items()}),
                extended=self._extended(span),
                error_shares={
                    direction: interval.shares for direction, interval in intervals.items()
                },
            )
        step = span.start_minute // self._step_minutes
        available_mw = self._wind.actual_mw(span) | (fed_mw or {})
        return Outlook(
            **known,
            available_mw=available_mw,
            ahead=self._forecast(span.start_minute, available_mw),
            reserve_up_mw=[0.0],
            reserve_down_mw=[0.0],
            load_factors=self._factors_at("load", step),
            pv_factors=self._factors_at("pv", step),
        )

    def _extended(self, day: Span) -> Forecast | None:
        span = self._calendar.extended(day)
        if span == day:
            return None
        intervals = self._wind.error_intervals(span)
        return Forecast(
            horizon=Horizon(edges=span.edges),
            available_mw=self._wind.forecast_mw(span),
            **self._reserve(span, {name: interval.mw for name, interval in intervals.items()}),
        )

    def _forecast(self, minute: int, available_mw: dict[str, Profile]) -> Forecast:
        """Update the forecasts from the errors of this period alone, which is all that is known."""
        horizon = self._calendar.look_ahead(minute)
        steps = range(minute // self._step_minutes, horizon.edges[-1] // self._step_minutes)
        firsts = np.array(horizon.starts) // self._step_minutes - steps.start
        counts = np.diff(firsts, append=len(steps))
        lead_h = np.arange(len(steps)) * self._step_minutes / 60

        def means(by_step: np.ndarray) -> Profile:
            return list(map(float, np.add.reduceat(by_step, firsts) / counts))

        def factors(kind: str, error: RelativeError) -> dict[str, Profile]:
            now = self._factors_at(kind, steps.start)
            fading = error.autocorrelation**lead_h
            return {name: means(1 + (factor - 1) * fading) for name, factor in now.items()}

        wind_mw = {
            name: means(mw) for name, mw in self._wind.updated_mw(available_mw, steps).items()
        }
        error_mw = np.zeros(len(firsts))
        for name, forecast_mw in self._wind.forecast_mw(horizon).items():
            error_mw += np.subtract(wind_mw[name], forecast_mw)
        # Less reserve is needed for periods so near that the error cannot have moved far.
        unknown = means(np.sqrt(1 - self._system.autocorrelation ** (2 * lead_h)))
        required = [self._required_mw(start) for start in horizon.starts]
        reserve_mw = {
            direction: [share * mw[direction] for share, mw in zip(unknown, required, strict=True)]
            for direction in ("up", "down")
        }
        return Forecast(
            horizon=horizon,
            available_mw=wind_mw,
            **self._reserve(horizon, reserve_mw),
            load_factors=factors("load", self._system.load_error),
            pv_factors=factors("pv", self._system.pv_error),
            wind_error_mw=error_mw.tolist(),
        )

    def _reserve(self, span: Span | Horizon, for_wind_mw: dict[str, Profile]) -> dict[str, Any]:
        """Return a forecast's fields for reserve, with what is required whatever the wind."""
        base_mw = {name: series.over(span) for name, series in self._system.base_reserve_mw.items()}
        fields: dict[str, Any] = {"base_reserve_mw": base_mw}
        for direction, mw in for_wind_mw.items():
            fields[f"reserve_{direction}_mw"] = np.add(mw, base_mw.get(direction, 0.0)).tolist()
        return fields

    def _required_mw(self, minute: int) -> dict[str, float]:
        """Return the day-ahead reserve for the wind at a minute, by direction."""
        day, t = self._calendar.planned_period(minute)
        if day not in self._reserve_mw:
            self._keep_reserve(day, self._wind.error_intervals(self._calendar.days[day]))
        return {direction: mw[t] for direction, mw in self._reserve_mw[day].items()}

    def _keep_reserve(self, day: int, intervals: dict[str, ErrorInterval]) -> None:
        self._reserve_mw.pop(day - 2, None)
        self._reserve_mw[day] = {name: interval.mw for name, interval in intervals.items()}

    def _factors_at(self, kind: str, step: int) -> dict[str, float]:
        return {operator: float(factors[step]) for operator, factors in self._factors[kind].items()}
