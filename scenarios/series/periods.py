"""Turns a day's numbered hours or periods into times of day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.series import headings
from scenarios.series.clock import Clock
from scenarios.series.layout import Layout
from scenarios.series.sheet import Integers, Mask, first_true
from scenarios.series.stamps import WallTimes, parse_fold
from scenarios.series.time_columns import periods_a_day, whole_numbers
from scenarios.series.zones import DAY_S


def parse_integers(layout: Layout, role: str) -> Integers:
    """Return the time column with this role as integers, without marks of the doubled hour."""
    k = layout.time[role]
    cells = layout.body.columns[k]
    numbers = whole_numbers(cells)
    row = first_true(numbers < 0)
    if row is not None:
        cause = f"'{cells[row]}' in {layout.names[k]} is not a whole number. Correct it."
        raise layout.body.error(row, cause)
    return numbers


def add_periods(wall: WallTimes, layout: Layout, clock: Clock) -> WallTimes:
    """Add to each date the time of day that a column of numbered hours or periods gives.

    The numbers either follow the wall clock, or count on through a day of 23 or 25 hours. Those of
    the second kind become `elapsed_s`, which is added after the conversion to UTC.
    """
    role = "hour" if "hour" in layout.time else "period"
    k = layout.time[role]
    number = parse_integers(layout, role)
    texts, codes = layout.body.columns[k].encode()
    marks = np.array([parse_fold(text) for text in texts])
    wall = replace(wall, fold=marks[codes])
    if role == "hour" and number.max() >= 100 and (number % 100 < 60).all():  # 0, 15, 30, 45, 100
        clock_s = 3600 * (number // 100) + 60 * (number % 100)
        reaches_24 = bool(clock_s.max() == DAY_S and clock_s.min() > 0)
        return replace(wall, seconds=wall.seconds + clock_s, reaches_24=reaches_24)

    day_s = clock.day_lengths_s(wall.seconds)
    ending = headings.says_end(layout.heading(k))
    from_1 = bool(number.min() > 0) and (
        role == "period" or ending or number.max() >= 24 or bool((day_s < DAY_S).all())
    )
    count = number - from_1
    per_day = 24 if role == "hour" and ending and count.max() < 24 else periods_a_day(count.max())
    if per_day is None:
        cause = f"{role}s run up to {number.max()}, which makes no whole day"
        raise layout.body.error(int(number.argmax()), f"{cause}. Write times like 13:00 instead.")
    step_s = DAY_S // per_day
    if per_day == 24:
        count = _with_25th_hour_in_place(count, wall.seconds, day_s > DAY_S)
    last = pd.Series(count).groupby(wall.seconds).transform("max").to_numpy()
    counts_on = (day_s != DAY_S) & (step_s * (last + 1) == day_s)
    counts_on |= _repeats_no_number(count, wall.seconds, (day_s > DAY_S) & (last < per_day - 1))
    row = first_true((count >= per_day) & ~counts_on)
    if row is not None:
        cause = f"this day has no {role} {number[row]} in {clock.zones[clock.codes[row]]}"
        raise layout.body.error(row, f"{cause}. Set `timezone` to the zone of the file's clock.")
    into_day_s = step_s * count + _seconds_into_hour(layout)
    return replace(
        wall,
        seconds=wall.seconds + np.where(counts_on, 0, into_day_s),
        elapsed_s=np.where(counts_on, into_day_s, 0),
        counts_on=counts_on,
        spans="numbered" if from_1 else None,
    )


def _repeats_no_number(count: Integers, date_s: Integers, cut_short: Mask) -> Mask:
    """Mark the rows of the long days that are `cut_short`, if no number comes more often."""
    marked = cut_short.copy()
    for date in np.unique(date_s[cut_short]):
        rows = date_s == date
        _, times = np.unique(count[rows], return_counts=True)
        marked[rows] = times.max() == times[0]
    return marked


def _with_25th_hour_in_place(count: Integers, date_s: Integers, long_day: Mask) -> Integers:
    """Where hours run 1, 2, 25, 3, give the 25th the number of the one that it repeats."""
    new = np.r_[True, (np.diff(count) != 0) | (np.diff(date_s) != 0)]
    runs = count[new]
    before = np.roll(runs, 1)
    after = np.roll(runs, -1)
    between = (runs == 24) & long_day[new] & (np.abs(after - before) == 1) & (before + after < 8)
    # In hours sorted as text, 25 stands between 24 and 3, and so is left as it is.
    return np.asarray(np.where(between, np.minimum(before, after), runs)[np.cumsum(new) - 1])


def _seconds_into_hour(layout: Layout) -> Integers | int:
    if "minute" in layout.time:
        return 60 * parse_integers(layout, "minute")
    if "part" in layout.time:
        part = parse_integers(layout, "part")
        return np.asarray((part - part.min()) * (3600 // (np.ptp(part) + 1)))
    return 0
