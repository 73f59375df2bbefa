"""The TSO sets each DSO's prices, foreseeing how it will answer (an MPEC)."""

from market.arrangements.certificates import certify_answers
from market.arrangements.dialogue import (
    Dialogue,
    descriptions,
    propose,
    request_bids,
    settle,
)
from market.arrangements.traits import declare
from market.clearing.settlement import payments
from market.clearing.tso import TsoMarket
from market.data.results import Outcome, positions_of
from market.data.rules import Rules
from market.rounds import TsoRound
from market.tso_led.decomposition import search_prices
from market.tso_led.single_period import SinglePeriodPricing


@declare("the TSO sets each DSO's prices, foreseeing its answer", leader="tso")
def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Find the TSO's best prices, propose them to the DSOs, and settle on their answers.

    The gap is the TSO's cost net of revenue on those answers, less the search's lower bound.
    """
    market: TsoMarket
    if tso.trades_one_quantity:
        bids = yield from request_bids(tso)
        contracted_mw = {name: [bid.contracted_mw] for name, bid in bids.items()}
        pricing = SinglePeriodPricing(tso, bids, rules)
        plan = pricing.search()
        market = pricing.market
    else:
        dsos = yield from descriptions(tso)
        contracted_mw = {name: dso.contracted_mw for name, dso in dsos.items()}
        plan = search_prices(tso, dsos, rules)
        market = TsoMarket(tso.replace(commitment=plan.commitment), rules)

    trades, answers = yield from propose(plan.trades, rules.tolerance(plan.generation_cost))
    schedule, _ = market.clear(positions_of(trades))
    revenue = sum(
        sum(payments(trades[name], mw, tso.period_h)) for name, mw in contracted_mw.items()
    )
    cost = schedule.cost - revenue
    gap = cost - plan.bound
    game_gap = cost - plan.game_bound
    dso_gaps = {name: plan.dso_gap(name) for name in trades}
    if refusers := [name for name, trade in trades.items() if trade != plan.trades[name]]:
        # The bounds hold for best responses. Any other answer may serve the TSO better.
        gap = max(0.0, gap)
        game_gap = max(0.0, game_gap)
        for name in refusers:
            dso_gaps[name] = max(0.0, dso_gaps[name] + cost - plan.cost)
    certificate = certify_answers(
        tso, rules, schedule, trades, answers, gap=gap, game_gap=game_gap, dso_gaps=dso_gaps
    )
    return (yield from settle(schedule, trades, certificate))
