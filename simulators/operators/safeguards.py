"""What the TSO adds to any arrangement's balancing round: a limit on trade, and emergency calls."""

from collections.abc import Collection, Mapping

from market.arrangements.dialogue import Dialogue
from market.clearing.relief import call_relief
from market.data.base import NEGLIGIBLE_MW
from market.data.results import MarketEvent, Outcome, TsoSchedule
from market.data.rules import Rules
from market.messages import Call, Declare, Permit, Relieve
from market.rounds import TsoRound


def limit_trade(dsos: Collection[str], own_mw: float) -> Dialogue[None]:
    """Sum the operators' deviations to the system's need, and limit each DSO's trade by that."""
    replies = yield dict.fromkeys(dsos, Declare())
    need_mw = own_mw + sum(replies[name].mw for name in dsos)
    yield dict.fromkeys(dsos, Permit(need_mw=need_mw))


def lift_limit(dsos: Collection[str]) -> Dialogue[None]:
    """Let the DSOs trade freely for the rest of this round."""
    yield dict.fromkeys(dsos, Permit(need_mw=None))


def _lacking_direction(schedule: TsoSchedule) -> int:
    """Return 1 if a balancing schedule sheds load, -1 if it only has a surplus, and else 0."""
    for kind, direction in (("shed_load", 1), ("surplus", -1)):
        if sum(abs(entry.p_mw[0]) for entry in schedule.of_kind(kind)) > NEGLIGIBLE_MW:
            return direction
    return 0


def call_stores(
    tso: TsoRound, outcome: Outcome, dsos: Collection[str], rules: Rules
) -> Dialogue[tuple[Outcome, Mapping[str, Call]]]:
    """Call what these DSOs' stores have left, in place of shed load or a surplus.

    Return the outcome with the TSO's new schedule, and the calls that were made.
    """
    direction = _lacking_direction(outcome.tso)
    if not direction:
        return outcome, {}
    replies = yield dict.fromkeys(dsos, Relieve(direction=1 if direction > 0 else -1))
    awards = {name: replies[name].awards for name in dsos if replies[name].awards}
    if not awards:
        return outcome, {}
    schedule, called_mw = call_relief(tso, outcome, awards, rules)
    totals_mw = {name: abs(sum(mw)) for name, mw in called_mw.items()}
    if sum(totals_mw.values()) < NEGLIGIBLE_MW:
        return outcome, {}
    calls = {name: Call(awards=awards[name], called_mw=mw) for name, mw in called_mw.items()}
    yield calls
    events = [
        MarketEvent(period=0, kind="emergency_call", subject=name, amount=mw)
        for name, mw in totals_mw.items()
        if mw > NEGLIGIBLE_MW
    ]
    return outcome.replace(tso=schedule.replace(incidents=[*schedule.incidents, *events])), calls
