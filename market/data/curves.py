"""Piecewise linear prices over one DSO's exchange, for rounds where that is its only decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from market.data.base import Record

POINT_MW = 1e-9
"""A segment no wider than this counts as a point."""
_TOUCHING_MW = 1e-7
"""Two segments no further apart than this count as overlapping."""


@dataclass(frozen=True)
class Piece:
    """A linear segment of a curve. It has `price` at `start_mw`, and adds `slope` with each MW."""

    start_mw: float
    width_mw: float
    price: float
    slope: float

    @property
    def end_mw(self) -> float:
        """The exchange at which the segment ends."""
        return self.start_mw + self.width_mw

    @property
    def is_flat(self) -> bool:
        """Whether it has one price throughout, but for rounding."""
        return abs(self.slope) < 1e-9

    def price_at(self, mw: float) -> float:
        """Return the price at an exchange, extending the segment's line if need be."""
        return self.price + self.slope * (mw - self.start_mw)

    def demand_at(self, price: float) -> float:
        """Return the exchange on this segment that a buyer with these falling values picks."""
        mw = _parabola_minimum(self.start_mw, price - self.price, -self.slope)
        return min(max(mw, self.start_mw), self.end_mw)

    def area_to(self, mw: float) -> float:
        """Return the integral of the price from the segment's start to `mw`, in money per hour."""
        return (self.price + self.price_at(mw)) / 2 * (mw - self.start_mw)


class Curve(Record):
    """A polyline of prices over rising exchange. Two breakpoints at one exchange make a jump."""

    mw: list[float]
    price: list[float]

    @classmethod
    def from_breakpoints(
        cls, breakpoints: Sequence[tuple[float, float]], slope_per_price: float
    ) -> Self:
        """Build a curve from a parametric path's breakpoints: an exchange, and the cost's slope.

        Each slope is divided by `slope_per_price`. That is the period's length in hours for a
        seller's cost, and its negative for a buyer's.
        """
        mw, slopes = np.transpose(breakpoints)
        return cls(mw=mw.tolist(), price=(slopes / slope_per_price).tolist())

    def pieces(self) -> list[Piece]:
        """Return the segments between the jumps, or one of zero width if the curve has no other."""
        pieces = []
        for (start_mw, first), (end_mw, last) in pairwise(zip(self.mw, self.price, strict=True)):
            width_mw = end_mw - start_mw
            if width_mw > POINT_MW:
                pieces.append(Piece(start_mw, width_mw, first, (last - first) / width_mw))
        return pieces or [Piece(self.mw[0], 0, self.price[0], 0)]


class Bid(Record):
    """A DSO's demand curve: its marginal value of import per MWh, at every feasible exchange."""

    kind: Literal["bid"] = "bid"
    curve: Curve
    least_cost: float
    """Its cost at the exchange that it would choose if power were free."""
    contracted_mw: float

    def best_response(
        self, market: Curve, current_mw: float, period_h: float
    ) -> tuple[float, float]:
        """Return the DSO's best response as a price maker: its exchange, and its cost there.

        `market` gives the price that each exchange brings about, which is paid on the deviation
        from `contracted_mw`. Of equally good exchanges, the nearest to `current_mw` is taken.
        """
        # Benefits are areas under the bid from its start, in money per hour.
        benefit = 0.0
        max_benefit = 0.0
        candidates = []
        supplies = market.pieces()
        for demand in self.curve.pieces():
            for supply in supplies:
                low_mw = max(demand.start_mw, supply.start_mw)
                high_mw = min(demand.end_mw, supply.end_mw)
                if low_mw > high_mw + _TOUCHING_MW:
                    continue
                # Where two segments overlap, the cost is a convex parabola.
                deviation_mw = low_mw - self.contracted_mw
                marginal_payment = supply.price_at(low_mw) + supply.slope * deviation_mw
                slope = marginal_payment - demand.price_at(low_mw)
                optimum_mw = _parabola_minimum(low_mw, slope, 2 * supply.slope - demand.slope)
                for unclipped_mw in (optimum_mw, current_mw):
                    mw = max(demand.start_mw, min(max(unclipped_mw, low_mw), high_mw))
                    payment = supply.price_at(mw) * (mw - self.contracted_mw)
                    candidates.append((payment - benefit - demand.area_to(mw), mw))
            max_benefit = max(max_benefit, benefit + demand.area_to(demand.demand_at(0)))
            benefit += demand.area_to(demand.end_mw)
        min_cost = min(candidates)[0]
        tied_mw = [mw for cost, mw in candidates if cost <= min_cost + 1e-10]
        best_mw = min(tied_mw, key=lambda mw: abs(mw - current_mw))
        return best_mw, self.least_cost + period_h * (max_benefit + min_cost)

    def pieces_around_contract(self) -> list[Piece]:
        """Return the curve's pieces, with a flat one cut in two if the contract lies inside it."""
        pieces = []
        for piece in self.curve.pieces():
            below_mw = self.contracted_mw - piece.start_mw
            if piece.is_flat and _TOUCHING_MW < below_mw < piece.width_mw - _TOUCHING_MW:
                pieces.append(Piece(piece.start_mw, below_mw, piece.price, 0))
                pieces.append(Piece(self.contracted_mw, piece.width_mw - below_mw, piece.price, 0))
            else:
                pieces.append(piece)
        return pieces

    def cost_of_contract(self, period_h: float) -> float:
        """Return the DSO's cost if it trades nothing, or infinity if its bid rules that out."""
        mw = self.contracted_mw
        if not self.curve.mw[0] - _TOUCHING_MW <= mw <= self.curve.mw[-1] + _TOUCHING_MW:
            return math.inf
        return self.best_response(Curve(mw=[mw], price=[0.0]), mw, period_h)[1]


def _parabola_minimum(start: float, slope: float, curvature: float) -> float:
    """Return where a convex parabola with this slope at `start` is least; infinite for a line."""
    return start - slope / curvature if curvature > 1e-12 else float(np.copysign(np.inf, -slope))
