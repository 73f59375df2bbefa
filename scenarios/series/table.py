"""Reads a series file into periods in UTC, and each column's values in those periods."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from market.logs import get_logger
from scenarios.errors import InputError, did_you_mean
from scenarios.schema.series import Reading
from scenarios.series.choice import choose_table
from scenarios.series.clock import find_clock
from scenarios.series.ends import find_marking
from scenarios.series.instants import Instants, is_padding, skipped_with_values, to_instants
from scenarios.series.labels import find_labels, may_tell_time, number_series
from scenarios.series.numbers import is_numeric, parse_numbers
from scenarios.series.periods import add_periods
from scenarios.series.sheet import Integers, Mask, Numbers, first_true
from scenarios.series.steps import infer_steps
from scenarios.series.wall_times import read_wall_times
from scenarios.series.zones import DAY_S

_MAX_ABSENT_PERIODS = 10_000_000
_SET_ZONE = "Set `timezone` to the zone of the file's clock, such as Europe/Berlin"

_log = get_logger(__name__)


class SeriesTable:
    """A series file as a sequence of periods, which are in order and may have gaps between them.

    `column` picks among a file's tables. `fallback` is the scenario's time zone, for use if
    neither the file nor `reading` names one.

    Attributes:
        layout: The header, the rows and the time columns.
        zone: The zone in which the times were read, as in `Clock.name`.
        notes: What was assumed or left out, for the user.
        start_s: The start of each period, in seconds since 1970 in UTC.
        length_s: The length of each period.
        local_step_s: The step of the series at each period. A row between two steps makes the
            periods beside it shorter than that.
        is_only_table: Whether the file has no other table, which another column might pick.
        rows_per_period: How many rows are summed in each period. It is more than 1 in a long
            table, which has a row for each of several series.
    """

    def __init__(
        self, path: Path, reading: Reading, column: str | None, fallback: str | None = None
    ) -> None:
        self._decimal = reading.decimal
        layout, self.is_only_table = choose_table(path, reading, column)
        self.layout = layout
        wall, notes = read_wall_times(layout, reading.day_first)
        clock = find_clock(wall, layout, reading, fallback)
        if layout.is_numbered:
            wall = add_periods(wall, layout, clock)
        marking = find_marking(wall, layout, reading, clock)
        self._daily = not layout.is_numbered and not np.ptp(wall.seconds % DAY_S)
        self._labels = find_labels(layout, self._daily)
        series = number_series(layout, self._labels)
        found = to_instants(wall, layout, clock, marking, series)
        if self._labels and len(np.unique(found.seconds)) > 0.6 * len(series):
            # Text beside few repeated times is a remark on the rows, and tells no series apart.
            self._labels = []
            series = np.zeros_like(series)
            found = to_instants(wall, layout, clock, marking, series)
        self.zone = clock.name
        self.notes = [*layout.notes, *notes, *clock.notes, *marking.notes]
        self._require_skipped_hour_empty(found)

        rows = np.flatnonzero(found.exists)
        rows = rows[np.lexsort((series[rows], found.seconds[rows]))]
        # The body's rows in order of time. `_repeats` and `_first_of_period` follow this order.
        self._rows = rows
        seconds = found.seconds[rows]
        new = np.r_[True, np.diff(seconds) > 0]
        self._repeats: Mask = ~new & np.r_[False, np.diff(series[rows]) == 0]
        self._first_of_period = np.flatnonzero(new)
        self._require_no_unread_time_of_day()
        if len(self._first_of_period) < 2:
            raise layout.body.error(0, "every row has the same time. Check `time_column`.")
        self.rows_per_period: Integers = np.add.reduceat(
            (~self._repeats).astype(int), self._first_of_period
        )
        times_s = seconds[self._first_of_period]
        steps = infer_steps(times_s, marking.ends)
        self.local_step_s = steps.step_s
        self.length_s = steps.length_s
        self.start_s: Integers = times_s - steps.length_s if marking.ends else times_s
        self._require_regular(times_s, steps.misfit)
        self._require_no_spring_gap(reading)
        self._add_notes()
        _log.info(
            "Read series file %s (%s): %d rows", path, layout.body.form, len(layout.body.numbers)
        )

    def values(self, column: str) -> Numbers:
        """Return a column's value in each period, in the file's own unit.

        The rows of a period are summed. The value is NaN if one of them is missing or empty.
        """
        body = self.layout.body
        k = self.layout.index(column)
        if k in self.layout.time.values():
            cause = f"column '{column}' tells the time. {did_you_mean('', self.value_columns)}"
            raise InputError(f"{self.layout.header_place}: {cause}")
        values = parse_numbers(body, k, self.layout.names[k], self._decimal)[self._rows]
        same = (values == np.roll(values, 1)) | (np.isnan(values) & np.isnan(np.roll(values, 1)))
        i = first_true(self._repeats & ~same)
        if i is not None:
            row, earlier = self._rows[[i, i - 1]]
            pairs = zip(self.layout.names, body.row(row), body.row(earlier), strict=True)
            differing = [name for j, (name, a, b) in enumerate(pairs) if a != b and j != k]
            hint = f": these differ in {', '.join(differing[:4])}" if differing else ""
            raise body.error(
                row,
                f"this time was at {body.place} {body.numbers[earlier]} too, with another value. "
                f"{_SET_ZONE}, if the clocks went back. "
                f"If rows belong to different series, choose one with `where`{hint}.",
            )
        sums = np.add.reduceat(np.where(self._repeats, 0, values), self._first_of_period)
        return np.where(self.rows_per_period < self.rows_per_period.max(), np.nan, sums)

    @property
    def value_columns(self) -> list[str]:
        """The names of the columns that hold numbers, other than the time columns."""
        layout = self.layout
        return [
            name
            for k, name in enumerate(layout.names)
            if k not in layout.time.values() and is_numeric(layout.body.columns[k])
        ]

    @property
    def step_s(self) -> int:
        """The commonest length of a period, in seconds."""
        return int(pd.Series(self.local_step_s).mode()[0])

    @property
    def absent_periods(self) -> int:
        """The number of periods between the first and the last for which the file has no row."""
        return int(self._absent_after().sum())

    def error(self, period: int, message: str) -> InputError:
        """Return an error whose message is led by the file and the period's first row."""
        return self.layout.body.error(self._rows[self._first_of_period[period]], message)

    def cell(self, period: int, column: str) -> str:
        """Return the text that a column has in the period's first row."""
        return self.layout.body.columns[self.layout.index(column)][
            self._rows[self._first_of_period[period]]
        ]

    def _absent_after(self) -> Integers:
        """Return how many periods have no row, after each period but the last."""
        gaps_s = np.diff(self.start_s) - self.length_s[:-1]
        step_s = self.local_step_s[:-1]
        return np.asarray((gaps_s + step_s // 8) // step_s)

    def _require_skipped_hour_empty(self, found: Instants) -> None:
        """Refuse a value in the hour that the clocks skip, which shows that the zone is wrong."""
        rows = skipped_with_values(found, self.layout)
        if len(rows) and is_padding(found, self.layout):
            self.notes.append("the skipped hour only copies those beside it, and is left out.")
        elif len(rows) or not found.exists.any():
            raise self.layout.body.error(
                rows[0] if len(rows) else 0,
                f"the clocks of {self.zone} skip this time, yet it has a value. Set `timezone` to "
                "the zone of the file's clock: UTC, or Etc/GMT-1 for CET all year.",
            )

    def _require_no_unread_time_of_day(self) -> None:
        """Refuse rows that share a date, and differ in what may be their time of day."""
        if not self._daily or not self._repeats.any():
            return
        layout = self.layout
        i = int(self._repeats.argmax())
        row, earlier = self._rows[[i, i - 1]]
        for name, column in zip(layout.names, layout.body.columns, strict=True):
            if column[row] != column[earlier] and may_tell_time(column, name, daily=True):
                named = ", ".join([*(layout.names[j] for j in layout.time.values()), name])
                remedy = (
                    f"If it numbers the day's periods, set `time_column` to [{named}]"
                    if is_numeric(column)
                    else "If it is, write it like 13:00"
                )
                raise layout.body.error(
                    row,
                    f"rows share this date, and '{column[row]}' in {name} may be a time of day. "
                    f"{remedy}. If not, choose one series with `where`.",
                )

    def _require_regular(self, times_s: Integers, misfit: Mask) -> None:
        """Refuse a time that fits no step, and gaps that would take too much to fill."""
        i = first_true(misfit)
        remedy = "Correct or delete the row."
        if i is None and self.absent_periods > _MAX_ABSENT_PERIODS:
            i = int(self._absent_after().argmax())
            remedy = (
                f"That leaves {self.absent_periods:,} periods with no row, and the limit is "
                f"{_MAX_ABSENT_PERIODS:,}. {remedy}"
            )
        if i is not None:
            raise self.error(
                i + 1,
                f"{format_utc(times_s[i + 1])} follows {format_utc(times_s[i])}, in a series with "
                f"a step of {self.local_step_s[i] / 60:.4g} minutes. {remedy}",
            )

    def _require_no_spring_gap(self, reading: Reading) -> None:
        """Refuse times that were assumed to be UTC, if they skip an hour as local clocks do."""
        ends = pd.to_datetime(self.start_s + self.length_s, unit="s")[:-1]
        hour_gap = np.diff(self.start_s) - self.length_s[:-1] == 3600
        spring = (ends.month == 3) & (ends.dayofweek == 6) & (ends.minute == 0) & (ends.day > 7)
        if self.zone in (None, "UTC") and reading.timezone is None:
            i = first_true(hour_gap & spring & ends.hour.isin([1, 2, 3]))
            if i is not None:
                cause = "an hour is missing here, just when clocks go forward"
                raise self.error(i + 1, f"{cause}. {_SET_ZONE}, or to UTC if this is a gap.")

    def _add_notes(self) -> None:
        """Note an assumed zone, repeated times, summed rows, and steps that are not even."""
        if self.zone is None:
            self.notes.append("the file names no time zone, so UTC is assumed. `timezone` decides.")
        if self._repeats.any():
            self.notes.append(f"{self._repeats.sum()} rows repeat another's time, and count once.")
        summed = self.rows_per_period.max()
        if summed > 1:
            labels = ", ".join(self.layout.names[k] for k in self._labels)
            self.notes.append(
                f"{summed} rows share each time, by {labels}, and are summed. `where` picks some."
            )
        uneven = self.length_s != self.local_step_s
        if uneven.any():
            first = self.layout.body.numbers[self._rows[self._first_of_period[uneven.argmax()]]]
            self.notes.append(
                f"some rows lie between the steps, first near {self.layout.body.place} {first}. "
                "Each counts for the time between it and its neighbour."
            )
        steps = np.unique(self.local_step_s)
        if len(steps) > 1 and steps[-1] < DAY_S - 3600:
            self.notes.append(
                f"the step changes, between {steps[0] / 60:g} and {steps[-1] / 60:g} minutes."
            )


def format_utc(seconds: float) -> str:
    """Format seconds since 1970 for a message, as in `2026-01-15 13:00 UTC`."""
    return (
        f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M} UTC"
    )
