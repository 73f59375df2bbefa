"""The steps that arrangements share.

An arrangement is a generator. It yields messages by DSO, is sent the replies, and returns the
outcome. So it knows nothing of how messages travel.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any, TypeVar

from market.arrangements.certificates import certify_answers
from market.clearing.common import CommonOptimum, clear_common_market
from market.clearing.tso import TsoMarket
from market.data.curves import Bid
from market.data.results import Certificate, Outcome, Trade, TsoSchedule, positions_of
from market.data.rules import Rules
from market.logs import get_logger
from market.messages import Answer, Ask, Describe, Forward, Offer, Settle, Tender
from market.rounds import DsoRound, TsoRound

_log = get_logger(__name__)

_T = TypeVar("_T")

Dialogue = Generator[Mapping[str, Ask], Mapping[str, Any], _T]
"""The type of an arrangement's generator, or of a step in it that is run with `yield from`.

A `Dialogue[T]` yields messages by DSO name, is sent the replies by DSO name, and returns a `T`.
"""

Arrangement = Callable[[TsoRound, Rules], Dialogue[Outcome]]
"""A generator function that plays the TSO's side of one round."""


def descriptions(tso: TsoRound) -> Dialogue[dict[str, DsoRound]]:
    """Ask every DSO for its full market data. Call it with `yield from`.

    This discloses each DSO's grid, loads, resources and costs to the TSO.

    Args:
        tso: The TSO's data for the round, which names the DSOs.

    Returns:
        Each DSO's data for this round, by name, in the order of `tso.dso_buses`.

    Example:
        Inside an arrangement::

            dsos = yield from descriptions(tso)
            common = clear_common_market(tso, dsos, rules)
    """
    replies = yield dict.fromkeys(tso.dso_buses, Describe())
    return {name: replies[name].dso for name in tso.dso_buses}


def request_bids(tso: TsoRound, ask: Tender | Forward | None = None) -> Dialogue[dict[str, Bid]]:
    """Ask every DSO for its bid curve, with a `Tender` unless `ask` is given."""
    replies = yield dict.fromkeys(tso.dso_buses, ask or Tender())
    return {name: replies[name] for name in tso.dso_buses}


def send_offers(
    offers: Mapping[str, Offer],
) -> Dialogue[tuple[dict[str, Trade], dict[str, Answer]]]:
    """Have each DSO clear its own market on its offer. Return the trades and the answers.

    A trade has the position that the DSO answered with, whatever the offer suggested.
    """
    answers = yield offers
    trades = {
        name: Trade(position=answers[name].position, prices=offer.prices)
        for name, offer in offers.items()
    }
    return trades, {name: answers[name] for name in offers}


def post_offers(
    tso: TsoRound, rules: Rules, offers: Mapping[str, Offer], common: CommonOptimum | None = None
) -> Dialogue[tuple[TsoRound, dict[str, Trade], dict[str, Answer]]]:
    """Do as `send_offers`, but first return the round with the common market's commitment.

    Unless `common` is given, the offers ask for the data for that market. If a DSO declines, the
    round stays as it is.
    """
    asks_data = tso.has_open_commitment and common is None
    if asks_data:
        offers = {name: offer.replace(describe=True) for name, offer in offers.items()}
    trades, answers = yield from send_offers(offers)
    if asks_data:
        dsos = {name: answer.dso for name, answer in answers.items() if answer.dso is not None}
        if silent := [name for name in answers if name not in dsos]:
            _log.info("No common market to start from, since %s gave no data", ", ".join(silent))
        else:
            common = clear_common_market(tso, {name: dsos[name] for name in tso.dso_buses}, rules)
    if common is not None:
        tso = tso.replace(common_commitment=common.tso.commitment)
    return tso, trades, answers


def posted(
    tso: TsoRound, rules: Rules, offers: Mapping[str, Offer], *, common: CommonOptimum | None = None
) -> Dialogue[Outcome]:
    """Post prices to the DSOs, serve their answers, and settle. Call it with `yield from`.

    Each DSO clears its own market on its offer. The TSO clears its market on the resulting
    positions, and each DSO pays the prices that it was offered. This ends the round.

    An open commitment starts at the common market's, and leaves it only for a real gain. For that
    market, the DSOs are asked to add their full data to their answers.

    Args:
        tso: The TSO's data for the round.
        rules: The regulation and the solver's settings.
        offers: An offer for every DSO in `tso.dso_buses`, by name.
        common: What `clear_common_market` returned for this round, if the arrangement has called
            it. It is then not cleared again, and no data are asked for.

    Returns:
        The round's outcome, for the arrangement to return. Its certificate has the gap of the
        TSO's clearing, and the largest regret of a DSO.

    Raises:
        SolverError: If the TSO's market cannot be solved.

    Example:
        A whole arrangement, with a flat price of 6 per MWh::

            def play(tso, rules):
                offer = Offer(prices=energy_prices(6, len(tso.periods), rules), buys_reserve=False)
                return (yield from posted(tso, rules, dict.fromkeys(tso.dso_buses, offer)))
    """
    tso, trades, answers = yield from post_offers(tso, rules, offers, common)
    schedule, gap = TsoMarket(tso, rules).clear(positions_of(trades))
    certificate = certify_answers(tso, rules, schedule, trades, answers, gap=gap)
    return (yield from settle(schedule, trades, certificate))


def propose(
    trades: Mapping[str, Trade], tolerance: float
) -> Dialogue[tuple[dict[str, Trade], dict[str, Answer]]]:
    """Offer each DSO a trade's prices and suggest its position. Return as `send_offers` does.

    `tolerance` is the round's, in money. A DSO narrows it to its own turnover, and accepts the
    position if it costs at most so much above its own optimum.
    """
    offers = {
        name: Offer(
            prices=trade.prices, suggestion=trade.position, tolerance=tolerance, by_turnover=True
        )
        for name, trade in trades.items()
    }
    return (yield from send_offers(offers))


def settle(
    schedule: TsoSchedule, trades: dict[str, Trade], certificate: Certificate
) -> Dialogue[Outcome]:
    """End the round: send each DSO its trade and reserve calls, and collect its reserve awards."""
    receipts = yield {
        name: Settle(deal=trade, called_mw=schedule.called_mw.get(name, []))
        for name, trade in trades.items()
    }
    awards = {name: receipts[name].bands for name in trades}
    return Outcome(tso=schedule, deals=trades, certificate=certificate, bands=awards)
