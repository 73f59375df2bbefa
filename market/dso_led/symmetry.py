"""Tells the DSOs apart by their data alone, so that neither names nor order decide anything."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market.data.base import Record
from market.data.results import Position, Prices
from market.solver.matrix_form import Mask, Vector

Positions = dict[str, Position]
"""Each DSO's position, by its name."""

_SAME_PRICE = 1e-6


def canonical_buses(dso_buses: Mapping[str, int], data: Mapping[str, Record]) -> dict[str, int]:
    """Return the DSOs' buses, in the order of the numbers in their data and then of their buses."""
    return dict(sorted(dso_buses.items(), key=lambda item: (_numbers(data[item[0]]), item[1])))


def identical(data: Mapping[str, Record], prices: Mapping[str, Prices]) -> list[list[str]]:
    """Group the DSOs that have the same data, and the same prices in the common market."""
    groups: list[list[str]] = []
    own = {name: _numbers(data[name]) for name in prices}
    paid = {name: _numbers(prices[name]) for name in prices}
    for name in prices:
        for group in groups:
            first = group[0]
            if own[first] == own[name] and same_prices(paid[first], paid[name]).all():
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def same_prices(first: ArrayLike, second: ArrayLike) -> Mask:
    """Say of each price whether it differs from the other by no more than rounding."""
    return np.isclose(first, second, rtol=0, atol=_SAME_PRICE)


def mean_position(
    positions: Sequence[Position], weights: Sequence[float] | None = None
) -> Position:
    """Return the weighted mean of some positions. A DSO that can keep each can keep that."""
    if all(position == positions[0] for position in positions):
        return positions[0]
    mean_mw = np.average([position.quantities_mw for position in positions], 0, weights)
    exchange_mw, up_mw, down_mw = mean_mw.reshape(3, -1).tolist()
    return Position(exchange_mw=exchange_mw, reserve_up_mw=up_mw, reserve_down_mw=down_mw)


def alike(positions: Positions, groups: Sequence[Sequence[str]]) -> Positions:
    """Give the DSOs of each group the mean of their positions."""
    means: Positions = {}
    for group in groups:
        means |= dict.fromkeys(group, mean_position([positions[name] for name in group]))
    return positions | means


def shifts_mw(first: Positions, second: Positions) -> Vector:
    """Return the size of the difference in each quantity, with a row for each DSO."""
    return np.abs([np.subtract(p.quantities_mw, second[n].quantities_mw) for n, p in first.items()])


def distance_mw(first: Positions, second: Positions) -> float:
    """Return the largest difference in any quantity of any DSO."""
    return float(shifts_mw(first, second).max(initial=0))


def _numbers(record: Record) -> tuple[float, ...]:
    """List a record's numbers, with its resources in an order that their own numbers decide."""

    def walk(value: Any) -> list[float]:
        if isinstance(value, str):
            return []
        if not isinstance(value, dict | list | tuple):
            return [-np.inf if value is None else round(value, 9)]
        parts = [walk(part) for part in (value.values() if isinstance(value, dict) else value)]
        if all(isinstance(part, dict) and "bus" in part for part in value):
            parts.sort()
        return [len(value), *chain.from_iterable(parts)]

    data = record.model_dump()
    for s, state in enumerate(data.pop("storage_states", [])):
        data["feeder"]["storage"][s]["state"] = state
    return tuple(walk(data))
