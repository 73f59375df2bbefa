"""Assembles the grid, its loads and its reserve from the folder's tables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from market.data.network import Branch, Bus, Network
from market.data.voltage_controls import VoltageControls
from scenarios.calendar import Calendar
from scenarios.errors import InputError
from scenarios.grids.grid import (
    GridData,
    LoadProfile,
    Shape,
    buses_by_area,
    sum_limits_by_bus,
    switched_in,
)
from scenarios.grids.resources import dc_line
from scenarios.grids.rts_gmlc.resources import Resources
from scenarios.grids.rts_gmlc.series import Column, Pointers
from scenarios.grids.rts_gmlc.tables import Folder, Row, find_file

_BAND_PU = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
"""As in RTS-GMLC's MATPOWER case. The tables give none."""


def source_data_in(folder: Path) -> Path | None:
    """Return the folder with the tables: this one, or that within a clone or its `RTS_Data`."""
    for inner in ("", "SourceData/", "RTS_Data/SourceData/"):
        if found := find_file(folder, f"{inner}gen.csv"):
            return found.parent
    return None


def read_rts_gmlc(path: Path) -> GridData:
    """Read the tables in a folder, whose impedances are in per unit on 100 MVA."""
    folder = Folder(path)
    pointers = Pointers(folder)
    grid = _read_network(folder)
    grid = _with_loads(_with_resources(grid, folder, pointers), pointers)
    grid = _with_reserve(_with_dc_lines(grid, folder), folder, pointers)
    return replace(grid, notes=[*grid.notes, *pointers.notes()], files=folder.files)


def _bus(row: Row, column: str, places: Mapping[str, int]) -> int:
    if row.text(column) not in places:
        raise row.error(column, f"bus.csv has no bus {row.text(column)}. Add it, or mend this.")
    return places[row.text(column)]


def _read_network(folder: Folder) -> GridData:
    rows = folder.rows("bus.csv", "Bus ID", required=True)
    places = {row.text("Bus ID"): n for n, row in enumerate(rows)}
    slacks = [n for n, row in enumerate(rows) if row.text("Bus Type").lower() == "ref"]
    if not slacks:
        raise InputError(f"{folder.files[-1]}: no bus is the slack. Give one the Bus Type Ref.")
    buses = [
        Bus(
            name=row.text("Bus ID"),
            shunt_mw=row.number("MW Shunt G", 0),
            shunt_mvar=0.0 - row.number("MVAR Shunt B", 0),
            **_BAND_PU,
        )
        for row in rows
    ]
    branch_rows = folder.rows("branch.csv", "UID", required=True)
    branches = [_branch(row, places) for row in branch_rows]
    return GridData(
        Network(buses=buses, branches=branches, root=slacks[0]),
        places,
        [row.number("MW Load") for row in rows],
        [row.number("MVAR Load", 0) for row in rows],
        [row.number("BaseKV", 0) for row in rows],
        setpoints_pu={n: rows[n].number("V Mag", 0) or 1 for n in slacks},
        other_slacks=slacks[1:],
        areas=buses_by_area({row.text("Bus ID"): row.text("Area") for row in rows}),
        controls=VoltageControls(shunts=switched_in(buses)),
        transformers=[k for k, row in enumerate(branch_rows) if row.number("Tr Ratio", 0)],
        notes=["its emergency ratings and outage rates are left out."],
    )


def _branch(row: Row, places: Mapping[str, int]) -> Branch:
    ratio = row.number("Tr Ratio", 0) or 1.0
    charging = row.number("B", 0) / 2
    if not (row.number("R") or row.number("X")) or ratio < 0:
        raise row.error("X", "the branch has no impedance, or a negative ratio. Mend that.")
    return Branch(
        name=row.text("UID"),
        from_bus=_bus(row, "From Bus", places),
        to_bus=_bus(row, "To Bus", places),
        r_pu=row.number("R"),
        x_pu=row.number("X"),
        ratio=ratio,
        from_shunt_pu=(0.0, charging / ratio**2),
        to_shunt_pu=(0.0, charging),
        rating_mva=max(0.0, row.number("Cont Rating", 0)) or None,
    )


def _with_resources(grid: GridData, folder: Folder, pointers: Pointers) -> GridData:
    reader = Resources(pointers, folder.rows("storage.csv"))
    resources = []
    dispatch_mva = []
    ranges = []
    setpoints_pu = dict(grid.setpoints_pu)
    for row in folder.rows("gen.csv", "GEN UID", required=True):
        n = _bus(row, "Bus ID", grid.places)
        resource = reader.read(row, row.text("Bus ID"))
        resources.append(resource)
        dispatch_mva.append((n, complex(row.number("MW Inj", 0), row.number("MVAR Inj", 0))))
        if resource.keys["min_mvar"] < resource.keys["max_mvar"]:
            setpoints_pu[n] = row.number("V Setpoint p.u.", 0) or 1
            ranges.append((n, resource.keys["min_mvar"], resource.keys["max_mvar"]))
    return replace(
        grid,
        resources=resources,
        dispatch_mva=dispatch_mva,
        setpoints_pu=setpoints_pu,
        limits_mvar=sum_limits_by_bus(ranges),
        shapes=reader.shapes,
        notes=grid.notes + reader.notes(),
    )


def _with_loads(grid: GridData, pointers: Pointers) -> GridData:
    """Let each area's buses share its series, as they share its load in `bus.csv`."""
    shapes: dict[str, Shape] = {}
    profiles = []
    for area, names in grid.areas.items():
        inside = np.isin(range(len(grid.load_mw)), [grid.places[name] for name in names])
        mw, mvar = ((inside * by_bus).tolist() for by_bus in (grid.load_mw, grid.load_mvar))
        column = pointers.column("Area", area, "MW Load") if sum(mw) else None
        if column:
            shapes[f"load {area}"] = partial(_total, [column], sum(mw))
        profiles.append(LoadProfile(f"load {area}" if column else "flat", mw, mvar))
    if not shapes:
        return grid
    return replace(grid, shapes={**grid.shapes, **shapes}, load_profiles=profiles)


def _with_dc_lines(grid: GridData, folder: Folder) -> GridData:
    lines = []
    for row in folder.rows("dc_branch.csv", "UID"):
        bus, to_bus = (
            grid.network.buses[_bus(row, end, grid.places)].name for end in ("From Bus", "To Bus")
        )
        mw = abs(row.number("MW Load"))
        lines.append(dc_line(row.text("UID"), bus, to_bus, (-mw, mw)))
    notes = ["its DC lines have no losses, and hold no voltage."] if lines else []
    return replace(grid, resources=grid.resources + lines, notes=grid.notes + notes)


def _with_reserve(grid: GridData, folder: Folder, pointers: Pointers) -> GridData:
    """Add up the reserve products of each direction."""
    products: dict[str, list[Column | float]] = {}
    for row in folder.rows("reserves.csv", "Reserve Product"):
        direction = row.text("Direction").lower()
        if direction not in ("up", "down"):
            raise row.error("Direction", f"found '{direction}'. Write Up or Down.")
        column = pointers.column("Reserve", row.text("Reserve Product"), "Requirement")
        products.setdefault(direction, []).append(column or row.number("Requirement (MW)"))
    if not products:
        return grid
    names = {direction: f"reserve {direction}" for direction in products}
    shapes = {names[direction]: partial(_total, own, 1.0) for direction, own in products.items()}
    note = "its reserve products are added up each way, for the whole system, and held by units."
    return replace(grid, shapes={**grid.shapes, **shapes}, reserve=names, notes=[*grid.notes, note])


def _total(parts: list[Column | float], base_mw: float, calendar: Calendar) -> NDArray[np.float64]:
    """Return the sum of some series and constants in each balancing period, over a base."""
    total_mw = np.zeros(calendar.whole.periods)
    for part in parts:
        total_mw += part.mw(calendar) if isinstance(part, Column) else part
    return total_mw / base_mw
