"""Newton–Raphson in polar coordinates, for the transmission grid."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from simulators.powerflow.branches import Phasors

_TOLERANCE_PU = 1e-10
_MOST_STEPS = 30


def newton_raphson(
    admittance_pu: sparse.csr_array,
    injected_pu: Phasors,
    start_pu: Phasors,
    slack: int,
    held: NDArray[np.bool_],
) -> Phasors | None:
    """The voltages, or `None` if they do not converge. `held` buses keep their magnitude."""
    size, entries = len(start_pu), admittance_pu.tocoo()
    buses = np.arange(size)
    # Angles and active power come first, then magnitudes and reactive power.
    free = np.concatenate([buses != slack, ~held & (buses != slack)])
    place, count = np.cumsum(free) - 1, int(free.sum())
    i, j = np.concatenate([entries.row, buses]), np.concatenate([entries.col, buses])
    rows = np.concatenate([i, i, size + i, size + i])
    columns = np.concatenate([j, size + j, j, size + j])
    kept = free[rows] & free[columns]
    where = place[rows[kept]], place[columns[kept]]

    state = np.concatenate([np.angle(start_pu), np.abs(start_pu)])
    for _ in range(_MOST_STEPS):
        voltage: Phasors = state[size:] * np.exp(1j * state[:size])
        power = voltage * np.conj(admittance_pu @ voltage)
        mismatch = np.concatenate([(power - injected_pu).real, (power - injected_pu).imag])[free]
        if not np.isfinite(mismatch).all():
            break
        if np.abs(mismatch).max(initial=0) < _TOLERANCE_PU:
            return voltage
        terms = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
        by_angle = 1j * np.concatenate([-terms, power])
        by_size = np.concatenate([terms, power]) / state[size + j]
        values = np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag])
        try:
            factors = splu(sparse.csc_array((values[kept], where), shape=(count, count)))
        except RuntimeError:
            break
        state[free] -= factors.solve(mismatch)
    return None
