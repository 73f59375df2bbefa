"""Finds good bilevel-feasible points, by local search over the followers' active sets.

An active set says which side of each complementarity pair is zero. With it fixed, the leader's
problem is a convex program in which every feasible point satisfies the followers' KKT conditions.
So the followers are optimal at whatever is found here.
"""

import numpy as np

from market.bilevel.kkt import Reduction
from market.solver.highs import Solver
from market.solver.matrix_form import (
    InfeasibleError,
    Mask,
    Program,
    Solution,
    UnboundedError,
    Vector,
)

_ZERO = 1e-7
_AT_BOUND = 1e-6
_MAX_STEPS = 200
_MAX_STALLED_STEPS = 2


class LocalSearch:
    """The primal heuristic for an MPEC, which also keeps the incumbent for the global searches."""

    def __init__(self, reduction: Reduction) -> None:
        self._leader = Solver(reduction.program)
        self._followers = Solver(reduction.followers.program)
        followers = reduction.followers
        self._sets_quantities = not np.isin(followers.program.matrix.indices, followers.own).all()
        self.restart(reduction)

    def restart(self, reduction: Reduction) -> None:
        """Forget all points, for a reduction that differs only in its costs and column bounds."""
        self._reduction = reduction
        current = self._leader.program
        self._leader.update(low=current.low, high=current.high, cost=reduction.program.cost)
        self._visited: set[bytes] = set()
        self.incumbent: Solution | None = None
        self.cutoff = np.inf
        """A cost that is known to be reached, by a point that is not stored here."""

    @property
    def upper_bound(self) -> float:
        """The least cost known to be reached: the incumbent's or the cutoff."""
        return min(self.cutoff, self.incumbent.value) if self.incumbent else self.cutoff

    def solve_followers(self, x: Vector) -> Solution:
        """Return the followers' best response to the leader's variables in `x`."""
        followers = self._reduction.followers
        program = followers.program
        own = followers.own
        decision = np.clip(_resize(x, program), program.low, program.high)
        low = decision.copy()
        high = decision.copy()
        low[own] = program.low[own]
        high[own] = program.high[own]
        self._followers.update(low=low, high=high, cost=program.cost + followers.prices @ decision)
        return self._followers.solve()

    def descend_from_decision(self, x: Vector) -> None:
        """Descend from the followers' best response to the leader's variables in `x`, if any."""
        try:
            response = self.solve_followers(x)
        except (InfeasibleError, UnboundedError):
            return
        pairs = self._reduction.pairs
        self._leader.add_cuts_at(_resize(response.x, self._reduction.program))
        self.descend_from_active_set(pairs.side * response.column_duals[pairs.column] > _ZERO, x)
        if self._sets_quantities:
            # At a step in price the followers' duals are not unique, and theirs may be the worst.
            self.descend_from_active_set(pairs.slack(response.x) < _AT_BOUND, x)

    def descend_from_active_set(self, active_set: Mask, x: Vector) -> None:
        """Descend through neighbouring active sets, with the integer variables fixed as in `x`."""
        program = self._reduction.program
        pairs = self._reduction.pairs
        rounded = _resize(x, program).round()
        low = np.where(program.integer, rounded, program.low)
        high = np.where(program.integer, rounded, program.high)
        previous_cost = np.inf
        stalled_steps = 0
        for _ in range(_MAX_STEPS):
            key = np.packbits(active_set).tobytes() + rounded[program.integer].astype(int).tobytes()
            if key in self._visited:
                return
            self._visited.add(key)
            restricted_low, restricted_high = pairs.restrict(low, high, active_set)
            self._leader.update(low=restricted_low, high=restricted_high)
            try:
                found = self._leader.solve()
            except InfeasibleError:
                return
            if self.incumbent is None or found.value < self.incumbent.value - 1e-9:
                self.incumbent = found
            stalled_steps = 0 if found.value < previous_cost - _ZERO else stalled_steps + 1
            previous_cost = found.value
            # A biactive pair has both sides at zero, so the point stays feasible if it is flipped.
            # That may pay where the side now fixed at zero has a negative reduced cost.
            biactive = (pairs.slack(found.x) < _ZERO) & (found.x[pairs.dual] < _ZERO)
            reduced_costs = np.where(
                active_set,
                pairs.side * found.column_duals[pairs.column],
                found.column_duals[pairs.dual],
            )
            flip = biactive & (reduced_costs < -_ZERO)
            if stalled_steps > _MAX_STALLED_STEPS or not flip.any():
                return
            active_set = active_set ^ flip


def _resize(x: Vector, program: Program) -> Vector:
    """Cut or pad `x` to the program's size, with zero for whatever is missing or NaN.

    That is sound because all the programs of a reduction begin with the same columns.
    """
    size = len(program.cost)
    return np.nan_to_num(np.pad(x[:size], (0, max(0, size - len(x)))))
