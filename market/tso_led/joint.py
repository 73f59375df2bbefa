"""Solves the TSO's price-setting MPEC without decomposition: for all DSOs, or for one alone."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from market.clearing.common import clear_common_market
from market.clearing.settlement import payments
from market.clearing.tso import commitment_tolerance
from market.data.results import Prices, positions_of
from market.data.rules import Rules, energy_prices
from market.logs import get_logger
from market.resources.generators import Commitment
from market.rounds import DsoRound, TsoRound
from market.tso_led.formulation import TsoMpec
from market.tso_led.plan import AIM, PricePlan

_log = get_logger(__name__)

_MAX_SEARCHES_PER_DSO = 2


def search_jointly(tso: TsoRound, dsos: Mapping[str, DsoRound], rules: Rules) -> PricePlan:
    """Solve the whole MPEC by its KKT reduction. The other methods are tested against this.

    The common market's commitment is held first. Another replaces it only for a real gain.
    """
    at_cap = energy_prices(rules.price_cap, len(tso.periods), rules)
    commitment = tso.commitment or clear_common_market(tso, dsos, rules).tso.commitment
    plan = _search_held(tso, dsos, rules, dict.fromkeys(dsos, at_cap), commitment)
    if not tso.has_open_commitment:
        return replace(plan, bound=plan.game_bound)

    mpec = TsoMpec(tso, dsos, rules)
    mpec.descend(plan.prices, commitment)
    other = mpec.solve(rules.fine_tolerance(plan.generation_cost), rules.node_limit)
    _log.debug("joint MPEC: incumbent %.6f, bound %.6f", other.cost, other.bound)
    if other.cost < plan.cost - commitment_tolerance(plan.generation_cost, rules):
        plan = _search_held(tso, dsos, rules, other.prices, other.commitment)
    return replace(plan, bound=other.bound)


def _search_held(
    tso: TsoRound,
    dsos: Mapping[str, DsoRound],
    rules: Rules,
    start: Mapping[str, Prices],
    commitment: Commitment,
) -> PricePlan:
    """Solve the MPEC at one commitment, on the scale of the smallest DSO."""
    mpec = TsoMpec(tso.replace(commitment=commitment), dsos, rules)
    plan = mpec.descend(start, commitment)
    aims = [rules.fine_tolerance(plan.generation_cost), *plan.dso_tolerances(rules, AIM).values()]
    plan = mpec.solve(min(aims), rules.node_limit)
    plan = replace(plan, game_bound=plan.bound)
    # For a sole DSO, that was the search already.
    return reprice_alone(tso, dsos, rules, plan) if len(dsos) > 1 else plan


def reprice_alone(
    tso: TsoRound,
    dsos: Mapping[str, DsoRound],
    rules: Rules,
    plan: PricePlan,
    *,
    skipped: Collection[str] = (),
    with_bounds: Callable[[PricePlan], PricePlan] = lambda plan: plan,
) -> PricePlan:
    """Solve the MPEC of each DSO whose gap is too large, with the other trades held.

    Better prices for one DSO void the others' bounds. `with_bounds` may then give new ones.
    """
    searched = set(skipped)
    for _ in range(_MAX_SEARCHES_PER_DSO * len(dsos)):
        unproven = [name for name in plan.unproven(rules) if name not in searched]
        if not unproven:
            break
        name = max(unproven, key=plan.dso_gap)
        aim = plan.dso_tolerances(rules, AIM)[name]
        found, bound = _search_alone(tso, dsos, rules, plan, name, aim)
        _log.debug("%s alone: from %.6f to %.6f, bound %.6f", name, plan.cost, found.cost, bound)
        if found.cost < plan.cost - aim:
            plan = with_bounds(found)
            searched = set(skipped)
        searched.add(name)
        bound = max(bound, plan.cost - plan.dso_gap(name))
        plan = replace(plan, dso_bounds=plan.dso_bounds | {name: bound})
        if len(dsos) == 1:
            plan = replace(plan, game_bound=bound)
    return plan


def _search_alone(
    tso: TsoRound,
    dsos: Mapping[str, DsoRound],
    rules: Rules,
    plan: PricePlan,
    name: str,
    tolerance: float,
) -> tuple[PricePlan, float]:
    """Return the plan with the best prices for one DSO, and a bound on the cost at any."""
    others = {other: trade for other, trade in plan.trades.items() if other != name}
    revenue = sum(
        sum(payments(trade, dsos[other].contracted_mw, tso.period_h))
        for other, trade in others.items()
    )
    held = tso.replace(commitment=plan.commitment)
    mpec = TsoMpec(held, {name: dsos[name]}, rules, positions_of(others))
    mpec.descend(plan.prices, plan.commitment)
    alone = mpec.solve(tolerance, rules.node_limit)
    found = replace(
        plan,
        trades=plan.trades | alone.trades,
        cost=alone.cost - revenue,
        turnovers=plan.turnovers | alone.turnovers,
        multipliers=alone.multipliers,
        dso_bounds={},
    )
    return found, alone.bound - revenue
