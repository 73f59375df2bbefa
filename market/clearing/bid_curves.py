"""The TSO's market for one period, with the DSOs in it as piecewise linear bid curves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from market.clearing.common import CommonOptimum
from market.clearing.shedding_order import order_shedding
from market.clearing.tso import TsoMarket
from market.data.curves import Bid, Curve, Piece
from market.data.results import Position
from market.data.rules import Rules
from market.rounds import TsoRound
from market.solver.parametric import ParametricPath
from market.solver.pyomo_helpers import FREE, constraints, variables

_MARGIN_MW = 1e-5
"""A price may jump at the very end of a DSO's range, so a curve reaches a little beyond."""


class BidMarket(TsoMarket):
    """The TSO's market for one period, in which each DSO's exchange follows a demand curve.

    The objective is the TSO's cost, less the area under each curve up to the DSO's exchange. Of
    equal optima, it takes the nearest to any `contracted_mw`, at which a flat piece must end.
    """

    def __init__(
        self,
        tso: TsoRound,
        pieces: Mapping[str, Sequence[Piece]],
        rules: Rules,
        contracted_mw: Mapping[str, float] | None = None,
    ) -> None:
        self._pieces = pieces
        self._contracted_mw = contracted_mw or {}
        super().__init__(tso, rules)

    def _objective(self) -> Any:
        model = self._model
        benefits = []
        model.start_mw = variables(dict.fromkeys(self._pieces, FREE))
        model.taken_mw = variables({})
        model.exchange_sum = constraints()
        for name, pieces in self._pieces.items():
            taken_mw = [model.taken_mw[name, k] for k in range(len(pieces))]
            for mw, piece in zip(taken_mw, pieces, strict=True):
                mw.bounds = 0, piece.width_mw
                benefits.append(piece.price * mw + min(0, piece.slope) / 2 * mw**2)
            exchange = self._positions[name].exchange_mw[0]
            model.exchange_sum[name] = exchange - model.start_mw[name] - sum(taken_mw), 0
        return model.tso.cost - self._tso.period_h * sum(benefits)

    def clear_pieces(self, chosen: Mapping[str, range]) -> dict[str, Position]:
        """Clear with each DSO confined to a run of its pieces, and return the positions.

        This also sets `gap`: how far the objective may lie above its minimum, in money.
        """
        model = self._model
        fixed: list[tuple[Any, float]] = []
        for name, pieces in self._pieces.items():
            fixed.append((model.start_mw[name], pieces[chosen[name][0]].start_mw))
            fixed += [
                (model.taken_mw[name, k], 0) for k in range(len(pieces)) if k not in chosen[name]
            ]
            reserves_mw = self._positions[name].quantities_mw[1:]
            fixed += [(mw, 0) for mw in reserves_mw]
        fixed_mw = [mw for _, mw in fixed]
        self._problem.set_bounds([variable for variable, _ in fixed], fixed_mw, fixed_mw)
        solution = self._problem.solve()
        self.gap = solution.value - solution.bound
        self._avoid_needless_trade()
        bid_load = [
            model.taken_mw[name, k]
            for name, pieces in self._pieces.items()
            for k in chosen[name]
            if pieces[k].price > (self._rules.below_lost_load + self._rules.value_of_lost_load) / 2
        ]
        order_shedding(self._problem, model.tso, bid_load=bid_load)
        self._is_shedding_ordered = True
        return {
            name: Position.without_reserve([b.exchange_mw[0].value])
            for name, b in self._positions.items()
        }

    def _avoid_needless_trade(self) -> None:
        """If a DSO is indifferent at its price, move to the optimum with the least trade."""
        weights = []
        is_tied = False
        for name, contracted_mw in self._contracted_mw.items():
            price = self.nodal_price(name)
            for k, piece in enumerate(self._pieces[name]):
                is_beyond = piece.start_mw + piece.width_mw / 2 > contracted_mw
                weights.append((self._model.taken_mw[name, k], 1 if is_beyond else -1))
                is_tied |= piece.is_flat and math.isclose(piece.price, price, abs_tol=1e-7)
        if is_tied:
            self._problem.select_optimum(weights)

    def clear_all_pieces(self) -> dict[str, Position]:
        """Clear on the whole of each curve, and return the positions."""
        return self.clear_pieces(
            {name: range(len(pieces)) for name, pieces in self._pieces.items()}
        )

    def _fixed_values(self, positions: Mapping[str, Position]) -> list[tuple[Any, float]]:
        """Also fix the pieces at 0, so that on given positions the bids leave the objective."""
        pieces = [(mw, 0.0) for mw in self._model.taken_mw.values()]
        return super()._fixed_values(positions) + pieces

    @property
    def cost(self) -> float:
        """The TSO's own cost at the last clearing, without the value of the bids."""
        return float(pyo.value(self._model.tso.cost))

    @property
    def generation_cost(self) -> float:
        """The TSO's generation cost at the last clearing."""
        return float(pyo.value(self._model.tso.generation_cost))

    def nodal_price(self, name: str) -> float:
        """Return the price per MWh at a DSO's bus, at the last clearing."""
        balance = self._model.tso.balance[self._tso.dso_buses[name], 0]
        return self._problem.dual(balance) / self._tso.period_h


def clear_bids(tso: TsoRound, bids: Mapping[str, Bid], rules: Rules) -> CommonOptimum:
    """Clear the common market on bids. They show no generation cost, so only the TSO's counts."""
    pieces = {name: bid.pieces_around_contract() for name, bid in bids.items()}
    market = BidMarket(tso, pieces, rules, {name: bid.contracted_mw for name, bid in bids.items()})
    positions = market.clear_all_pieces()
    return CommonOptimum(market.schedule(), positions, market.generation_cost, market.gap)


class PriceTracer:
    """The TSO's clearing as a parametric QP in the DSOs' exchanges, followed without re-solving."""

    def __init__(
        self,
        path: ParametricPath,
        columns: Mapping[str, int],
        positions: Mapping[str, Position],
        period_h: float,
    ) -> None:
        self._path = path
        self._columns = columns
        self._positions = positions
        self._period_h = period_h

    def cost(self, positions: Mapping[str, Position]) -> float:
        """Return the TSO's least cost at these positions."""
        self._move_to(positions)
        return self._path.cost

    def curve(self, name: str, positions: Mapping[str, Position], over: Curve) -> Curve:
        """Return a DSO's residual supply curve: its nodal price as its own exchange varies.

        The others keep their positions. The curve covers the same exchanges as `over`.
        """
        self._move_to(positions)
        range_mw = over.mw[0] - _MARGIN_MW, over.mw[-1] + _MARGIN_MW
        return Curve.from_breakpoints(
            self._path.trace(self._columns[name], *range_mw), self._period_h
        )

    def _move_to(self, positions: Mapping[str, Position]) -> None:
        for name, position in positions.items():
            if position != self._positions[name]:
                self._path.move(self._columns[name], position.exchange_mw[0])
        self._positions = positions
