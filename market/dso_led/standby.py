"""What units that could start or stop offer in the market that leading DSOs foresee.

That market must be convex, so its commitment is held. Without these offers a DSO could push its
price to the value of lost load while a cheap unit stood idle.

No offer undercuts the common market's price, at which the switch was found not to pay. So DSOs
without market power get that market's result.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from market.clearing.tso import TsoMarket
from market.data.base import NEGLIGIBLE_MW
from market.data.results import Position, TsoSchedule
from market.data.rules import Rules
from market.resources.generators import Unit, UnitState
from market.rounds import StandbyOffer, TsoRound

_SHORTEST_RUN_H = 1.0
_STEEP = 0.5
"""A cost curve is steep where the marginal cost is this share above the least average cost."""


def switchable(tso: TsoRound, commitment: list[list[bool]]) -> list[tuple[int, int]]:
    """List each unit and period in which the TSO could still have it on instead of off, or off."""
    is_day_ahead = tso.commitment is None
    return [
        (g, t)
        for g, (unit, state) in enumerate(zip(tso.units, tso.states, strict=True))
        for t, on in enumerate(commitment[g])
        if unit.in_period(t).needs_commitment
        and (unit.in_period(t).min_mw or not on)
        and (on != state.on or _may_leave(unit, state, t * tso.period_h, is_day_ahead))
    ]


def standby_offers(
    tso: TsoRound,
    highest: TsoSchedule,
    lowest: TsoSchedule,
    trades: Mapping[str, tuple[Position, Position]],
    rules: Rules,
) -> list[StandbyOffer]:
    """Return the offers beside the common market's optimum, from its highest and lowest prices.

    `trades` has each DSO's position there, and the one at which it trades nothing.
    """
    commitment = highest.commitment
    switches = switchable(tso, commitment)
    scarce = highest
    glutted = lowest
    if len(tso.periods) > 1 and any(tso.units[g].start_cost(None) for g, _ in switches):
        scarce, glutted = _with_trade_withheld(tso, commitment, trades, rules)
    cheapest = min([0.0, *(unit.cost_per_mwh for unit in tso.units)])
    imports_mw = np.clip([own.exchange_mw for own, _ in trades.values()], 0, None).sum(axis=0)
    demand_mw = (np.sum(tso.load_mw, axis=0) + imports_mw).tolist()
    wanted: dict[int, set[int]] = {g: set() for g, _ in switches}
    for g, t in switches:
        if commitment[g][t]:
            is_wanted = glutted.bus_prices[tso.units[g].bus][t] < cheapest
        else:
            running = _starts(tso, g, t, lowest, demand_mw[t], 0.0)
            is_wanted = any(
                offer.price + rules.tie_break < market_price(scarce, tso, offer)
                for offer in running
            )
        if is_wanted:
            wanted[g].add(t)

    offers = []
    for g, t in switches:
        unit = tso.units[g].in_period(t)
        start_per_h = _start_cost_per_h(tso, g, t, commitment[g], wanted[g])
        if commitment[g][t]:
            # A stop only takes the place of a surplus, since the unit's whole range goes with it.
            price = min(cheapest - start_per_h / unit.min_mw, highest.bus_prices[unit.bus][t])
            price -= rules.tie_break
            offers.append(StandbyOffer(unit=g, period=t, mw=-unit.min_mw, price=price))
            continue
        starts = _starts(tso, g, t, lowest, demand_mw[t], start_per_h)
        offers += [offer.replace(price=offer.price + rules.tie_break) for offer in starts]
    penalties = {"energy": rules.value_of_lost_load}
    return [
        o for o in offers if abs(o.price) < penalties.get(o.product, rules.reserve_shortfall_cost)
    ]


def market_price(schedule: TsoSchedule, tso: TsoRound, offer: StandbyOffer) -> float:
    """Return the price of what an offer gives, in its period and at its unit's bus."""
    if offer.product == "energy":
        return schedule.bus_prices[tso.units[offer.unit].bus][offer.period]
    prices = schedule.reserve_up_price if offer.product == "up" else schedule.reserve_down_price
    return prices[offer.period]


def first_block_price(unit: Unit, demand_mw: float) -> float:
    """Return the cost per MWh at which an idle unit is offered, if it runs for the least time."""
    fixed_per_h = unit.no_load_cost_per_h + unit.start_cost(None) / _SHORTEST_RUN_H
    return next((price for _, price, _ in _blocks(unit, fixed_per_h, demand_mw, 0.0)), 0.0)


def _may_leave(unit: Unit, state: UnitState, after_h: float, is_day_ahead: bool) -> bool:
    """Say whether a unit may leave the state in which it enters the round, so long after that."""
    if not (state.on or is_day_ahead) and unit.start_notice_h > after_h:
        return False
    if state.on and unit.stop_mw is not None and state.output_mw is not None:
        fall_mw = unit.ramp_mw(-1, after_h) if after_h else 0.0
        if state.output_mw - fall_mw > unit.stop_mw + NEGLIGIBLE_MW:
            return False
    owed_h = unit.min_up_h if state.on else unit.min_down_h
    return state.hours_in_state is None or state.hours_in_state + after_h >= owed_h - 1e-9


def _with_trade_withheld(
    tso: TsoRound,
    commitment: list[list[bool]],
    trades: Mapping[str, tuple[Position, Position]],
    rules: Rules,
) -> tuple[TsoSchedule, TsoSchedule]:
    """Clear the committed units' market as if no DSO sold anything, and as if none bought."""
    market = TsoMarket(tso.replace(commitment=commitment, common_commitment=None), rules)
    scarce, glutted = (
        market.clear(
            {
                name: Position.without_reserve(list(map(pick, own.exchange_mw, none.exchange_mw)))
                for name, (own, none) in trades.items()
            }
        )[0]
        for pick in (max, min)
    )
    return scarce, glutted


def _start_cost_per_h(tso: TsoRound, g: int, t: int, on: Sequence[bool], wanted: set[int]) -> float:
    """Spread the start that a switch adds over the periods around `t` in which it is wanted too.

    It adds none if those only lengthen a run or a pause that the unit has anyway.
    """
    first = last = t
    while first - 1 in wanted and on[first - 1] == on[t]:
        first -= 1
    while last + 1 in wanted and on[last + 1] == on[t]:
        last += 1
    unit = tso.units[g]
    before = on[first - 1] if first else tso.states[g].on
    # Nobody pays for a restart after the end of the day that is being planned.
    after = on[last + 1] if last + 1 < len(on) else on[t] and tso.commitment is not None
    if on[t] != before or on[t] != after:
        return 0.0
    least_h = unit.min_down_h if on[t] else unit.min_up_h
    spell_h = max(least_h, _SHORTEST_RUN_H, (last + 1 - first) * tso.period_h)
    state = tso.states[g]
    for is_on in on[:first]:
        state = state.after(is_on, None, tso.period_h)
    return unit.start_cost(spell_h if on[t] else state.hours_in_state) / spell_h


def _starts(
    tso: TsoRound, g: int, t: int, lowest: TsoSchedule, demand_mw: float, start_per_h: float
) -> Iterator[StandbyOffer]:
    """Yield what a started unit could give, at cost but not below the common market's prices.

    Its fixed costs are spread over no more than the system could take of each product.
    """
    unit = tso.units[g].in_period(t)
    if not t and not tso.states[g].on:
        # For any later period, it could be started sooner.
        unit = unit.held_to(unit.start_mw)
    fixed_per_h = unit.no_load_cost_per_h + start_per_h
    energy_price = lowest.bus_prices[unit.bus][t]
    for mw, price, quadratic_cost in _blocks(unit, fixed_per_h, demand_mw, energy_price):
        yield StandbyOffer(unit=g, period=t, mw=mw, price=price, quadratic_cost=quadratic_cost)
    for product, direction, needed_mw, floors in (
        ("up", 1, tso.reserve_up_mw, lowest.reserve_up_price),
        ("down", -1, tso.reserve_down_mw, lowest.reserve_down_price),
    ):
        reach_mw = unit.reserve_reach_mw(direction, tso.reserve_delivery_h)
        if held_mw := min(needed_mw[t], reach_mw):
            output_mw = unit.min_mw + held_mw * (product == "down")
            loss_per_h = fixed_per_h + unit.fuel_cost_per_h(output_mw) - energy_price * output_mw
            price = max(floors[t], unit.reserve_cost + max(0.0, loss_per_h) / held_mw)
            yield StandbyOffer(unit=g, period=t, product=product, mw=reach_mw, price=price)


def _blocks(
    unit: Unit, fixed_per_h: float, demand_mw: float, floor: float
) -> Iterator[tuple[float, float, float]]:
    """Yield a unit's range as blocks, each with MW, a price and a quadratic cost.

    The first is at the average cost at full output, or the `floor`. Full output leaves out what the
    system cannot take, and any steep end of the cost curve. The rest follows the marginal cost.
    """
    least_mw = max(unit.min_mw, NEGLIGIBLE_MW)
    if unit.max_mw < least_mw:
        return
    most_mw = min(unit.max_mw, max(least_mw, demand_mw))

    def average(mw: float) -> float:
        return (fixed_per_h + unit.fuel_cost_per_h(mw)) / mw

    candidates_mw = [least_mw, most_mw, *(step.above_mw for step in unit.cost_steps)]
    if unit.quadratic_cost:
        candidates_mw.append(math.sqrt(max(0.0, fixed_per_h) / unit.quadratic_cost))
    lowest = min(map(average, np.clip(candidates_mw, least_mw, most_mw).tolist()))
    full_mw = min(most_mw, max(least_mw, _output_mw(unit, lowest + _STEEP * abs(lowest))))
    price = max(floor, average(full_mw))
    first_mw = max(full_mw, _output_mw(unit, price))
    yield first_mw, price, 0.0
    for mw, cost in unit.replace(min_mw=first_mw).segments()[1]:
        yield mw, cost + 2 * unit.quadratic_cost * first_mw, unit.quadratic_cost


def _output_mw(unit: Unit, price: float) -> float:
    """Return the output at which a running unit's marginal cost passes a price."""
    if unit.quadratic_cost:
        return min(unit.max_mw, (price - unit.cost_per_mwh) / (2 * unit.quadratic_cost))
    return unit.max_mw - sum(mw for mw, cost in unit.segments()[1] if cost > price)
