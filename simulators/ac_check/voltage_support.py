"""What the reactive power of a running unit does to the transmission grid, to first order.

The TSO's market is a DC power flow. Only by these figures in its cuts can it tell that a start
would lift a voltage, or take reactive power off a branch.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from market.data.network import Network
from scenarios.system import TsoSystem
from simulators.powerflow import AreaFlow
from simulators.powerflow.sensitivities import transmission_sensitivities


class VoltageSupport:
    """How branch loadings and voltages differ with each unit on, and not off, by unit.

    A unit that starts gives the Mvar that bring its bus to its setpoint, within its limits, and one
    that stops takes its Mvar away. A unit has no effect if others hold the voltage at its bus, or
    if nothing else holds one in its island. With `running` empty, there are no units.
    """

    def __init__(
        self, tso: TsoSystem, running: Sequence[bool], network: Network, flow: AreaFlow
    ) -> None:
        self._tso = tso
        self._running = running
        self._network = network
        self._flow = flow
        self._per_branch = np.zeros((len(network.branches), len(running)))
        self._per_bus = np.zeros((len(network.buses), len(running)))
        """For each Mvar from each unit (column), like `_per_branch`."""
        sources = Counter(unit.bus for unit, on in zip(tso.units, running, strict=False) if on)
        sources.update(plant.bus for plant in tso.reactive_plants)
        parts = network.parts()
        by_held: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}
        for g, unit in enumerate(tso.units[: len(running)]):
            n = unit.bus
            held = tuple(bus for bus in flow.held if bus != n)
            island = next(part for part in parts if n in part)
            matters = unit.needs_commitment and (sources[n] == running[g] or n not in flow.held)
            if flow.vm_pu[n] is None or not (matters and set(held) & set(island)):
                continue
            if held not in by_held:
                released = flow.replace(held=list(held))
                by_held[held] = transmission_sensitivities(network, released, reactive=True)
            self._per_branch[:, g] = by_held[held][0][:, n]
            self._per_bus[:, g] = by_held[held][1][:, n]

    def on_branch(self, k: int) -> np.ndarray:
        """Return the MVA that each unit adds to a branch's loading."""
        return np.asarray(self._per_branch[k] * self._mvar(self._tso.setpoints_pu))

    def on_bus(self, n: int, *, too_high: bool) -> np.ndarray:
        """Return the pu that each unit adds to a voltage that is out of its band.

        Voltage control would move a started unit's setpoint as far as its own band allows.
        """
        setpoints_pu = self._tso.setpoints_pu
        if self._tso.voltage_controls is not None:
            ends_pu = [b.min_vm_pu if too_high else b.max_vm_pu for b in self._network.buses]
            setpoints_pu = dict(enumerate(ends_pu))
        return np.asarray(self._per_bus[n] * self._mvar(setpoints_pu))

    def _mvar(self, setpoints_pu: Mapping[int, float]) -> np.ndarray:
        """Return what each unit gives, or would give under these setpoints if it were started."""
        mvar = np.zeros(len(self._running))
        for g, on in enumerate(self._running):
            unit = self._tso.units[g]
            if on:
                mvar[g] = self._flow.resource_mvar.get(unit.name, 0.0)
            elif pu_per_mvar := self._per_bus[unit.bus, g]:
                low, high = self._tso.limits_mvar[g]
                lift_pu = setpoints_pu.get(unit.bus, 1.0) - (self._flow.vm_pu[unit.bus] or 0)
                ends = -np.inf if low is None else low, np.inf if high is None else high
                mvar[g] = np.clip(lift_pu / pu_per_mvar, *ends)
        return mvar
