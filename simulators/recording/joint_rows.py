"""Compares what two stretches of a run carry over the midnight at which they are joined."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from market.data.base import NEGLIGIBLE_MW
from market.data.results import Schedule
from market.look_ahead.course import Stage
from market.resources.generators import Unit, UnitState
from scenarios.calendar import Span
from scenarios.system import TSO, System
from simulators.operators.day_plan import DsoPlan, TsoPlan
from simulators.recording.checkpoint import Checkpoint
from simulators.signals import Forecast

_SCHEDULED = ("p_mw", "on", "stored_mwh", "reserve_up_mw", "reserve_down_mw")
_READ = {"stored_mwh", "expected_mwh", "loss", "plans", "course", "replanning"}
"""The parts of an operator's memory that have rows of their own."""

_Key = tuple[str, str]
"""A quantity, and the name of what has it."""


@dataclass(frozen=True)
class _State:
    """Something that carries over midnight: one number, or one for each period or bus."""

    values: Sequence[float]
    binds: bool = True
    """Whether later rounds depend on it."""
    always_shown: bool = False


def joint_rows(system: System, before: Checkpoint, after: Checkpoint) -> list[dict[str, Any]]:
    """Return the rows of `joints` for one stretch's last checkpoint and the next one's first."""
    day = before.days
    time = system.calendar.time(system.calendar.days[day].start_minute)
    rows = []
    for operator in system.networks:
        memories = [side.memories[operator] or {} for side in (before, after)]
        sides = [dict(_states(system, operator, day, memory)) for memory in memories]
        own = list(_compared(*sides))
        for name in sorted((memories[0].keys() | memories[1].keys()) - _READ):
            if memories[0].get(name) != memories[1].get(name):
                own.append({"quantity": "other", "subject": name, "matters": True})
        rows += [{"time": time, "operator": operator, **row} for row in own]
    return rows


def _compared(
    before: Mapping[_Key, _State], after: Mapping[_Key, _State]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each state, at the period or bus in which the two sides differ most."""
    missing = _State([0.0], binds=False)  # such as shed load, which only one plan has
    for key in {**before, **after}:
        states = before.get(key, missing), after.get(key, missing)
        old, new = np.broadcast_arrays(*(np.array(state.values, float) for state in states))
        k = np.abs(new - old).argmax()
        matters = abs(new[k] - old[k]) > NEGLIGIBLE_MW and any(state.binds for state in states)
        if matters or states[0].always_shown:
            yield {
                "quantity": key[0],
                "subject": key[1],
                "before": old[k],
                "after": new[k],
                "difference": new[k] - old[k],
                "matters": bool(matters),
            }


def _states(
    system: System, operator: str, day: int, memory: Mapping[str, Any]
) -> Iterator[tuple[_Key, _State]]:
    """Yield what an operator takes into a day, from its memory of the day before."""
    feeders = {dso.name: dso.feeder for dso in system.dsos}
    stores = (system.tso if operator == TSO else feeders[operator]).storage
    for store, mwh in zip(stores, memory["stored_mwh"], strict=True):
        yield ("stored_mwh", store.name), _State([mwh], always_shown=True)
    if operator == TSO:
        for unit, state in zip(system.tso.units, memory["course"]["states"], strict=True):
            yield from _unit_states(unit, UnitState.model_validate(state))
    # After a late gate closure, the day is yet to be planned.
    if planned := dict(memory["plans"]).get(day):
        plan = (TsoPlan if operator == TSO else DsoPlan).model_validate(planned)
        yield from _scheduled("planned", [(plan.schedule, t) for t in range(plan.span.periods)])
        yield ("planned_price", "buses"), _State(np.ravel(plan.schedule.bus_prices).tolist())
    for store, mwh in zip(stores, dict(memory["expected_mwh"]).get(day, []), strict=False):
        yield ("expected_start_mwh", store.name), _State([mwh])
    if operator == TSO:
        yield from _expectations(memory, system.calendar.days[day])
    for quantity, by_bus in zip(("loss_mw", "loss_mvar"), memory["loss"], strict=True):
        yield (quantity, "buses"), _State(np.ravel(by_bus).tolist(), always_shown=True)


def _unit_states(unit: Unit, state: UnitState) -> Iterator[tuple[_Key, _State]]:
    """Yield a unit's state. Its hours count up to its minimum time, or until it is cold."""
    cold_h = (start.after_h for start in unit.cold_starts)
    minimum_h = unit.min_up_h if state.on else max([unit.min_down_h, *cold_h])
    served_h = minimum_h if state.hours_in_state is None else min(state.hours_in_state, minimum_h)
    for quantity, value, binds in (
        ("on", state.on, True),
        ("hours_in_state", served_h, True),
        ("output_mw", state.output_mw or 0.0, unit.is_slow),
    ):
        yield (quantity, unit.name), _State([value], binds, always_shown=True)


def _expectations(memory: Mapping[str, Any], day: Span) -> Iterator[tuple[_Key, _State]]:
    """Yield the TSO's course through the day, and what it measures news against."""
    stages = [Stage.model_validate(stage) for stage in memory["course"]["stages"]]
    periods = [
        (stage.schedule, int(np.searchsorted(stage.edges, minute, "right")) - 1)
        for minute in day.starts
        for stage in stages
        if stage.edges[0] <= minute < stage.edges[-1]
    ]
    yield from _scheduled("expected", periods)
    known = memory["replanning"]["known"]
    yield ("news", "forecasts and events"), _State([known["news"]], always_shown=True)
    if known["committed_on"]:
        then = Forecast.model_validate(known["committed_on"])
        errors_mw = [*then.wind_error_mw, 0.0]
        by_period = [errors_mw[then.horizon.period_at(minute)] for minute in day.starts]
        yield ("committed_error_mw", "wind"), _State(by_period)


def _scheduled(
    prefix: str, periods: Sequence[tuple[Schedule, int]]
) -> Iterator[tuple[_Key, _State]]:
    """Yield each resource's profiles over these periods of these schedules."""
    profiles: dict[_Key, list[float]] = {}
    for k, (schedule, t) in enumerate(periods):
        for entry in schedule.dispatch:
            for field in _SCHEDULED:
                if values := getattr(entry, field):
                    key = f"{prefix}_{field}", entry.name
                    profiles.setdefault(key, [0.0] * len(periods))[k] += values[t]
    for key, values in profiles.items():
        yield key, _State(values)
