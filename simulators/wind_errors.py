"""Wind forecast errors: Gaussian, persistent, and correlated between farms.

The outcome and the reserve requirement come from the same model, clipping included.
"""

import zlib

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from market.record import Profile
from scenarios.calendar import Calendar, Series, Span
from scenarios.system import WindSystem

_SAMPLES = 20_000


class WindModel:
    def __init__(self, wind: WindSystem, calendar: Calendar) -> None:
        self._wind = wind
        self._capacity_mw = np.array([farm.capacity_mw for farm in wind.farms])
        step_minutes, steps = calendar.balancing_minutes, calendar.whole.periods
        memory = wind.autocorrelation ** (step_minutes / 60)
        shocks = self._shocks(wind.seed, steps)
        # The first error is drawn at full size, so the process is stationary from the start.
        shocks[:, 1:] *= np.sqrt(1 - memory**2)
        errors_mw = lfilter([1], [1, -memory], shocks, axis=1) if wind.farms else shocks
        self._actual_mw = {}
        for farm, error_mw in zip(wind.farms, errors_mw, strict=True):
            drawn_mw = np.clip(farm.forecast_mw.values[:steps] + error_mw, 0, farm.capacity_mw)
            drawn = Series(step_minutes=step_minutes, values=drawn_mw.tolist())
            self._actual_mw[farm.name] = farm.actual_mw or drawn

    def forecast_mw(self, span: Span) -> dict[str, Profile]:
        return {farm.name: farm.forecast_mw.over(span) for farm in self._wind.farms}

    def actual_mw(self, span: Span) -> dict[str, Profile]:
        return {name: series.over(span) for name, series in self._actual_mw.items()}

    def reserve_mw(self, span: Span) -> tuple[Profile, Profile]:
        """Up and down: each side of the summed error is missed equally often."""
        coverage = self._wind.reserve_coverage
        if coverage is None or not self._wind.farms:
            return [0.0] * span.periods, [0.0] * span.periods
        # A seed of its own: the requirement is a property of the model, not of the weather.
        errors_mw, capacity_mw = self._shocks(0, _SAMPLES), self._capacity_mw[:, None]
        bands = []
        for forecast_mw in np.array(list(self.forecast_mw(span).values())).T[:, :, None]:
            summed_mw = np.clip(errors_mw, -forecast_mw, capacity_mw - forecast_mw).sum(axis=0)
            bands.append(np.quantile(summed_mw, [(1 - coverage) / 2, (1 + coverage) / 2]))
        up_mw, down_mw = np.maximum(np.array(bands) * [-1, 1], 0).T.tolist()
        return up_mw, down_mw

    def _shocks(self, seed: int, count: int) -> NDArray[np.float64]:
        """Farm by draw, in MW. A farm's draws depend on neither the other farms nor the count."""

        def stream(*key: int) -> NDArray[np.float64]:
            return np.random.default_rng([seed, *key]).standard_normal(count)

        shared = self._wind.farm_correlation
        own = np.reshape(
            [stream(2, zlib.crc32(f.name.encode())) for f in self._wind.farms], (-1, count)
        )
        mixed = np.sqrt(shared) * stream(1) + np.sqrt(1 - shared) * own
        return np.asarray(mixed * self._wind.std * self._capacity_mw[:, None])
