"""A subproblem of the Lagrangian decomposition: the TSO sets the prices of a single DSO.

The TSO's market is replaced by multipliers, at which the TSO can get any amount of energy and
reserve. It minimises the value of the DSO's position at the multipliers, less the DSO's payments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.bilevel.stackelberg import StackelbergGame
from market.clearing.settlement import payments
from market.data.results import Prices, Trade
from market.data.rules import Rules
from market.rounds import DsoRound
from market.solver.matrix_form import Vector
from market.tso_led.formulation import priced_dso, set_prices, trade_of

_STARTS = 5
"""The first local search starts from this many prices, spread from the floor to the cap."""
_MAX_SWAPS = 6


@dataclass(frozen=True)
class LagrangianCut:
    """The inequality `lagrangian_term(position, multipliers) - payments >= rhs`.

    It holds for the DSO's best response to any prices within the limits.
    """

    multipliers: Prices
    rhs: float


class DsoSubproblem:
    """One DSO's pricing MPEC, with the trades and cuts found at all multipliers so far.

    Attributes:
        trades: Prices, each with the DSO's best response. They are feasible at any multipliers.
        quantity_bounds_mw: Proven lower and upper bounds on each of a position's `quantities_mw`.
    """

    def __init__(self, dso: DsoRound, rules: Rules) -> None:
        self._dso = dso
        self._rules = rules
        model = pyo.ConcreteModel()
        model.dso = self._block = b = priced_dso(dso, rules)
        model.objective = pyo.Objective(expr=0)
        self._game = StackelbergGame(model, [b.follower], paid=True)
        reserve_mw = b.follower.portfolio.max_reserve_mw() if dso.sells_reserve else 0.0
        self.quantity_bounds_mw = self._game.proven_bounds(b.follower.exchange_mw.values())
        self.quantity_bounds_mw += [(0, reserve_mw)] * 2 * len(dso.periods)
        self.trades: list[Trade] = []
        self._cuts: dict[bytes, LagrangianCut] = {}
        self._stops: dict[bytes, float] = {}
        """Where a search did not close its gap: the best objective that was known before it."""
        self._swapped: dict[bytes, float] = {}
        """Where prices were swapped: the objective at which that ended."""

    @property
    def cuts(self) -> list[LagrangianCut]:
        """The tightest cut proven at each of the multipliers explored."""
        return list(self._cuts.values())

    def revenue(self, trade: Trade) -> float:
        """Return what the DSO pays the TSO for a trade, over the whole round."""
        return sum(payments(trade, self._dso.contracted_mw, self._dso.period_h))

    def cost_of(self, trade: Trade, multipliers: Prices) -> float:
        """Return the subproblem's objective for a trade, in money."""
        supply_cost = float(lagrangian_term(trade.position, multipliers, self._dso.period_h))
        return supply_cost - self.revenue(trade)

    def best_cost(self, multipliers: Prices) -> float:
        """Return the least objective of the known trades, or infinity if there are none."""
        return min(self._costs(multipliers), default=np.inf)

    def best_trade(self, multipliers: Prices) -> Trade:
        """Return the known trade with the least objective."""
        return self.trades[int(np.argmin(self._costs(multipliers)))]

    def add_trade(self, trade: Trade, multipliers: Prices) -> None:
        """Keep a trade if, at these multipliers, it beats all that are known."""
        if self.cost_of(trade, multipliers) <= self.best_cost(multipliers) - 1e-6:
            self.trades.append(trade)

    def gap(self, multipliers: Prices) -> float:
        """Return the best known objective less the proven bound, at multipliers once explored."""
        return self.best_cost(multipliers) - self._cuts[_key(multipliers)].rhs

    def least_gap(self) -> float:
        """Return the gap at the multipliers where it is least."""
        return min(self.gap(cut.multipliers) for cut in self._cuts.values())

    def bound(self, multipliers: Prices) -> float:
        """Return what the cuts, each by itself, prove about the objective at any multipliers."""
        per_mw = _per_mw(multipliers)
        low_mw, high_mw = np.transpose(self.quantity_bounds_mw)
        bounds = []
        for cut in self._cuts.values():
            change = self._dso.period_h * (per_mw - _per_mw(cut.multipliers))
            worst_mw = np.select([change > 0, change < 0], [low_mw, high_mw])
            bounds.append(cut.rhs + float(change @ worst_mw))
        return max(bounds, default=-np.inf)

    def explore(self, multipliers: Prices, tolerance: float) -> None:
        """Find good trades by local search, and take the relaxation's bound as a first cut."""
        if _key(multipliers) in self._cuts:
            return
        self._restart(multipliers)
        if not self.trades:
            floors, caps = np.transpose([self._rules.price_limits(t) for t in self._dso.periods])
            for import_prices in np.linspace(floors, caps, _STARTS).tolist():
                set_prices(self._block, multipliers.replace(imports=import_prices))
                self._game.descend()
        _, bound = self._game.explore(tolerance)
        self._record(multipliers, bound)

    def swap_prices(self, multipliers: Prices, tolerance: float) -> None:
        """Give one period the prices of another, while the best such move gains `tolerance`.

        Which periods get a low price is a combinatorial choice, which no descent revises.
        """
        key = _key(multipliers)
        if self.best_cost(multipliers) >= self._swapped.get(key, np.inf) - tolerance:
            return
        self._restart(multipliers)
        for _ in range(_MAX_SWAPS):
            before = self.best_cost(multipliers)
            for prices in _swaps(trade_of(self._block).prices):
                set_prices(self._block, prices)
                self._game.descend()
            self.add_trade(trade_of(self._block), multipliers)
            if self.best_cost(multipliers) >= before - tolerance:
                break
        self._swapped[key] = self.best_cost(multipliers)

    def solve(self, multipliers: Prices, tolerance: float) -> None:
        """Tighten the cut at explored multipliers by branch and bound, to a gap of `tolerance`."""
        key = _key(multipliers)
        start = self.best_cost(multipliers)
        # A search that stopped short would do so again, unless it had a better start.
        if self.gap(multipliers) <= tolerance or start > self._stops.get(key, np.inf) - tolerance:
            return
        self._restart(multipliers)
        _, bound = self._game.solve(tolerance, self._rules.node_limit)
        self._record(multipliers, bound)
        if self.gap(multipliers) > tolerance:
            self._stops[key] = start

    def _costs(self, multipliers: Prices) -> list[float]:
        return [self.cost_of(trade, multipliers) for trade in self.trades]

    def _restart(self, multipliers: Prices) -> None:
        """Put these multipliers in the objective, and descend from the two best known trades."""
        self._game.restart(
            extra=lagrangian_term(self._block.follower, multipliers, self._dso.period_h)
        )
        for k in np.argsort(self._costs(multipliers))[:2]:
            set_prices(self._block, self.trades[k].prices)
            self._game.descend()

    def _record(self, multipliers: Prices, bound: float) -> None:
        """Keep the trade that the model holds, and the bound, wherever they are improvements."""
        self.add_trade(trade_of(self._block), multipliers)
        key = _key(multipliers)
        if key not in self._cuts or bound > self._cuts[key].rhs:
            self._cuts[key] = LagrangianCut(multipliers, bound)


def lagrangian_term(position: Any, multipliers: Prices, period_h: float) -> Any:
    """Return what a position costs the TSO at the multipliers: imports, less reserve received.

    `position` is a `Position`, which gives a number, or a Pyomo block, which gives an expression.
    """
    return period_h * sum(
        price * position.exchange_mw[t]
        - multipliers.reserve_up[t] * position.reserve_up_mw[t]
        - multipliers.reserve_down[t] * position.reserve_down_mw[t]
        for t, price in enumerate(multipliers.imports)
    )


def _per_mw(multipliers: Prices) -> Vector:
    """Return the cost per hour of each of a position's `quantities_mw`."""
    reserve = np.negative([*multipliers.reserve_up, *multipliers.reserve_down])
    return np.concatenate([multipliers.imports, reserve])


def _swaps(prices: Prices) -> Iterator[Prices]:
    """Yield the prices with one period at those of a neighbour, the cheapest or the dearest."""
    imports = np.round(prices.imports, 6)
    for t, price in enumerate(imports):
        sources = imports.argmin(), imports.argmax(), max(0, t - 1), min(t + 1, len(imports) - 1)
        for s in {imports[s]: s for s in sources if imports[s] != price}.values():
            profiles = {name: list(profile) for name, profile in prices}
            for profile in profiles.values():
                profile[t] = profile[s]
            yield prices.replace(**profiles)


def _key(multipliers: Prices) -> bytes:
    """Identify multipliers to six decimals, so that buses at one price share a search."""
    rounded = np.round([multipliers.imports, multipliers.reserve_up, multipliers.reserve_down], 6)
    return bytes(rounded + 0.0)  # Adding 0.0 turns -0.0 into 0.0.
