"""Records the part of a balancing round that was delivered before an event replaced it.

Operators settle a round for its whole period, since they must not know when the next event comes.
Only the recorder is told.
"""

from typing import TypeVar

from market.clearing.settlement import Account
from simulators.signals import DsoResult, TsoResult

_R = TypeVar("_R", TsoResult, DsoResult)


def prorate(result: _R, share: float) -> _R:
    """Return the money and the stores' levels after this share of the round's period."""
    if share == 1:
        return result
    whole = result.account
    flowing = whole.resource_cost[0] - whole.at_start - whole.at_end
    account = Account(
        resource_cost=[whole.at_start + share * flowing], payments=[share * whole.payments[0]]
    )
    dispatch = list(result.schedule.dispatch)
    stores = [k for k, entry in enumerate(dispatch) if entry.kind == "storage"]
    for k, start_mwh in zip(stores, result.start_mwh, strict=True):
        (end_mwh,) = dispatch[k].stored_mwh or []
        dispatch[k] = dispatch[k].replace(stored_mwh=[(1 - share) * start_mwh + share * end_mwh])
    return result.replace(account=account, schedule=result.schedule.replace(dispatch=dispatch))
