"""Builds the plants' reactive ranges, and the TSO's taps and switched shunts."""

import math
from collections import Counter
from typing import Any, TypeVar

from market.data.voltage_controls import ReactivePlant, SwitchedShunt, Tap, VoltageControls
from scenarios.errors import Faults, Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData
from scenarios.naming import require_unique
from scenarios.schema import operators as schema

PLANT_KEYS = ("wind_farms", "pv", "static_generators", "storage")
"""The keys of the resources other than generators that can have a reactive range."""

_A = TypeVar("_A", bound=schema.Area)


def with_reactive_ranges(area: _A, grid: GridData, key: Key, faults: Faults) -> _A:
    """Return the section with a `max_mvar` for each plant, and for the TSO's a `min_mvar`.

    The TSO's plants that give neither share the range of the grid's generators at their bus, if
    they stand in for those: that is, if no generator of the scenario is there.
    """
    is_tso = isinstance(area, schema.Transmission)
    plants = {kind: getattr(area, kind) for kind in PLANT_KEYS}

    def bus_of(resource: schema.Resource) -> int | None:
        return 0 if resource.bus is None else grid.places.get(resource.bus)

    def is_silent(plant: schema.ReactiveResource) -> bool:
        return plant.min_mvar is None and plant.max_mvar is None

    heirs = Counter(bus_of(plant) for own in plants.values() for plant in own if is_silent(plant))
    taken = {bus_of(unit) for unit in getattr(area, "generators", [])}
    shares_mvar = {
        bus: (lower / heirs[bus], upper / heirs[bus])
        for bus, (lower, upper) in grid.limits_mvar.items()
        if is_tso and bus in heirs and bus not in taken and 0 < upper - lower < math.inf
    }

    def completed(plant: Any, at: Key) -> Any:
        upper = max(0.0, plant.min_mvar or 0.0) if plant.max_mvar is None else plant.max_mvar
        lower = 0.0 - upper if plant.min_mvar is None else plant.min_mvar
        if is_silent(plant) and (bus := bus_of(plant)) in shares_mvar:
            lower, upper = shares_mvar[bus]
        if not is_tso:
            for name in ("min_mvar", "vm_pu"):
                if getattr(plant, name) is not None:
                    cause = "a DSO's plant holds no voltage, and gives or takes up to max_mvar"
                    faults.found.append(KeyedError((*at, name), f"{cause}. Remove this key."))
            return plant.model_copy(update={"max_mvar": upper})
        if plant.vm_pu and lower == upper:
            cause = "it has no reactive range with which to hold a voltage. Give it a max_mvar."
            faults.found.append(KeyedError((*at, "vm_pu"), cause))
        return plant.model_copy(update={"min_mvar": lower, "max_mvar": upper})

    return area.model_copy(
        update={
            kind: [completed(plant, (*key, kind, i)) for i, plant in enumerate(own)]
            for kind, own in plants.items()
        }
    )


def reactive_plants(placed: list[tuple[Key, Any, int]]) -> list[ReactivePlant]:
    """Return those of the TSO's plants, each with its key and bus, that have reactive power."""
    return [
        ReactivePlant(name=plant.name, bus=bus, min_mvar=plant.min_mvar, max_mvar=plant.max_mvar)
        for _, plant, bus in placed
        if plant.min_mvar or plant.max_mvar
    ]


def voltage_controls(
    area: schema.Transmission, grid: GridData, key: Key, faults: Faults
) -> VoltageControls:
    """Return the taps and the shunts that the section lists, or else the grid's own."""
    names = [branch.name for branch in grid.network.branches]
    taps = list(grid.controls.taps) if area.taps is None else []
    listed_taps = [((*key, "taps", i), tap) for i, tap in enumerate(area.taps or [])]
    for at, tap in listed_taps:
        with faults.collect():
            if tap.branch not in names:
                remedy = did_you_mean(tap.branch, names) if names else "Remove the entry."
                raise KeyedError((*at, "branch"), f"unknown branch. {remedy}")
            if any(other.name == tap.branch for other in taps):
                raise KeyedError((*at, "branch"), "this branch has a tap already. Remove one.")
            taps.append(_tap(tap, names.index(tap.branch)))
    if area.tap_range_percent:
        if not grid.transformers:
            cause = "the grid marks no branch as a transformer. Name the branches under `taps`."
            faults.found.append(KeyedError((*key, "tap_range_percent"), cause))
        tapped = {tap.branch for tap in taps}
        taps += [
            _tap(schema.Tap(branch=names[k], range_percent=area.tap_range_percent), k)
            for k in grid.transformers
            if k not in tapped
        ]

    shunts = list(grid.controls.shunts) if area.switched_shunts is None else []
    listed = [((*key, "switched_shunts", i), s) for i, s in enumerate(area.switched_shunts or [])]
    with faults.collect():
        require_unique([(at, shunt.name) for at, shunt in listed])
    for at, shunt in listed:
        with faults.collect():
            shunts.append(
                SwitchedShunt(
                    name=shunt.name,
                    bus=grid.place(shunt.bus, (*at, "bus")),
                    min_position=0,
                    max_position=shunt.steps,
                    step_mvar=shunt.step_mvar,
                )
            )
    return VoltageControls(taps=taps, shunts=shunts)


def _tap(tap: schema.Tap, branch: int) -> Tap:
    return Tap(
        name=tap.branch,
        branch=branch,
        min_position=-tap.steps,
        max_position=tap.steps,
        step=tap.range_percent / 100 / tap.steps,
    )
