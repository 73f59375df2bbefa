"""Convex quadratic programs with integer variables, by outer approximation."""

import numpy as np

from market.bilevel.highs import Solver
from market.bilevel.program import InfeasibleError, Solution, SolverError, Vector

_TANGENTS = 9


def solve_mixed(exact: Solver, tolerance: float, node_limit: int, start: Vector) -> Solution:
    """The optimum to within `tolerance`. Duals are those with the integer variables held.

    `start` is tried first, if it gives every integer variable a value.
    """
    program, whole = exact.program, exact.program.integer

    def held_at(x: Vector) -> Solution:
        low, high = (np.where(whole, x.round(), side) for side in (program.low, program.high))
        exact.change(low=low, high=high)
        try:
            return exact.solve()
        finally:
            exact.change(low=program.low, high=program.high)

    relaxed = exact.solve()
    mixed = Solver(program, _TANGENTS, integral=True)
    mixed.touch(relaxed.x)
    best, bound = None, relaxed.bound
    if np.isfinite(start[whole]).all():
        try:
            best = held_at(start)
            mixed.touch(best.x)
        except InfeasibleError:
            pass
    while node_limit > 0 and (best is None or best.value - bound > tolerance):
        x, proven, nodes = mixed.branch(
            best.x if best else None, tolerance / 2, node_limit, plain=True
        )
        bound, node_limit = max(bound, proven), node_limit - nodes
        if x is None:
            break
        found = held_at(x)
        if best is None or found.value < best.value:
            best = found
        if not mixed.touch(found.x):
            break
    if best is None:
        raise SolverError("no integer solution was found within the node limit")
    return Solution(best.x, best.value, min(bound, best.value), best.row_duals, best.column_duals)
