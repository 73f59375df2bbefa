"""A store's level at the start of each period, which the tables hold only for its end."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_STORE = ["operator", "resource"]
_IDLE_MWH = 1e-6


def start_levels_mwh(
    dispatch: pd.DataFrame, plan_starts: pd.Series, joints: Iterable[pd.Timestamp] = ()
) -> pd.Series:
    """Return the level as each row of `dispatch` starts, and NaN for a row that is no store's.

    That is where the period before ended, except as the run starts, at its `joints`, and as a
    day-ahead plan starts at one of `plan_starts`. There it is worked back from the store's power.
    """
    rows = dispatch[dispatch.stored_mwh.notna()].sort_values("time", kind="stable")
    before_mwh = rows.groupby(["market", *_STORE]).stored_mwh.shift()
    before_mwh = before_mwh.mask((rows.market == "day_ahead") & rows.time.isin(plan_starts))
    before_mwh = before_mwh.mask(rows.time.isin(set(joints)))

    # What the level gains by each MWh that is drawn or given, as the store's other periods show.
    drawn_mwh = -rows.p_mw * rows.minutes / 60
    gain = (rows.stored_mwh - before_mwh) / drawn_mwh.where(drawn_mwh.abs() > _IDLE_MWH)
    sign = np.sign(drawn_mwh)
    efficiency = gain.where(gain > 0) ** sign
    store = [rows[name] for name in _STORE]
    same_way = efficiency.groupby([*store, sign]).transform("median")
    either_way = efficiency.groupby(store).transform("median")
    gained_mwh = drawn_mwh * same_way.fillna(either_way).fillna(1) ** sign
    worked_back_mwh = (rows.stored_mwh - gained_mwh).clip(lower=0)
    return before_mwh.fillna(worked_back_mwh).reindex(dispatch.index)
