"""Newton–Raphson in polar coordinates, for the transmission grid and for meshed feeders.

Tinney and Hart (1967), "Power flow solution by Newton's method", IEEE Transactions on Power
Apparatus and Systems 86(11).
"""

import numpy as np
from scipy import sparse

from market.solver.lu import LinearSolver, factorise
from market.solver.matrix_form import Mask
from simulators.powerflow.admittance import Phasors

_MAX_DENSE = 100
_REUSE_JACOBIAN_PU = 2e-2
"""Below this mismatch the Jacobian hardly changes, and its factors are kept while they work."""


class NewtonRaphson:
    """The Newton–Raphson iteration for one network, which the caller takes a step at a time.

    `regulated` buses keep their voltage's magnitude (PV buses), and each island's slack keeps its
    angle. A slack keeps its magnitude only if it is regulated too. Buses that are not `live` are
    left out.
    """

    def __init__(
        self, admittance_pu: sparse.csr_array, slacks: list[int], live: Mask, regulated: Mask
    ) -> None:
        size = len(live)
        buses = np.arange(size)
        self._admittance_pu = admittance_pu
        self._entries = admittance_pu.tocoo()
        self._size = size
        # Angles and active power come first, then magnitudes and reactive power.
        self._unknown = np.concatenate([live & ~np.isin(buses, slacks), live & ~regulated])
        self._unknown_count = self._unknown.sum()
        # Each of the Jacobian's four blocks has the admittance matrix's entries, then a diagonal.
        i = np.concatenate([self._entries.row, buses])
        j = np.concatenate([self._entries.col, buses])
        rows = np.concatenate([i, i, size + i, size + i])
        columns = np.concatenate([j, size + j, j, size + j])
        self._kept = self._unknown[rows] & self._unknown[columns]
        position = np.cumsum(self._unknown) - 1
        self._rows = position[rows[self._kept]]
        self._columns = position[columns[self._kept]]
        self.restart()

    def restart(self) -> None:
        """Discard the factorised Jacobian, before iterating on another operating point."""
        self._last_error_pu = np.inf
        self._solve: LinearSolver | None = None

    def power_pu(self, voltage_pu: Phasors) -> Phasors:
        """Return the complex power that is injected at each bus at these voltages."""
        return np.asarray(voltage_pu * np.conj(self._admittance_pu @ voltage_pu))

    def step(self, voltage_pu: Phasors, injected_pu: Phasors) -> tuple[Phasors, float]:
        """Return the voltages after one step, and the largest power mismatch before it, in pu.

        Once the iteration has failed, that mismatch is NaN.
        """
        if not self._unknown_count:
            return voltage_pu, 0.0
        power_pu = self.power_pu(voltage_pu)
        missing_pu = injected_pu - power_pu
        mismatch_pu = np.concatenate([missing_pu.real, missing_pu.imag])[self._unknown]
        error_pu = float(np.abs(mismatch_pu).max())
        if self._solve is None or error_pu > min(_REUSE_JACOBIAN_PU, self._last_error_pu / 3):
            self._solve = self._factorise_jacobian(voltage_pu, power_pu)
        self._last_error_pu = error_pu
        change = np.zeros(2 * self._size)
        change[self._unknown] = self._solve(mismatch_pu)
        d_angle = change[: self._size]
        d_magnitude = change[self._size :]
        return voltage_pu * (1 + d_magnitude) * np.exp(1j * d_angle), error_pu

    def sensitivities(self, voltage_pu: Phasors) -> tuple[Phasors, Phasors]:
        """Return dV/dP and dV/dQ in pu, for each complex voltage (row) and injection (column)."""
        size = self._size
        inverse = np.zeros((2 * size, 2 * size))
        if self._unknown_count:
            solve = self._factorise_jacobian(voltage_pu, self.power_pu(voltage_pu))
            inverse[np.ix_(self._unknown, self._unknown)] = solve(np.eye(self._unknown_count))
        d_voltage = voltage_pu[:, None] * (inverse[size:] + 1j * inverse[:size])
        return d_voltage[:, :size], d_voltage[:, size:]

    def _factorise_jacobian(self, voltage_pu: Phasors, power_pu: Phasors) -> LinearSolver:
        """Factorise the derivatives of power by angles and by relative changes of magnitudes."""
        i, j = self._entries.coords
        terms = voltage_pu[i] * np.conj(self._entries.data * voltage_pu[j])
        by_angle = 1j * np.concatenate([-terms, power_pu])
        by_magnitude = np.append(terms, power_pu)
        blocks = [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        values = np.concatenate(blocks)[self._kept]
        try:
            return factorise(
                values, self._rows, self._columns, self._unknown_count, max_dense=_MAX_DENSE
            )
        except RuntimeError:
            # The Jacobian is singular. NaN voltages tell the caller that the iteration has failed.
            return lambda rhs: np.full_like(rhs, np.nan)
