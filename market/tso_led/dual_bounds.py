"""Bounds on a following DSO's duals that hold for all prices within the regulated limits.

Interval propagation cannot find them, because each rests on an argument by cases. The feeder's
limits are bounded here, and each kind of resource bounds its own rows. docs/games.md gives the
proofs. Where nothing is proven, nothing is claimed: the search then branches on that pair. That
is so for the limits and the prices in an island, which the TSO's prices do not bound.
"""

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn

from market.data.rules import Rules
from market.resources.base import SlaterPoint
from market.rounds import DsoRound


def dual_bounds(b: pyo.Block, dso: DsoRound, rules: Rules) -> pyo.ComponentMap:
    """Map constraints of a DSO's block to ranges that hold their duals. An end may be infinite."""
    bounds = pyo.ComponentMap()
    import_prices = np.array([rules.price_limits(t) for t in dso.periods])
    prices = np.hstack([import_prices, rules.export_price_ratio * import_prices])
    # The range of the local price times the period's length, by bus and period.
    shape = len(dso.load_mw), 1
    lengths_h = np.array([dso.hours(t) for t in dso.periods])
    lowest = np.tile(lengths_h * prices.min(axis=1), shape)
    highest = np.tile(lengths_h * prices.max(axis=1), shape)

    for t in dso.periods:
        connected, _ = b.sections[t][0]
        lowest[~connected.within, t] = -np.inf
        highest[~connected.within, t] = np.inf
        own_rows = connected.rows_of(b.limits[t])
        limits = {k: b.limit[k, t] for k in np.flatnonzero(own_rows).tolist() if (k, t) in b.limit}
        if not limits:
            continue
        largest = _slater_bounds(b, dso, t, rules, list(limits.values()), abs(prices[t]).max())
        for limit, dual in zip(limits.values(), largest, strict=True):
            bounds[limit] = -dual, 0.0
        weights = b.limits[t].per_mw[list(limits)]
        with np.errstate(invalid="ignore"):
            shifts = np.where(weights, largest[:, None] * weights, 0)
        lowest[:, t] += np.minimum(shifts.min(axis=0), 0)
        highest[:, t] += np.maximum(shifts.max(axis=0), 0)

    for model in b.portfolio.models:
        bounds.update(model.dual_bounds(lowest, highest))
    return bounds


def _slater_bounds(
    b: pyo.Block, dso: DsoRound, t: int, rules: Rules, limits: list[pyo.Constraint], price: float
) -> NDArray[np.float64]:
    """Bound the size of the duals of one period's connected limits, from a point that leaves room.

    At that Slater point the connected section sheds all load, its deficits and surpluses are at
    their largest, and each kind of resource there does what its `slater_point` says. By weak
    duality the duals, weighted by that room, sum to no more than its extra cost. Islands stay as
    they are at the optimum: they have no part in these limits, and counting their resources' extra
    cost only loosens the bound.
    """
    unproven = np.full(len(limits), np.inf)
    points: list[SlaterPoint] = [model.slater_point(t) for model in b.portfolio.models]
    if None in points:
        return unproven
    given_up = [b.shed[t], *b.relief[t]]
    ranges = pyo.ComponentMap((mw, (mw.ub, mw.ub)) for mw in given_up)
    ranges.update((slack, (0.0, 0.0)) for slack in b.cut_slack.values())
    for point in points:
        ranges.update((variable, (value, value)) for variable, value in point.values)
        ranges.update((variable, variable.bounds) for variable in point.unchanged)

    room = []
    for limit in limits:
        terms = generate_standard_repn(limit.body)
        if any(None in ranges.get(variable, [None]) for variable in terms.linear_vars):
            return unproven  # a variable of which nothing is known could use up any room
        used = sum(
            max(weight * end for end in ranges[variable])
            for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True)
        )
        room.append(limit.ub - used)
    if min(room) <= 0:
        return unproven

    min_exchange_mw, max_exchange_mw = b.exchange_range_mw[t]
    extra_per_h = rules.value_of_lost_load * sum(mw.ub for mw in given_up)
    extra_per_h += price * (max_exchange_mw - min_exchange_mw)
    for point in points:
        extra_per_h += point.extra_cost_per_h
    largest: NDArray[np.float64] = dso.hours(t) * extra_per_h / np.array(room)
    return largest
