"""Finds out which clock a table's times are by: from its cells, its header or the settings."""

import re
from dataclasses import dataclass

import numpy as np

from scenarios.schema.series import Reading
from scenarios.series.layout import Layout
from scenarios.series.sheet import Integers, Numbers
from scenarios.series.stamps import WallTimes
from scenarios.series.zones import (
    DAY_S,
    WINTER_NAMES,
    ZONE,
    ZONE_OF,
    find_zone,
    keeps_in_winter,
    offsets_s,
    parse_offset_s,
)

_IN_HEADING = rf"(?<![A-Z])(?:{ZONE})(?![A-Za-z])|(?i:(?<![a-z])(?:utc|cet|ept)(?![a-z]))"


@dataclass(frozen=True)
class Clock:
    """For each row of a table, its offset from UTC or else its zone."""

    offset_s: Numbers
    """The offset where the file states one, and otherwise NaN."""
    zones: list[str]
    codes: Integers
    """The index of each row's zone among `zones`."""
    name: str | None
    """The zone of the times, or "as written" if each row states its own.

    It is `None` if nothing names a zone, and UTC is assumed.
    """
    notes: list[str]

    def zone_offsets_s(self, wall_s: Integers) -> Integers:
        """Return `zones.offsets_s` for one wall-clock time in each row, by that row's zone."""
        found = np.zeros((2, len(wall_s)), dtype=np.int64)
        for zone in set(self.zones) - {"UTC"}:
            rows = np.array([name == zone for name in self.zones])[self.codes]
            found[:, rows] = offsets_s(wall_s[rows], zone)
        return found

    def day_lengths_s(self, midnight_s: Integers) -> Integers:
        """Return the length of the day that starts at each row's midnight."""
        start, end = (self.zone_offsets_s(midnight_s + days * DAY_S)[0] for days in (0, 1))
        return np.asarray(DAY_S + start - end)


def find_clock(wall: WallTimes, layout: Layout, reading: Reading, fallback: str | None) -> Clock:
    """Return the clock of each row. `fallback` is the zone to use if nothing else names one.

    What a cell says comes first, then a column of zones, the header, and `reading`.
    """
    heading = " ".join(layout.heading(k) for k in layout.time.values())
    found = re.search(_IN_HEADING, heading)
    titled = found[0].upper() if found else ""
    names, codes = wall.zones.encode()
    notes: list[str] = []
    open_rows = np.isnan(wall.offset_s)
    # A column beside times that are headed UTC gives the zone of the place, not that of the times.
    in_column = "zone" in layout.aids and not any(names) and bool(open_rows.any())
    in_column = in_column and not re.match("UTC|GMT(?!.*/)", titled)
    if in_column:
        names, codes = _read_zone_column(layout, reading, notes)

    by_season = len({name or titled for name in names} - {""}) > 1
    named = next(filter(None, (ZONE_OF.get(name) for name in names if by_season)), None)
    default = reading.timezone or named or fallback
    offsets = []
    zones = []
    for i, own in enumerate(names):
        name = own or titled
        offset = parse_offset_s(name)
        zone = find_zone(name) if np.isnan(offset) else None
        rows = (codes == i) & open_rows
        if np.isnan(offset) and own and not zone and rows.any():
            cause = f"'{own}' is no time zone. Write one such as Europe/Berlin or +01:00."
            raise layout.body.error(int(rows.argmax()), cause)
        if name in WINTER_NAMES and not (own and by_season):
            zone = _zone_behind(name, reading.timezone, fallback, in_column=in_column and bool(own))
            notes += _note_summer(name, zone, wall.seconds[rows], reading)
        offsets.append(np.nan if zone else offset)
        zones.append(zone or default)

    offset_s = np.where(open_rows, np.array(offsets)[codes], wall.offset_s)
    used = {zones[i] for i in np.unique(codes[np.isnan(offset_s)])}
    if reading.timezone not in (None, "UTC", *used) and (in_column or not used):
        notes.append("the file says what zone its times are in, so `timezone` is not used.")
    only = used.pop() if len(used) == 1 else "as written"
    return Clock(offset_s, [zone or "UTC" for zone in zones], codes, only, notes)


def _zone_behind(name: str, given: str | None, fallback: str | None, in_column: bool) -> str | None:
    """Return the zone that a standard time stands for, or `None` if it holds all year.

    In Europe, "CET" alone is often written for CET/CEST. Elsewhere, markets do keep standard time.
    """
    european = ZONE_OF[name].startswith("Europe")
    if given and (keeps_in_winter(given, name) or (european and not in_column)):
        return given
    if european:
        return ZONE_OF[name]
    return fallback if fallback and not in_column and keeps_in_winter(fallback, name) else None


def _note_summer(name: str, zone: str | None, wall_s: Integers, reading: Reading) -> list[str]:
    """Say how a standard time's name was read, if the other reading would differ."""
    offset_s = parse_offset_s(name)
    differs = (offsets_s(wall_s, zone or ZONE_OF[name])[0] != offset_s).any()
    if zone is None and (differs or name == "CST"):  # China's has the same name
        return [f"{name} is read as UTC{offset_s / 3600:+g} all year. `timezone` decides."]
    if differs and zone != reading.timezone:
        return [f"{name} is read as the clock of {zone}, with summer time. `timezone` decides."]
    if differs:
        return [f"{name} is read as the clock of {zone}, as `timezone` says."]
    return []


def _read_zone_column(
    layout: Layout, reading: Reading, notes: list[str]
) -> tuple[list[str], Integers]:
    """Return the distinct zones in their column, and each row's index among them.

    An empty cell has the zone of the one above it, if the first row has one and most have none.
    """
    k = layout.aids["zone"]
    texts, codes = layout.body.columns[k].encode()
    blank = np.array([not text for text in texts])[codes]
    if blank.mean() > 0.5 and not blank[0]:
        codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
    names = [_as_zone(text) for text in texts]
    unknown = [i for i, name in enumerate(names) if name is None]
    if unknown and (reading.timezone is None or any(names)):
        setting = "" if any(names) else ", or set `timezone`"
        raise layout.body.error(
            int(np.argmax(codes == unknown[0])),
            f"'{texts[unknown[0]]}' in {layout.names[k]} is no time zone that is known. Write one "
            f"such as Europe/Berlin or +01:00{setting}.",
        )
    if unknown:
        notes.append(f"'{texts[unknown[0]]}' in {layout.names[k]} is read as {reading.timezone}.")
    elif any(names):
        notes.append(f"times are in the zone that the column {layout.names[k]} gives.")
    return [name or "" for name in names], codes


def _as_zone(text: str) -> str | None:
    """Return a cell of a column of zones as a name or an offset, '' for none, or else `None`."""
    name = text.upper().strip("() ")
    if name in ("", "LOCAL", "LOCAL TIME", "LT"):
        return ""
    if re.fullmatch(r"\d\d?:\d\d(:00)?|0\d[03]0", name):
        name = f"+{name}"
    elif re.fullmatch(r"(?![+-](0\d|1[0-4])[03]0$)[+-]?\d{1,5}([.,]\d+)?", name):
        # Hours, minutes or seconds.
        number = float(name.replace(",", "."))
        unit_s = 3600 if abs(number) <= 14 else 60 if abs(number) <= 14 * 60 else 1
        minutes = round(abs(number) * unit_s / 60)
        name = f"{'-' if number < 0 else '+'}{minutes // 60}:{minutes % 60:02}"
    offset_s = parse_offset_s(name)
    valid = abs(offset_s) <= 14 * 3600 and offset_s % 900 == 0
    return name if valid or find_zone(name) else None
