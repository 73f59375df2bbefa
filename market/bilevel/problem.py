"""A single-level Pyomo problem on HiGHS: compiled once, then solved under changing bounds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.bilevel.compiler import Compiled
from market.bilevel.highs import Solver
from market.bilevel.mixed import solve_mixed
from market.bilevel.program import Program, Solution, Vector

_TIGHT = 1e-6


class Problem:
    """After each solve the model's variables hold the solution."""

    def __init__(self, model: pyo.Block) -> None:
        self._compiled = Compiled(model)
        self._program = self._compiled.program(self._compiled.objective(model))
        self._solver = Solver(self._program)
        self._row_duals: Vector = np.zeros(0)

    def solve(self, tolerance: float = 1e-6, node_limit: int = 100_000) -> Solution:
        """The optimum. The limits concern integer variables, which are held to get duals."""
        if self._program.integer.any():
            start = self._compiled.values()
            found = solve_mixed(self._solver, tolerance, node_limit, start)
        else:
            found = self._solver.solve()
        self._compiled.load(found.x)
        self._found, self._row_duals = found, found.row_duals
        return found

    def relax(self) -> Solution:
        """The optimum with integer variables taken as continuous."""
        found = self._solver.solve()
        self._compiled.load(found.x)
        self._found, self._row_duals = found, found.row_duals
        return found

    def confine(self, variables: Iterable[Any], values: Iterable[float], width: float) -> None:
        """Keep these variables within `width` of the values, in place of their own bounds."""
        columns, at = self._compiled.columns(variables), np.fromiter(values, float)
        low, high = self._program.low.copy(), self._program.high.copy()
        low[columns], high[columns] = at - width, at + width
        self._solver.change(low=low, high=high)

    def dual(self, constraint: Any) -> float:
        """The objective's rise per unit of the constraint's bound."""
        return float(self._row_duals[self._compiled.row(constraint)]) + 0.0

    def prefer_duals(self, weights: Iterable[tuple[Any, float]]) -> None:
        """Of the duals that prove the last solution optimal, take those of least weighted sum."""
        program, x = self._solver.program, self._found.x
        cost = np.zeros(len(program.row_low))
        for constraint, weight in weights:
            cost[self._compiled.row(constraint)] += weight
        # A limit that is not met has no dual. The solution's own duals stay among the choices.
        low, high = _dual_range(program.matrix @ x, program.row_low, program.row_high)
        least, most = _dual_range(x, program.low, program.high)
        gradient, own = program.cost + 2 * program.square * x, self._row_duals
        pull = own @ program.matrix
        duals = Program(
            cost,
            np.zeros(len(cost)),
            0.0,
            program.matrix.T.tocsr(),
            np.minimum(gradient - most, pull),
            np.maximum(gradient - least, pull),
            np.minimum(low, own),
            np.maximum(high, own),
            np.zeros(len(cost), dtype=bool),
        )
        self._row_duals = Solver(duals).solve().x


def values_of(expressions: Iterable[Any]) -> list[float]:
    return [float(pyo.value(expression)) + 0.0 for expression in expressions]


def _dual_range(level: Vector, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    return np.where(level > high - _TIGHT, -np.inf, 0), np.where(level < low + _TIGHT, np.inf, 0)
