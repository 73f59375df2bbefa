"""Finds the islands that outages leave, and which of them are live.

An island is live if it has a source in service: a dispatchable generator or a store. Wind, PV and
static generators form no grid. A transmission island takes in the part of each feeder that still
hangs on it, with the sources there. A DC line that can send to it from a live island is one too.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from market.data.network import Island
from market.resources.dc_lines import DcLine
from scenarios.system import TSO, Timeline

_Rank = tuple[int, float]
"""How well a source serves as a slack: the preference for its kind, and then its MW."""

_GENERATOR = 2
_STORE = 1
_BELOW = 0
"""A DSO's source, as the transmission grid sees it."""


@dataclass(frozen=True)
class Supply:
    """What is live of one operator's grid."""

    islands: list[Island] | None
    """As in `Network.islands`."""
    dead_buses: list[int]


def find_supply(
    timeline: Timeline,
    branches_out: Mapping[str, Collection[int]],
    failed: Mapping[str, Collection[str]],
) -> dict[str, Supply]:
    """Return what is live of each operator's grid, without these branches and resources."""
    grids = {
        name: _Grid(timeline, name, branches_out[name], failed[name]) for name in timeline.networks
    }
    above = grids[TSO]
    for name, bus in timeline.dso_buses.items():
        feeder = grids[name]
        connected = set(feeder.parts[0])
        above.sources += [((_BELOW, mw), bus) for (_, mw), n in feeder.sources if n in connected]
        above.wind += [(mw, bus) for mw, n in feeder.wind if n in connected]
    _add_converters(above, [line for line in timeline.dc_lines if line.name not in failed[TSO]])
    supply = {TSO: _transmission_supply(above, timeline)}
    for name, bus in timeline.dso_buses.items():
        supply[name] = _feeder_supply(grids[name], cut_off=bus in supply[TSO].dead_buses)
    return supply


class _Grid:
    """One operator's grid in its connected parts, with its sources in service and its wind."""

    def __init__(
        self,
        timeline: Timeline,
        operator: str,
        branches_out: Collection[int],
        failed: Collection[str],
    ) -> None:
        self.network = timeline.networks[operator].without(branches_out)
        self.parts = self.network.parts()
        buses = timeline.resource_buses[operator]
        self.sources: list[tuple[_Rank, int]] = [
            ((kind, mw), buses[name])
            for kind, sizes_mw in ((_GENERATOR, timeline.generator_mw), (_STORE, timeline.store_mw))
            for name, mw in sizes_mw.get(operator, {}).items()
            if mw > 0 and name not in failed
        ]
        self.wind = [(mw, buses[name]) for name, mw in timeline.wind_mw.get(operator, {}).items()]

    def live_islands(self, parts: list[list[int]]) -> list[Island]:
        """Return those of the parts that have a source, each with its slack at the best of them.

        Ties go by the bus's name, so that the order of the buses decides nothing.
        """
        islands = []
        for part in parts:
            sources = [(r, self.network.buses[n].name, n) for r, n in self.sources if n in part]
            if sources:
                islands.append(Island(slack=max(sources)[-1], buses=part))
        return islands

    def root_island(self) -> Island:
        """Return the root's part, with the root as its slack."""
        return Island(slack=self.network.root, buses=self.parts[0])

    def dead_buses(self, islands: list[Island]) -> list[int]:
        """List the buses that lie in none of these islands."""
        live = {n for island in islands for n in island.buses}
        return [n for n in range(len(self.network.buses)) if n not in live]


def _add_converters(grid: _Grid, lines: list[DcLine]) -> None:
    """Count a DC line's end as a source, if nothing else is one there and the other end is live."""
    routes = [(line.bus, line.to_bus, line.max_mw) for line in lines]
    routes += [(line.to_bus, line.bus, -line.min_mw) for line in lines]
    while routes:
        live = {n for island in grid.live_islands(grid.parts) for n in island.buses}
        fed = [
            (mw, end) for start, end, mw in routes if mw > 0 and start in live and end not in live
        ]
        if not fed:
            return
        grid.sources += [((_STORE, mw), end) for mw, end in fed]


def _transmission_supply(grid: _Grid, timeline: Timeline) -> Supply:
    """Return the live islands. The root's stays live if no island has a source."""
    islands = grid.live_islands(grid.parts) or [grid.root_island()]
    dead_buses = grid.dead_buses(islands)
    if [island.buses for island in islands] == timeline.networks[TSO].parts()[:1]:
        return Supply(None, dead_buses)
    all_wind_mw = sum(mw for farms in timeline.wind_mw.values() for mw in farms.values())
    for k, island in enumerate(islands):
        wind_mw = sum(mw for mw, n in grid.wind if n in island.buses)
        islands[k] = island.replace(wind_share=wind_mw / all_wind_mw if wind_mw else 0.0)
    return Supply(islands, dead_buses)


def _feeder_supply(grid: _Grid, *, cut_off: bool) -> Supply:
    """Return the live sections. The root's is live as long as its transmission bus is."""
    own = grid.live_islands(grid.parts[1:])
    islands = own if cut_off else [grid.root_island(), *own]
    return Supply(islands if own or cut_off else None, grid.dead_buses(islands))
