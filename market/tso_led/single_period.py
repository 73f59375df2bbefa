"""Solves the TSO's price-setting MPEC for one period, from the DSOs' bid curves.

To set a price is to choose a point on a DSO's bid. Along one segment of the bid the TSO's revenue
is concave, so with a segment chosen for each DSO its problem is convex. That problem's nodal prices
are a subgradient of the TSO's cost, and give a Lagrangian cut that bounds every other choice from
below. A best-first branch and bound over the segments therefore solves few of them.
"""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from market.clearing.bid_curves import BidMarket
from market.clearing.settlement import trade_value
from market.data.curves import POINT_MW, Bid, Piece
from market.data.results import Trade
from market.data.rules import Rules, energy_prices
from market.rounds import TsoRound
from market.tso_led.plan import AIM, PricePlan

_MAX_FINE_NODES = 40
"""For this many nodes, all DSOs are searched together on the scale of the smallest.

To go on so would try every way to swap like DSOs. Each is searched alone on its own scale instead.
"""

_Choice = tuple[int, ...]
"""The index of a segment for each of the first few DSOs, or for all of them."""


@dataclass(frozen=True)
class _Segment:
    """Exchanges that the TSO can bring about, and what the DSO then pays for each MWh traded."""

    piece: Piece
    contracted_mw: float
    price_ratio: float
    """That payment over the import price: 1 where the DSO buys, the export ratio where it sells."""

    def revenue(self, mw: float) -> float:
        """Return what the DSO pays per hour at this exchange."""
        return self.piece.price_at(mw) * (mw - self.contracted_mw)

    @property
    def marginal_revenue(self) -> Piece:
        """The derivative of `revenue`, over the same exchanges."""
        piece = self.piece
        at_start = piece.price + piece.slope * (piece.start_mw - self.contracted_mw)
        return Piece(piece.start_mw, piece.width_mw, at_start, 2 * piece.slope)

    def min_net_cost(self, nodal_price: float) -> float:
        """Return the least cost per hour, net of revenue, if the TSO gets any MW at this price."""
        mw = self.marginal_revenue.demand_at(nodal_price)
        return nodal_price * mw - self.revenue(mw)


class _Cut(NamedTuple):
    """A lower bound on the TSO's cost: `constant`, plus one of `costs` for each DSO."""

    constant: float
    costs: list[list[float]]
    """By DSO and segment."""
    per_mw: list[float]
    """By DSO: the nodal price, times the period's length."""


class SinglePeriodPricing:
    """The search for a leading TSO's best prices, in a round of one period without reserve.

    Attributes:
        market: The TSO's market, in which each DSO bids its segments' marginal revenue.
    """

    def __init__(self, tso: TsoRound, bids: Mapping[str, Bid], rules: Rules) -> None:
        self._rules = rules
        self._period_h = tso.period_h
        self._segments = {name: _segments_of(bid, rules) for name, bid in bids.items()}
        pieces = {
            name: [segment.marginal_revenue for segment in segments]
            for name, segments in self._segments.items()
        }
        self.market = BidMarket(tso, pieces, rules)
        self._commitment = tso.commitment or []
        self._cuts: list[_Cut] = []
        self._plans: dict[_Choice, PricePlan] = {}
        """The optimum on each choice of segments that has been cleared."""
        self._best = tuple(len(segments) // 2 for segments in self._segments.values())

    @property
    def _incumbent(self) -> PricePlan:
        return self._plans[self._best]

    def search(self) -> PricePlan:
        """Return the best trades, with lower bounds on the TSO's cost net of its revenue.

        A bid shows none of a DSO's own costs, so its turnover is taken as its exchange's value.
        """
        self._evaluate(self._best)
        bound = self._branch_and_bound()
        dso_bounds = self._reprice_alone()
        return replace(self._incumbent, bound=bound, game_bound=bound, dso_bounds=dso_bounds)

    def _branch_and_bound(self) -> float:
        """Search all choices together, and return a lower bound."""
        rules = self._rules
        counts = [len(segments) for segments in self._segments.values()]
        # A node is (bound, -depth, choice), so the deeper of two with one bound comes first.
        queue: list[tuple[float, int, _Choice]] = [(-np.inf, 0, ())]
        nodes = 1
        while queue and nodes < rules.node_limit:
            incumbent = self._incumbent
            tolerance = rules.fine_tolerance(incumbent.generation_cost)
            if nodes < _MAX_FINE_NODES:
                tolerance = min([tolerance, *incumbent.dso_tolerances(rules, AIM).values()])
            if queue[0][0] >= incumbent.cost - tolerance:
                break
            bound, minus_depth, choice = heapq.heappop(queue)
            # Cuts added since the node was queued may have raised its bound.
            current_bound = self._bound(choice)
            if current_bound > bound + tolerance / 10:
                heapq.heappush(queue, (current_bound, minus_depth, choice))
                continue
            nodes += 1
            completed = self._complete(choice)
            if completed not in self._plans:
                self._evaluate(completed)
                heapq.heappush(queue, (bound, minus_depth, choice))
            elif len(choice) < len(counts):
                for k in range(counts[len(choice)]):
                    child = (*choice, k)
                    heapq.heappush(queue, (self._bound(child), minus_depth - 1, child))
        open_bounds = [self._bound(choice) for _, _, choice in queue]
        return min([self._incumbent.cost, *open_bounds])

    def _reprice_alone(self) -> dict[str, float]:
        """Move one DSO at a time to another segment, until no cut leaves that a gain.

        Return each DSO's lower bound, with the others' trades held.
        """
        for nodes_left in reversed(range(self._rules.node_limit)):
            incumbent = self._incumbent
            aims = incumbent.dso_tolerances(self._rules, AIM)
            moves = dict(zip(aims, self._best_moves(), strict=True))
            hopeful = [move for n, move in moves.items() if move[0] < incumbent.cost - aims[n]]
            if not hopeful or not nodes_left:
                break
            self._evaluate(min(hopeful)[1])
        return {name: bound for name, (bound, _) in moves.items()}

    def _best_moves(self) -> Iterator[tuple[float, _Choice]]:
        """Yield for each DSO a bound on the cost if it alone moves, with the choice that has it."""
        best = self._best
        exchanges_mw = [trade.position.exchange_mw[0] for trade in self._incumbent.trades.values()]
        revenues = [
            self._period_h * segments[k].revenue(mw)
            for segments, k, mw in zip(self._segments.values(), best, exchanges_mw, strict=True)
        ]
        # Each DSO's term in each cut, at its present trade.
        terms = np.array([cut.per_mw for cut in self._cuts]) * exchanges_mw - revenues
        totals = terms.sum(axis=1) + [cut.constant for cut in self._cuts]
        for i in range(len(best)):
            costs = np.array([cut.costs[i] for cut in self._cuts])
            bounds = ((totals - terms[:, i])[:, None] + costs).max(axis=0).tolist()
            choices = [(*best[:i], k, *best[i + 1 :]) for k in range(len(bounds))]
            yield min(
                (self._plans[choice].cost if choice in self._plans else bound, choice)
                for bound, choice in zip(bounds, choices, strict=True)
            )

    def _bounds_by_cut(self, choice: _Choice) -> list[float]:
        """Evaluate each cut, with every DSO that is not yet chosen at its cheapest segment."""
        return [
            cut.constant
            + sum(costs[k] for costs, k in zip(cut.costs, choice, strict=False))
            + sum(map(min, cut.costs[len(choice) :]))
            for cut in self._cuts
        ]

    def _bound(self, choice: _Choice) -> float:
        return max(self._bounds_by_cut(choice))

    def _complete(self, choice: _Choice) -> _Choice:
        """Give each remaining DSO its cheapest segment under the tightest cut."""
        cut = self._cuts[int(np.argmax(self._bounds_by_cut(choice)))]
        return choice + tuple(costs.index(min(costs)) for costs in cut.costs[len(choice) :])

    def _evaluate(self, choice: _Choice) -> None:
        """Clear on a segment for each DSO, and keep the plan and its cut."""
        chosen = dict(zip(self._segments, choice, strict=True))
        h = self._period_h
        floor, cap = self._rules.price_limits(0)
        positions = self.market.clear_pieces({name: range(k, k + 1) for name, k in chosen.items()})
        cost = constant = self.market.cost
        trades = {}
        cut_costs = []
        per_mw = []
        for name, segments in self._segments.items():
            segment = segments[chosen[name]]
            nodal_price = self.market.nodal_price(name)
            (mw,) = positions[name].exchange_mw
            cost = cost - h * segment.revenue(mw)
            constant = constant - h * nodal_price * mw
            cut_costs.append([h * other.min_net_cost(nodal_price) for other in segments])
            per_mw.append(h * nodal_price)
            import_price = segment.piece.price_at(mw) / (segment.price_ratio or 1)
            prices = energy_prices(min(max(import_price, floor), cap), 1, self._rules)
            trades[name] = Trade(position=positions[name], prices=prices)
        self._cuts.append(_Cut(constant, cut_costs, per_mw))
        turnovers = {name: trade_value(trade, h) for name, trade in trades.items()}
        generation_cost = self.market.generation_cost
        self._plans[choice] = PricePlan(trades, self._commitment, cost, generation_cost, turnovers)
        if cost < self._incumbent.cost:
            self._best = choice


def _segments_of(bid: Bid, rules: Rules) -> list[_Segment]:
    """List the parts of a bid that some price within the limits reaches, sales first."""
    floor, cap = rules.price_limits(0)
    segments = [
        _Segment(piece, bid.contracted_mw, ratio)
        for direction, ratio in ((-1, rules.export_price_ratio), (1, 1.0))
        for piece in _clip_bid(bid, direction, ratio * floor, ratio * cap)
    ]
    if segments:
        return segments
    # The bid passes between all export prices and all import prices, so nothing is traded.
    no_trade = Piece(bid.contracted_mw, 0, floor, 0)
    return [_Segment(no_trade, bid.contracted_mw, 1)]


def _clip_bid(bid: Bid, direction: int, floor: float, cap: float) -> Iterator[Piece]:
    """Yield the parts of a bid that buy (1) or sell (-1) at a price from `floor` to `cap`."""
    mw = bid.curve.mw
    prices = bid.curve.price
    # At any price beyond its bid's, a DSO stays at the end of its range.
    corners = [
        (mw[0], max(prices[0], cap)),
        *zip(mw, prices, strict=True),
        (mw[-1], min(prices[-1], floor)),
    ]
    for (start_mw, start_price), (end_mw, end_price) in pairwise(corners):
        if end_price > cap + 1e-9 or start_price < floor - 1e-9:
            continue
        width_mw = end_mw - start_mw
        if width_mw <= POINT_MW:
            # At a jump the exchange is fixed, so the TSO takes the price that suits it best.
            if direction * (start_mw - bid.contracted_mw) >= -POINT_MW:
                price = min(start_price, cap) if direction > 0 else max(end_price, floor)
                yield Piece(start_mw, 0, price, 0)
            continue
        piece = Piece(start_mw, width_mw, start_price, (end_price - start_price) / width_mw)
        lower_mw = start_mw
        upper_mw = end_mw
        if start_price - end_price > 1e-9:
            lower_mw = piece.demand_at(cap)
            upper_mw = piece.demand_at(floor)
        if direction > 0:
            lower_mw = max(lower_mw, bid.contracted_mw)
        else:
            upper_mw = min(upper_mw, bid.contracted_mw)
        if lower_mw <= upper_mw:
            yield Piece(lower_mw, upper_mw - lower_mw, piece.price_at(lower_mw), piece.slope)
