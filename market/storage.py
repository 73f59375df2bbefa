"""How far a store may leave its day-ahead plan in balancing."""

from market.outcomes import DsoSchedule
from market.rounds import Storage, StorageState


def balancing_state(
    store: Storage,
    plan: DsoSchedule,
    s: int,
    start_mwh: float,
    step: int,
    steps_per_period: int,
    step_h: float,
    left_h: float,
) -> StorageState:
    """The state of store `s` for the day's balancing period number `step`, with `left_h` to go.

    It may end wherever it can still reach its planned level at midnight, at the rates that the
    feeder could carry beside the rest of the plan.
    """

    def gain_mwh(net_mw: float) -> float:
        kept = store.charge_efficiency if net_mw > 0 else 1 / store.discharge_efficiency
        return step_h * kept * net_mw

    least_mw, most_mw = plan.storage_room_mw[s]
    levels_mwh = plan.of_kind("storage")[s].stored_mwh or []
    low_mwh = high_mwh = levels_mwh[-1]
    for later in range(len(levels_mwh) * steps_per_period - 1, step, -1):
        t = later // steps_per_period
        low_mwh = min(max(0.0, low_mwh - gain_mwh(most_mw[t])), store.capacity_mwh)
        high_mwh = max(min(store.capacity_mwh, high_mwh - gain_mwh(least_mw[t])), low_mwh)

    # After an outage, or by rounding, that may be more than the store can do.
    reach_mwh = [start_mwh + gain_mwh(sign * store.max_mw) * left_h / step_h for sign in (-1, 1)]
    value = plan.storage_values[s][step // steps_per_period]
    return StorageState(
        start_mwh=start_mwh,
        end_min_mwh=min(low_mwh, reach_mwh[1]),
        end_max_mwh=max(high_mwh, reach_mwh[0]),
        # The round's own cost counts half a period's holding, which the shadow price has in it.
        end_value_per_mwh=value + store.holding_cost * left_h / 2,
    )
