"""Global searches of the MPEC, which prove a lower bound on the leader's cost.

Each returns its bound, and hands the points that it meets to the local search, which keeps the
incumbent. Tolerances are absolute gaps in the leader's cost.

Branching on complementarity: Bard and Moore (1990), "A branch and bound algorithm for the bilevel
programming problem", SIAM Journal on Scientific and Statistical Computing 11(2).
"""

import heapq
import itertools

import numpy as np

from market.bilevel.kkt import Pairs
from market.bilevel.local_search import LocalSearch
from market.bilevel.relaxation import Relaxation
from market.logs import get_logger
from market.solver.highs import MIP_DEFAULT, MIP_LEAN, Solver
from market.solver.matrix_form import InfeasibleError, Program, Solution, UnboundedError, Vector

_log = get_logger(__name__)

_ZERO = 1e-7
_WHOLE = 1e-6
_MAX_CUT_ROUNDS = 20
_INITIAL_CUTS = 17
_MAX_LEAN_NODES = 60
"""A search without heuristics that needs more has started too far from the optimum."""
_PENALTIES = 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2, 4

_Branch = tuple[int, float, float]
"""A column, and the lower and upper bound that a branching decision gives it."""


def alternate_penalties(
    relaxation: Relaxation, local_search: LocalSearch, tolerance: float
) -> float:
    """Look for incumbents by a penalty heuristic, and return the convex hull's lower bound.

    From the hull's optimum, each step penalises the products slack × dual, linearised at the last
    point, with a larger weight. The local search starts from each point reached.
    """
    hull = relaxation.convex_hull()
    pairs = relaxation.pairs
    solver = Solver(hull)
    try:
        root = solver.solve()
    except UnboundedError:
        return -np.inf
    x = root.x
    for weight in _PENALTIES:
        if local_search.upper_bound - root.bound <= tolerance:
            break
        cost = hull.cost.copy()
        np.add.at(cost, pairs.column, weight * pairs.side * np.maximum(x[pairs.dual], 0))
        cost[pairs.dual] += weight * np.maximum(pairs.slack(x), 0)
        solver.update(low=hull.low, high=hull.high, cost=cost)
        x = solver.solve_lp().x
        local_search.descend_from_decision(x)
    return _checked(root.bound, relaxation, local_search)


def branch_on_pairs(
    relaxation: Relaxation, local_search: LocalSearch, tolerance: float, node_limit: int
) -> float:
    """Search best-first, branching on complementarity, and return a lower bound.

    One child of a pair has no slack and the other no dual, so neither needs a bound. The result is
    infinite if the MPEC is infeasible.
    """
    root = relaxation.convex_hull()
    pairs = relaxation.pairs
    solver = Solver(root)
    if local_search.incumbent:
        solver.add_cuts_at(local_search.incumbent.x)
    # A heap of (parent's bound, tie-break, branches from the root). Ties go to the newest node.
    open_nodes: list[tuple[float, int, list[_Branch]]] = [(-np.inf, 0, [])]
    order = itertools.count()
    leaf_bound = np.inf
    nodes = 0
    while True:
        cutoff = local_search.upper_bound - tolerance
        if not open_nodes or open_nodes[0][0] >= cutoff:
            reason = "gap closed" if open_nodes else "tree exhausted"
            break
        if nodes >= node_limit:
            reason = "node limit"
            break
        nodes += 1
        bound, _, branches = heapq.heappop(open_nodes)
        low, high = _node_bounds(root, branches)
        if (low > high + _ZERO).any():
            continue
        solver.update(low=np.minimum(low, high), high=high)
        try:
            found = _solve_node(solver, cutoff, tolerance)
        except InfeasibleError:
            continue
        except UnboundedError:
            children = _split_first_undecided(pairs, solver.program)
            if not children:
                raise
        else:
            bound = max(bound, found.bound)
            children = []
            if bound < cutoff:
                children = _split_most_violated(pairs, solver.program, found.x)
                if not children:
                    local_search.descend_from_active_set(pairs.active_at(found.x), found.x)
                    bound, children = _close_leaf(solver, pairs, local_search, bound, tolerance)
                elif nodes.bit_count() == 1:  # At nodes 1, 2, 4, 8 and so on.
                    local_search.descend_from_decision(found.x)
        if not children:
            leaf_bound = min(leaf_bound, bound)
        for branch in children:
            heapq.heappush(open_nodes, (bound, -next(order), [*branches, branch]))

    open_bound = open_nodes[0][0] if open_nodes else np.inf
    # Pruned nodes count among the leaves, so one of these nodes holds the incumbent.
    bound = _checked(min(leaf_bound, open_bound), relaxation, local_search)
    _log_search("pairs", reason, nodes, bound, local_search.upper_bound)
    return bound


def branch_on_binaries(
    relaxation: Relaxation, local_search: LocalSearch, tolerance: float, node_limit: int
) -> float:
    """Run HiGHS's branch-and-bound on the big-M form, and return a lower bound.

    Pairs without proven bounds are left out. That is a relaxation, so the bound stays valid.
    """
    solver = Solver(relaxation.mixed_integer(), _INITIAL_CUTS, integral=True)
    bound = -np.inf
    nodes = 0
    options = MIP_LEAN
    while nodes < node_limit and bound < local_search.upper_bound - tolerance:
        start = None
        if local_search.incumbent:
            start = relaxation.append_binaries(local_search.incumbent.x)
            solver.add_cuts_at(start)
        budget = node_limit - nodes
        if options is MIP_LEAN:
            budget = min(budget, _MAX_LEAN_NODES)
        x, milp_bound, used = solver.solve_milp(start, 0.9 * tolerance, budget, options)
        bound = max(bound, milp_bound)
        nodes += used
        new_cuts = 0
        if x is not None:
            local_search.descend_from_active_set(relaxation.pairs.active_at(x), x)
            local_search.descend_from_decision(x)
            if solver.program.value(x) - milp_bound >= tolerance:
                new_cuts = solver.add_cuts_at(x)
        if used >= budget:
            options = MIP_DEFAULT
        elif not new_cuts:
            break

    if bound >= local_search.upper_bound - tolerance:
        reason = "gap closed"
    elif nodes >= node_limit:
        reason = "node limit"
    else:
        reason = "relaxation solved"
    bound = _checked(bound, relaxation, local_search)
    _log_search("binaries", reason, nodes, bound, local_search.upper_bound)
    return bound


def _checked(bound: float, relaxation: Relaxation, local_search: LocalSearch) -> float:
    """Return a bound on the whole MPEC, or raise `SolverError` if the incumbent refutes it.

    A cutoff only prunes. It comes without a point, and is for its giver to judge.
    """
    if local_search.incumbent:
        bound = relaxation.program.checked_bound(bound, local_search.incumbent.x)
    return min(bound, local_search.upper_bound)


def _log_search(branched_on: str, reason: str, nodes: int, bound: float, incumbent: float) -> None:
    _log.debug(
        "Branching on %s stopped (%s): %d nodes, bound %.10g, incumbent %.10g",
        branched_on,
        reason,
        nodes,
        bound,
        incumbent,
    )


def _node_bounds(root: Program, branches: list[_Branch]) -> tuple[Vector, Vector]:
    low = root.low.copy()
    high = root.high.copy()
    for j, lower, upper in branches:
        low[j] = max(low[j], lower)
        high[j] = min(high[j], upper)
    return low, high


def _solve_node(solver: Solver, cutoff: float, tolerance: float) -> Solution:
    """Solve a node's LP, adding cuts for as long as they could prune it or much raise its bound."""
    for _ in range(_MAX_CUT_ROUNDS):
        found = solver.solve_lp()
        error = found.value - found.bound
        allowed_error = max(tolerance / 4, min(cutoff - found.bound, 1e3 * tolerance) / 4)
        if found.bound >= cutoff or error <= allowed_error or not solver.add_cuts_at(found.x):
            break
    return found


def _close_leaf(
    solver: Solver, pairs: Pairs, local_search: LocalSearch, bound: float, tolerance: float
) -> tuple[float, list[_Branch]]:
    """Return the bound of a node that seems solved, and branches if it still leaves a gap.

    Its cuts may be too coarse, or a violation that passed for rounding may be worth something.
    """
    if bound >= local_search.upper_bound - tolerance:
        return bound, []
    try:
        found = solver.solve()
    except InfeasibleError:
        return np.inf, []
    bound = max(bound, found.bound)
    local_search.descend_from_active_set(pairs.active_at(found.x), found.x)
    if bound >= local_search.upper_bound - tolerance:
        return bound, []
    node = solver.program
    children = _split_most_violated(pairs, node, found.x, strictly=True)
    return bound, children or _split_first_undecided(pairs, node)


def _split_most_violated(
    pairs: Pairs, node: Program, x: Vector, *, strictly: bool = False
) -> list[_Branch]:
    """Branch on the most fractional integer, or else on the most violated pair, if there is any.

    Unless `strictly`, a violation the size of rounding is none.
    """
    x = np.clip(x, node.low, node.high)
    fraction = np.abs(x - x.round()) * node.integer
    if fraction.max() > (0 if strictly else _WHOLE):
        j = int(fraction.argmax())
        return _split_integer(j, np.floor(x[j]))
    slack = pairs.slack(x)
    dual = x[pairs.dual]
    violation = np.where(np.minimum(slack, dual) > (0 if strictly else _ZERO), slack * dual, 0)
    return _split_pair(pairs, int(violation.argmax())) if violation.any() else []


def _split_first_undecided(pairs: Pairs, node: Program) -> list[_Branch]:
    """Branch on any pair or bounded integer that is left, where there is no point to choose by."""
    max_slack = np.maximum(pairs.slack(node.low), pairs.slack(node.high))
    undecided = np.flatnonzero((max_slack > 0) & (node.high[pairs.dual] > 0))
    if len(undecided):
        return _split_pair(pairs, int(undecided[0]))
    width = node.high - node.low
    for j in np.flatnonzero(node.integer & (width > 0) & np.isfinite(width)).tolist():
        return _split_integer(j, np.floor(node.low[j] + width[j] / 2))
    return []


def _split_integer(j: int, below: float) -> list[_Branch]:
    """Return the two branches of an integer column: at most `below`, or more."""
    return [(j, -np.inf, below), (j, below + 1, np.inf)]


def _split_pair(pairs: Pairs, k: int) -> list[_Branch]:
    """Return the two branches of pair `k`: its slack is zero, or its dual is."""
    return [(pairs.column[k], pairs.bound[k], pairs.bound[k]), (pairs.dual[k], 0, 0)]
