"""Finds the standby offers that cap a price, though the grid could not take what they entail.

An offer is convex, so it leaves out the unit's minimum output and its minimum up time.
"""

import math
from collections.abc import Callable, Iterator, Mapping

from market.clearing.tso import TsoMarket
from market.data.base import NEGLIGIBLE_MW
from market.data.results import TsoSchedule
from market.data.rules import Rules
from market.dso_led.standby import market_price
from market.dso_led.symmetry import Positions
from market.rounds import StandbyOffer, TsoRound

_Misfits = Callable[[int, Mapping[int, float]], set[int]]
"""Takes a unit and its output by period, and returns the periods in which that is a surplus."""


def undeliverable(
    tso: TsoRound, market: TsoMarket, schedule: TsoSchedule, positions: Positions, rules: Rules
) -> list[StandbyOffer]:
    """Return the offers to withdraw.

    `market` is the one with the offers in `tso`, and `schedule` is its clearing on the positions.
    """
    capping = [
        offer
        for offer in tso.standby
        if offer.mw > 0
        and (tso.units[offer.unit].in_period(offer.period).min_mw or offer.product == "down")
        and market_price(schedule, tso, offer) > offer.price - rules.tie_break / 2
    ]
    if not capping:
        return []
    first_blocks: dict[tuple[int, int], int] = {}
    for k, offer in enumerate(tso.standby):
        if offer.product == "energy" and offer.mw > 0:
            first_blocks.setdefault((offer.unit, offer.period), k)
    before_mw = market.surplus_mw(positions, {})

    def misfits(g: int, output_mw: Mapping[int, float]) -> set[int]:
        periods = [t for t, mw in output_mw.items() if mw and (g, t) in first_blocks]
        if not periods:
            return set()
        after_mw = market.surplus_mw(positions, {first_blocks[g, t]: output_mw[t] for t in periods})
        return {t for t in periods if after_mw[t] > before_mw[t] + NEGLIGIBLE_MW}

    sold_down_mw = [sum(own.reserve_down_mw[t] for own in positions.values()) for t in tso.periods]
    void = []
    for g in sorted({offer.unit for offer in capping}):
        own = [offer for offer in capping if offer.unit == g]
        barred = set(_barred_starts(tso, g, {offer.period for offer in own}, misfits))
        void += [offer for offer in tso.standby if offer.unit == g and offer.period in barred]
        # To stand in for the DSOs' downward reserve, it must run that much above its minimum.
        down = {o.period: o for o in own if o.product == "down" and o.period not in barred}
        output_mw = {
            t: tso.units[g].in_period(t).min_mw + min(o.mw, sold_down_mw[t])
            for t, o in down.items()
        }
        void += [down[t] for t in sorted(misfits(g, output_mw))]
    return void


def _barred_starts(tso: TsoRound, g: int, periods: set[int], misfits: _Misfits) -> Iterator[int]:
    """Yield those periods that lie in no run, of the unit's minimum length, without a surplus."""
    unit = tso.units[g]
    length = max(1, math.ceil(unit.min_up_h / tso.period_h - 1e-9))
    near = {
        t: unit.in_period(t).min_mw
        for t in tso.periods
        if any(abs(t - s) < length for s in periods)
    }
    blocked = misfits(g, near)
    for t in periods:
        first = max((s + 1 for s in blocked if s <= t), default=0)
        end = min((s for s in blocked if s >= t), default=math.inf)
        runs_on = first == 0 and tso.states[g].on
        if t in blocked or (end - first < length and not runs_on):
            yield t
