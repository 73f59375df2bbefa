"""The common market: one optimum, which the DSOs accept at its nodal prices."""

from market.arrangements.certificates import certify_answers
from market.arrangements.dialogue import (
    Dialogue,
    descriptions,
    propose,
    request_bids,
    settle,
)
from market.arrangements.traits import declare, trades_later
from market.clearing.bid_curves import clear_bids
from market.clearing.common import CommonOptimum, clear_common_market
from market.clearing.tso import TsoMarket, nodal_prices
from market.data.results import Outcome, Trade, positions_of
from market.data.rules import Rules
from market.rounds import TsoRound


@trades_later("competitive")
@declare("one market with all costs")
def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Minimise social cost, on the DSOs' bids in balancing and otherwise on their full data."""
    if tso.trades_one_quantity:
        bids = yield from request_bids(tso)
        common = clear_bids(tso, bids, rules)
    else:
        dsos = yield from descriptions(tso)
        common = clear_common_market(tso, dsos, rules)
    return (yield from settle_optimum(tso, common, rules))


def settle_optimum(tso: TsoRound, common: CommonOptimum, rules: Rules) -> Dialogue[Outcome]:
    """Propose a common market's optimum to the DSOs at its nodal prices, and settle.

    If a DSO takes another position, the TSO clears again on the answers, with the same commitment.
    """
    schedule = common.tso
    proposed = {
        name: Trade(position=position, prices=nodal_prices(schedule, tso.dso_buses[name]))
        for name, position in common.positions.items()
    }
    trades, answers = yield from propose(proposed, rules.tolerance(common.generation_cost))
    if trades != proposed:
        committed = tso.replace(commitment=schedule.commitment)
        schedule, _ = TsoMarket(committed, rules).clear(positions_of(trades))
    certificate = certify_answers(tso, rules, schedule, trades, answers, gap=common.gap)
    return (yield from settle(schedule, trades, certificate))
