"""Proves bounds on the primal and dual variables of a reduction, by interval propagation.

A follower variable z feels the pull p = M'y - c - C x, and answers with clip(p / 2q, low, high).
That answer rises with the pull, so bounds on either give bounds on the other, and the linear rows
carry them on. Every step holds at every KKT point, so no solution is ever cut off.
"""

import numpy as np
from scipy import sparse

from market.bilevel.kkt import Reduction
from market.bilevel.program import Vector

_MOST_PASSES = 60
_MARGIN = 1e-9
"""Rounding must never be what proves a strict inequality."""


def derive_bounds(reduction: Reduction) -> tuple[Vector, Vector]:
    """Bounds on the reduction's columns; infinite where none could be proven."""
    program, pairs, own = reduction.program, reduction.pairs, reduction.followers.own
    lower = reduction.followers.program
    size = len(program.cost) - len(pairs.dual)
    pulls = size + np.arange(len(own))
    # The stationarity rows come last. Here the pull stands in for 2 q z and the bound duals.
    rows = program.matrix[:, :size].tocoo()
    first = rows.shape[0] - len(own)
    kept = (rows.row < first) | ~np.isin(rows.col, own)
    matrix = sparse.coo_array(
        (
            np.concatenate([rows.data[kept], np.ones(len(own))]),
            (
                np.concatenate([rows.row[kept], first + np.arange(len(own))]),
                np.concatenate([rows.col[kept], pulls]),
            ),
        )
    )
    low = np.concatenate([program.low[:size], np.full(len(own), -np.inf)])
    high = np.concatenate([program.high[:size], np.full(len(own), np.inf)])
    slope, floor, ceiling = 2 * lower.square[own], lower.low[own], lower.high[own]

    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_MOST_PASSES):
            before = np.concatenate([low, high])
            _propagate(matrix, program.row_low, program.row_high, low, high)
            for sign, near, far, limit, other in (
                (1, high, low, ceiling, floor),
                (-1, low, high, floor, ceiling),
            ):
                del far
                top, pull = sign * near[own], sign * near[pulls]
                pull = np.where(
                    top < sign * limit - 1e-7,
                    np.minimum(pull, np.where(slope, slope * top, 0)),
                    pull,
                )
                answer = np.where(slope > 0, pull / slope, np.where(pull < -1e-7, -np.inf, np.inf))
                near[own] = sign * np.minimum(top, np.maximum(answer, sign * other))
                near[pulls] = sign * pull
            if not (np.abs(np.concatenate([low, high]) - before) > 1e-6).any():
                break

    place = np.zeros(size, dtype=np.intp)
    place[own] = np.arange(len(own))
    k = place[pairs.column]
    pull = np.where(pairs.side > 0, low[pulls[k]], high[pulls[k]])
    dual_high = np.maximum(pairs.side * (slope[k] * pairs.bound - pull), 0)
    low, high = np.minimum(low, high)[:size], np.maximum(low, high)[:size]
    return np.concatenate([low, np.zeros(len(k))]), np.concatenate([high, dual_high])


def _propagate(
    matrix: sparse.coo_array, row_low: Vector, row_high: Vector, low: Vector, high: Vector
) -> None:
    """Tighten each variable to what its rows leave it, given the others' bounds."""
    row, column = matrix.coords
    for weight, limit in ((matrix.data, row_high), (-matrix.data, -row_low)):
        least = weight * np.where(weight > 0, low[column], high[column])
        endless = np.isinf(least)
        least[endless] = 0
        others = np.bincount(row, least, len(limit))[row] - least
        known = np.bincount(row, endless, len(limit))[row] == endless
        bound = (limit[row] - others) / weight
        np.minimum.at(high, column[known & (weight > 0)], bound[known & (weight > 0)])
        np.maximum.at(low, column[known & (weight < 0)], bound[known & (weight < 0)])
