"""The part of a series that a run needs: its gaps filled, and on the run's clock."""

from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.calendar import Calendar
from scenarios.schema.series import SeriesSource
from scenarios.series.sheet import Mask, Numbers, first_true
from scenarios.series.table import SeriesTable, format_utc

_MAX_MAGNITUDE = 1e9
"""The most that a value may come to, in MW or in money per MWh."""


class Window:
    """The periods of a series file that a run covers.

    Masks and values that the methods take have an entry for each period of the whole table.

    Raises:
        InputError: If the file starts after the run does, or ends before it.
    """

    def __init__(self, table: SeriesTable, source: SeriesSource, calendar: Calendar) -> None:
        self._table = table
        self._source = source
        span = calendar.whole
        start = calendar.start
        if source.from_date:
            start = datetime.combine(source.from_date, time.min, ZoneInfo(calendar.timezone))
        self._edges_s = start.timestamp() + 60 * np.array([*span.starts, span.end_minute])
        self._ends_s = table.start_s + table.length_s
        first, last = self._edges_s[[0, -1]]
        covered = f"it holds {format_utc(table.start_s[0])} to {format_utc(self._ends_s[-1])}"
        needed = f"the run needs {format_utc(first)} to {format_utc(last)}"
        remedy = "Change start, days or timezone, or set `from_date` to a day that it holds."
        if table.start_s[0] > first:
            raise table.error(0, f"the series starts too late: {covered}, and {needed}. {remedy}")
        if self._ends_s[-1] < last:
            raise table.error(-1, f"the series is too short: {covered}, and {needed}. {remedy}")
        self._in_run = (self._ends_s > first) & (table.start_s < last)
        self.filled_periods = 0
        """How many of the file's periods within the run the last `resample` had to fill."""

    def count(self, among: Mask) -> int:
        """Return how many of the marked periods lie within the run."""
        return int((among & self._in_run).sum())

    def refuse(self, faulty: Mask, column: str, cause: str) -> None:
        """Raise an `InputError` that quotes the first faulty cell within the run, if any."""
        period = first_true(faulty & self._in_run)
        if period is not None:
            cell = self._table.cell(period, column)
            raise self._table.error(period, f"'{cell}' in {column} {cause}")

    def resample(self, values: Numbers) -> Numbers:
        """Fill the gaps, and return the mean in each balancing period. Energy is conserved."""
        cause = f"comes to more than {_MAX_MAGNITUDE:g}. Correct it, or check the unit."
        self.refuse(np.abs(values) > _MAX_MAGNITUDE, self._source.column, cause)
        starts_s, values = self._fill_gaps(values)
        edges_s = np.clip([*starts_s, self._ends_s[-1]], *self._edges_s[[0, -1]])
        energy = np.r_[0, np.cumsum(values * np.diff(edges_s))]
        means = np.diff(np.interp(self._edges_s, edges_s, energy)) / np.diff(self._edges_s)
        # A period within one row takes that row's value to the last digit.
        first = np.searchsorted(starts_s, self._edges_s[:-1], "right") - 1
        last = np.searchsorted(starts_s, self._edges_s[1:]) - 1
        means = np.clip(means, values.min(), values.max())
        return np.asarray(np.where(first == last, values[first], means))

    def _fill_gaps(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """Return the starts and values of periods that leave no gap within the run."""
        table = self._table
        source = self._source
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            raise table.error(0, f"{source.column} has no value in any row. Name another column.")
        # There is a gap before each known value and after the last. Most have no length.
        gap_starts_s = np.r_[table.start_s[0], self._ends_s[known]]
        gap_ends_s = np.r_[table.start_s[known], self._ends_s[-1]]
        first, last = self._edges_s[[0, -1]]
        added = []
        in_run = (gap_ends_s > first) & (gap_starts_s < last)
        for i in np.flatnonzero((gap_ends_s > gap_starts_s) & in_run):
            period = min(known[i - 1] + 1 if i else 0, len(values) - 1)
            hours = (gap_ends_s[i] - gap_starts_s[i]) / 3600
            if source.gaps == "refuse" or hours > source.max_gap_h:
                setting = (
                    "set `gaps` to interpolate" if source.gaps == "refuse" else "raise `max_gap_h`"
                )
                since = format_utc(gap_starts_s[i])
                cause = f"{source.column} has no value for {hours:g} h from {since}"
                raise table.error(period, f"{cause}. Fill the gap, or {setting}.")
            step_s = table.local_step_s[period]
            begin = gap_starts_s[i] + max(0, (first - gap_starts_s[i]) // step_s) * step_s
            added.append(np.arange(begin, min(gap_ends_s[i], last), step_s))
        added_s = np.concatenate([[], *added])
        known_s = table.start_s[known]
        self.filled_periods = len(added_s)
        if source.gaps == "interpolate":
            filling = np.interp(added_s, known_s, values[known])
        else:
            before = np.maximum(np.searchsorted(known_s, added_s) - 1, 0)
            filling = values[known][before] * (1 if source.gaps == "hold" else 0)
        starts_s = np.r_[known_s, added_s]
        order = np.argsort(starts_s)
        return starts_s[order], np.r_[values[known], filling][order]
