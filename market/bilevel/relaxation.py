"""Linear relaxations of the MPEC's complementarity pairs, wherever their bounds are proven.

The mixed-integer form is the big-M reformulation, with proven bounds for its constants:
Fortuny-Amat and McCarl (1981), "A representation and economic interpretation of a two-level
programming problem", Journal of the Operational Research Society 32(9).
"""

import numpy as np
from scipy import sparse

from market.bilevel.kkt import Reduction
from market.solver.matrix_form import Mask, Program, Vector

_ZERO = 1e-9
_MAX_BIG_M = 1e6
"""A bound above this is true but useless: rounding in the solver would outweigh it."""


class Relaxation:
    """An MPEC under proven bounds on its columns, from which two relaxed programs are built.

    Both leave out the complementarity of the pairs that are not `bounded`.
    """

    def __init__(self, reduction: Reduction, low: Vector, high: Vector) -> None:
        pairs = reduction.pairs
        self.pairs = pairs
        self.program = reduction.program.replace(low=low, high=high)
        self._max_slack = np.where(pairs.side > 0, pairs.slack(high), pairs.slack(low))
        self._max_dual = high[pairs.dual]
        self.undecided: Mask = (self._max_slack > _ZERO) & (self._max_dual > _ZERO)
        """The pairs in which the bounds force neither the slack nor the dual to zero."""
        big_m = np.maximum(self._max_slack, self._max_dual)
        self.bounded: Mask = self.undecided & (big_m < _MAX_BIG_M)
        """The undecided pairs with a usable bound on both."""

    def convex_hull(self) -> Program:
        """Return the program with `slack / max_slack + dual / max_dual <= 1` for each pair."""
        slack, dual, shift = self._normalised_rows()
        return self._with_rows(slack + dual, 1 + shift, binaries=0)

    def mixed_integer(self) -> Program:
        """Return the program with a binary for each pair: at 1 the slack is zero, at 0 the dual."""
        slack, dual, shift = self._normalised_rows()
        binary = sparse.eye_array(len(shift))
        rows = sparse.block_array([[slack, binary], [dual, -binary]], format="csr")
        return self._with_rows(rows, np.concatenate([1 + shift, 0 * shift]), binaries=len(shift))

    def append_binaries(self, x: Vector) -> Vector:
        """Extend a KKT point to a point of the mixed-integer program."""
        return np.concatenate([x, self.pairs.active_at(x)[self.bounded]])

    def _normalised_rows(self) -> tuple[sparse.csr_array, sparse.csr_array, Vector]:
        """Return S, D and s with `slack / max_slack = S x - s` and `dual / max_dual = D x`."""
        pairs = self.pairs
        kept = self.bounded
        rows = np.arange(kept.sum())
        shape = (kept.sum(), len(self.program.cost))
        weight = pairs.side[kept] / self._max_slack[kept]
        slack = sparse.csr_array((weight, (rows, pairs.column[kept])), shape)
        dual = sparse.csr_array((1 / self._max_dual[kept], (rows, pairs.dual[kept])), shape)
        return slack, dual, weight * pairs.bound[kept]

    def _with_rows(self, rows: sparse.csr_array, rhs: Vector, binaries: int) -> Program:
        """Return the program with this many new binary columns, and with `rows @ x <= rhs`."""
        program = self.program
        padding = (0, binaries)
        matrix = program.matrix.copy()
        matrix.resize((matrix.shape[0], rows.shape[1]))
        return Program(
            cost=np.pad(program.cost, padding),
            square=np.pad(program.square, padding),
            offset=program.offset,
            matrix=sparse.vstack([matrix, rows], format="csr"),
            row_low=np.concatenate([program.row_low, np.full(len(rhs), -np.inf)]),
            row_high=np.concatenate([program.row_high, rhs]),
            low=np.pad(program.low, padding),
            high=np.pad(program.high, padding, constant_values=1),
            integer=np.pad(program.integer, padding, constant_values=True),
        )
