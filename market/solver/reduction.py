"""A program without its states, and with only those of its limits that have come near to binding.

For a DC power flow, that is the form with shift factors, whose rows are added as they are needed.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from market.solver.matrix_form import Indices, Program, Vector
from market.solver.structure import Structure

_NOISE = 1e-9
_VIOLATION = 1e-7

Rows = tuple[sparse.csr_array, Vector, Vector]
"""A matrix, with the lower and the upper bounds of its rows."""


class Reduction:
    """Translates between a program and its reduced form.

    Attributes:
        program: The reduced form, before any limit is added.
        kept: The full program's column for each of the reduced one's.
    """

    def __init__(self, full: Program, structure: Structure) -> None:
        self._full = full
        self._states = structure.states
        self._equations = structure.equations
        matrix = full.matrix
        if len(self._states):
            try:
                self._lu = splu(matrix[self._equations][:, self._states].tocsc())
            except RuntimeError:  # They do not settle the states, which therefore stay.
                self._states = self._equations = np.zeros(0, dtype=np.intp)
        self.kept = np.setdiff1d(np.arange(len(full.cost)), self._states)
        self._on_states = matrix[:, self._states]
        self._on_kept = matrix[:, self.kept]
        self._defining = self._on_kept[self._equations]

        has_states = np.diff(self._on_states.indptr) > 0
        waits = has_states.copy()
        waits[structure.limits] = True
        waits &= full.row_low < full.row_high
        stays = ~waits
        stays[self._equations] = False
        self._waiting = np.flatnonzero(waits)
        self._limits = matrix[self._waiting]
        self._is_added = np.zeros(len(self._waiting), dtype=bool)
        plain = np.flatnonzero(stays & ~has_states)
        restated, row_low, row_high = self._restated(np.flatnonzero(stays & has_states))
        self.program = Program(
            full.cost[self.kept],
            full.square[self.kept],
            full.offset,
            sparse.vstack([self._on_kept[plain], restated], format="csr"),
            np.concatenate([full.row_low[plain], row_low]),
            np.concatenate([full.row_high[plain], row_high]),
            full.low[self.kept],
            full.high[self.kept],
            full.integer[self.kept],
        )

    def expand(self, x: Vector) -> Vector:
        """Return the full program's point for one of the reduced program."""
        full = np.empty(len(self._full.cost))
        full[self.kept] = x = x[: len(self.kept)]
        if len(self._states):
            rhs = self._full.row_low[self._equations] - self._defining @ x
            full[self._states] = self._lu.solve(rhs)
        return full

    def take_limits(self, x: Vector | None, share: float = 0.0) -> Rows | None:
        """Hand out the limits that `x` breaks, or comes within a share of, unless they are out.

        The share is of the distance between a limit's two ends. Without `x`, it hands out all.
        """
        wanted = ~self._is_added
        if x is not None:
            level = self._limits @ self.expand(x)
            low = self._full.row_low[self._waiting]
            high = self._full.row_high[self._waiting]
            margin = share * np.nan_to_num(high - low, posinf=0) / 2 - _VIOLATION
            wanted &= (level > high - margin) | (level < low + margin)
        if not wanted.any():
            return None
        self._is_added |= wanted
        return self._restated(self._waiting[wanted])

    def _restated(self, rows: Indices) -> Rows:
        """Return rows of the full program in the reduced one's columns."""
        matrix = self._on_kept[rows]
        shift = np.zeros(len(rows))
        on_states = self._on_states[rows]
        if on_states.nnz:
            weights = self._lu.solve(on_states.toarray().T, trans="T").T
            weights[np.abs(weights) < _NOISE] = 0
            matrix = (matrix - sparse.csr_array(weights) @ self._defining).tocsr()
            matrix.data[np.abs(matrix.data) < _NOISE] = 0
            matrix.eliminate_zeros()
            shift = weights @ self._full.row_low[self._equations]
        return matrix, self._full.row_low[rows] - shift, self._full.row_high[rows] - shift
