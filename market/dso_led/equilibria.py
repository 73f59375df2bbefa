"""The points that leading DSOs have checked, and the rule that chooses among their equilibria."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from market.data.results import CostRange, Trade, TsoSchedule
from market.messages import Verdict


@dataclass(frozen=True)
class Candidate:
    """A possible equilibrium, with the results of its deviation check. All is money, by DSO.

    Attributes:
        tso_regret: How far the cost of the clearing that the leaders foresaw lies from the least.
        tolerances: What each DSO may still gain at an equilibrium.
    """

    schedule: TsoSchedule
    trades: dict[str, Trade]
    verdicts: Mapping[str, Verdict]
    tso_regret: float
    generation_cost: float
    turnovers: dict[str, float]
    payments: dict[str, float]
    tolerances: dict[str, float]

    @property
    def costs(self) -> dict[str, float]:
        """Each DSO's cost, with its payments."""
        return {name: verdict.settled_cost for name, verdict in self.verdicts.items()}

    @property
    def tso_cost(self) -> float:
        """The TSO's cost, less what the DSOs pay it."""
        return self.schedule.cost - sum(self.payments.values())

    @property
    def social_cost(self) -> float:
        """The cost of all operators together."""
        return self.tso_cost + sum(self.costs.values())

    @property
    def gains(self) -> dict[str, float]:
        """What each DSO was found to gain by deviating alone."""
        return {name: max(0.0, v.settled_cost - v.best.cost) for name, v in self.verdicts.items()}

    @property
    def unrest(self) -> float:
        """The largest gain, as a multiple of that DSO's tolerance. Up to 1 it is an equilibrium."""
        return max((gain / self.tolerances[name] for name, gain in self.gains.items()), default=0)

    def has_costs(self, costs: Mapping[str, float]) -> bool:
        """Say whether these are the DSOs' costs here, as far as the tolerances can tell."""
        return all(abs(costs[n] - cost) <= self.tolerances[n] for n, cost in self.costs.items())


def fairest(equilibria: Sequence[Candidate], groups: Sequence[Sequence[str]]) -> Candidate:
    """Choose the equilibrium at which the DSO that gives up most gives up least.

    A DSO gives up its cost above the least that it, or one identical to it, has at any of them, as
    a share of its turnover. Those at which identical DSOs have the same cost come first.
    """

    def rank(candidate: Candidate) -> tuple[bool, list[float]]:
        is_unequal = False
        shares = []
        for group in groups:
            costs = [candidate.costs[name] for name in group]
            is_unequal |= max(costs) - min(costs) > candidate.tolerances[group[0]]
            least = min(other.costs[name] for other in equilibria for name in group)
            turnover = max(other.turnovers[name] for other in equilibria for name in group)
            shares += [round((cost - least) / max(1.0, turnover), 6) for cost in costs]
        return is_unequal, sorted(shares, reverse=True)

    return min(equilibria, key=rank)


def distinct(equilibria: Sequence[Candidate]) -> list[Candidate]:
    """Leave out each equilibrium at which the DSOs have the costs of an earlier one."""
    kept: list[Candidate] = []
    for candidate in equilibria:
        if not any(earlier.has_costs(candidate.costs) for earlier in kept):
            kept.append(candidate)
    return kept


def cost_range(cost: float, others: Sequence[float], negligible: float) -> CostRange:
    """Return how far other costs lie from one, on each side where that is not negligible."""
    below = cost - min(others, default=cost)
    above = max(others, default=cost) - cost
    return CostRange(
        below=below if below > negligible else 0.0, above=above if above > negligible else 0.0
    )
