"""Couples the two levels, by iterating on the voltages at their boundaries."""

from collections.abc import Mapping

import numpy as np

from market.network import BASE_MVA, Network
from scenarios.system import TSO
from simulators.powerflow.branches import AreaFlow, Branches, DivergenceError, Phasors
from simulators.powerflow.newton import newton_raphson
from simulators.powerflow.sweep import Feeders

_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 50


class Hierarchy:
    """A transmission grid, and feeders whose roots are the given buses of it."""

    def __init__(
        self, transmission: Network, feeders: Mapping[str, Network], buses: Mapping[str, int]
    ) -> None:
        self._slack = transmission.root
        self._feeders = Feeders(feeders)
        self._names = list(feeders)
        self._heads = np.array([buses[name] for name in feeders], dtype=int)
        self._branches = {n: Branches(grid) for n, grid in {TSO: transmission, **feeders}.items()}
        self._start_pu = _start_pu(transmission)

    def solve(
        self, injected_mva: Mapping[str, Phasors], setpoints_pu: Mapping[int, float]
    ) -> dict[str, AreaFlow]:
        """By operator. The slack holds its setpoint, or 1 pu, and makes up the losses."""
        voltage, held = self._start_pu.copy(), np.zeros(len(self._start_pu), dtype=bool)
        voltage[list(setpoints_pu)] *= list(setpoints_pu.values())
        held[list(setpoints_pu)] = True
        below_pu = np.concatenate([[], *(injected_mva[name] for name in self._names)]) / BASE_MVA
        admittance_pu = self._branches[TSO].admittance_pu

        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                head_pu = voltage[self._heads]
                voltages, drawn_pu = self._feeders.sweep(head_pu, below_pu)
                above_pu = injected_mva[TSO] / BASE_MVA
                np.subtract.at(above_pu, self._heads, drawn_pu)
                solved = newton_raphson(admittance_pu, above_pu, voltage, self._slack, held)
                if solved is None:
                    break
                voltage = voltages[TSO] = solved
                if np.abs(voltage[self._heads] - head_pu).max(initial=0) < _TOLERANCE_PU:
                    return {n: grid.flow(voltages[n]) for n, grid in self._branches.items()}
        raise DivergenceError(TSO)


def _start_pu(network: Network) -> Phasors:
    """1 pu everywhere, turned by the phase shifts on the way from the slack."""
    angles = {network.root: 0.0}
    while len(angles) < len(network.buses):
        for branch in network.branches:
            if branch.from_bus in angles:
                angles.setdefault(branch.to_bus, angles[branch.from_bus] - branch.shift_degree)
            elif branch.to_bus in angles:
                angles[branch.from_bus] = angles[branch.to_bus] + branch.shift_degree
    voltage_pu: Phasors = np.exp(1j * np.radians([angles[n] for n in sorted(angles)]))
    return voltage_pu
