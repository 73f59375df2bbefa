"""A single-level Pyomo problem on HiGHS: compiled once, then solved under changing bounds."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from scipy import sparse

from market.solver.compiler import CompiledModel
from market.solver.counted_search import CountedSearch, Goal
from market.solver.highs import Solver
from market.solver.matrix_form import InfeasibleError, Program, Solution, Vector
from market.solver.outer_approximation import solve_miqp, solve_with_integers_fixed
from market.solver.parametric import ParametricPath
from market.solver.relaxation import Point, Relaxation
from market.solver.structure import Structure
from market.solver.ties import Stage, preferred_duals, preferred_optimum

DualWeights = list[tuple[Any, float]]
"""Constraints, each with the weight of its dual in a sum that is to be least."""


class DualLimits(NamedTuple):
    """Sums of duals that are to stay within plus or minus their limits, or else come nearest."""

    constraints: Sequence[Any]
    sums: sparse.csr_array | None
    """The weight of each constraint's dual in each sum, or `None` for each dual by itself."""
    limits: ArrayLike


class Problem:
    """A Pyomo model with linear constraints and a separable convex objective, kept in HiGHS.

    After each solve the model's variables hold the solution. Later changes to the model are not
    seen: use `set_bounds` and `set_extra_cost`.
    """

    def __init__(self, model: pyo.Block) -> None:
        self._compiled = CompiledModel(model)
        self._program = self._compiled.program(self._compiled.objective(model))
        self._solver = Solver(self._program)
        self._model = model
        self._root: tuple[Program, Relaxation, Point] | None = None

    @functools.cached_property
    def _structure(self) -> Structure:
        return Structure.of(self._model, self._compiled)

    def solve(
        self,
        tolerance: float = 1e-6,
        node_limit: int = 100_000,
        target_bound: float = np.inf,
        *,
        keeps_start: bool = False,
        enough: float = 0.0,
    ) -> Solution:
        """Return the optimum, or raise `SolverError` or one of its subclasses.

        The arguments matter only with integer variables; see `Goal`. Their current values are the
        search's start, and they are fixed at the end to get duals. With `keeps_start`, the start
        stands unless another point gains more than `tolerance` on it, which may widen the gap.

        A model that names counts is searched on those, and any other by HiGHS.
        """
        if not self._program.integer.any():
            return self.relax()
        start = self._compiled.values()
        start[np.abs(start - start.round()) > 1e-9] = np.nan
        if self._structure.counts:
            goal = Goal(tolerance, enough, node_limit, target_bound)
            solution = self._search(goal, start, keeps_start=keeps_start)
        else:
            solution = solve_miqp(self._solver, tolerance, node_limit, start, target_bound)
        self._integral = True
        return self._load(solution)

    def estimate(self) -> None:
        """Give the variables their values in the relaxation from which `solve` will search.

        That is quicker than `relax`, but gives no duals, and only approaches any squares.
        """
        relaxation, root = self._relaxed()
        self._compiled.load(relaxation.expand(root.x))

    def _relaxed(self) -> tuple[Relaxation, Point]:
        program = self._solver.program
        if self._root is None or self._root[0] is not program:
            relaxation = Relaxation(program, self._structure)
            root = relaxation.solve(relaxation.low, relaxation.high)
            if root is None:
                raise InfeasibleError("the limits leave no feasible point")
            self._root = program, relaxation, root
        return self._root[1:]

    def _search(self, goal: Goal, start: Vector, *, keeps_start: bool) -> Solution:
        relaxation, root = self._relaxed()
        self._root = None
        search = CountedSearch(relaxation, goal)
        values = relaxation.values_at(start)
        start_cost = search.offer(values, root) if np.isfinite(values).all() else np.inf
        bound = search.run(root)
        assert search.best is not None
        is_kept = keeps_start and start_cost <= search.cost + goal.tolerance
        x = start if is_kept else relaxation.expand(search.best)
        found = solve_with_integers_fixed(self._solver, x)
        return dataclasses.replace(found, bound=self._solver.program.checked_bound(bound, found.x))

    def relax(self) -> Solution:
        """Return the optimum with integer variables taken as continuous."""
        self._integral = False
        return self._load(self._solver.solve())

    def _load(self, solution: Solution) -> Solution:
        self._compiled.load(solution.x)
        self._solution = solution
        self._row_duals = solution.row_duals
        self._row_levels = self._program.matrix @ solution.x
        return solution

    def set_bounds(self, variables: Iterable[Any], lower: ArrayLike, upper: ArrayLike) -> None:
        """Give these variables new bounds, and restore the model's bounds on all the others."""
        columns = self._compiled.columns(variables)
        low = self._program.low.copy()
        high = self._program.high.copy()
        low[columns] = lower
        high[columns] = upper
        self._solver.update(low=low, high=high)

    def set_extra_cost(self, extra: Any) -> None:
        """Add a linear expression to the model's objective, in place of any added before."""
        current = self._solver.program
        cost = self._program.cost + self._compiled.linear(extra, len(current.cost))
        self._solver.update(low=current.low, high=current.high, cost=cost)

    def path(self) -> ParametricPath:
        """Return a parametric path that starts at the last solution."""
        return ParametricPath(self._solver.program, self._solution)

    def column(self, variable: Any) -> int:
        """Return the number by which a parametric path knows this variable."""
        return int(self._compiled.columns([variable])[0])

    def slack(self, constraint: Any) -> float:
        """Return a constraint's distance from its nearer bound, at the last solution."""
        i = self._compiled.row(constraint)
        program = self._program
        level = self._row_levels[i]
        return max(0.0, float(min(level - program.row_low[i], program.row_high[i] - level)))

    def dual(self, constraint: Any) -> float:
        """Return the objective's rise per unit of the constraint's bound, at the last solution."""
        return float(self._row_duals[self._compiled.row(constraint)]) + 0.0

    def select_optimum(self, weights: Iterable[tuple[Any, float]]) -> None:
        """Move to the optimum at which the weighted sum of these variables is least.

        Integer variables keep their values, and the objective and the duals do not change.
        """
        cost = np.zeros(len(self._program.cost))
        for variable, weight in weights:
            cost[self._compiled.columns([variable])] += weight
        x = preferred_optimum(self._holding([]), self._solution, cost)
        self._load(dataclasses.replace(self._solution, x=x))

    def select_duals(self, *stages: DualWeights | DualLimits, held: Iterable[Any] = ()) -> None:
        """Choose among the duals that prove the last solution optimal. `dual` then returns them.

        Each stage chooses among the duals that those before it leave. The `held` variables count as
        constants, so that their costs have no part in the duals.
        """
        self._row_duals = preferred_duals(
            self._holding(held), self._solution, [self._stage(stage) for stage in stages if stage]
        )

    def _holding(self, variables: Iterable[Any]) -> Program:
        """Return the convex program last solved, with these variables fixed at the solution."""
        program = self._solver.program
        fixed = program.integer & self._integral
        fixed[self._compiled.columns(variables)] = True
        x = self._solution.x
        return program.replace(
            low=np.where(fixed, x, program.low), high=np.where(fixed, x, program.high)
        )

    def _stage(self, stage: DualWeights | DualLimits) -> Stage:
        """Restate a stage of `select_duals` over all the program's rows."""
        size = len(self._program.row_low)
        if not isinstance(stage, DualLimits):
            constraints, weights = zip(*stage, strict=True)
            return np.bincount(self._compiled.rows(constraints), weights, size).astype(float)
        rows = self._compiled.rows(stage.constraints)
        limits = np.asarray(stage.limits)
        if stage.sums is None:
            entries = 1 / limits, rows, np.arange(len(rows) + 1)
        else:
            sums = stage.sums
            shares = sums.data / np.repeat(limits, np.diff(sums.indptr))
            entries = shares, rows[sums.indices], sums.indptr
        return sparse.csr_array(entries, (len(limits), size))


def values_of(expressions: Iterable[Any]) -> list[float]:
    """Return the current values of Pyomo variables or expressions, with 0.0 in place of -0.0."""
    return [float(pyo.value(expression)) + 0.0 for expression in expressions]
