"""A grid as markets and power flow see it. Impedances are per unit on `BASE_MVA`."""

import cmath
import math

from market.record import Record

BASE_MVA = 100.0


class Bus(Record):
    name: str
    min_vm_pu: float = 0.9
    max_vm_pu: float = 1.1
    shunt_mw: float = 0.0
    """Drawn at 1 pu, like `shunt_mvar`."""
    shunt_mvar: float = 0.0


class Branch(Record):
    """An ideal transformer at the from end, a series impedance, and a shunt at each terminal."""

    name: str
    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    ratio: float = 1.0
    shift_degree: float = 0.0
    from_shunt_pu: tuple[float, float] = (0.0, 0.0)
    """Conductance and susceptance."""
    to_shunt_pu: tuple[float, float] = (0.0, 0.0)
    rating_mva: float | None = None

    @property
    def tap(self) -> complex:
        return cmath.rect(self.ratio, math.radians(self.shift_degree))


class Network(Record):
    """Connected buses. Everything inside the program refers to a bus by its place in `buses`."""

    buses: list[Bus]
    branches: list[Branch] = []
    root: int = 0
    """The slack of a transmission grid, or the bus by which a feeder is attached."""

    def shunts_pu(self) -> list[complex]:
        """Each bus's admittance to earth, its branches' share included."""
        shunts = [complex(bus.shunt_mw, -bus.shunt_mvar) / BASE_MVA for bus in self.buses]
        for branch in self.branches:
            shunts[branch.from_bus] += complex(*branch.from_shunt_pu)
            shunts[branch.to_bus] += complex(*branch.to_shunt_pu)
        return shunts
