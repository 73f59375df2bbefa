"""Reads a plain CSV file: a header, ISO 8601 times at a constant step, and numbers."""

import csv
import io
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.calendar import Calendar
from scenarios.errors import InputError, suggest
from scenarios.text import read_text


class SeriesTable:
    """The rows of a file that a run needs. Each row holds from its time until the next."""

    def __init__(self, path: Path, time_column: str | None, calendar: Calendar) -> None:
        self._path, self._calendar = path, calendar
        (self._header_line, self._header), *rows = self._parse(read_text(path))
        for line, cells in rows:
            if any(cells[len(self._header) :]):
                raise self._error(
                    line,
                    f"{len(cells)} cells under a header of {len(self._header)}. The first row "
                    "must be the header, and decimals need a point.",
                )
        times = self._times(rows, self._index(time_column) if time_column else 0)
        step = self._step(times, [line for line, _ in rows])

        end = calendar.time(calendar.whole.end_minute)
        if times[0] > calendar.start:
            raise self._error(
                rows[0][0],
                f"the series starts at {_written(times[0])}, but the run starts at "
                f"{_written(calendar.start)}. Add rows or set a later start.",
            )
        if times[-1] + step < end:
            raise self._error(
                rows[-1][0],
                f"the series is too short: it ends at {_written(times[-1] + step)}, but the run "
                f"lasts until {_written(end)}. Add rows, run fewer days, or start earlier.",
            )
        first, last = (calendar.start - times[0]) // step, math.ceil((end - times[0]) / step)
        self._all_rows, self._rows = rows, rows[first:last]
        self._step_minutes = step / timedelta(minutes=1)
        self._first_minute = (times[first] - calendar.start) / timedelta(minutes=1)

    def values(self, column: str) -> NDArray[np.float64]:
        index = self._index(column)
        values = np.array([_number(cells[index]) for _, cells in self._rows])
        self.require(np.isfinite(values), column, "is not a number. Write one such as 12.5.")
        return values

    def largest(self, column: str) -> float:
        """The peak of the whole file, so that a run's length does not change its scaling."""
        index = self._index(column)
        values = np.array([_number(cells[index]) for _, cells in self._all_rows])
        return float(values[np.isfinite(values)].max())

    def require(self, sound: NDArray[np.bool_], column: str, otherwise: str) -> None:
        for row in np.flatnonzero(~sound)[:1]:
            line, cells = self._rows[row]
            raise self._error(line, f"'{cells[self._index(column)]}' in {column} {otherwise}")

    def resampled(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Means over the balancing periods, which conserves energy."""
        span = self._calendar.whole
        edges = self._first_minute + self._step_minutes * np.arange(len(values) + 1)
        energy = np.concatenate([[0], np.cumsum(values)]) * self._step_minutes
        wanted = np.interp([*span.starts, span.end_minute], edges, energy)
        return np.asarray((np.diff(wanted) / span.period_minutes).clip(values.min(), values.max()))

    def _parse(self, text: str) -> list[tuple[int, list[str]]]:
        header = text.lstrip().partition("\n")[0]
        delimiter = max(",;\t", key=header.count)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise self._error(reader.line_num, f"{error}. Save it as plain CSV.") from error
        rows = [(line, cells) for line, cells in rows if any(cells)]
        if len(rows) < 3:
            raise self._error(1, "the series is too short. It needs a header and two rows or more.")
        return [(line, cells + [""] * (len(rows[0][1]) - len(cells))) for line, cells in rows]

    def _index(self, column: str) -> int:
        if self._header.count(column) > 1:
            raise self._error(self._header_line, f"two columns are named '{column}'. Rename one.")
        if column not in self._header:
            remedy = suggest(column, self._header)
            raise self._error(self._header_line, f"there is no column '{column}'. {remedy}")
        return self._header.index(column)

    def _times(self, rows: list[tuple[int, list[str]]], index: int) -> list[datetime]:
        zone, times = ZoneInfo(self._calendar.timezone), list[datetime]()
        for line, cells in rows:
            try:
                moment = datetime.fromisoformat(cells[index])
                utc = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
            except (ValueError, OverflowError):
                raise self._error(
                    line,
                    f"'{cells[index]}' is not an ISO 8601 time. Write it as 2026-01-15T13:00, or "
                    "name the right column with time_column.",
                ) from None
            if not moment.tzinfo and times and utc <= times[-1]:  # the doubled autumn hour
                utc = moment.replace(tzinfo=zone, fold=1).astimezone(UTC)
            times.append(utc)
        return times

    def _step(self, times: list[datetime], lines: list[int]) -> timedelta:
        step = times[1] - times[0]
        for before, moment, line in zip(times, times[1:], lines[1:], strict=False):
            if moment - before != step or moment <= before:
                raise self._error(
                    line,
                    f"{_written(moment)} follows {_written(before)}. Times must rise by a constant "
                    "step: sort the rows, fill any gap, and check the scenario's timezone.",
                )
        return step

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {message}")


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _written(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
