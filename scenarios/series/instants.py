"""Converts a table's wall-clock times to instants in UTC, allowing for daylight saving time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scenarios.series.clock import Clock
from scenarios.series.ends import Marking
from scenarios.series.layout import Layout
from scenarios.series.numbers import MISSING, is_numeric
from scenarios.series.sheet import Column, Integers, Mask
from scenarios.series.stamps import FLAGGED, UNMARKED, WallTimes
from scenarios.series.time_columns import FLAG_SET


@dataclass(frozen=True)
class Instants:
    """The time of each row of a table, in UTC."""

    seconds: Integers
    """Seconds since 1970 in UTC."""
    exists: Mask
    """Whether the time occurred. It is false in the hour that the clocks skip."""


def to_instants(
    wall: WallTimes, layout: Layout, clock: Clock, marking: Marking, series: Integers
) -> Instants:
    """Return the time in UTC of each row in the table's body.

    `series` numbers the series that each row belongs to, which tells apart the rows of a long
    table that share a time.
    """
    wall = replace(wall, seconds=wall.seconds + marking.short_by_s)
    if "flag" in layout.aids:
        flagged = layout.body.columns[layout.aids["flag"]].matches(FLAG_SET)
        wall = replace(wall, fold=np.where(flagged & (wall.fold == UNMARKED), FLAGGED, wall.fold))
    if not marking.ends:
        return _convert(wall, clock, series, 0)

    # A period that ends as the clocks change has its end written by the new clock or by the old,
    # and not always in the same way in spring and in autumn.
    by_old_clock = wall.reaches_24 or marking.short_by_s
    both = [_convert(wall, clock, series, s) for s in ((1, 0) if by_old_clock else (0, 1))]
    in_spring = ~(both[0].exists & both[1].exists)
    if not in_spring.any() and (both[0].seconds == both[1].seconds).all():
        return both[0]
    readings = [
        Instants(np.where(in_spring, spring.seconds, autumn.seconds), spring.exists)
        for spring in both
        for autumn in both
    ]
    return min(readings, key=lambda found: _count_faults(found, layout, series))


def skipped_with_values(found: Instants, layout: Layout) -> Integers:
    """Return the rows that have a value, though the clocks skip their time."""
    skipped = np.flatnonzero(~found.exists)
    filled = np.zeros(len(skipped), dtype=bool)
    for column in _value_columns(layout) if len(skipped) else ():
        filled |= ~column.take(skipped).matches(MISSING)
    return skipped[filled]


def is_padding(found: Instants, layout: Layout) -> bool:
    """Tell whether each skipped hour only copies values from the hours beside it.

    Some publishers fill it so, to give each day the same rows. One value could be equal by chance.
    """
    skipped = np.flatnonzero(~found.exists)
    columns = _value_columns(layout)
    for rows in np.split(skipped, np.flatnonzero(np.diff(skipped) > 1) + 1):
        beside = np.clip(np.r_[rows - len(rows), rows + len(rows)], 0, len(found.exists) - 1)
        varied = False
        for column in columns:
            cells = column.take(rows)
            own = set(cells.text.filter(~cells.matches(MISSING)).to_pylist())
            if not own <= set(column.take(beside[found.exists[beside]]).text.to_pylist()):
                return False
            varied |= len(own) > 1
        if not varied:
            return False
    return True


def _value_columns(layout: Layout) -> list[Column]:
    columns = enumerate(layout.body.columns)
    return [column for k, column in columns if not layout.tells_time(k) and is_numeric(column)]


def _convert(wall: WallTimes, clock: Clock, series: Integers, earlier_s: int) -> Instants:
    """Convert each time by the offset that held `earlier_s` before it."""
    before, after = clock.zone_offsets_s(wall.seconds - earlier_s)
    stated = ~np.isnan(clock.offset_s)
    doubled = (before > after) & ~stated
    offset_s = before.copy()
    if doubled.any():
        second = _is_second(wall, series, doubled)
        offset_s[doubled] = np.where(second, after[doubled], before[doubled])
    # Periods that count on through a change start from the offset at midnight, not their own.
    stated &= ~(wall.counts_on & np.isnan(wall.offset_s))
    offset_s[stated] = clock.offset_s[stated]
    exists = (before >= after) | stated | wall.counts_on
    return Instants(wall.seconds - offset_s + wall.elapsed_s, exists)


def _is_second(wall: WallTimes, series: Integers, doubled: Mask) -> Mask:
    """Tell for each row in a doubled hour whether it is in the second, by its mark or its place."""
    steps = np.diff(wall.seconds)
    forward = (steps > 0).sum()
    backward = (steps < 0).sum()
    fold = wall.fold[doubled]
    # One mark alone is set on either hour, so rows that are in order say more than it does.
    # Otherwise it marks the second, unless it is set elsewhere too and so means summer time.
    in_summer = (wall.fold[~doubled] == FLAGGED).any()
    flag = UNMARKED if forward > 5 * backward else 0 if in_summer else 1
    fold = np.where(fold == FLAGGED, flag, fold)
    twins = pd.Series(fold).groupby([wall.seconds[doubled], series[doubled]])
    marked = twins.transform("max").to_numpy()
    by_place = twins.cumcount(ascending=forward >= backward).to_numpy() > 0
    unmarked = np.where(marked == UNMARKED, by_place, marked == 0)
    return np.asarray(np.where(fold == UNMARKED, unmarked, fold == 1))


def _count_faults(found: Instants, layout: Layout, series: Integers) -> int:
    """Count the values at times that never were, the repeated times and the unusual steps."""
    times = pd.DataFrame({"time": found.seconds, "series": series})[found.exists]
    steps = pd.Series(np.diff(np.unique(times.time)))
    unusual = len(steps) - steps.value_counts().to_numpy().max(initial=0)
    return int(len(skipped_with_values(found, layout)) + times.duplicated().sum() + unusual)
