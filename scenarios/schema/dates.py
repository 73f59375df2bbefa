"""Dates as people type them into a scenario. One that could mean two days is refused."""

import contextlib
import datetime
import re

_MONTHS = "january february march april may june july august september october november december"
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,})"
_NAMED = [
    re.compile(rf"{first}[-/. ]+{second}[-/., ]+(?P<year>\d{{4}})", re.IGNORECASE)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
_TIME = re.compile(r"(?:[Tt_]|,? )(\d\d?)(:\d\d.*)")


def read_date(text: str) -> datetime.date | str:
    """Return the date that the text names, or raise a `ValueError`.

    Text with a time of day comes back in ISO's form, for pydantic to judge.
    """
    return read_moment(text) if _TIME.search(text) else _day(text)


def read_moment(text: str) -> str:
    """Return a date and its time of day, if it has one, in ISO's form, or raise a `ValueError`."""
    text = " ".join(text.split())
    time = _TIME.search(text)
    if not time:
        return f"{_day(text, '2026-01-15T10:07')}T00:00"
    return f"{_day(text[: time.start()], '2026-01-15T10:07')}T{time[1].zfill(2)}{time[2]}"


def _day(text: str, example: str = "2026-01-15") -> datetime.date:
    days = set()
    for year, month, day in _readings(" ".join(text.split())):
        with contextlib.suppress(ValueError):
            days.add(datetime.date(year, month, day))
    if not days:
        raise ValueError(f"{text[:80]} is not a date. Write it as {example}.")
    if len(days) > 1:
        raise ValueError(f"{text} could be either of two days. Write {min(days)} or {max(days)}.")
    return days.pop()


def _readings(text: str) -> list[tuple[int, int, int]]:
    """List each year, month and day that the text could stand for."""
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, filter(None, found.groups()))
        return [(year, month, day)]
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.group(1, 3, 4))
        # Where dates are written with dots, the day comes first.
        return [(year, second, first)] + [(year, first, second)] * (found[2] != ".")
    return [
        (int(found["year"]), month, int(found["day"]))
        for pattern in _NAMED
        if (found := pattern.fullmatch(text))
        for month, name in enumerate(_MONTHS.split(), 1)
        if name.startswith(found["month"].lower())
    ]
