"""Reads a plain CSV file: a header, ISO 8601 times, and numbers."""

import csv
import io
import math
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import InputError, suggest
from scenarios.text import read_text


class CsvFile:
    def __init__(self, path: Path, time_column: str | None, timezone: str) -> None:
        self._path = path
        (self._header_line, self._header), *rows = self._parse(read_text(path))
        for line, cells in rows:
            if any(cells[len(self._header) :]):
                raise self.error(
                    line,
                    f"{len(cells)} cells under a header of {len(self._header)}. The first row "
                    "must be the header, and decimals need a point.",
                )
        self._rows, self.lines = rows, [line for line, _ in rows]
        self.times = self._times(self._index(time_column) if time_column else 0, timezone)

    def cells(self, column: str) -> list[str]:
        index = self._index(column)
        return [cells[index] for _, cells in self._rows]

    def numbers(self, column: str) -> NDArray[np.float64]:
        """NaN where a cell holds none."""
        return np.array([_number(cell) for cell in self.cells(column)])

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {message}")

    def _parse(self, text: str) -> list[tuple[int, list[str]]]:
        header = text.lstrip().partition("\n")[0]
        delimiter = max(",;\t", key=header.count)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise self.error(reader.line_num, f"{error}. Save it as plain CSV.") from error
        rows = [(line, cells) for line, cells in rows if any(cells)]
        if len(rows) < 3:
            raise self.error(1, "the series is too short. It needs a header and two rows or more.")
        return [(line, cells + [""] * (len(rows[0][1]) - len(cells))) for line, cells in rows]

    def _index(self, column: str) -> int:
        if self._header.count(column) > 1:
            raise self.error(self._header_line, f"two columns are named '{column}'. Rename one.")
        if column not in self._header:
            remedy = suggest(column, self._header)
            raise self.error(self._header_line, f"there is no column '{column}'. {remedy}")
        return self._header.index(column)

    def _times(self, index: int, timezone: str) -> list[datetime]:
        zone, times = ZoneInfo(timezone), list[datetime]()
        for line, cells in self._rows:
            try:
                moment = datetime.fromisoformat(cells[index])
                utc = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
            except (ValueError, OverflowError):
                raise self.error(
                    line,
                    f"'{cells[index]}' is not an ISO 8601 time. Write it as 2026-01-15T13:00, or "
                    "name the right column with time_column.",
                ) from None
            if not moment.tzinfo and times and utc <= times[-1]:  # the doubled autumn hour
                utc = moment.replace(tzinfo=zone, fold=1).astimezone(UTC)
            times.append(utc)
        return times


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
