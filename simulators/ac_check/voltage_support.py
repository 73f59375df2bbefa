"""What the reactive power of a running unit does to the transmission grid, to first order.

The TSO's market is a DC power flow. Only by these figures in its cuts can it tell that a start
would lift a voltage, or take reactive power off a branch.
"""

from collections.abc import Sequence

import numpy as np

from market.data.network import Network
from scenarios.system import TsoSystem
from simulators.powerflow import AreaFlow
from simulators.powerflow.sensitivities import transmission_sensitivities


def voltage_support(
    tso: TsoSystem, running: Sequence[bool], network: Network, flow: AreaFlow
) -> tuple[np.ndarray, np.ndarray]:
    """Return how branch loadings and voltages differ with each unit (column) on, and not off.

    The rows are those of `transmission_sensitivities`. A unit that starts gives the Mvar that bring
    its bus to its setpoint, within its limits, and one that stops takes its Mvar away. A unit has
    no effect if another runs at its bus, or if no other holds a voltage in its island. With
    `running` empty, there are no columns.
    """
    by_branch = np.zeros((len(network.branches), len(running)))
    by_bus = np.zeros((len(network.buses), len(running)))
    running_buses = [unit.bus for unit, on in zip(tso.units, running, strict=False) if on]
    parts = network.parts()
    for g, unit in enumerate(tso.units[: len(running)]):
        n = unit.bus
        vm_pu = flow.vm_pu[n]
        held = [bus for bus in flow.held if bus != n]
        island = next(part for part in parts if n in part)
        is_alone = running_buses.count(n) == running[g]
        if vm_pu is None or not (unit.needs_commitment and is_alone and set(held) & set(island)):
            continue
        released = flow.replace(held=held)
        per_branch, per_bus = transmission_sensitivities(network, released, reactive=True)
        if running[g]:
            mvar = flow.generated_mvar[n]
        else:
            low, high = tso.limits_mvar[g]
            mvar = (tso.setpoints_pu.get(n, 1.0) - vm_pu) / per_bus[n, n]
            mvar = np.clip(mvar, -np.inf if low is None else low, np.inf if high is None else high)
        by_branch[:, g] = mvar * per_branch[:, n]
        by_bus[:, g] = mvar * per_bus[:, n]
    return by_branch, by_bus
