"""One moment of a system, planned and delivered as if it were a whole run of one hour."""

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

_HOUR = Span(start_minute=0, period_minutes=60, periods=1)


@dataclass(frozen=True)
class Delivered:
    """How a moment ended in balancing, after all corrections."""

    events: dict[str, list[MarketEvent]]
    """Those of each operator's market, and of its AC power flow."""
    flows: dict[str, AreaFlow]
    """Empty if the power flow diverged."""
    tso: TsoSchedule


def deliver_moment(system: System, step: int, *, stores_full: bool) -> Delivered:
    """Clear one balancing period of the run in a common market, with its forecasts coming true.

    The stores hold enough for the hour, or are empty, and move only as a last resort.
    """
    operators = Operators(_frozen(system, step, stores_full))
    operators.conduct(Gate(market="day_ahead", day=0, span=_HOUR))
    cleared = operators.conduct(Gate(market="balancing", day=0, span=_HOUR))
    schedules = {
        TSO: cleared.outcome.tso,
        **{n: d.agent.schedule for n, d in operators.dsos.items()},
    }
    flow = operators.flow
    events = {name: own.incidents + flow.incidents[name] for name, own in schedules.items()}
    return Delivered(events, flow.areas, cleared.outcome.tso)


def _frozen(system: System, step: int, stores_full: bool) -> System:
    """Return the system with every series at its value in one step, and without any events."""

    def levels_mwh(stores: list[Storage]) -> list[list[float]]:
        return [
            [stores_full * min(s.capacity_mwh, s.max_mw / s.discharge_efficiency)] for s in stores
        ]

    calendar = system.calendar
    hour = calendar.replace(
        start=calendar.time(calendar.whole.starts[step]),
        days=[_HOUR],
        gate_minutes=[0],
        balancing_minutes=_HOUR.period_minutes,
    )
    tso, dsos, wind = _at_step([system.tso, system.dsos, system.wind], step)
    return system.replace(
        calendar=hour,
        regulation=_at_step(system.regulation, step),
        wind=wind.replace(
            farms=[farm.replace(actual_mw=farm.forecast_mw) for farm in wind.farms],
            load_error=RelativeError(),
            pv_error=RelativeError(),
        ),
        tso=tso.replace(midnight_mwh=levels_mwh(tso.storage)),
        dsos=[dso.replace(midnight_mwh=levels_mwh(dso.feeder.storage)) for dso in dsos],
        timeline=system.timeline.replace(scheduled=[], recurring=[]),
    )


def _at_step(value: Any, step: int) -> Any:
    """Cut every series and profile within a value down to one step."""
    if isinstance(value, Series):
        return Series(step_minutes=_HOUR.period_minutes, values=[value.values[step]])
    if isinstance(value, Resource):
        return value.map_profiles(lambda values: [values[step]])
    if isinstance(value, Record):
        return value.replace(**{name: _at_step(part, step) for name, part in value})
    if isinstance(value, dict):
        return {name: _at_step(part, step) for name, part in value.items()}
    return [_at_step(part, step) for part in value] if isinstance(value, list) else value
