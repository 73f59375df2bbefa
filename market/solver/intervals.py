"""Proves bounds on a program's columns: from its rows, and from a cost not to be exceeded."""

import numpy as np
from scipy import sparse

from market.solver.matrix_form import Program, Solution, Vector

MARGIN = 1e-7
"""Rounding must never be what proves a strict inequality, nor feed on itself."""
_SLACK = 1e-3
_FAR = 1e6
"""A bound so far off is of no use, and would drown the others in a sum."""
_PASSES = 8


def propagate_rows(
    matrix: sparse.coo_array, row_low: Vector, row_high: Vector, low: Vector, high: Vector
) -> None:
    """Tighten `low` and `high` in place to what each row leaves a variable, given the others."""
    row, column = matrix.coords
    for coefficient, rhs in ((matrix.data, row_high), (-matrix.data, -row_low)):
        min_term = coefficient * np.where(coefficient > 0, low[column], high[column])
        infinite = np.isinf(min_term)
        min_term[infinite] = 0
        min_others = np.bincount(row, min_term, len(rhs))[row] - min_term
        others_finite = np.bincount(row, infinite, len(rhs))[row] == infinite
        bound = (rhs[row] - min_others) / coefficient
        lowers_high = others_finite & (coefficient > 0) & (bound < high[column] - MARGIN)
        raises_low = others_finite & (coefficient < 0) & (bound > low[column] + MARGIN)
        np.minimum.at(high, column[lowers_high], bound[lowers_high])
        np.maximum.at(low, column[raises_low], bound[raises_low])


def bounds_near(program: Program, optimum: Solution, allowance: float) -> tuple[Vector, Vector]:
    """Return bounds on every feasible point that costs at most `allowance` above the optimum.

    By duality, that excess is a sum with a term for each column and each row: its dual times its
    distance from the optimum, plus any curvature. No term is negative, so none exceeds the whole.
    """

    def narrowed(
        levels: Vector, duals: Vector, square: Vector | float, low: Vector, high: Vector
    ) -> tuple[Vector, Vector]:
        with np.errstate(divide="ignore"):
            roots = np.abs(duals) + np.sqrt(duals**2 + 4 * square * allowance)
            reach = 2 * allowance / roots + _SLACK
        reach[reach > _FAR] = np.inf
        return np.maximum(low, levels - reach), np.minimum(high, levels + reach)

    low, high = narrowed(optimum.x, optimum.column_duals, program.square, program.low, program.high)
    levels = program.matrix @ optimum.x
    row_ends = narrowed(levels, optimum.row_duals, 0.0, program.row_low, program.row_high)
    entries = program.matrix.tocoo()
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_PASSES):
            propagate_rows(entries, *row_ends, low, high)
    return np.minimum(low, high), np.maximum(low, high)
