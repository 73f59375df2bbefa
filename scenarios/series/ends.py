"""Decides whether a table's times mark the starts of their periods or the ends."""

from dataclasses import dataclass, field

import numpy as np

from scenarios.schema.series import Reading
from scenarios.series import headings
from scenarios.series.clock import Clock
from scenarios.series.layout import Layout
from scenarios.series.sheet import Integers
from scenarios.series.stamps import CLOCK, STAMP, WallTimes
from scenarios.series.zones import DAY_S, offsets_s

_ENDS = "times are read as the ends of their periods"


@dataclass(frozen=True)
class Marking:
    """Which end of its period a time marks."""

    ends: bool
    notes: list[str] = field(default_factory=list)
    short_by_s: int = 0
    """By how much an end falls short of the next start, as 00:59 does."""


def find_marking(wall: WallTimes, layout: Layout, reading: Reading, clock: Clock) -> Marking:
    """Return what the times mark: as `reading` says, or as is plain from the file, or starts."""
    if wall.spans == "numbered" or reading.stamps == "start":
        return Marking(ends=False)
    times = np.unique(wall.seconds + wall.elapsed_s)
    short_by_s = _short_of_round_s(times)
    if reading.stamps == "end":
        return Marking(True, [f"{_ENDS}. `stamps` decides."], short_by_s)
    if wall.spans or len(times) < 2:
        return Marking(ends=False)
    if wall.reaches_24:
        return Marking(True, ["times mark the ends of their periods, since days end at 24:00."])
    roles = (role for role in ("clock", "hour", "stamp", "counted") if role in layout.time)
    role = next(roles, None)
    if role is None or "period" in layout.time:
        return Marking(ends=False)
    heading = layout.heading(layout.time[role])
    if headings.says_end(heading):
        return Marking(True, [f"{_ENDS}. `stamps` decides."], short_by_s)
    if role == "hour" or headings.says_start(heading) or _has_column_of_ends(layout):
        return Marking(ends=False)
    if short_by_s:
        cause = "since each falls just short of a round time"
        return Marking(True, [f"{_ENDS}, {cause}. `stamps` decides."], short_by_s)

    step_s = int(np.median(np.diff(times)))
    if times[0] % DAY_S != step_s:
        return Marking(ends=False)
    if times[-1] % DAY_S == 0 and not _starts_a_day_elsewhere(wall, clock):
        cause = "since they run from one step after midnight to midnight"
        return Marking(True, [f"{_ENDS}, {cause}. `stamps` decides."])
    doubt = "times are read as the starts of their periods, though the first is one step after "
    return Marking(False, [f"{doubt}midnight. `stamps` decides."])


def _short_of_round_s(times: Integers) -> int:
    """Return 1 for times such as 00:14:59, 60 for such as 00:14, and otherwise 0."""
    return next((s for s, of in ((1, 300), (60, 900)) if ((times + s) % of == 0).all()), 0)


def _has_column_of_ends(layout: Layout) -> bool:
    return any(
        headings.says_end(name) and column.take(np.arange(1)).matches(f"{STAMP}|{CLOCK}")[0]
        for name, column in zip(layout.names, layout.body.columns, strict=True)
    )


def _starts_a_day_elsewhere(wall: WallTimes, clock: Clock) -> bool:
    """Tell whether the first time states its offset, and is midnight in UTC or the local zone.

    Such a file holds whole days of one zone, written by the clock of another.
    """
    row = int(wall.seconds.argmin())
    if np.isnan(clock.offset_s[row]):
        return False
    utc_s = wall.seconds[row] - int(clock.offset_s[row])
    local_s = utc_s + offsets_s(np.array([utc_s]), clock.zones[clock.codes[row]])[0, 0]
    return bool(utc_s % DAY_S == 0 or local_s % DAY_S == 0)
