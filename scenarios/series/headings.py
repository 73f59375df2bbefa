"""What the words in a column's heading say about time."""

import re

YEAR = "year|yr|yyyy|jahr|année|año|anno|jaar|год"
"""The pattern of the heading of a column of years."""
TIME_NAME = r"(?i)time|date|zeit|datum|дата|время|^index$|^ts$|epoch"
"""The pattern of a word that shows a heading to be that of dates or times."""
HOUR_WORDS = (
    "hours?|hr|he|h|stunden?|std|heures?|hora|or[ae]|óra|uur|godzina|godz|hodina|timme|tunti|saat"
    "|час|time|zeit|uhrzeit|uhr|[a-z]+hour|hour(?:end|beg)[a-z]*"
)
"""The pattern of a word for an hour of the day."""
PERIOD_WORDS = (
    "[a-z]*(?:p[eé]riod|interval)[a-z]*|isp|ptu|pte|mtu|qh|hh|sp|tp|quarters?"
    "|(?:quarter|half) ?hour|viertelstunde|kwartier|[cq]uarto?|okres|период|интервал"
)
"""The pattern of a word for one of a day's periods."""
_COUNTER_WORDS = "position|pos|slot|timeslot|block|step|timestep|index|nr|no|num|number|nummer"
_PARTS = {
    "year": YEAR,
    "month": "month|mo|mm|monat|mois|mes|mese|maand|месяц",
    "day": "day|dy|dd|tag|jour|d[ií]a|giorno|dag|день",
    "period": "(settlement|trading)? ?period|interval|isp|ptu|quarter|период",
    "hour": r"(hour|hr|he|stunde|heure|час|time)s?( ?(ending|beginning|of day))?( \(.*\))?",
    "minute": "minute|min|минута",
}
_END = (
    r"end|ending|ended|ende|bis|to|until|till|fin|hasta|he|\w*end(?:time|date|utc)\w*"
    r"|(?:hour|period|interval|time|date)end(?:ing)?"
)
_START = r"\w*start\w*|\w*begin\w*|from|von|début|debut|inicio|desde"
_ZONE = (
    r"time ?zone|tz|tzid|tzname|zeitzone|tijdzone|fuseau|zona horaria|huso|fuso|часовой пояс"
    r"|(?:utc|gmt|time|zone) ?offset|offset (?:\w+ )?(?:utc|gmt)"
)
_FLAG = r"dst|dstflag|repeated ?hour\w*|summer ?time|sommerzeit|daylight\w*|fold"
_RECORD = r"\w*(?:updated?|created|publish(?:ed)?|modified|changed|evaluated|issued)"


def normalise(name: str) -> str:
    """Return a name in lower case, with single spaces in place of any others and of `_`."""
    return " ".join(name.replace("_", " ").split()).casefold()


def has_word(heading: str, pattern: str) -> bool:
    """Tell whether one of a heading's words matches. `HourEnding` and `HR_END` have two each."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))
    return bool(re.search(rf"\b(?:{pattern})\b", " ".join(words).casefold()))


def names_part(name: str, role: str) -> bool:
    """Tell whether a column's name is just a word for this part of a time, such as `year`."""
    return bool(re.fullmatch(_PARTS[role], normalise(name)))


def numbering_role(name: str) -> str | None:
    """Return `hour` or `period` if a column of this name may number those within a day."""
    for role, words in (("period", PERIOD_WORDS), ("hour", HOUR_WORDS), ("period", _COUNTER_WORDS)):
        if has_word(name, words):
            return role
    return "period" if name in ("", "#", "№") else None


def says_start(heading: str) -> bool:
    """Tell whether a heading says that its times are the starts of their periods."""
    return has_word(heading, _START)


def says_end(heading: str) -> bool:
    """Tell whether a heading says that its times are the ends of their periods."""
    return has_word(heading, _END) and not says_start(heading)


def says_zone(heading: str) -> bool:
    """Tell whether a heading is that of time zones, or of offsets from UTC."""
    return has_word(heading, _ZONE)


def says_clock_change(heading: str) -> bool:
    """Tell whether a heading is that of a flag for summer time, or for the doubled hour."""
    return has_word(heading, _FLAG)


def says_when_recorded(heading: str) -> bool:
    """Tell whether a heading's times say when a row was written, and not when it holds."""
    return has_word(heading, _RECORD)
