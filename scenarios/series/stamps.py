"""Parses dates and times, however they are written, into wall-clock times."""

import datetime
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.series.sheet import Column, Integers, Mask, Numbers, Sheet, first_true
from scenarios.series.zones import DAY_S, ZONE, parse_offset_s

UNMARKED = -1
"""The fold of a time that has no mark of the doubled hour."""
FLAGGED = 2
"""The fold of a time with a mark such as `*`, which only one of the doubled hours has."""
_MONTHS = (
    *("jan|янв", "feb|fév|фев", "mar|mär|mrz|мар", "apr|avr|апр", "may|mai|mei|ма[йя]"),
    *("jun|juin|июн", "jul|juil|июл", "aug|aoû|авг", "sep|сен", "oct|okt|окт", "nov|ноя"),
    "dec|dez|déc|дек",
)
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-zûéа-я]*"  # noqa: RUF001
_DATE = (
    rf"\d{{4}}[-./](?:\d\d?|{_MONTH})[-./]\d\d?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{{4}}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th)?[-./ ]*{_MONTH}[-./ ,]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}}|(?:19|20)\d\d[01]\d[0-3]\d"
)
_MARK = r"[ _-]?\(?(?:(?:[ABX]|DST)\b|\*+)\)?"
_CLOCK = (
    r"(?:\d{6}|\d{4}|\d\d?[ABX*]?(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)?)"
    rf"(?:\s?[AP]\.?M\.?)?(?:{_MARK})?"
)
_OFFSET = r"[+-](?:0\d|1[0-4])(?::?(?:00|15|30|45))?"
STAMP = (
    rf"(?:[a-z]{{2,9}}\.?,? )??(?P<date>{_DATE})(?:[T ,_]*(?P<clock>{_CLOCK})(?: ?(?:h|Uhr))?)?"
    rf"\s*(?P<offset>Z|{_OFFSET})?\s*[(\[]?(?P<zone>{ZONE})?[)\]]?"
    rf"(?P<end>\s*(?:[-/~]|to|bis)\s*\d.*?)?\s*\(?(?P<last>{ZONE})?\)?"
)
"""The pattern of a date, with an optional weekday, time, offset, zone and end of an interval."""
DATE_ONLY = rf"(?:[a-z]{{2,9}}\.?,? )?(?:{_DATE})|[^:]*[T ]0?0:00(?::00)?[.0]*"
"""The pattern of a date with no time of day, or with the midnight that a workbook gives it."""
CLOCK = (
    r"\d\d?[ABX*]?:\d\d.*|\d\d?[ABX*]?(?:\.\d\d)?\s*(?:-|to|bis)\s*\d\d?.{0,4}|\d\d?\s?[AP]M"
    r"|\d\d?(?:h\d\d|h\s*-\s*\d\d?h)(?:\W.*|\d\d)?"
)
"""The pattern of a time of day, or an interval within a day, in a column of its own."""
NUMBERED = rf"(?:(?:h|he|hr|hour|q|qh|p|sp|tp) ?)?\d{{1,4}}(?:\.0+|\.|h)?(?:{_MARK})?"
"""The pattern of the number of an hour or a period, with any mark of the doubled hour."""
SERIAL_TIME = r"\d{10}|\d{13}|[2-7]\d{4}(?:[.,]\d+)?"
"""The pattern of seconds or milliseconds since 1970, or of a spreadsheet's days since 1900."""
YEAR = r"(?:19|20)\d\d"
"""The pattern of a year."""
TIME_CELL = re.compile(rf"{STAMP}|{YEAR}|\d{{10}}(\d{{3}})?|\d\d?:\d\d", re.IGNORECASE)
"""Matches a cell that is plainly a time, or the part of one."""


@dataclass(frozen=True)
class WallTimes:
    """The times in a file's rows as they are written, before conversion to UTC."""

    seconds: Integers
    """Seconds since 1970 on the wall clock."""
    offset_s: Numbers
    """The offset from UTC where the cell states one, and otherwise NaN."""
    fold: Integers
    """0 or 1 where the doubled hour is marked A or B, and otherwise `FLAGGED` or `UNMARKED`."""
    zones: Column
    """The zone that each cell names, in upper case, or ''."""
    reaches_24: bool = False
    """Whether a day ends at 24:00, so that times mark the ends of their periods."""
    spans: Literal["interval", "numbered"] | None = None
    """How the rows name whole periods, if they do. `seconds` then has the starts."""
    counts_on: Mask | np.bool_ = np.False_
    """Whether a row's period is counted through a change of the clocks, from its midnight."""
    elapsed_s: Integers | int = 0
    """For such a row, the time since the midnight that `seconds` has."""


def plain_text(text: pa.Array) -> pa.Array:
    """Return text with a plain space or hyphen for any other kind, and nothing that is unseen."""
    for pattern, plain in ((r"\p{Cf}", ""), (r"\p{Z}+", " "), (r"[\p{Pd}−]", "-")):
        text = pc.replace_substring_regex(text, pattern, plain)
    return pc.utf8_trim_whitespace(text)


def parse_wall_times(
    sheet: Sheet, cells: Column, day_first: bool | None, has_period_numbers: bool
) -> tuple[WallTimes, list[str]]:
    """Parse cells that match `STAMP`, and return their times with notes on what was assumed.

    `day_first` is detected if it is `None`. `has_period_numbers` says that another column numbers
    the periods of each day.
    """
    found = pc.extract_regex(cells.text, f"(?i)^{STAMP}$")
    row = first_true(np.asarray(found.is_null()))
    if row is not None:
        raise sheet.error(
            row,
            f"'{cells[row]}' is not a date and time. Write it like 2026-01-15 13:00, or name the "
            "right column with `time_column`.",
        )
    parts = {field.name: Column(found.field(field.name)) for field in found.type}
    clocks, codes = parts["clock"].encode()
    clock_s, fold = np.array([_parse_clock(text) for text in clocks]).T[:, codes]
    row = first_true(clock_s < 0)
    if row is not None:
        raise sheet.error(row, f"'{cells[row]}' has no such time of day. Correct it.")
    days, notes = _parse_dates(
        sheet, parts["date"], day_first, has_period_numbers or len(clocks) > 1
    )

    offsets, codes = parts["offset"].encode()
    offset_s = np.array([parse_offset_s(text) for text in offsets], dtype=float)[codes]
    # In "00:00-01:00" the second time ends an interval. A true offset takes few values.
    interval = parts["offset"].matches("-.*") & parts["end"].matches("-.*")
    interval |= sum(text.startswith("-") for text in offsets) > 2
    offset_s[interval] = np.nan
    interval |= ~parts["end"].matches("")
    # A zone after an interval is that of both its ends, unless only times near a change have one.
    zones = parts["zone"].text
    unzoned = parts["zone"].matches("")
    if not (unzoned & parts["last"].matches("")).any():
        zones = pc.if_else(unzoned, parts["last"].text, zones)
    wall = WallTimes(
        seconds=DAY_S * days + clock_s,
        offset_s=offset_s,
        fold=fold,
        zones=Column(pc.utf8_upper(zones)),
        reaches_24=bool((clock_s == DAY_S).any() and (clock_s > 0).all()),
        spans="interval" if interval.mean() > 0.5 else None,
    )
    return wall, notes


def parse_fold(text: str) -> int:
    """Return the fold that a time of day or an hour's number is marked with."""
    found = re.search(r"[AB](?!\.?M)|(X|DST|\*)", text.upper())
    if not found:
        return UNMARKED
    return FLAGGED if found[1] else "AB".index(found[0])


def _parse_clock(text: str) -> tuple[int, int]:
    """Return the seconds since midnight, or -1 if there is no such time, and the fold."""
    text = text.upper().replace(",", ".")
    digits = re.findall(r"\d+", text)
    if digits and len(digits[0]) > 2:
        digits = re.findall(r"\d\d", digits[0])
    hour, minute, second = (int(part) for part in [*digits, "0", "0", "0"][:3])
    seconds = 60 * minute + second + round(float(f"0.{digits[3]}") if digits[3:] else 0)
    valid = minute < 60 and second < 60 and 3600 * hour + seconds <= DAY_S
    if "M" in text:
        valid &= hour <= 12
        hour = hour % 12 + (12 if "P" in text else 0)
    return 3600 * hour + seconds if valid else -1, parse_fold(text)


def _parse_dates(
    sheet: Sheet, dates: Column, day_first: bool | None, within_days: bool
) -> tuple[Integers, list[str]]:
    """Return each date in days since 1970, and a note if the order of day and month was inferred.

    Unless `day_first` is given, the order with fewer invalid dates wins. If both are valid, the one
    that gives consecutive days wins, provided that the series has several periods `within_days`.
    """
    texts, codes = dates.encode()
    readings = {
        first: np.array([_parse_date(text, first) for text in texts]) for first in (True, False)
    }
    invalid = {first: np.isnan(days).sum() for first, days in readings.items()}
    notes = []
    if day_first is None:
        differ = np.flatnonzero(readings[True] != readings[False])
        day_first = bool(invalid[True] <= invalid[False])
        # Nobody puts the month first between dots.
        if not invalid[True] and not invalid[False] and len(differ) and "." not in texts[differ[0]]:
            unbroken = [f for f, days in readings.items() if np.ptp(days) == len(set(days)) - 1]
            if len(unbroken) != 1 or not within_days:
                raise sheet.error(
                    int(np.argmax(codes == differ[0])),
                    f"in '{texts[differ[0]]}' either number could be the month, and no other row "
                    "tells. Set `day_first` to true or false.",
                )
            (day_first,) = unbroken
            notes.append(
                f"dates are read {'day' if day_first else 'month'} first, since only then do the "
                "days follow each other. `day_first` decides."
            )
    days = readings[day_first][codes]
    row = first_true(np.isnan(days))
    if row is not None:
        cause = f"'{dates[row]}' is no date from 1900 to 2200"
        raise sheet.error(row, f"{cause}. Correct it, or check `day_first`.")
    return days.astype(np.int64), notes


def _parse_date(text: str, day_first: bool) -> float:
    """Return a date in days since 1970, or NaN if there is no such date."""
    digits = re.findall(r"\d+", text)
    months = enumerate(_MONTHS if any(map(str.isalpha, text)) else (), 1)
    named = [k for k, month in months if re.search(month, text, re.IGNORECASE)]
    if named:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        month = str(named[0])
    elif len(digits) == 1:
        year = text[:4]
        month = text[4:6]
        day = text[6:]
    elif len(digits[0]) == 4:
        year, month, day = digits
    elif day_first:
        day, month, year = digits
    else:
        month, day, year = digits
    century = 0
    if len(year) != 4:
        century = 2000 if int(year) < 70 else 1900
    return day_number(century + int(year), int(month), int(day))


def day_number(year: int, month: int, day: int) -> float:
    """Return a date in days since 1970, or NaN unless it is a valid date from 1900 to 2200."""
    try:
        days = (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan
    return days if 1900 <= year <= 2200 else np.nan
