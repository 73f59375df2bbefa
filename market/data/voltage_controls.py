"""What holds and moves a transmission grid's voltages, besides its generators."""

from collections.abc import Sequence

from market.data.base import Record
from market.data.network import Branch, Network


class ReactivePlant(Record):
    """A wind farm, a PV plant, a static generator or a store that gives the TSO reactive power."""

    name: str
    bus: int
    min_mvar: float
    max_mvar: float


class Stepped(Record):
    """A device with whole positions. The network has it at `position`."""

    name: str
    position: int = 0
    min_position: int
    max_position: int


class Tap(Stepped):
    """A transformer's tap changer: an ideal transformer at one end of its branch."""

    branch: int
    step: float
    """The share by which each position up raises the turns at that end."""
    at_to_end: bool = False

    def moved(self, branch: Branch, steps: float) -> Branch:
        """Return its branch with the tap so many positions up."""
        turns = 1 + self.step * steps
        if not self.at_to_end:
            shunt_pu = tuple(part / turns**2 for part in branch.from_shunt_pu)
            return branch.replace(ratio=branch.ratio * turns, from_shunt_pu=shunt_pu)
        return branch.replace(
            ratio=branch.ratio / turns,
            r_pu=branch.r_pu * turns**2,
            x_pu=branch.x_pu * turns**2,
            to_shunt_pu=tuple(part / turns**2 for part in branch.to_shunt_pu),
        )


class SwitchedShunt(Stepped):
    """A bank of capacitors or reactors, whose position is the number of steps switched in."""

    bus: int
    step_mvar: float
    """What each step injects at 1 pu. A reactor's is negative."""
    step_mw: float = 0.0
    """What each step draws at 1 pu."""


class VoltageControls(Record):
    """The taps and the switched shunts of a transmission grid."""

    taps: list[Tap] = []
    shunts: list[SwitchedShunt] = []

    @property
    def devices(self) -> list[Stepped]:
        """The taps, and then the shunts."""
        return [*self.taps, *self.shunts]

    def applied(self, network: Network, steps: Sequence[float]) -> Network:
        """Return the network with each of `devices` so many positions up. Empty, they move none."""
        if not any(steps):
            return network
        branches = list(network.branches)
        for tap, count in zip(self.taps, steps, strict=False):
            branches[tap.branch] = tap.moved(branches[tap.branch], count)
        buses = list(network.buses)
        for shunt, count in zip(self.shunts, steps[len(self.taps) :], strict=True):
            bus = buses[shunt.bus]
            buses[shunt.bus] = bus.replace(
                shunt_mw=bus.shunt_mw + count * shunt.step_mw,
                shunt_mvar=bus.shunt_mvar - count * shunt.step_mvar,
            )
        return network.replace(buses=buses, branches=branches)
