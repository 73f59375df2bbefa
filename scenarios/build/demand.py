"""Spreads an operator's inflexible load over the buses of its grid."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from scenarios.build.inputs import Inputs
from scenarios.errors import Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData
from scenarios.schema import operators as schema
from scenarios.system import LoadPart

_NO_LOADS = "the grid has no loads to spread this over. Give its buses a load."


def load_parts(load: schema.Load, grid: GridData, inputs: Inputs, key: Key) -> list[LoadPart]:
    """Return the load of each area that `load` lists, after that of all the other buses."""
    parts: list[LoadPart] = []
    taken: dict[int, int] = {}
    for i, area in enumerate(load.areas):
        at = (*key, "areas", i)
        buses = _buses_of(area, grid, at)
        for n in buses:
            if taken.setdefault(n, i) != i:
                cause = f"bus '{grid.network.buses[n].name}' is in entry {taken[n] + 1} too"
                raise KeyedError(at, f"{cause}. List each bus once.")
        parts += _spread(area, buses, grid, inputs, at)
    others = [n for n in range(len(grid.load_mw)) if n not in taken]
    return [*_spread(load, others, grid, inputs, key), *parts]


def link_parts(grid: GridData, inputs: Inputs, key: Key) -> list[LoadPart]:
    """Return what the grid's DC lines take and deliver, if they are held at its own flows."""
    if not any(grid.link_mw.values()):
        return []
    mw = [grid.link_mw.get(n, 0.0) for n in range(len(grid.load_mw))]
    level = inputs.scaled_shape("flat", 1, grid, key)
    return [LoadPart(level=level, mw=mw, mvar=[0.0] * len(mw))]


def _buses_of(area: schema.LoadArea, grid: GridData, key: Key) -> list[int]:
    names = area.buses
    if area.area is not None:
        if area.area not in grid.areas:
            remedy = did_you_mean(area.area, grid.areas) if grid.areas else "List `buses` instead."
            raise KeyedError((*key, "area"), f"the grid has no area '{area.area}'. {remedy}")
        names = grid.areas[area.area]
    return sorted({grid.place(name, (*key, "buses")) for name in names})


def _spread(
    load: schema.LoadLevel, buses: Collection[int], grid: GridData, inputs: Inputs, key: Key
) -> Iterator[LoadPart]:
    """Take the grid's own load profiles at some buses, or else spread one over their loads."""
    chosen = set(buses)

    def at_buses(by_bus: list[float]) -> list[float]:
        return [value if n in chosen else 0.0 for n, value in enumerate(by_bus)]

    grid = replace(grid, load_mw=at_buses(grid.load_mw), load_mvar=at_buses(grid.load_mvar))
    grid_mw = sum(grid.load_mw)
    # An area may feed in on balance. A whole grid's total is too near 0 then to be scaled by.
    has_total = grid_mw > 0 or (grid_mw < 0 and max(grid.load_mw) <= 0)
    if load.profile is None and grid.load_profiles:
        if load.peak_mw is not None and not has_total:
            raise KeyedError(key, _NO_LOADS)
        size = 1 if load.peak_mw is None else load.peak_mw / grid_mw
        for own in grid.load_profiles:
            level = inputs.scaled_shape(own.shape, size, grid, key)
            yield LoadPart(level=level, mw=at_buses(own.mw), mvar=at_buses(own.mvar))
        return
    if grid_mw <= 0 and load.peak_mw is None and isinstance(load.profile, str | None):
        level = inputs.scaled_shape(load.profile or "flat", 1, grid, (*key, "profile"))
        yield LoadPart(level=level, mw=grid.load_mw, mvar=grid.load_mvar)
        return
    total_mw = inputs.load_mw(load, grid, key)
    no_mvar = [0.0] * len(grid.load_mw)
    places = chosen & set(grid.places.values())
    if has_total:
        mw = [bus_mw / grid_mw for bus_mw in grid.load_mw]
        mvar = [bus_mvar / grid_mw for bus_mvar in grid.load_mvar]
        yield LoadPart(level=total_mw, mw=mw, mvar=mvar)
    elif len(places) == 1 or not any(total_mw.values):
        first = min(places, default=0)
        mw = [float(n == first) for n in range(len(no_mvar))]
        yield LoadPart(level=total_mw, mw=mw, mvar=no_mvar)
    else:
        raise KeyedError(key, _NO_LOADS)
