"""Refuses a grid whose numbers are too large for the solver, or too small to be divided by."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError
from scenarios.grids.grid import GridData, GridResource
from scenarios.limits import Magnitude

_DEGREES = Magnitude(most=1e4)
_RATING = Magnitude(limits.magnitude_of("rating_mva").least, math.inf)

_Number = tuple[str, str, float, Magnitude]
"""The part of the grid, what the number is, its value, and the sizes that it may have."""


def check_magnitudes(path: Path, grid: GridData) -> GridData:
    """Return the grid with a `fault` on each resource that has such a number, and may go unused.

    Raises:
        InputError: At the first bus or branch that has one.
    """
    for place, what, value, magnitude in chain(_of_buses(grid), _of_branches(grid)):
        if fault := magnitude.fault(value):
            raise InputError(
                f"{path}, {place}: {what} comes to {value:g}, {fault}. Check the number, its "
                "unit and its base."
            )
    resources = [replace(r, fault=r.fault or _resource_fault(path, r)) for r in grid.resources]
    return replace(grid, resources=resources)


def _of_buses(grid: GridData) -> Iterator[_Number]:
    places = [f"bus {bus.name}" for bus in grid.network.buses]
    for n, bus in enumerate(grid.network.buses):
        yield places[n], "the load in MW", grid.load_mw[n], limits.POWER
        yield places[n], "the load in Mvar", grid.load_mvar[n], limits.POWER
        yield places[n], "the shunt in MW", bus.shunt_mw, limits.POWER
        yield places[n], "the shunt in Mvar", bus.shunt_mvar, limits.POWER
        yield places[n], "the voltage in kV", grid.voltage_kv[n], limits.magnitude_of("voltage_kv")
    for n, vm_pu in grid.setpoints_pu.items():
        yield places[n], "the voltage setpoint in pu", vm_pu, limits.VOLTAGE_PU
    for n, mva in grid.dispatch_mva:
        if not cmath.isnan(mva):  # only `inspect` needs it
            yield places[n], "the output in MW", mva.real, limits.POWER
            yield places[n], "the output in Mvar", mva.imag, limits.POWER


def _of_branches(grid: GridData) -> Iterator[_Number]:
    for branch in grid.network.branches:
        place = f"branch {branch.name}"
        yield place, "the reactance in pu", branch.x_pu, limits.IMPEDANCE_PU
        yield (
            place,
            "the impedance in pu",
            math.hypot(branch.r_pu, branch.x_pu),
            limits.IMPEDANCE_PU,
        )
        yield place, "the tap ratio", branch.ratio, limits.TAP_RATIO
        yield place, "the phase shift in degrees", branch.shift_degree, _DEGREES
        yield place, "the rating in MVA", branch.rating_mva or 0, _RATING
        for part_pu in (*branch.from_shunt_pu, *branch.to_shunt_pu):
            yield place, "the shunt in pu", part_pu, limits.POWER


def _resource_fault(path: Path, resource: GridResource) -> str | None:
    """Hold a resource's numbers to the magnitudes of the scenario keys under which it has them."""
    # A negative least output, however large, is raised to 0 later.
    keys = resource.keys | {"min_mw": max(0.0, resource.keys.get("min_mw", 0.0))}
    for section in (keys, *resource.keys.get("cost_steps", ())):
        for key, value in section.items():
            is_checked = isinstance(value, float) and not limits.is_open(key)
            if is_checked and (fault := limits.magnitude_of(key).fault(value)):
                return f"{value:g} for its {key} at bus {keys['bus']} of {path}, {fault}"
    return None
