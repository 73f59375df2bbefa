"""A grid as markets and power flow see it. Impedances are per unit on `BASE_MVA`."""

import cmath
import math
from collections.abc import Collection
from typing import Self

from market.data.base import Record
from market.data.scaling import Fixed, Inverse, Proportional

BASE_MVA = 100.0
_COMPENSATED = 1e-4
"""The share of a regulated transformer's reactance that is left, since a branch must have some."""

_Neighbours = list[list[tuple[int, int]]]
"""By bus: each of its branches in service, with the bus at the other end."""


class Bus(Record):
    """A node of the grid, with its voltage limits and its shunt."""

    name: str
    min_vm_pu: Fixed[float] = 0.9
    max_vm_pu: Fixed[float] = 1.1
    shunt_mw: Proportional[float] = 0.0
    """Drawn at 1 pu, like `shunt_mvar`."""
    shunt_mvar: Proportional[float] = 0.0


class Branch(Record):
    """A line or a transformer, as a pi model.

    It has an ideal transformer at the from end, a series impedance, and a shunt at each terminal.
    """

    name: str
    from_bus: int
    to_bus: int
    r_pu: Inverse[float]
    x_pu: Inverse[float]
    ratio: Fixed[float] = 1.0
    shift_degree: Fixed[float] = 0.0
    from_shunt_pu: Proportional[tuple[float, float]] = (0.0, 0.0)
    """Conductance and susceptance."""
    to_shunt_pu: Proportional[tuple[float, float]] = (0.0, 0.0)
    rating_mva: Proportional[float | None] = None
    in_service: bool = True
    min_angle_degree: Fixed[float | None] = None
    """The least by which the from bus's voltage may lead the to bus's, in the TSO's market."""
    max_angle_degree: Fixed[float | None] = None

    @property
    def tap(self) -> complex:
        """The complex turns ratio: the from bus's voltage over the to bus's, at no load."""
        return cmath.rect(self.ratio, math.radians(self.shift_degree))


class Island(Record):
    """A live part of a grid that is split, with the bus from which its voltages are reckoned."""

    slack: int
    buses: list[int]
    wind_share: Fixed[float] = 0.0
    """In a transmission grid: its share of all wind farms' capacity, and so of the reserve."""


class TapChanger(Record):
    """A stepless ideal transformer above a feeder's root, which holds the voltage at its head."""

    bus: int
    """The head: the root, or the bus behind the feeder's own transformer."""
    vm_pu: Fixed[float]
    range_percent: Fixed[float]
    """How far it can raise or lower the transmission grid's voltage."""

    def reach_pu(self, above_vm_pu: float) -> tuple[float, float]:
        """Return the lowest and the highest voltage that it can give the root."""
        share = self.range_percent / 100
        return above_vm_pu * (1 - share), above_vm_pu * (1 + share)


class Network(Record):
    """One operator's grid. The program refers to a bus or a branch by its index in these lists."""

    buses: list[Bus]
    branches: list[Branch] = []
    root: int = 0
    """The slack of a transmission grid, or the bus by which a feeder is attached."""
    islands: list[Island] | None = None
    """The live islands of a grid that is split. With `None`, only the root's is live."""
    tap_changer: TapChanger | None = None

    @property
    def slacks(self) -> list[int]:
        """The slack of each live island."""
        return [self.root] if self.islands is None else [island.slack for island in self.islands]

    def detached(self) -> list[Island]:
        """List the live islands whose slack is not the root: a feeder's that serve themselves."""
        return [island for island in self.islands or [] if island.slack != self.root]

    def slack_vm_pu(self, root_vm_pu: float) -> list[float]:
        """Return, for each bus of a feeder, the voltage at its slack.

        The source in a detached island holds 1 pu, or as near to that as its bus's limits allow.
        """
        vm_pu = [root_vm_pu] * len(self.buses)
        for island in self.detached():
            slack = self.buses[island.slack]
            for n in island.buses:
                vm_pu[n] = min(max(1.0, slack.min_vm_pu), slack.max_vm_pu)
        return vm_pu

    def working_tap_changer(self) -> TapChanger | None:
        """Return a feeder's tap changer, unless an outage has cut the head off from it."""
        tap_changer = self.tap_changer
        return tap_changer if tap_changer and tap_changer.bus in self.parts()[0] else None

    def as_regulated(self, above_vm_pu: float) -> tuple[Self, float]:
        """Return a feeder as its market sees it below this voltage, and the voltage at its root.

        A tap changer that can reach its setpoint also makes up for the drop in the transformer,
        which is therefore given next to no impedance. Otherwise it is the same object.
        """
        tap_changer = self.working_tap_changer()
        if tap_changer is None:
            return self, above_vm_pu
        branches = list(self.branches)
        wanted_pu = tap_changer.vm_pu
        if tap_changer.bus != self.root:
            _, k = self.parents()[tap_changer.bus]
            wanted_pu *= branches[k].ratio
            branches[k] = branches[k].replace(r_pu=0.0, x_pu=_COMPENSATED * branches[k].x_pu)
        low_pu, high_pu = tap_changer.reach_pu(above_vm_pu)
        if low_pu <= wanted_pu <= high_pu:
            return self.replace(branches=branches), wanted_pu
        return self, min(max(wanted_pu, low_pu), high_pu)

    def shunts_pu(self) -> list[complex]:
        """Return each bus's admittance to earth, including the shunts of branches in service."""
        shunts = [complex(bus.shunt_mw, -bus.shunt_mvar) / BASE_MVA for bus in self.buses]
        for branch in self.branches:
            if branch.in_service:
                shunts[branch.from_bus] += complex(*branch.from_shunt_pu)
                shunts[branch.to_bus] += complex(*branch.to_shunt_pu)
        return shunts

    def without(self, out: Collection[int]) -> Self:
        """Return the network with these branches out of service. All indices stay the same."""
        if not out:
            return self
        branches = [
            b.replace(in_service=False) if k in out else b for k, b in enumerate(self.branches)
        ]
        return self.replace(branches=branches)

    def spanning_tree(self) -> dict[int, int | None]:
        """Map each bus with a path to a slack to the branch that leads to it, breadth first.

        The slacks come first, and map to `None`.
        """
        return _search(self._neighbours(), self.slacks)

    def parts(self) -> list[list[int]]:
        """List the buses of each connected part, live or dead. The root's part comes first."""
        neighbours = self._neighbours()
        parts = []
        found: set[int] = set()
        for bus in (self.root, *range(len(self.buses))):
            if bus not in found:
                parts.append(sorted(_search(neighbours, [bus])))
                found.update(parts[-1])
        return parts

    def parents(self) -> dict[int, tuple[int, int]]:
        """Map each live bus but the slacks to its parent and the branch between, nearest first."""
        parents = {}
        for bus, k in self.spanning_tree().items():
            if k is not None:
                branch = self.branches[k]
                parent = branch.from_bus if branch.to_bus == bus else branch.to_bus
                parents[bus] = parent, k
        return parents

    def live(self) -> list[bool]:
        """Return, for each bus, whether branches in service connect it to a slack."""
        tree = self.spanning_tree()
        return [bus in tree for bus in range(len(self.buses))]

    def is_meshed(self) -> bool:
        """Return whether the live part of the network has a loop, or branches in parallel."""
        tree = self.spanning_tree()
        live_branches = sum(b.in_service and b.from_bus in tree for b in self.branches)
        return live_branches > len(tree) - len(self.slacks)

    def _neighbours(self) -> _Neighbours:
        neighbours: _Neighbours = [[] for _ in self.buses]
        for k, branch in enumerate(self.branches):
            if branch.in_service:
                neighbours[branch.from_bus].append((k, branch.to_bus))
                neighbours[branch.to_bus].append((k, branch.from_bus))
        return neighbours


def _search(neighbours: _Neighbours, starts: list[int]) -> dict[int, int | None]:
    """Map each bus that a breadth-first search reaches to the branch by which it does."""
    tree: dict[int, int | None] = dict.fromkeys(starts)
    queue = list(starts)
    for bus in queue:
        for k, neighbour in neighbours[bus]:
            if neighbour not in tree:
                tree[neighbour] = k
                queue.append(neighbour)
    return tree


class LinearFlow(Record):
    """A feeder's power flow, linearised in the MW `p` and the Mvar `q` drawn at its buses.

    `base + per_mw @ p + per_mvar @ q` gives each branch's MW, then each branch's Mvar, then each
    bus's squared voltage in pu.
    """

    base: list[float]
    per_mw: list[list[float]]
    per_mvar: list[list[float]]
