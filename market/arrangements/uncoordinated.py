"""Each operator keeps its own balance: without any exchange, or at the scheduled one."""

from typing import Literal

from market.arrangements.certificates import certify_answers
from market.arrangements.dialogue import Dialogue, post_offers, settle
from market.arrangements.traits import declare, trades_later
from market.clearing.tso import TsoMarket, nodal_prices
from market.data.results import Outcome, positions_of
from market.data.rules import Rules, energy_prices
from market.messages import Offer
from market.rounds import TsoRound


@trades_later("none")
@declare("no exchange")
def isolated(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Clear each operator's market alone, with no exchange and no trade in reserve."""
    return _clear_separately(tso, rules, "none")


@trades_later("contract")
@declare("in balancing, each operator keeps to the scheduled exchange", balancing_only=True)
def fragmented(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Balance each operator's area alone, with the exchange fixed at its day-ahead schedule."""
    return _clear_separately(tso, rules, "scheduled")


def _clear_separately(
    tso: TsoRound, rules: Rules, exchange: Literal["none", "scheduled"]
) -> Dialogue[Outcome]:
    """Fix every DSO's exchange, and clear the TSO's market without calling any reserve.

    What a DSO cannot help trading settles at the nodal price.
    """
    zero_prices = energy_prices(0, len(tso.periods), rules)
    offer = Offer(prices=zero_prices, buys_reserve=False, keeps_reserve=False, exchange=exchange)
    tso, trades, answers = yield from post_offers(tso, rules, dict.fromkeys(tso.dso_buses, offer))
    released = {name: [award.released() for award in awards] for name, awards in tso.bands.items()}
    schedule, gap = TsoMarket(tso.replace(bands=released), rules).clear(positions_of(trades))
    trades = {
        name: trade.replace(prices=nodal_prices(schedule, tso.dso_buses[name]))
        for name, trade in trades.items()
    }
    certificate = certify_answers(tso, rules, schedule, trades, answers, gap=gap)
    return (yield from settle(schedule, trades, certificate))
