"""Each DSO first balances its own area. What it then has left goes to the TSO's market."""

from market.arrangements.centralised import settle_optimum
from market.arrangements.dialogue import Dialogue, request_bids
from market.arrangements.traits import declare, trades_later
from market.clearing.bid_curves import clear_bids
from market.data.results import Outcome
from market.data.rules import Rules
from market.messages import Forward
from market.rounds import TsoRound


@trades_later("competitive")
@declare("in balancing, each DSO balances itself, then offers what is left", balancing_only=True)
def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Clear the TSO's market on residual bids that keep each feeder within its limits."""
    return _clear_residual_bids(tso, rules, feeder_check=True)


@trades_later("competitive")
@declare("as multi_level, but the offers ignore the feeder's limits", balancing_only=True)
def play_unchecked(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Clear the TSO's market on residual bids that ignore the feeders' limits."""
    return _clear_residual_bids(tso, rules, feeder_check=False)


def _clear_residual_bids(tso: TsoRound, rules: Rules, *, feeder_check: bool) -> Dialogue[Outcome]:
    bids = yield from request_bids(tso, Forward(feeder_check=feeder_check))
    return (yield from settle_optimum(tso, clear_bids(tso, bids, rules), rules))
