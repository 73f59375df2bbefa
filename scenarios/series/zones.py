"""The names of time zones, and the conversion of their wall-clock times to UTC."""

import functools
import re
import zoneinfo
from datetime import datetime, timedelta

import numpy as np

from scenarios.series.sheet import Integers

DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)

# A zone, its hours ahead of UTC in winter, and its names: in winter, in summer, and in both.
_FAMILIES = (
    ("Europe/Lisbon", 0, "WET", "WEST", ""),
    ("Europe/London", 0, "", "BST", ""),
    ("Europe/Brussels", 1, "CET", "CEST", ""),
    ("Europe/Berlin", 1, "MEZ", "MESZ", ""),
    ("Europe/Athens", 2, "EET", "EEST", ""),
    ("America/Halifax", -4, "", "ADT", ""),
    ("America/New_York", -5, "EST", "EDT", "EPT"),
    ("America/Chicago", -6, "CST", "CDT", "CPT"),
    ("America/Denver", -7, "MST", "MDT", "MPT"),
    ("America/Los_Angeles", -8, "PST", "PDT", "PPT"),
    ("Australia/Adelaide", 9.5, "ACST", "ACDT", ""),
    ("Australia/Sydney", 10, "AEST", "AEDT", ""),
    ("Pacific/Auckland", 12, "NZST", "NZDT", ""),
)
ZONE_OF = {name: zone for zone, _, *names in _FAMILIES for name in names if name}
"""For each abbreviation of a clock that changes, a zone that keeps that clock."""
WINTER_NAMES = {winter for _, _, winter, _, _ in _FAMILIES if winter}
"""The names of standard times. People also write them for the clock of the whole year."""
_HOURS_AHEAD = {
    **{winter: hours for _, hours, winter, _, _ in _FAMILIES if winter},
    **{summer: hours + 1 for _, hours, _, summer, _ in _FAMILIES},
    **{"Z": 0, "UTC": 0, "GMT": 0, "MSK": 3, "AWST": 8, "JST": 9, "KST": 9},
}
_NAME = "|".join(sorted({*_HOURS_AHEAD, *ZONE_OF} - {"Z"}))
_REGION = "Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
ZONE = (
    rf"(?:UTC|GMT)\s?[+-]\d\d?(?::?\d\d)?|(?:{_REGION})/[A-Za-z][\w/+-]*"
    rf"|(?:{_NAME})(?: ?/ ?(?:{_NAME}))?"
)
"""The pattern of a time zone's name, its abbreviation, or its two abbreviations."""


def parse_offset_s(text: str) -> float:
    """Return the seconds ahead of UTC for text such as `Z`, `+01:00` or `CEST`, or else NaN."""
    if found := re.fullmatch(r"(?i)(?:UTC|GMT)?\s?([+-])(\d\d?):?(\d\d)?(?::00)?", text):
        sign = -1 if found[1] == "-" else 1
        return sign * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 3600 * _HOURS_AHEAD.get(text.upper(), np.nan)


def find_zone(name: str) -> str | None:
    """Return the zone of a name in upper case, such as `EUROPE/OSLO`, `CET/CEST` or `EPT`."""
    known = [ZONE_OF[part] for part in re.split(" ?/ ?", name) if part in ZONE_OF]
    if known:
        return known[0]
    return _zones_by_upper_case().get(name) if "/" in name else None


def keeps_in_winter(zone: str, name: str) -> bool:
    """Tell whether a zone's standard time has this abbreviation, or the offset it stands for."""
    seasons = (datetime(2020, month, 1, tzinfo=zoneinfo.ZoneInfo(zone)) for month in (1, 7))
    winter = min(seasons, key=lambda time: time.utcoffset() or timedelta())
    return winter.tzname() == name or winter.utcoffset() == timedelta(seconds=parse_offset_s(name))


def offsets_s(wall_s: Integers, zone: str) -> Integers:
    """Return two rows of a zone's offsets at wall-clock times: before a change, and after it.

    The first is the larger in the hour that is doubled, and the smaller in the one that is skipped.
    pandas is not used: it is slow with `zoneinfo`, and with a zone's name ends summer time in 2037.
    """
    clock = zoneinfo.ZoneInfo(zone)

    def look_up(seconds: Integers) -> Integers:
        times = [_EPOCH + timedelta(seconds=second) for second in seconds.tolist()]
        found = [[clock.utcoffset(time.replace(fold=fold)) for time in times] for fold in (0, 1)]
        return np.array(found, dtype="timedelta64[s]").astype(np.int64)

    days, day = np.unique(wall_s // DAY_S, return_inverse=True)
    at_start = look_up(DAY_S * days)
    changing = (at_start[0] != look_up(DAY_S * (days + 1))[1])[day]
    offsets = at_start[:, day]
    distinct, index = np.unique(wall_s[changing], return_inverse=True)
    offsets[:, changing] = look_up(distinct)[:, index]
    return offsets


@functools.cache
def _zones_by_upper_case() -> dict[str, str]:
    return {zone.upper(): zone for zone in zoneinfo.available_timezones()}
