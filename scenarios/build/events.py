"""Places a scenario's outages and load steps in its system, and on the run's clock."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

from market.resources.generators import Generator
from scenarios.calendar import Calendar
from scenarios.errors import Faults, Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData
from scenarios.schema import operators as schema
from scenarios.schema.operators import RESOURCE_KEYS
from scenarios.schema.scenario import Scenario
from scenarios.schema.uncertainty import LoadStep, Outage
from scenarios.system import (
    TSO,
    Disturbance,
    DsoSystem,
    Farm,
    RecurringEvent,
    ScheduledEvent,
    Timeline,
    TsoSystem,
)

Areas = Mapping[str, tuple[schema.Area, GridData]]
"""Each operator's section and grid, by the operator's name."""


def build_timeline(
    scenario: Scenario,
    calendar: Calendar,
    areas: Areas,
    tso: TsoSystem,
    dsos: list[DsoSystem],
    farms: list[Farm],
    faults: Faults,
) -> Timeline:
    """Build the timeline of a scenario's events, and note in `faults` any that cannot be placed."""
    scheduled = []
    for i, outage in enumerate(scenario.outages):
        with faults.collect():
            elements = _elements(areas, outage.operator, ("outages", i))
            disturbance = _find_element(elements, outage.element, ("outages", i, "element"))
            scheduled.append(_scheduled(disturbance, outage, calendar))
    for i, step in enumerate(scenario.load_steps):
        with faults.collect():
            _, grid = _area(areas, step.operator, ("load_steps", i))
            bus = grid.place(step.bus, ("load_steps", i, "bus"))
            name = f"bus {grid.network.buses[bus].name}"
            disturbance = Disturbance(operator=step.operator, name=name, load=(bus, step.mw))
            scheduled.append(_scheduled(disturbance, step, calendar))
    recurring: list[RecurringEvent] = []
    with faults.collect():
        recurring += _recurring(scenario, areas)
    generators: dict[str, Sequence[Generator]] = {TSO: tso.units}
    generators |= {dso.name: dso.feeder.generators for dso in dsos}
    stores = {TSO: tso.storage, **{dso.name: dso.feeder.storage for dso in dsos}}
    own_farms = {TSO: tso.farm_buses, **{dso.name: dso.farm_buses for dso in dsos}}
    return Timeline(
        seed=scenario.seed,
        scheduled=scheduled,
        recurring=recurring,
        networks={name: grid.network for name, (_, grid) in areas.items()},
        resource_buses={
            name: {
                resource.name: grid.places.get(resource.bus, 0)
                for kind in RESOURCE_KEYS
                for resource in getattr(area, kind, [])
            }
            for name, (area, grid) in areas.items()
        },
        dso_buses=tso.dso_buses,
        dc_lines=tso.resources("dc_lines"),
        generator_mw={name: {r.name: r.max_mw for r in own} for name, own in generators.items()},
        store_mw={
            name: {r.name: r.max_mw for r in own if r.capacity_mwh} for name, own in stores.items()
        },
        wind_mw={
            name: {farm.name: farm.capacity_mw for farm in farms if farm.name in own}
            for name, own in own_farms.items()
        },
    )


def _scheduled(
    disturbance: Disturbance, when: Outage | LoadStep, calendar: Calendar
) -> ScheduledEvent:
    start = when.start.replace(tzinfo=when.start.tzinfo or ZoneInfo(calendar.timezone))
    minute = (start - calendar.start) // timedelta(minutes=1)
    end = None if when.hours is None else minute + round(60 * when.hours)
    return ScheduledEvent(what=disturbance, start_minute=minute, end_minute=end)


def _recurring(scenario: Scenario, areas: Areas) -> Iterator[RecurringEvent]:
    """Yield each element that fails at random. A name may stand for a whole kind."""
    taken = set()
    for i, group in enumerate(scenario.random_outages):
        elements = _elements(areas, group.operator, ("random_outages", i))
        for k, name in enumerate(group.elements):
            key = "random_outages", i, "elements", k
            disturbances = (
                elements[name] if name in elements else [_find_element(elements, name, key)]
            )
            for disturbance in disturbances:
                if disturbance in taken:
                    raise KeyedError(
                        key, f"'{disturbance.name}' already fails at random. List it once."
                    )
                taken.add(disturbance)
                yield RecurringEvent(
                    what=disturbance, mean_up_h=group.mean_up_h, mean_repair_h=group.mean_repair_h
                )


def _area(areas: Areas, operator: str, key: Key) -> tuple[schema.Area, GridData]:
    if operator not in areas:
        raise KeyedError((*key, "operator"), f"unknown operator. {did_you_mean(operator, areas)}")
    return areas[operator]


def _elements(areas: Areas, operator: str, key: Key) -> dict[str, list[Disturbance]]:
    """Return the outage of each of an operator's resources and branches, by kind."""
    area, grid = _area(areas, operator, key)
    elements = {
        kind: [Disturbance(operator=operator, name=r.name) for r in getattr(area, kind, [])]
        for kind in RESOURCE_KEYS
    }
    elements["branches"] = [
        Disturbance(operator=operator, name=branch.name, branch=k)
        for k, branch in enumerate(grid.network.branches)
    ]
    return elements


def _find_element(elements: dict[str, list[Disturbance]], name: str, key: Key) -> Disturbance:
    candidates = [disturbance for of_kind in elements.values() for disturbance in of_kind]
    found = [disturbance for disturbance in candidates if disturbance.name == name]
    if len(found) > 1:
        raise KeyedError(key, f"'{name}' is both a resource and a branch. Rename the resource.")
    if not found:
        remedy = did_you_mean(name, [disturbance.name for disturbance in candidates])
        raise KeyedError(key, f"its operator has no resource or branch '{name}'. {remedy}")
    return found[0]
