"""The MPEC of a price-setting TSO: its own market above, and each DSO's market below.

docs/games.md writes the problem out, with its reduction to one level.

Reference: Gabriel, Conejo, Fuller, Hobbs and Ruiz (2013), "Complementarity Modeling in Energy
Markets", Springer.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from market.bilevel.stackelberg import StackelbergGame
from market.clearing.settlement import trade_value
from market.clearing.tso import boundary_prices, commitment_of, set_commitment
from market.data.results import Position, Prices, Trade
from market.data.rules import Rules
from market.models.dso import add_trade, dso_block, payments_at, position_of
from market.models.tso import tso_block
from market.resources.generators import Commitment
from market.rounds import DsoRound, TsoRound
from market.solver.problem import values_of
from market.solver.pyomo_helpers import add_blocks
from market.tso_led.dual_bounds import dual_bounds
from market.tso_led.plan import PricePlan


def priced_dso(dso: DsoRound, rules: Rules) -> pyo.Block:
    """Build a block with the TSO's price variables for one DSO, and that DSO as its `follower`."""
    b = pyo.Block(concrete=True)
    reserve_cap = rules.reserve_price_cap if dso.sells_reserve else 0
    b.price = pyo.Var(dso.periods, bounds=lambda _, t: rules.price_limits(t))
    b.up_price = pyo.Var(dso.periods, bounds=(0, reserve_cap))
    b.down_price = pyo.Var(dso.periods, bounds=(0, reserve_cap))
    b.export_price = [rules.export_price_ratio * price for price in b.price.values()]
    b.follower = follower = dso_block(dso, rules)
    add_trade(follower, dso)
    payment = payments_at(follower, dso, b.price, b.export_price, b.up_price, b.down_price)
    follower.objective = pyo.Objective(expr=follower.cost + payment)
    follower.dual_bounds = dual_bounds(follower, dso, rules)
    # Buying and selling at once never pays, so the leader loses nothing by ruling it out.
    b.trade_limits = pyo.ConstraintList()
    for t, (min_mw, max_mw) in enumerate(follower.exchange_range_mw):
        b.trade_limits.add(follower.bought[t] <= max(0.0, max_mw - dso.contracted_mw[t]))
        b.trade_limits.add(follower.sold[t] <= max(0.0, dso.contracted_mw[t] - min_mw))
    return b


def set_prices(b: pyo.Block, prices: Prices) -> None:
    """Load prices into a `priced_dso` block as a starting point, even outside their limits."""
    for variable, values in (
        (b.price, prices.imports),
        (b.up_price, prices.reserve_up),
        (b.down_price, prices.reserve_down),
    ):
        variable.set_values(dict(enumerate(values)), skip_validation=True)


def trade_of(b: pyo.Block) -> Trade:
    """Read the prices and the DSO's position from a solved `priced_dso` block."""
    prices = Prices(
        imports=values_of(b.price.values()),
        exports=values_of(b.export_price),
        reserve_up=values_of(b.up_price.values()),
        reserve_down=values_of(b.down_price.values()),
    )
    return Trade(position=position_of(b.follower), prices=prices)


def joint_model(
    tso: TsoRound,
    dsos: Mapping[str, DsoRound],
    rules: Rules,
    held: Mapping[str, Position] | None = None,
) -> pyo.ConcreteModel:
    """Build the bilevel model, with the leader in `tso` and each DSO's block in `priced`.

    The objective leaves out the DSOs' payments, which the KKT reduction adds. Any other DSOs keep
    the positions in `held`.
    """
    model = pyo.ConcreteModel()
    model.priced = {name: priced_dso(dso, rules) for name, dso in dsos.items()}
    add_blocks(model, model.priced)
    followers = {name: b.follower for name, b in model.priced.items()}
    model.tso = tso_block(tso, {**followers, **(held or {})}, rules)
    model.objective = pyo.Objective(expr=model.tso.cost)
    return model


class TsoMpec:
    """The MPEC with these DSOs as followers, beside any others whose positions are `held`.

    Costs are the TSO's, less what the followers pay it.
    """

    def __init__(
        self,
        tso: TsoRound,
        dsos: Mapping[str, DsoRound],
        rules: Rules,
        held: Mapping[str, Position] | None = None,
    ) -> None:
        self._tso = tso
        self._model = model = joint_model(tso, dsos, rules, held)
        self._blocks: dict[str, pyo.Block] = model.priced
        followers = [block.follower for block in self._blocks.values()]
        self._operators = [model.tso, *followers]
        self._game = StackelbergGame(model, followers, paid=True)

    def descend(self, prices: Mapping[str, Prices], commitment: Commitment) -> PricePlan:
        """Search locally from these prices and this commitment, afresh."""
        for name, block in self._blocks.items():
            set_prices(block, prices[name])
        set_commitment(self._model.tso, commitment)
        self._game.restart()
        return self._plan(self._game.descend())

    def solve(self, tolerance: float, node_limit: int) -> PricePlan:
        """Search all prices by branch and bound. The plan has its `bound`."""
        cost, bound = self._game.solve(tolerance, node_limit)
        return replace(self._plan(cost), bound=bound)

    def _plan(self, cost: float) -> PricePlan:
        """Read the point that the model holds."""
        tso = self._tso
        trades = {name: trade_of(block) for name, block in self._blocks.items()}
        turnovers = {}
        for name, block in self._blocks.items():
            b = block.follower
            own_costs = np.add(values_of(b.energy_cost), values_of(b.capacity_cost))
            turnovers[name] = float(abs(own_costs).sum()) + trade_value(trades[name], tso.period_h)
        return PricePlan(
            trades=trades,
            commitment=commitment_of(self._model.tso, tso),
            cost=cost,
            generation_cost=sum(values_of(b.generation_cost for b in self._operators)),
            turnovers=turnovers,
            multipliers=boundary_prices(self._model.tso, tso, self._game.dual),
        )
