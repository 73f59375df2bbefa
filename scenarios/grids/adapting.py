"""Fits a grid to its place in the scenario."""

from dataclasses import replace

import numpy as np

from market.data.network import BASE_MVA, Branch, Bus, Network, TapChanger
from scenarios.errors import Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData, counted
from scenarios.naming import make_unique
from scenarios.schema import operators as schema


def apply_limits(grid: GridData, area: schema.Area, key: Key) -> GridData:
    """Return the grid with the scenario's ratings and voltage limits in place of its own."""
    names = [branch.name for branch in grid.network.branches]
    for name in area.branch_ratings_mva:
        if name not in names:
            remedy = did_you_mean(name, names) if names else "This grid has none; remove the key."
            raise KeyedError((*key, "branch_ratings_mva", name), f"unknown branch. {remedy}")
    branches = [
        branch.replace(rating_mva=area.branch_ratings_mva.get(branch.name, branch.rating_mva))
        for branch in grid.network.branches
    ]
    voltage_limits = area.model_dump(include={"min_vm_pu", "max_vm_pu"}, exclude_none=True)
    buses = [bus.replace(**voltage_limits) for bus in grid.network.buses]
    return replace(grid, network=grid.network.replace(buses=buses, branches=branches))


def merge_slacks(grid: GridData) -> GridData:
    """Return the grid with all its slacks, the connections to the level above, merged into one."""
    network = grid.network
    merged = set(grid.other_slacks) - {grid.network.root}
    if not merged:
        return grid
    kept = [n for n in range(len(network.buses)) if n not in merged]
    new_index = {n: k for k, n in enumerate(kept)}
    new_index |= dict.fromkeys(merged, new_index[network.root])

    def sum_by_new_bus(by_bus: list[float]) -> list[float]:
        targets = [new_index[n] for n in range(len(by_bus))]
        return list(np.bincount(targets, by_bus, len(kept)).tolist())

    branches = [
        branch.replace(from_bus=new_index[branch.from_bus], to_bus=new_index[branch.to_bus])
        for branch in network.branches
        if new_index[branch.from_bus] != new_index[branch.to_bus]
    ]
    return replace(
        grid,
        network=Network(
            buses=[network.buses[n] for n in kept], branches=branches, root=new_index[network.root]
        ),
        places={name: new_index[n] for name, n in grid.places.items()},
        load_mw=sum_by_new_bus(grid.load_mw),
        load_mvar=sum_by_new_bus(grid.load_mvar),
        voltage_kv=[grid.voltage_kv[n] for n in kept],
        setpoints_pu={new_index[n]: vm for n, vm in grid.setpoints_pu.items() if n not in merged},
        dispatch_mva=[(new_index[n], mva) for n, mva in grid.dispatch_mva],
        load_profiles=[
            replace(p, mw=sum_by_new_bus(p.mw), mvar=sum_by_new_bus(p.mvar))
            for p in grid.load_profiles
        ],
        other_slacks=[],
        link_mw=dict(
            enumerate(sum_by_new_bus([grid.link_mw.get(n, 0) for n in range(len(network.buses))]))
        )
        if grid.link_mw
        else {},
        notes=[*grid.notes, f"its {len(merged) + 1} slacks are joined into one connection."],
    )


def as_feeder(grid: GridData, dso: schema.Dso) -> GridData:
    """Return the grid with one connection, behind the DSO's transformer and its tap changer."""
    grid = merge_slacks(grid)
    tap_changer, notes = _tap_changer(grid, dso)
    if count := len(grid.setpoints_pu.keys() - {grid.network.root}):
        notes.append(
            f"the voltage setpoints at {counted(count, 'bus', 'buses')} are left out: a DSO's "
            "market decides its generators' reactive power."
        )
    if any(b.min_angle_degree is not None or b.max_angle_degree for b in grid.network.branches):
        notes.append("its angle limits are left out: only the TSO's market has angles.")
    grid = behind_transformer(grid, dso.transformer)
    network = grid.network.replace(tap_changer=tap_changer)
    return replace(grid, network=network, notes=grid.notes + notes)


def _tap_changer(grid: GridData, dso: schema.Dso) -> tuple[TapChanger | None, list[str]]:
    """Return the tap changer that holds the feeder's head, if it has one, and notes on it.

    Unless the scenario asks for one, it takes a voltage in the grid's source, and no fixed tap.
    """
    head = grid.network.buses[grid.network.root]
    own_pu = grid.setpoints_pu.get(grid.network.root)
    is_fixed = bool(dso.transformer and dso.transformer.boost_percent)
    range_percent = dso.tap_range_percent
    if range_percent is None:
        is_wanted = dso.head_vm_pu or (own_pu and not is_fixed)
        range_percent = schema.TAP_RANGE_PERCENT if is_wanted else 0
    if not range_percent:
        dropped = (
            f"its own {own_pu or 1:g} pu at bus '{head.name}' is not held, since the tap is fixed."
        )
        return None, [] if own_pu in (None, 1) else [dropped]
    vm_pu = dso.head_vm_pu or min(max(own_pu or 1.0, head.min_vm_pu), head.max_vm_pu)
    tap_changer = TapChanger(bus=grid.network.root, vm_pu=vm_pu, range_percent=range_percent)
    if dso.head_vm_pu and dso.tap_range_percent:
        return tap_changer, []
    note = f"a tap changer of ±{range_percent:g} % holds bus '{head.name}' at {vm_pu:g} pu"
    if own_pu and not dso.head_vm_pu and vm_pu != own_pu:
        note += f", since its own {own_pu:g} pu is outside the band"
    return tap_changer, [f"{note}. Set `head_vm_pu` and `tap_range_percent` for others."]


def behind_transformer(grid: GridData, transformer: schema.Transformer | None) -> GridData:
    """Return the grid behind a transformer, or as it is if there is none.

    The transformer's high-voltage side is a new bus, which comes last and becomes the root.
    """
    network = grid.network
    if transformer is None:
        return grid
    pu_per_percent = BASE_MVA / transformer.rating_mva / 100
    link = Branch(
        name=make_unique([*(b.name for b in network.branches), "transformer"])[-1],
        from_bus=len(network.buses),
        to_bus=network.root,
        r_pu=transformer.resistance_percent * pu_per_percent,
        x_pu=transformer.reactance_percent * pu_per_percent,
        ratio=1 / (1 + transformer.boost_percent / 100),
        rating_mva=transformer.rating_mva,
    )
    boundary = Bus(name=make_unique([*grid.places, "boundary"])[-1])
    extended = Network(
        buses=[*network.buses, boundary], branches=[*network.branches, link], root=link.from_bus
    )
    return replace(
        grid,
        network=extended,
        load_mw=[*grid.load_mw, 0],
        load_mvar=[*grid.load_mvar, 0],
        load_profiles=[replace(p, mw=[*p.mw, 0], mvar=[*p.mvar, 0]) for p in grid.load_profiles],
    )
