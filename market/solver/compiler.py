"""Turns Pyomo components into matrices, and solutions back into Pyomo values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from market.solver.matrix_form import INFINITE, Indices, Mask, ModelError, Program, Vector


@dataclass(frozen=True)
class Objective:
    """A quadratic to be minimised: `offset + cost @ x + square @ x**2 + x @ products @ x`."""

    offset: float
    cost: Vector
    square: Vector
    products: sparse.csr_array
    """Symmetric, with an empty diagonal."""

    def require_squares(self, among: Mask) -> None:
        """Raise `ModelError` unless the objective is convex and separable in these columns."""
        mixed = among[self.products.indices] & np.repeat(among, np.diff(self.products.indptr))
        if (self.square[among] < 0).any() or mixed.any():
            raise ModelError("an objective is not a sum of squares of single variables")


class CompiledModel:
    """A model's unfixed variables as columns and its active constraints as rows."""

    def __init__(self, model: pyo.Block) -> None:
        self.variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._column = {id(v): j for j, v in enumerate(self.variables)}
        self._row = {id(c): i for i, c in enumerate(self.constraints)}
        self.low, self.high = _bound_arrays([v.bounds for v in self.variables])
        self.integer = np.array([not v.is_continuous() for v in self.variables], dtype=bool)

        values: list[float] = []
        columns: list[int] = []
        starts = [0]
        row_bounds = []
        for constraint in self.constraints:
            low, terms, high = linear_terms(constraint)
            values += terms.linear_coefs
            columns += [self._column[id(v)] for v in terms.linear_vars]
            starts.append(len(columns))
            row_bounds.append((low, high))
        shape = len(self.constraints), len(self.variables)
        self.matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        self.matrix.eliminate_zeros()
        self.row_low, self.row_high = _bound_arrays(row_bounds)

    def columns(self, variables: Iterable[Any]) -> Indices:
        """Return the column of each of these variables, skipping those that are fixed."""
        return np.array([self._column[id(v)] for v in variables if not v.fixed], dtype=np.intp)

    def rows(self, constraints: Iterable[Any]) -> Indices:
        """Return the row of each of these constraints."""
        return np.array([self._row[id(c)] for c in constraints], dtype=np.intp)

    def row(self, constraint: Any) -> int:
        """Return the matrix row that holds this constraint."""
        return self._row[id(constraint)]

    def values(self) -> Vector:
        """Return the variables' current values by column, with NaN where there is none."""
        return np.array([v.value for v in self.variables], dtype=float)

    def linear(self, expression: Any, size: int) -> Vector:
        """Return a linear expression's coefficients, padded to `size`, without its constant."""
        terms = generate_standard_repn(expression)
        cost = np.zeros(size)
        cost[self.columns(terms.linear_vars)] = terms.linear_coefs
        return cost

    def objective(self, block: pyo.Block) -> Objective:
        """Compile the block's own objective. Those of the blocks inside it are other players'."""
        terms = quadratic_terms(objective_of(block))
        size = len(self.variables)
        cost = np.zeros(size)
        cost[self.columns(terms.linear_vars)] = terms.linear_coefs
        first = self.columns(u for u, _ in terms.quadratic_vars)
        second = self.columns(v for _, v in terms.quadratic_vars)
        weights = np.array(terms.quadratic_coefs, dtype=float)
        same = first == second
        square = np.bincount(first[same], weights[same], size).astype(float)
        half = sparse.csr_array((weights[~same] / 2, (first[~same], second[~same])), (size, size))
        return Objective(float(terms.constant), cost, square, half + half.T)

    def program(self, objective: Objective) -> Program:
        """Return the program that minimises `objective` under all the model's constraints."""
        objective.require_squares(np.ones(len(self.variables), dtype=bool))
        return Program(
            objective.cost,
            objective.square,
            objective.offset,
            self.matrix,
            self.row_low,
            self.row_high,
            self.low,
            self.high,
            self.integer,
        )

    def load(self, x: Vector) -> None:
        """Set the variables to the first entries of `x`, clipped to their bounds."""
        # Adding 0.0 turns -0.0 into 0.0.
        values = np.clip(x[: len(self.variables)], self.low, self.high) + 0.0
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def linear_terms(constraint: Any) -> tuple[float | None, Any, float | None]:
    """Return a constraint as (lower, terms, upper), with its constant moved into the bounds."""
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise ModelError(f"constraint {constraint.name} has no usable limits: {error}") from error
    terms = generate_standard_repn(body, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise ModelError(f"constraint {constraint.name} is not linear")
    if low is not None:
        low = low - terms.constant
    if high is not None:
        high = high - terms.constant
    return low, terms, high


def objective_of(block: pyo.Block) -> Any:
    """Return the one active objective declared on the block itself, or raise `ModelError`."""
    found = list(block.component_data_objects(pyo.Objective, active=True, descend_into=False))
    if len(found) != 1:
        owner = block.name if block.parent_block() else "the model"
        raise ModelError(f"{owner} needs one objective of its own, and has {len(found)}")
    return found[0]


def quadratic_terms(objective: Any) -> Any:
    """Return an objective's terms in Pyomo's standard form, negated if it is maximised."""
    terms = generate_standard_repn(objective.expr * int(objective.sense), quadratic=True)
    if terms.nonlinear_expr is not None:
        raise ModelError(f"objective {objective.name} is neither linear nor quadratic")
    return terms


def _bound_arrays(pairs: list[tuple[float | None, float | None]]) -> tuple[Vector, Vector]:
    low = np.array([-np.inf if low is None else low for low, _ in pairs], dtype=float)
    high = np.array([np.inf if high is None else high for _, high in pairs], dtype=float)
    return np.where(low <= -INFINITE, -np.inf, low), np.where(high >= INFINITE, np.inf, high)
