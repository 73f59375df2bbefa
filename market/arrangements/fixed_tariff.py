"""The DSOs answer a fixed tariff and sell no reserve. The TSO serves the result."""

from market.arrangements.dialogue import Dialogue, certify_answers, offer, settle
from market.messages import Offer
from market.outcomes import Outcome, positions_of
from market.price_setting import energy_prices
from market.rounds import Rules, TsoRound
from market.tso_market import TsoMarket


def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    if rules.fixed_tariff is None:
        raise ValueError("fixed_tariff is played without a tariff")
    prices = energy_prices(rules.fixed_tariff, len(tso.periods), rules)
    tariff = Offer(prices=prices, buys_reserve=False)
    deals, answers = yield from offer(dict.fromkeys(tso.dso_buses, tariff))
    schedule, gap = TsoMarket(tso, rules).clear(positions_of(deals))
    return (yield from settle(schedule, deals, certify_answers(rules, schedule, answers, gap)))
