"""A moment or a day of a system, planned and delivered hour by hour as a run of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from market.data.base import Record
from market.data.results import MarketEvent, TsoSchedule
from market.resources.base import Resource
from market.resources.storage import Storage
from scenarios.calendar import Series, Span
from scenarios.system import TSO, RelativeError, System
from simulators.offline import Operators
from simulators.powerflow import AreaFlow
from simulators.signals import Gate

_HOUR_MINUTES = 60
_Levels = Callable[[Storage, list[float]], list[float]]
"""Gives a store's levels at the start and at the end, from its levels at the run's midnights."""


@dataclass(frozen=True)
class Delivered:
    """How a moment ended in balancing, after all corrections."""

    minute: int
    """When it starts, on the clock of the whole run."""
    events: dict[str, list[MarketEvent]]
    """Those of each operator's market, and of its AC power flow."""
    flows: dict[str, AreaFlow]
    """Empty if the power flow diverged."""
    tso: TsoSchedule


def deliver_moment(system: System, step: int) -> Delivered:
    """Clear one balancing period of the run in a common market, as if it lasted for an hour.

    The stores could run either way for that long, and do so only as a last resort.
    """
    whole = system.calendar.whole
    span = whole.replace(start_minute=whole.starts[step], periods=1)
    (delivered,) = _deliver(system, span, lambda store, _: [ready_mwh(store)])
    return delivered


def deliver_day(system: System, day: int) -> list[Delivered]:
    """Clear one day of the run in a common market, hour by hour."""
    own = system.calendar.days[day]
    hours = (own.end_minute - own.start_minute) // _HOUR_MINUTES
    span = own.replace(period_minutes=_HOUR_MINUTES, periods=hours)
    return _deliver(system, span, lambda _, mwh: [mwh[(day + k) % len(mwh)] for k in (0, 1)])


def ready_mwh(store: Storage) -> float:
    """Return a level from which a store can run for an hour either way, or as near as it can."""
    needed_mwh = store.discharge_limit_mw / store.discharge_efficiency
    both_mwh = needed_mwh + store.charge_limit_mw * store.charge_efficiency
    return needed_mwh * min(1.0, store.capacity_mwh / (both_mwh or 1))


def _deliver(system: System, span: Span, levels_mwh: _Levels) -> list[Delivered]:
    """Plan and deliver the span's periods as hours, with all forecasts coming true."""
    hours = Span(start_minute=0, period_minutes=_HOUR_MINUTES, periods=span.periods)
    operators = Operators(_cut_down(system, span, hours, levels_mwh))
    operators.conduct(Gate(market="day_ahead", day=0, span=hours))
    delivered = []
    for minute, own_minute in zip(span.starts, hours.starts, strict=True):
        hour = hours.replace(start_minute=own_minute, periods=1)
        tso = operators.conduct(Gate(market="balancing", day=0, span=hour)).outcome.tso
        schedules = {TSO: tso, **{name: d.agent.schedule for name, d in operators.dsos.items()}}
        flow = operators.flow
        events = {name: own.incidents + flow.incidents[name] for name, own in schedules.items()}
        delivered.append(Delivered(minute, events, flow.areas, tso))
    return delivered


def _cut_down(system: System, span: Span, hours: Span, levels_mwh: _Levels) -> System:
    """Return the system with a run of `hours`, which have the span's means and no events."""

    def over_span(value: Any) -> Any:
        if isinstance(value, Series):
            return Series(step_minutes=_HOUR_MINUTES, values=value.over(span))
        if isinstance(value, Resource):
            step = system.calendar.balancing_minutes
            return value.map_profiles(lambda mw: Series(step_minutes=step, values=mw).over(span))
        if isinstance(value, Record):
            return value.replace(**{name: over_span(part) for name, part in value})
        if isinstance(value, dict):
            return {name: over_span(part) for name, part in value.items()}
        return list(map(over_span, value)) if isinstance(value, list) else value

    def with_levels(area: Any, stores: list[Storage]) -> Any:
        return area.replace(midnight_mwh=list(map(levels_mwh, stores, area.midnight_mwh)))

    tso, dsos, wind = over_span([system.tso, system.dsos, system.wind])
    return system.replace(
        calendar=system.calendar.replace(
            start=system.calendar.time(span.start_minute),
            days=[hours],
            gate_minutes=[0],
            balancing_minutes=_HOUR_MINUTES,
        ),
        regulation=over_span(system.regulation),
        wind=wind.replace(
            farms=[farm.replace(actual_mw=farm.forecast_mw) for farm in wind.farms],
            load_error=RelativeError(),
            pv_error=RelativeError(),
        ),
        tso=with_levels(tso, tso.storage),
        dsos=[with_levels(dso, dso.feeder.storage) for dso in dsos],
        timeline=system.timeline.replace(scheduled=[], recurring=[]),
    )
