"""Writes out a sheet's times in plain characters, and with a date in every row."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from scenarios.series.numbers import NUMBER
from scenarios.series.sheet import Column, Mask, Sheet
from scenarios.series.stamps import CLOCK, DATE_ONLY, NUMBERED, STAMP, plain_text
from scenarios.series.zones import ZONE

_SAMPLE_ROWS = 2_000


def tidy_times(sheet: Sheet) -> Sheet:
    """Return a sheet with plain spaces and dashes in its times, and no date left to be implied.

    The sheet must have no empty rows.
    """
    sheet = replace(sheet, columns=[_with_plain_characters(column) for column in sheet.columns])
    top = sheet.take(np.arange(min(_SAMPLE_ROWS, len(sheet.numbers))))
    dated = np.array([column.matches(STAMP).mean() for column in top.columns])
    if dated.max() > 0.5:
        return sheet
    for k in np.flatnonzero(dated).tolist():
        sheet = _with_dates_in_clocks(sheet, k) or _with_dates_in_blanks(sheet, top, k) or sheet
    return sheet


def _with_plain_characters(column: Column) -> Column:
    """Replace typographic spaces and dashes in times and numbers. Names stay as they are."""
    if pc.all(pc.string_is_ascii(column.text)).as_py():
        return column
    plain = Column(plain_text(column.text))
    changed = np.flatnonzero(pc.not_equal(plain.text, column.text))
    wanted = np.zeros(len(plain.text), dtype=bool)
    wanted[changed] = plain.take(changed).matches(
        rf"{STAMP}|{CLOCK}|{NUMBERED}|{NUMBER}|{ZONE}|-[\d:]*"
    )
    return replace(column, text=pc.if_else(wanted, plain.text, column.text))


def _with_dates_in_blanks(sheet: Sheet, top: Sheet, k: int) -> Sheet | None:
    """Repeat each date of column `k` in the empty cells below it, beside a time of day."""
    blank = top.columns[k].matches("")
    if blank.sum() < len(blank) / 3:
        return None
    within_day = f"{CLOCK}|{NUMBERED}"
    for j, other in enumerate(top.columns):
        if other.matches(within_day)[blank].mean() > 0.5:
            column = sheet.columns[k]
            undated = column.matches("") & sheet.columns[j].matches(within_day)
            return _with_column(sheet, k, _dates_above(column, column.matches(DATE_ONLY), undated))
    return None


def _with_dates_in_clocks(sheet: Sheet, k: int) -> Sheet | None:
    """Put each date of column `k` before the bare times of day that follow it in that column."""
    column = sheet.columns[k]
    dated = column.matches(STAMP)
    undated = column.matches(CLOCK) & ~dated
    if undated.sum() < len(undated) / 3:
        return None
    above = _dates_above(column, dated, undated)
    reached = undated & above.matches(STAMP)
    dates = pc.extract_regex(above.text, f"(?i)^{STAMP}$").field("date")
    text = pc.if_else(reached, pc.binary_join_element_wise(dates, column.text, " "), column.text)
    heads_a_day = column.matches(DATE_ONLY) & ~column.matches(".*:.*") & np.roll(reached, -1)
    for j, other in enumerate(sheet.columns):
        heads_a_day &= other.matches("") | (j == k)
    return _with_column(sheet, k, Column(text)).take(np.flatnonzero(~heads_a_day))


def _dates_above(column: Column, dated: Mask, undated: Mask) -> Column:
    """Replace each run of undated cells by the cell just above it, if that is dated."""
    rows = np.arange(len(dated))
    above = np.maximum.accumulate(np.where(undated, 0, rows))
    return column.take(np.where(dated[above], above, rows))


def _with_column(sheet: Sheet, k: int, column: Column) -> Sheet:
    return replace(sheet, columns=[*sheet.columns[:k], column, *sheet.columns[k + 1 :]])
