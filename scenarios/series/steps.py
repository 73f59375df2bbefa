"""Finds how long each row of a series holds, from the times of the rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scenarios.series.sheet import Integers, Mask
from scenarios.series.zones import DAY_S


@dataclass(frozen=True)
class Steps:
    """For each of a series' times, the step of the series there and the length of its period."""

    step_s: Integers
    length_s: Integers
    """It differs from the step next to a row that lies between two steps."""
    misfit: Mask
    """Whether the way from this time to the following one fits no step."""


def infer_steps(times_s: Integers, ends: bool) -> Steps:
    """Return the steps of rising times, which mark the `ends` of their periods or the starts.

    The step is the usual one, or another that is sustained, as when a market goes from hours to
    quarter-hours. Days and months may differ a little in length. A longer way to the next time is
    a gap, and a shorter one cuts the period short.
    """
    if ends:
        back = infer_steps(-times_s[::-1], ends=False)
        return Steps(back.step_s[::-1], back.length_s[::-1], np.roll(back.misfit[::-1], -1))

    ways = pd.Series(np.diff(times_s))
    usual = int(ways.mode()[0])
    daily = usual >= DAY_S - 3600
    if daily:
        regular = (ways - usual).abs() <= usual / 8
    else:
        sustained = ways.groupby((ways != ways.shift()).cumsum()).transform("size") >= 4
        regular = (ways == usual) | (sustained & (ways <= 3600))
    step_s = ways.where(regular).ffill().bfill().to_numpy(dtype=np.int64)
    way_s = ways.to_numpy()
    if daily:
        length_s = step_s
        misfit = way_s < step_s
    else:
        jitter_s = step_s // 30
        whole = np.abs(way_s - np.round(way_s / step_s) * step_s) <= jitter_s
        between = np.r_[False, (way_s < step_s - jitter_s)[:-1]] & ~whole
        reaches_next = (way_s <= step_s + jitter_s) | (between & (way_s < 2 * step_s))
        length_s = np.where(reaches_next, way_s, step_s)
        misfit = (way_s > step_s) & ~whole & ~between
    last = step_s[-1]
    return Steps(np.append(step_s, last), np.append(length_s, last), np.append(misfit, False))
