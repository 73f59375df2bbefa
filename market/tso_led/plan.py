"""What a search for a leading TSO's prices returns, and how closely it looks at each DSO."""

from dataclasses import dataclass, field

import numpy as np

from market.data.results import Prices, Trade
from market.data.rules import Rules
from market.resources.generators import Commitment

AIM = 0.02
"""The share of a DSO's tolerance at which its prices are aimed, wherever that is cheap.

Prices between which the TSO is nearly indifferent can differ a hundred times as much for the DSO.
"""
_PROVEN_SHARE = 0.98
"""The margin is for the turnover, which each DSO reckons anew."""


@dataclass(frozen=True)
class PricePlan:
    """A feasible point of the TSO's MPEC, with what is proven about it.

    Attributes:
        trades: The prices set for each DSO, and its best response to them.
        commitment: Whether each transmission unit is on, by unit and period.
        cost: The TSO's cost, less what the DSOs pay it.
        generation_cost: The generation cost of all operators, which scales the round's tolerance.
        turnovers: Each DSO's turnover, as far as the TSO knows it, which scales that DSO's.
        multipliers: The TSO's marginal values of energy and reserve at each DSO's bus.
        bound: A proven lower bound on `cost`, at any prices and any commitment.
        game_bound: The same with this commitment held.
        dso_bounds: By DSO, the same with the other DSOs' trades held too.
    """

    trades: dict[str, Trade]
    commitment: Commitment
    cost: float
    generation_cost: float
    turnovers: dict[str, float]
    multipliers: dict[str, Prices] = field(default_factory=dict)
    bound: float = -np.inf
    game_bound: float = -np.inf
    dso_bounds: dict[str, float] = field(default_factory=dict)

    @property
    def prices(self) -> dict[str, Prices]:
        """The prices set for each DSO."""
        return {name: trade.prices for name, trade in self.trades.items()}

    def dso_gap(self, name: str) -> float:
        """Return the most that the TSO could gain by setting other prices for this DSO alone."""
        return self.cost - max(self.game_bound, self.dso_bounds.get(name, -np.inf))

    def unproven(self, rules: Rules) -> list[str]:
        """List the DSOs whose gaps are too large."""
        allowed = self.dso_tolerances(rules, _PROVEN_SHARE)
        return [name for name in self.trades if self.dso_gap(name) > allowed[name]]

    def dso_tolerances(self, rules: Rules, share: float = 1.0) -> dict[str, float]:
        """Return a share of each DSO's tolerance, in money."""
        return {
            name: share * rules.dso_tolerance(turnover, self.generation_cost)
            for name, turnover in self.turnovers.items()
        }
