"""The sparse derivatives of a power flow, by its voltages and by its taps and shunts."""

import numpy as np
from scipy import sparse

from market.data.network import BASE_MVA, Network
from market.data.voltage_controls import VoltageControls
from market.solver.matrix_form import Indices
from simulators.powerflow.admittance import BranchAdmittances, Phasors

_NUDGE = 1e-3
"""The share of a position over which a tap's effect is measured."""


class Jacobian:
    """Derivatives at `voltage_pu`, by each angle, then each magnitude, then each device's position.

    Attributes:
        power: Those of the complex power that each bus injects, in pu.
    """

    def __init__(self, network: Network, voltage_pu: Phasors, controls: VoltageControls) -> None:
        branches = BranchAdmittances([network])
        size = len(voltage_pu)
        taps = len(controls.taps)
        self._ratings_pu = branches.ratings_mva / BASE_MVA
        self._current_pu = branches.currents_pu(voltage_pu)
        shape = size, 2 * size + len(controls.devices)
        places = np.tile(np.arange(size), 2), np.arange(2 * size)
        changes_pu = np.append(1j * voltage_pu, voltage_pu / np.abs(voltage_pu))
        d_voltage = sparse.csr_array((changes_pu, places), shape=shape)

        tapped = np.array([tap.branch for tap in controls.taps], dtype=int)
        nudged = [tap.moved(network.branches[tap.branch], _NUDGE) for tap in controls.taps]
        nudged_pu = BranchAdmittances([network.replace(branches=nudged)]).currents_pu(voltage_pu)
        per_tap_pu = (nudged_pu - self._current_pu[:, tapped]) / _NUDGE
        columns = 2 * size + np.arange(len(controls.devices))
        self._d_currents = [
            matrix @ d_voltage
            + sparse.csr_array((own_pu, (tapped, columns[:taps])), (matrix.shape[0], shape[1]))
            for matrix, own_pu in zip(branches.current_matrices_pu(), per_tap_pu, strict=True)
        ]

        at = np.array([shunt.bus for shunt in controls.shunts], dtype=int)
        steps_pu = np.array([complex(s.step_mw, s.step_mvar) / BASE_MVA for s in controls.shunts])
        entries = np.append(per_tap_pu, steps_pu * voltage_pu[at])
        places = np.append(branches.ends[:, tapped], at), np.append(columns[:taps], columns)
        d_current = branches.admittance_pu @ d_voltage + sparse.csr_array((entries, places), shape)
        current_pu = branches.admittance_pu @ voltage_pu
        self.power = sparse.csr_array(
            sparse.diags_array(current_pu.conj()) @ d_voltage
            + sparse.diags_array(voltage_pu) @ d_current.conj()
        )

    def loadings(self, branches: Indices) -> sparse.csr_array:
        """Return those of the larger terminal current of these branches, over their ratings."""
        current_pu = self._current_pu[:, branches]
        is_loaded_end = np.abs(current_pu).argmax(axis=0) == np.arange(2)[:, None]
        # A phasor's magnitude changes by the part of its change that is in phase with it.
        weights = is_loaded_end * np.exp(-1j * np.angle(current_pu)) / self._ratings_pu[branches]
        from_end, to_end = (
            d_current[branches].multiply(own[:, None])
            for d_current, own in zip(self._d_currents, weights, strict=True)
        )
        return sparse.csr_array((from_end + to_end).real)
