"""The part of a series file that a run needs, on the run's clock."""

import math
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scenarios.calendar import Calendar
from scenarios.csv_file import CsvFile


class SeriesTable:
    """Times rise by a constant step, and each row holds from its time until the next."""

    def __init__(self, path: Path, time_column: str | None, calendar: Calendar) -> None:
        self._file, self._calendar = CsvFile(path, time_column, calendar.timezone), calendar
        times, lines = self._file.times, self._file.lines
        step = self._step(times, lines)

        end = calendar.time(calendar.whole.end_minute)
        if times[0] > calendar.start:
            raise self._file.error(
                lines[0],
                f"the series starts at {_written(times[0])}, but the run starts at "
                f"{_written(calendar.start)}. Add rows or set a later start.",
            )
        if times[-1] + step < end:
            raise self._file.error(
                lines[-1],
                f"the series is too short: it ends at {_written(times[-1] + step)}, but the run "
                f"lasts until {_written(end)}. Add rows, run fewer days, or start earlier.",
            )
        first, last = (calendar.start - times[0]) // step, math.ceil((end - times[0]) / step)
        self._rows = slice(first, last)
        self._step_minutes = step / timedelta(minutes=1)
        self._first_minute = (times[first] - calendar.start) / timedelta(minutes=1)

    def values(self, column: str) -> NDArray[np.float64]:
        values = self._file.numbers(column)[self._rows]
        self.require(np.isfinite(values), column, "is not a number. Write one such as 12.5.")
        return values

    def largest(self, column: str) -> float:
        """The peak of the whole file, so that a run's length does not change its scaling."""
        values = self._file.numbers(column)
        return float(values[np.isfinite(values)].max())

    def require(self, sound: NDArray[np.bool_], column: str, otherwise: str) -> None:
        for row in self._rows.start + np.flatnonzero(~sound)[:1]:
            cell = self._file.cells(column)[row]
            raise self._file.error(self._file.lines[row], f"'{cell}' in {column} {otherwise}")

    def resampled(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Means over the balancing periods, which conserves energy."""
        span = self._calendar.whole
        edges = self._first_minute + self._step_minutes * np.arange(len(values) + 1)
        energy = np.concatenate([[0], np.cumsum(values)]) * self._step_minutes
        wanted = np.interp([*span.starts, span.end_minute], edges, energy)
        return np.asarray((np.diff(wanted) / span.period_minutes).clip(values.min(), values.max()))

    def _step(self, times: list[datetime], lines: list[int]) -> timedelta:
        step = times[1] - times[0]
        for before, moment, line in zip(times, times[1:], lines[1:], strict=False):
            if moment - before != step or moment <= before:
                raise self._file.error(
                    line,
                    f"{_written(moment)} follows {_written(before)}. Times must rise by a constant "
                    "step: sort the rows, fill any gap, and check the scenario's timezone.",
                )
        return step


def _written(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
