"""Solution polishing: from a vertex of the outer approximation to a quadratic program's optimum.

The simplex basis gives a guess of the active set, and on that set one Newton step is exact.
"""

import numpy as np
from numpy.typing import NDArray

from market.solver.active_set import ActiveSetSystem, SingularError
from market.solver.matrix_form import Program, Solution

_TOLERANCE = 1e-8
"""For both primal and dual feasibility."""
_MAX_STEPS = 4


def polish(
    program: Program, vertex: Solution, basic: NDArray[np.int32]
) -> tuple[Solution | None, bool]:
    """Minimise with the vertex's nonbasic constraints active, and any that the step would violate.

    `basic` is HiGHS's list of basic variables, in which row i is -1 - i. Returns a feasible point
    if one was reached, and whether its duals prove it optimal. Only then is its `bound` valid.
    """
    size = len(program.cost)
    matrix = program.matrix
    system = ActiveSetSystem(matrix)
    low = np.concatenate([program.low, program.row_low])
    high = np.concatenate([program.high, program.row_high])
    # The basis also lists the epigraph columns and the cuts, which are not in the program.
    active_set = np.ones(len(low), dtype=bool)
    active_set[basic[(basic >= 0) & (basic < size)]] = False
    basic_rows = -1 - basic[basic < 0]
    active_set[size + basic_rows[basic_rows < matrix.shape[0]]] = False
    active_set |= low == high
    targets = np.clip(np.concatenate([vertex.x, matrix @ vertex.x]), low, high)

    duals = vertex.row_duals
    for _ in range(_MAX_STEPS):
        try:
            x, duals = system.solve(program.cost, 2 * program.square, active_set, targets, duals)
        except SingularError:
            return None, False
        levels = np.concatenate([x, matrix @ x])
        violated = (levels < low - _TOLERANCE) | (levels > high + _TOLERANCE)
        if not violated.any():
            break
        if (violated & active_set).any():
            return None, False
        active_set |= violated
        targets = np.where(active_set & ~violated, targets, np.clip(levels, low, high))
    else:
        return None, False

    reduced_costs = program.cost + 2 * program.square * x - system.at_y(duals)
    multipliers = np.concatenate([reduced_costs, duals])
    dual_infeasible = (multipliers > _TOLERANCE) & (levels > low + _TOLERANCE)
    dual_infeasible |= (multipliers < -_TOLERANCE) & (levels < high - _TOLERANCE)
    value = program.value(x)
    return Solution(x, value, value, duals, reduced_costs), not dual_infeasible.any()
