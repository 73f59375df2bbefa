"""Solves convex quadratic programs with HiGHS's simplex and branch-and-bound.

HiGHS solves no mixed-integer quadratic program, and its quadratic solver fails or stalls on
degenerate market problems. So each square x² is replaced by an epigraph variable t with tangent
cuts t >= 2 a x - a² (an outer approximation), which bounds the optimum from below. The exact
optimum comes from a Newton step on the active set that the simplex finds.

Where a binary u forces x to zero, the cuts are perspective cuts, t >= 2 a x - a² u: Frangioni and
Gentile (2006), "Perspective cuts for a class of convex 0-1 mixed integer programs", Mathematical
Programming 106(2).
"""

from typing import Any

import numpy as np
from scipy import sparse

from market.logs import get_logger
from market.solver.matrix_form import (
    Indices,
    InfeasibleError,
    Program,
    Solution,
    SolverError,
    UnboundedError,
    Vector,
)
from market.solver.polish import polish
from market.solver.session import Session, Status

_log = get_logger(__name__)

_MAX_CUT_ROUNDS = 100
_ABSOLUTE_GAP = 1e-9
_RELATIVE_GAP = 1e-11
_CUT_SPACING = 1e-6
"""Cuts closer than this share of a column's size are parallel to the simplex, and stall it."""
_NEARBY_CUTS = 0, -0.015, 0.015, -0.04, 0.04
"""The offsets of the cuts around a point, as shares of the column's range."""
_FAR_CUTS = 1e3, 1e5, 1e7
_FAR = 1e6
"""A bound this large says nothing of where a column will lie, and its square swamps a row."""
_LARGEST_EPIGRAPH = 1e5
"""In a row with much larger terms, rounding would exceed HiGHS's absolute tolerances."""
_MAX_STRIDE = 100
"""A far cut lies at most this many times as far out as those before it."""
_STEEP = 1e3
_LEAK = 1e-7
"""The most that a column with a steep coefficient may add to a row by passing its bound."""
_SHORTFALL = 1e-4
"""The share of the objective that duals of the wrong sign may leave to gain."""
_MAX_NODES = 2**31 - 1

_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "presolve": "choose",
    **dict.fromkeys(_TOLERANCES, 1e-8),
}
_CONCLUSIVE = Status.kOptimal, Status.kInfeasible, Status.kSolutionLimit, Status.kObjectiveBound
_RETRIES: list[dict[str, Any]] = [{"presolve": "off"}, dict.fromkeys(_TOLERANCES, 1e-7)]
"""Cold starts mend a bad basis. The one without presolve also tells infeasible from unbounded."""

_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
MIP_DEFAULT: dict[str, Any] = {
    **{f"mip_heuristic_run_{name}": True for name in _HEURISTICS},
    "mip_heuristic_effort": 0.05,
    "mip_allow_restart": True,
}
"""HiGHS's own settings for branch-and-bound."""
MIP_LEAN = dict.fromkeys(MIP_DEFAULT, False) | {"mip_heuristic_effort": 0.0}
"""No heuristics or restarts. In a search from near the optimum they would take most of the time."""
MIP_PLAIN = MIP_LEAN | {"mip_pscost_minreliable": 0, "mip_allow_restart": True}
"""No heuristics or strong branching, neither of which pays where the relaxation is tight."""


class Solver:
    """A program kept in HiGHS, so that a solve after a change starts from the last basis.

    HiGHS holds the program's columns and then an epigraph column for each square; and the
    program's rows and then the cuts. Each square starts with `initial_cuts`, evenly spaced over
    its column's range. Integer variables are taken as continuous unless `integral` is set.
    With `perspective`, the cuts hold only where they are whole, as they do with `integral`.
    """

    def __init__(
        self,
        program: Program,
        initial_cuts: int = 5,
        *,
        integral: bool = False,
        perspective: bool = False,
    ) -> None:
        self.program = program
        self._squared = np.flatnonzero(program.square)
        self._integral = integral and bool(program.integer.any())
        self._size = len(program.cost)
        leverage = program.leverage()
        self._steep = np.flatnonzero(leverage > _STEEP)
        self._leverage = leverage[self._steep]
        self._big_ms = np.flatnonzero(program.integer & (leverage >= _FAR))

        squares = len(self._squared)
        if squares and (integral or perspective):
            self._indicators = _find_indicators(program)[self._squared]
        else:
            self._indicators = np.full(squares, -1)
        low = program.low[self._squared]
        high = program.high[self._squared]
        low = np.where(low > -_FAR, low, np.maximum(low, np.minimum(high, 0) - 100))
        high = np.where(high < _FAR, high, np.minimum(high, np.maximum(low, 0) + 100))
        self._reach = np.maximum(-low, high)
        """For each square, the size of its range, or of its outermost far cut."""
        self._ranges = high - low
        self._cell_widths = _CUT_SPACING * np.maximum(10, self._reach)
        self._cut_cells: list[set[float]] = [{0.0} for _ in range(squares)]
        """For each square, the grid cells that have a cut. The bound t >= 0 is the cut at 0."""
        units = np.clip(self._reach**2 / _LARGEST_EPIGRAPH, 1, np.maximum(self._reach, 1))
        self._units = 2 ** np.floor(np.log2(units))
        """For each square, the unit in which its epigraph column counts."""

        self._highs = Session()
        self._highs.set_options(_OPTIONS)
        self._pass_program()
        self._add_cuts(
            np.tile(np.arange(squares), initial_cuts), np.linspace(low, high, initial_cuts).ravel()
        )

    def update(self, *, low: Vector, high: Vector, cost: Vector | None = None) -> None:
        """Replace the columns' bounds, and their linear costs if given. Cuts and basis are kept."""
        cost = self.program.cost if cost is None else cost
        moved = np.flatnonzero((low != self.program.low) | (high != self.program.high))
        self._highs.set_bounds(moved, low[moved], high[moved])
        if cost is not self.program.cost:
            self._highs.set_costs(cost)
        self.program = self.program.replace(low=low, high=high, cost=cost)

    def add_cuts_at(self, x: Vector) -> int:
        """Make the outer approximation exact at `x`, and return how many cuts that added."""
        return self._add_cuts(np.arange(len(self._squared)), x[self._squared])

    def add_cuts_around(self, x: Vector) -> int:
        """Add cuts at `x` and on both sides of it, and return how many were new.

        A column whose indicator is fractional is scaled up to its value when fully on.
        """
        on = np.where(self._indicators < 0, 1, np.maximum(x[self._indicators], 1e-3))
        points = x[self._squared] / on + np.outer(_NEARBY_CUTS, self._ranges)
        return self._add_cuts(np.indices(points.shape)[1].ravel(), points.ravel())

    def add_missed_cuts(self, accuracy: float) -> int:
        """Add cuts where `bound_below` fell short of the squares, if by more than `accuracy`."""
        if not len(self._squared):
            return 0
        columns = self._columns
        on = np.where(self._indicators < 0, 1, np.maximum(columns[self._indicators], 1e-3))
        points = columns[self._squared] / on
        missed = points**2 * on - columns[self._size :] * self._units
        missed *= self.program.square[self._squared]
        if missed.clip(min=0).sum() <= accuracy:
            return 0
        terms = np.flatnonzero(missed > accuracy / (2 * len(missed)))
        return self._add_cuts(terms, points[terms])

    def add_rows(self, matrix: sparse.csr_array, low: Vector, high: Vector) -> None:
        """Add rows beside the cuts. They have no duals, so only `bound_below` may follow."""
        self._highs.add_rows(low, high, matrix.indptr, matrix.indices, matrix.data)

    def basis(self) -> Any:
        """Return the last solve's basis, for `resume_from`."""
        return self._highs.basis()

    def resume_from(self, basis: Any) -> None:
        """Let the next solve start from an earlier basis."""
        self._highs.set_basis(basis)

    def bound_below(self, cutoff: float) -> tuple[Vector, float] | None:
        """Return the optimum under the present cuts and its cost, unless that is above `cutoff`."""
        self._highs.set_options({"objective_bound": float(cutoff)})
        status = self._run_with_far_cuts()
        if status == Status.kObjectiveBound:
            return None
        found = self._highs.solution()
        if status != Status.kOptimal or not found.value_valid:
            raise self._highs.stopped(status)
        self._columns = np.array(found.col_value)
        x = self._columns[: self._size]
        self._highs.require_harmless_drops(x)
        return x, self._highs.objective

    def solve_lp(self) -> Solution:
        """Return the optimum under the present cuts. Its bound holds for the true squares."""
        found, x = self._run_to_optimum()
        if self._leaks(x) or self._stops_short(found, x):
            # Presolve takes a fixed column out, where the simplex lets it stray.
            self._highs.forget_basis()
            found, x = self._run_to_optimum()
            if self._stops_short(found, x):
                raise SolverError(
                    f"HiGHS proves no optimum beside a coefficient of {self._leverage.max():.3g}. "
                    "Lower the largest big-M or limit."
                )
        return Solution(
            x=x,
            value=self.program.value(x),
            bound=self._highs.objective,
            row_duals=np.array(found.row_dual[: len(self.program.row_low)]),
            column_duals=np.array(found.col_dual[: self._size]),
        )

    def solve(self) -> Solution:
        """Return the exact optimum, with integer variables taken as continuous."""
        best: Solution | None = None
        for _ in range(_MAX_CUT_ROUNDS):
            vertex = self.solve_lp()
            if best is None or vertex.value < best.value:
                best = vertex
            if best.value - vertex.bound <= _ABSOLUTE_GAP + _RELATIVE_GAP * abs(best.value):
                break
            polished, optimal = self._polish(vertex)
            if polished is not None and optimal:
                self.program.checked_bound(vertex.bound, polished.x)
                return polished
            new_cuts = self.add_cuts_at(vertex.x)
            if polished is not None:
                new_cuts += self.add_cuts_at(polished.x)
                if polished.value <= best.value + _ABSOLUTE_GAP:
                    best = polished
            if not new_cuts:
                break
        else:
            raise SolverError("the tangents did not close in on the quadratic costs")
        bound = self.program.checked_bound(vertex.bound, best.x)
        return Solution(best.x, best.value, bound, vertex.row_duals, vertex.column_duals)

    def solve_milp(
        self, start: Vector | None, tolerance: float, node_limit: int, options: dict[str, Any]
    ) -> tuple[Vector | None, float, int]:
        """Run HiGHS's branch-and-bound under the present cuts, to the absolute gap `tolerance`.

        Returns the best integer point if it found any, a lower bound, and the nodes used, which
        count as at least 1.
        """
        highs = self._highs
        nodes = int(min(node_limit, _MAX_NODES))
        highs.set_options(options | {"mip_abs_gap": float(tolerance), "mip_max_nodes": nodes})
        if start is not None:
            start = np.clip(start, self.program.low, self.program.high)
            highs.set_start(np.concatenate([start, start[self._squared] ** 2 / self._units]))
        status = self._run_with_far_cuts()
        if status not in (Status.kOptimal, Status.kSolutionLimit):
            raise highs.stopped(status)
        bound, nodes = highs.search
        found = highs.solution()
        return self._point(found) if found.value_valid else None, bound, max(1, nodes)

    def _pass_program(self) -> None:
        """Give HiGHS the columns, the epigraph columns and the rows, as yet without cuts."""
        highs = self._highs
        program = self.program
        squares = len(self._squared)
        highs.add_columns(program.low, program.high)
        highs.add_columns(np.zeros(squares), np.full(squares, np.inf))
        highs.set_costs(np.concatenate([program.cost, program.square[self._squared] * self._units]))
        highs.set_offset(program.offset)
        matrix = program.matrix
        entries = matrix.indptr, matrix.indices, matrix.data
        highs.add_rows(program.row_low, program.row_high, *entries)
        if self._integral:
            highs.set_integer(program.integer)

    def _run_to_optimum(self) -> tuple[Any, Vector]:
        """Solve the linear program, and return HiGHS's solution and the program's columns in it."""
        status = self._run_with_far_cuts()
        found = self._highs.solution()
        if status != Status.kOptimal or not found.value_valid:
            raise self._highs.stopped(status)
        return found, self._point(found)

    def _point(self, found: Any) -> Vector:
        x = np.array(found.col_value[: self._size])
        self._highs.require_harmless_drops(x)
        return x

    def _leaks(self, x: Vector) -> bool:
        """Return whether a column is outside its bounds by enough to show in a row."""
        if not len(self._steep):
            return False
        outside = np.maximum(self.program.low - x, x - self.program.high)[self._steep]
        return bool((outside.clip(min=0) * self._leverage).max() > _LEAK)

    def _stops_short(self, found: Any, x: Vector) -> bool:
        """Return whether a dual has the wrong sign, by a trifle that a big-M makes count."""
        if not len(self._big_ms):
            return False
        program = self.program
        row_reach = abs(program.matrix[:, self._big_ms]).max(axis=1).toarray().ravel()
        rows = np.flatnonzero(row_reach >= _FAR)
        big = program.matrix[rows].tocoo()
        row_duals = np.array(found.row_dual)[rows]
        row_ends = np.where(row_duals > 0, program.row_low[rows], program.row_high[rows])
        row_room = np.minimum(np.abs(big @ x - row_ends), row_reach[rows])
        duals = np.array(found.col_dual)[big.col]
        ends = np.where(duals > 0, program.low[big.col], program.high[big.col])
        room = np.minimum(np.abs(x[big.col] - ends), row_reach[rows][big.row] / np.abs(big.data))
        gain = np.abs(row_duals) @ row_room + np.abs(duals) @ room
        return bool(gain > _SHORTFALL * (1 + abs(self._highs.objective)))

    def _polish(self, vertex: Solution) -> tuple[Solution | None, bool]:
        basic = self._highs.basic_variables()
        return (None, False) if basic is None else polish(self.program, vertex, basic)

    def _run_with_far_cuts(self) -> Status:
        """Run HiGHS, adding ever steeper cuts while the approximation is unbounded.

        An unbounded column may run past its outermost cuts, although its square would stop it.
        """
        squares = len(self._squared)
        terms = np.tile(np.arange(squares), 2)
        for distance in _FAR_CUTS:
            try:
                return self._run()
            except UnboundedError:
                self._add_cuts(terms, np.repeat([-distance, distance], squares))
        return self._run()

    def _run(self) -> Status:
        """Run HiGHS, and again from a cold start for as long as its status is inconclusive."""
        highs = self._highs
        if not self._integral:
            highs.set_options({"simplex_iteration_limit": 10_000 + 3 * highs.size})
        status = highs.run()
        for options in _RETRIES:
            if status in _CONCLUSIVE:
                break
            _log.debug("HiGHS ended with %s; retrying from cold with %s", status.name, options)
            highs.forget_basis()
            highs.set_options(options)
            status = highs.run()
            highs.set_options(_OPTIONS)
        if status == Status.kInfeasible:
            raise InfeasibleError("the limits leave no feasible point")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise UnboundedError("the objective has no lower bound")
        return status

    def _add_cuts(self, terms: Indices, points: Vector) -> int:
        """Add a cut to each square in `terms` at its point, unless one is near. Count the new."""
        if np.abs(points).max(initial=0) >= _FAR:
            # A vertex at a far bound is seldom near the optimum, and a milder cut turns it back.
            reach = _MAX_STRIDE * np.maximum(self._reach[terms], 10)
            points = np.clip(points, -reach, reach)
            np.maximum.at(self._reach, terms, np.abs(points))
        new_cuts = []
        cells = np.round(points / self._cell_widths[terms])
        for k, cell, point in zip(terms.tolist(), cells.tolist(), points.tolist(), strict=True):
            if cell not in self._cut_cells[k]:
                self._cut_cells[k].add(cell)
                new_cuts.append((k, point))
        count = len(new_cuts)
        if not count:
            return 0

        new_terms, a = np.array(new_cuts).T
        terms = new_terms.astype(np.intp)
        # Each row is -2 a x + t + a² u >= 0 with an indicator u, and -2 a x + t >= -a² without,
        # divided by the unit of t.
        indicators = np.where(np.abs(a) < _FAR, self._indicators[terms], -1)
        columns = np.column_stack([self._squared[terms], self._size + terms, indicators])
        slopes = a / self._units[terms]
        coefficients = np.column_stack([-2 * slopes, np.ones(count), a * slopes])
        used = columns >= 0
        starts = np.cumsum(used.sum(axis=1)) - used.sum(axis=1)
        rhs = np.where(indicators < 0, -a * slopes, 0)
        self._highs.add_rows(rhs, np.full(count, np.inf), starts, columns[used], coefficients[used])
        return count


def _find_indicators(program: Program) -> Indices:
    """Return, for each column, a binary that forces it to zero when off, or -1 if there is none.

    Such a column gets perspective cuts. They are exact where the binary is 0 or 1, and far
    tighter than plain tangents in between.
    """
    indicators = np.full(len(program.cost), -1)
    binary = program.integer & (program.low >= 0) & (program.high <= 1)
    matrix = program.matrix
    # Look for rows that bound a positive sum of non-negative columns by a multiple of one binary.
    for i in np.flatnonzero((program.row_high == 0) & (abs(matrix) @ binary > 0)):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns = matrix.indices[entries]
        positive = matrix.data[entries] > 0
        others = columns[~positive]
        if len(others) == 1 and binary[others[0]] and (program.low[columns[positive]] >= 0).all():
            indicators[columns[positive]] = others[0]
    return indicators
