"""Result tables at another resolution, or with one column for each series."""

import re
from collections.abc import Mapping
from datetime import UTC, timedelta, tzinfo

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.naming import make_unique
from simulators.recording.tables import Table

_MINUTES = {"min": 1, "h": 60}
_CALENDAR = {"d": "D", "w": "W-MON", "mo": "MS"}


def period_edges(step: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """Return the edges of periods of length `step`, such as `1h`, that cover `first` to `last`.

    Periods count from midnight, and days, weeks and months are those of `first`'s time zone.
    """
    found = re.fullmatch(r"([1-9]\d{0,3})? ?(min|h|d|w|mo)", step.lower())
    if not found:
        raise InputError(f"cannot resample to '{step}'. Write 15min, 1h, 1d, 1w or 1mo.")
    count = int(found[1] or 1)
    unit = found[2]
    if unit in _MINUTES:
        length = pd.Timedelta(minutes=count * _MINUTES[unit])
        (midnight,) = localise(pd.DatetimeIndex([first.date()]), first.tz)
        start = first.tz_convert(UTC) - (first - midnight) % length
        return pd.date_range(start, last.tz_convert(UTC) + length, freq=length).tz_convert(first.tz)
    offset = pd.tseries.frequencies.to_offset(f"{count}{_CALENDAR[unit]}")
    start = offset.rollback(pd.Timestamp(first.date()))
    return localise(pd.date_range(start, pd.Timestamp(last.date()) + offset, freq=offset), first.tz)


def localise(times: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    """Return wall-clock times in a zone. One that is doubled is the first of the two.

    One that the clocks skip becomes the first time after it that they show.
    """
    instants = []
    for time in times.to_pydatetime():
        local = time.replace(tzinfo=zone)
        while local.astimezone(UTC).astimezone(zone) != local:
            local += timedelta(minutes=1)
        instants.append(local.astimezone(UTC))
    return pd.DatetimeIndex(instants).tz_convert(zone)


def resample_table(
    rows: pd.DataFrame,
    table: Table,
    edges: pd.DatetimeIndex,
    covered: tuple[pd.Timestamp, pd.Timestamp],
    at_start: Mapping[str, pd.Series] | None = None,
) -> pd.DataFrame:
    """Merge a table's rows into the periods between `edges`, each column by its `over_time`.

    A row that spans an edge is shared out by its minutes. Only the time from the start to the end
    of `covered` counts. A column such as a store's level holds for a row's end. If `at_start` gives
    its value at each row's start too, it moves evenly between the two.
    """
    columns = {name: c for name, c in table.columns.items() if c.over_time != "none"}
    keys = [
        name
        for name, c in columns.items()
        if c.over_time == "key" and name not in ("time", "minutes")
    ]
    edge_minutes = _minutes(edges)
    first, last = _minutes(pd.DatetimeIndex(covered))
    whole_starts = _minutes(pd.DatetimeIndex(rows.time))
    whole_ends = whole_starts + rows.minutes.to_numpy()
    starts, ends = (np.clip(side, first, last) for side in (whole_starts, whole_ends))
    # Cut each row into parts, one for each new period that it overlaps.
    first_period = np.searchsorted(edge_minutes, starts, "right") - 1
    counts = (np.searchsorted(edge_minutes, ends) - first_period) * (ends > starts)
    row = np.repeat(np.arange(len(rows)), counts)
    period = first_period[row] + np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts)
    part_ends = np.minimum(ends[row], edge_minutes[period + 1])
    minutes = part_ends - np.maximum(starts[row], edge_minutes[period])
    parts = rows.iloc[row].reset_index(drop=True).assign(period=period)
    share_to_come = (whole_ends[row] - part_ends) / parts.minutes
    for name, start_values in (at_start or {}).items():
        parts[name] -= share_to_come * (parts[name] - start_values.to_numpy()[row])
    groups = parts.groupby(["period", *keys], sort=False, dropna=False).ngroup()
    merged = parts.loc[~groups.duplicated(), ["period", *keys]].reset_index(drop=True)
    lengths = np.diff(edge_minutes.clip(first, last))[merged.period]

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(groups).sum(min_count=1)

    for name, column in columns.items():
        if column.over_time == "key":
            continue
        values = parts[name].astype(float)
        mean = total(values * minutes) / total(values.notna() * minutes)
        if column.over_time.startswith("by "):
            weights = parts[column.over_time[3:]].abs().round(6) * minutes * values.notna()
            mean = (total(values * weights) / total(weights)).fillna(mean)
        merged[name] = {
            "sum": total(values * minutes / parts.minutes),
            "power": total(values * minutes) / lengths,
            "last": values.groupby(groups).last(),
        }.get(column.over_time, mean)
    begins = pd.to_datetime(edge_minutes.clip(first, last)[merged.period], unit="m", utc=True)
    merged = merged.assign(time=begins.as_unit("us").tz_convert(edges.tz), minutes=lengths)
    return merged.sort_values("period", kind="stable")[list(columns)].reset_index(drop=True)


def pivot_wide(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Pivot a table to one row for each time and one column for each series.

    A column is named by its keys and its quantity, such as `town/chp/p_mw`.
    """
    columns = table.columns
    values = [
        name for name, c in columns.items() if name in rows and c.over_time not in ("key", "none")
    ]
    keys = [
        name
        for name in rows
        if name not in (*values, "time", "minutes", "market", "kind", "price_bound")
    ]
    wide = (
        rows.set_index(["time", *keys])[values].unstack(keys, sort=False).dropna(axis=1, how="all")
    )
    wide = wide.sort_index()
    order = {
        key: k
        for k, key in enumerate(rows[keys].drop_duplicates().itertuples(index=False, name=None))
    }
    wide = wide[sorted(wide.columns, key=lambda column: order[column[1:]])]
    names = ["/".join(map(str, (*column[1:], column[0]))) for column in wide.columns]
    minutes = rows.groupby("time").minutes.min()
    return pd.concat([minutes, wide.set_axis(make_unique(names), axis=1)], axis=1).reset_index()


def _minutes(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the times as whole minutes since the Unix epoch."""
    return np.asarray(times.as_unit("s").asi8 // 60)
