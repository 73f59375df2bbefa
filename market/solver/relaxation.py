"""The linear relaxation on which a search branches: reduced, and with a column for each count."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from market.solver.highs import MIP_PLAIN, Solver
from market.solver.matrix_form import (
    Indices,
    InfeasibleError,
    Program,
    UnboundedError,
    Vector,
)
from market.solver.reduction import Reduction, Rows
from market.solver.structure import Structure

_INITIAL_CUTS = 9
_NEAR = 0.05
"""The share of its range within which a limit is added with the first that is broken."""
_MAX_CUT_ROUNDS = 30
_SUB_MIP_NODES = 50
_SUB_MIP = MIP_PLAIN | {"mip_allow_restart": False}


@dataclass(frozen=True)
class Point:
    """An optimum of the relaxation under some bounds, with a lower bound on all within them."""

    x: Vector
    bound: float
    basis: Any


class Relaxation:
    """Solves the relaxation under changing bounds on its integer columns and its counts.

    Attributes:
        branches: Those columns.
        weights: How much one more of each matters.
        is_count: Whether each is a sum of several others.
        low: Their bounds in the program, like `high`.
    """

    def __init__(self, full: Program, structure: Structure) -> None:
        self._reduction = reduction = Reduction(full, structure)
        program = reduction.program
        counts = [(np.searchsorted(reduction.kept, js), w) for js, w in structure.counts]
        sums = [(js, weight) for js, weight in counts if len(js) > 1]
        size = len(program.cost)
        weights = np.full(size, max((weight for _, weight in counts), default=1.0))
        for js, weight in counts:
            if len(js) == 1:
                weights[js] = weight
        integer = np.flatnonzero(program.integer)
        self.branches: Indices = np.concatenate([integer, size + np.arange(len(sums))])
        self.weights = np.concatenate([weights[integer], [weight for _, weight in sums]])
        self.is_count = self.branches >= size
        self._program = _with_sums(program, [js for js, _ in sums])
        self.low = self._program.low[self.branches]
        self.high = self._program.high[self.branches]
        self._solver = Solver(self._program, _INITIAL_CUTS, perspective=True)

    def expand(self, x: Vector) -> Vector:
        """Return the full program's point for one of the relaxation."""
        return self._reduction.expand(x)

    def values_at(self, full_x: Vector) -> Vector:
        """Return the integer columns' values in a point of the full program."""
        return full_x[self._reduction.kept][self.branches[~self.is_count]]

    def cost(self, x: Vector) -> float:
        """Return the true cost of a point, squares and all."""
        return self._program.value(x)

    def solve(
        self,
        low: Vector,
        high: Vector,
        *,
        start: Point | None = None,
        cutoff: float = np.inf,
        accuracy: float = np.inf,
    ) -> Point | None:
        """Solve within bounds on `branches`. Return `None` if nothing there is below `cutoff`.

        Tangents are added until they miss the squares by less than `accuracy` in all.
        """
        self._solver.update(**self._bounds(low, high))
        if start is not None:
            self._solver.resume_from(start.basis)
        cut_rounds = 0
        while True:
            try:
                found = self._solver.bound_below(cutoff)
            except InfeasibleError:
                return None
            except UnboundedError:
                if not self._add(self._reduction.take_limits(None)):
                    raise
                continue
            if found is None:
                return None
            x, bound = found
            if self._add_limits(x):
                continue
            cut_rounds += 1
            if cut_rounds > _MAX_CUT_ROUNDS or not self._solver.add_missed_cuts(accuracy):
                return Point(x, bound, self._solver.basis())

    def complete(self, low: Vector, high: Vector, near: Vector, gap: float) -> Vector | None:
        """Search briefly with HiGHS for an integer point within narrow bounds on `branches`.

        It may break a limit that has not been added yet.
        """
        solver = Solver(self._program.replace(**self._bounds(low, high)), integral=True)
        solver.add_cuts_around(near)
        try:
            return solver.solve_milp(None, gap, _SUB_MIP_NODES, _SUB_MIP)[0]
        except InfeasibleError:
            return None

    def is_exact(self, x: Vector) -> bool:
        """Say whether a point keeps all limits, and no square makes its cost a mere estimate."""
        return not (self._add_limits(x) or self._program.square.any())

    def _bounds(self, low: Vector, high: Vector) -> dict[str, Any]:
        bounds = {"low": self._program.low.copy(), "high": self._program.high.copy()}
        bounds["low"][self.branches] = low
        bounds["high"][self.branches] = high
        return bounds

    def _add_limits(self, x: Vector) -> bool:
        """Add any limit that `x` breaks, and with it those that it comes near."""
        if not self._add(self._reduction.take_limits(x)):
            return False
        self._add(self._reduction.take_limits(x, _NEAR))
        return True

    def _add(self, rows: Rows | None) -> bool:
        if rows is None:
            return False
        matrix, low, high = rows
        self._solver.add_rows(matrix, low, high)
        program = self._program
        matrix.resize(len(low), len(program.cost))
        self._program = program.replace(
            matrix=sparse.vstack([program.matrix, matrix], format="csr"),
            row_low=np.concatenate([program.row_low, low]),
            row_high=np.concatenate([program.row_high, high]),
        )
        return True


def _with_sums(program: Program, sums: list[Indices]) -> Program:
    """Return the program with one more column for each set of columns, equal to their sum."""
    if not sums:
        return program
    starts = np.cumsum([0, *map(len, sums)])
    members = sparse.csr_array(
        (np.ones(starts[-1]), np.concatenate(sums), starts), shape=(len(sums), len(program.cost))
    )
    zeros = np.zeros(len(sums))
    blocks = [[program.matrix, None], [members, -sparse.eye_array(len(sums))]]
    return Program(
        np.concatenate([program.cost, zeros]),
        np.concatenate([program.square, zeros]),
        program.offset,
        sparse.block_array(blocks, format="csr"),
        np.concatenate([program.row_low, zeros]),
        np.concatenate([program.row_high, zeros]),
        np.concatenate([program.low, members @ program.low]),
        np.concatenate([program.high, members @ program.high]),
        np.concatenate([program.integer, zeros.astype(bool)]),
    )
