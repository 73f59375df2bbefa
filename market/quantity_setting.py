"""One DSO's game against the TSO's market, with the other DSOs' positions given."""

from collections.abc import Mapping

import pyomo.environ as pyo

from market.bilevel.game import Game
from market.dso_model import dso_block, position_of
from market.messages import Move
from market.outcomes import Position
from market.rounds import DsoRound, Rules, TsoRound
from market.tso_model import tso_block


class QuantityGame:
    def __init__(
        self, dso: DsoRound, tso: TsoRound, positions: Mapping[str, Position], rules: Rules
    ) -> None:
        self._rules = rules
        self._model = model = pyo.ConcreteModel()
        model.dso = dso_block(dso, rules)
        model.objective = pyo.Objective(expr=model.dso.cost)
        # The TSO's market sees only what is traded; the contracted exchange is a load like any.
        model.offer = offer = pyo.Block(concrete=True)
        offer.traded_mw = pyo.Var(dso.periods)
        offer.exchange_mw = [mw + offer.traded_mw[t] for t, mw in enumerate(dso.contracted_mw)]
        offer.reserve_up_mw, offer.reserve_down_mw = pyo.Var(dso.periods), pyo.Var(dso.periods)
        offer.backed = pyo.ConstraintList()
        standing = positions[dso.name]
        for t in dso.periods:
            offer.backed.add(offer.exchange_mw[t] == model.dso.exchange_mw[t])
            offer.backed.add(offer.reserve_up_mw[t] == model.dso.reserve_up_mw[t])
            offer.backed.add(offer.reserve_down_mw[t] == model.dso.reserve_down_mw[t])
            offer.traded_mw[t] = standing.exchange_mw[t] - dso.contracted_mw[t]
            offer.reserve_up_mw[t] = standing.reserve_up_mw[t]
            offer.reserve_down_mw[t] = standing.reserve_down_mw[t]
        model.tso = tso_block(tso, {**positions, dso.name: offer}, rules)
        model.tso.objective = pyo.Objective(expr=model.tso.cost)

        self._game = Game(model, [model.tso], paid=True)
        self._game.follow()
        self.foreseen_tso_cost: float = pyo.value(model.tso.cost)
        """As the positions stand."""

    def improve(self) -> Move:
        """The best move near the standing position."""
        cost = self._game.descend()
        return Move(position=position_of(self._model.dso), cost=cost)

    def search(self, tolerance: float) -> tuple[Move, float]:
        """The best of all moves, and a bound below which none costs."""
        self._game.descend()
        cost, bound = self._game.solve(tolerance, self._rules.node_limit)
        return Move(position=position_of(self._model.dso), cost=cost), bound
