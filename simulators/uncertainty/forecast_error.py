"""Wind forecast errors: persistent, correlated between farms, and shaped by the forecast.

The outcome and the reserve requirement come from the same model, clipping included.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from market.data.base import Profile
from scenarios.calendar import Calendar, Horizon, Series, Span
from scenarios.system import WindSystem
from simulators.uncertainty.random_streams import autoregressive, random_stream

_SAMPLES = 20_000
_MAX_SPREAD_RATIO = 2
"""An error at a forecast with little spread says little, and is not magnified beyond this."""
_DIRECTIONS = "up", "down"

Array = NDArray[np.float64]


def heavy_tailed(normal: Array, degrees: float | None) -> Array:
    """Map standard normal draws to the same quantiles of Student's t, scaled to a variance of 1.

    `degrees` is its degrees of freedom. With `None`, the draws stay normal.
    """
    if degrees is None:
        return normal
    lower_tail = special.stdtrit(degrees, special.ndtr(-np.abs(normal)))
    return np.asarray(-np.sign(normal) * lower_tail * np.sqrt(1 - 2 / degrees))


def outcome(forecast: Array, draws: Array, std: ArrayLike, bias: ArrayLike) -> Array:
    """Return the available wind power, given its forecast and error draws of variance 1.

    All powers are shares of the capacity, and the result is clipped to between 0 and 1. `std` and
    `bias` are each one number, or values at evenly spaced forecasts from 0 to 1.
    """
    spread = _interpolate(std, forecast)
    mean = _interpolate(bias, forecast)
    return np.asarray(np.clip(forecast + mean + spread * draws, 0, 1))


def _interpolate(values: ArrayLike, forecast: Array) -> Array:
    forecasts = np.linspace(0, 1, np.size(values))
    return np.asarray(np.interp(forecast, forecasts, np.atleast_1d(values)))


@dataclass(frozen=True)
class ErrorInterval:
    """How far the farms' summed forecast error may go in one direction, in each period."""

    mw: Profile
    """The size of the error that reserve must cover, which is never negative."""
    shares: dict[str, Profile]
    """Each farm's share of the errors beyond that size. The shares sum to 1."""


class WindModel:
    """The wind farms' forecasts, their outcomes over a whole run, and the reserve they call for.

    Errors are a Gaussian AR(1) process with a factor common to all farms, mapped to Student's t if
    the tails are heavy. A farm with a recorded outcome keeps it.
    """

    def __init__(self, wind: WindSystem, calendar: Calendar) -> None:
        self._wind = wind
        self._capacity_mw = np.reshape([farm.capacity_mw for farm in wind.farms], (-1, 1))
        step_minutes = calendar.balancing_minutes
        self._step_h = step_minutes / 60
        steps = calendar.whole.periods
        step_correlation = wind.autocorrelation ** (step_minutes / 60)
        normal = autoregressive(self._draw_shocks(wind.seed, steps), step_correlation)
        draws = heavy_tailed(normal, wind.tail_degrees)
        forecast_mw = np.reshape([f.forecast_mw.values[:steps] for f in wind.farms], (-1, steps))
        self._actual_mw = {
            farm.name: farm.actual_mw or Series(step_minutes=step_minutes, values=drawn_mw.tolist())
            for farm, drawn_mw in zip(wind.farms, self._outcome_mw(forecast_mw, draws), strict=True)
        }

    def forecast_mw(self, span: Span | Horizon) -> dict[str, Profile]:
        """Return each farm's day-ahead forecast for the periods of `span`."""
        return {farm.name: farm.forecast_mw.over(span) for farm in self._wind.farms}

    def actual_mw(self, span: Span) -> dict[str, Profile]:
        """Return the power that turns out to be available at each farm during `span`."""
        return {name: series.over(span) for name, series in self._actual_mw.items()}

    def updated_mw(self, now_mw: dict[str, Profile], steps: range) -> dict[str, Array]:
        """Return each farm's expected power in these balancing periods, given that in the first.

        The error is autoregressive, so the present one holds all that the past can tell. It fades
        towards the bias, in proportion to the spread at each later forecast.
        """
        wind = self._wind
        fading = wind.autocorrelation ** (np.arange(len(steps)) * self._step_h)
        expected = {}
        for farm in wind.farms:
            capacity_mw = farm.capacity_mw or 1
            forecast = np.array(farm.forecast_mw.values[steps.start : steps.stop]) / capacity_mw
            bias = _interpolate(wind.bias, forecast)
            std = _interpolate(wind.std, forecast)
            error = now_mw[farm.name][0] / capacity_mw - forecast[0] - bias[0]
            spread = np.minimum(std / std[0], _MAX_SPREAD_RATIO) if std[0] else 1
            later = np.clip(forecast + bias + fading * spread * error, 0, 1)
            expected[farm.name] = np.append(now_mw[farm.name], farm.capacity_mw * later[1:])
        return expected

    def error_intervals(self, span: Span) -> dict[str, ErrorInterval]:
        """Return the errors that `up` reserve (a shortfall) and `down` (a surplus) must cover.

        They bound the central interval of the summed error whose probability is the reserve
        coverage, so each side is missed equally often. Without a coverage or a farm they are zero.
        """
        coverage = self._wind.reserve_coverage
        forecasts = self.forecast_mw(span)
        if coverage is None or not forecasts:
            return {direction: ErrorInterval([0.0] * span.periods, {}) for direction in _DIRECTIONS}
        intervals = {
            direction: ErrorInterval([], {farm: [] for farm in forecasts})
            for direction in _DIRECTIONS
        }
        # Each period's forecasts are a column, which broadcasts over the samples.
        for forecast_mw in np.array(list(forecasts.values())).T[:, :, None]:
            errors_mw = self._outcome_mw(forecast_mw, self._samples) - forecast_mw
            for direction, needed_mw in (("up", -errors_mw), ("down", errors_mw)):
                quantile_mw, shares = _split_quantile(needed_mw, (1 + coverage) / 2)
                intervals[direction].mw.append(quantile_mw)
                for farm, share in zip(forecasts, shares.tolist(), strict=True):
                    intervals[direction].shares[farm].append(share)
        return intervals

    @cached_property
    def _samples(self) -> Array:
        """The Monte Carlo draws from which reserve is sized, by farm.

        Their seed is fixed, since the requirement is a property of the model, not of the weather.
        """
        return heavy_tailed(self._draw_shocks(0, _SAMPLES), self._wind.tail_degrees)

    def _outcome_mw(self, forecast_mw: Array, draws: Array) -> Array:
        share = forecast_mw / np.where(self._capacity_mw, self._capacity_mw, 1)
        return np.asarray(
            self._capacity_mw * outcome(share, draws, self._wind.std, self._wind.bias)
        )

    def _draw_shocks(self, seed: int, count: int) -> Array:
        """Return standard normal shocks, correlated between farms, with a row for each farm.

        A farm's draws depend on neither the other farms nor the count.
        """
        correlation = self._wind.farm_correlation
        farms = self._wind.farms
        own = np.reshape(
            [random_stream(seed, "wind", f.name).standard_normal(count) for f in farms], (-1, count)
        )
        common = random_stream(seed, "weather").standard_normal(count)
        return np.asarray(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def _split_quantile(samples_mw: Array, probability: float) -> tuple[float, Array]:
    """Return a quantile of the sum over farms (rows), and each farm's share of the tail beyond."""
    summed_mw = samples_mw.sum(axis=0)
    quantile_mw = float(np.quantile(summed_mw, probability))
    tail_mean_mw = np.maximum(samples_mw[:, summed_mw >= quantile_mw].mean(axis=1), 1e-12)
    shares = tail_mean_mw / tail_mean_mw.sum()
    return (quantile_mw if quantile_mw > 1e-9 else 0.0), shares
