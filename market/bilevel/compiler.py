"""Turns Pyomo components into matrices, and solutions back into Pyomo values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from market.bilevel.program import Indices, ModelError, Program, Vector


@dataclass(frozen=True)
class Objective:
    """To be minimised: `offset + cost @ x + square @ x**2 + x @ products @ x`."""

    offset: float
    cost: Vector
    square: Vector
    products: sparse.csr_array
    """Symmetric, with an empty diagonal."""


class Compiled:
    """A model's unfixed variables as columns and its active constraints as rows."""

    def __init__(self, model: pyo.Block) -> None:
        self.variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._column = {id(v): j for j, v in enumerate(self.variables)}
        self._row = {id(c): i for i, c in enumerate(self.constraints)}
        self.low, self.high = _bounds([v.bounds for v in self.variables])
        self.integer = np.array([not v.is_continuous() for v in self.variables], dtype=bool)

        values: list[float] = []
        columns: list[int] = []
        starts, constants, limits = [0], [], []
        for constraint in self.constraints:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body, quadratic=False)
            if terms.nonlinear_expr is not None:
                raise ModelError(f"constraint {constraint.name} is not linear")
            values += terms.linear_coefs
            columns += [self._column[id(v)] for v in terms.linear_vars]
            starts.append(len(columns))
            constants.append(terms.constant)
            limits.append((low, high))
        shape = len(self.constraints), len(self.variables)
        self.matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        self.matrix.eliminate_zeros()
        self.row_low, self.row_high = (side - constants for side in _bounds(limits))

    def columns(self, variables: Iterable[Any]) -> Indices:
        return np.array([self._column[id(v)] for v in variables if not v.fixed], dtype=np.intp)

    def rows(self, constraints: Iterable[Any]) -> Indices:
        return np.array([self._row[id(c)] for c in constraints], dtype=np.intp)

    def row(self, constraint: Any) -> int:
        return self._row[id(constraint)]

    def values(self) -> Vector:
        """What the variables hold; NaN where they hold nothing."""
        return np.array([v.value for v in self.variables], dtype=float)

    def objective(self, block: pyo.Block) -> Objective:
        """The block's own objective; those of the blocks inside it belong to somebody else."""
        found = list(block.component_data_objects(pyo.Objective, active=True, descend_into=False))
        if len(found) != 1:
            raise ModelError(f"{block.name} needs one objective, and has {len(found)}")
        terms = generate_standard_repn(found[0].expr * int(found[0].sense), quadratic=True)
        if terms.nonlinear_expr is not None:
            raise ModelError(f"objective {found[0].name} is neither linear nor quadratic")
        size = len(self.variables)
        cost = np.zeros(size)
        cost[self.columns(terms.linear_vars)] = terms.linear_coefs
        first, second = (self.columns(pair[k] for pair in terms.quadratic_vars) for k in (0, 1))
        weights, same = np.array(terms.quadratic_coefs, dtype=float), first == second
        square = np.bincount(first[same], weights[same], size).astype(float)
        half = sparse.csr_array((weights[~same] / 2, (first[~same], second[~same])), (size, size))
        return Objective(float(terms.constant), cost, square, half + half.T)

    def program(self, objective: Objective) -> Program:
        self.require_convex(objective.square, objective.products)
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

    def require_convex(self, square: Vector, products: sparse.csr_array) -> None:
        for j in np.flatnonzero(square < 0)[:1]:
            raise ModelError(f"an objective is not convex in {self.variables[j].name}")
        for i, j in zip(*products.nonzero(), strict=True):
            raise ModelError(
                f"an objective multiplies {self.variables[i].name} by {self.variables[j].name}; "
                "write it as a sum of squares of single variables"
            )

    def load(self, x: Vector) -> None:
        values = np.clip(x[: len(self.variables)], self.low, self.high) + 0.0
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def _bounds(pairs: list[tuple[float | None, float | None]]) -> tuple[Vector, Vector]:
    low = np.array([-np.inf if low is None else low for low, _ in pairs], dtype=float)
    high = np.array([np.inf if high is None else high for _, high in pairs], dtype=float)
    return low, high
