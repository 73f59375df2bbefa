"""Finds a leading TSO's best prices, and a bound below which its cost cannot fall.

Once it is known what energy and reserve are worth to the TSO, each DSO is a game of its own. Its
bound says how much the TSO can earn there at most, whatever it does elsewhere. The TSO's market,
with those limits on its earnings, bounds the whole game.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from market.common_market import clear_common_market
from market.outcomes import Deal, Prices
from market.price_master import Choice, Commitment, Master
from market.price_setting import JointGame, flat_prices
from market.rounds import DsoRound, Rules, TsoRound
from market.single_pricing import SingleGame
from market.tso_market import nodal_prices

_MOST_JOINT_PERIODS = 12
"""Up to this many periods, summed over the DSOs, one search takes them all."""
_DSO_SHARES = 0.5, 0.5, 0.4, 0.3, 0.3, 0.2
"""Of the tolerance: what the DSOs' games may leave open together, in each pass."""
_MOST_BLENDS = 8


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
    """The general reduction, against which the other ways are tested."""
    game, periods = JointGame(tso, dsos, rules), len(tso.periods)
    start = flat_prices(rules.price_cap, 0, periods, rules)
    commitment = tso.commitment or clear_common_market(tso, dsos, rules).tso.commitment
    game.descend(dict.fromkeys(dsos, start), commitment)
    cost, bound = game.solve(rules.fine_tolerance(game.generation_cost), rules.node_limit)
    return PricePlan(game.deals, game.commitment, cost, game.generation_cost, bound)


def search_by_dso(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    games, joint = _games(dsos, rules), JointGame(tso, dsos, rules)
    master = Master(tso, games, rules)

    def polished(choice: Choice) -> PricePlan:
        cost = joint.descend(
            {n: deal.prices for n, deal in choice.deals.items()}, choice.commitment
        )
        return PricePlan(joint.deals, choice.commitment, cost, joint.generation_cost)

    common = clear_common_market(tso, dsos, rules, whole_units=False)
    for name, game in games.items():
        game.explore(nodal_prices(common.tso, tso.dso_buses[name]))
    tolerance = rules.tolerance(common.generation_cost)
    _settled_worth(master, games, None, tolerance / 4)
    best = polished(master.choose(None, tolerance / 4))

    commitment, bound = best.commitment, -np.inf
    for share in _DSO_SHARES:
        tolerance = rules.tolerance(best.generation_cost)
        worth, cost = _settled_worth(master, games, commitment, tolerance / 10)
        # A commitment that is plainly worse needs less proof to rule it out.
        cost -= _prove_each(games, worth, share * tolerance + max(0.0, cost - best.cost) / 2)
        if cost < best.cost - tolerance / 20:
            choice = master.choose(commitment, tolerance / 20)
            if choice.cost < best.cost:
                best = min(best, polished(choice), key=lambda plan: plan.cost)
        # If the bound falls short, it rests on a commitment under which the next pass prices.
        enough = best.cost - 0.98 * rules.tolerance(best.generation_cost)
        proven, commitment = master.bound(commitment, enough, tolerance / 5)
        if (bound := max(bound, proven)) >= enough:
            break
    return replace(best, bound=bound)


def _games(dsos: Mapping[str, DsoRound], rules: Rules) -> dict[str, SingleGame]:
    """DSOs that differ only in name share a game, and all that is proven in it."""
    kinds = {name: dso.model_dump_json(exclude={"name"}) for name, dso in dsos.items()}
    examples = {kind: name for name, kind in kinds.items()}
    games = {kind: SingleGame(dsos[name], rules) for kind, name in examples.items()}
    return {name: games[kind] for name, kind in kinds.items()}


def _settled_worth(
    master: Master, games: Mapping[str, SingleGame], commitment: Commitment | None, tolerance: float
) -> tuple[dict[str, Prices], float]:
    """A worth at which no DSO has a much better deal than those behind it, and the TSO's cost.

    The prices that follow from one deal for each DSO would not do: they swing between the deals.
    """
    for _ in range(_MOST_BLENDS):
        worth, cost = master.worth(commitment)
        before = _cost_at(games, worth)
        for name, game in games.items():
            game.explore(worth[name])
        if (gain := before - _cost_at(games, worth)) <= tolerance:
            break
    return worth, cost - gain


def _prove_each(
    games: Mapping[str, SingleGame], worth: Mapping[str, Prices], tolerance: float
) -> float:
    """Easy games go first, and leave their tolerance to the hard ones. Returns any gain found."""
    before = _cost_at(games, worth)
    for done, name in enumerate(sorted(games, key=lambda name: games[name].gap(worth[name]))):
        share = tolerance / (len(games) - done)
        games[name].prove(worth[name], share)
        tolerance -= min(share, games[name].gap(worth[name]))
    return before - _cost_at(games, worth)


def _cost_at(games: Mapping[str, SingleGame], worth: Mapping[str, Prices]) -> float:
    return sum(game.cost(worth[name]) for name, game in games.items())
