"""Solves convex mixed-integer quadratic programs (MIQPs) by outer approximation.

A mixed-integer linear master problem, with tangent cuts in place of the squares, gives a lower
bound and values for the integer variables. The quadratic program with those values fixed gives an
incumbent, and the points for the next cuts.

Duran and Grossmann (1986), "An outer-approximation algorithm for a class of mixed-integer nonlinear
programs", Mathematical Programming 36(3).
"""

import contextlib

import numpy as np

from market.logs import get_logger
from market.solver.highs import MIP_DEFAULT, MIP_PLAIN, Solver
from market.solver.matrix_form import InfeasibleError, Solution, SolverError, Vector

_log = get_logger(__name__)

_INITIAL_CUTS = 9
_MAX_PLAIN_NODES = 150
"""A search that takes more has a loose relaxation, and gets HiGHS's heuristics."""


def solve_miqp(
    subproblem: Solver,
    tolerance: float,
    node_limit: int,
    start: Vector,
    target_bound: float = np.inf,
) -> Solution:
    """Return the optimum of the subproblem's program, to within the absolute gap `tolerance`.

    The duals are those with the integer variables fixed. `start` is tried first, if it gives every
    integer variable a value. The search also ends at `node_limit`, and once its lower bound has
    reached `target_bound`.
    """
    master = Solver(subproblem.program, _INITIAL_CUTS, integral=True)
    best = None
    if np.isfinite(start[subproblem.program.integer]).all():
        with contextlib.suppress(InfeasibleError):
            best = solve_with_integers_fixed(subproblem, start)
    master.add_cuts_around(best.x if best else subproblem.solve_lp().x)

    bound = -np.inf
    nodes = 0
    plain_nodes = min(_MAX_PLAIN_NODES, node_limit // 2)
    while True:
        if best is not None and bound >= min(target_bound, best.value - tolerance):
            reason = "target bound reached" if bound >= target_bound else "gap closed"
            break
        if nodes >= node_limit:
            reason = "node limit"
            break
        gap = max(tolerance / 2, 0.95 * (best.value - target_bound) if best else 0)
        plain = nodes < plain_nodes
        options = MIP_PLAIN if plain else MIP_DEFAULT
        budget = (plain_nodes if plain else node_limit) - nodes
        incumbent = best.x if best else None
        try:
            x, master_bound, used = master.solve_milp(incumbent, gap, budget, options)
        except InfeasibleError:
            if best is not None:
                subproblem.program.checked_bound(np.inf, best.x)
            raise
        bound = max(bound, master_bound)
        nodes += used
        retry_with_heuristics = plain and nodes >= plain_nodes
        if x is None:
            if retry_with_heuristics:
                continue
            reason = "no integer point found"
            break
        found = solve_with_integers_fixed(subproblem, x)
        if best is None or found.value < best.value:
            best = found
        new_cuts = master.add_cuts_around(found.x)
        if not new_cuts and not retry_with_heuristics:
            reason = "node limit" if nodes >= node_limit else "no new cuts"
            break

    _log.debug(
        "Outer approximation stopped (%s): %d nodes, bound %.10g, incumbent %.10g",
        reason,
        nodes,
        bound,
        best.value if best else np.inf,
    )
    if best is None:
        raise SolverError("no integer solution was found within the node limit")
    bound = subproblem.program.checked_bound(bound, best.x)
    return Solution(best.x, best.value, bound, best.row_duals, best.column_duals)


def solve_with_integers_fixed(solver: Solver, x: Vector) -> Solution:
    """Solve with the integer variables as in `x`, and then restore the solver's bounds."""
    program = solver.program
    rounded = x.round()
    solver.update(
        low=np.where(program.integer, rounded, program.low),
        high=np.where(program.integer, rounded, program.high),
    )
    try:
        return solver.solve()
    finally:
        solver.update(low=program.low, high=program.high)
