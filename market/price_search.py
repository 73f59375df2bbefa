"""Finds a leading TSO's best prices, and a bound below which its cost cannot fall.

Once it is known what energy and reserve are worth to the TSO, each DSO is a game of its own. Its
bound says how much the TSO can earn there at most, whatever it does elsewhere. The TSO's market,
with those limits on its earnings, bounds the whole game.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from market.bilevel.game import Game
from market.bilevel.problem import Problem
from market.common_market import clear_common_market
from market.outcomes import Deal, Prices, positions_of
from market.price_setting import JointGame, deal_of, flat_prices, priced_dso, set_prices
from market.rounds import DsoRound, Rules, TsoRound
from market.tso_market import TsoMarket, commitment_of, nodal_prices
from market.tso_model import tso_block

_MOST_JOINT_PERIODS = 12
"""Up to this many periods, summed over the DSOs, one search takes them all."""
_MOST_PASSES = 4
_STARTS = 9


@dataclass(frozen=True)
class PricePlan:
    deals: dict[str, Deal]
    commitment: list[list[bool]]
    cost: float
    generation_cost: float
    bound: float = -np.inf


def search_prices(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    if len(tso.periods) * max(1, len(dsos)) <= _MOST_JOINT_PERIODS:
        return search_jointly(tso, dsos, rules)
    return search_by_dso(tso, dsos, rules)


def search_jointly(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    game, periods = JointGame(tso, dsos, rules), len(tso.periods)
    start = flat_prices(rules.price_cap, 0, periods, rules)
    commitment = tso.commitment or clear_common_market(tso, dsos, rules).tso.commitment
    game.descend(dict.fromkeys(dsos, start), commitment)
    cost, bound = game.solve(rules.fine_tolerance(game.generation_cost), rules.node_limit)
    return PricePlan(game.deals, game.commitment, cost, game.generation_cost, bound)


def search_by_dso(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    common = clear_common_market(tso, dsos, rules)
    games = {name: _DsoGame(dso, rules) for name, dso in dsos.items()}

    def combine(
        deals: Mapping[str, Deal], commitment: list[list[bool]]
    ) -> tuple[PricePlan, dict[str, Prices]]:
        game = JointGame(tso, dsos, rules)
        cost = game.descend({name: deal.prices for name, deal in deals.items()}, commitment)
        return PricePlan(game.deals, commitment, cost, game.generation_cost), game.worth

    def best_commitment(deals: Mapping[str, Deal]) -> list[list[bool]]:
        return tso.commitment or TsoMarket(tso, rules).clear(positions_of(deals))[0].commitment

    deals = {n: game.guess(nodal_prices(common.tso, tso.dso_buses[n])) for n, game in games.items()}
    latest, worth = combine(deals, best_commitment(deals))
    best, bound = latest, -np.inf
    for _ in range(_MOST_PASSES):
        tolerance = rules.tolerance(best.generation_cost)
        share = tolerance / 2 / max(1, len(dsos))
        deals = {
            n: game.solve(worth[n], latest.deals[n].prices, share) for n, game in games.items()
        }
        proven, commitment = _bound(tso, games, rules, tolerance / 10)
        bound = max(bound, proven)
        latest, worth = combine(deals, best.commitment)
        best = min(best, latest, key=lambda plan: plan.cost)
        if best.cost - bound > tolerance and commitment != best.commitment:
            # The bound rests on this commitment, so the next pass prices the DSOs under it.
            latest, worth = combine(deals, commitment)
            best = min(best, latest, key=lambda plan: plan.cost)
        if best.cost - bound <= tolerance:
            break
    return replace(best, bound=bound)


class _DsoGame:
    """The TSO against one DSO, where all that they trade has a given worth to the TSO."""

    def __init__(self, dso: DsoRound, rules: Rules) -> None:
        self.dso, self._rules = dso, rules
        self._model = pyo.ConcreteModel()
        self._model.dso = self.block = priced_dso(dso, rules)
        self._model.objective = pyo.Objective(expr=0)
        self.cuts: list[tuple[Prices, float]] = []
        """At each worth tried, the least that the trade's worth less the payments can be."""

    def guess(self, worth: Prices) -> Deal:
        game, rules = self._game(worth), self._rules
        for price in np.linspace(rules.price_floor, rules.price_cap, _STARTS).tolist():
            flat = flat_prices(price, 0, len(self.dso.periods), rules)
            set_prices(self.block, worth.replace(imports=flat.imports))
            game.descend()
        return deal_of(self.block)

    def solve(self, worth: Prices, start: Prices, tolerance: float) -> Deal:
        game = self._game(worth)
        set_prices(self.block, start)
        game.descend()
        self.cuts.append((worth, game.solve(tolerance, self._rules.node_limit)[1]))
        return deal_of(self.block)

    def _game(self, worth: Prices) -> Game:
        self._model.objective.expr = _worth_of(self.block.follower, worth, self.dso.period_h)
        return Game(self._model, [self.block.follower], paid=True)


def _worth_of(position: Any, worth: Prices, period_h: float) -> Any:
    return period_h * sum(
        price * position.exchange_mw[t]
        - worth.reserve_up[t] * position.reserve_up_mw[t]
        - worth.reserve_down[t] * position.reserve_down_mw[t]
        for t, price in enumerate(worth.imports)
    )


def _bound(
    tso: TsoRound, games: Mapping[str, _DsoGame], rules: Rules, tolerance: float
) -> tuple[float, list[list[bool]]]:
    """The least cost of a TSO that may choose any positions, and earn all that the cuts allow."""
    model, blocks = pyo.ConcreteModel(), {}
    for k, (name, game) in enumerate(games.items()):
        follower = game.block.follower
        band_mw = sum(high - low for low, high in follower.flexible_range_mw)
        held_mw = 0, band_mw if game.dso.sells_reserve else 0
        blocks[name] = b = pyo.Block(concrete=True)
        model.add_component(f"dso_{k}", b)
        b.exchange_mw = pyo.Var(
            tso.periods, bounds=dict(enumerate(map(tuple, follower.exchange_range_mw)))
        )
        b.reserve_up_mw, b.reserve_down_mw = (
            pyo.Var(tso.periods, bounds=held_mw) for _ in range(2)
        )
        b.earned = pyo.Var()
        b.cuts = pyo.ConstraintList()
        for worth, least in game.cuts:
            b.cuts.add(_worth_of(b, worth, tso.period_h) - b.earned >= least)
    model.tso = tso_block(tso, blocks, rules)
    model.objective = pyo.Objective(expr=model.tso.cost - sum(b.earned for b in blocks.values()))
    found = Problem(model).solve(tolerance, rules.node_limit)
    return found.bound, commitment_of(model.tso, tso)
