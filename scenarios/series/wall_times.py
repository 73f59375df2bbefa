"""Reads the times that a table's columns show, before any zone is applied."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.series.layout import Layout
from scenarios.series.periods import parse_integers
from scenarios.series.sheet import Column, Sheet, first_true
from scenarios.series.stamps import SERIAL_TIME, UNMARKED, WallTimes, day_number, parse_wall_times
from scenarios.series.zones import DAY_S

_SPREADSHEET_DAYS_TO_1970 = 25_569


def read_wall_times(layout: Layout, day_first: bool | None) -> tuple[WallTimes, list[str]]:
    """Return the times that the date and clock columns show, with notes."""
    body = layout.body
    columns = {role: body.columns[k] for role, k in layout.time.items()}
    if "counted" in columns:
        return _parse_serial_times(body, columns["counted"]), []

    text = _join_date_parts(layout) if "year" in columns else columns["stamp"].text
    if "clock" in columns:
        dates = pc.replace_substring_regex(text, r"[T ]0?0:00(:00)?[.0]*$", "")
        row = first_true(columns["clock"].matches(""))
        if row is not None:
            raise body.error(row, "this row has no time of day. Add it, or delete the row.")
        text = pc.binary_join_element_wise(dates, columns["clock"].text, " ")
    wall, notes = parse_wall_times(body, Column(text), day_first, layout.is_numbered)
    return _with_midnight_as_24(wall), notes


def _with_midnight_as_24(wall: WallTimes) -> WallTimes:
    """Read 00:00 as 24:00 if it always closes its date's rows, in a file that runs forward."""
    new = np.r_[True, np.diff(wall.seconds) != 0]
    times = wall.seconds[new]
    midnights = np.flatnonzero(times % DAY_S == 0)
    if not len(midnights) or not midnights[0] or (np.diff(times) > 0).mean() < 0.9:
        return wall
    late_s = times[midnights - 1] - times[midnights]
    if not ((late_s >= DAY_S * 3 / 4) & (late_s < DAY_S)).all():
        return wall
    seconds = wall.seconds + DAY_S * (wall.seconds % DAY_S == 0)
    return replace(wall, seconds=seconds, reaches_24=True)


def _parse_serial_times(body: Sheet, cells: Column) -> WallTimes:
    """Parse Unix times, which are in UTC, and a spreadsheet's day numbers, which have no zone."""
    row = first_true(~cells.matches(SERIAL_TIME))
    if row is not None:
        raise body.error(row, f"'{cells[row]}' is not a time like the others. Correct it.")
    count = np.asarray(pc.replace_substring(cells.text, ",", ".").cast(pa.float64()))
    in_days = count < 1e6
    unix_s = np.where(count > 1e11, count / 1000, count)
    spreadsheet_s = 60 * np.round((count - _SPREADSHEET_DAYS_TO_1970) * 1440)
    return WallTimes(
        seconds=np.where(in_days, spreadsheet_s, unix_s).astype(np.int64),
        offset_s=np.where(in_days, np.nan, 0),
        fold=np.full(len(count), UNMARKED),
        zones=Column(pa.repeat("", len(count))),
    )


def _join_date_parts(layout: Layout) -> pa.Array:
    """Return ISO dates, as text, from the columns of year, month and day."""
    parts = np.transpose([parse_integers(layout, role) for role in ("year", "month", "day")])
    dates, codes = np.unique(parts, axis=0, return_inverse=True)
    days = np.array([day_number(*date) for date in dates.tolist()])[codes.ravel()]
    row = first_true(np.isnan(days))
    if row is not None:
        year, month, day = parts[row]
        raise layout.body.error(row, f"there is no date {year}-{month}-{day}. Correct it.")
    return pa.array(days.astype(np.int32), pa.date32()).cast(pa.string())
