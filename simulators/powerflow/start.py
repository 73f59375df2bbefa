"""The voltages from which the power flow sets out, and the test of where it has arrived."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from market.data.network import Network
from simulators.powerflow.admittance import Phasors

_COLLAPSED_PU = 0.5
"""Even at the most load that a line can carry, its far end keeps half of the voltage."""


def is_collapsed(voltage_pu: Phasors) -> NDArray[np.bool_]:
    """Mark the voltages that solve the equations, but at which no grid can be run.

    A bus without load is balanced at 0 pu, whatever current flows into it.
    """
    return np.asarray(np.abs(voltage_pu) < _COLLAPSED_PU)


def flat_start_pu(network: Network) -> Phasors:
    """Return 1 pu at every bus, turned by the phase shifts as they spread at no load."""
    radians = np.zeros(len(network.buses))
    for bus, (parent, k) in network.parents().items():
        branch = network.branches[k]
        direction = -1 if branch.to_bus == bus else 1
        radians[bus] = radians[parent] + direction * np.radians(branch.shift_degree)
    voltage_pu: Phasors = np.exp(1j * radians)
    if any(branch.shift_degree for branch in network.branches):
        return _with_dc_angles(network, voltage_pu, np.zeros(len(radians)))
    return voltage_pu


def estimated_start_pu(
    network: Network, injected_pu: NDArray[np.float64], setpoints_pu: Mapping[int, float]
) -> Phasors:
    """Return a start for a grid on which the flat one fails, given its active injections.

    The angles are the DC power flow's, with any surplus drawn at the loads, as losses are. The
    magnitudes lie between the setpoints, as the branches and their taps link them at no load.
    """
    drawn_pu = np.maximum(-injected_pu, 0)
    balanced_pu = injected_pu - injected_pu.sum() * drawn_pu / (drawn_pu.sum() or 1)
    voltage_pu = _with_dc_angles(network, flat_start_pu(network), balanced_pu)
    voltage_pu[list(setpoints_pu)] *= list(setpoints_pu.values())
    mismatch = np.log(np.abs(_across(network, voltage_pu)))
    rise = _levelled(network, list(setpoints_pu), mismatch, np.zeros(len(voltage_pu)))
    return np.asarray(voltage_pu * np.exp(rise))


def _with_dc_angles(
    network: Network, voltage_pu: Phasors, injected_pu: NDArray[np.float64]
) -> Phasors:
    """Turn the voltages to the angles of the DC power flow of these active injections.

    What a loop's phase shifts leave over is shared among its branches by their impedances. Left on
    one short branch, it would drive a current from which Newton's method does not find back.
    """
    radians = np.angle(_across(network, voltage_pu))
    return np.asarray(
        voltage_pu * np.exp(1j * _levelled(network, network.slacks, radians, injected_pu))
    )


def _across(network: Network, voltage_pu: Phasors) -> Phasors:
    """Return the ratio of the voltages at the two ends of each branch's series impedance."""
    return np.array(
        [voltage_pu[b.from_bus] / b.tap / voltage_pu[b.to_bus] for b in network.branches], complex
    )


def _levelled(
    network: Network, held: list[int], across: NDArray[np.float64], fed: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the change at each bus by which the branches carry off what is `fed` in there.

    A branch carries the difference `across` it, over its impedance. `held` buses do not change.
    """
    free = np.array(network.live())
    free[held] = False
    change = np.zeros(len(free))
    if free.any():
        branches = network.branches
        ends = [bus for branch in branches for bus in (branch.from_bus, branch.to_bus)]
        entries = [1.0, -1.0] * len(branches), ends, range(0, len(ends) + 1, 2)
        incidence = sparse.csr_array(entries, shape=(len(branches), len(free)))[:, free]
        weights = np.array([b.in_service / abs(complex(b.r_pu, b.x_pu)) for b in branches])
        laplacian = (incidence.T @ sparse.diags_array(weights) @ incidence).tocsc()
        change[free] = spsolve(laplacian, fed[free] - incidence.T @ (weights * across))
    return change
