"""Finds the columns that tell the time, and what each of them tells."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.series import headings
from scenarios.series.sheet import Column, Integers, Sheet
from scenarios.series.stamps import CLOCK, DATE_ONLY, NUMBERED, SERIAL_TIME, STAMP, YEAR
from scenarios.series.zones import ZONE

FLAG_SET = "y|yes|true|t|1|j|ja|x|dst"
"""The pattern of a flag that is set."""
_FLAG_CLEAR = "|n|no|false|f|0|nein"
_OFFSET = r"Z|[+-]\d\d:?\d\d(?::00)?|[+-]\d:\d\d"
_ZONED_MIDNIGHT = rf"[^:]*0?0:00(?::00)?[.0]*(?:{_OFFSET})"
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_PLACE_WORDS = "area|region|country|name|node|hub|location|site|land|pays"


def periods_a_day(last: int) -> int | None:
    """Return how many periods a usual day has, if the last of a whole day has this index."""
    return next((n for n in _PERIODS_A_DAY if n * 22 / 24 <= last < n * 25 / 24), None)


def whole_numbers(column: Column) -> Integers:
    """Return the number in each cell that matches `NUMBERED`, and -1 for any other."""
    digits = pc.replace_substring_regex(column.text, r"(?s)^\D*(\d+).*", r"\1")
    return np.asarray(pc.if_else(column.matches(NUMBERED), digits, "-1").cast(pa.int64()))


class TimeColumns:
    """The search for the time columns among a table's rows of data.

    `names` are the columns' names, or '' where they have none. `given` are the indices of the time
    columns that the user names.
    """

    def __init__(self, body: Sheet, names: list[str], given: list[int]) -> None:
        self._columns = body.columns
        self._names = names
        self._given = given
        rows = len(body.numbers)
        self._top = body.take(np.arange(min(200, rows))).columns
        self._spread = body.take(np.arange(0, rows, rows // 200 + 1)).columns
        self._zones = [k for k in range(len(names)) if self._holds_zones(k)]
        candidates = given if len(given) > 1 else range(len(names))
        self._candidates = [k for k in candidates if k not in self._zones]

    def roles(self, anchor: int) -> dict[str, int]:
        """Return the time columns by role, as in `Layout.time`. `anchor` is known to be one.

        The date is found first. If it comes without a time of day, other columns may supply that.
        """
        given = self._given
        stamps = [k for k in given[:1] or self._candidates if self._holds(k, STAMP)]
        if stamps:
            k = max(stamps, key=self._rank_stamp)
            roles = {"stamp": k}
            if self._holds_only(k, _ZONED_MIDNIGHT):
                return roles | self._find_numbering(roles)
            if not self._holds_only(k, f"[^:]{{6,20}}|{DATE_ONLY}"):
                return roles
        elif headings.names_part(self._names[anchor], "year"):
            roles = self._find_parts("year", "month", "day")
        elif self._holds(anchor, YEAR) and not any(self._names) and len(self._names) > anchor + 2:
            roles = {"year": anchor, "month": anchor + 1, "day": anchor + 2}
        else:
            k = given[0] if given else anchor
            return {"counted" if self._holds(k, SERIAL_TIME) else "stamp": k}
        return roles | self._find_time_of_day(roles)

    def aids(self, roles: dict[str, int]) -> dict[str, int]:
        """Return the columns that say which clock the times are by, as in `Layout.aids`."""
        found = {}
        last = max(roles.values())
        if self._zones:
            # Where a period's start and its end each have a zone, each stands after its time.
            found["zone"] = min(self._zones, key=lambda k: (k < last, abs(k - last)))
        for k, name in enumerate(self._names):
            if headings.says_clock_change(name) and self._holds(k, f"{FLAG_SET}|{_FLAG_CLEAR}"):
                found["flag"] = k
        return found

    def _holds(self, k: int, pattern: str) -> bool:
        return bool(self._top[k].matches(pattern).mean() > 0.5)

    def _holds_only(self, k: int, pattern: str) -> bool:
        return all(sample[k].matches(pattern).all() for sample in (self._top, self._spread))

    def _holds_zones(self, k: int) -> bool:
        name = self._names[k]
        if self._holds_only(k, "") or self._holds(k, STAMP):
            return False
        if headings.says_zone(name):
            # A column such as "Time (UTC offset +1)" holds times of day.
            return len(self._top[k].encode()[0]) <= 4 or self._holds(k, f"{ZONE}|{_OFFSET}")
        if headings.normalise(name) == "offset" and self._holds_only(k, r"[+-]?\d\d?:\d\d|[+-]\d+"):
            return True
        cells = self._spread[k]
        zoned = cells.matches(rf"\(?(?:{ZONE})\)?|{_OFFSET}")
        # These are also the names of regions, and +1000 is also a number.
        doubtful = r"WEST|Z|[+-]\d+" + ("|EST" if headings.has_word(name, _PLACE_WORDS) else "")
        plain = zoned & ~cells.matches(doubtful)
        mostly = zoned.sum() > 0.9 * (~cells.matches("")).sum()
        return bool(mostly and plain.any()) or self._holds_only(k, r"[+-]0\d[03]0")

    def _rank_stamp(self, k: int) -> tuple[int, ...]:
        """Prefer a time of day, then starts to ends, a stated zone, round and varied values."""
        name = self._names[k]
        zoned = "utc" in name.lower() or self._holds(k, r".*\d(Z|\+\d\d:?\d\d)")
        distinct, codes = self._top[k].encode()
        varies = len({*distinct, *self._spread[k].encode()[0]}) > 1
        return (
            not headings.says_when_recorded(name),
            varies and self._holds(k, ".*:.*"),
            varies,
            not headings.says_end(name),
            zoned,
            self._holds(k, r"[^:]*:\d[05](?::00(?:\.0+)?)?(?:[^:\d].*)?"),
            4 * len(distinct) // len(codes),
        )

    def _find_parts(self, *roles: str) -> dict[str, int]:
        """Return the columns of whole numbers whose names are just the words for these roles."""
        found = {}
        for role in roles:
            for k in self._candidates:
                if headings.names_part(self._names[k], role) and self._holds(k, NUMBERED):
                    found[role] = k
                    break
        return found

    def _find_time_of_day(self, date: dict[str, int]) -> dict[str, int]:
        clocks = [
            k for k in self._candidates if self._holds(k, CLOCK) and not self._holds(k, STAMP)
        ]
        if clocks:
            return {"clock": min(clocks, key=lambda k: headings.says_end(self._names[k]))}
        found = self._find_numbering(date)
        if not found:
            found = self._find_parts("hour") or self._find_parts("period")
        if "hour" in found and "part" not in found:
            found |= self._find_parts("minute")
        others = [k for k in self._given[1:] if k in self._candidates and k not in date.values()]
        return found or ({"period": others[-1]} if others else {})

    def _find_numbering(self, date: dict[str, int]) -> dict[str, int]:
        """Return the columns that number each day's periods, or its hours and their parts."""
        named = {
            k: role
            for k in self._candidates
            if k not in date.values()
            and (role := headings.numbering_role(self._names[k]))
            and self._holds(k, NUMBERED)
        }
        if not named:
            return {}
        days = [self._columns[k].encode()[1] for k in date.values()]
        numbers = {k: whole_numbers(self._columns[k]) for k in named}
        in_a_day = {k: int(pd.Series(numbers[k]).groupby(days).nunique().max()) for k in named}
        whole_days = [k for k in named if _counts_a_day(numbers[k], in_a_day[k])]
        if not whole_days:
            return {}
        best = max(whole_days, key=lambda k: (in_a_day[k] > 25, named[k] == "hour"))
        if named[best] == "hour" and in_a_day[best] <= 25:
            for k in named:
                parts = np.ptp(numbers[k][numbers[k] >= 0]) + 1
                titled = headings.has_word(self._names[k], headings.PERIOD_WORDS)
                if titled and parts == in_a_day[k] and parts in (2, 4, 6, 12):
                    return {"hour": best, "part": k}
        return {named[best]: best}


def _counts_a_day(numbers: Integers, in_a_day: int) -> bool:
    """Tell whether numbers, of which the fullest day has so many, count through a whole day."""
    numbers = numbers[numbers >= 0]
    if 2300 <= numbers.max() <= 2400:
        return in_a_day >= 23 and bool((numbers % 100 < 60).all())
    last = int(numbers.max() - numbers.min())
    return numbers.min() <= 1 and periods_a_day(last) is not None and in_a_day > 0.9 * last
