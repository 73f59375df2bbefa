"""Chooses among a convex program's equal optima, and among the duals that prove one optimal.

Each choice is a linear program over the optimal face, so it changes no cost. Its unknowns are
changes to the present values. A change of zero is then exactly feasible, whatever their rounding.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from market.solver.active_set import ActiveSetSystem
from market.solver.highs import Solver
from market.solver.matrix_form import Mask, Program, Solution, Vector

_TOLERANCE = 1e-6
"""A reduced cost or a range this small is rounding."""
_ACTIVE = 5e-6
"""A constraint this near its bound is active, so that an earlier solve's rounding sets no price."""
_FLAT = 1e-9
"""A square with a smaller weight is rounding in a traced curve."""
_STILL = 1e-7
"""A dual is unique if it moves less than this along a direction whose entries are about 1."""

Stage: TypeAlias = Vector | sparse.csr_array
"""Weights of the duals, whose sum is to be least; or a matrix that is to map them into [-1, 1]."""


def preferred_optimum(program: Program, optimum: Solution, cost: Vector) -> Vector:
    """Return the optimum at which the linear `cost` is least. The same duals prove it optimal."""
    return optimum.x + Solver(_optimal_face(program, optimum).replace(cost=cost)).solve().x


def preferred_duals(program: Program, optimum: Solution, stages: Sequence[Stage]) -> Vector:
    """Return the row duals that suit each stage best, of those that the stages before it leave.

    Of any that are still left, the inequalities get the smallest. If no stage has a choice, nothing
    is solved.
    """
    duals = optimum.row_duals
    levels = program.matrix @ optimum.x
    at_lower, at_upper = _active(levels, program.row_low, program.row_high)
    at_bound = np.logical_or(*_active(optimum.x, program.low, program.high))
    direction = _free_direction(program, np.concatenate([at_bound, at_lower | at_upper]))
    stages = [stage for stage in stages if np.any(np.abs(stage @ direction) > _STILL)]
    if not stages:
        return duals
    signs = at_lower.astype(float) - at_upper
    if abs(signs @ direction) > _STILL:
        stages.append(signs)

    changes = _dual_changes(program, optimum)
    for stage in stages:
        if isinstance(stage, np.ndarray):
            changes = changes.replace(cost=np.pad(stage, (0, len(changes.cost) - len(stage))))
        else:
            changes = _with_limits(changes, stage, stage @ duals)
        if changes.cost.any():
            best = Solver(changes).solve()
            duals = duals + best.x[: len(duals)]
            changes = _optimal_face(changes, best)
    return duals


def _active(levels: Vector, low: Vector, high: Vector) -> tuple[Mask, Mask]:
    """Return which levels are at their lower bound, and which at their upper."""
    return levels < low + _ACTIVE, levels > high - _ACTIVE


def _free_direction(program: Program, active_set: Mask) -> Vector:
    """Return a generic change in the active rows' duals that alters no free column's reduced cost.

    It is zero in each dual that the active set determines. One factorisation finds it.
    """
    rows, columns = program.matrix.shape
    generic = np.random.default_rng(0).uniform(1, 2, rows)
    zeros = np.zeros(columns + rows)
    system = ActiveSetSystem(program.matrix)
    return system.solve(zeros[:columns], np.ones(columns), active_set, zeros, generic)[1]


def _optimal_face(program: Program, optimum: Solution) -> Program:
    """Return the program of the changes that leave an optimum optimal, with no objective."""
    x = optimum.x
    levels = program.matrix @ x
    free_columns = (np.abs(optimum.column_duals) < _TOLERANCE) & (program.square < _FLAT)
    free_rows = np.abs(optimum.row_duals) < _TOLERANCE
    return _linear_program(
        program.matrix,
        row_low=np.where(free_rows, program.row_low - levels, 0),
        row_high=np.where(free_rows, program.row_high - levels, 0),
        low=np.where(free_columns, program.low - x, 0),
        high=np.where(free_columns, program.high - x, 0),
    )


def _dual_changes(program: Program, optimum: Solution) -> Program:
    """Return the program of the changes in the row duals that keep complementary slackness."""
    x = optimum.x
    duals = optimum.row_duals
    reduced_costs = program.cost + 2 * program.square * x - duals @ program.matrix
    column_at_lower, column_at_upper = _active(x, program.low, program.high)
    row_at_lower, row_at_upper = _active(program.matrix @ x, program.row_low, program.row_high)
    return _linear_program(
        program.matrix.T.tocsr(),
        row_low=np.where(column_at_lower, -np.inf, reduced_costs),
        row_high=np.where(column_at_upper, np.inf, reduced_costs),
        low=np.where(row_at_upper, -np.inf, -duals),
        high=np.where(row_at_lower, np.inf, -duals),
    )


def _with_limits(changes: Program, matrix: sparse.csr_array, levels: Vector) -> Program:
    """Add rows that keep `levels + matrix @ change` within [-1, 1], and minimise any excess.

    If some level is outside, each row gets two new columns: its excess above and below.
    """
    count = len(levels)
    padding = sparse.csr_array((count, len(changes.cost) - matrix.shape[1]))
    # With each row's largest entry at 1, the tolerances mean the same here as in the other rows.
    scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), _FLAT)
    rows = sparse.hstack([sparse.diags_array(scale) @ matrix, padding], format="csr")
    inside = np.clip(levels, -1, 1)
    excess = np.concatenate([scale * (levels - inside), scale * (inside - levels)]).clip(min=0)
    if excess.max() > _TOLERANCE:
        identity = sparse.eye_array(count)
        blocks = [[changes.matrix, None, None], [rows, -identity, identity]]
    else:
        excess = np.zeros(0)
        blocks = [[changes.matrix], [rows]]
    limited = _linear_program(
        sparse.block_array(blocks, format="csr"),
        row_low=np.concatenate([changes.row_low, scale * (-1 - inside)]),
        row_high=np.concatenate([changes.row_high, scale * (1 - inside)]),
        low=np.concatenate([changes.low, -excess]),
        high=np.concatenate([changes.high, np.full(len(excess), np.inf)]),
    )
    return limited.replace(cost=np.concatenate([np.zeros(len(changes.cost)), np.ones(len(excess))]))


def _linear_program(
    matrix: sparse.csr_array, *, row_low: Vector, row_high: Vector, low: Vector, high: Vector
) -> Program:
    """Return a program without an objective, with its bounds widened or rounded to admit zero."""
    zeros = np.zeros(len(low))
    return Program(
        cost=zeros,
        square=zeros,
        offset=0.0,
        matrix=matrix,
        row_low=np.where(row_low < -_TOLERANCE, row_low, 0),
        row_high=np.where(row_high > _TOLERANCE, row_high, 0),
        low=np.where(low < -_TOLERANCE, low, 0),
        high=np.where(high > _TOLERANCE, high, 0),
        integer=zeros.astype(bool),
    )
