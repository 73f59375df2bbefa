"""A leader and its followers, written in Pyomo, reduced to one problem and solved."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.bilevel.big_m import with_tight_rows
from market.bilevel.bound_tightening import tighten_bounds
from market.bilevel.branch_and_bound import alternate_penalties, branch_on_binaries, branch_on_pairs
from market.bilevel.kkt import Reduction, compile_followers, reduce_to_mpec
from market.bilevel.local_search import LocalSearch
from market.bilevel.relaxation import Relaxation
from market.solver.compiler import CompiledModel
from market.solver.highs import Solver
from market.solver.intervals import bounds_near
from market.solver.matrix_form import InfeasibleError, Solution, SolverError, UnboundedError, Vector

_MAX_PAIRS_FOR_LP_SEARCH = 100
"""Up to this many undecided pairs, a search on warm-started LPs ends before HiGHS's has begun."""
_MAX_NARROWINGS = 3
_MAX_LEVERAGE = 1e6
"""With a larger coefficient on an integer, HiGHS's own branch-and-bound proves nothing."""


class StackelbergGame:
    """A bilevel problem, compiled once into an MPEC that can be searched locally or globally.

    The model's objective is the leader's, and each follower is a block with its own. With `paid`,
    the leader's cost also counts what it trades with the followers: through their objectives where
    it sets prices, and at their duals where it sets quantities. A follower may carry `dual_bounds`,
    a map from its constraints to ranges that are proven to hold a dual.

    After a search the model's variables hold the incumbent: the best point found at which the
    followers are optimal.
    """

    def __init__(self, model: pyo.Block, followers: Sequence[pyo.Block], *, paid: bool) -> None:
        compiled = CompiledModel(model)
        self._compiled = compiled
        self._blocks = followers
        self._paid = paid
        leader = compiled.program(compiled.objective(model))
        self._leader = leader
        self._original = reduce_to_mpec(leader, compile_followers(compiled, followers), paid=paid)
        self._reduction = self._original
        self._local_search = LocalSearch(self._reduction)

    def restart(self, given: Iterable[Any] = (), extra: Any = 0) -> None:
        """Forget the incumbent, and keep the solvers' bases for a game that differs a little.

        The `given` variables become parameters: they keep their values, and nobody is paid for
        them. `extra` is a linear expression to add to the leader's cost.
        """
        program = self._original.program
        followers = self._original.followers
        columns = self._compiled.columns(given)
        parameters = np.zeros(len(followers.program.cost))
        parameters[columns] = self._compiled.values()[columns]
        low = program.low.copy()
        high = program.high.copy()
        low[columns] = high[columns] = parameters[columns]
        cost = program.cost + self._compiled.linear(extra, len(program.cost))
        if self._paid:
            cost[self._original.row_duals] += followers.program.matrix @ parameters
            cost[: len(parameters)] += followers.prices @ parameters
        changed = program.replace(low=low, high=high, cost=cost)
        self._reduction = dataclasses.replace(self._original, program=changed)
        self._local_search.restart(self._reduction)

    def descend(self) -> float:
        """Search locally from the leader's variables as they stand, and return the best cost."""
        self._local_search.descend_from_decision(self._compiled.values())
        return self._load_incumbent()

    def load_best_response(self) -> None:
        """Load the followers' best response to the leader's variables as they stand."""
        self._compiled.load(self._local_search.solve_followers(self._compiled.values()).x)

    def explore(self, tolerance: float) -> tuple[float, float]:
        """Run the penalty heuristic, without branching. Return the best cost and a lower bound."""
        relaxation = self._build_relaxation(self._reduction)
        bound = alternate_penalties(relaxation, self._local_search, tolerance)
        return self._load_incumbent(), bound

    def solve(self, tolerance: float, node_limit: int) -> tuple[float, float]:
        """Search globally, and return the best cost found and a proven lower bound.

        `tolerance` is an absolute gap, and `node_limit` applies to each of the two searches.
        """
        bound = self._search(tolerance, node_limit)
        if bound == np.inf:
            raise InfeasibleError("no move of the leader has an answer within the limits")
        return self._load_incumbent(), bound

    def solve_with_cutoff(
        self, cutoff: float, tolerance: float, node_limit: int
    ) -> tuple[float | None, float]:
        """Search globally for a cost below `cutoff`, which some decision is known to reach.

        Returns the same as `solve`. If nothing is better, the cost is `None` and nothing is loaded.
        """
        self._local_search.cutoff = cutoff
        bound = min(self._search(tolerance, node_limit), cutoff)
        if self._local_search.upper_bound < cutoff:
            return self._load_incumbent(), bound
        return None, bound

    def proven_bounds(self, variables: Iterable[Any]) -> list[tuple[float, float]]:
        """Return bounds that these variables are proven to keep, whatever the leader does."""
        columns = self._compiled.columns(variables)
        low, high = tighten_bounds(self._reduction, self._dual_bounds())
        return list(zip(low[columns].tolist(), high[columns].tolist(), strict=True))

    def dual(self, constraint: Any) -> float:
        """Return the rise in the leader's cost per unit of its own constraint, at the incumbent."""
        i = np.searchsorted(self._reduction.leader_rows, self._compiled.row(constraint))
        return float(self._incumbent().row_duals[i]) + 0.0

    def follower_dual(self, constraint: Any) -> float:
        """Return the rise in a follower's cost per unit of its constraint, at the incumbent."""
        (i,) = np.flatnonzero(self._reduction.followers.rows == self._compiled.row(constraint))
        return float(self._incumbent().x[self._reduction.row_duals[i]])

    def _search(self, tolerance: float, node_limit: int) -> float:
        """Return a lower bound that no point found has refuted, in whichever search."""
        try:
            bound = self._run_searches(tolerance, node_limit)
        except InfeasibleError:
            if self._local_search.incumbent is None:
                raise
            bound = np.inf
        incumbent = self._local_search.incumbent
        return self._reduction.program.checked_bound(bound, incumbent.x) if incumbent else bound

    def _run_searches(self, tolerance: float, node_limit: int) -> float:
        """Run the searches that suit the problem until the gap closes. Return the lower bound."""
        relaxation = self._relaxation_below_cutoff(tolerance)
        undecided = relaxation.undecided.sum()
        bound = -np.inf
        is_steep = (self._leader.leverage()[self._leader.integer] >= _MAX_LEVERAGE).any()
        if is_steep or 2 * relaxation.bounded.sum() <= undecided:
            # The mixed-integer form would be unsafe, or leave out at least half of the pairs.
            searches = [branch_on_pairs]
        elif undecided > _MAX_PAIRS_FOR_LP_SEARCH:
            bound = alternate_penalties(relaxation, self._local_search, tolerance)
            searches = [branch_on_binaries, branch_on_pairs]
        else:
            searches = [branch_on_pairs, branch_on_binaries]
        for search in searches:
            if bound < self._local_search.upper_bound - tolerance:
                bound = max(bound, search(relaxation, self._local_search, tolerance, node_limit))
        return bound

    def _build_relaxation(self, reduction: Reduction) -> Relaxation:
        low, high = tighten_bounds(reduction, self._dual_bounds())
        program = with_tight_rows(reduction.program, self._leader, low, high)
        return Relaxation(dataclasses.replace(reduction, program=program), low, high)

    def _relaxation_below_cutoff(self, tolerance: float) -> Relaxation:
        """Return the relaxation, in which the cutoff bounds the pairs that nothing else does.

        It holds only the points that cost less than the cutoff, and perhaps a few more.
        """
        relaxation = self._build_relaxation(self._reduction)
        cutoff = self._local_search.cutoff
        for _ in range(_MAX_NARROWINGS if cutoff < np.inf else 0):
            if relaxation.bounded.sum() == relaxation.undecided.sum():
                break
            hull = relaxation.convex_hull()
            try:
                root = Solver(hull).solve()
            except UnboundedError:
                break
            if root.bound >= cutoff - tolerance:
                break
            low, high = bounds_near(hull, root, cutoff + tolerance - root.bound)
            program = self._reduction.program.replace(low=low, high=high)
            narrowed = dataclasses.replace(self._reduction, program=program)
            relaxation = self._build_relaxation(narrowed)
        return relaxation

    def _dual_bounds(self) -> tuple[Vector, Vector]:
        """Collect the followers' `dual_bounds`, by row of the followers' program."""
        low = np.full(len(self._compiled.constraints), -np.inf)
        high = np.full(len(self._compiled.constraints), np.inf)
        for block in self._blocks:
            for constraint, bounds in getattr(block, "dual_bounds", {}).items():
                i = self._compiled.row(constraint)
                low[i], high[i] = bounds
        rows = self._reduction.followers.rows
        return low[rows], high[rows]

    def _incumbent(self) -> Solution:
        if self._local_search.incumbent is None:
            raise SolverError("no move that the followers accept was found within the limits")
        return self._local_search.incumbent

    def _load_incumbent(self) -> float:
        """Load the incumbent into the model's variables, and return its cost."""
        incumbent = self._incumbent()
        self._compiled.load(incumbent.x)
        return incumbent.value
