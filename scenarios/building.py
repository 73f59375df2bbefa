"""Turns a validated scenario into the system that the simulators run."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from market import rounds
from market.record import Record
from scenarios import schema
from scenarios.calendar import Calendar
from scenarios.errors import Key, KeyedError
from scenarios.grids import Grid, as_feeder, require_unique
from scenarios.inputs import Inputs
from scenarios.keys import Section
from scenarios.system import (
    RESERVED_RESOURCES,
    TSO,
    Demand,
    DsoSystem,
    Farm,
    PvPlant,
    RelativeError,
    System,
    TsoSystem,
    WindSystem,
)
from scenarios.timeline import RESOURCE_KEYS, timeline_of

_R = TypeVar("_R", bound=Record)


class Builder:
    def __init__(self, scenario: schema.Scenario, folder: Path) -> None:
        self._scenario = scenario
        self._calendar = _calendar(scenario)
        self.inputs = Inputs(folder, self._calendar)
        self._areas: dict[str, tuple[schema.Area, Grid]] = {}
        self.notes: list[tuple[Key, str]] = []
        """What the scenario does not use, and its author might think it does."""

    def system(self) -> System:
        scenario = self._scenario
        dsos: list[tuple[Key, schema.Dso]] = _keyed(scenario, (), "dsos")
        areas = [(("transmission",), scenario.transmission), *dsos]
        farms = [farm for key, area in areas for farm in _keyed(area, key, "wind_farms")]
        require_unique([(key, dso.name) for key, dso in dsos], reserved=(TSO,))
        require_unique([(key, farm.name) for key, farm in farms])
        for key, area in areas:
            resources = [entry for kind in RESOURCE_KEYS for entry in _keyed(area, key, kind)]
            require_unique([(at, resource.name) for at, resource in resources], RESERVED_RESOURCES)

        market = scenario.market
        if market.reserve_coverage and not np.any(scenario.wind_error.std):
            self.notes.append((("market", "reserve_coverage"), "no reserve: wind_error.std is 0."))
        reserve_cap = market.reserve_price_cap
        tso, feeders = self._tso(dsos), [self._dso(dso, key) for key, dso in dsos]
        return System(
            calendar=self._calendar,
            rules=_record(
                rounds.Rules,
                market,
                reserve_price_cap=market.reserve_shortfall_cost
                if reserve_cap is None
                else reserve_cap,
                **scenario.solver.model_dump(),
            ),
            wind=_record(
                WindSystem,
                scenario.wind_error,
                farms=[self._farm(farm, key) for key, farm in farms],
                seed=scenario.seed,
                reserve_coverage=market.reserve_coverage,
                operators=[TSO, *tso.dso_buses],
                load_error=_record(RelativeError, scenario.load_error),
                pv_error=_record(RelativeError, scenario.pv_error),
            ),
            tso=tso,
            dsos=feeders,
            timeline=timeline_of(scenario, self._calendar, self._areas, tso.dso_buses),
            correction_limit=scenario.power_flow.correction_limit,
        )

    def _tso(self, dsos: list[tuple[Key, schema.Dso]]) -> TsoSystem:
        area, key = self._scenario.transmission, ("transmission",)
        grid = self.inputs.grid(area, key)
        for branch in grid.network.branches:
            if not branch.x_pu:
                cause = f"branch {branch.name} has no reactance, which DC limits need. Give it one."
                raise KeyedError((*key, "grid"), cause)
        if area.generators is None:
            area = area.model_copy(update={"generators": _own_generators(grid)})
        self._areas[TSO] = area, grid
        self._note_unused(grid, key, ("sgen", "storage"))
        units = list(_placed(area, grid, key, "generators"))
        setpoints_pu: dict[int, float] = {}
        for at, unit, bus in units:
            if unit.vm_pu and setpoints_pu.setdefault(bus, unit.vm_pu) != unit.vm_pu:
                cause = f"another generator holds this bus at {setpoints_pu[bus]:g}. Use one value."
                raise KeyedError((*at, "vm_pu"), cause)
        farm_buses = {farm.name: bus for _, farm, bus in _placed(area, grid, key, "wind_farms")}
        dso_buses = {dso.name: grid.place(dso.bus, (*at, "bus")) for at, dso in dsos}
        below = {farm.name: dso_buses[dso.name] for _, dso in dsos for farm in dso.wind_farms}
        sharing = Counter(bus for _, _, bus in units)
        return TsoSystem(
            network=grid.network,
            setpoints_pu=grid.setpoints_pu | setpoints_pu,
            demand=self._demand(area, grid, key),
            units=[_record(rounds.Unit, unit, bus=bus) for _, unit, bus in units],
            states=[rounds.UnitState(on=unit.initially_on) for unit in area.generators or []],
            farm_buses=farm_buses,
            dso_buses=dso_buses,
            limits_mvar=[_limits_mvar(unit, grid, bus, sharing[bus]) for _, unit, bus in units],
            error_buses=farm_buses | below if self._scenario.market.deliverable_reserve else {},
        )

    def _dso(self, dso: schema.Dso, key: Key) -> DsoSystem:
        grid = as_feeder(self.inputs.grid(dso, key), dso.transformer)
        self._areas[dso.name] = dso, grid
        self._note_unused(grid, key, ("gen", "sgen", "storage"))
        resources = {
            kind: [
                _record(record, found, bus=bus) for _, found, bus in _placed(dso, grid, key, kind)
            ]
            for kind, record in (
                ("generators", rounds.LocalGenerator),
                ("storage", rounds.Storage),
                ("flexible_loads", rounds.FlexibleLoad),
            )
        }
        plants = [
            _record(
                PvPlant,
                pv,
                bus=bus,
                available_mw=self.inputs.available_mw(pv.profile, pv.capacity_mw, (*at, "profile")),
            )
            for at, pv, bus in _placed(dso, grid, key, "pv")
        ]
        return DsoSystem(
            name=dso.name,
            feeder=_record(rounds.Feeder, dso, network=grid.network, **resources),
            demand=self._demand(dso, grid, key),
            pv=plants,
            farm_buses={farm.name: bus for _, farm, bus in _placed(dso, grid, key, "wind_farms")},
            midnight_mwh=[
                store.capacity_mwh / 2 if store.initial_mwh is None else store.initial_mwh
                for store in dso.storage
            ],
        )

    def _demand(self, area: schema.Area, grid: Grid, key: Key) -> Demand:
        grid_mw = sum(grid.load_mw)
        total_mw = self.inputs.load_mw(area.load, grid_mw, (*key, "load"))
        if grid_mw > 0:
            mw, mvar = (
                [part / grid_mw for part in side] for side in (grid.load_mw, grid.load_mvar)
            )
        elif len(grid.places) == 1 or not any(total_mw.values):
            mw, mvar = [1.0] + [0.0] * (len(grid.load_mw) - 1), [0.0] * len(grid.load_mw)
        else:
            cause = "the grid has no loads to spread this over. Give its buses a load."
            raise KeyedError((*key, "load"), cause)
        return Demand(total_mw=total_mw, mw_shares=mw, mvar_shares=mvar)

    def _farm(self, farm: schema.WindFarm, key: Key) -> Farm:
        forecast_mw, actual_mw = (
            None
            if source is None
            else self.inputs.available_mw(source, farm.capacity_mw, (*key, at))
            for at, source in (("forecast", farm.forecast), ("actual", farm.actual))
        )
        return _record(Farm, farm, forecast_mw=forecast_mw, actual_mw=actual_mw)

    def _note_unused(self, grid: Grid, key: Key, kinds: tuple[str, ...]) -> None:
        if dead := [
            b.name
            for b, live in zip(grid.network.buses, grid.network.live(), strict=True)
            if not live
        ]:
            note = f"bus '{dead[0]}' and {len(dead) - 1} more have no supply, and go unserved."
            self.notes.append(((*key, "grid"), note))
        for kind in kinds:
            if count := grid.unused.get(kind):
                note = f"its {count} '{kind}' elements are left out. List them as resources."
                self.notes.append(((*key, "grid"), note))


def _calendar(scenario: schema.Scenario) -> Calendar:
    minutes = scenario.market.day_ahead_minutes, scenario.market.balancing_minutes
    try:
        return Calendar.of(
            scenario.start, scenario.days, scenario.timezone, *minutes, scenario.market.gate_closure
        )
    except ValueError as error:
        cause = f"{error} in this zone. Choose shorter periods or another zone."
        raise KeyedError(("timezone",), cause) from error


def _limits_mvar(
    unit: schema.TransmissionGenerator, grid: Grid, bus: int, sharing: int
) -> tuple[float | None, float | None]:
    """Units share the limits of the grid's own generators at their bus."""
    least, most = (mvar / sharing for mvar in grid.limits_mvar.get(bus, (-np.inf, np.inf)))
    least = least if unit.min_mvar is None else unit.min_mvar
    most = max(least, most) if unit.max_mvar is None else unit.max_mvar
    least = min(least, most)
    return least if np.isfinite(least) else None, most if np.isfinite(most) else None


def _own_generators(grid: Grid) -> list[schema.TransmissionGenerator]:
    def refusal(name: object, lack: str) -> KeyedError:
        cause = f"its generator '{name}' has no {lack}. List them under transmission.generators."
        return KeyedError(("transmission", "grid"), cause)

    generators = []
    for keys in grid.generators:
        if "cost_per_mwh" not in keys:
            raise refusal(keys["name"], "polynomial cost")
        try:
            generators.append(schema.TransmissionGenerator.model_validate(keys))
        except ValidationError as error:
            (unusable, *_) = error.errors()[0]["loc"] or ("limits",)
            raise refusal(keys["name"], f"usable {unusable}") from error
    return generators


def _keyed(section: Section, key: Key, kind: str) -> list[tuple[Key, Any]]:
    return [((*key, kind, i), item) for i, item in enumerate(getattr(section, kind, None) or [])]


def _placed(area: schema.Area, grid: Grid, key: Key, kind: str) -> Iterator[tuple[Key, Any, int]]:
    for at, resource in _keyed(area, key, kind):
        yield at, resource, grid.place(resource.bus, (*at, "bus"))


def _record(kind: type[_R], section: Section, **resolved: Any) -> _R:
    """A record that takes the section's keys of the same name, but for those resolved here."""
    return kind(
        **section.model_dump(include=kind.model_fields.keys() - resolved.keys()), **resolved
    )
