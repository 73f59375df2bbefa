"""A grid as its source describes it, and the grids that a scenario writes out itself."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from market.network import BASE_MVA, Branch, Bus, Network
from scenarios import schema
from scenarios.errors import Key, KeyedError, suggest


@dataclass(frozen=True)
class Grid:
    network: Network
    places: dict[str, int]
    """Every bus name's place in the network. Buses joined by a closed switch share one."""
    load_mw: list[float]
    load_mvar: list[float]
    setpoints_pu: dict[int, float] = field(default_factory=dict)
    limits_mvar: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Of the source's own generators at each bus, together."""
    generators: list[dict[str, object]] = field(default_factory=list)
    """The source's own, as scenario keys; those that it gives no value for are missing."""
    unused: dict[str, int] = field(default_factory=dict)
    """How many of each other kind of resource the source holds."""

    def place(self, name: str | None, key: Key) -> int:
        if name is None and len(self.places) == 1:
            return 0
        if name is None:
            raise KeyedError(key, f"a bus is required on this grid. {suggest('', self.places)}")
        if name not in self.places:
            raise KeyedError(key, f"unknown bus '{name}'. {suggest(name, self.places)}")
        return self.places[name]


SINGLE_BUS = Grid(Network(buses=[Bus(name="1")]), {"1": 0}, [0.0], [0.0])


def written_grid(written: schema.WrittenGrid, key: Key) -> Grid:
    require_unique([((*key, "buses", n), bus.name) for n, bus in enumerate(written.buses)])
    buses = [Bus(name=bus.name) for bus in written.buses]
    grid = Grid(
        Network(buses=buses),
        {bus.name: n for n, bus in enumerate(buses)},
        [bus.load_mw for bus in written.buses],
        [bus.load_mvar for bus in written.buses],
    )
    names = numbered([f"{line.from_bus}-{line.to_bus}" for line in written.lines])
    base_ohm = written.voltage_kv**2 / BASE_MVA
    branches = [
        Branch(
            name=name,
            from_bus=grid.place(line.from_bus, (*key, "lines", k, "from_bus")),
            to_bus=grid.place(line.to_bus, (*key, "lines", k, "to_bus")),
            r_pu=line.r_ohm / base_ohm,
            x_pu=line.x_ohm / base_ohm,
            rating_mva=line.rating_mva,
        )
        for k, (name, line) in enumerate(zip(names, written.lines, strict=True))
    ]
    ends = [b.from_bus for b in branches], [b.to_bus for b in branches]
    links = sparse.coo_array((np.ones(len(branches)), ends), shape=(len(buses), len(buses)))
    island = connected_components(links, directed=False)[1]
    for n in np.flatnonzero(island != island[0]).tolist():
        cause = f"no line leads from '{buses[0].name}' to '{buses[n].name}'. Add one under lines."
        raise KeyedError((*key, "buses", n), cause)
    return replace(grid, network=Network(buses=buses, branches=branches))


def with_limits(grid: Grid, area: schema.Area, key: Key) -> Grid:
    """The grid with the scenario's ratings and voltage band in place of its own."""
    names = [branch.name for branch in grid.network.branches]
    for name in area.branch_ratings_mva:
        if name not in names:
            remedy = suggest(name, names) if names else "This grid has none; remove the key."
            raise KeyedError((*key, "branch_ratings_mva", name), f"unknown branch. {remedy}")
    branches = [
        branch.replace(rating_mva=area.branch_ratings_mva.get(branch.name, branch.rating_mva))
        for branch in grid.network.branches
    ]
    band = area.model_dump(include={"min_vm_pu", "max_vm_pu"}, exclude_none=True)
    buses = [bus.replace(**band) for bus in grid.network.buses]
    return replace(grid, network=grid.network.replace(buses=buses, branches=branches))


def as_feeder(grid: Grid, transformer: schema.Transformer | None) -> Grid:
    """The grid behind its transformer if it has one."""
    network = grid.network
    if transformer is None:
        return grid
    per_percent = BASE_MVA / transformer.rating_mva / 100
    link = Branch(
        name=numbered([*(b.name for b in network.branches), "transformer"])[-1],
        from_bus=len(network.buses),
        to_bus=network.root,
        r_pu=transformer.resistance_percent * per_percent,
        x_pu=transformer.reactance_percent * per_percent,
        ratio=1 / (1 + transformer.boost_percent / 100),
        rating_mva=transformer.rating_mva,
    )
    boundary = Bus(name=numbered([*grid.places, "boundary"])[-1])
    behind = Network(
        buses=[*network.buses, boundary], branches=[*network.branches, link], root=link.from_bus
    )
    return replace(grid, network=behind, load_mw=[*grid.load_mw, 0], load_mvar=[*grid.load_mvar, 0])


def numbered(names: list[str]) -> list[str]:
    """The names, with ` (2)`, ` (3)` and so on after those that repeat."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique


def require_unique(named: list[tuple[Key, str]], reserved: tuple[str, ...] = ()) -> None:
    taken = set(reserved)
    for key, name in named:
        if name in taken:
            raise KeyedError((*key, "name"), f"the name '{name}' is taken. Choose another.")
        taken.add(name)
