"""Emergency calls on the DSOs' stores, before the TSO sheds load or leaves power over."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from market.clearing.tso import TsoMarket
from market.data.base import NEGLIGIBLE_MW
from market.data.results import DsoSchedule, Outcome, Position, ReserveAward, Trade, TsoSchedule
from market.data.rules import Rules
from market.resources.storage import Storage
from market.rounds import DsoRound, TsoRound


def relief_awards(
    dso: DsoRound, schedule: DsoSchedule, trade: Trade, direction: int
) -> list[ReserveAward]:
    """List what each store could still give (1) or take (-1), within the feeder's limits.

    What the DSO has just traded for a store is undone at the same price. The rest is priced at the
    value of its last MWh to the DSO, so a call leaves it no worse off than its plan.
    """
    traded_mw = max(0.0, direction * (trade.position.exchange_mw[0] - dso.contracted_mw[0]))
    (trade_price,) = trade.prices.imports if direction > 0 else trade.prices.exports
    awards = []
    connected = dso.feeder.network.parts()[0]
    for store, state, entry, (least_mw, most_mw) in zip(
        dso.feeder.storage,
        dso.storage_states,
        schedule.of_kind("storage"),
        schedule.storage_room_mw,
        strict=True,
    ):
        if direction > 0:
            held_mw = state.start_mwh * store.discharge_efficiency / dso.period_h
            end_mw = min(store.discharge_limit_mw, held_mw, -least_mw[0])
        else:
            room_mwh = store.capacity_mwh - state.start_mwh
            end_mw = -min(
                store.charge_limit_mw, room_mwh / store.charge_efficiency / dso.period_h, most_mw[0]
            )
        spare_mw = direction * (end_mw - entry.p_mw[0])
        if spare_mw < NEGLIGIBLE_MW or store.bus not in connected:
            continue
        end_mwh = state.start_mwh + _gain_mwh(store, end_mw, dso.period_h)
        value = -state.level_costs[0].slope_above(end_mwh + direction * NEGLIGIBLE_MW / 100)
        # First it stops what it is doing, and then it does the opposite.
        prices = [
            value * store.charge_efficiency - store.charge_cost_per_mwh,
            value / store.discharge_efficiency + store.discharge_cost_per_mwh,
        ][::direction]
        stopped_mw = min(spare_mw, max(0.0, -direction * entry.p_mw[0]))
        undone_mw = min(stopped_mw, traded_mw)
        traded_mw -= undone_mw
        parts_mw = undone_mw, stopped_mw - undone_mw, spare_mw - stopped_mw
        awards += [
            ReserveAward(
                load=store.name,
                up_mw=mw if direction > 0 else 0,
                down_mw=mw if direction < 0 else 0,
                price=price,
            )
            for mw, price in zip(parts_mw, (trade_price, *prices), strict=True)
            if mw > NEGLIGIBLE_MW
        ]
    return awards


def call_relief(
    tso: TsoRound, outcome: Outcome, awards: Mapping[str, list[ReserveAward]], rules: Rules
) -> tuple[TsoSchedule, dict[str, list[float]]]:
    """Clear the TSO's market again, with every trade kept. Return it, and the calls by DSO.

    An award is called only in place of shed load or a surplus, the cheapest first.
    """
    positions = {
        name: Position.without_reserve(
            [trade.position.exchange_mw[0] - sum(outcome.tso.called_mw.get(name, []))]
        )
        for name, trade in outcome.deals.items()
    }

    def last_resort(award: ReserveAward) -> ReserveAward:
        price = rules.below_lost_load if award.up_mw else -rules.below_lost_load
        return award.replace(price=price + 1e-6 * award.price)

    bands = {name: list(map(last_resort, own)) for name, own in awards.items()}
    schedule, _ = TsoMarket(tso.replace(bands=bands), rules).clear(positions)
    return schedule.replace(called_mw=outcome.tso.called_mw), schedule.called_mw


def with_relief(
    dso: DsoRound, schedule: DsoSchedule, awards: Sequence[ReserveAward], called_mw: Sequence[float]
) -> DsoSchedule:
    """Return a balancing schedule in which the stores have followed the TSO's emergency calls."""
    calls = defaultdict[str, float](float)
    for award, mw in zip(awards, called_mw, strict=True):
        calls[award.load] += mw
    stores = {
        s.name: (s, state) for s, state in zip(dso.feeder.storage, dso.storage_states, strict=True)
    }
    dispatch = []
    added_cost = 0.0
    for entry in schedule.dispatch:
        if calls.get(entry.name):
            store, state = stores[entry.name]
            mw = entry.p_mw[0] + calls[entry.name]
            mwh = state.start_mwh + _gain_mwh(store, mw, dso.period_h)
            mwh = min(max(mwh, 0.0), store.capacity_mwh)
            per_h = store.holding_cost * (mwh - (entry.stored_mwh or [])[0]) / 2
            per_h += _running_cost_per_h(store, mw) - _running_cost_per_h(store, entry.p_mw[0])
            added_cost += dso.period_h * per_h
            entry = entry.replace(p_mw=[mw], stored_mwh=[mwh])
        dispatch.append(entry)
    return schedule.replace(dispatch=dispatch, energy_cost=[schedule.energy_cost[0] + added_cost])


def _running_cost_per_h(store: Storage, injected_mw: float) -> float:
    if injected_mw > 0:
        return store.discharge_cost_per_mwh * injected_mw
    return -store.charge_cost_per_mwh * injected_mw


def _gain_mwh(store: Storage, injected_mw: float, hours: float) -> float:
    kept = 1 / store.discharge_efficiency if injected_mw > 0 else store.charge_efficiency
    return -hours * kept * injected_mw
