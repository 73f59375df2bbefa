"""Builds one operator's part of the system, from its section of the scenario and its grid."""

from collections import Counter
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from market.data.base import Record
from market.data.network import Branch
from market.data.scaling import scale_record
from market.models.tso_network import flow_range_mw
from market.resources.base import Level, Resource
from market.resources.generators import Unit, UnitState
from market.resources.registry import resource_kinds
from market.rounds import Feeder
from scenarios import limits
from scenarios.build.demand import link_parts, load_parts
from scenarios.build.inputs import Inputs
from scenarios.build.voltage import (
    PLANT_KEYS,
    reactive_plants,
    voltage_controls,
    with_reactive_ranges,
)
from scenarios.calendar import Series
from scenarios.errors import Faults, Key, KeyedError
from scenarios.grids.adapting import as_feeder
from scenarios.grids.grid import GridData
from scenarios.grids.resources import with_own_resources, without_flexible_load
from scenarios.naming import require_unique
from scenarios.schema import operators as schema
from scenarios.schema.section import Section
from scenarios.system import RESERVED_RESOURCES, Demand, DsoSystem, Farm, Plant, TsoSystem

_R = TypeVar("_R", bound=Record)
_NO_SERIES = Series(step_minutes=1, values=[])


class AreaBuilder:
    """Reads one operator's grid, and builds its `TsoSystem` or `DsoSystem`.

    A fault at one resource is noted in `faults`, and the building goes on, so that all are found.

    Attributes:
        grid: The operator's grid. A DSO's has been made a feeder.
        area: The operator's section, with the resources that it takes from the grid.
    """

    def __init__(self, area: schema.Area, key: Key, inputs: Inputs, faults: Faults) -> None:
        self._key = key
        self._inputs = inputs
        self._faults = faults
        grid = without_flexible_load(inputs.grid(area, key), area)
        max_buses = limits.TRANSMISSION_BUSES
        if isinstance(area, schema.Dso):
            grid = as_feeder(grid, area)
            max_buses = limits.FEEDER_BUSES
        if len(grid.network.buses) > max_buses:
            cause = f"it has {len(grid.network.buses):,} buses, and the limit here is {max_buses:,}"
            raise KeyedError((*key, "grid"), f"{cause}. Reduce the grid.")
        self.grid = grid
        area, notes = with_own_resources(area, grid, key)
        self.area = with_reactive_ranges(area, grid, key, faults)
        if isinstance(area, schema.Transmission):
            notes += grid.control_notes
        live = grid.network.live()
        if not all(live):
            first = grid.network.buses[live.index(False)].name
            notes.append(
                f"bus '{first}' and {live.count(False) - 1} more have no path to the slack. They "
                "go unserved, unless a generator, a store or a DC line supplies them."
            )
        inputs.notes += [((*key, "grid"), note) for note in (*notes, *grid.notes)]
        with faults.collect():
            named = [(at, r.name) for kind in schema.RESOURCE_KEYS for at, r in self.listed(kind)]
            require_unique(named, RESERVED_RESOURCES)

    def listed(self, kind: str) -> list[tuple[Key, Any]]:
        """Return the key and the section of each resource of one kind, such as `wind_farms`."""
        resources = getattr(self.area, kind, [])
        return [((*self._key, kind, i), resource) for i, resource in enumerate(resources)]

    def place(self, name: Any, key: Key, field: str = "bus") -> int:
        """Return the index of the bus with this name. If there is none, note that and return 0."""
        with self._faults.collect():
            return self.grid.place(name, (*key, field))
        return 0

    def farms(self) -> list[Farm]:
        """Build the operator's wind farms, at its `scale`."""
        return [
            scale_record(
                build_record(
                    Farm,
                    farm,
                    forecast_mw=self._available_mw(farm, at, "forecast"),
                    actual_mw=farm.actual and self._available_mw(farm, at, "actual"),
                ),
                getattr(self.area, "scale", 1),
            )
            for at, farm in self.listed("wind_farms")
        ]

    def tso(self, dso_buses: dict[str, int], farms_below: dict[str, int] | None) -> TsoSystem:
        """Build the TSO's system, given each DSO's transmission bus.

        If reserve must be deliverable, `farms_below` has the transmission bus of each DSO's farm.
        """
        area = self.area
        grid = self.grid
        units = self._with_buses("generators")
        area_fields = self._area_fields()
        assert isinstance(area, schema.Transmission)
        if cause := next(filter(None, map(_dc_fault, grid.network.branches)), None):
            self._faults.found.append(KeyedError((*self._key, "grid"), cause))
        setpoints_pu: dict[int, float] = {}
        plants = [placed for kind in PLANT_KEYS for placed in self._with_buses(kind)]
        reactive = reactive_plants(plants)
        for at, unit, bus in (*units, *plants):
            if unit.vm_pu and setpoints_pu.setdefault(bus, unit.vm_pu) != unit.vm_pu:
                cause = f"another resource holds this bus at {setpoints_pu[bus]:g}. Use one value."
                self._faults.found.append(KeyedError((*at, "vm_pu"), cause))
        units_at_bus = Counter(bus for _, _, bus in units)
        regulated = [*units_at_bus, *(plant.bus for plant in reactive)]
        return TsoSystem(
            **area_fields,
            network=grid.network,
            setpoints_pu=grid.setpoints_pu | self._setpoints_pu(area, regulated) | setpoints_pu,
            units=[self._unit(*placed, must_run=not area.commitment) for placed in units],
            states=[
                UnitState(
                    on=unit.initially_on, output_mw=unit.initial_mw, hours_in_state=unit.initial_h
                )
                for _, unit, _ in units
            ],
            **self._resources("transmission"),
            dso_buses=dso_buses,
            limits_mvar=[
                _limits_mvar(unit, grid, bus, units_at_bus[bus]) for _, unit, bus in units
            ],
            error_buses={} if farms_below is None else area_fields["farm_buses"] | farms_below,
            deliverable_reserve=farms_below is not None,
            reactive_plants=reactive,
            voltage_controls=voltage_controls(area, grid, self._key, self._faults),
        )

    def dso(self, above_kv: float) -> DsoSystem:
        """Build a DSO's system at its `scale`, below a transmission bus of `above_kv`."""
        dso = self.area
        grid = self.grid
        assert isinstance(dso, schema.Dso)
        own_kv = 0 if dso.transformer else grid.voltage_kv[grid.network.root]
        if (
            own_kv
            and above_kv
            and abs(own_kv / above_kv - 1) > 0.1
            and not isinstance(dso.grid, schema.WrittenGrid)
        ):
            note = (
                f"an ideal transformer, with no impedance or limit, joins its {own_kv:g} kV to "
                f"{above_kv:g} kV"
            )
            self._inputs.notes.append((self._key, f"{note}. Set `transformer` for a real one."))
        feeder = build_record(
            Feeder,
            dso,
            network=grid.network,
            **self._resources("distribution"),
        )
        return scale_record(
            DsoSystem(**self._area_fields(), name=dso.name, feeder=feeder), dso.scale
        )

    def _unit(
        self, at: Key, unit: schema.TransmissionGenerator, bus: int, *, must_run: bool
    ) -> Unit:
        series_mw = {
            field: self._series(unit, at, name, unit.max_mw).values
            for field, name in (("max_series_mw", "availability"), ("min_series_mw", "min_output"))
            if getattr(unit, name)
        }
        return build_record(Unit, unit, bus=bus, must_run=must_run or unit.must_run, **series_mw)

    def _setpoints_pu(self, area: schema.Transmission, buses: Collection[int]) -> dict[int, float]:
        """Return `generator_vm_pu` by bus, given the buses at which something holds a voltage."""
        given = area.generator_vm_pu or {}
        if not isinstance(given, dict):
            return dict.fromkeys(buses, given)
        setpoints_pu = {}
        for name, vm_pu in given.items():
            key = (*self._key, "generator_vm_pu", name)
            with self._faults.collect():
                bus = self.grid.place(name, key)
                if bus not in buses:
                    raise KeyedError(key, "no generator stands at this bus. Remove the entry.")
                setpoints_pu[bus] = vm_pu
        return setpoints_pu

    def _area_fields(self) -> dict[str, Any]:
        """Build the fields of `AreaSystem`, which the TSO and the DSOs both have."""
        demand = Demand(parts=[])
        with self._faults.collect():
            parts = load_parts(self.area.load, self.grid, self._inputs, (*self._key, "load"))
            if isinstance(self.area, schema.Dso):
                parts += link_parts(self.grid, self._inputs, self._key)
            demand = Demand(parts=parts)
        return {
            "demand": demand,
            "plants": [
                build_record(
                    Plant,
                    plant,
                    kind=kind,
                    bus=bus,
                    available_mw=self._available_mw(plant, at, "profile"),
                )
                for listed, kind in (("pv", "pv"), ("static_generators", "static_generator"))
                for at, plant, bus in self._with_buses(listed)
            ],
            "farm_buses": {farm.name: bus for _, farm, bus in self._with_buses("wind_farms")},
            "farm_max_mvar": {
                f.name: f.max_mvar for _, f in self.listed("wind_farms") if f.max_mvar
            },
            "midnight_mwh": [
                store.midnight_mwh or [store.start_mwh] for _, store in self.listed("storage")
            ],
        }

    def _available_mw(self, plant: Any, at: Key, name: str) -> Series:
        return self._series(plant, at, name, plant.capacity_mw)

    def _series(self, section: Section, at: Key, name: str, base: float) -> Series:
        """Read the profile at a section's key `name`. After a fault, return an empty series."""
        with self._faults.collect():
            return self._inputs.available_mw(getattr(section, name), base, self.grid, (*at, name))
        return _NO_SERIES

    def _with_buses(self, kind: str) -> list[tuple[Key, Any, int]]:
        return [(at, resource, self.place(resource.bus, at)) for at, resource in self.listed(kind)]

    def _resources(self, level: Level) -> dict[str, Any]:
        """Build the records of each kind of resource that the section lists under its own name."""
        return {
            kind.field: [
                self._record(kind.record, *placed) for placed in self._with_buses(kind.field)
            ]
            for kind in resource_kinds(level)
            if kind.field in type(self.area).model_fields
        }

    def _record(
        self, record: type[Resource], at: Key, section: schema.Resource, bus: int
    ) -> Resource:
        profiles = {
            name: self._series(section, at, name, section.profile_base(name)).values
            for name in record.profile_fields()
        }
        ends: dict[str, Any] = {"bus": bus}
        if isinstance(section, schema.DcLine):
            ends |= {"to_bus": self.place(section.to_bus, at, "to_bus"), "min_mw": section.least_mw}
        return build_record(record, section, **ends, **profiles)


def _dc_fault(branch: Branch) -> str | None:
    """Say why a branch cannot be part of the TSO's market, if it cannot."""
    if not branch.x_pu:
        return f"branch {branch.name} has no reactance, which DC limits need. Give it one."
    least_mw, most_mw = flow_range_mw(branch)
    if least_mw > most_mw:
        return f"branch {branch.name} is above its rating at every angle allowed. Widen one limit."
    return None


def _limits_mvar(
    unit: schema.TransmissionGenerator, grid: GridData, bus: int, units_at_bus: int
) -> tuple[float | None, float | None]:
    """Return a unit's reactive limits: its own, or an equal share of the grid's at its bus."""
    lower, upper = (mvar / units_at_bus for mvar in grid.limits_mvar.get(bus, (-np.inf, np.inf)))
    if unit.min_mvar is not None:
        lower = unit.min_mvar
    upper = max(lower, upper) if unit.max_mvar is None else unit.max_mvar
    lower = min(lower, upper)
    return lower if np.isfinite(lower) else None, upper if np.isfinite(upper) else None


def build_record(kind: type[_R], section: Section, /, **resolved: Any) -> _R:
    """Build a record from `resolved`, and from the section's keys that name its other fields."""
    return kind(
        **section.model_dump(include=kind.model_fields.keys() - resolved.keys()), **resolved
    )
