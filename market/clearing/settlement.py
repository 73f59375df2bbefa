"""Settlement of a round: the payments between operators, and the cost of their resources.

A balancing round's account holds the change from day-ahead.
"""

from collections.abc import Collection, Sequence

import numpy as np

from market.data.base import Profile, Record
from market.data.results import DsoSchedule, ReserveAward, Schedule, Trade
from market.resources.generators import Unit, UnitState
from market.rounds import DsoRound


class Account(Record):
    """One operator's costs in a round, in money by period. Payments are positive when paid out."""

    resource_cost: Profile
    payments: Profile
    at_start: float = 0.0
    """In balancing: the part of the resource cost that is spent at once, on starting units."""
    at_end: float = 0.0
    """In balancing: the part that arises only if the round stands to its end."""

    def plus(self, resource_cost: float, payments: float) -> "Account":
        """Return a balancing round's account with these amounts added."""
        return self.replace(
            resource_cost=[self.resource_cost[0] + resource_cost],
            payments=[self.payments[0] + payments],
        )


def payments(
    trade: Trade,
    contracted_mw: Profile,
    period_h: float,
    awards: Sequence[ReserveAward] = (),
    called_mw: Sequence[float] = (),
) -> Profile:
    """Return what a DSO pays the TSO in each period, negative if it is paid.

    That is the energy traded beyond `contracted_mw`, less the reserve sold and the reserve called.
    `called_mw` has one value for each award, and up is positive.
    """
    position = trade.position
    prices = trade.prices
    traded_mw = np.subtract(position.exchange_mw, contracted_mw)
    per_h = (
        np.where(traded_mw > 0, prices.imports, prices.exports) * traded_mw
        - np.multiply(prices.reserve_up, position.reserve_up_mw)
        - np.multiply(prices.reserve_down, position.reserve_down_mw)
        - _call_cost_per_h(awards, called_mw)
    )
    paid: Profile = (period_h * per_h + 0.0).tolist()
    return paid


def own_turnover(schedule: Schedule) -> float:
    """Return the sum of an operator's own costs in each period, taken without their signs."""
    return float(np.abs(day_ahead_cost(schedule)).sum())


def trade_value(trade: Trade, period_h: float) -> float:
    """Return the value of a DSO's whole exchange and of its reserve, taken without signs.

    With `own_turnover`, that is the DSO's turnover.
    """
    prices = trade.prices
    energy = np.where(np.greater(trade.position.exchange_mw, 0), prices.imports, prices.exports)
    per_mw = np.concatenate([energy, prices.reserve_up, prices.reserve_down])
    return period_h * float(np.abs(per_mw * trade.position.quantities_mw).sum())


def cancel_contract(trade: Trade, planned: Trade, period: int) -> Trade:
    """Reprice the balancing trade of a DSO that is cut off, and so can exchange nothing.

    Its contract for the day-ahead `period` is undone at the price that was agreed in `planned`.
    """
    imports = planned.position.exchange_mw[period] > 0
    price = [(planned.prices.imports if imports else planned.prices.exports)[period]]
    return trade.replace(prices=trade.prices.replace(imports=price, exports=price))


def day_ahead_cost(schedule: Schedule) -> Profile:
    """Return the cost of energy, commitment and reserve together, by period."""
    cost: Profile = np.add(schedule.energy_cost, schedule.capacity_cost).tolist()
    return cost


def balancing_cost(schedule: Schedule, plan: Schedule, period: int, share: float) -> Profile:
    """Return a balancing schedule's energy cost, less its `share` of the plan's in `period`.

    Reserve is sunk, and `commitment_change` has the cost of running and starting units.
    """
    return [schedule.energy_cost[0] - share * plan.energy_cost[period]]


def commitment_change(
    units: Sequence[Unit], states: Sequence[UnitState], on: Sequence[bool], planned: Sequence[bool]
) -> tuple[float, float]:
    """Return the hourly no-load cost of the units that are on, less that of those planned to be.

    Also return the cost of the starts that they have made from their `states`.
    """
    per_h = 0.0
    starts = 0.0
    for unit, state, is_on, is_planned in zip(units, states, on, planned, strict=True):
        per_h += (is_on - is_planned) * unit.no_load_cost_per_h
        starts += unit.start_cost(state.hours_in_state) if is_on and not state.on else 0.0
    return per_h, starts


def reserve_awards(dso: DsoRound, plan: DsoSchedule) -> list[list[ReserveAward]]:
    """List the reserve that a day-ahead plan has sold, by period and by resource that sells any."""
    entries = {entry.name: entry for entry in plan.dispatch if entry.reserve_up_mw is not None}
    sellers = [r for r in dso.resources() if r.call_price_per_mwh is not None]
    return [
        [
            ReserveAward(
                load=seller.name,
                up_mw=(entries[seller.name].reserve_up_mw or [])[t],
                down_mw=(entries[seller.name].reserve_down_mw or [])[t],
                price=seller.call_price_per_mwh,
            )
            for seller in sellers
        ]
        for t in range(len(plan.energy_cost))
    ]


def callable_awards(awards: Sequence[ReserveAward], out: Collection[str]) -> list[ReserveAward]:
    """Return the awards, with nothing to call from the resources that are named in `out`."""
    return [award.released() if award.load in out else award for award in awards]


def with_calls(
    schedule: DsoSchedule,
    awards: Sequence[ReserveAward],
    called_mw: Sequence[float],
    period_h: float,
) -> DsoSchedule:
    """Return a balancing schedule in which the sellers of reserve have followed the TSO's calls."""
    if not awards:
        return schedule
    calls = {award.load: mw for award, mw in zip(awards, called_mw, strict=True)}
    dispatch = [
        entry.replace(p_mw=[entry.p_mw[0] + calls[entry.name]]) if entry.name in calls else entry
        for entry in schedule.dispatch
    ]
    call_cost = period_h * _call_cost_per_h(awards, called_mw)
    return schedule.replace(dispatch=dispatch, energy_cost=[schedule.energy_cost[0] + call_cost])


def _call_cost_per_h(awards: Sequence[ReserveAward], called_mw: Sequence[float]) -> float:
    """Return the hourly cost of following the calls, such as a flexible load's forgone benefit."""
    return sum(award.price * mw for award, mw in zip(awards, called_mw, strict=True))
