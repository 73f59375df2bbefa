"""What units that could start or stop offer in the market that leading DSOs foresee.

That market must be convex, so its commitment is held. Without these offers a DSO could push its
price to the value of lost load while a cheap unit stood idle.

No offer undercuts the common market's price, at which the switch was found not to pay. So DSOs
without market power get that market's result.
"""

from collections.abc import Iterator, Mapping, Sequence

from market.clearing.tso import TsoMarket
from market.data.base import NEGLIGIBLE_MW
from market.data.results import Position, TsoSchedule
from market.data.rules import Rules
from market.dso_led.symmetry import Positions
from market.resources.generators import Unit, UnitState
from market.rounds import StandbyOffer, TsoRound

_SHORTEST_RUN_H = 1.0


def switchable(tso: TsoRound, commitment: list[list[bool]]) -> list[tuple[int, int]]:
    """List each unit and period in which the TSO could still have it on instead of off, or off."""
    is_day_ahead = tso.commitment is None
    return [
        (g, t)
        for g, (unit, state) in enumerate(zip(tso.units, tso.states, strict=True))
        for t, on in enumerate(commitment[g])
        if unit.in_period(t).needs_commitment
        and (unit.min_mw or not on)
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
    if len(tso.periods) > 1 and any(tso.units[g].start_up_cost for g, _ in switches):
        scarce, glutted = _with_trade_withheld(tso, commitment, trades, rules)
    cheapest = min([0.0, *(unit.cost_per_mwh for unit in tso.units)])
    wanted: dict[int, set[int]] = {g: set() for g, _ in switches}
    for g, t in switches:
        if commitment[g][t]:
            is_wanted = glutted.bus_prices[tso.units[g].bus][t] < cheapest
        else:
            is_wanted = any(
                cost < _price(scarce, tso.units[g], product, t)
                for product, _, cost in _average_costs(tso, tso.units[g], t, lowest, 0.0)
            )
        if is_wanted:
            wanted[g].add(t)

    offers = []
    for g, t in switches:
        unit = tso.units[g]
        start_per_h = _start_cost_per_h(tso, g, t, commitment[g], wanted[g])
        if commitment[g][t]:
            # A stop only takes the place of a surplus, since the unit's whole range goes with it.
            price = min(cheapest - start_per_h / unit.min_mw, highest.bus_prices[unit.bus][t])
            price -= rules.tie_break
            offers.append(StandbyOffer(unit=g, period=t, mw=-unit.min_mw, price=price))
            continue
        for product, mw, cost in _average_costs(tso, unit, t, lowest, start_per_h):
            price = max(cost, _price(lowest, unit, product, t)) + rules.tie_break
            offers.append(StandbyOffer(unit=g, period=t, product=product, mw=mw, price=price))
    penalties = {"energy": rules.value_of_lost_load}
    return [
        o for o in offers if abs(o.price) < penalties.get(o.product, rules.reserve_shortfall_cost)
    ]


def undeliverable(
    tso: TsoRound, market: TsoMarket, schedule: TsoSchedule, positions: Positions, rules: Rules
) -> set[tuple[int, int]]:
    """Return each unit and period whose start caps a price, though its minimum output has no place.

    `market` is the one with the offers in `tso`, and `schedule` is its clearing on the positions.
    """
    capping = {
        (offer.unit, offer.period)
        for offer in tso.standby
        if offer.mw > 0
        and tso.units[offer.unit].min_mw
        and _price(schedule, tso.units[offer.unit], offer.product, offer.period)
        > offer.price - rules.tie_break / 2
    }
    starts: dict[int, dict[int, int]] = {}
    for k, offer in enumerate(tso.standby):
        if offer.product == "energy" and (offer.unit, offer.period) in capping:
            starts.setdefault(offer.unit, {})[offer.period] = k
    if not starts:
        return set()
    before_mw = market.surplus_mw(positions, [])
    found = set()
    for g, own in starts.items():
        after_mw = market.surplus_mw(positions, list(own.values()))
        found |= {(g, t) for t in own if after_mw[t] > before_mw[t] + NEGLIGIBLE_MW}
    return found


def _may_leave(unit: Unit, state: UnitState, after_h: float, is_day_ahead: bool) -> bool:
    """Say whether a unit may leave the state in which it enters the round, so long after that."""
    if not (state.on or is_day_ahead) and unit.start_notice_h > after_h:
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
    return unit.start_up_cost / max(least_h, _SHORTEST_RUN_H, (last + 1 - first) * tso.period_h)


def _average_costs(
    tso: TsoRound, unit: Unit, t: int, lowest: TsoSchedule, start_per_h: float
) -> Iterator[tuple[str, float, float]]:
    """Yield each product that a started unit has, with all its MW and their average cost."""
    fixed_per_h = unit.no_load_cost_per_h + start_per_h
    if unit.max_mw:
        yield "energy", unit.max_mw, (fixed_per_h + unit.fuel_cost_per_h(unit.max_mw)) / unit.max_mw
    reach_mw = unit.max_mw - unit.min_mw
    if unit.ramp_mw_per_h is not None:
        reach_mw = min(reach_mw, unit.ramp_mw_per_h * tso.reserve_delivery_h)
    for product, needed_mw, output_mw in (
        ("up", tso.reserve_up_mw, unit.min_mw),
        ("down", tso.reserve_down_mw, unit.min_mw + reach_mw),
    ):
        if needed_mw[t] and reach_mw:
            earned_per_h = lowest.bus_prices[unit.bus][t] * output_mw
            loss_per_h = fixed_per_h + unit.fuel_cost_per_h(output_mw) - earned_per_h
            yield product, reach_mw, unit.reserve_cost + max(0.0, loss_per_h) / reach_mw


def _price(schedule: TsoSchedule, unit: Unit, product: str, t: int) -> float:
    if product == "energy":
        return schedule.bus_prices[unit.bus][t]
    return (schedule.reserve_up_price if product == "up" else schedule.reserve_down_price)[t]
