"""From a vertex of the tangent approximation to the exact optimum of a quadratic program."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from market.bilevel.program import Mask, Program, Solution, Vector

_FEASIBLE = 1e-8
_REGULARISATION = 1e-10
_MOST_STEPS = 4


def newton_step(
    program: Program, vertex: Solution, basic: NDArray[np.int32]
) -> tuple[Solution | None, bool]:
    """Minimise with the vertex's nonbasic limits held, and with any that the step would break.

    `basic` is HiGHS's list of basic variables, in which row i is -1 - i. Returns a feasible point
    if one was reached, and whether its duals prove it optimal.
    """
    size, matrix = len(program.cost), program.matrix
    low = np.concatenate([program.low, program.row_low])
    high = np.concatenate([program.high, program.row_high])
    held = np.ones(len(low), dtype=bool)
    held[basic[(basic >= 0) & (basic < size)]] = False
    basic_rows = -1 - basic[basic < 0]
    held[size + basic_rows[basic_rows < matrix.shape[0]]] = False
    held |= low == high
    level = np.clip(np.concatenate([vertex.x, matrix @ vertex.x]), low, high)

    duals = vertex.row_duals
    for _ in range(_MOST_STEPS):
        x, duals = _stationary_point(program, held, level, duals)
        reached = np.concatenate([x, matrix @ x])
        broken = (reached < low - _FEASIBLE) | (reached > high + _FEASIBLE)
        if not broken.any():
            break
        if (broken & held).any():
            return None, False
        held |= broken
        level = np.where(held & ~broken, level, np.clip(reached, low, high))
    else:
        return None, False

    reduced = program.cost + 2 * program.square * x - duals @ matrix
    pressure = np.concatenate([reduced, duals])
    wrong = (pressure > _FEASIBLE) & (reached > low + _FEASIBLE)
    wrong |= (pressure < -_FEASIBLE) & (reached < high - _FEASIBLE)
    value = program.value(x)
    return Solution(x, value, value, duals, reduced), not wrong.any()


def _stationary_point(
    program: Program, held: Mask, level: Vector, duals: Vector
) -> tuple[Vector, Vector]:
    size, matrix = len(program.cost), program.matrix
    free, tight = ~held[:size], held[size:]
    moving = np.concatenate([free, tight])
    place = np.cumsum(moving) - 1
    count = int(moving.sum())
    point = np.concatenate([level[:size], np.where(tight, duals, 0)])
    if not count:
        return point[:size], point[size:]

    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    kept = tight[rows] & free[matrix.indices]
    i, j, a = place[size + rows[kept]], place[matrix.indices[kept]], -matrix.data[kept]
    # The small diagonal lets held rows repeat each other. Refinement removes its effect.
    diagonal = np.concatenate([2 * program.square[free], np.zeros(tight.sum())])
    diagonal += np.where(np.arange(count) < free.sum(), _REGULARISATION, -_REGULARISATION)
    every = np.arange(count)
    entries = np.concatenate([a, a, diagonal])
    where = np.concatenate([i, j, every]), np.concatenate([j, i, every])
    factors = splu(sparse.csc_array((entries, where), shape=(count, count)))
    for _ in range(3):
        x, y = point[:size], point[size:]
        pull = np.bincount(matrix.indices, matrix.data * y[rows], size)
        residual = np.concatenate(
            [pull - program.cost - 2 * program.square * x, matrix @ x - level[size:]]
        )
        point[moving] += factors.solve(residual[moving])
    return point[:size], point[size:]
