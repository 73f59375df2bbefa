"""The series to which `timeseries_pointers.csv` points. Their values are in MW."""

import functools
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios import limits
from scenarios.calendar import Calendar
from scenarios.errors import InputError
from scenarios.grids.grid import Shape
from scenarios.grids.rts_gmlc.tables import Folder, Row, find_file, header_of, read_lines, whole

DAY_AHEAD = "DAY_AHEAD"
REAL_TIME = "REAL_TIME"
_DATE = ["Year", "Month", "Day"]
_DAY_MINUTES = 24 * 60


class _File:
    """A file with a row for each period, or with a row for each day and a column for each period.

    Only the days that a run needs are turned into numbers.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = read_lines(path, limits.SERIES_MB)
        self.header = header_of(path, *next(lines))
        if self.header[:3] != _DATE or len(self.header) < 4:
            raise InputError(f"{path}: its columns must begin with Year, Month, Day. Add those.")
        self.is_wide = self.header[3] != "Period"
        self._days: dict[tuple[str, ...], list[tuple[int, list[str]]]] = {}
        for line, cells in lines:
            self._days.setdefault(tuple(cells[:3]), []).append((line, cells))

    @functools.cached_property
    def _by_date(self) -> dict[date, list[tuple[int, list[str]]]]:
        found: dict[date, list[tuple[int, list[str]]]] = {}
        for written, rows in self._days.items():
            try:
                found.setdefault(date(*(int(whole(part)) for part in written)), []).extend(rows)
            except (ValueError, OverflowError):
                cause = f"{'-'.join(written)} is no date. Write the year, month and day."
                raise InputError(f"{self.path}, line {rows[0][0]}: {cause}") from None
        if not found:
            raise InputError(f"{self.path}: it has no rows. Add them, or remove its pointers.")
        return found

    def minutes_mw(self, column: str, day: date) -> NDArray[np.float64]:
        """Return a column's value in each minute of a day."""
        if day not in self._by_date:
            cause = f"it has no values for {day}, and runs from {min(self._by_date)} to "
            raise InputError(f"{self.path}: {cause}{max(self._by_date)}. Change `start` or `days`.")
        rows = self._by_date[day]
        cells: list[tuple[int, int, float, str]]
        if self.is_wide:
            cells = [(n, k, k - 2, own[k]) for n, own in rows for k in range(3, len(own))]
            count = len(self.header) - 3
        else:
            k = self.header.index(column)
            cells = [(n, k, self._number(n, 3, own[3]), own[k]) for n, own in rows]
            count = self._periods
        cells.sort(key=lambda cell: cell[2])
        if [cell[2] for cell in cells] != list(range(1, count + 1)) or _DAY_MINUTES % count:
            cause = f"{day} must have each period from 1 to {count} once, in whole minutes"
            raise InputError(f"{self.path}, line {rows[0][0]}: {cause}. Complete that day.")
        values = [self._number(line, k, text) for line, k, _, text in cells]
        return np.repeat(values, _DAY_MINUTES // count)

    @functools.cached_property
    def _periods(self) -> int:
        return max(map(len, self._by_date.values()))

    def _number(self, line: int, k: int, text: str) -> float:
        column = self.header[k]
        row = Row(self.path, line, {column: text.strip()})
        number = row.number(column)
        if fault := limits.POWER.fault(number):
            raise row.error(column, f"found {number:g}, {fault}. Check the number.")
        return number


@dataclass(frozen=True)
class Column:
    """One object's series."""

    file: _File
    name: str

    def mw(self, calendar: Calendar) -> NDArray[np.float64]:
        """Return its mean in each balancing period. The files' days keep standard time."""
        local = calendar.start.astimezone(ZoneInfo(calendar.timezone))
        start = local.replace(tzinfo=None) - (local.dst() or timedelta())
        first = (start - datetime.combine(start.date(), time.min)) // timedelta(minutes=1)
        end = first + calendar.whole.end_minute
        days = [start.date() + timedelta(k) for k in range(-(-end // _DAY_MINUTES))]
        by_day = (self.file.minutes_mw(self.name, day) for day in days)
        minutes_mw = np.concatenate(list(by_day))[first:end]
        return np.asarray(minutes_mw.reshape(-1, calendar.balancing_minutes).mean(axis=1))

    def shares(self, capacity_mw: float) -> Shape:
        """Return it as shares of a capacity, within which it is kept."""
        return lambda calendar: np.clip(self.mw(calendar) / (capacity_mw or 1), 0, 1)


class Pointers:
    """Finds each object's series, and remembers which of them nobody has asked for."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._files: dict[Path, _File] = {}
        self._rows: dict[tuple[str, ...], Row] = {}
        self._asked: set[tuple[str, ...]] = set()
        self._absent: set[str] = set()
        for row in folder.rows("timeseries_pointers.csv"):
            key = tuple(map(row.text, ("Simulation", "Category", "Object", "Parameter")))
            if key in self._rows:
                raise row.error("Object", f"line {self._rows[key].line} has it too. Remove one.")
            self._rows[key] = row

    def column(
        self, category: str, name: str, parameter: str, simulation: str = DAY_AHEAD, alias: str = ""
    ) -> Column | None:
        """Return an object's series, if it has one. In its file it may go by an `alias`.

        A real-time file that is absent counts as none, and is noted.
        """
        key = simulation, category, name, parameter
        if key not in self._rows:
            return None
        self._asked.add(key)
        row = self._rows[key]
        written = row.text("Data File")
        path = find_file(self._folder.path, written)
        if path is None and simulation == REAL_TIME:
            self._absent.add(written)
            return None
        if path is None:
            cause = f"there is no file {self._folder.path / written}. Add it, or mend the path."
            raise row.error("Data File", cause)
        if path not in self._files:
            self._files[path] = _File(path)
            self._folder.files.append(path)
        file = self._files[path]
        heading = next((n for n in (name, alias) if n and n in file.header[4:]), None)
        if heading is None and not file.is_wide:
            raise row.error("Object", f"{path} has no column '{name}'. Add it, or mend the name.")
        return Column(file, heading or name)

    def notes(self) -> list[str]:
        """Say which series are left out."""
        notes = [
            f"{name} is absent, so its outcomes are drawn from `wind_error`."
            for name in sorted(self._absent)
        ]
        unused = [key for key in self._rows if key not in self._asked]
        if any(key[0] == REAL_TIME for key in unused):
            notes.append(
                "of the real-time series, only the wind's are used. Set `load_error` and "
                "`pv_error` for other errors."
            )
        left_out = dict.fromkeys(f"{key[3]} of {key[2]}" for key in unused if key[0] != REAL_TIME)
        if left_out:
            more = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
            notes.append(f"the series for {', '.join(list(left_out)[:3])}{more} are left out.")
        return notes
