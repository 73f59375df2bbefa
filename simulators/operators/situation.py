"""One operator's grid, resources and weather over the periods of a round or of a look-ahead."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from market.data.base import Profile
from market.resources.base import Resource
from market.resources.renewables import Renewable
from scenarios.calendar import Calendar, Series
from scenarios.system import AreaSystem
from simulators.signals import Availability, Forecast, Notice

_T = TypeVar("_T")
_R = TypeVar("_R", bound=Resource)


class Situation:
    """What an operator knows of some periods.

    Whatever is out as a period starts counts as out for all of that period.

    Attributes:
        availability: The operator's outages and load steps, by period.
    """

    def __init__(
        self,
        operator: str,
        area: AreaSystem,
        calendar: Calendar,
        notice: Notice,
        forecast: Forecast,
    ) -> None:
        self._operator = operator
        self._area = area
        self._step_minutes = calendar.balancing_minutes
        self.forecast = forecast
        self.horizon = forecast.horizon
        self.availability = [notice.conditions_at(start)[operator] for start in self.horizon.starts]

    def load_mva(self) -> np.ndarray:
        """Return the complex load by bus and period, with its errors and load steps."""
        factors = self.forecast.load_factors.get(self._operator, 1.0)
        mva = np.array(factors) * self._area.demand.mva(self.horizon)
        mw = mva.real
        for t, availability in enumerate(self.availability):
            for bus, step_mw in availability.extra_mw.items():
                mw[bus, t] = max(mw[bus, t] + step_mw, min(mw[bus, t], 0))
        return np.asarray(mw + 1j * mva.imag)

    def renewables(self) -> list[Renewable]:
        """Return the PV plants, static generators and wind farms, with their available power."""
        plants = []
        for plant in self._area.plants:
            available_mw = np.array(plant.available_mw.over(self.horizon))
            if plant.kind == "pv":
                available_mw *= self.forecast.pv_factors.get(self._operator, 1.0)
            plants.append(
                Renewable(
                    name=plant.name,
                    kind=plant.kind,
                    bus=plant.bus,
                    available_mw=np.minimum(available_mw, plant.capacity_mw).tolist(),
                    max_mvar=plant.max_mvar,
                    curtailable=plant.curtailable,
                )
            )
        for name, bus in self._area.farm_buses.items():
            wind_mw = self.forecast.available_mw[name]
            max_mvar = self._area.farm_max_mvar.get(name, 0.0)
            plants.append(
                Renewable(name=name, kind="wind", bus=bus, available_mw=wind_mw, max_mvar=max_mvar)
            )
        return [self._with_outage(plant) for plant in plants]

    def resource(self, resource: _R) -> _R:
        """Return one of the system's resources over these periods, with its outage."""
        return self._with_outage(resource.map_profiles(self._period_means))

    def changes(self, read: Callable[[Availability], _T]) -> dict[int, _T]:
        """Read something of the availability, for each later period in which that changes."""
        changed = {}
        latest = read(self.availability[0])
        for t in range(1, len(self.availability)):
            if self.availability[t] != self.availability[t - 1]:
                value = read(self.availability[t])
                if value != latest:
                    changed[t] = latest = value
        return changed

    def _with_outage(self, resource: _R) -> _R:
        """Mark it as out up to the last period in which it is, or stands at a dead bus."""
        out = [t for t, state in enumerate(self.availability) if resource.name in state.out]
        out_periods = out[-1] + 1 if out else 0
        if out_periods == len(self.availability):
            return resource.out_of_service()
        return resource.replace(out_periods=out_periods) if out_periods else resource

    def _period_means(self, values: Profile) -> Profile:
        """Average a profile of the whole run over each period."""
        series = Series.model_construct(step_minutes=self._step_minutes, values=values)
        return series.over(self.horizon)
