"""The KKT system of a quadratic program on a given active set.

With the active constraints taken as equalities and the others ignored, the optimum x and the row
duals y solve a linear system: `cost + hessian * x = A'y` in the free columns, and `A x = rhs` in
the active rows.
"""

import numpy as np
from scipy import sparse

from market.solver.lu import LinearSolver, factorise
from market.solver.matrix_form import Indices, Mask, SolverError, Vector

_REGULARISATION = 1e-10
_REFINEMENT_STEPS = 3
_MAX_DENSE = 120


class SingularError(SolverError):
    """The KKT system is singular to working precision, in spite of its regularisation."""


class ActiveSetSystem:
    """The KKT systems of one constraint matrix A, for any costs and any active set.

    Constraints are numbered with the columns' bounds first, then the rows. A constraint's level
    is the value that it bounds: `x[j]` for a column, and `(A x)[i]` for a row.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._row_count, self._column_count = matrix.shape
        self._rows = np.repeat(np.arange(self._row_count), np.diff(matrix.indptr))
        self._columns = matrix.indices
        self._coefficients = matrix.data

    def a_x(self, x: Vector) -> Vector:
        """Return the product A x, which is the level of each row."""
        return _sum_by(self._rows, self._coefficients * x[self._columns], self._row_count)

    def at_y(self, y: Vector) -> Vector:
        """Return the product A'y of the transposed matrix and the row duals."""
        return _sum_by(self._columns, self._coefficients * y[self._rows], self._column_count)

    def solve(
        self, cost: Vector, hessian: Vector, active_set: Mask, levels: Vector, duals: Vector
    ) -> tuple[Vector, Vector]:
        """Return the stationary x and y, with each active constraint at its entry of `levels`.

        `hessian` is the diagonal of the objective's Hessian. Where the solution is not unique, the
        one nearest to the columns' `levels` and to the row `duals` is returned.
        """
        size = self._column_count
        free_columns = ~active_set[:size]
        active_rows = active_set[size:]
        unknown = np.concatenate([free_columns, active_rows])
        point = np.concatenate([levels[:size], np.where(active_rows, duals, 0)])
        # x and y are views, which follow the updates of `point`.
        x = point[:size]
        y = point[size:]
        if not unknown.any():
            return x, y

        try:
            solve = self._factorise(hessian, unknown)
        except RuntimeError as error:
            cause = "the problem's numbers differ too much in size. Check the units of the largest."
            raise SingularError(cause) from error
        for _ in range(_REFINEMENT_STEPS):
            residual = [self.at_y(y) - cost - hessian * x, self.a_x(x) - levels[size:]]
            point[unknown] += solve(np.concatenate(residual)[unknown])
        return x, y

    def _factorise(self, hessian: Vector, unknown: Mask) -> LinearSolver:
        """Factorise the symmetric matrix [[H, -A'], [-A, 0]] in the `unknown` entries of (x, y)."""
        size = self._column_count
        # Regularisation lets active rows depend on each other. Refinement removes its effect.
        diagonal = np.concatenate(
            [hessian + _REGULARISATION, np.full(self._row_count, -_REGULARISATION)]
        )[unknown]
        position = np.cumsum(unknown) - 1
        kept = unknown[size:][self._rows] & unknown[self._columns]
        i = position[size + self._rows[kept]]
        j = position[self._columns[kept]]
        k = np.arange(len(diagonal))
        off_diagonal = -self._coefficients[kept]
        return factorise(
            np.concatenate([off_diagonal, off_diagonal, diagonal]),
            np.concatenate([i, j, k]),
            np.concatenate([j, i, k]),
            len(diagonal),
            max_dense=_MAX_DENSE,
            relax=1,
            panel_size=1,
        )


def _sum_by(groups: Indices, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count).astype(float, copy=False)
