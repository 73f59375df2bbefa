"""Tells apart the series of a long table, in which several rows share each time."""

import re

import numpy as np

from scenarios.series import headings
from scenarios.series.layout import Layout
from scenarios.series.numbers import is_numeric
from scenarios.series.sheet import Column, Integers
from scenarios.series.stamps import CLOCK, STAMP
from scenarios.series.time_columns import periods_a_day, whole_numbers

_WITHIN_HOUR = (
    f"{headings.PERIOD_WORDS}|q|min|mins|minutes?|half|first|second|third|fourth|st|nd|rd|th"
    "|to|bis|(?:summer|winter|sommer|standard|normal|daylight)(?:time|zeit)?|time|dst"
)
_WITHIN_DAY = (
    f"{_WITHIN_HOUR}|{headings.HOUR_WORDS}|am|pm|a|à|ending|beginning|slot|o|clock|day|night|morning"
    "|noon|midday|afternoon|evening|midnight|on|off|peak|offpeak|shoulder|ht|nt|tag|nacht"
)


def find_labels(layout: Layout, daily: bool) -> list[int]:
    """Return the columns whose text tells series apart, and is clearly not a time.

    `daily` says that the time columns give no time of day.
    """
    return [
        k
        for k, column in enumerate(layout.body.columns)
        if not layout.tells_time(k)
        and not is_numeric(column)
        and len(column.encode()[0]) > 1
        and not may_tell_time(column, layout.names[k], daily)
    ]


def number_series(layout: Layout, labels: list[int]) -> Integers:
    """Return a number for each row, which is the same for rows with the same labels."""
    codes = [layout.body.columns[k].encode()[1] for k in labels]
    if not codes:
        return np.zeros(len(layout.body.numbers), dtype=np.int64)
    return np.unique(codes, axis=1, return_inverse=True)[1].ravel()


def may_tell_time(column: Column, name: str, daily: bool) -> bool:
    """Tell whether a column could be a time, or say which part of a day or an hour a row is."""
    distinct = Column(column.text.unique()[:1000])
    if is_numeric(column):
        numbers = whole_numbers(distinct)
        counts = 0 <= numbers.min() <= 1 and np.ptp(numbers) == len(numbers) - 1
        return bool(daily and counts and periods_a_day(len(numbers) - 1))
    if distinct.matches(rf"{STAMP}|{CLOCK}|.*\d:\d\d.*").any():
        return True
    texts = [text[:200] for text in distinct.text.to_pylist() if text]
    words = re.compile(_WITHIN_DAY if daily else _WITHIN_HOUR)
    timely = [all(map(words.fullmatch, re.findall(r"[^\W\d_]+", t.casefold()))) for t in texts]
    if sum(timely) > len(texts) / 2:
        return True
    numbers_in = [len(re.findall(r"\d+", text)) for text in texts]
    if not texts or not all(numbers_in):
        return False
    titled = headings.has_word(name, f"{headings.HOUR_WORDS}|{headings.PERIOD_WORDS}|minutes?")
    if titled and not headings.has_word(name, "series|type"):
        return True
    spans = distinct.matches(r"(.*\D)?[0-2]?\d\D{1,4}[0-2]?\d(\D.*)?|").all()
    return daily and bool(spans or periods_a_day(len(texts) - 1))
