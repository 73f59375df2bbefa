"""Feasibility-based bound tightening (FBBT) for the primal and dual variables of the MPEC.

In the notation of `kkt`, a follower's variable z sees the net price p = M'y - c - C x, and its best
response is clip(p / 2q, low, high). That response rises with the price, so bounds on either give
bounds on the other, and interval propagation through the linear rows carries them on. Every step
holds at every KKT point, so no solution is ever cut off.
"""

import numpy as np
from scipy import sparse

from market.bilevel.kkt import Reduction
from market.solver.intervals import MARGIN, propagate_rows
from market.solver.matrix_form import Indices, Vector

_MAX_PASSES = 60
_DIVERGED = 1e9


def tighten_bounds(
    reduction: Reduction, dual_bounds: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    """Return lower and upper bounds on the reduction's columns, infinite where none is proven.

    `dual_bounds` bounds the followers' row duals, where the model's author has proven something.
    """
    program = reduction.program
    pairs = reduction.pairs
    own = reduction.followers.own
    lower_level = reduction.followers.program
    # The bound duals d, which are the last columns, give way to one net price for each z.
    size = len(program.cost) - len(pairs.dual)
    prices = size + np.arange(len(own))
    matrix = _matrix_with_net_prices(reduction, size, prices)
    low = np.concatenate([program.low[:size], np.full(len(own), -np.inf)])
    high = np.concatenate([program.high[:size], np.full(len(own), np.inf)])
    duals = reduction.row_duals
    low[duals] = np.maximum(low[duals], dual_bounds[0])
    high[duals] = np.minimum(high[duals], dual_bounds[1])
    slope = 2 * lower_level.square[own]
    own_low = lower_level.low[own]
    own_high = lower_level.high[own]
    # With sign -1, the rule for upper bounds gives the lower bounds.
    sides = (1, high, own_high, own_low), (-1, low, own_low, own_high)

    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_MAX_PASSES):
            before = np.concatenate([low, high])
            propagate_rows(matrix, program.row_low, program.row_high, low, high)
            for sign, bounds, near, far in sides:
                max_z, max_price = _propagate_response(
                    sign * bounds[own], sign * bounds[prices], slope, sign * far, sign * near
                )
                bounds[own] = sign * max_z
                bounds[prices] = sign * max_price
            if (low > np.minimum(high + MARGIN, _DIVERGED)).any() or (high < -_DIVERGED).any():
                # There seems to be no KKT point. That verdict is left to the search.
                return program.low, program.high
            if not (np.abs(np.concatenate([low, high]) - before) > 1e-6).any():
                break

    # An active bound's dual is the distance between the net price and 2 q z at that bound.
    position = np.zeros(size, dtype=np.intp)
    position[own] = np.arange(len(own))
    k = position[pairs.column]
    extreme_price = np.where(pairs.side > 0, low[prices[k]], high[prices[k]])
    max_dual = np.maximum(pairs.side * (slope[k] * pairs.bound - extreme_price), 0)
    max_dual = np.minimum(max_dual, program.high[pairs.dual])
    # Rounding may have left a lower bound just above its upper bound.
    return (
        np.concatenate([np.minimum(low, high)[:size], np.zeros(len(k))]),
        np.concatenate([np.maximum(low, high)[:size], max_dual]),
    )


def _matrix_with_net_prices(reduction: Reduction, size: int, prices: Indices) -> sparse.coo_array:
    """Return the MPEC's matrix with the net price in place of 2 q z and the bound duals.

    Only the stationarity rows change, which come last. `size` counts the columns before d.
    """
    own = reduction.followers.own
    entries = reduction.program.matrix[:, :size].tocoo()
    first_stationarity_row = entries.shape[0] - len(own)
    kept = (entries.row < first_stationarity_row) | ~np.isin(entries.col, own)
    values = np.concatenate([entries.data[kept], np.ones(len(own))])
    rows = np.concatenate([entries.row[kept], first_stationarity_row + np.arange(len(own))])
    columns = np.concatenate([entries.col[kept], prices])
    return sparse.coo_array((values, (rows, columns)))


def _propagate_response(
    max_z: Vector, max_price: Vector, slope: Vector, low: Vector, high: Vector
) -> tuple[Vector, Vector]:
    """Tighten the upper bounds on z and its net price p, given z = clip(p / slope, low, high)."""
    # If z cannot reach `high`, then the price is at most its marginal cost.
    below_high = max_z < high - MARGIN
    max_marginal_cost = np.where(slope, slope * max_z, 0)
    max_price = np.where(below_high, np.minimum(max_price, max_marginal_cost), max_price)
    # Without a quadratic cost, the response jumps from `low` to `high` at a price of zero.
    jump = np.where(max_price < -MARGIN, -np.inf, np.inf)
    response = np.where(slope > 0, max_price / slope, jump)
    return np.minimum(max_z, np.maximum(response, low)), max_price
