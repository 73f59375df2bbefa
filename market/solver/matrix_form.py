"""Optimisation problems as matrices, and the errors of stating and solving them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.errors import CosimError

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

INFINITE = 1e20
"""A bound of this size is none, as it is for HiGHS."""
_ROUNDING = 1e-6
"""The share of an objective's terms by which the solver's tolerances can move a cost or a bound."""


class ModelError(CosimError, ValueError):
    """The model is of a kind that cannot be reduced or solved.

    Examples are a nonlinear constraint, a non-convex objective and a follower with an integer
    variable. The message says what is at fault. This is also a `ValueError`.
    """


class SolverError(CosimError, RuntimeError):
    """An optimisation ended without a usable solution.

    The problem may be infeasible or unbounded, a search may have reached its node limit with no
    solution, or HiGHS may have failed. The message says which. This is also a `RuntimeError`.
    """


class InfeasibleError(SolverError):
    """The problem is proven to have no feasible point."""


class UnboundedError(SolverError):
    """The objective has no lower bound."""


@dataclass(frozen=True)
class Program:
    """A separable convex quadratic program, which may have integer variables.

    It minimises `offset + cost @ x + square @ x**2`, subject to `low <= x <= high` and
    `row_low <= matrix @ x <= row_high`. An absent bound is infinite.
    """

    cost: Vector
    square: Vector
    offset: float
    matrix: sparse.csr_array
    row_low: Vector
    row_high: Vector
    low: Vector
    high: Vector
    integer: Mask

    def replace(self, **changes: Any) -> Self:
        """Return a copy with these fields changed. The other arrays are shared."""
        return dataclasses.replace(self, **changes)

    def value(self, x: Vector) -> float:
        """Return the objective's value at `x`."""
        return float(self.offset + self.cost @ x + self.square @ x**2)

    def leverage(self) -> Vector:
        """Return the size of each column's largest coefficient in any row."""
        largest = np.zeros(len(self.cost))
        np.maximum.at(largest, self.matrix.indices, np.abs(self.matrix.data))
        return largest

    def checked_bound(self, bound: float, x: Vector) -> float:
        """Return a proven lower bound, less any rounding that lifts it above the cost of `x`.

        `x` is feasible. Raises `SolverError` if it costs less still, which refutes the proof.
        """
        cost = self.value(x)
        if bound <= cost:
            return bound
        sizes = np.abs(self.cost)
        terms = abs(self.offset) + sizes @ np.abs(x) + self.square @ x**2
        if not bound - cost <= _ROUNDING * (1 + terms + sizes[x != 0].max(initial=0)):
            raise SolverError(
                f"a point costs {cost:.9g}, below the proven bound of {bound:.9g}, so the proof is "
                "wrong. Look for a number that is far out of scale with the others."
            )
        return cost


@dataclass(frozen=True)
class Solution:
    """A point with its objective value, a proven lower bound on the optimum, and the duals.

    A dual is the objective's rise per unit of its bound. So it is positive where a lower bound is
    active, and negative where an upper one is. The columns' duals are the reduced costs.
    """

    x: Vector
    value: float
    bound: float
    row_duals: Vector
    column_duals: Vector
