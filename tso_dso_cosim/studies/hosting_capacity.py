"""The wind hosting capacity of a scenario, over all of its days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from market.assessments.hosting_capacity import max_hosted_wind
from scenarios import InputError
from scenarios.loading import build_scenario
from simulators.offline import planned_days
from tso_dso_cosim.results.output_folder import Location

_MAX_SHARE = 10
"""The wind capacity at which the search ends, as a multiple of the peak load."""
_TOLERANCE = 1e-4
"""The gap allowed in the wind capacity, as a share of the peak load."""


@dataclass(frozen=True)
class Hosting:
    """The most wind that a system can host, as `hosting` finds it.

    Attributes:
        wind_mw: The capacity of all farms together, each scaled by the same factor. It is 0 if no
            amount of wind meets the conditions.
        bound_mw: A proven upper bound on that capacity. It is infinite if the search reached its
            end, at ten times the peak load.
        peak_load_mw: The system's peak load, with flexible loads at their maximum.
        share: `wind_mw` over `peak_load_mw`.
        limit: What prevents more wind, such as a branch's rating or the reserve requirement.
        time: The start of the period in which that limit binds, or `None` if it has no period.
    """

    wind_mw: float
    bound_mw: float
    peak_load_mw: float
    share: float
    limit: str
    time: datetime | None


def hosting(
    scenario: Location, *, days: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Hosting:
    """Find the largest wind capacity that a scenario can host, scaling all its farms alike.

    Wind is hosted if, on every day, some day-ahead schedule of all operators together takes all of
    its forecast, sheds no load, keeps every limit and holds the whole reserve requirement. That
    requirement grows with the wind. The limits are the markets' linear ones. No file is written.

    Args:
        scenario: The path of a YAML file, or a name from `bundled_scenarios`.
        days: The number of market days, in place of the scenario's.
        overrides: Values in place of the scenario's, by dotted key, as for `load_scenario`.

    Returns:
        The capacity on the day that hosts least, with the limit that binds and its time.

    Raises:
        InputError: If the scenario is missing or faulty, or has no wind capacity to scale.
        SolverError: If the solver fails, or finds no commitment within the node limit.

    Example:
        Print the capacity, and what limits it::

            found = cosim.hosting("ieee30", days=1)
            print(f"{found.wind_mw:.0f} MW, limited by {found.limit}")
    """
    loaded = build_scenario(scenario, days=days, overrides=overrides)
    system = loaded.system
    calendar = loaded.system.calendar
    capacity_mw = sum(farm.capacity_mw for farm in system.wind.farms)
    if not capacity_mw:
        cause = "there is no wind to grow. Add a farm where it would stand."
        raise InputError(loaded.source.locate(("transmission", "wind_farms"), cause))
    load_mw = sum(
        area.demand.mva(calendar.whole).real.sum(axis=0) for area in (system.tso, *system.dsos)
    )
    holders = [system.tso, *(dso.feeder for dso in system.dsos)]
    flexible_mw = sum(load.max_mw for own in holders for load in own.resources("flexible_loads"))
    peak_mw = float(np.max(load_mw)) + flexible_mw
    multiple_at_peak = max(peak_mw, 1e-6) / capacity_mw
    max_multiple = _MAX_SHARE * multiple_at_peak
    tolerance = _TOLERANCE * multiple_at_peak
    by_day = [
        (max_hosted_wind(day.tso, day.dsos, day.rules, max_multiple, tolerance), span)
        for day, span in zip(planned_days(system), calendar.days, strict=True)
    ]
    worst, span = min(by_day, key=lambda pair: pair[0].multiple)
    return Hosting(
        wind_mw=capacity_mw * worst.multiple,
        bound_mw=capacity_mw * min(hosted.bound for hosted, _ in by_day),
        peak_load_mw=peak_mw,
        share=worst.multiple / multiple_at_peak,
        limit=worst.limit,
        time=None if worst.period is None else calendar.time(span.starts[worst.period]),
    )
