"""The TSO sets each DSO's prices, foreseeing how it will answer."""

from market.arrangements.dialogue import Dialogue, certify_answers, descriptions, settle, suggest
from market.outcomes import Outcome, positions_of
from market.price_search import search_prices
from market.rounds import Rules, TsoRound
from market.settlement import payments
from market.tso_market import TsoMarket


def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    dsos = yield from descriptions(tso)
    plan = search_prices(tso, dsos, rules)
    deals, answers = yield from suggest(plan.deals, rules.tolerance(plan.generation_cost))

    held = tso.replace(commitment=plan.commitment)
    schedule, _ = TsoMarket(held, positions_of(deals), rules).clear()
    earned = sum(
        sum(payments(deals[n], dso.contracted_mw, tso.period_h)) for n, dso in dsos.items()
    )
    gap = schedule.cost - earned - plan.bound
    return (yield from settle(schedule, deals, certify_answers(rules, schedule, answers, gap)))
